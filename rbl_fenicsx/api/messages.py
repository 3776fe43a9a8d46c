"""How a run ended, in plain words. They are made from the summary, so that both always agree."""

from collections.abc import Iterator
from typing import Any

from rbl_fenicsx.io.account import counted
from rbl_fenicsx.methods.control.stopping import Reason
from rbl_fenicsx.methods.driver import Doubt, Outcome
from rbl_fenicsx.methods.settings import METHODS, NEWTON

Summary = dict[str, Any]

FAR = 1.5  # a factor between two noise levels that is worth saying
MOST_NAMED = 5
_BEST = "The result is the best iterate so far."
_NOT_OVERFITTED = "The result is an iterate that is not over-fitted."
_SMOOTHED = "The estimate takes the noise to be independent, and is too low for data that were smoothed."
_CHECK_SIGNS = "check the signs and units of the source and the fluxes."
_WIDEN = "Part of σ rests on the bounds, which may hold the fit back; try wider ones first."
_LOWER = "Lower the weight; if that does not help, check the boundary conditions."
_GIVE_LEVEL = (
    "Check the boundary conditions and the places of sensors and electrodes. If the model cannot be made more exact, "
    "give a noise level that includes its errors, such as noise = { each = 0.03 }."
)
# A survey has no source to check, and as a rule no boundary conditions.
_OF_SURVEYS = {
    _CHECK_SIGNS: "check the electrodes' numbers and places, and the signs and units of the readings.",
    "the boundary conditions and the places of sensors and electrodes": "the electrodes' places",
    "the boundary conditions": "the electrodes' places",
}
_WORDS = {
    Reason.DISCREPANCY: "The model now fits the data to within their noise.",
    Reason.START_FITS: "The start already fits the data to within their noise, so it was left unchanged. The data "
    "show nothing more at this noise level.",
    Reason.SETTLED: "The fit has settled.",
    Reason.STAGNATION: f"The misfit stopped falling before it reached the noise level. {_NOT_OVERFITTED}",
    Reason.MAX_STEPS: f"It reached max_steps before the misfit reached the noise level. {_BEST}",
    Reason.MAX_OUTER_STEPS: f"It reached max_outer_steps before the misfit reached the noise level. {_NOT_OVERFITTED}",
    Reason.DIVERGED: f'The iteration diverged: the step is too large. Use a smaller one, or step = "auto". {_BEST}',
    Reason.NONPOSITIVE: "The next step would have made the conductivity zero or negative. Use a smaller step, bounds, "
    f'or variable = "log". {_BEST}',
    Reason.SOLVER_FAILED: f"A linear solve failed. Check the PETSc options, or set bounds. {_BEST}",
    Reason.INTERRUPTED: f"It was interrupted by a signal, and can be resumed. {_BEST}",
    Reason.TIME_LIMIT: f"It stopped ahead of time_limit, and can be resumed. {_BEST}",
    Reason.CALLBACK: f"The callback asked to stop. {_BEST}",
}
_OF_NEWTON = {
    Reason.MAX_STEPS: f"It reached max_steps before the fit had settled. {_BEST}",
    Reason.MAX_OUTER_STEPS: f"It reached max_outer_steps before the fit had settled, and can be resumed. {_BEST}",
}
_DOUBTS = {
    Doubt.FAR_ABOVE: "The fit has settled, but far above the given noise level.",
    Doubt.HELD_BACK: "The fit has settled, but far above the misfit that a rougher image would leave.",
    Doubt.EXPLAINS_LITTLE: "The fit has settled, but the model explains little of the data.",
    Doubt.RAN_OFF: "The fit ran off: a conductivity or an unknown number has changed by more than a million times.",
}


def _is_automatic(summary: Summary) -> bool:
    return METHODS[summary["method"]].is_automatic


def kept_outliers(summary: Summary) -> list[Summary]:
    return [outlier for outlier in summary["outliers"] if not outlier["dropped"]]


def mixes_scales(warnings: list[str]) -> bool:
    return any("differ by about 273" in warning for warning in warnings)


def cause_is_known(summary: Summary) -> bool:
    """Return whether a fault in the data has been found, which a higher noise level would only hide."""
    return bool(kept_outliers(summary)) or mixes_scales(summary["warnings"])


def _in_deltas(summary: Summary, misfit: float | None) -> str:
    times = (misfit or 0.0) / summary["delta"]
    return f"{times:,.0f} δ" if times >= 100 else f"{times:.3g} δ"


def _second_opinion(summary: Summary, outcome: Outcome) -> Iterator[str]:
    if outcome.least_misfit is None or outcome.misfit is None:
        return
    least = _in_deltas(summary, outcome.least_misfit)
    if outcome.misfit > FAR * outcome.least_misfit:
        own = _in_deltas(summary, outcome.misfit)
        yield f'This method stalled at {own}. Use method = "{NEWTON}", which gets to {least}.'
        return
    likely = "is" if outcome.within_reach is False else "seems"
    yield f"That level {likely} too low for this mesh, these subdomains or these bounds:"
    yield f'method = "{NEWTON}", which needs no level, also ends at {least}.'
    if summary["noise_source"] == "estimated":
        yield _SMOOTHED


def _ending(summary: Summary, outcome: Outcome, explains_little: bool) -> Iterator[str]:
    reason, attainable = outcome.reason, summary["attainable_delta"]
    if outcome.doubt is not None:
        yield _DOUBTS[outcome.doubt]
        if cause_is_known(summary):
            return
        if outcome.doubt == Doubt.HELD_BACK and outcome.on_bounds and not explains_little:
            yield f"Do not use the result. {_WIDEN} If that does not help, check the boundary conditions."
        elif outcome.doubt == Doubt.HELD_BACK and not explains_little:
            yield f"Do not use the result. {_LOWER if summary['settings']['weight'] > 1 else _GIVE_LEVEL}"
        elif explains_little or outcome.doubt != Doubt.FAR_ABOVE:
            yield f"Do not use the result; {_CHECK_SIGNS}"
        elif not summary["experiments"] and not outcome.on_bounds and summary["survey_noise"]:
            share = max(survey["relative_rms"] for survey in summary["survey_noise"])
            yield (
                "An instrument's own figures leave out what a model misses. If the electrodes' places are right, give "
                f"noise = {{ each = {1.2 * share:.2g} }}, or no errors at all."
            )
        elif summary["misfit_looks_like_noise"]:
            yield "The misfit looks like noise, so the given level is probably too low. Correct it, or leave it out."
        else:
            yield "Check the boundary conditions, the bounds and the noise level, and try a finer mesh and subdomains."
    elif _is_automatic(summary):
        yield _OF_NEWTON.get(reason, _WORDS[reason])
    elif reason == Reason.DISCREPANCY and (summary["misfit_looks_like_noise"] is False or cause_is_known(summary)):
        yield "The misfit has fallen to its target."
    elif outcome.within_reach and reason in (Reason.STAGNATION, Reason.MAX_OUTER_STEPS):
        yield f"The misfit falls too slowly under this method, and is still {_in_deltas(summary, outcome.misfit)}."
        if not cause_is_known(summary):
            yield f'The noise level is not the cause: method = "{NEWTON}" meets it. Use that.'
    else:
        yield _WORDS[reason]
        if reason in (Reason.STAGNATION, Reason.MAX_OUTER_STEPS) and not cause_is_known(summary):
            yield from _second_opinion(summary, outcome)
        if attainable is not None:
            times = attainable / summary["delta"]
            yield f"A noise level of delta = {attainable:.4g} would have been met ({times:.3g} times the given one)."
            if explains_little:
                yield f"The model explains little of the data: {_CHECK_SIGNS}"


def _noise_level(summary: Summary) -> Iterator[str]:
    implied, source, deviations = summary["implied_delta"], summary["noise_source"], summary["implied_deviations"]
    if implied is None:
        if source == "fit" and summary["converged"]:
            yield "The readings are too few to tell their noise from the fit."
        return
    level = f"a noise level of delta = {implied:.3g}"
    if deviations and None not in deviations:
        low, high = f"{min(deviations):.2g}", f"{max(deviations):.2g}"
        level = f"a deviation of {low if low == high else f'{low} to {high}'} for each reading"
    shares = [each["each"] for each in summary["survey_noise"] if each["source"] == "fit"]
    if source == "fit" and len(shares) == len(deviations) == 1 and shares[0]:
        floor = summary["survey_noise"][0]["std"]
        yield f"It implies errors of about {100 * shares[0]:.2g} % of each reading, plus a floor of {floor:.2g}."
        return
    if source == "fit":
        yield f"It implies {level}."
        return
    ratio = implied / summary["delta"]
    # Few spare readings tell the level only roughly, and other methods stop at τδ by design.
    chance = 3 / (2 * summary["spare_readings"]) ** 0.5
    is_high = ratio > max(FAR, 1 + chance) and _is_automatic(summary)
    is_high &= summary["residual"] > summary["tau"] * summary["delta"]
    if is_high or ratio < min(1 / FAR, 1 - chance):
        yield f"It implies {level}, which is {float(f'{ratio:.2g}'):g} times the {source} level."
        if is_high and source == "estimated":
            yield _SMOOTHED


def noise_verdict(summary: Summary) -> str:
    """Say whether the misfit looks like noise."""
    if summary["misfit_looks_like_noise"] is None:
        if summary["noise_tests"] and all(test["measure"] == "excess" for test in summary["noise_tests"]):
            return "Too few readings are repeated or reciprocal to tell whether the misfit looks like noise."
        return "There are too few readings to tell whether the misfit looks like noise."
    if summary["misfit_looks_like_noise"]:
        return "The misfit looks like noise."
    tests = [test for test in summary["noise_tests"] if test["looks_like_noise"] is False]
    worst = max(tests, key=lambda test: test["value"] / test["threshold"])
    where = f" in {worst['of']}" if len(summary["noise_tests"]) > 1 else ""
    figures = f"{worst['value']:.2f}, where noise stays below {worst['threshold']:.2f}"
    if worst["measure"] == "excess":
        return f"The misfit does not look like noise{where}: its ratio to the scatter of the readings is {figures}."
    return f"The misfit does not look like noise{where}: the correlation of neighbouring residuals is {figures}."


def _pattern(summary: Summary, on_bounds: bool) -> Iterator[str]:
    if summary["noise_tests"]:
        yield noise_verdict(summary)
    if summary["misfit_looks_like_noise"] is not False or not summary["converged"]:
        return
    if not _is_automatic(summary):
        yield f'The data may hold more than this image shows; method = "{NEWTON}" fits them more closely.'
    elif summary["noise_source"] == "given" and summary["residual"] < summary["delta"] / FAR:
        yield "That pattern lies well below the given noise level."
    elif summary["problem"].get("mesh", {}).get("around") and not on_bounds:
        yield (
            "That is usual in the field, since reciprocal readings share the errors of the electrodes and of the "
            "model. The error bars are too small."
        )
    elif not any(survey["misplaced"] for survey in summary["survey_noise"]):
        yield (
            "Either the noise is correlated, or the model misses something (check the boundary conditions, and try a "
            "finer mesh, finer subdomains or a lower weight). In both cases the error bars are too small."
        )
        if on_bounds:
            yield _WIDEN


def _survey_misfits(summary: Summary) -> Iterator[str]:
    for number, survey in enumerate(surveys := summary["survey_noise"], start=1):
        whose = f"The misfit of survey {number}" if surveys[1:] else "The misfit"
        rest = f", without {counted(len(survey['weighed_down']), 'bad reading')}" * bool(survey["weighed_down"])
        against = "the given errors" if summary["noise_source"] == "given" else "the errors that it implies"
        yield (
            f"{whose} is {_rounded(100 * survey['relative_rms'])} % rms{rest}, and χ² = "
            f"{_rounded(survey['chi_squared'])} for {against}."
        )


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _misplaced(summary: Summary) -> Iterator[str]:
    if shifts := [survey["misplaced"] for survey in summary["survey_noise"] if survey["misplaced"]]:
        yield (
            f"The readings are likelier if the electrodes stand about {max(shifts):.2g} from their stated places, in "
            "the mesh's unit, so that was allowed for. Detail close to the electrodes can have the same effect."
        )


def _named(outliers: list[Summary]) -> str:
    names = [f"{each['file']}, {each['place']}, by {abs(each['deviations']):.0f} deviations" for each in outliers]
    more = f"; and {len(names) - MOST_NAMED} more in the summary" if len(names) > MOST_NAMED else ""
    return "; ".join(names[:MOST_NAMED]) + more


def _outliers(summary: Summary) -> Iterator[str]:
    kept, dropped = kept_outliers(summary), [each for each in summary["outliers"] if each["dropped"]]
    if dropped:
        count = "1 reading that disagrees" if len(dropped) == 1 else f"{len(dropped)} readings that disagree"
        yield f"It leaves out {count} with the others: {_named(dropped)}."
    if kept:
        count, them = ("1 reading disagrees", "it") if len(kept) == 1 else (f"{len(kept)} readings disagree", "them")
        yield f"{count} with the others, and may have spoilt the result: {_named(kept)}."
        method = "" if _is_automatic(summary) else f'method = "{NEWTON}" and '
        setting = "" if summary["settings"]["outliers"] == "drop" else f', or set {method}outliers = "drop"'
        yield f"Correct or remove {them}{setting}."


def _undetermined(summary: Summary) -> Iterator[str]:
    names = " and ".join(summary["unknowns"])
    if summary["scale_is_open"] and summary["diffusivity"]:
        yield (
            f"The data tell only σ/c, whose mean is {summary['diffusivity']:.4g}, and not σ and c each. Give the "
            "capacity, or add an experiment with a known source or flux."
        )
    elif summary["scale_is_open"] and summary["images"]:
        images = " and ".join([*(image["name"] for image in summary["images"]), *summary["unknowns"]])
        yield f"The data determine {images} only up to a common factor. Give a known load, or fix a known part."
    elif summary["scale_is_open"] and names:
        yield (
            f"The data cannot tell {names} from a common factor on σ, so no value is given, and only ratios of "
            "conductivities hold. Give one of these numbers, or list a part of known conductivity in fixed."
        )
    elif summary["scale_is_open"]:
        yield "The data determine only ratios of conductivities, so σ has no error bars."
    elif summary["flow_passes_through"]:
        yield (
            "Some of the flow both enters and leaves where u is prescribed, so σ is not unique along its way, and may "
            "lie outside the error bars. Add an experiment with another flow, or give a flux in place of a value."
        )
    if not summary["scale_is_open"] and (
        open_rows := [row["name"] for row in summary["intervals"] if row["value"] is None]
    ):
        yield f"The data do not determine {' and '.join(open_rows)}."


def message(summary: Summary, outcome: Outcome, explains_little: bool) -> str:
    parts = [*_ending(summary, outcome, explains_little), *_survey_misfits(summary), *_outliers(summary)]
    if mixes_scales(summary["warnings"]):
        parts.append("The data and the boundary values differ by about 273; if one is in kelvin, the result is wrong.")
    if (summary["converged"] or outcome.doubt == Doubt.FAR_ABOVE) and not cause_is_known(summary):
        parts += [*_noise_level(summary), *_pattern(summary, outcome.on_bounds)]
    parts += [*_misplaced(summary), *_undetermined(summary)]
    text = " ".join([*parts, f"({outcome.detail})"] if outcome.detail else parts)
    for general, own in () if summary["experiments"] else _OF_SURVEYS.items():
        text = text.replace(general, own)
    return text


def weighed_down_warning(file: str, rows: list[int], electrodes: list[int]) -> str:
    more = f" and {len(rows) - MOST_NAMED} more, which the summary lists" * (len(rows) > MOST_NAMED)
    parts = [f"electrode{'s' * (len(electrodes) > 1)} {', '.join(map(str, electrodes))}"] * bool(electrodes)
    parts += [f"data row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:MOST_NAMED]))}{more}"] * bool(rows)
    return f"{file}: some readings disagree with the rest, and count for little: those of {'; '.join(parts)}."


def unseen_warning(count: int, total: int, level: float) -> str:
    return (
        f"the data barely see {count} of {total} subdomains (sensitivity below {level}). "
        "There the image only continues what lies around, or keeps the start."
    )


def interval_table(summary: Summary) -> str:
    """Return the fitted values as lines for the terminal."""
    rows = [("", "value, with its 95 % interval"), *((row["name"], row["text"]) for row in summary["intervals"])]
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"  {name:{width}}  {text}" for name, text in rows)
