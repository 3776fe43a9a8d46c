"""Imports run one way, and the public names are the documented ones."""

import ast
import re

import pytest

import rbl_fenicsx as rbl
from rbl_fenicsx.io.problem.keys import ProblemSection
from rbl_fenicsx.methods.control.stopping import Reason
from rbl_fenicsx.methods.settings import Settings
from rbl_fenicsx.validation import Section

from support import ROOT

PACKAGE = ROOT / "rbl_fenicsx"
LAYERS = ["cli", "api", "plot", "io", "methods", "fem", "reduced", "affine"]
FINITE_ELEMENTS = {"dolfinx", "petsc4py", "ufl", "basix", "mpi4py", "rbl_fenicsx.fem", "rbl_fenicsx.parallel"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", [*LAYERS, "."])
def test_imports_run_down_the_layers(layer):
    above = LAYERS if layer == "." else LAYERS[: LAYERS.index(layer)]
    banned = {f"rbl_fenicsx.{name}" for name in above}
    banned |= FINITE_ELEMENTS if layer in ("methods", "reduced", "affine", "plot") else set()
    paths = [
        path
        for path in (PACKAGE / layer).glob("*.py" if layer == "." else "**/*.py")
        if layer != "." or not path.name.startswith("__")
    ]
    found = [(path.name, name) for path in paths for name in imports(path)]
    assert len(found) > 5
    assert [pair for pair in found if any(f"{pair[1]}.".startswith(f"{name}.") for name in banned)] == []


def test_public_names_load_and_are_documented():
    manual = (ROOT / "docs" / "python-api.md").read_text()
    for name in rbl.__all__:
        assert getattr(rbl, name).__doc__
        assert re.search(rf"`(rbl\.)?{name}\b", manual), name


def test_every_key_and_stop_reason_is_documented():
    sections = [ProblemSection, *Section.__subclasses__()]
    keys = {key for section in (*sections, Settings) for key in section.model_fields}
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert [key for key in keys if not re.search(rf"`\[*{key}\b", manual)] == []
    assert [reason for reason in Reason if f"`{reason}`" not in (ROOT / "docs" / "results.md").read_text()] == []
