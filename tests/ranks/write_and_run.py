"""Lets DOLFINx write a field on each cell type, then runs commands with every XDMF mesh read in shares."""

import runpy
from pathlib import Path

from mpi4py import MPI

from dolfinx import fem, io, mesh

from rbl_fenicsx.io.meshes import mesh_file

for name in ("triangle", "quadrilateral", "tetrahedron", "hexahedron"):
    create, cells = (mesh.create_unit_cube, (3, 2, 2)) if name.endswith("hedron") else (mesh.create_unit_square, (3, 4))
    msh = create(MPI.COMM_WORLD, *cells, mesh.CellType[name])
    for degree in (0, 1, 2):
        u = fem.Function(fem.functionspace(msh, ("Lagrange" if degree else "DG", degree)), name="u")
        u.interpolate(lambda x: x[0] + 2 * x[1])
        with io.VTKFile(msh.comm, f"{name}{degree}.pvd", "w") as file:
            file.write_function(u)
MPI.COMM_WORLD.barrier()
mesh_file.PARALLEL_FROM = 1
runpy.run_path(str(Path(__file__).with_name("run_commands.py")))
