"""Arithmetic in x, y and z. The text is parsed into a tree of NumPy calls and never run as Python."""

import ast
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError, suggestion

LONGEST = 4000
DEEPEST = 200

Formula = Callable[[Array], Any]


def _equal(first: Any, second: Any) -> Any:
    """Compare up to the round-off in mesh coordinates."""
    return np.isclose(first, second, rtol=1e-10, atol=1e-15)


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: lambda *values: functools.reduce(np.logical_and, values),
    ast.Or: lambda *values: functools.reduce(np.logical_or, values),
    ast.Lt: np.less,
    ast.Gt: np.greater,
    ast.LtE: lambda a, b: (a < b) | _equal(a, b),
    ast.GtE: lambda a, b: (a > b) | _equal(a, b),
    ast.Eq: _equal,
    ast.NotEq: lambda a, b: ~_equal(a, b),
}
_OF_ONE = "sin cos tan sinh cosh tanh arcsin arccos arctan exp log log2 log10 sqrt abs sign floor ceil"
# The function, and its number of arguments or None for two and more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _OF_ONE.split()},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ln": (np.log, 1),
    "erf": (special.erf, 1),
    "atan2": (np.arctan2, 2),
    "arctan2": (np.arctan2, 2),
    "pow": (np.power, 2),
    "where": (np.where, 3),
    "hypot": (lambda *values: functools.reduce(np.hypot, values), None),
    "min": (lambda *values: functools.reduce(np.minimum, values), None),
    "max": (lambda *values: functools.reduce(np.maximum, values), None),
}
_NAMES: dict[str, Formula] = {
    "x": lambda x: x[0],
    "y": lambda x: x[1],
    "z": lambda x: x[2],
    "pi": lambda x: np.pi,
    "e": lambda x: np.e,
}
_SECTION_NAMES = {**_NAMES, "r": _NAMES["x"], "z": _NAMES["y"]}
_ALLOWED = "Use numbers, x, y, z, pi, + - * / **, comparisons, and, or, not, and functions such as sin or sqrt."


def _call(function: Callable[..., Any], operands: list[Formula]) -> Formula:
    return lambda x: np.asarray(function(*[operand(x) for operand in operands]), dtype=float)


def _formula(node: ast.expr, depth: int, names: dict[str, Formula]) -> Formula:
    if depth > DEEPEST:
        raise InputError(f"it is nested more than {DEEPEST} deep. Simplify it, or give the values in a file.")

    def each(*children: ast.expr) -> list[Formula]:
        return [_formula(child, depth + 1, names) for child in children]

    match node:
        case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
            return lambda x: float(value)
        case ast.Name(id=name):
            if name not in names:
                raise InputError(f'"{name}" is not known.{suggestion(name, names)} {_ALLOWED}')
            return names[name]
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return _call(_OPERATORS[type(node.op)], each(node.left, node.right))
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            return _call(_OPERATORS[type(node.op)], each(node.operand))
        case ast.BoolOp():
            return _call(_OPERATORS[type(node.op)], each(*node.values))
        case ast.IfExp():
            return _call(np.where, each(node.test, node.body, node.orelse))
        case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
            tests = [_OPERATORS[type(op)] for op in node.ops]

            def chain(*values: Any) -> Any:
                return functools.reduce(np.logical_and, [test(*values[i : i + 2]) for i, test in enumerate(tests)])

            return _call(chain, each(node.left, *node.comparators))
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            if name not in FUNCTIONS:
                raise InputError(f'there is no function "{name}".{suggestion(name, FUNCTIONS)} {_ALLOWED}')
            function, count = FUNCTIONS[name]
            if len(node.args) != count and (count is not None or len(node.args) < 2):
                raise InputError(f"{name} takes {count or 'two or more'} argument(s), not {len(node.args)}.")
            return _call(function, each(*node.args))
    raise InputError(f"the part from character {node.col_offset + 1} is not arithmetic. {_ALLOWED}")


def parse_expression(text: str, axisymmetric: bool = False) -> Formula:
    """Return the function of x, an array of shape (3, n), that `text` spells.

    On an axisymmetric mesh, r and z are other names for x and y.
    """
    if len(text) > LONGEST:
        raise InputError(f"the expression has {len(text)} characters, past the limit of {LONGEST}. Shorten it.")
    shown = repr(text if len(text) <= 60 else text[:57] + "...")
    source = " ".join(text.split()).replace("^", "**").replace("−", "-")
    try:
        if "#" in source:
            raise SyntaxError("a comment")
        with warnings.catch_warnings(action="ignore"):
            formula = _formula(ast.parse(source, mode="eval").body, 0, _SECTION_NAMES if axisymmetric else _NAMES)
    except InputError as error:
        raise InputError(f"in the expression {shown}, {error}") from None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"the expression {shown} is not arithmetic. {_ALLOWED}") from None

    def quietly(x: Array) -> Any:
        with np.errstate(all="ignore"):  # the caller reports where a value is not finite
            return formula(x)

    return quietly
