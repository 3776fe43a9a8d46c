"""A page as a notebook: its text, with its scripts and commands as cells."""

import re
import sys
import zipfile
from base64 import b64decode
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from .markup import CODE, PICTURE, ROOT, gallery, with_examples

ARCHIVE = "gallery.zip"
INPUTS = ("examples", "meshes")
LONGEST = 300  # seconds a cell


def reads_files(page: Path) -> bool:
    return any(language == "sh" for language, _ in CODE.findall(page.read_text("utf-8")))


def _prose(text: str) -> Iterator[Any]:
    """Its pictures are what the cells will show, and its links would lead nowhere."""
    if text := re.sub(r"\[([^\]]+)\]\([^)]+\)", r"\1", PICTURE.sub("", text)).strip():
        yield new_markdown_cell(text)


def _cells(page: Path) -> Iterator[Any]:
    text, done = with_examples(page), 0
    for block in CODE.finditer(text):
        language, code = block.groups()
        own_file = language == "toml" and re.match(r"# (\S+\.toml)\n", code)
        if language not in ("python", "sh") and not own_file:
            continue
        yield from _prose(text[done : block.start()])
        if own_file:
            yield new_code_cell(f"%%writefile {own_file[1]}\n{code}")
        elif language == "python":
            for cell in jupytext.reads(code, "py:light").cells:
                is_docstring = cell.source.startswith('"""')
                yield new_markdown_cell(cell.source.strip('"')) if is_docstring else new_code_cell(cell.source)
        else:
            commands = code.strip().replace("scripts/rbl", '!"{sys.executable}" -m rbl_fenicsx')
            yield new_code_cell(f"import sys\n\n{commands}")
        done = block.end()
    yield from _prose(text[done:])


def notebook(page: Path) -> Any:
    cells = list(_cells(page))
    if reads_files(page):
        cells[0].source += f"\n\nRun this notebook beside the folders `examples` and `meshes`, as in {ARCHIVE}."
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


def write_all(folder: Path) -> None:
    """Write the gallery's notebooks, and an archive of them with their inputs."""
    folder.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(folder / ARCHIVE, "w", zipfile.ZIP_DEFLATED) as archive:
        for page in gallery():
            nbformat.write(notebook(page), path := folder / f"{page.stem}.ipynb")
            archive.write(path, f"gallery/{path.name}")
        for path in sorted(path for name in INPUTS for path in (ROOT / name).iterdir() if path.is_file()):
            archive.write(path, f"gallery/{path.relative_to(ROOT)}")


def run(book: Any, folder: Path) -> list[Any]:
    """Run a notebook in a kernel of this Python, and return its outputs."""
    manager = AsyncKernelManager(transport="ipc", ip=str(folder / "kernel"))
    manager.kernel_spec.argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    client = NotebookClient(book, km=manager, timeout=LONGEST, resources={"metadata": {"path": str(folder)}})
    client.execute(cleanup_kc=True)
    return [output for cell in book.cells for output in cell.get("outputs", ())]


def pictures_in(outputs: list[Any]) -> list[bytes]:
    return [b64decode(output.data["image/png"]) for output in outputs if "image/png" in output.get("data", ())]
