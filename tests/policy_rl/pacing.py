"""A task whose best plan is known, and the mark of tests that need the extra `rl`."""

import importlib.util

import numpy as np
import pytest

from tests.helpers import model

needs_rl = pytest.mark.skipif(
    not importlib.util.find_spec("sb3_contrib"), reason="the extra rl is not installed"
)

# Effort now is worth most, but costs its square: the best plan spends in proportion to worth
# squared.
PACING = model(
    {"X": 1, "Y": 0},
    (None, "Y", "effort * (3 - floor(t))"),
    parameters={"effort": 0},
    levers={"push": {"cost": "level^2", "set": {"effort": "level"}}},
    policy={"income": 0, "initial_budget": 1, "objective": "Y"},
    end=3,
)
BEST_PACE = np.sqrt(14)
