"""The times at which a filter stops, to take in an observation or to let the parameters drift."""

import math

import numpy as np

from peerfield.support.arrays import Floats, Integers

_UNEVEN = 0.123  # A gap may pass a whole number of steps by this much, as long months do.
_MOST_STEPS_A_GAP = 50


def typical_gap(times: Floats) -> float:
    """The lower median of the gaps between these rising times; 1 if there is none."""
    gaps = np.diff(times)
    return float(np.quantile(gaps, 0.5, method="lower")) if gaps.size else 1.0


class Timeline:
    """The start and the observed times, with long gaps cut into steps of about the typical one.

    It depends on the data alone, so the times that a forecast reports change nothing.
    """

    def __init__(self, start: float, observed: Floats) -> None:
        self.observed = observed
        """The distinct times of the data."""
        knots = np.union1d([start], observed)
        self.step = typical_gap(observed if len(observed) > 1 else knots)
        self.span = float(knots[-1] - start) or self.step
        stops = [float(start)]
        for knot in knots[1:]:
            steps = math.ceil((knot - stops[-1]) / self.step - _UNEVEN)
            steps = min(max(steps, 1), _MOST_STEPS_A_GAP)
            stops += np.linspace(stops[-1], knot, steps + 1)[1:].tolist()
        self.stops: Floats = np.array(stops)
        self.stop_of: Integers = np.searchsorted(self.stops, observed)
        """For each observed time, its place among the stops."""

    def until(self, end: float) -> Floats:
        """The stops up to the first that reaches `end`. After the data they are a step apart."""
        last = self.stops[-1]
        further = last + self.step * np.arange(1, max(math.ceil((end - last) / self.step), 0) + 2)
        stops = np.concatenate([self.stops, further])
        return stops[: np.searchsorted(stops, end) + 1]
