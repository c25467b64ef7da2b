"""The readings that an institution gets in a batch of episodes: taken, surveyed, and then late.

Readings are arrays by quantity and episode.
"""

from collections import deque

import numpy as np

from peerfield.core.observer import leaf_value
from peerfield.expressions.kinds import convert, share_of
from peerfield.expressions.tree import Node, Program
from peerfield.policy_rl.episode_state import EpisodeState
from peerfield.policy_rl.sight import Seen, total_name
from peerfield.policy_rl.survey import surveyed
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.seeds import spawn

_NEWEST_WEIGHT = 0.5  # In the exponential mean of the surveys.


class Readings:
    """Those of one batch of episodes. Call `take` at the start, and after each period."""

    def __init__(self, state: EpisodeState) -> None:
        task = state.task
        self._state = state
        self._on_their_way: deque[Floats] = deque(maxlen=task.sight.lag + 1)
        self._smoothed: Floats | None = None
        longest = max((moves.over or 0 for moves in task.sight.counted), default=0)
        kept = min(round(longest / task.interventions.period), task.periods)
        self._totals: deque[dict[str, Floats]] = deque(maxlen=kept + 1)
        if task.sight.survey:
            # With an episode's seed, these give each period a stream that no engine uses.
            self._period_keys = spawn(0, "survey", task.periods + 1)

    def take(self) -> Floats:
        """Take the present reading, and give the one that arrives now."""
        sight = self._state.task.sight
        reading = self._present()
        if sight.survey:
            earlier = reading if self._smoothed is None else self._smoothed
            self._smoothed = earlier + _NEWEST_WEIGHT * (reading - earlier)
            reading = np.vstack([reading, self._smoothed])
        self._on_their_way.append(reading)
        return self._on_their_way[0]

    def _present(self) -> Floats:
        state = self._state
        sight = state.task.sight
        sizes = state.sizes()
        total = sizes.sum(axis=0)
        shares = share_of(sizes, total)
        if not sight.survey and state.task.interventions.observe is None:
            return shares.clip(0, 1)
        names = map(total_name, sight.counted)
        self._totals.append({name: state.observed[name].copy() for name in names})
        values = {seen.name: self._exact(seen, total) for seen in sight.seen if not seen.states}
        if sight.survey:
            shares = self._survey(sight.survey, shares, total, values)
        reading = np.empty((len(sight.seen), len(total)))
        for row, seen in zip(reading, sight.seen, strict=True):
            if seen.states:
                sum((shares[index] for index in seen.states), state.zeros).clip(0, 1, out=row)
            else:
                row[:] = values[seen.name]
        return reading

    def _exact(self, seen: Seen, total: Floats) -> Floats:
        state = self._state
        value = self._over_window(seen.of_window) if seen.of_window else state.observed[seen.name]
        if not np.isfinite(value).all():
            raise PeerfieldError(
                f"policy.observe: {seen.name} is not finite at time {state.time:g}. Guard its "
                "division, log or root, as in if(I > 0, x / I, 0)."
            )
        return self._as_seen(seen, value, total)

    def _as_seen(self, seen: Seen, value: Floats, total: Floats) -> Floats:
        if not seen.of_people:
            return value
        if seen.kind == "persons":
            value = value / self._state.persons_per_unit
        kind = "size" if seen.kind == "persons" else seen.kind
        return np.asarray(convert(value, kind, "share", name=seen.name, total=total))

    def _over_window(self, program: Program) -> Floats:
        state = self._state

        def value(node: Node) -> Floats:
            if node.op != "moved":
                return state.value(node)
            name = total_name(node.value)
            if node.value.over is None:
                return self._totals[-1][name]
            periods = round(node.value.over / state.task.interventions.period)
            earlier = max(len(self._totals) - 1 - periods, 0)
            return self._totals[-1][name] - self._totals[earlier][name]

        return np.asarray(program.on_arrays({node: value(node) for node in program.inputs})[0])

    def _survey(
        self, sample: int, shares: Floats, total: Floats, values: dict[str, Floats]
    ) -> Floats:
        """The states' shares in a sample. What it finds of the rest replaces their `values`."""
        state = self._state
        asked = [seen for seen in state.task.sight.seen if seen.of_people and not seen.states]
        apart = [seen.name for seen in asked if not seen.of_sample]
        for name in apart:
            if ((values[name] < 0) | (values[name] > 1)).any():
                warn(f"policy.survey: {name} is seen exactly while it is no share from 0 to 1.")
        persons = total * state.persons_per_unit
        whole = state.whole_people()
        if state.period == 0 and (whole & (np.rint(persons) < sample)).any():
            warn(f"policy.survey: there are fewer than {sample:,} people, so everyone is asked.")
        keys = np.asarray(state.seeds, np.int64) ^ self._period_keys[state.period]
        cells = state.task.sight.cells
        parts = share_of(cells.sizes(state.observed), total) if cells else shares
        true = np.vstack([parts, *(values[name] for name in apart)])
        found = surveyed(true, len(parts), persons, whole, sample, keys)
        values.update(zip(apart, found[len(parts) :], strict=True))
        parts = found[: len(parts)]
        shares = cells.by_state(parts) if cells else parts

        def in_sample(node: Node) -> Floats:
            if cells and node.op == "subgroup":
                return cells.of_subgroup(parts, node.value) * total
            if node.op in ("size", "share"):
                return np.asarray(leaf_value(node, shares * total, state.time, {}))
            return state.value(node)

        for seen in asked:
            if program := seen.of_sample:
                value = program.on_arrays({node: in_sample(node) for node in program.inputs})[0]
                # A share of a group is 0 if the sample has nobody from that group.
                values[seen.name] = self._as_seen(
                    seen, np.where(np.isfinite(value), value, 0), total
                )
        return shares
