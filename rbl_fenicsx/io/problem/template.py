"""A commented problem file to start from."""

import json
import re
from typing import Any

from rbl_fenicsx.fem.geometry.domain import Domain, Group
from rbl_fenicsx.io.problem.problem_file import ProblemFile


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(group: Group) -> str:
    return _quoted(group.name) if group.name else str(group.number)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_lines(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return _quoted(value) if isinstance(value, str) else str(value).lower()


def _lines(table: dict[str, Any]) -> list[str]:
    return [f"{key if re.fullmatch('[A-Za-z_]+', key) else _quoted(key)} = {_toml(table[key])}" for key in table]


_HINTS = {
    "[mesh]": {
        "profile": "true  # lay a transformed line straight",
        "surface": "0.0  # the elevation of level ground over buried electrodes",
    },
    "[conductivity]": {"bounds": "[1e-4, 1.0]  # in S/m, which is 1 / resistivity"},
    "[[survey]]": {
        "electrodes": '"electrodes.csv"  # their x, y and z, in place of those in the data file',
        "noise": "{ each = 0.03, std = 1e-4 }  # a share of each reading, plus a floor",
    },
    "[solver]": {
        "penalty": '"smooth"  # or "tv" for sharp edges; by default the data choose',
        "weight": "1.0  # a factor on the penalty's automatic weight",
    },
}


def template_for_readings(file: ProblemFile) -> str:
    """Return the problem that a file of readings stands for. Collective."""
    domain = file.domain()
    if not file.is_series:
        file.surveys(domain, with_data=True)  # a file that cannot be read is reported now
    tables = {"mesh": {"around": "electrodes"}} if file.ground else {}
    lines = ["# Paths are relative to this file.", "format = 1"]
    for title, hints in _HINTS.items():
        name = title.strip("[]")
        given = file.document.get(name, {})
        for table in given if isinstance(given, list) else [tables.get(name, {}) | given]:
            lines += ["", title, *_lines(table), *(f"# {key} = {hints[key]}" for key in hints if key not in table)]
    return "\n".join(lines) + "\n"


def template(mesh_path: str | None = None, domain: Domain | None = None) -> str:
    """Return the text, filled in with the groups of `domain` if there is one."""
    dimension = domain.dimension if domain else 2
    groups = domain.groups if domain else []
    parts = [_key(group) for group in groups if group.dimension == dimension]
    edges = [_key(group) for group in groups if group.dimension == dimension - 1]
    mesh = (
        f"file = {_quoted(mesh_path)}"
        if mesh_path
        else 'cells = [60, 60]\nsize = [1.0, 1.0]\n# file = "part.msh"  # in place of the box'
    )
    others = "".join(f"  # {{ on = {edge}, flux = 1.0 }},\n" for edge in edges[1:])
    wells = [_key(group) for group in groups if group.dimension == 0]
    middle = [float(f"{x:.6g}") for x in (domain.low + domain.high) / 2] if domain else [0.5, 0.5]
    sections = (
        "# axisymmetric = true  # x is the radius and y the axis\n# profile = true  # 2.5D, for point electrodes\n"
    )
    return f"""\
# -div(conductivity * grad u) = source. Paths are relative to this file.
format = 1

[mesh]
{mesh}
degree = 1  # or 2
{sections * (dimension == 2)}
[conductivity]
# Cell groups: {", ".join(parts) or "none"}
# subdomains = "tags"  # one for each group; or boxes such as {[20] * dimension}. By default they refine themselves
# start = 1.0  # or an expression in x, y, z, a CSV file, or numbers by group. By default the best uniform value
# truth = "1 + (x < 0.5)"  # for simulate, and to report the error
# anisotropy = {[1.0] * (dimension - 1) + [0.25]}  # known factors along the axes
# bounds = [0.1, 10.0]
# fixed = [{parts[0] if parts else '"x < 0.1"'}]  # these keep their start value, which must be given

[[experiment]]  # repeat this table for each experiment
source = 1.0
# Point groups: {", ".join(wells) or "none"}
# points = [{{ at = {wells[0] if wells else middle}, rate = -1.0 }}]  # inflow is positive
# exchange = {{ transfer = 5.0, ambient = 20.0 }}  # adds transfer * (ambient - u) to the source
# {{ guess = 5.0 }} in place of a transfer, flux, source, rate or contact has that number fitted.
# Boundary groups: {", ".join(edges) or "none"}
# "on" also takes "all", a side such as "left", or an expression. The rest is insulated.
boundary = [
  {{ on = {edges[0] if edges else '"all"'}, value = 0.0 }},
{others}  # {{ on = "top", transfer = 5.0, ambient = 20.0 }},
]
data = {{ file = "u.csv", kind = "field" }}  # or kind = "sensors"; columns {", ".join("xyz"[:dimension])}, u
noise = {{ relative = 0.01 }}  # optional; or {{ std = ... }}, {{ delta = ... }}, or for a field "estimate"

# [[survey]]  # many injections through electrodes or wells, beside experiments or in their place
# electrodes = [{", ".join(edges) if len(edges) > 1 else "1, 2, 3, 4"}]  # boundary groups, or a CSV file of points
# contact = 1e-3  # not for points
# data = {{ file = "readings.csv" }}  # columns a, b, m, n, current, voltage
# reference = {{ file = "empty.csv" }}  # the same readings, taken where the conductivity is the start

[solver]
method = "reduced-newton"  # or, given the noise, "rbl", "gauss-newton", "landweber"
# penalty = "tv"  # for sharp edges; or "smooth". By default the data choose
# weight = 1.0  # a factor on the penalty's automatic weight
"""
