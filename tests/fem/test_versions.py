import importlib
from types import SimpleNamespace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from petsc4py import PETSc

from rbl_fenicsx import fem
from rbl_fenicsx.fem import compat
from rbl_fenicsx.fem.geometry.meshing import box


@pytest.mark.parametrize(("version", "notes"), [("0.9.0", 0), ("0.10.0.post5", 0), ("0.11.0", 0), ("0.12.0.dev0", 1)])
def test_another_dolfinx_runs_with_a_note(version, notes, monkeypatch, caplog):
    monkeypatch.setattr(dolfinx, "__version__", version)
    importlib.reload(fem)
    assert [f"DOLFINx {version} is untested" in text for text in caplog.messages] == [True] * notes


def test_an_older_dolfinx_is_refused(monkeypatch):
    monkeypatch.setattr(dolfinx, "__version__", "0.8.0")
    with pytest.raises(ImportError, match=r"0\.8\.0 is too old"):
        importlib.reload(fem)


def test_an_older_petsc_is_refused(monkeypatch):
    monkeypatch.setattr(PETSc, "Sys", SimpleNamespace(getVersion=lambda: (3, 18, 5)))
    with pytest.raises(ImportError, match=r"PETSc 3\.18\.5 is too old; the oldest that works is 3\.22"):
        importlib.reload(fem)


@pytest.mark.parametrize("coo", sorted({False, compat.HAS_COO}))
def test_entries_add_up_with_and_without_coo_assembly(coo, monkeypatch):
    monkeypatch.setattr(compat, "HAS_COO", coo)
    random = np.random.default_rng(0)
    rows, columns = random.integers(-1, 7, (2, 60))
    entries = compat.EntryMatrix(MPI.COMM_SELF, 7, rows, columns)
    for values in random.normal(size=(2, 60)):
        entries.set_values(values)
        expected = np.zeros((8, 8))
        np.add.at(expected, (rows, columns), values)
        np.testing.assert_allclose(entries.matrix.getValues(range(7), range(7)), expected[:7, :7], atol=1e-14)


@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
def test_no_facets_have_no_nodes(cell_type):
    domain = box(MPI.COMM_WORLD, [1, 1, 1], [1, 1, 1], cell_type)
    some, none = (compat.entities_to_geometry(domain.mesh, 2, domain.exterior_facets[:count]) for count in (2, 0))
    assert none.shape == (0, some.shape[1])
