"""R0 by the next-generation matrix (van den Driessche and Watmough 2002)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space

from peerfield.meanfield.field import Field, jacobians, settle
from peerfield.model.expression import leaves
from peerfield.model.protocols import Floats
from peerfield.support.errors import PeerfieldError, listing


class ReproductionNumber:
    """`value` is R0 at the model's parameters, and `formula` the same in symbols."""

    def __init__(self, field: Field, infected: Sequence[str] | None) -> None:
        self._field, states = field, field.process.states
        free = _free_states(field)
        chosen = (
            _infected_states(field, free)
            if infected is None
            else [field.process.scope.state(name) for name in infected]
        )
        self._free, self._infected = [state for state in free if state not in chosen], chosen
        if not chosen or not self._free:
            raise PeerfieldError(
                "R0 needs a state in which nobody has the behaviour and nobody takes it up "
                "unprompted, and states that "
                "spread it. Set spontaneous rates to 0, or name those states with --infected."
            )
        self.infected = tuple(states[state] for state in chosen)
        self._point = self._free_equilibrium()
        self.equilibrium = dict(zip(states, self._point.tolist(), strict=True))
        """Free of the behaviour. If the population never settles, its initial size."""
        self._new = np.array(
            [
                s != -1 and s not in chosen and t in chosen
                for s, t in zip(field.sources, field.targets, strict=True)
            ]
        )
        slopes = jacobians(field.flows, self._point[None], 1e-3 * self._point.sum())[0][:, chosen]
        gains, losses = (
            field.effects[part][:, chosen].T @ slopes[part] for part in (self._new, ~self._new)
        )
        if not np.isfinite(slopes).all() or np.linalg.matrix_rank(losses) < len(chosen):
            raise PeerfieldError(
                f"R0 is infinite or undefined at time {field.time:g}: some people never leave "
                f"{listing(self.infected)}. "
                "Give them a way out, or choose another time with --at."
            )
        self.matrix: Floats = gains @ np.linalg.inv(-losses)
        self.value = float(np.abs(np.linalg.eigvals(self.matrix)).max())

    def _free_equilibrium(self) -> Floats:
        field, free, initial = self._field, self._free, self._field.process.own_sizes
        start = (initial[free] + 1e-300) / (initial[free] + 1e-300).sum() * initial.sum()
        embed = np.eye(field.count)[free]
        active = field.flows((start + initial.sum())[None] @ embed)[0] != 0
        conserved = (
            null_space(field.effects[active][:, free]).T if active.any() else np.eye(len(free))
        )
        self._settles = bool(active.any())
        found = settle(
            lambda sizes: field.slopes(sizes @ embed)[:, free],
            start[None],
            conserved,
            conserved @ start,
            initial.sum() or 1,
        )
        if (
            not found.any()
            or np.abs(field.slopes(found @ embed)).max()
            > 1e-8 * np.abs(field.flows(found @ embed)).max(initial=0) + 1e-14 * initial.sum()
        ):
            self._settles, found = False, start[None]
        return np.asarray(found[0] @ embed)

    @cached_property
    def formula(self) -> Any:
        """A sympy expression of the parameters; None if the matrix is too large for one."""
        from peerfield.meanfield.symbolic import reproduction_formula

        return reproduction_formula(
            self._field,
            self._infected,
            self._free,
            self._new,
            self._point,
            self._settles,
            self.value,
        )

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"R0 = {self.value:.6g}" + ("" if self.formula is None else f" = {self.formula}")


def _free_states(field: Field) -> list[int]:
    """Those that the spread draws people from but never puts them in, and all that they lead
    to alone.
    """
    everyone = tuple(range(field.count))
    probe = (
        np.random.default_rng(0).uniform(0.5, 1, field.count)
        * (field.process.own_sizes.sum() or 1)
        / field.count
    )

    moves = zip(field.sources, field.targets, field.rates, field.flows(probe[None])[0], strict=True)
    prompted = [
        (source, target)
        for source, target, rate, flow in moves
        if flow
        and source != -1
        and any(node.value != everyone for node in leaves([rate], "size", "share"))
    ]

    def led_to(states: set[int]) -> set[int]:
        flows = field.flows((probe * np.isin(everyone, list(states)))[None])[0]
        return {
            target
            for target, flow in zip(field.targets, flows, strict=True)
            if flow and target != -1
        }

    sources = {source for source, _ in prompted}
    # Travel can depend on sizes too. The spread is what stops when only its sources are there.
    caught = {target for source, target in prompted if target not in led_to({source})}
    free = {source for source, target in prompted if target in caught} - caught or sources - caught
    while not (reached := led_to(free)) <= free:
        free |= reached
    return sorted(free)


def _infected_states(field: Field, free: list[int]) -> list[int]:
    """Those whose presence makes others catch it, and those on the way there."""
    sizes, leaving = (
        np.isin(np.arange(field.count), free) * (field.process.own_sizes.sum() or 1),
        np.isin(field.sources, free) & ~np.isin(field.targets, [-1, *free]),
    )
    flows = field.flows(sizes + 0.1 * sizes.max() * np.eye(field.count))
    infected = {
        state for state in range(field.count) if state not in free and flows[state, leaving].any()
    }
    for _ in range(field.count):
        infected |= {
            s
            for s, t in zip(field.sources, field.targets, strict=True)
            if t in infected and s not in (-1, *free)
        }
    return sorted(infected)
