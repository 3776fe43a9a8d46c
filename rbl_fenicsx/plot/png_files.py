"""Saving the views as image files. As a program: FOLDER OPTIONS, the latter in JSON, with PyVista."""

import io
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PIL import Image

from rbl_fenicsx.io.files import replace_file
from rbl_fenicsx.io.results.stored import StoredResult
from rbl_fenicsx.plot.scales import Colours
from rbl_fenicsx.plot.views import Figure, available_views, figure, frames


def png_bytes(pixels: Any) -> bytes:
    content = io.BytesIO()
    Image.fromarray(pixels).save(content, "PNG", compress_level=3)
    return content.getvalue()


def save_picture(folder: Path, name: str, pixels: Any) -> None:
    replace_file(folder / f"{name}.png", png_bytes(pixels), durable=False)


def save_film(result: StoredResult, render: Callable[[Figure], Any], chosen: Colours) -> None:
    first, *rest = (Image.fromarray(render(frame)) for frame in frames(result, chosen))
    content = io.BytesIO()
    first.save(content, "GIF", save_all=True, append_images=rest, duration=[200] * len(rest) + [2000], loop=0)
    replace_file(result.folder / "iteration.gif", content.getvalue(), durable=False)


def save_images(result: StoredResult, render: Callable[[Figure], Any], animate: bool, chosen: Colours) -> None:
    for view in available_views(result):
        save_picture(result.folder, view, render(figure(result, view, chosen)))
    if animate:
        save_film(result, render, chosen)


if __name__ == "__main__":
    from rbl_fenicsx.plot import with_pyvista

    wants_film, *choices = json.loads(sys.argv[2])
    save_images(StoredResult(Path(sys.argv[1])), with_pyvista.render, wants_film, Colours(*choices))
