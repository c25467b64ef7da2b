"""From the sizes and counters that an engine traces to the variables that users see."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from peerfield.core.protocols import Batch
from peerfield.expressions.kinds import Kind, share_of
from peerfield.expressions.tree import LeafValues, Node, Program, leaves
from peerfield.model.process import Process, signed_parts
from peerfield.support.arrays import Floats, Numbers
from peerfield.support.errors import warn


class Observer:
    """An engine traces the states, the running totals, the subgroups, and any `extras`."""

    def __init__(self, process: Process, start: float, extras: tuple[str, ...] = ()) -> None:
        self._extras = extras
        self._process = process
        self._start = start
        self._warned: set[str] = set()
        self._program = Program(list(process.observables.values()))
        counted = [node.value for node in self._program.inputs if node.op == "moved"]
        self._periods = sorted({moves.over for moves in counted if moves.over})
        self.first_subgroup = len(process.states) + len(process.totals)
        self.traced = self.first_subgroup + len(process.subgroups) + len(extras)
        """How many things the engine traces."""

        self.variables: dict[str, Kind] = dict.fromkeys(process.states, "size")
        self.variables.update(process.kinds)
        self.variables.update(dict.fromkeys(extras, "other"))

        observables = process.observables
        historic = [name for name, tree in observables.items() if _looks_back(tree)]
        self.instant = {name: kind for name, kind in self.variables.items() if name not in historic}
        """The variables that need no history, which a running level can therefore report."""
        self._instant_programs = {
            name: Program([tree]) for name, tree in observables.items() if name not in historic
        }

    def now(self, traced: Floats, time: float, parameters: Mapping[str, Numbers]) -> dict[str, Any]:
        """The instant variables. Each entry of `traced` is a number, or a row for many runs."""
        values = dict(zip(self._process.states, traced, strict=False))
        values.update(zip(reversed(self._extras), traced[::-1], strict=False))
        for name, program in self._instant_programs.items():
            inputs = {node: self._leaf(node, traced, time, parameters) for node in program.inputs}
            values[name] = _shaped_like(traced[0], program.on_arrays(inputs)[0])
        return values

    def _leaf(
        self, node: Node, traced: Floats, time: Numbers, parameters: Mapping[str, Numbers]
    ) -> Any:
        states = len(self._process.states)
        if node.op == "moved":
            return traced[states + self._process.counters.index(node.value.transitions)]
        if node.op == "accumulated":
            gains, losses = map(self._process.totals.index, signed_parts(node))
            return traced[states + gains] - traced[states + losses]
        if node.op == "subgroup":
            return traced[self.first_subgroup + self._process.subgroups.index(node.value)]
        return leaf_value(node, traced[:states], time, parameters)

    def times_needed(self, times: Floats) -> Floats:
        """`times`, and the beginning of each period that ends at one of them."""
        if not self._periods:
            return times
        return np.unique([times, *(self._earlier(times, period) for period in self._periods)])

    def earlier_times(self, time: float, variables: Iterable[str]) -> list[float]:
        """Those after the start whose totals these variables need, to be reported at `time`."""
        if self.instant.keys() >= set(variables):
            return []
        needed = self.times_needed(np.array([time]))
        return [float(one) for one in needed if self._start < one < time]

    def at_one_time(
        self,
        traced: Floats,
        earlier: Mapping[float, Floats],
        time: float,
        parameters: Mapping[str, Floats],
    ) -> Batch:
        """Every variable of many runs. `earlier` has their running totals at `earlier_times`."""
        times = np.array([time])
        needed = self.times_needed(times)
        traces = np.repeat(traced[:, :, None], len(needed), axis=2)
        for index, then in enumerate(needed[:-1]):
            traces[len(self._process.states) :, :, index] = earlier.get(float(then), 0.0)
        return self.batch(traces, needed, times, self._process.leaf_values(parameters), {})

    def warn_once(self, cautions: list[str]) -> None:
        """A fit asks for thousands of batches."""
        new = [caution for caution in cautions if caution not in self._warned]
        self._warned.update(new)
        warn(*new)

    def _earlier(self, times: Floats, period: float) -> Floats:
        return np.maximum(times - period, self._start)

    def batch(
        self,
        traces: Floats,
        traced_times: Floats,
        times: Floats,
        parameters: LeafValues,
        failures: dict[int, str],
    ) -> Batch:
        """Every variable at `times`, from `traces` by traced thing, run and traced time."""
        process = self._process
        self.warn_once(process.series.cautions_until(times[-1]))
        if failures:
            traces[:, list(failures)] = np.nan
        now = traces
        if self._periods:
            now = traces[:, :, np.searchsorted(traced_times, times)]
        total = _sum(now, tuple(range(len(process.states))))

        columns = {
            node.value: np.reshape(parameters[node], (-1, 1))
            for node in self._program.inputs
            if node.op == "parameter"
        }

        def value(node: Node) -> Any:
            present = self._leaf(node, now, times, columns)
            if node.op != "moved" or node.value.over is None:
                return present
            earlier = np.searchsorted(traced_times, self._earlier(times, node.value.over))
            return present - self._leaf(node, traces, times, columns)[:, earlier]

        values = dict(zip(process.states, now, strict=False))
        outputs = self._program.on_arrays({node: value(node) for node in self._program.inputs})
        for name, output in zip(process.observables, outputs, strict=True):
            if np.shape(output) != total.shape:
                output = _shaped_like(total, output)
            values[name] = output
            _note_not_finite(name, output, times, failures)
        values.update(zip(self._extras, now[self.traced - len(self._extras) :], strict=True))
        return Batch(values, total, failures)


def _looks_back(observable: Node) -> bool:
    """Whether it counts moves over a past period."""
    return any(node.value.over for node in leaves([observable], "moved"))


def _shaped_like(sizes: Floats, value: Floats) -> Floats:
    """Broadcast by arithmetic, so that a failed run's NaN reaches a constant observable too."""
    return value + 0 * sizes


def _note_not_finite(name: str, values: Floats, times: Floats, failures: dict[int, str]) -> None:
    finite = np.isfinite(values)
    if finite.all():
        return
    for row in np.flatnonzero(~finite.all(axis=1)):
        first_time = times[finite[row].argmin()]
        failures.setdefault(
            int(row),
            f"the observable {name} is not finite at time {first_time:g}. "
            "Guard its division, log or root, as in if(I > 0, x / I, 0).",
        )


def leaf_value(node: Node, sizes: Floats, time: Numbers, parameters: Mapping[str, Numbers]) -> Any:
    """Of a parameter, the time, a size or a share, from the sizes by state."""
    if node.op == "parameter":
        return parameters[node.value]
    if node.op == "time":
        return time
    size = _sum(sizes, node.value)
    if node.op == "size":
        return size
    everyone = tuple(range(len(sizes)))
    return share_of(size, _sum(sizes, everyone))


def _sum(traces: Floats, states: tuple[int, ...]) -> Floats:
    total: Floats = traces[states[0]].copy()
    for state in states[1:]:
        total += traces[state]
    return total
