"""The limits of 95 % intervals by the profile likelihood.

Each parameter's profile has two *branches*, down and up from the best fit. All are followed at
once, by secant steps in the root of the deviance, which is linear where Wald's shape holds.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.support.progress import progress_bar
from peerfield.uq.intervals.wald import PROFILE_TOLERANCE, Wald, deviance_rise
from peerfield.uq.numerics import TINY
from peerfield.uq.optimisation.levenberg_marquardt import Optimum, levenberg_marquardt
from peerfield.uq.optimisation.response import MeanResponse
from peerfield.uq.space import ParameterSpace

_PRECISION = 1e-3  # In the root of the deviance. A profile may be all but flat at its limit.
_GREATEST_GROWTH = 2.5  # Of the distance already gone, in one step.
_MOST_ROUNDS = 40
_NARROWEST_BRACKET = 2e-3
_BRACKET_PARTS = 50  # A trial stays one such part clear of the bracket's ends.
_FURTHEST_HALF_WIDTHS = 10  # Where a prior has no bound: beyond this, the data set none either.
_ROUNDING = 1e-15  # Of a parameter's value.
_IMPROVEMENT = 0.05  # In deviance: a profile that gains this much has found a better optimum.


class ProfilePoint(NamedTuple):
    distance: float
    """Of the held parameter from its best value."""
    height: float
    """The root of the rise in deviance, as a share of that at the interval's limit."""
    point: Floats


@dataclass
class Branch:
    """One parameter's profile, followed one way from the best fit."""

    index: int
    sign: int
    furthest: float
    first_step: float
    tangent: Floats
    """How all parameters change with the distance."""
    inside: list[ProfilePoint]
    """The points within the interval, in order of distance, from the best fit itself."""
    outside: ProfilePoint | None = None
    """The nearest known point beyond it."""
    found_inside: int = 0
    """How many points have been found inside since `outside` was."""

    @property
    def points(self) -> list[ProfilePoint]:
        """All that could be run, in order of distance."""
        if self.outside is None or math.isinf(self.outside.height):
            return self.inside
        return [*self.inside, self.outside]

    @property
    def is_open(self) -> bool:
        """Whether the data set no limit before the prior does."""
        return self.inside[-1].distance >= self.furthest

    @property
    def has_tail(self) -> bool:
        """Whether the likelihood ends the interval, and not a bound or a run that fails."""
        return not self.is_open and (self.outside is None or math.isfinite(self.outside.height))

    @property
    def is_done(self) -> bool:
        last = self.inside[-1]
        outside = self.outside
        if self.is_open or last.height > 1 - _PRECISION:
            return True
        if outside is None:
            return False
        narrow = outside.distance - last.distance <= _NARROWEST_BRACKET * outside.distance
        return outside.height < 1 + _PRECISION or narrow

    @property
    def crossing(self) -> float:
        """The distance at which the height reaches 1, as far as is known."""
        last = self.inside[-1]
        outside = self.outside
        if outside is not None and math.isfinite(outside.height):
            share = (1 - last.height) / (outside.height - last.height)
            return last.distance + share * (outside.distance - last.distance)
        if outside is None and last.height > 1 - _PRECISION:
            return min(last.distance / last.height, self.furthest)
        return last.distance

    @property
    def extent(self) -> float:
        """How far the interval reaches. A branch that never met its limit has no known one."""
        met_limit = self.is_done or self.outside is not None
        return self.crossing if met_limit and not self.is_open else math.inf

    def next_distance(self) -> float:
        if self.outside is None:
            return self._extrapolate()
        # A search from far off may have missed the ridge, so it is tried again from nearer.
        if self.found_inside >= 2:
            return self.outside.distance
        near = self.inside[-1].distance
        far = self.outside.distance
        if not math.isfinite(self.outside.height):
            return near + (far - near) / 2
        margin = (far - near) / _BRACKET_PARTS
        return float(np.clip(self.crossing, near + margin, far - margin))

    def _extrapolate(self) -> float:
        last = self.inside[-1]
        if last.distance == 0:
            return min(self.first_step, self.furthest)
        before = self.inside[-2]
        slope = (last.height - before.height) / (last.distance - before.distance)
        ahead = last.distance + (1 - last.height) / max(slope, TINY)
        return min(ahead, _GREATEST_GROWTH * last.distance, self.furthest)

    def starts(self, distance: float) -> Floats:
        """Two guesses at the profile's point there: along the path so far, and straight across."""
        last = self.inside[-1]
        guesses = np.array([last.point + (distance - last.distance) * self.tangent, last.point])
        guesses[:, self.index] = self.inside[0].point[self.index] + self.sign * distance
        return guesses

    def add(self, new: ProfilePoint) -> None:
        if new.height > 1:
            self.outside = new
            self.found_inside = 0
            return
        last = self.inside[-1]
        self.tangent = (new.point - last.point) / (new.distance - last.distance)
        self.inside.append(new)
        self.found_inside += 1
        if self.outside is not None and new.distance >= self.outside.distance:
            self.outside = None


class Profile(NamedTuple):
    down: Branch
    up: Branch


class ProfileIntervals(NamedTuple):
    profiles: list[Profile]
    lower: Floats
    upper: Floats
    thresholds: Floats
    """For each parameter, the rise in deviance at its limits."""
    better: Floats | None
    """A point that fits better than the supposed best, if one was met."""


def profile_intervals(response: MeanResponse, best: Optimum, wald: Wald) -> ProfileIntervals:
    """Follow every parameter's profile both ways at once, until it leaves the 95 % region."""
    space = response.space
    thresholds = deviance_rise(response.problem, wald.critical_t, wald.freedom)
    profiles = [
        Profile(_branch(space, best, wald, index, -1), _branch(space, best, wald, index, 1))
        for index in range(len(space))
    ]
    branches = [branch for profile in profiles for branch in profile]
    going = branches
    better = None
    highest = best.log_likelihood + _IMPROVEMENT / 2
    with progress_bar("profiles", len(branches)) as bar:
        for _ in range(_MOST_ROUNDS):
            going = [branch for branch in going if not branch.is_done]
            bar.update(len(branches) - len(going) - bar.n)
            if not going:
                break
            found = _extend(response, best, wald, thresholds, going)
            if found.log_likelihood > highest:
                highest = found.log_likelihood
                better = found.point
    below = np.array([profile.down.extent for profile in profiles])
    above = np.array([profile.up.extent for profile in profiles])
    lower = np.maximum(best.point - below, space.low)
    upper = np.minimum(best.point + above, space.high)
    return ProfileIntervals(profiles, lower, upper, thresholds, better)


def _extend(
    response: MeanResponse, best: Optimum, wald: Wald, thresholds: Floats, branches: list[Branch]
) -> Optimum:
    """Add a point to each branch, the better of two searches. Returns the best of them all."""
    distances = [branch.next_distance() for branch in branches]
    guesses = [b.starts(distance) for b, distance in zip(branches, distances, strict=True)]
    indices = [branch.index for branch in branches]
    held = np.eye(len(best.point), dtype=bool)[indices].repeat(2, axis=0)
    found = levenberg_marquardt(
        response, np.vstack(guesses), PROFILE_TOLERANCE, held=held, steps=wald.steps
    )
    rows = 2 * np.arange(len(branches)) + found.log_likelihood.reshape(-1, 2).argmax(axis=1)
    for branch, distance, row in zip(branches, distances, rows, strict=True):
        rise = max(2 * (best.log_likelihood - found.log_likelihood[row]), 0)
        height = math.sqrt(rise / thresholds[branch.index])
        branch.add(ProfilePoint(distance, height, found.points[row]))
    return found.row(int(found.log_likelihood.argmax()))


def _branch(space: ParameterSpace, best: Optimum, wald: Wald, index: int, sign: int) -> Branch:
    value = best.point[index]
    width = space.width[index]
    variance = wald.covariance[index, index]
    half_width = float(wald.critical_t[index] * math.sqrt(variance))
    bound = space.high[index] if sign > 0 else space.low[index]
    furthest = abs(bound - value)
    if math.isinf(furthest):
        beyond_prior = sign * (space.median[index] - value) + width
        beyond_data = width if wald.undetermined[index] else _FURTHEST_HALF_WIDTHS * half_width
        furthest = max(beyond_prior, beyond_data)
    return Branch(
        index,
        sign,
        furthest,
        first_step=max(min(half_width, width / 4), _ROUNDING * abs(value), TINY),
        tangent=sign * wald.covariance[index] / (variance + TINY),
        inside=[ProfilePoint(0, 0, best.point)],
    )
