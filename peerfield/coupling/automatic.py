"""The level `zoom`: agents while a state that drives the spread is small, equations otherwise."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from peerfield.coupling.zoom import Switch, Zoom, hand_over
from peerfield.model.expression import Node, leaves
from peerfield.model.level import BaseLevel
from peerfield.model.model_level import ModelLevel
from peerfield.model.process import LOCAL
from peerfield.model.protocols import Batch, Floats, Integers
from peerfield.model.simulator import ModelSimulator
from peerfield.support.errors import PeerfieldError
from peerfield.support.limits import whole_number

SWITCH_AT = 1000
_CHECKS = 200  # How often in a run the equations are looked at, besides the output times.
_NAMES = ("agents", "equations")


class ZoomSimulator(ModelSimulator):
    """Equations take over once every driver holds `switch_at` persons, until one has half that."""

    random = True

    def __init__(
        self,
        agents: ModelSimulator,
        equations: ModelSimulator,
        switch_at: int | None,
        notes: Sequence[str] = (),
    ) -> None:
        super().__init__(agents.model)
        self._levels, self.network = (agents, equations), agents.network
        self._notes = list(notes)
        self._switch_at = whole_number(
            "the head count to switch at", SWITCH_AT if switch_at is None else switch_at, 2
        )
        # Without a network a run is so short that Python's part in it keeps other threads out.
        self.releases_gil = self.network is not None
        everyone = tuple(range(len(self.model.states)))
        watched = leaves(
            [move.rate for move in self.process.moves if move.source is not None],
            "size",
            "share",
            *LOCAL,
        )
        drivers = {node.value.states if node.op in LOCAL else node.value for node in watched} - {
            everyone
        }
        self._drivers = [(1,)] if self.model.behaviour else sorted(drivers) or [everyone]
        self._members = np.array(
            [[state in driver for state in everyone] for driver in self._drivers], float
        )

    @property
    def notes(self) -> list[str]:
        return (
            list(dict.fromkeys(note for level in self._levels for note in level.notes))
            + self._notes
        )

    def with_model(self, model: Any) -> "ZoomSimulator":
        agents, equations = (level.with_model(model) for level in self._levels)
        return ZoomSimulator(agents, equations, self._switch_at)

    def level(self) -> BaseLevel:
        model = self.model
        sums = [" + ".join(model.states[state] for state in driver) for driver in self._drivers]
        smallest = f"min({', '.join(sums * 2)})"
        switches = [
            Switch(*_NAMES, when=f"{smallest} >= {self._switch_at}"),
            Switch(*_NAMES[::-1], when=f"{smallest} < {self._switch_at / 2}"),
        ]
        every = 1 if model.end is None else (model.end - model.start) / _CHECKS
        return Zoom(
            {name: level.level for name, level in zip(_NAMES, self._levels, strict=True)},
            switches,
            every=every,
        )

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        own = copy.copy(self)  # So that each call has its own list of switches.
        own._switches = {}
        batch = ModelSimulator.simulate(own, rows, times, seeds)
        batch.switches = own._switches
        return batch

    _switches: dict[int, list[tuple[float, str, str]]]

    def __copy__(self) -> "ZoomSimulator":
        other = object.__new__(ZoomSimulator)
        other.__dict__.update(vars(self))
        return other

    def trace(
        self,
        values: Mapping[Node, Any],
        initial: Floats,
        times: Floats,
        seeds: Integers,
        out: Floats,
    ) -> dict[int, str]:
        """The same rule as `level`, but each level runs at full speed until a switch is due."""
        columns = {
            node.value: np.broadcast_to(column, len(seeds)) for node, column in values.items()
        }
        grid = np.union1d(times, np.linspace(self.model.start, times[-1], _CHECKS + 1))
        levels: list[Any] = [simulator.level() for simulator in self._levels]
        path, kept, failures = np.empty((len(out), len(grid))), np.searchsorted(grid, times), {}
        for row, seed in enumerate(seeds):
            try:
                self._switches[row] = self._run(
                    levels,
                    {name: column[row] for name, column in columns.items()},
                    int(seed),
                    grid,
                    path,
                )
            except PeerfieldError as error:
                failures[row] = str(error)
            out[:, row] = path[:, kept] / levels[0].persons_per_unit
        return failures

    def _run(
        self,
        levels: list[ModelLevel],
        values: Mapping[str, float],
        seed: int,
        grid: Floats,
        path: Floats,
    ) -> list[tuple[float, str, str]]:
        states, rng = len(self.model.states), np.random.default_rng(seed)
        due = (
            lambda traced: (self._members @ traced[:states]).min(axis=0) >= self._switch_at,
            lambda traced: (self._members @ traced[:states]).min(axis=0) < self._switch_at / 2,
        )
        active, written, switches = 0, 0, []
        levels[0].reset(seed, values)
        if not due[0](levels[0].traced()):
            written = levels[0].trace_until(grid, path, due[0], self._switch_at)
        while written < len(grid):
            old, new = levels[active], levels[1 - active]
            new.reset(int(rng.integers(2**63)), values)
            hand_over(old, new, old.time, rng, old.hand_over())
            switches.append((old.time, _NAMES[active], _NAMES[1 - active]))
            active = 1 - active
            written += new.trace_until(
                grid[written:], path[:, written:], due[active], self._switch_at
            )
        return switches
