"""Every public name's docstring has its arguments, and an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import rbl_fenicsx as rbl

from manual.markup import public_names

NAMES = public_names()
MEMBERS = [f"{name}.{member}" for name, (_, members) in NAMES.items() for member in members]


def described(thing, heading):
    section = re.search(rf"^{heading}:\n((?:    .*\n?)+)", inspect.getdoc(thing), re.M)
    heads = re.findall(r"^    ([*\w, ]+): \S", section[1] if section else "", re.M)
    return {word for head in heads for word in re.findall(r"\w+", head)}


def test_the_reference_lists_each_public_name_with_its_source():
    assert {name: path for name, (path, _) in NAMES.items()} == {
        name: Path(inspect.getsourcefile(getattr(rbl, name))).resolve() for name in rbl.__all__
    }


@pytest.mark.parametrize("name", [*rbl.__all__, *MEMBERS])
def test_the_arguments_are_described(name):
    owner, _, member = name.partition(".")
    thing = getattr(rbl, owner)
    if member and not hasattr(thing, member):
        assert member in described(thing, "Attributes")
        return
    thing = getattr(thing, member) if member else thing
    assert inspect.getdoc(thing)
    is_made_by_users = callable(thing) and name != "Result" and not name.endswith("Error")
    arguments = set(inspect.signature(thing).parameters) - {"self"} if is_made_by_users else set()
    assert described(thing, "Args") == arguments


def run_example(thing, name, scope):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), scope, name, None, 0)
    report, runner = [], doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    assert not runner.run(example, out=report.append, clear_globs=False).failed, "".join(report)
    return example


@pytest.mark.slow
def test_every_name_has_an_example_that_runs(in_a_copy_of_the_checkout):
    scope = run_example(rbl, "rbl_fenicsx", {}).globs
    for name in rbl.__all__:
        assert run_example(getattr(rbl, name), name, scope).examples, name
    for name in MEMBERS:
        owner, member = name.split(".")
        if hasattr(getattr(rbl, owner), member):
            run_example(getattr(getattr(rbl, owner), member), name, scope)
