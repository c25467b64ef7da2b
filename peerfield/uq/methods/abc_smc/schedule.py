"""The tolerance of each generation, and when to stop."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from peerfield.support.errors import PeerfieldError
from peerfield.uq.intervals.wald import deviance_rise
from peerfield.uq.methods.abc_smc.distances import Distance
from peerfield.uq.methods.abc_smc.particles import Generation, least_distance
from peerfield.uq.problem import Problem

Tolerances = float | Sequence[float] | None
"""The last one, or all of them; None to go on until the intervals are 95 %."""

KEPT_SHARE = 0.3
"""Of a generation's particles, which meet the next tolerance."""

_MOST_GENERATIONS = 60
_MIN_ACCEPTANCE = 0.02
_MIN_ACCEPTANCE_IF_GIVEN = 1e-3
_ACCEPTANCE_FALL = 2.5  # The factor to expect from one generation to the next.
_FINEST_TOLERANCE = 1e-13  # Of the largest value.
_NEAR_ENOUGH = 1.02  # Times the width of 95 % intervals.
_TOO_NARROW = 0.9  # Times that width, intervals cover about 92 %.
_TOO_WIDE = 1.2  # And these about 98 %.
_CONFINED = 0.2  # An sd, in widths of the prior. The prior's own is from 0.25 to 0.3.


class Schedule:
    def __init__(
        self,
        problem: Problem,
        distance: Distance,
        tolerances: Tolerances,
        min_acceptance: float | None,
    ) -> None:
        self._problem = problem
        self._distance = distance
        self.given: list[float] = []
        if tolerances is not None:
            self.given = np.atleast_1d(np.asarray(tolerances, float)).tolist()
        in_range = all(0 <= value < math.inf for value in self.given)
        if not in_range or (np.diff(self.given) >= 0).any():
            raise PeerfieldError(
                f"tolerances must fall, and cannot be negative; these are {self.given}."
            )
        if min_acceptance is None:
            min_acceptance = _MIN_ACCEPTANCE_IF_GIVEN if self.given else _MIN_ACCEPTANCE
        if not 0 < min_acceptance < 1:
            raise PeerfieldError(
                f"min_acceptance is a share between 0 and 1, not {min_acceptance}."
            )
        self.min_acceptance = min_acceptance

    def next_tolerance(self, history: list[Generation]) -> float | None:
        """None when the last generation has been reached."""
        if not history:
            return math.inf
        last = history[-1]
        out_of_generations = len(history) > _MOST_GENERATIONS
        if self.given:
            if last.tolerance <= self.given[-1]:
                return None
            if out_of_generations:
                return self.given[-1]
            # All are visited, with others in between wherever the leap is too long.
            return _towards(max(value for value in self.given if value < last.tolerance), last)
        if last.tolerance <= self._calibrated(history, _NEAR_ENOUGH) or out_of_generations:
            return None
        if len(last.weights) < _ACCEPTANCE_FALL * self.min_acceptance * last.simulations:
            return None
        return _towards(self._calibrated(history), last)

    @property
    def can_calibrate(self) -> bool:
        """Whether some tolerance is known to give 95 % intervals."""
        problem = self._problem
        return not (problem.random or self._distance.adds_noise or problem.residual_freedom < 1)

    def coverage_warnings(self, history: list[Generation]) -> list[str]:
        tolerance = history[-1].tolerance
        if tolerance < self._calibrated(history, _TOO_NARROW):
            flaw = "too narrow to cover 95 %"
        elif tolerance > self._calibrated(history, _TOO_WIDE):
            flaw = "wider than 95 % ones"
        else:
            return []
        if self.given:
            advice = f"A tolerance of about {self._calibrated(history):.4g} would give 95 %."
        else:
            advice = "Lower min_acceptance to go further."
        return [f"At the tolerance {tolerance:.4g}, ABC's intervals are {flaw}. {advice}"]

    def _calibrated(self, history: list[Generation], width: float = 1) -> float:
        """The tolerance at which intervals are `width` times as wide as 95 % ones.

        A model with no noise of its own would otherwise shrink to its single best fit. Its
        particles fill an ellipsoid evenly, and 95 % of those lie well short of its ends.
        """
        problem = self._problem
        observed = problem.likelihood.observed
        floor = 0 if self._distance.by_likelihood else _FINEST_TOLERANCE * np.abs(observed).max()
        freedom = problem.residual_freedom if problem.likelihood.noise_names else math.inf
        if self._distance.adds_noise or freedom < 1:
            return float(floor)
        # One coordinate of a point in the unit ball has a square that follows a beta law.
        dimensions = self._confined_directions(history[-1])
        ball_quantile = math.sqrt(special.betaincinv(0.5, (dimensions + 1) / 2, 0.95))
        radius = width * special.stdtrit(freedom, 0.975) / ball_quantile
        rise = float(deviance_rise(problem, radius, np.array(freedom)))
        return float(max(least_distance(history) * math.exp(rise / (2 * len(observed))), floor))

    def _confined_directions(self, last: Generation) -> int:
        """In how many directions the tolerance confines the particles, and not the priors."""
        points = last.positions / self._problem.space.width
        covariance = np.atleast_2d(np.cov(points.T, aweights=last.weights, ddof=0))
        return max(int((np.linalg.eigvalsh(covariance) < _CONFINED**2).sum()), 1)


def _towards(target: float, last: Generation) -> float:
    """As near to the target as keeps a fair share of the last generation."""
    closer = last.distances[last.distances < last.tolerance]
    if not closer.size:
        return target
    return max(float(np.quantile(closer, KEPT_SHARE, method="lower")), target)
