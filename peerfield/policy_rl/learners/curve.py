"""The learning curve that each learner reports."""

from collections.abc import Iterable
from typing import NamedTuple


class CurvePoint(NamedTuple):
    episodes: int
    """How many the learner had played by then."""
    score: float
    """The mean objective, less any penalty on spending."""


def end_to_end(curves: Iterable[list[CurvePoint]]) -> list[CurvePoint]:
    """One curve of several, each of which counts its episodes on from the one before."""
    joined: list[CurvePoint] = []
    for curve in curves:
        before = joined[-1].episodes if joined else 0
        joined += [CurvePoint(before + played, score) for played, score in curve]
    return joined
