"""The ends of 95 % intervals by the profile likelihood, and whether Wald's are as good."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from peerfield.support.arrays import Floats
from peerfield.support.progress import progress_bar
from peerfield.uq.curvature import Curvature
from peerfield.uq.descent import descend
from peerfield.uq.optimiser import Optimum
from peerfield.uq.problem import Problem
from peerfield.uq.surface import Surface

PROFILE_TOLERANCE = 1e-3
"""Of the deviance, in the searches along a profile."""

_WALD_LEEWAY = 0.05  # In the root of the deviance: an end that is off by about this share.
_PRECISION = 1e-3  # Likewise, for the end of a profile, which may be all but flat there.
_GREATEST_STRIDE = 2.5  # Of the distance already gone.
_MOST_ROUNDS = 40
_NARROWEST_BRACKET = 2e-3
_FURTHEST_REACHES = 10  # Where a prior has no bound: beyond this, the data set none either.
_IMPROVEMENT = 0.05  # In deviance: a profile that gains this much has found a better optimum.


def rise_at(problem: Problem, quantiles: Floats, freedom: Floats) -> Floats:
    """The rise in deviance, so many standard errors from the best fit of a linear model."""
    likelihood = problem.likelihood
    if not likelihood.noise_names:
        return np.asarray(quantiles**2)
    cells = freedom * len(likelihood.observed) / max(problem.spare_cells, 1)
    return np.asarray(cells * np.log1p(quantiles**2 / freedom))


def _limits(problem: Problem, shape: Curvature) -> Floats:
    return rise_at(problem, special.stdtrit(shape.freedom, 0.975), shape.freedom)


def wald_holds(surface: Surface, best: Optimum, shape: Curvature) -> bool:
    """Whether, at both ends of each of Wald's intervals, the deviance has risen as it should."""
    if shape.undetermined.any():
        return False
    offsets = shape.covariance * (shape.reach / (shape.errors**2 + 1e-300))[:, None]
    # Within the steps of the slopes the model is linear, and only a solver's error could show.
    if (np.abs(offsets) <= shape.steps).all():
        return True
    ends = best.point + np.vstack([offsets, -offsets])
    if not surface.space.allows(ends).all():
        return False
    found = descend(surface, ends, PROFILE_TOLERANCE, held=True)
    rises = np.maximum(2 * (best.log_likelihood - found.log_likelihood), 0)
    ratios = np.sqrt(rises / np.tile(_limits(surface.problem, shape), 2))
    return bool((np.abs(ratios - 1) <= _WALD_LEEWAY).all())


class Node(NamedTuple):
    """A point of a profile."""

    distance: float
    """Of the held parameter from its best value."""
    height: float
    """The root of the rise in deviance, as a share of that at the interval's end."""
    point: Floats


@dataclass
class Side:
    """One parameter's profile, followed one way from the best fit."""

    index: int
    sign: int
    furthest: float
    stride: float
    inside: list[Node]
    """In order of distance, from the best fit itself."""
    outside: Node | None = None
    doubts: int = 0
    """How many points have been found inside since `outside` was."""
    tangent: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def nodes(self) -> list[Node]:
        """All that could be run, in order of distance."""
        if self.outside is None or math.isinf(self.outside.height):
            return self.inside
        return [*self.inside, self.outside]

    @property
    def is_open(self) -> bool:
        """Whether the data set no limit before the prior does."""
        return self.inside[-1].distance >= self.furthest

    @property
    def is_done(self) -> bool:
        last, outside = self.inside[-1], self.outside
        if self.is_open or last.height > 1 - _PRECISION:
            return True
        if outside is None:
            return False
        narrow = outside.distance - last.distance <= _NARROWEST_BRACKET * outside.distance
        return outside.height < 1 + _PRECISION or narrow

    @property
    def end(self) -> float:
        """The distance at which the height reaches 1, as far as is known."""
        last, outside = self.inside[-1], self.outside
        if outside is not None and math.isfinite(outside.height):
            share = (1 - last.height) / (outside.height - last.height)
            return last.distance + share * (outside.distance - last.distance)
        if outside is None and last.height > 1 - _PRECISION:
            return min(last.distance / last.height, self.furthest)
        return last.distance

    def next_distance(self) -> float:
        last, outside = self.inside[-1], self.outside
        if outside is None:
            if not last.distance:
                return min(self.stride, self.furthest)
            before = self.inside[-2]
            slope = (last.height - before.height) / (last.distance - before.distance)
            ahead = last.distance + (1 - last.height) / max(slope, 1e-300)
            return min(ahead, _GREATEST_STRIDE * last.distance, self.furthest)
        # A search from far off may have missed the ridge, so it is tried again from nearer.
        if self.doubts >= 2:
            return outside.distance
        gap = outside.distance - last.distance
        if not math.isfinite(outside.height):
            return last.distance + gap / 2
        return float(np.clip(self.end, last.distance + gap / 50, outside.distance - gap / 50))

    def starts(self, distance: float) -> Floats:
        """Two guesses at the profile's point there: along the path so far, and straight across."""
        last = self.inside[-1]
        guesses = np.array([last.point + (distance - last.distance) * self.tangent, last.point])
        guesses[:, self.index] = self.inside[0].point[self.index] + self.sign * distance
        return guesses

    def add(self, node: Node) -> None:
        if node.height > 1:
            self.outside = node
            self.doubts = 0
            return
        last = self.inside[-1]
        self.tangent = (node.point - last.point) / (node.distance - last.distance)
        self.inside.append(node)
        self.doubts += 1
        if self.outside is not None and node.distance >= self.outside.distance:
            self.outside = None


class Profiles(NamedTuple):
    sides: list[tuple[Side, Side]]
    """For each parameter, downwards and upwards."""
    lower: Floats
    upper: Floats
    limits: Floats
    """For each parameter, the rise in deviance at its ends."""
    better: Floats | None
    """A point that fits better than the supposed best, if one was met."""


def follow_profiles(surface: Surface, best: Optimum, shape: Curvature) -> Profiles:
    """Follow every parameter's profile both ways at once, until it leaves the 95 % region."""
    space = surface.space
    limits = _limits(surface.problem, shape)
    pairs = [
        (_side(surface, best, shape, index, -1), _side(surface, best, shape, index, 1))
        for index in range(len(space))
    ]
    going = [side for pair in pairs for side in pair]
    better = None
    highest = best.log_likelihood + _IMPROVEMENT / 2
    with progress_bar("profiles", len(going)) as bar:
        for _ in range(_MOST_ROUNDS):
            going = [side for side in going if not side.is_done]
            bar.update(2 * len(pairs) - len(going) - bar.n)
            if not going:
                break
            distances = [side.next_distance() for side in going]
            guesses = np.vstack([s.starts(d) for s, d in zip(going, distances, strict=True)])
            held = np.eye(len(space), dtype=bool)[[side.index for side in going]].repeat(2, axis=0)
            found = descend(surface, guesses, PROFILE_TOLERANCE, held=held, steps=shape.steps)
            rows = 2 * np.arange(len(going)) + found.log_likelihood.reshape(-1, 2).argmax(axis=1)
            for side, distance, row in zip(going, distances, rows, strict=True):
                rise = max(2 * (best.log_likelihood - found.log_likelihood[row]), 0)
                side.add(Node(distance, math.sqrt(rise / limits[side.index]), found.points[row]))
            if found.log_likelihood.max() > highest:
                highest = found.log_likelihood.max()
                better = found.points[found.log_likelihood.argmax()]
    # A side that never met its limit has none that we know of.
    ends = np.array(
        [
            [np.inf if s.is_open or not (s.is_done or s.outside) else s.end for s in pair]
            for pair in pairs
        ]
    )
    lower = np.maximum(best.point - ends[:, 0], space.low)
    upper = np.minimum(best.point + ends[:, 1], space.high)
    return Profiles(pairs, lower, upper, limits, better)


def _side(surface: Surface, best: Optimum, shape: Curvature, index: int, sign: int) -> Side:
    space = surface.space
    value = best.point[index]
    variance = shape.covariance[index, index]
    stride = float(special.stdtrit(shape.freedom[index], 0.975) * math.sqrt(variance))
    furthest = abs((space.high if sign > 0 else space.low)[index] - value)
    if math.isinf(furthest):
        furthest = max(
            sign * (space.median[index] - value) + space.width[index],
            space.width[index] if shape.undetermined[index] else _FURTHEST_REACHES * stride,
        )
    stride = max(min(stride, space.width[index] / 4), 1e-15 * abs(value), 1e-300)
    tangent = sign * shape.covariance[index] / (variance + 1e-300)
    return Side(index, sign, furthest, stride, [Node(0, 0, best.point)], tangent=tangent)
