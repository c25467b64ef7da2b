"""Curves on numbers, on arrays and in machine code, against scipy's interpolation."""

import pickle

import numpy as np
import pytest
from scipy.interpolate import interp1d

from peerfield.expressions.bounds import bound
from peerfield.expressions.codegen import Compiled, Routine, slot
from peerfield.expressions.curves import Curve
from peerfield.expressions.tree import TIME, Program, apply, at_time
from peerfield.meanfield.solvers.jumps import smooth_until, smoothness_test

UNTIL = slot("c", 0)


@pytest.mark.parametrize("kind", ["previous", "linear"])
@pytest.mark.parametrize("count", [2, 3, 4, 7, 8, 33, 200])
def test_values_and_bounds_are_exact_in_every_back_end(kind, count):
    rng = np.random.default_rng(count)
    times = rng.exponential(size=count).cumsum()
    values = rng.integers(-3, 4, count).astype(float)  # Some repeat, and so are dropped.
    exact = interp1d(times, values, kind, bounds_error=False, fill_value=(values[0], values[-1]))
    tree = at_time(Curve("x", times, values, kind == "linear"))
    outputs = (tree, *bound([tree], {TIME: (TIME, UNTIL)})[0])
    program, code = Program(outputs), Compiled([Routine(outputs)])

    points = np.r_[times, rng.uniform(-1, times[-1] + 1, 2 * count + 10)]
    spans = np.sort(rng.choice(points, (150, 2)), axis=1)
    on_arrays = np.transpose(program.on_arrays({TIME: spans[:, 0], UNTIL: spans[:, 1]}))
    for (since, until), from_arrays in zip(spans, on_arrays, strict=True):
        met = exact(np.r_[since, until, times[(times > since) & (times <= until)]])
        expected = pytest.approx([met[0], met.min(), met.max()], abs=1e-12)
        out = np.empty(3)
        code.call(0, since, out, out, np.array([until]), out)
        assert list(out) == expected
        assert list(from_arrays) == expected
        inputs = [{TIME: since, UNTIL: until}[node] for node in program.inputs]
        assert program.on_floats(inputs) == expected


def test_a_line_that_falls_to_zero_is_never_negative():
    rng = np.random.default_rng(0)
    times = rng.exponential(size=2000).cumsum()
    curve = Curve("x", times, rng.random(2000) * (np.arange(2000) % 2), True)
    assert curve.at_each(np.nextafter(times, 0)).min() >= 0


def test_solvers_stop_at_each_knot_and_at_the_jumps_between():
    curve = at_time(Curve("x", [1, 2, 2.001, 5, 6], [0, 0, 1, 3, 3], True))
    code = Compiled([smoothness_test([curve * apply("<", TIME, 3.5)])])
    stops = [0.0]
    while stops[-1] < 9:
        stops.append(
            smooth_until(code.addresses[0], np.zeros(1), stops[-1] + 1e-13, 9.0, np.zeros(1))
        )
    assert stops[1:] == pytest.approx([1, 2, 2.001, 3.5, 5, 9], abs=1e-12)


def test_curves_are_one_node_just_if_they_are_equal():
    first = at_time(Curve("x", [0, 1], [1, 2], False))
    assert pickle.loads(pickle.dumps(first)) is first
    assert at_time(Curve("x", [0, 1], [1, 3], False)) is not first
    assert at_time(Curve("x", [0, 1], [1, 2], True)) is not first
