"""Forms as users write them, with data from DOLFINx's own assembly and solve."""

from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import apply_lifting, assemble_matrix, assemble_vector
from petsc4py import PETSc
from ufl import div, ds, dx, grad, inner, sym

import rbl_fenicsx as rbl
from rbl_fenicsx.arrays import keyed_uniform
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain


class Case(NamedTuple):
    """`setups` are (a, L, bcs), and `truths` give each Parameter its values."""

    mesh: object
    setups: list
    truths: dict


def disc(centre, inside, outside, radius=0.18):
    centre = np.array(centre)[:, None]
    return lambda x: np.where(np.linalg.norm(x[: len(centre)] - centre, axis=0) < radius, inside, outside)


def held(space, value, where=lambda x: np.full(x.shape[1], True)):
    facets = mesh.locate_entities_boundary(space.mesh, space.mesh.topology.dim - 1, where)
    return fem.dirichletbc(value, fem.locate_dofs_topological(space, space.mesh.topology.dim - 1, facets), space)


def arguments(msh, element):
    space = fem.functionspace(msh, element)
    return space, ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(msh)


def square(cells):
    return mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)


def elasticity(cells, dimension=2):
    msh = square(cells) if dimension == 2 else mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells)
    space, u, v, _ = arguments(msh, ("Lagrange", 1, (dimension,)))
    mu, clamp = rbl.Parameter(msh, "mu", start=2e3), held(space, np.zeros(dimension), lambda x: x[1] < 1e-9)
    a = (2 * mu * inner(sym(grad(u)), sym(grad(v))) + 4e3 * div(u) * div(v)) * dx
    top = mesh.meshtags(
        msh, dimension - 1, mesh.locate_entities_boundary(msh, dimension - 1, lambda x: x[1] > 0.999), 1
    )
    setups = [(a, 10 * v[axis] * ds(1, subdomain_data=top), [clamp]) for axis in (0, 1)]
    return Case(msh, setups, {mu: disc([0.4, 0.55, 0.5][:dimension], 8e3, 2e3)})


def absorption(cells):
    space, u, v, x = arguments(msh := square(cells), ("Lagrange", 1))
    kappa, mua = rbl.Parameter(msh, "kappa", start=3e-4), rbl.Parameter(msh, "mua", start=1e-3)
    a = (kappa * inner(grad(u), grad(v)) + mua * u * v) * dx + 5e-4 * u * v * ds
    setups = [(a, light**4 * v * ds, []) for light in (x[0], x[1], 1 - x[0], 1 - x[1])]
    return Case(space.mesh, setups, {kappa: disc([0.3, 0.6], 1e-4, 3e-4), mua: disc([0.7, 0.35], 4e-3, 1e-3)})


def flow(cells):
    space, u, v, x = arguments(msh := square(cells), ("Lagrange", 1))
    k, wind = rbl.Parameter(msh, "k", start=0.1), ufl.as_vector([1 + x[1], 0.5])
    a = (k * inner(grad(u), grad(v)) + inner(wind, grad(u)) * v) * dx
    setups = [(a, source * v * dx, [held(space, 0.5)]) for source in (1 + x[0], 4 * ufl.sin(6 * x[1]))]
    return Case(msh, setups, {k: disc([0.55, 0.5], 0.3, 0.1)})


def helmholtz(cells):
    """Each frequency lies between two resonances."""
    space, u, v, x = arguments(msh := square(cells), ("Lagrange", 1))
    n, load = rbl.Parameter(msh, "n", start=1.0), (1 + 3 * x[0] * x[1]) * v * dx
    setups = [((inner(grad(u), grad(v)) - k2 * n * u * v) * dx, load, [held(space, 0.0)]) for k2 in (30.0, 60.0)]
    return Case(msh, setups, {n: disc([0.4, 0.6], 1.3, 1.0)})


def source(cells):
    space, u, v, _ = arguments(msh := square(cells), ("Lagrange", 2))
    f, positive = rbl.Parameter(msh, "f", start=0.0, positive=False), disc([0.3, 0.3], 5e4, 0.0)
    truth = lambda x: positive(x) + disc([0.7, 0.65], -3e4, 0.0)(x)  # noqa: E731
    return Case(msh, [(inner(grad(u), grad(v)) * dx, f * v * dx, [held(space, 0.0)])], {f: truth})


def stokes(cells):
    """A mixed space and a saddle point."""
    parts = [basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)), basix.ufl.element("Lagrange", "triangle", 1)]
    space, w, z, x = arguments(msh := square(cells), basix.ufl.mixed_element(parts))
    (u, p), (v, q), eta = ufl.split(w), ufl.split(z), rbl.Parameter(msh, "eta", start=1.0)
    still = fem.Function(space.sub(0).collapse()[0])
    facets = mesh.locate_entities_boundary(msh, 1, lambda x: x[1] < 0.999)
    dofs = fem.locate_dofs_topological((space.sub(0), still.function_space), 1, facets)
    a = (2 * eta * inner(sym(grad(u)), sym(grad(v))) - p * div(v) - q * div(u)) * dx
    setups = [
        (a, f * dx, [fem.dirichletbc(still, dofs, space.sub(0))]) for f in (x[0] * v[1], ufl.sin(6 * x[1]) * v[0])
    ]
    return Case(msh, setups, {eta: disc([0.5, 0.5], 4.0, 1.0)})


def darcy(cells):
    """A flux with no values at nodes, and a pressure in other units."""
    parts = [basix.ufl.element("RT", "triangle", 1), basix.ufl.element("DG", "triangle", 0)]
    _, w, z, x = arguments(msh := square(cells), basix.ufl.mixed_element(parts))
    (q, p), (r, s), rho = ufl.split(w), ufl.split(z), rbl.Parameter(msh, "rho", start=10.0)
    a = (rho * inner(q, r) - p * div(r) - s * div(q)) * dx
    return Case(msh, [(a, -f * s * dx, []) for f in (1 + x[0], ufl.sin(6 * x[1]))], {rho: disc([0.4, 0.5], 3.0, 10.0)})


FORMS = {each.__name__: each for each in (elasticity, absorption, flow, helmholtz, source, stokes, darcy)}


def solved(a, L, bcs):
    u, a = fem.Function(a.arguments()[0].ufl_function_space()), fem.form(a)
    matrix, load = assemble_matrix(a, bcs), assemble_vector(fem.form(L))
    matrix.assemble()
    apply_lifting(load, [a], [bcs])
    load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    for bc in bcs:
        bc.set(load.array_w)
    ksp = PETSc.KSP().create(u.function_space.mesh.comm)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    ksp.pc.setFactorSolverType("mumps")
    ksp.solve(load, u.x.petsc_vec)
    u.x.scatter_forward()
    for item in (ksp, matrix, load):
        item.destroy()
    return u


def states(case, noise=0.0):
    """The noise is a share of the largest value, and the same on any number of ranks."""
    for parameter, truth in case.truths.items():
        parameter.interpolate(truth)
    found = [solved(*setup) for setup in case.setups]
    size = max(case.mesh.comm.allreduce(np.abs(u.x.array).max(initial=0), op=MPI.MAX) for u in found)
    keys = Space(Domain(case.mesh), 1, found[0].function_space).keys
    for seed, u in enumerate(found):
        u.x.array[:] += noise * size * keyed_uniform(keys, seed)
    return found


def problem_of(case, noise=1e-3, stated=None, solve=True, **keys):
    """Without `solve` the data are any field."""
    x, shape = ufl.SpatialCoordinate(case.mesh), case.setups[0][0].arguments()[0].ufl_shape
    fields = states(case, noise) if solve else [x if shape else x[0]] * len(case.setups)
    pairs = zip(case.setups, fields, strict=True)
    return rbl.Problem(case.mesh, [rbl.FormExperiment(*s, data=rbl.Field(u), noise=stated) for s, u in pairs], **keys)


def judged(case, result):
    """Return each Parameter's error over the truth's own deviation, and the share that two deviations cover."""
    found, total = {}, case.mesh.comm.allreduce
    for parameter in case.truths:
        functions = (result.parameters[parameter.name], parameter, result.uncertainties[parameter.name])
        image, truth, deviation = (each.x.array[: each.x.index_map.size_local] for each in functions)
        image, truth = (np.log(each) if parameter.positive else each for each in (image, truth))
        spread = total(np.sum((truth - total(truth.sum()) / total(len(truth))) ** 2))
        covered = total(np.sum(np.abs(image - truth) < 2 * deviation)) / total(len(truth))
        found[parameter.name] = float(total(np.sum((image - truth) ** 2)) / spread) ** 0.5, float(covered)
    return found
