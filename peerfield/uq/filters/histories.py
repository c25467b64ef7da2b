"""Whole histories from a Gaussian filter: sampled backwards through the data, and run on after.

The backward pass is that of Carter and Kohn (1994). In all arrays the last axis goes over the runs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peerfield.core.protocols import Batch
from peerfield.expressions.kinds import share_of
from peerfield.support.arrays import Floats, Integers
from peerfield.uq.filters.equations import Equations
from peerfield.uq.filters.state_space import StateSpace

_LEAST_LEFT = 0.01  # Of a size, after one correction.
_SINGULAR = 1e-7  # An eigenvalue of the correlations that is no more than the differences' error.


class Stage(NamedTuple):
    """What a filter knows at one stop."""

    predicted_mean: Floats
    predicted_covariance: Floats
    cross_covariance: Floats
    """Of the state at the stop before, with this one."""
    mean: Floats
    covariance: Floats


def kept_positive(sizes: Floats, before: Floats) -> Floats:
    """The corrected sizes, with none emptied. What that adds comes from all in proportion."""
    raised = np.maximum(sizes, _LEAST_LEFT * before)
    total = np.maximum(sizes.sum(axis=0), _LEAST_LEFT * before.sum(axis=0))
    return np.asarray(raised * share_of(total, raised.sum(axis=0)))


class Histories:
    def __init__(
        self,
        state_space: StateSpace,
        equations: Equations,
        points: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._state_space = state_space
        self._equations = equations
        self._point = state_space.split(points)
        self._count = len(points)
        # Each has its own stream, so that what is reported changes no history.
        self._past, self._future, self._between = rng.spawn(3)
        self._failures: dict[int, str] = {}

    def draw(self, stages: Sequence[Stage], which: Integers, times: Floats) -> Batch:
        """`which` gives each run's place among the points that the stages are of."""
        equations = self._equations
        variables = list(self._state_space.simulator.variables)
        earlier = {time: equations.earlier_times(time, variables) for time in times.tolist()}
        needed = np.unique([*times, *(then for some in earlier.values() for then in some)])
        last = len(stages) - 1
        stops = self._state_space.timeline.until(needed[-1])
        first = min(max(int(np.searchsorted(stops, needed[0])) - 1, 0), last)
        states = self._backwards(stages[first:], which)

        found = {float(stops[first]): states[0]}
        for stop in range(first + 1, len(stops)):
            start, end = stops[stop - 1 : stop + 1].tolist()
            known = states[stop - first] if stop <= last else None
            inner = needed[(start < needed) & (needed < end)]
            found |= self._step(found[start], known, start, np.append(inner, end))

        batches = []
        for time, before in earlier.items():
            totals = {then: found[then][equations.totals] for then in before}
            values = equations.values(found[time], self._point.parameters)
            batch = equations.observe(found[time][equations.traced], totals, time, values)
            for drift in self._state_space.drifts:
                batch.values[drift.name] = values[drift.name][:, None]
            self._failures = batch.failures | self._failures
            batches.append(batch)
        joined = {name: np.hstack([one.values[name] for one in batches]) for name in batch.values}
        total = np.hstack([np.asarray(one.total) for one in batches])
        return Batch(joined, total, self._failures)

    def _backwards(self, stages: Sequence[Stage], which: Integers) -> list[Floats]:
        """A state for each stage, given all the data."""
        equations = self._equations
        drawn = self._normal(stages[-1].covariance, which) + stages[-1].mean[:, which]
        states = [drawn]
        for stage, following in zip(stages[-2::-1], stages[:0:-1], strict=True):
            cross = following.cross_covariance
            gain = np.einsum("ikn,kjn->ijn", cross, _inverse(following.predicted_covariance))
            remaining = stage.covariance - np.einsum("ikn,jkn->ijn", gain, cross)
            news = drawn - following.predicted_mean[:, which]
            drawn = stage.mean[:, which] + (gain[:, :, which] * news).sum(axis=1)
            drawn += self._normal(remaining, which)
            states.insert(0, drawn)
        states = [state[: equations.offsets.stop].copy() for state in states]
        totals = 0.0 * states[0][equations.totals]
        only_rise = np.abs(equations.effects[:, equations.totals]).sum(axis=0)[:, None] == 0
        for state, stage in zip(states, stages, strict=True):
            centre = stage.mean[equations.sizes, which]
            state[equations.sizes] = kept_positive(state[equations.sizes], centre)
            totals = np.maximum(np.where(only_rise, totals, -np.inf), state[equations.totals])
            state[equations.totals] = totals
        return states

    def _normal(self, covariance: Floats, which: Integers) -> Floats:
        sds, values, vectors = _eigen(covariance)
        roots = sds[:, None] * vectors * np.sqrt(values)
        draws = self._past.standard_normal((len(sds), self._count))
        return np.asarray((roots[:, :, which] * draws).sum(axis=1))

    def _step(
        self, before: Floats, known: Floats | None, start: float, times: Floats
    ) -> dict[float, Floats]:
        """The states at these times, of which the last is a stop. `known` is the state there."""
        equations = self._equations
        duration = times[-1] - start
        state = before.copy()
        if known is None:
            steps = self._future.standard_normal(self._point.paces.shape)
            state[equations.offsets] = self._state_space.stepped(
                state[equations.offsets], self._point.paces, duration, steps
            )
        else:
            state[equations.offsets] = known[equations.offsets]
        traces, failures = equations.solve(state, self._point.parameters, start, times)
        self._failures = failures | self._failures

        midway = (state[equations.sizes] + traces[equations.sizes, :, -1]) / 2
        if known is None:
            correction = self._process_noise(midway, duration, self._future)
        else:
            correction = known[equations.traced] - traces[:, :, -1]
        states = {}
        for index, time in enumerate(times.tolist()):
            part = (time - start) / duration
            bridge = self._process_noise(midway, part * (1 - part) * duration, self._between)
            solved = traces[:, :, index]
            traced = solved + part * correction + bridge
            traced[equations.sizes] = kept_positive(
                traced[equations.sizes], solved[equations.sizes]
            )
            states[time] = np.concatenate([traced, state[equations.offsets]])
        return states

    def _process_noise(self, sizes: Floats, duration: float, rng: np.random.Generator) -> Floats:
        """What it adds to each thing that is traced."""
        variances = self._state_space.process_variances(sizes, self._point.process_noise, duration)
        moved = np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(variances.shape)
        return np.asarray(np.einsum("ci,cn->in", self._equations.effects, moved))


def _eigen(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """The sds, and the eigenvalues and vectors of the correlations, which may be singular."""
    sds = np.sqrt(np.maximum(np.einsum("iin->in", covariance), 0))
    correlations = np.clip(share_of(covariance, sds * sds[:, None]), -1, 1)
    values, vectors = np.linalg.eigh(np.moveaxis(np.nan_to_num(correlations), -1, 0))
    return sds, np.where(values > _SINGULAR, values, 0).T, np.moveaxis(vectors, 0, -1)


def _inverse(covariance: Floats) -> Floats:
    """A generalised one."""
    sds, values, vectors = _eigen(covariance)
    scaled = share_of(vectors, sds[:, None])
    reciprocals = np.divide(1, values, out=np.zeros_like(values), where=values > 0)
    return np.asarray(np.einsum("ikn,jkn->ijn", scaled * reciprocals, scaled))
