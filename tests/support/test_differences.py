"""Finite differences at bounds and beside failures."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peerfield.support.differences import jacobians

pytestmark = pytest.mark.quick


@given(st.lists(st.floats(0, 1), min_size=2, max_size=2))
def test_a_quadratic_has_exact_slopes_up_to_its_bounds(point):
    def quadratic(rows):
        assert ((rows >= 0) & (rows <= 1)).all()
        return np.column_stack([rows[:, 0] ** 2 + 3 * rows[:, 1], rows.prod(axis=1)])

    x, y = point
    slopes = jacobians(quadratic, np.array([point]), 0.2, 0, 1)[0]
    np.testing.assert_allclose(slopes, [[2 * x, 3], [y, x]], atol=1e-12)


def test_a_failure_on_one_side_leaves_the_slope_from_the_other():
    def line(rows):
        return np.where(np.abs(rows) > 1, np.nan, 2 * rows)

    slopes = jacobians(line, np.array([[1.0], [-1.0], [3.0]]), 0.1).ravel()
    np.testing.assert_allclose(slopes, [2, 2, np.nan])
