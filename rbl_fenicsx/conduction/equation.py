"""One experiment's sources and boundary conditions, summed into an equation."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rbl_fenicsx.affine.terms import UnknownTerm, joined_by_name
from rbl_fenicsx.arrays import Mask
from rbl_fenicsx.conduction.boundary import place_entries, prescribed_values
from rbl_fenicsx.conduction.experiment import Experiment, Value
from rbl_fenicsx.conduction.floating import balanced, pinned_node, require_balance
from rbl_fenicsx.conduction.terms import Term, assemble_terms
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import format_point
from rbl_fenicsx.fem.unknown import Unknown
from rbl_fenicsx.parallel import together


def require_anchor(space: Space, anchors: Mask) -> None:
    """Every connected part of the mesh needs a node at which u is held."""
    ranks, remedy = space.domain.ranks, "Add a boundary with a value or a positive transfer"
    count, part = connected_components(space.mass, directed=False)
    while True:
        spread = space.total(np.bincount(part, anchors, count)[part] > 0) > 0
        if not ranks.any((spread != anchors).any()):
            break
        anchors = spread
    loose = space.coordinates[~anchors]
    with together(space.domain.comm):
        if len(loose):
            raise InputError(
                f"no boundary fixes u on the separate part of the mesh around {format_point(loose[0])}. {remedy} "
                "there, or join the parts (in Gmsh: Coherence or BooleanFragments)."
            )


def _unknown_term(name: str, unknown: Unknown, term: Term, offset: float) -> UnknownTerm:
    if term.matrix is None:
        return UnknownTerm(name, unknown.guess, sparse.csr_matrix((len(term.load),) * 2), term.load, positive=False)
    load = term.load - offset * (term.matrix @ np.ones(len(term.load)))
    return UnknownTerm(name, unknown.guess, term.matrix, load, positive=True)


def assemble_equation(
    space: Space, experiment: Experiment, name: str = "experiment[1]", has_electrodes: bool = False
) -> Equation:
    """Collective. `name` goes in front of the keys of unknown numbers."""
    domain, ranks = space.domain, space.domain.ranks
    boundary = place_entries(domain, experiment.boundary)
    terms = list(assemble_terms(space, experiment, boundary))
    fixed, prescribed = prescribed_values(space, boundary)
    load, ambient_load = np.zeros((2, space.length))
    transfer = sparse.csr_matrix((space.length, space.length))
    inflow = flow = 0.0
    fitted = []
    for key, strength, term in terms:
        if isinstance(strength, Unknown):
            fitted.append((strength.name or f"{name}.{key}", strength, term))
        load += term.load
        if term.matrix is not None:
            transfer, ambient_load = transfer + term.matrix, ambient_load + term.load
            continue
        sizes = np.abs(space.total(term.load)) * space.owned
        net, gross, felt = ranks.sum(np.array([term.load.sum(), sizes.sum(), sizes[~fixed].sum()])).tolist()
        inflow, flow = inflow + net, flow + gross / 2
        if key.startswith("points") and felt < 1e-9 * gross:
            domain.warn(f"{key} has no effect, since u is prescribed at that point.")
    if ranks.any(not np.isfinite(load + prescribed).all()):
        raise InputError("its source or boundary data are not finite everywhere. Look for a division by zero.")
    anchors = fixed | (space.total(transfer.diagonal()) > 0)
    floating = not ranks.any(anchors.any())
    if floating:
        if fitted:
            raise InputError(
                f"no boundary fixes u, so the inflows must balance, and that leaves {fitted[0][0]} no freedom. "
                "Give its number, or add a boundary with a value or a positive transfer."
            )
        if not has_electrodes:
            require_balance(space, experiment, inflow, flow)
        fixed = anchors = pinned_node(space)
        load = balanced(space, load)
    require_anchor(space, anchors)
    if not ranks.any(not fixed.all()):
        raise InputError("u is prescribed at every node of the mesh. Use a finer mesh.")
    exchange = transfer @ np.ones(space.length)
    if ranks.any(fixed.any()):
        offset = (ranks.largest(prescribed[fixed]) + ranks.smallest(prescribed[fixed])) / 2
    else:
        offset = ranks.sum(float(ambient_load.sum())) / ranks.sum(float(exchange.sum()))
    contact = space.total(exchange)
    touching = contact > 0.1 * space.total(transfer.diagonal())  # not so the corners of quadratic cells
    levels = np.append(prescribed[fixed], space.total(ambient_load)[touching] / contact[touching])
    surroundings = (ranks.smallest(levels), ranks.largest(levels))
    held = [facets for _, entry, facets in boundary if isinstance(entry, Value)]
    enclosed = not ranks.any(not np.isin(domain.exterior_facets, np.concatenate([[], *held])).all())
    prescribed, load = (prescribed - offset) * fixed, load - offset * exchange
    unknowns = joined_by_name([_unknown_term(*entry, offset) for entry in fitted])
    return Equation(
        ~fixed, prescribed, transfer, load, offset, enclosed, floating, inflow, flow, surroundings, unknowns
    )
