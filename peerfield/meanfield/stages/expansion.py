"""A model with stages in place of its `after`, which any level of equations can run.

Each state keeps its number and becomes its own first stage. So initial sizes, seeding, arrivals and
all else that puts people in a state need no change. The later stages follow the last state. With
several `after` out of one state, a stage is a place in each of their chains.
"""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from peerfield.expressions.tree import ZERO, Node, add_up, leaf, rewrite
from peerfield.meanfield.stages.chains import Chain, stages
from peerfield.model.definition import Model
from peerfield.model.network_facts import NetworkFacts
from peerfield.model.process import LOCAL, Move, Noise, Process
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.steps import MOST_LEAVING

Chains = tuple[Chain, ...]
"""One for each of a process's `waits`."""

_EVERYONE = (1 + MOST_LEAVING) / 2  # Rounding must leave neither less than nobody, nor too many.


class _Copy(NamedTuple):
    """A transition out of one stage."""

    move: Move
    origin: int
    """The number of the model's own transition."""
    is_onward: bool = False
    """Whether it only leads to the next stage."""


@dataclass(frozen=True, eq=False)
class StagedProcess(Process):
    """Messages name the transitions of the model as it was written."""

    written: Process
    shown: tuple[int, ...]
    """For each stage, the state that it is part of."""
    copies: tuple[_Copy, ...]

    @cached_property
    def stages_of(self) -> list[list[int]]:
        """By state."""
        return [np.flatnonzero(np.equal(self.shown, state)).tolist() for state in self._own_states]

    @property
    def _own_states(self) -> range:
        return range(len(self.written.states))

    @cached_property
    def total_names(self) -> list[Hashable]:
        return self.written.total_names

    @cached_property
    def tie_rates(self) -> list[Node]:
        return self.widened(self.written.tie_rates)

    def entered(self, stage: int, target: int) -> int:
        """The stage of the state `target` that people from this stage go to."""
        return _entered(self.written, self.stages_of, self.shown[stage], stage, target)

    def widened(self, expressions: Sequence[Node]) -> list[Node]:
        """The written model's expressions, in terms of the stages."""
        return _widened(expressions, self.shown, self.copies)

    def folded(self, traced: Floats) -> Floats:
        """With the stages, which begin the first axis, added up to states."""
        states = [traced[members].sum(axis=0) for members in self.stages_of]
        return np.concatenate([states, traced[len(self.shown) :]])

    def folded_values(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """The same for variables by name."""
        folded = dict(values)
        for stage in range(len(self.written.states), len(self.states)):
            state = self.states[self.shown[stage]]
            folded[state] = folded[state] + folded.pop(self.states[stage])
        return folded

    def ordinary_rates(self, network: NetworkFacts | None, by_rank: bool = True) -> list[Node]:
        written = self.written
        own = self.widened(written.ordinary_rates(network, by_rank))
        timed = [index for index, copy in enumerate(self.copies) if copy.origin in written.waits]
        paces = written.personal([self.moves[index].rate for index in timed], network, by_rank)
        rates = [own[copy.origin] for copy in self.copies]
        for index, pace in zip(timed, paces, strict=True):
            rates[index] = pace * self._share_staying(self.copies[index].origin, own)
        return rates

    def _share_staying(self, timed: int, rates: Sequence[Node]) -> Node | float:
        """In a step, the ordinary rates act first."""
        source = self.written.moves[timed].source
        assert source is not None
        leaving = add_up(rates[index] for index in self.written.leaving[source])
        return _EVERYONE - self.step * leaving if self.step and leaving is not ZERO else 1.0

    def bad_rate(self, move: int, rate: float, time: float) -> str:
        written = self.written
        if move >= len(self.moves):
            return written.bad_rate(move - len(self.moves) + len(written.moves), rate, time)
        origin = self.copies[move].origin
        source = written.moves[origin].source
        if origin not in written.waits or source is None:
            return written.bad_rate(origin, rate, time)
        if self.step and -math.inf < rate < 0:
            return written.overfull_step(source, 1 - rate * self.step, time)
        return written.bad_wait(origin, time)


class StagedModel(Model):
    """For engines, which read its `process`. Its table is still that of the written model."""

    process: StagedProcess

    def __init__(self, model: Model, chains: Chains) -> None:
        vars(self).update(vars(model))
        self.written = model
        self.chains = chains
        self.process = _staged(model.process, chains)

    def __reduce__(self) -> tuple[object, ...]:
        return StagedModel, (self.written, self.chains)


def shown_states(process: Process) -> tuple[int, ...]:
    """`StagedProcess.shown`, for a process with or without stages."""
    if isinstance(process, StagedProcess):
        return process.shown
    return tuple(range(len(process.states)))


def states_of_stages(process: Process) -> set[int]:
    """All the stages of the states that have more than one."""
    shown = shown_states(process)
    divided = set(shown[max(shown) + 1 :])
    return {stage for stage, state in enumerate(shown) if state in divided}


def _staged(process: Process, chains: Chains) -> StagedProcess:
    chain_of = dict(zip(process.waits, chains, strict=True))
    names = list(process.states)
    shown = list(range(len(names)))
    copies = [_Copy(move, index) for index, move in enumerate(process.moves) if move.source is None]
    for state, leaving in enumerate(process.leaving):
        lengths = [range(chain_of[index].most) for index in leaving if index in chain_of]
        first, *later = itertools.product(*lengths)
        numbers = {first: state, **dict(zip(later, itertools.count(len(names))))}
        names += [f"{names[state]} (stage {count})" for count in range(2, len(numbers) + 1)]
        shown += [state] * len(later)
        copies += _copies_out_of(process, leaving, chain_of, numbers)
    copies.sort(key=lambda copy: copy.origin)
    stages_of = [
        np.flatnonzero(np.equal(shown, state)).tolist() for state in range(len(process.states))
    ]
    for index, (move, origin, is_onward) in enumerate(copies):
        if not is_onward and move.source is not None and move.target is not None:
            target = _entered(process, stages_of, shown[move.source], move.source, move.target)
            copies[index] = _Copy(move._replace(target=target), origin)

    def widened(*expressions: Node) -> tuple[Node, ...]:
        return tuple(_widened(expressions, shown, copies))

    rates = widened(*(copy.move.rate for copy in copies))
    empty = (ZERO,) * (len(names) - len(process.states))
    noise = process.noise
    changed = {
        "states": tuple(names),
        "initial": process.initial + empty,
        "moves": tuple(
            copy.move._replace(rate=rate) for copy, rate in zip(copies, rates, strict=True)
        ),
        "observables": dict(
            zip(process.observables, widened(*process.observables.values()), strict=True)
        ),
        "noise": Noise(
            widened(*noise.states) + empty,
            widened(*(noise.rates[copy.origin] for copy in copies)),
            noise.demographic,
        ),
    }
    kept = {field.name: vars(process)[field.name] for field in fields(process)}
    return StagedProcess(
        **kept | changed, written=process, shown=tuple(shown), copies=tuple(copies)
    )


def _entered(
    process: Process, stages_of: list[list[int]], source: int, stage: int, target: int
) -> int:
    """The first stage, or for someone who only changes stratum, the one that they had reached."""
    if process.wait_kinds[source] != process.wait_kinds[target]:
        return target
    if len(stages_of[source]) != len(stages_of[target]):
        raise PeerfieldError(
            f"equations cannot move people from {process.states[source]} to "
            f"{process.states[target]}, whose `after` have different numbers of stages. Use agents."
        )
    return stages_of[target][stages_of[source].index(stage)]


def _copies_out_of(
    process: Process,
    leaving: list[int],
    chain_of: dict[int, Chain],
    numbers: dict[tuple[int, ...], int],
) -> Iterator[_Copy]:
    """Of the transitions `leaving` one state. `numbers` are its stages', by place in each chain."""
    timed = [index for index in leaving if index in chain_of]
    for index in leaving:
        move = process.moves[index]._replace(wait=None)
        if index not in timed:
            yield from (_Copy(move._replace(source=stage), index) for stage in numbers.values())
            continue
        axis = timed.index(index)
        rates = stages(process.waits[index], chain_of[index], process.step)
        for place, stage in numbers.items():
            onward, out = rates[place[axis]]
            following = numbers.get((*place[:axis], place[axis] + 1, *place[axis + 1 :]))
            if following is not None:
                yield _Copy(Move(stage, following, onward, move.label), index, is_onward=True)
            if out is not ZERO or following is None:
                yield _Copy(move._replace(source=stage, rate=out), index)


def _widened(
    expressions: Sequence[Node], shown: Sequence[int], copies: Sequence[_Copy]
) -> list[Node]:
    def with_stages(states: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(stage for stage, state in enumerate(shown) if state in states)

    def replace(node: Node) -> Node | None:
        if node.op in ("size", "share", "in_state"):
            return leaf(node.op, with_stages(node.value))
        if node.op in (*LOCAL, "subgroup"):
            return leaf(node.op, node.value._replace(states=with_stages(node.value.states)))
        if node.op == "accumulated":
            return leaf(node.op, rewrite([node.value], replace)[0])
        if node.op != "moved":
            return None
        counted = tuple(
            index
            for index, copy in enumerate(copies)
            if copy.origin in node.value.transitions and not copy.is_onward
        )
        return leaf(node.op, node.value._replace(transitions=counted))

    return rewrite(expressions, replace)
