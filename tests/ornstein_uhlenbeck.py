"""A diffusion whose moments are known in closed form."""

import peerfield as pf
from tests.helpers import model

OU = model(
    {"X": 12},
    (None, "X", "10 * theta"),
    ("X", None, "theta"),
    parameters={"theta": 0.8, "s": pf.Parameter(0.5, "uniform(0, 3)")},
    noise={"X": "s"},
    end=3,
)
