"""A plot draws the numbers of its result."""

import numpy as np
import pytest

import peerfield as pf
from tests.helpers import model

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(("shares", "first"), [(False, 30), (True, 0.75)])
def test_a_panel_draws_its_variable(shares, first):
    result = pf.run(model({"A": 30, "B": 10}, ("A", "B", 0.1)))
    (line,) = result.plot(["A"], shares=shares).axes[0].lines
    assert list(line.get_xdata()) == list(range(11))
    assert line.get_ydata() == pytest.approx(first * np.exp(-0.1 * np.arange(11)))
