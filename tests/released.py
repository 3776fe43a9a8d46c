"""Describes a release, for test_released.py. With the release first on PYTHONPATH: `released.py FOLDER MANUAL`."""

import argparse
import inspect
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

from mpi4py import MPI

import numpy as np
import pydantic

import rbl_fenicsx as rbl
from rbl_fenicsx.cli.arguments import parse_arguments
from rbl_fenicsx.cli.main import main

SMALL = Path(__file__).parent / "data" / "small.toml"
PROBLEMS = SMALL.with_name("release_0.2.0")
RUNS = {
    "paper": {"preset": "paper"},
    "default": {},
    "gauss-newton": {"method": "gauss-newton"},
    "tv": {"method": "gauss-newton", "penalty": "tv"},
}
RESUMED = ("rbl", "gauss-newton")
NEWTON_PROBLEMS = ("experiments", "survey")
COUNTS = ("stop_reason", "steps", "outer_steps", "pde_solves", "setup_solves", "basis_restarts")


def _arguments(name, function):
    yield name, None, False
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL):
            yield name, f"takes {argument.kind.description} arguments", False
            continue
        yield name, argument.name, argument.default is argument.empty
        if argument.kind is not argument.KEYWORD_ONLY:
            yield name, f"{argument.name} at place {place}", False
        if argument.default is not argument.empty:
            shown = "the world" if argument.default is MPI.COMM_WORLD else repr(argument.default)
            yield name, f"{argument.name} = {shown}", False


def _python(problem, result):
    for name in rbl.__all__:
        item = getattr(rbl, name)
        if inspect.isclass(item) and issubclass(item, Exception):
            yield from ((name, f"is a {base.__name__}", False) for base in item.__mro__)
        elif item is not rbl.Result:  # users do not make one
            yield from _arguments(name, item)
    for item in (problem, result, result.history[0]):
        for name in (name for name in dir(item) if not name.startswith("_")):
            member, path = getattr(type(item), name, None), f"{type(item).__name__}.{name}"
            yield from _arguments(path, member) if inspect.isfunction(member) else [(path, None, False)]


def _flags(name, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, inner in action.choices.items():
                yield from _flags(f"{name} {command}", inner)
            continue
        for flag in action.option_strings or ["ARGUMENT"]:
            yield name, flag, action.required
            yield name, f"{flag} {'stands alone' if action.nargs == 0 else 'takes a value'}", False
            yield from ((name, f"{flag} {choice}", False) for choice in action.choices or ())
            if not action.required:
                yield name, f"{flag} = {action.default}", False


def _keys(path, schema, definitions):
    schema = definitions[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    for inner in (*schema.get("anyOf", ()), *schema.get("allOf", ()), *filter(None, [schema.get("items")])):
        yield from _keys(path, inner, definitions)
    yield from ((path, f"may be {word!r}", False) for word in schema.get("enum", [schema.get("const")]) if word)
    if schema.get("type", "null") != "null":
        yield path, f"takes {schema['type']}", False
    for key, inner in schema.get("properties", {}).items():
        yield path, key, key in schema.get("required", ())
        if inner.get("default") is not None:
            yield path, f"{key} = {inner['default']!r}", False
        yield from _keys(f"{path}.{key}", inner, definitions)


def _model(name, base=pydantic.BaseModel):
    """Find a class by its name, as the modules are not public and move."""
    for inner in base.__subclasses__():
        if found := inner if inner.__name__ == name else _model(name, inner):
            return found
    return None


def surface():
    """Return what is offered, and what of it must be given, as lines "owner: fact"."""
    problem = rbl.load_problem(SMALL, ["conductivity.truth=3"])[0]
    result = rbl.reconstruct(problem)
    facts = list(_python(problem, result))
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True) as parse:
        parse.return_value = mock.MagicMock(), []
        parse_arguments([])
    facts += _flags("rbl-fenicsx", parse.call_args.args[0])
    for path, name in (("file", "ProblemSection"), ("file.solver", "Settings")):
        schema = _model(name).model_json_schema()
        facts += _keys(path, schema, schema.get("$defs"))
    for key, value in result.summary.items():
        facts += [("summary", key, False)]
        facts += [(f"summary.{key}", inner, False) for inner in value] if isinstance(value, dict) else []
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
        for path in Path(folder).iterdir():
            facts += [("result", path.name, False)]
            facts += [(path.name, path.read_text().split("\n")[0], False)] if path.suffix == ".csv" else []
    lines = [(f"{owner}: {fact or 'exists'}", required) for owner, fact, required in facts]
    return {"offered": sorted({line for line, _ in lines}), "required": sorted({line for line, must in lines if must})}


def end_of(folder):
    summary = json.loads(Path(folder, "summary.json").read_text())
    sigma = np.loadtxt(Path(folder, "conductivity.csv"), delimiter=",", skiprows=1)[:, -1]
    return {key: summary[key] for key in COUNTS}, [float(f"{value:.8g}") for value in sigma]


def solved(problem, folder, settings, *flags):
    words = [word for key, value in settings.items() for word in ("--set", f"solver.{key}={value}")]
    main(["solve", str(problem), "--out", str(folder), "--no-plot", "--quiet", *words, *flags])
    return end_of(folder)


def record_surface(folder, manual):
    found = surface()
    documented = set(re.findall(r"\w+", " ".join(re.findall("`+([^`]+)`+", manual.read_text()))))
    for kind, lines in found.items():
        members = [re.match(r"Problem\.(\w+):", line) for line in lines]
        found[kind] = [line for line, name in zip(lines, members, strict=True) if not name or name[1] in documented]
    (folder / "surface.json").write_text(json.dumps(found, indent=0, ensure_ascii=False) + "\n")


def record_newton(folder):
    """Keep a whole result of each problem, and a checkpoint from the middle of its run."""
    for name in NEWTON_PROBLEMS:
        solved(PROBLEMS / f"{name}.toml", folder / f"{name}-finished", {})
        shutil.rmtree(folder / f"{name}-finished" / "checkpoint.data", ignore_errors=True)
        (folder / f"{name}-finished" / "checkpoint.json").unlink(missing_ok=True)
        with tempfile.TemporaryDirectory() as scratch:
            solved(PROBLEMS / f"{name}.toml", scratch, {"max_outer_steps": 2})
            shutil.copytree(Path(scratch, "checkpoint.data"), folder / f"{name}-checkpoint" / "checkpoint.data")
            shutil.copy(Path(scratch, "checkpoint.json"), folder / f"{name}-checkpoint")


def series(folder, order, **keys):
    """Run the survey's two files as frames, in an order such as "ccu" for changed, changed, uniform."""
    with tempfile.TemporaryDirectory() as scratch:
        for number, letter in enumerate(order):
            shutil.copy(next(PROBLEMS.glob(f"{letter}*.csv")), Path(scratch, f"{number}.csv"))
        frames, settings = rbl.Series.load(PROBLEMS / "survey.toml", [f"survey.data.file={scratch}/*.csv"])
        return frames.reconstruct(folder, **settings, **keys)


def record_series(folder):
    with tempfile.TemporaryDirectory() as scratch:
        series(scratch, "cu")
        shutil.copytree(Path(scratch, "series.data"), folder / "series" / "series.data")


def record_older_methods(folder):
    with tempfile.TemporaryDirectory() as scratch:
        ends = {name: solved(SMALL, Path(scratch, name), settings) for name, settings in RUNS.items()}
        for method in RESUMED:
            work = Path(scratch, f"resumed {method}")
            solved(folder / "problem.toml", work, {"method": method, "max_outer_steps": 2})
            shutil.copytree(work / "checkpoint.data", folder / method / "checkpoint.data")
            shutil.copy(work / "checkpoint.json", folder / method)
            ends[work.name] = solved(folder / "problem.toml", work, {"method": method}, "--resume")
    rows = ",\n".join(f"{json.dumps(name)}: {json.dumps(end)}" for name, end in ends.items())
    (folder / "ends.json").write_text(f"{{\n{rows}\n}}\n")


if __name__ == "__main__":
    target, manual = map(Path, sys.argv[1:])
    record_surface(target, manual)
    (record_older_methods if rbl.__version__ == "0.1.0" else record_newton)(target)
    if hasattr(rbl, "Series"):
        record_series(target)
