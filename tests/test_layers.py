"""Imports run one way, and every key is documented."""

import ast
import re

import pytest

from rbl_fenicsx.io.problem.keys import ProblemSection
from rbl_fenicsx.methods.control.stopping import Reason
from rbl_fenicsx.methods.settings import Settings
from rbl_fenicsx.validation import Section

from support import ROOT

PACKAGE = ROOT / "rbl_fenicsx"
# A folder may import from those after it. A module belongs to the longest name that it lies in.
LAYERS = [
    *("cli", "series", "api", "plot", "io/problem", "io/results", "examination", "methods", "model"),
    *("surveys", "conduction", "io", "fem", "reduced", "affine"),
]
SUBJECTS = {
    "io": ["measurements", "meshes"],
    "surveys": ["readers", "checks", "ground"],
    "methods": ["newton", "steps", "control"],
    "reduced": ["transient", "joint", "rbl"],
    "model": ["in_time"],
    "fem": ["own", "observations", "solvers", "forms", "geometry"],
}
# Geometry measures cells, evaluates functions and smooths over neighbours with these.
UPWARD = {"fem/geometry": ["fem.forms.jit", "fem.forms.space", "fem.solvers.sparse_solver"]}
MOST_FILES = 15
FINITE_ELEMENTS = {"dolfinx", "petsc4py", "ufl", "basix", "mpi4py", "rbl_fenicsx.parallel"}
FINITE_ELEMENTS |= {f"rbl_fenicsx.{name}" for name in ("model", "surveys", "conduction", "fem")}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def is_within(name, modules):
    return any(f"{name}.".startswith(f"{module}.") for module in modules)


def folders_in(folder):
    return {path.parent.relative_to(folder).as_posix() for path in folder.rglob("*.py")} - {"."}


@pytest.mark.parametrize("layer", [*LAYERS, "."])
def test_imports_run_down_the_layers(layer):
    above = LAYERS if layer == "." else LAYERS[: LAYERS.index(layer)]
    banned = {f"rbl_fenicsx.{name.replace('/', '.')}" for name in above}
    banned |= FINITE_ELEMENTS if layer in ("methods", "reduced", "affine", "plot") else set()
    paths = [
        path
        for path in (PACKAGE / layer).glob("*.py" if layer == "." else "**/*.py")
        if (layer != "." or not path.name.startswith("__")) and not any(path.is_relative_to(PACKAGE / a) for a in above)
    ]
    found = [(path.name, name) for path in paths for name in imports(path)]
    assert len(found) > 5
    assert [pair for pair in found if is_within(pair[1], banned)] == []


@pytest.mark.parametrize("folder", [f"{layer}/{name}" for layer, names in SUBJECTS.items() for name in names])
def test_imports_run_down_the_subjects_of_a_layer(folder):
    layer, subject = folder.split("/")
    banned = [f"rbl_fenicsx.{layer}.{name}" for name in SUBJECTS[layer][: SUBJECTS[layer].index(subject)]]
    allowed = [f"rbl_fenicsx.{name}" for name in UPWARD.get(folder, ())]
    found = [(path.name, name) for path in (PACKAGE / folder).rglob("*.py") for name in imports(path)]
    assert found
    assert [pair for pair in found if is_within(pair[1], banned) and not is_within(pair[1], allowed)] == []


def test_every_folder_has_its_place_in_the_order():
    folders = {name for name in folders_in(PACKAGE) if name.count("/") < 2}  # a deeper one ranks with its subject
    assert folders == {*LAYERS, *(f"{layer}/{name}" for layer in SUBJECTS for name in SUBJECTS[layer])}


def test_no_layer_imports_the_package_root():
    modules = [f"rbl_fenicsx.{path.stem}" for path in PACKAGE.iterdir() if not path.name.startswith("__")]
    found = [(path.name, name) for path in PACKAGE.glob("*/**/*.py") for name in imports(path)]
    assert [pair for pair in found if is_within(pair[1], ["rbl_fenicsx"]) and not is_within(pair[1], modules)] == []


def test_no_folder_is_crowded():
    folders = [top / name for top in (PACKAGE, ROOT / "tests", ROOT / "scripts") for name in (".", *folders_in(top))]
    counts = {folder: len(list(folder.glob("[!_]*.py"))) for folder in folders}
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


def test_the_tests_mirror_the_package():
    tested = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert [folder for folder in tested if not (PACKAGE / folder).is_dir()] == []


def test_every_key_and_stop_reason_is_documented():
    sections = [ProblemSection, *Section.__subclasses__()]
    keys = {key for section in (*sections, Settings) for key in section.model_fields}
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert [key for key in keys if not re.search(rf"`\[*{key}\b", manual)] == []
    assert [reason for reason in Reason if f"`{reason}`" not in (ROOT / "docs" / "results.md").read_text()] == []
