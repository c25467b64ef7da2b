"""R0 by the next-generation matrix (van den Driessche and Watmough 2002)."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from peerfield.expressions.tree import ZERO
from peerfield.meanfield.analysis.fixed_points import jacobians_at
from peerfield.meanfield.analysis.free_equilibrium import FreeEquilibrium
from peerfield.meanfield.analysis.mean_field import MeanField
from peerfield.meanfield.analysis.pair_threshold import PairThreshold
from peerfield.meanfield.network_statistics import is_structured
from peerfield.meanfield.pair import PairSimulator
from peerfield.support.arrays import Flags, Floats
from peerfield.support.errors import PeerfieldError, listing

if TYPE_CHECKING:
    import sympy

_LARGEST_R0 = 1e12  # Beyond this, the way out is only the error of a finite difference.


def _has_no_exit(gains: Floats, losses: Floats) -> bool:
    if np.linalg.matrix_rank(losses) < len(losses):
        return True
    slowest_exit = np.linalg.norm(losses, -2)  # The smallest singular value.
    return bool(slowest_exit * _LARGEST_R0 < np.abs(gains).max())


class ReproductionNumber:
    """The basic reproduction number, which is above 1 when a small seed grows.

    Attributes
    ----------
    value : float
        R0 at the model's parameters.
    infected : tuple of str
        The states that were taken to hold the behaviour.
    equilibrium : dict of str to float
        The sizes free of the behaviour. If the population never settles, at its initial size.
    matrix : ndarray
        The next-generation matrix. On a network it is of people by degree class and of ties, or
        holds just R0 where the pair equations of a small seed are not linear. With `after`, it is
        of stages.
    warnings : list of str
        What this number leaves out.
    formula : sympy expression or None
        R0 in the parameters, if there is a short formula. It is worked out on first use.
    """

    def __init__(self, field: MeanField, infected: Sequence[str] | None) -> None:
        self._free = FreeEquilibrium(field, infected)
        names = field.written.states
        self.infected = tuple(names[index] for index in self._free.infected if index < len(names))
        self.warnings: list[str] = list(field.cautions)
        self._pairs: PairThreshold | None = None
        self.matrix: Floats = self._choose_matrix(field)
        self.value = float(np.abs(np.linalg.eigvals(self.matrix)).max())
        point = self._free.point if self._pairs is None else self._pairs.point[: field.count]
        self.equilibrium = field.by_state(point)

    def _choose_matrix(self, field: MeanField) -> Floats:
        """That of the pair equations where they can give it, and otherwise that of the states."""
        reason = ""
        if field.process.tie_rules:
            return self._with_changing_ties(field)
        if field.usage.has_ties:
            try:
                return self._of_pairs(field)
            except PeerfieldError as error:
                reason = f" It cannot come from the pair equations, because {error}"
        if field.ignored:
            self.warnings.append(
                f"R0 takes each rate at its mean over everyone, and ignores "
                f"{', and '.join(field.ignored)}. It may lie on the wrong side of 1: run a small "
                f"seed at the level agents to see.{reason}"
            )
        return self._of_states(field)

    def _with_changing_ties(self, field: MeanField) -> Floats:
        """Only the pair equations know of `[[ties]]`, so there is nothing to fall back on."""
        free = set(self._free.free)
        for rule in field.process.tie_rules:
            if rule.rate is not ZERO and free & set(rule.first) and free & set(rule.second):
                raise PeerfieldError(
                    f"R0 needs a network that stands still without the behaviour, and the rule "
                    f"'{rule.label}' changes it even then. Run a small seed at the level agents."
                )
        try:
            matrix = self._of_pairs(field)
        except PeerfieldError as error:
            problem = f"with `[[ties]]`, R0 comes from the pair equations, but {error}"
            raise PeerfieldError(problem) from None
        if PairSimulator.support["ties"].matters(field.usage):
            self.warnings.append(
                "R0 is that of the pair equations, which only approximate ties that are rewired, "
                "or dropped from `peers`. Near 1, run a small seed at the level agents."
            )
        return matrix

    def _of_states(self, field: MeanField) -> Floats:
        point = self._free.point
        infected = self._free.infected
        of_flows = jacobians_at(field.flows, point[None], unit=1e-3 * point.sum())[0]

        def jacobian(moves: Flags) -> Floats:
            """Of the infected states, by these transitions alone."""
            return np.asarray(field.effects[moves][:, infected].T @ of_flows[moves][:, infected])

        makes_cases = np.array(self._free.makes_cases)
        return self._next_generation(gains=jacobian(makes_cases), losses=jacobian(~makes_cases))

    def _of_pairs(self, field: MeanField) -> Floats:
        model = field.model
        if model.process.subgroups:  # Which pair refuses, though no observable can change R0.
            model = copy.copy(model)
            model.process = replace(model.process, observables={}, kinds={})
        network = field.usage.network
        simulator = PairSimulator(model, network, persons=1 if network is None else network.size)
        pairs = PairThreshold(simulator, self._free)
        if pairs.linear:
            matrix = self._next_generation(pairs.gains, pairs.losses)
        elif (value := pairs.renewal()) is None:
            raise PeerfieldError("a small seed settles to no steady shape in them.")
        else:
            matrix = np.array([[value]])
        if is_structured(simulator.network):
            self.warnings.append(
                "R0 is that of the pair equations, which only approximate a network that has "
                "many short cycles or sorts its people. Near 1, run a small seed at the level "
                "agents."
            )
        self._pairs = pairs
        return matrix

    def _next_generation(self, gains: Floats, losses: Floats) -> Floats:
        if not np.isfinite([gains, losses]).all() or _has_no_exit(gains, losses):
            raise PeerfieldError(
                f"R0 is infinite or undefined at time {self._free.field.time:g}: some people "
                f"never leave {listing(self.infected)}. Give them a way out, or choose another "
                "time with --at."
            )
        return np.asarray(gains @ np.linalg.inv(-losses))

    @cached_property
    def formula(self) -> "sympy.Expr | None":
        """A sympy expression of the parameters, or None if there is no short one."""
        from peerfield.meanfield.analysis.symbolic import reproduction_formula

        return reproduction_formula(self._free, self._pairs, self.value)

    def __getstate__(self) -> dict[str, Any]:
        """Machine code does not travel, so the formula is worked out first."""
        public = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        return {**public, "formula": self.formula}

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        if self.formula is None:
            return f"R0 = {self.value:.6g}"
        return f"R0 = {self.value:.6g} = {self.formula}"
