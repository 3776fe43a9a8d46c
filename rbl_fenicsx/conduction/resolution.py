"""Whether the mesh resolves an experiment's source and fluxes, judged against far denser sampling."""

from contextlib import suppress

import basix
import numpy as np
import ufl

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.conduction.boundary import place_entries
from rbl_fenicsx.conduction.experiment import Experiment, Flux
from rbl_fenicsx.conduction.terms import boundary_term, source_degree
from rbl_fenicsx.fem.compat import entities_to_geometry
from rbl_fenicsx.fem.forms.coefficients import Coefficient, at_points, is_ufl, sampler
from rbl_fenicsx.fem.forms.space import Space, local_vector
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.unknown import at_guesses
from rbl_fenicsx.parallel import together

SAMPLES = 400_000
# As shares of the flow: the error allowed in what enters and leaves, and in where it does so.
WRONG_AMOUNT = 0.02
WRONG_PLACE = 0.25


def _can_be_narrow(domain: Domain, value: Coefficient) -> bool:
    """Numbers, expressions that are constant, and Functions on the mesh cannot."""
    if is_ufl(value):
        return (
            not ufl.algorithms.extract_coefficients(value)
            and ufl.algorithms.estimate_total_polynomial_degree(value) > 1
        )
    with together(domain.comm):
        varies = callable(value) and len(domain.nodes) and np.ndim(value(domain.mesh.geometry.x[:2].T.copy()))
    return domain.ranks.any(varies)


def _dense_rule(cell_type: basix.CellType, count: float, usual_degree: int) -> tuple[Array, Array]:
    dimension = basix.geometry(cell_type).shape[1]
    affordable = min((SAMPLES / max(count, 1)) ** (1 / dimension), (64, 16, 8)[dimension - 1])
    across = max(2 ** int(np.log2(max(affordable, 1))), (usual_degree + 3) // 2)
    return basix.make_quadrature(cell_type, 2 * across - 1, basix.QuadratureType.gauss_jacobi)


def _circumference(domain: Domain, points: Array) -> Array | float:
    return 2 * np.pi * points[..., 0] if domain.axisymmetric else 1.0


def _source_integrals(space: Space, source: Coefficient) -> list[Array]:
    """Return each cell's inflow as it is assembled, and by the dense rule."""
    domain, degree, both = space.domain, source_degree(space), []
    usual = basix.make_quadrature(domain.cell_type, degree)
    for reference, weights in (usual, _dense_rule(domain.cell_type, domain.global_cell_count, degree)):
        means, samples = np.zeros(domain.cell_count), sampler(domain, source, reference)
        with together(domain.comm):
            for cells, values in samples:
                around = _circumference(domain, domain.push_forward(reference, cells)) if domain.axisymmetric else 1
                means[cells] = (values * around) @ weights / weights.sum()
        both.append(means * domain.cell_sizes)
    return both


def _flux_integrals(space: Space, entry: Flux, facets: Indices) -> list[Array]:
    """Return each flat facet's inflow as interpolated and by the dense rule; for UFL, each node's."""
    domain = space.domain
    if is_ufl(entry.flux):
        dense = local_vector(domain, space.facet_integral(entry.flux * space.test, facets, 20))
        return [space.total(load) * space.owned for load in (boundary_term(space, entry, facets).load, dense)]
    kind = basix.cell.subentity_types(domain.cell_type)[domain.dimension - 1][0]
    linear, element = (
        basix.create_element(basix.ElementFamily.P, kind, degree, basix.LagrangeVariant.equispaced)
        for degree in (1, space.degree)
    )
    corners = domain.nodes[entities_to_geometry(domain.mesh, domain.dimension - 1, facets)[:, : linear.dim]]
    reference, weights = _dense_rule(kind, domain.ranks.sum(float(len(facets))), 2 * space.degree)
    nodes, points = (linear.tabulate(0, some)[0, :, :, 0] @ corners for some in (element.points, reference))
    edges = corners[:, 1 : domain.dimension] - corners[:, :1]
    areas = np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))[:, None] ** 0.5 * _circumference(domain, points)
    with together(domain.comm):
        nodal, dense = (at_points(entry.flux, x.reshape(-1, domain.axes)).reshape(x.shape[:2]) for x in (nodes, points))
    return [(values * areas) @ weights for values in (nodal @ element.tabulate(0, reference)[0, :, :, 0].T, dense)]


def _judge(domain: Domain, key: str, integrals: list[Array], remedy: str) -> None:
    used, dense = integrals
    signed = [[np.maximum(sign * parts, 0).sum() for sign in (1, -1)] for parts in integrals]
    amounts = domain.ranks.sum(np.array(signed, dtype=float))
    flow, misplaced = amounts.sum(axis=1).max(), domain.ranks.sum(float(np.abs(used - dense).sum()))
    if flow == 0:
        domain.warn(f"{key} is zero wherever it was sampled. If it is narrower than the cells, {remedy}.")
    elif np.abs(amounts[0] - amounts[1]).sum() > WRONG_AMOUNT * flow or misplaced > WRONG_PLACE * flow:
        told = [f"{enters:.4g} enters and {leaves:.4g} leaves" for enters, leaves in amounts]
        domain.warn(
            f"the mesh does not resolve {key}: on this mesh {told[0]}, but sampled more densely {told[1]}, "
            f"and {misplaced / flow:.0%} of the flow differs cell by cell. The results are off accordingly: {remedy}."
        )


def warn_if_unresolved(space: Space, experiment: Experiment, name: str) -> None:
    """Collective. A function that fails away from the points that the equation uses is not judged."""
    experiment = at_guesses(experiment)
    domain, as_point = space.domain, "give a small one as a point with its total rate (points)"
    with suppress(Exception):
        if _can_be_narrow(domain, experiment.source):
            remedy = f"refine the mesh there, or {as_point}"
            _judge(domain, f"{name}.source", _source_integrals(space, experiment.source), remedy)
    varying = domain.dimension > 1 and any(isinstance(e, Flux) and callable(e.flux) for e in experiment.boundary)
    for key, entry, facets in place_entries(domain, experiment.boundary) if varying else []:
        with suppress(Exception):
            if isinstance(entry, Flux) and domain.ranks.any(len(facets)) and _can_be_narrow(domain, entry.flux):
                remedy = f"refine the mesh there, give a patch as an entry of its own, or {as_point}"
                _judge(domain, f"{name}.{key}.flux", _flux_integrals(space, entry, facets), remedy)
