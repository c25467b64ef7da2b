"""Parsing, the three back ends that evaluate a formula, and its bounds."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from peerfield import PeerfieldError
from peerfield.expressions.bounds import bound
from peerfield.expressions.codegen import Compiled, Routine, slot
from peerfield.expressions.parser import parse
from peerfield.expressions.tree import Program, leaf, rewrite

X, Y = leaf("name", "x"), leaf("name", "y")


def every_back_end(text, x, y):
    tree = parse(text).tree
    program, values = Program([tree]), {X: x, Y: y}
    code = Compiled([Routine(result=rewrite([tree], {X: slot("a", 0), Y: slot("a", 1)}.get)[0])])
    point = np.array([x, y])
    return [
        float(program.on_arrays(values)[0]),
        program.on_floats([values[node] for node in program.inputs])[0],
        code.call(0, 0.0, point, point, point, point),
    ]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x + y * 2", 8),
        ("-x ^ 2", -4),
        ("x ** y ** 2", 512),
        ("x ^ -1", 0.5),
        ("y - x - 1", 0),
        ("12 / x / y", 2),
        ("1e-1 * x + .5", 0.7),
        ("1 < x < y", 1),
        ("(x >= y) + (x != y) + (x == 2)", 2),
        ("x > 1 and not y > 5", 1),
        ("x > 5 or y", 1),
        ("if(x > y, 10, 20)", 20),
        ("min(y, 7, x) + max(x, y) + abs(x - y)", 6),
        ("exp(x) + log(y) + sqrt(x)", math.exp(2) + math.log(3) + math.sqrt(2)),
        ("sin(x) * cos(y) + tanh(x)", math.sin(2) * math.cos(3) + math.tanh(2)),
        ("erf(x / y) + dawson(x)", math.erf(2 / 3) + special.dawsn(2)),
        ("mod(7, y) + floor(y / x) + ceil(y / x)", 4),
        ("clip(y, 0, x) + logistic(x) + log10(50 * x)", 4 + special.expit(2)),
    ],
)
def test_values(text, expected):
    assert every_back_end(text, 2.0, 3.0) == pytest.approx([expected] * 3, rel=1e-14)


def _compound(parts):
    binary = ["+", "-", "*", "/", "^", "<", ">=", "==", "!="]
    unary = ["exp", "log", "sqrt", "abs", "sin", "cos", "tanh", "floor", "erf", "dawson"]
    return st.one_of(
        st.builds("({} {} {})".format, parts, st.sampled_from(binary), parts),
        st.builds("{}({})".format, st.sampled_from(unary), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
        st.builds("if({}, {}, {})".format, parts, parts, parts),
    )


TEXTS = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "2", "0.5", "3"]), _compound, max_leaves=6
)
POINTS = st.integers(-12, 12).map(lambda n: n / 4)


@pytest.mark.quick
@settings(max_examples=150)
@given(TEXTS, POINTS, POINTS)
def test_back_ends_agree(text, x, y):
    first, *others = every_back_end(text, x, y)
    assert others == pytest.approx([first] * 2, rel=1e-9, abs=1e-12, nan_ok=True)


@settings(max_examples=500)
@given(TEXTS, st.tuples(POINTS, POINTS).map(sorted), st.tuples(POINTS, POINTS).map(sorted))
def test_bounds_hold(text, xs, ys):
    tree = parse(text).tree
    ends = {node: (leaf("low", node), leaf("high", node)) for node in (X, Y)}
    limits = dict(zip([*ends[X], *ends[Y]], [*xs, *ys], strict=True))
    low, high = Program(bound([tree], ends)[0]).on_arrays(limits)
    x, y = np.meshgrid(np.linspace(*xs, 25), np.linspace(*ys, 25))
    values = np.asarray(Program([tree]).on_arrays({X: x, Y: y})[0])
    values = values[np.isfinite(values)]
    rounding = 1e-9 * (1 + np.abs(values))
    assert not (values + rounding < low).any()
    assert not (values - rounding > high).any()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x + y", [-1, 5]),
        ("x - y", [-2, 4]),
        ("x * y", [-4, 6]),
        ("y / x", [-2, 3]),
        ("abs(y)", [0, 3]),
        ("exp(-x)", [math.exp(-2), math.exp(-1)]),
        ("max(x, y)", [1, 3]),
        ("x < 5", [1, 1]),
        ("if(y > 0, x, 7)", [1, 7]),
    ],
)
def test_bounds_are_tight_where_each_name_comes_once(text, expected):
    # Infinite and NaN bounds always hold.
    ends = {node: (leaf("low", node), leaf("high", node)) for node in (X, Y)}
    limits = dict(zip([*ends[X], *ends[Y]], [1.0, 2.0, -2.0, 3.0], strict=True))
    found = Program(bound([parse(text).tree], ends)[0]).on_arrays(limits)
    assert [float(end) for end in found] == pytest.approx(expected)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "never code"),
        ("(x).real", "never code"),
        ("[x for x in y]", "never code"),
        ("eval(x)", "unknown function 'eval'"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("2 x", "expected an operator"),
        ("(x + 1", r"expected '\)'"),
        ("", "found the end"),
        ("exp(x, y)", "takes 1 argument"),
        ("(" * 60 + "x" + ")" * 60, "nested more than 50 deep"),
        ("-" * 5000 + "x", "nested more than 50 deep"),
        ("x+" * 6000 + "x", "longer than 10,000"),
    ],
    ids=range(12),
)
def test_refused(text, message):
    with pytest.raises(PeerfieldError, match=message):
        parse(text)


def test_a_tower_of_powers_is_no_hang():
    assert parse("9^9^9^9^9").tree.value == math.inf
