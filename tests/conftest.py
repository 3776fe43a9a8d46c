import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

import h5py  # noqa: F401  meshio writes test files with it, and it must load before dolfinx.fem.petsc
import pytest
from hypothesis import HealthCheck, settings

import cores

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def sharing_the_cores(tmp_path_factory):
    with cores.held(tmp_path_factory.getbasetemp().parent):
        yield
