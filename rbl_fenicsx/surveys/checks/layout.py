"""Layouts of electrodes that the model does not suit, or that cannot tell two places apart."""

import numpy as np
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.notices import Fault
from rbl_fenicsx.surveys.checks.labelling import FEWEST
from rbl_fenicsx.surveys.checks.likeness import CLEARLY
from rbl_fenicsx.surveys.discrete import DiscreteSurvey
from rbl_fenicsx.surveys.half_space import ALIKE, ground_over, half_space_factors
from rbl_fenicsx.surveys.readings import Table, unbalanced

FAR_OFF = 0.3  # in the logarithm of a factor; surveyed positions in place of planned ones change it by less
USUAL_NOISE = 0.03  # of a reading in the field
_REMEDY = (
    "Give profile = true in [mesh] for electrodes on or in the ground (2.5D), or profile = false if the body is "
    "truly plane."
)


def _scatter(ratios: Array) -> float:
    """Return how far ratios typically lie from their median, as a logarithm."""
    logs = np.log(np.abs(ratios[np.isfinite(ratios) & (ratios != 0)]))
    return float(np.quantile(np.abs(logs - np.median(logs)), 0.7)) if len(logs) else np.inf


def _in_half_space(table: Table, positions: Array) -> Array | None:
    """Return the geometric factors, if the readings are between single electrodes and dipoles."""
    points, ends = np.insert(positions, [1] * (3 - positions.shape[1]), 0.0, axis=1), []
    for patterns in (table.currents, table.pairs):
        if np.count_nonzero(patterns, axis=1).max() > 2:
            return None
        for signed in (patterns, -patterns):
            ends.append(np.where((signed.max(axis=1) > 0)[:, None], points[signed.argmax(axis=1)], np.nan))
    return half_space_factors(np.stack(ends, axis=1), ground_over(points))


def _looks_like_the_field(positions: Array, domain: Domain) -> bool:
    """A line along the top of the mesh, or strings of electrodes below one another, as in boreholes."""
    (x, y), (width, depth) = positions.T, np.ptp(positions, axis=0)
    places, counts = np.unique(x, return_counts=True)
    if len(places) == len(x):
        return bool(depth < 0.6 * width and domain.high[1] - y.max() <= max(depth / 2, 1e-6 * width))
    return bool(len(places) > 1 and counts.max() >= max(6, 2 * int(np.sum(counts > 1)) + 1))


def spreads_in_space(survey: DiscreteSurvey, model: Array) -> str | None:
    """Doubt a plane model that nobody has confirmed, for readings whose current spread in three dimensions."""
    domain, table, positions = survey.layout.space.domain, survey.table, survey.electrodes.positions
    if domain.profile is not None or domain.dimension != 2 or domain.axisymmetric or not survey.electrodes.are_points:
        return None
    if (factors := _in_half_space(table, positions)) is None:
        return None
    current, voltages = (
        np.abs(table.currents).max(axis=1),
        table.voltages if table.reference is None else table.reference,
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        in_plane, in_space = _scatter(voltages / model), _scatter(voltages * factors / current)
        is_sheet = in_plane < min(CLEARLY * in_space, 2 * ALIKE)
        if table.factors is not None and not (is_sheet and survey.thickness != 1):
            ratios = np.abs(table.factors / factors)
            of_half_space = np.mean(np.abs(np.log(ratios)) < ALIKE) > 0.5
            if of_half_space or _scatter(table.factors * model / current) > 2 * ALIKE:
                whose = "are those of a half-space" if of_half_space else "do not fit a plane body"
                return Fault(
                    f"the geometric factors of {survey.origin.name} {whose}, so its current spread in three "
                    f"dimensions. The plane model gives a wrong level and a wrong trend with depth. {_REMEDY}"
                )
            return None
    has_ground = unbalanced(table.currents).any()  # wells in a leaky aquifer fade as fast as points in space
    fits_space = len(model) >= len(positions) and in_space < CLEARLY * in_plane and in_plane > ALIKE and not has_ground
    if fits_space or (_looks_like_the_field(positions, domain) and not is_sheet and survey.thickness == 1):
        sign = "the readings fade with distance as" if fits_space else "the electrodes stand as"
        return (
            f"{sign} they do on the ground, where current spreads in three dimensions, but the model is plane. That "
            f"gives a wrong level and a wrong trend with depth. {_REMEDY}"
        )
    return None


def cramped(survey: DiscreteSurvey) -> str | None:
    """Doubt a mesh on which level, uniform ground does not read what the file's factors of a half-space say."""
    domain, table, positions = survey.layout.space.domain, survey.table, survey.electrodes.positions
    is_level = np.ptp(positions[:, -1]) <= 1e-6 * np.ptp(positions, axis=0).max()
    if table.factors is None or not (domain.profile or domain.dimension == 3) or not is_level:
        return None
    own, flat = survey.geometric_factors, _in_half_space(table, positions)
    if own is None or flat is None or not np.mean(np.abs(table.factors / flat - 1) < ALIKE) > 0.5:
        return None
    if (off := float(np.nanquantile(np.abs(flat / own - 1), 0.9))) < USUAL_NOISE:
        return None
    return (
        f"the geometric factors of {survey.origin.name} are those of a half-space, but on this mesh a tenth of the "
        f"readings of uniform ground differ from those by {off:.0%} or more. Unless the body truly ends where the mesh "
        "does, σ at depth is wrong. Let the mesh reach several lengths of the survey beyond it, or leave out [mesh] "
        "and subdomains to have one made."
    )


def _as_laid_out(positions: Array) -> list[Array]:
    """Return the positions, and the same on flat ground: seen from above and, of a line, as its cable lies."""
    flat, order = positions * (np.arange(positions.shape[1]) < positions.shape[1] - 1), np.argsort(positions[:, 0])
    taped = np.zeros((len(positions), 2))
    taped[order[1:], 0] = np.cumsum(np.linalg.norm(np.diff(positions[order], axis=0), axis=1))
    return [positions, flat, taped][: 2 + (positions.shape[1] == 2)]


def contradicted_factors(survey: DiscreteSurvey) -> str | None:
    """Hold the geometric factors that a file gives or implies against those of the electrodes' positions."""
    table, own, domain = survey.table, survey.geometric_factors, survey.layout.space.domain
    if table.factors is None or own is None or not (domain.profile or domain.dimension == 3):
        return None
    choices = [own, *(_in_half_space(table, points) for points in _as_laid_out(survey.electrodes.positions))]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = min((np.abs(table.factors / k) for k in choices if k is not None), key=_scatter)
        known = np.flatnonzero(np.isfinite(np.log(ratios * np.abs(own * table.voltages))))
    if len(known) < FEWEST:
        return None
    common, name = float(np.median(ratios[known])), survey.origin.name
    off = np.abs(np.log(ratios[known] / common)) > FAR_OFF
    if off.sum() > len(known) / len(survey.electrodes):  # as many as use one electrode in one of the four roles
        resistances = (table.voltages / np.abs(table.currents).max(axis=1))[known]
        theirs, ours = (np.log(np.abs(resistances * k[known])) for k in (table.factors, own))
        first = known[off][0]
        text = (
            f"the apparent resistivities of {name} do not agree with the electrodes' positions in {off.sum()} of "
            f"{len(known)} readings: {survey.origin.row(int(table.rows[first]))} implies the geometric factor "
            f"{abs(table.factors[first]):.4g}, and its electrodes have {abs(own[first]):.4g}. Check their numbers and "
            "their positions."
        )
        spreads = [np.median(np.abs(logs[off] - np.median(logs))) for logs in (theirs, ours)]
        return Fault(text) if spreads[0] < CLEARLY * spreads[1] else f"{text} The positions were used."
    with np.errstate(divide="ignore", invalid="ignore"):
        if any(abs(np.log(np.nanmedian(np.abs(table.factors / k)[known]))) < ALIKE for k in choices if k is not None):
            return None
    return (
        f"the apparent resistivities of {name} are {common:.3g} times what its resistances and the electrodes' "
        "positions give, and those were used. If the instrument had the right spacing, check the units of the "
        "positions, the voltages and the currents."
    )


def blind_to_antipodes(table: Table, positions: Array) -> str | None:
    """If a half turn maps every reading to itself, the body turned so gives the same data."""
    distances, opposite = KDTree(positions).query(2 * positions.mean(axis=0) - positions)
    spacing = KDTree(positions).query(positions, k=2)[0][:, 1].min()
    if len(table.pairs) < len(positions) or distances.max() > spacing / 4:
        return None

    def parity(patterns: Array) -> Array:
        return np.sum(patterns[:, opposite] * patterns, axis=1) / np.sum(patterns**2, axis=1)

    if np.mean(parity(table.currents) * parity(table.pairs) > 0.9) < 0.95:
        return None
    return (
        "these injections and pairs cannot tell a place from its antipode, the place opposite it across the centre, "
        "so each object appears twice, at half its strength. Add readings that lack this symmetry, such as those of "
        "adjacent pairs."
    )
