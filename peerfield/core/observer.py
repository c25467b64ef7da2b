"""From the sizes and counters that an engine traces to the variables that users see."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.core.protocols import Batch
from peerfield.expressions.kinds import Kind, share_of
from peerfield.expressions.tree import Node, Program, leaves
from peerfield.model.process import Process, signed_parts
from peerfield.support.arrays import Floats


class Observer:
    def __init__(self, process: Process, start: float, extras: tuple[str, ...] = ()) -> None:
        """`extras` are further variables, which the engine traces after the totals."""
        self._extras = extras
        self._process = process
        self._start = start
        self._program = Program(list(process.observables.values()))
        counted = [node.value for node in self._program.inputs if node.op == "moved"]
        self._periods = sorted({moves.over for moves in counted if moves.over})
        self.variables: dict[str, Kind] = dict.fromkeys(process.states, "size")
        self.variables.update(process.kinds)
        self.variables.update(dict.fromkeys(extras, "other"))
        self.traced = len(process.states) + len(process.totals) + len(extras)
        instant = {
            name: node
            for name, node in process.observables.items()
            if not any(m.value.over for m in leaves([node], "moved"))
        }
        self.instant = {
            name: kind
            for name, kind in self.variables.items()
            if name in instant or name not in process.observables
        }
        """The variables that need no history, which a running level can therefore report."""
        self._instant = dict(
            zip(instant, (Program([node]) for node in instant.values()), strict=True)
        )

    def now(self, traced: Floats, time: float, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The instant variables, from `traced[state, counter or extra]`; each may be a row
        of many.
        """
        process = self._process
        values = dict(zip(process.states, traced, strict=False))
        values.update(zip(reversed(self._extras), traced[::-1], strict=False))
        for name, program in self._instant.items():
            inputs = {node: self._leaf(node, traced, time, parameters) for node in program.inputs}
            values[name] = program.on_arrays(inputs)[0] + 0 * traced[0]
        return values

    def _leaf(self, node: Node, traced: Floats, time: Any, parameters: Mapping[str, Any]) -> Any:
        states = len(self._process.states)
        if node.op == "moved":
            return traced[states + self._process.counters.index(node.value.transitions)]
        if node.op == "accumulated":
            gains, losses = map(self._process.totals.index, signed_parts(node))
            return traced[states + gains] - traced[states + losses]
        return leaf_value(node, traced[:states], time, parameters)

    def times_needed(self, times: Floats) -> Floats:
        """`times`, and the beginning of each period that ends at one of them."""
        if not self._periods:
            return times
        return np.unique([times, *(self._earlier(times, period) for period in self._periods)])

    def _earlier(self, times: Floats, period: float) -> Floats:
        return np.maximum(times - period, self._start)

    def batch(
        self,
        traces: Floats,
        traced_times: Floats,
        times: Floats,
        parameters: Mapping[Node, Any],
        failures: dict[int, str],
    ) -> Batch:
        process = self._process
        if failures:
            traces[:, list(failures)] = np.nan
        now = traces[:, :, np.searchsorted(traced_times, times)] if self._periods else traces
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
            values[name] = output if np.shape(output) == total.shape else output + 0 * total
            finite = np.isfinite(values[name])
            for row in () if finite.all() else np.flatnonzero(~finite.all(axis=1)):
                failures.setdefault(
                    int(row),
                    f"the observable {name} is not finite at time {times[finite[row].argmin()]:g}. "
                    "Guard its division, log or root, as in if(I > 0, x / I, 0).",
                )
        values.update(zip(self._extras, now[self.traced - len(self._extras) :], strict=True))
        return Batch(values, total, failures)


def leaf_value(node: Node, sizes: Floats, time: Any, parameters: Mapping[str, Any]) -> Any:
    """Of a parameter, the time, a size or a share, from the sizes by state."""
    if node.op == "parameter":
        return parameters[node.value]
    if node.op == "time":
        return time
    size = _sum(sizes, node.value)
    return size if node.op == "size" else share_of(size, _sum(sizes, tuple(range(len(sizes)))))


def _sum(traces: Floats, states: tuple[int, ...]) -> Floats:
    total: Floats = traces[states[0]].copy()
    for state in states[1:]:
        total += traces[state]
    return total
