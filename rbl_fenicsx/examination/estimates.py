"""Fitted values with their intervals: "15.2 ± 0.3"."""

from math import exp, floor, isfinite, log10
from typing import Any

import numpy as np
from scipy.special import stdtrit

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.examination.findings import Findings
from rbl_fenicsx.examination.from_model import subdomain_names
from rbl_fenicsx.examination.information import FEW_SUBDOMAINS, free_count
from rbl_fenicsx.model.problem import Problem

LOPSIDED = 0.1  # a half-width in ln σ beyond which ± would mislead
NOT_DETERMINED = "not determined"


def plus_minus(value: float, half_width: float) -> str:
    """Round both to the half-width's first digit, or its second after a 1 or 2."""
    half_width = max(half_width, 1e-6 * abs(value)) or 1e-300
    place = floor(log10(half_width / 3))
    power = floor(log10(max(abs(value), half_width)))
    if -4 <= power <= 5:
        return " ± ".join(f"{round(number, -place):.{max(-place, 0)}f}" for number in (value, half_width))
    return f"({' ± '.join(f'{number / 10.0**power:.{power - place}f}' for number in (value, half_width))})e{power}"


def _row(name: str, value: float, std: float, quantile: float, positive: bool) -> dict[str, Any]:
    if not isfinite(std):
        return {"name": name, "value": None, "std": None, "low": None, "high": None, "text": NOT_DETERMINED}
    low, high, text = value - quantile * std, value + quantile * std, plus_minus(value, quantile * std)
    if positive:
        reach = min(quantile * std / value, 100.0)
        low, high = value * exp(-reach), value * exp(reach)
        text = f"{value:.3g} ({low:.3g} to {high:.3g})" if reach > LOPSIDED else text
    return {"name": name, "value": value, "std": std, "low": low, "high": high, "text": text}


def estimates(problem: Problem, sigma: Array, factors: Array, findings: Findings) -> dict[str, Any]:
    """Return the summary's `unknowns` and `intervals`. Collective."""
    parameters, terms = problem.subdomains.parameters, problem.discretisation.system.unknowns
    if findings.uncertainty is None or findings.factor_deviations is None:
        values = {term.name: term.value(float(factor)) for term, factor in zip(terms, factors, strict=True)}
        return {"unknowns": {name: {"value": value, "std": None} for name, value in values.items()}, "intervals": []}
    quantile = float(stdtrit(np.inf if findings.implied_delta is None else max(findings.spare, 1.0), 0.975))
    rows = []
    if free_count(problem.discretisation.system) <= FEW_SUBDOMAINS:
        names = subdomain_names(problem)
        slopes = problem.discretisation.system.slopes(sigma)
        columns = (sigma, slopes * findings.uncertainty, parameters.free, slopes == sigma)
        whole, stds, free, positive = (parameters.everywhere(column.astype(float)) for column in columns)
        rows = [
            _row(names[k], float(whole[k]), float(stds[k]), quantile, bool(positive[k])) for k in np.flatnonzero(free)
        ]
    unknowns = {}
    for term, factor, deviation in zip(terms, factors.tolist(), findings.factor_deviations.tolist(), strict=True):
        slope = abs(term.guess) / (factor**2 if term.reciprocal else 1.0)
        rows.append(_row(term.name, term.value(factor), slope * deviation, quantile, term.positive))
        unknowns[term.name] = {key: rows[-1][key] for key in ("value", "std")}
    return {"unknowns": unknowns, "intervals": rows}
