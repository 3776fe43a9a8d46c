"""A Sphinx extension that spells out the pages' conventions: contents, examples, notebooks and docstrings."""

import inspect
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import rbl_fenicsx as rbl

from . import notebooks
from .markup import CONTENTS, LINK, NAME, ROOT, gallery, public_names, with_examples


def _contents(links: Iterable[tuple[str, str]], caption: str = "") -> str:
    entries = "".join(f"{title[0].upper()}{title[1:]} <{target}>\n" for title, target in links)
    return f"\n```{{toctree}}\n:hidden:\n{f':caption: {caption}' if caption else ''}\n\n{entries}```\n"


def _docstring(item: re.Match[str]) -> str:
    name = item[1]
    thing, members = getattr(rbl, name), public_names()[name][1]
    kind = "function" if not inspect.isclass(thing) else "exception" if issubclass(thing, Exception) else "class"
    # Plain attributes stand in the class's own docstring.
    listed = ", ".join(member for member in members if hasattr(thing, member))
    options = f"   :members: {listed}\n   :member-order: bysource\n" if listed else ""
    signature = "()" * (name == "Result")  # users never make one
    return f"\n```{{eval-rst}}\n.. auto{kind}:: rbl_fenicsx.{name}{signature}\n{options}```\n"


def _download(app: Sphinx, title: str, name: str) -> str:
    return f"{{download}}`{title} </{Path(app.doctreedir, name).relative_to(ROOT).as_posix()}>`"


def _spell_out(app: Sphinx, name: str, source: list[str]) -> None:
    page = ROOT / f"{name}.md"
    text = with_examples(page)
    if name == app.config.root_doc:
        rows = re.findall(r"^\| \*\*(\w+)\*\* \|(.*)", text.partition("\n## Manual\n")[2], re.M)
        text += "".join(_contents(LINK.findall(links), caption) for caption, links in rows)
    elif page == CONTENTS:
        text += f"\n{_download(app, 'All notebooks, with their input files', notebooks.ARCHIVE)}\n"
        text += _contents(LINK.findall(text))
    elif page in gallery():
        text += f"\n{_download(app, 'This page as a notebook', f'{page.stem}.ipynb')}"
        if notebooks.reads_files(page):
            text += f", or {_download(app, 'with its input files', notebooks.ARCHIVE)}"
    elif page.name == "python-api.md":
        package = "\n```{eval-rst}\n.. automodule:: rbl_fenicsx\n```\n"
        text = NAME.sub(_docstring, text).replace("\n## ", f"{package}\n## ", 1)
    source[0] = text


def _front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("builder-inited", lambda app: notebooks.write_all(Path(app.doctreedir)))
    app.connect("source-read", _spell_out)
    app.connect("build-finished", _front_page)
    return {}
