"""report.html: one file, with no script and nothing to fetch. Every text passes through `escape`."""

import base64
import json
import re
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

from rbl_fenicsx.io.files import replace_file
from rbl_fenicsx.io.results.stored import StoredResult

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f23; background: white;
  max-width: 68rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; } h2 { margin-top: 2.2rem; border-bottom: 1px solid #d8dee4; }
.verdict { padding: .7rem 1rem; border-left: 6px solid #b35900; background: #fff4e5; }
.verdict.good { border-color: #1a7f37; background: #eaf7ee; }
figure { margin: 1rem 0; } figcaption, .note { color: #57606a; } img { max-width: 100%; }
.pair { display: flex; flex-wrap: wrap; gap: 0 2rem; align-items: start; } .pair > * { flex: 1 1 22rem; min-width: 0; }
table { border-collapse: collapse; } td, th { padding: .15rem 1rem .15rem 0; text-align: left; vertical-align: top; }
th { font-weight: normal; color: #57606a; } td { overflow-wrap: anywhere; }
.bar { display: inline-block; height: .8rem; background: #1f5f8b; }
.frames { display: flex; flex-wrap: wrap; } .frames figure { display: none; order: 1; width: 100%; }
.frames input:checked + figure { display: block; }
"""
_CAPTIONS = {
    "conductivity": "The conductivity, on one colour scale. Red marks sensors, electrodes and the observed region.",
    "sensitivity": "Where the data determine the conductivity. Grey parts are barely seen, and stay near the start.",
    "state": "The solution at this conductivity, the data, and their difference. A good misfit looks like noise.",
    "uncertainty": "The standard deviation of ln σ, from the linearised model: 0.1 means about 10 %. It includes what "
    "the penalty may have smoothed away, but no error of the model itself.",
    "readings": "Measured against fitted readings. A good fit lies on the diagonal, and its misfit has no pattern.",
    "curves": "Measured (dots) and fitted (lines) in time. A good misfit has no pattern. curves.csv has the numbers.",
    "misfit": "The full model's misfit. The reduced Newton method ends when its fit settles, the others at the target.",
    "estimator": "The bases are enriched whenever this bound passes the trust limit.",
}
_FIELD_CAPTIONS = {
    "conductivity": "The resistivity of the surveyed part. It fades where the data say little. Dots are electrodes.",
    "pseudosection": "Each reading as the resistivity of uniform ground that would give it, at its midpoint and median "
    "depth. The two should look alike, and their difference should have no pattern.",
    "sensitivity": "Where the data determine the resistivity.",
}
_PENALTIES = {"tv": "edges (tv)", "sharp": "edges, sharpened onto the subdomains' borders", "smooth": "smooth change"}
_VERDICTS = {True: "yes", False: "no", None: "cannot tell"}
_MEASURES = {"correlation": "correlation of neighbouring residuals", "excess": "misfit over the readings' own scatter"}
MOST_OUTLIERS = 50
_FIGURES = {
    "residual": "misfit",
    "delta": "noise level δ",
    "implied_delta": "noise level that the fit implies",
    "tau": "τ",
    "penalty": "penalty",
    "error": "L2 error against the truth",
    "steps": "steps",
    "outer_steps": "outer steps",
    "pde_solves": "PDE solves",
    "start_factor": "factor fitted on the start",
    "parameters": "subdomains",
    "unseen_parameters": "of them barely seen",
    "readings": "readings",
    "dofs": "degrees of freedom",
    "ranks": "ranks",
}


def _image(name: str, kind: str, content: bytes, captions: Mapping[str, str]) -> str:
    source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    return f'<figure><img alt="{name}" src="{source}"><figcaption>{escape(captions[name])}</figcaption></figure>'


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.5g}"
    return escape(
        value
        if isinstance(value, str)
        else f"{value:,}"
        if type(value) is int
        else json.dumps(value, ensure_ascii=False)
    )


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _flat(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list) and value and isinstance(value[0], Mapping):
        for number, inner in enumerate(value, start=1):
            yield from _flat(inner, f"{key}[{number}]")
    elif value is not None:
        yield key, value


def _table(values: Mapping[str, Any]) -> str:
    rows = (f"<tr><th>{escape(key)}</th><td>{_text(value)}</td></tr>" for key, value in _flat(values))
    return f"<table>{''.join(rows)}</table>"


def _times(seconds: Mapping[str, float]) -> str:
    parts = {
        "reading, mesh and forms": seconds["setup"],
        "linear solves": seconds["linear_solves"],
        "rest of the iteration": seconds["solve"] - seconds["linear_solves"] - seconds["checkpoints"],
        "checkpoints": seconds["checkpoints"],
        "examining the fit": seconds["sensitivity"],
    }
    rows = (
        f"<tr><th>{name}</th><td>{value:.2f} s</td>"
        f'<td><span class="bar" style="width:{10 * value / seconds["total"]:.2f}rem"></span></td></tr>'
        for name, value in parts.items()
    )
    return f"<table>{''.join(rows)}<tr><th>total</th><td>{seconds['total']:.2f} s</td></tr></table>"


def _listing(title: str, header: list[str], rows: list[list[Any]], note: str) -> str:
    if not rows:
        return ""
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)]
    lines += ["".join(f"<td>{_text(cell)}</td>" for cell in row) for row in rows]
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<h2>{title}</h2><table>{table}</table><p class="note">{escape(note)}</p>'


def _intervals(summary: Mapping[str, Any]) -> str:
    """Results of release 0.1.0 lack the keys of this table and of the next two."""
    rows = [[row["name"], row["text"]] for row in summary.get("intervals", ())]
    note = "From the linearised model and the noise that the fit implies. Errors of the model itself are not in them."
    note += "" if _has_table(summary) else " They depend on the penalty."
    return _listing("Fitted values", ["", "value, with its 95 % interval"], rows, note)


def _has_table(summary: Mapping[str, Any]) -> bool:
    return len(summary.get("intervals", ())) > len(summary.get("unknowns", ()))


def _outliers(summary: Mapping[str, Any]) -> str:
    rows = [
        [each["file"], each["place"], f"{each['deviations']:+.1f}", "left out" if each["dropped"] else "in the fit"]
        for each in summary.get("outliers", ())[:MOST_OUTLIERS]
    ]
    note = "Each reading less what the others predict, in standard deviations. summary.json lists all."
    return _listing("Readings that disagree with the others", ["file", "reading", "deviations", ""], rows, note)


def _noise_tests(summary: Mapping[str, Any]) -> str:
    rows = [
        [test["of"], _VERDICTS[test["looks_like_noise"]], _MEASURES[test["measure"]]]
        + ["" if test[key] is None else f"{test[key]:.2f}" for key in ("value", "threshold")]
        for test in summary.get("noise_tests", ())
    ]
    note = (
        "A pattern means that the fit stopped early, that the model misses something, or that the noise is correlated."
    )
    return _listing("Does the misfit look like noise?", ["", "", "test", "found", "threshold"], rows, note)


def _frames(summary: Mapping[str, Any], stills: Mapping[int, bytes]) -> str:
    """A radio button for each picture, which the arrow keys step through."""
    if not stills:
        return ""
    records, parts = summary["frames"], list[str]()
    for index, content in stills.items():
        record, label = records[index], f"frame {index + 1}"
        caption = (
            f"Frame {index + 1} of {len(records)}: misfit {record['residual']:.4g}, {record['pde_solves']} solves."
        )
        caption += " The full model has not confirmed it." * (not record["confirmed"])
        caption += " It did not converge." * (not record["converged"])
        parts.append(
            f'<input type="radio" name="frame" title="{label}" aria-label="{label}"{" checked" * (not parts)}>'
        )
        parts.append(_image(label, "png", content, {label: caption}))
    note = "Choose a frame, or step through them with the arrow keys. series.gif plays them."
    note += f" {len(stills)} of {len(records):,} are shown; series.pvd has all." * (len(stills) < len(records))
    return (
        f'<h2>Frames</h2><p class="note">{note}</p><div class="frames">{"".join(parts)}</div><h2>The first frame</h2>'
    )


def write_report(result: StoredResult, charts: Mapping[str, bytes], stills: Mapping[int, bytes]) -> None:
    summary = result.summary
    name = escape(summary["problem"].get("file", result.folder.resolve().name))
    verdict = "Converged." if summary["converged"] else "Did not converge."
    views = ["conductivity", "pseudosection", *["uncertainty"] * (not _has_table(summary)), "sensitivity", "state"]
    paths = [result.folder / f"{view}.png" for view in views]
    is_good = summary["converged"] and all(each["dropped"] for each in summary.get("outliers", ()))
    captions = _CAPTIONS | (_FIELD_CAPTIONS if result.is_of_the_field else {})
    if names := " and ".join(image["name"] for image in summary.get("images", ())):
        captions = {key: re.sub(r"(?i)(the|this) conductivity|σ", names, text) for key, text in captions.items()}
    pictures = {path.stem: _image(path.stem, "png", path.read_bytes(), captions) for path in paths if path.exists()}
    drawn = {key: _image(key, "svg+xml", svg, captions) for key, svg in charts.items()}
    first = pictures.pop("conductivity", "") + pictures.pop("pseudosection", "") + drawn.pop("readings", "")
    first = drawn.pop("curves", "") + first
    files = "".join(f"<li>Read {escape(line)}.</li>" for line in summary.get("files_read", ()))
    figures = {label: summary.get(key) for key, label in _FIGURES.items()}
    figures["penalty"] = _PENALTIES.get(str(figures["penalty"]), figures["penalty"])
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Reconstruction of {name}</title><style>{_STYLE}</style></head><body>
<h1>Reconstruction</h1><p class="note">{name}, by {escape(summary["method"])}</p>
<p class="verdict{" good" if is_good else ""}"><strong>{verdict}</strong> {escape(summary["message"])}</p>
<ul>{"".join(f"<li>Warning: {escape(warning)}</li>" for warning in summary["warnings"])}</ul>
{_frames(summary, stills)}
{_outliers(summary)}{_intervals(summary)}{first}{f"<h2>What was read</h2><ul>{files}</ul>" * bool(files)}
<div class="pair"><div><h2>Figures</h2>{_table(figures)}</div>
<div><h2>Where the time went</h2>{_times(summary["seconds"])}</div></div>
<h2>Iteration</h2><div class="pair">{"".join(drawn.values())}</div>
<h2>How far to trust it</h2>{"".join(pictures.values())}{_noise_tests(summary)}
<div class="pair"><div><h2>Settings</h2>{_table(summary["settings"])}</div>
<div><h2>Problem</h2>{_table(summary["problem"])}<h2>Versions</h2>{_table(summary["versions"])}</div></div>
</body></html>
"""
    replace_file(result.folder / "report.html", page.encode(errors="replace"), durable=False)
