import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbl_fenicsx import InputError
from rbl_fenicsx.io.problem.expression import parse_expression

X = np.array([[0.25], [2.0], [-1.0]])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3 + 2*(x < 0.5)", 5),
        ("(x < 1) + (y > 1) - (z > 0)", 2),
        ("0 < x < 1 and not y < 1 or z > 5", 1),
        ("-y**2 + y^3/4", -2),
        ("sin(2*pi*x) + max(x, y, z) + sqrt(abs(z))", 4),
        ("7 if x == 1/4 else 8", 7),
        ("0.1 + 0.2 <= 0.3", 1),
        ("  x\n + y", 2.25),
        ("9**9**9**9", np.inf),
    ],
)
def test_values(text, value):
    assert parse_expression(text)(X) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        *["__import__('os').getcwd()", "x.real", "[x]", "x[0]", "lambda: 1", "'a'", "(x := 1)", "x, y", "1j", "None"],
        *["sin(x=1)", "sin(*x)", "sin(x, y)", "open(x)", "x & y", "x in y", "2x", "", "x # y", "f'{x}'", "\x00"],
        *["1" * 400, "x" + "+x" * 3000, "-" * 300 + "x", "(" * 500 + "x" + ")" * 500],
    ],
    ids=lambda text: repr(text[:20]),
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(InputError):
        parse_expression(text)


@given(st.lists(st.sampled_from([*"xy1.+-*/<()=, ", "sin", "min", "and", "not", "if", "else", "**"]), max_size=9))
def test_any_text_gives_numbers_or_a_message(parts):
    try:
        formula = parse_expression(" ".join(parts))
    except InputError as error:
        assert "expression" in str(error)
    else:
        assert np.size(formula(X)) == 1
