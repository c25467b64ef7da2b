"""The learning curve that each learner reports."""

from typing import NamedTuple


class CurvePoint(NamedTuple):
    episodes: int
    """How many the learner had played by then."""
    score: float
    """The mean objective, less any penalty on spending."""
