import locale
import os
import shutil

os.environ.setdefault("OMP_NUM_THREADS", "1")

import h5py  # noqa: F401  meshio writes test files with it, and it must load before dolfinx.fem.petsc
import pytest
from hypothesis import HealthCheck, settings

import cores

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out slow tests, and all but one on several ranks")


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def in_a_copy_of_the_checkout(in_scratch_folder, pytestconfig):
    for name in ("examples", "meshes"):
        shutil.copytree(pytestconfig.rootpath / name, name)


@pytest.fixture(autouse=True)
def keeping_the_locale():
    """An older VTK can leave the C locale behind, in which later tests would read their files as ASCII."""
    before = locale.setlocale(locale.LC_ALL)
    yield
    locale.setlocale(locale.LC_ALL, before)


@pytest.fixture(autouse=True)
def sharing_the_cores(tmp_path_factory, request):
    several = not request.config.getoption("quick") or request.node.get_closest_marker("quick_on_ranks")
    with cores.held(tmp_path_factory.getbasetemp().parent, several):
        yield
