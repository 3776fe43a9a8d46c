"""Textbook Landweber in DOLFINx: assemble, factorise with PETSc, two solves, one gradient."""

import time
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from .textbook import Square


def landweber(square: Square, step: float, count: int, options: dict[str, Any]) -> tuple[float, np.ndarray]:
    """Return the seconds of one step, after a first that analyses the matrix, and σ after `count` more."""
    sigma, cells = np.full(900, 3.0), fem.Function(square.cell_space)
    u, z, residual = (fem.Function(square.space) for _ in range(3))
    stiffness = fem.form(square.stiffness(cells))
    loads = fem.form(-square.test * ufl.dx), fem.form(-residual * square.test * ufl.dx)
    gradient = fem.form(ufl.inner(ufl.grad(u), ufl.grad(z)) * ufl.TestFunction(square.cell_space) * ufl.dx)
    matrix, ksp = petsc.create_matrix(stiffness), PETSc.KSP().create(square.mesh.comm)
    ksp.setOptionsPrefix(f"baseline{len(options)}_")
    for name, value in options.items():
        PETSc.Options(ksp.getOptionsPrefix())[name] = value
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    times = []
    for _ in range(count + 1):
        times.append(time.perf_counter())
        cells.x.array[:] = sigma[square.subdomain]
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, stiffness, bcs=square.bcs).assemble()
        for load, solution in zip(loads, (u, z), strict=True):
            right = fem.assemble_vector(load)
            square.bcs[0].set(right.array)
            ksp.solve(right.petsc_vec, solution.x.petsc_vec)
            residual.x.array[:] = square.data - u.x.array
        sigma += step * np.bincount(square.subdomain, fem.assemble_vector(gradient).array)
    seconds = (time.perf_counter() - times[1]) / count
    ksp.destroy()
    matrix.destroy()
    return seconds, sigma
