"""Saving the views as image files. As a program: FOLDER [animate], with PyVista."""

import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PIL import Image

from rbl_fenicsx.io.files import replace_file
from rbl_fenicsx.io.results.stored import StoredResult
from rbl_fenicsx.plot.views import Figure, available_views, figure, frames


def save_images(result: StoredResult, render: Callable[[Figure], Any], animate: bool) -> None:
    for view in available_views(result):
        content = io.BytesIO()
        Image.fromarray(render(figure(result, view))).save(content, "PNG", compress_level=3)
        replace_file(result.folder / f"{view}.png", content.getvalue(), durable=False)
    if animate:
        first, *rest = (Image.fromarray(render(frame)) for frame in frames(result))
        content = io.BytesIO()
        first.save(content, "GIF", save_all=True, append_images=rest, duration=[200] * len(rest) + [2000], loop=0)
        replace_file(result.folder / "iteration.gif", content.getvalue(), durable=False)


if __name__ == "__main__":
    from rbl_fenicsx.plot import with_pyvista

    save_images(StoredResult(Path(sys.argv[1])), with_pyvista.render, animate=sys.argv[2:] == ["animate"])
