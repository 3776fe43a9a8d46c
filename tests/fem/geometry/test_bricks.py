from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.meshing import box


def test_our_box_is_that_of_dolfinx_with_the_same_keys():
    cells, size = [3, 5, 2], [1.0, 0.7, 3.0]
    both = (
        box(MPI.COMM_WORLD, cells, size, "tetrahedron"),
        Domain(mesh.create_box(MPI.COMM_WORLD, [[0] * 3, size], cells)),
    )
    np.testing.assert_allclose(*(each.nodes[each.cell_nodes[np.argsort(each.cell_keys)]] for each in both), atol=1e-15)
    assert len({len(each.exterior_facets) for each in both}) == 1
    ours, theirs = (Space(each, 2) for each in both)
    np.testing.assert_array_equal(np.sort(ours.keys), np.sort(theirs.keys))
    np.testing.assert_allclose(*(each.coordinates[np.argsort(each.keys)] for each in (ours, theirs)), atol=1e-15)
