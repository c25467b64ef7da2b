"""A user's own differential equations as a Level."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from peerfield.core.foreign import checked_kinds
from peerfield.core.level import BaseLevel
from peerfield.core.protocols import People
from peerfield.model.definition import checked_parameters
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, unknown

_SHORTEST_SPAN = 1e-13  # Of the time. LSODA refuses spans near rounding, so Euler takes them.
_RELATIVE_TOLERANCE = 1e-9
_ABSOLUTE_TOLERANCE = 1e-12  # As a share of the largest variable.


class FunctionLevel(BaseLevel):
    """Your own differential equations as a Level. LSODA solves them.

    Parameters
    ----------
    slopes : callable
        `slopes(t, y, p)` gets the time, and dictionaries of the variables and of the parameters.
        It returns a dictionary with each variable's derivative.
    initial : dict of float
        Each variable's value at the start.
    parameters : dict, optional
        The inputs: for each name a number, a `Parameter`, or a table as in a model file.
    time_unit : str
        Such as "day" or "year". Coupled levels convert between their units.
    start : float
        The time of the initial values.
    kinds : dict of {"size", "share", "number"}, optional
        What any of the variables is. One that is not named is a size, in persons. With no `kinds`
        at all, a Collaboration counts them as people only where its links show that they are.

    Examples
    --------
    >>> def decay(t, y, p):
    ...     return {"I": -p["gamma"] * y["I"]}
    >>> level = pf.FunctionLevel(decay, {"I": 100}, {"gamma": 0.5}, time_unit="day")
    >>> level.advance(2)
    >>> round(level.observe()["I"], 2)
    36.79
    """

    def __init__(
        self,
        slopes: Callable[[float, dict[str, float], dict[str, float]], Mapping[str, float]],
        initial: Mapping[str, float],
        parameters: Mapping[str, object] | None = None,
        *,
        time_unit: str,
        start: float = 0.0,
        kinds: Mapping[str, str] | None = None,
    ) -> None:
        self._slopes = slopes
        self._initial = {name: float(value) for name, value in initial.items()}
        declared = kinds or {}
        for name in declared:
            if name not in initial:
                raise PeerfieldError(unknown("variable", name, initial))
        self.parameters = checked_parameters(parameters or {})
        self.variables = checked_kinds({**dict.fromkeys(initial, "size"), **declared})
        self.surely_people = kinds is not None
        self.time_unit = time_unit
        self.start = start
        self.reset()

    def counts(self) -> dict[str, float]:
        return {name: size for name, size in self._values.items() if self.variables[name] == "size"}

    def observe(self) -> dict[str, float]:
        return dict(self._values)

    def _reset(self, seed: int) -> None:
        self._values = dict(self._initial)

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        """The function reads them afresh at every call."""

    def _advance(self, until: float) -> None:
        from scipy.integrate import solve_ivp

        now = list(self._values.values())
        span = until - self.time
        if span <= _SHORTEST_SPAN * max(abs(self.time), 1):
            slopes = self._checked_slopes(self.time, np.array(now))
            self._values = self._by_name(now + span * np.array(slopes))
            return
        largest = max(map(abs, now)) or 1
        solution = solve_ivp(
            self._checked_slopes,
            (self.time, until),
            now,
            "LSODA",
            rtol=_RELATIVE_TOLERANCE,
            atol=_ABSOLUTE_TOLERANCE * largest,
        )
        if not solution.success:
            raise PeerfieldError(
                f"the equations cannot be solved beyond time {solution.t[-1]:g}: {solution.message}"
            )
        self._values = self._by_name(solution.y[:, -1])

    def _by_name(self, values: Floats) -> dict[str, float]:
        return dict(zip(self._values, values.tolist(), strict=True))

    def _checked_slopes(self, time: float, values: Floats) -> list[float]:
        slopes = self._slopes(time, self._by_name(values), self.inputs)
        if not hasattr(slopes, "keys") or set(slopes.keys()) != set(self._values):
            raise PeerfieldError(
                "the function must return a dictionary with a slope for each of "
                f"{listing(self._values)}."
            )
        if not all(math.isfinite(slopes[name]) for name in self._values):
            raise PeerfieldError(f"the function gave a slope that is not finite at time {time:g}.")
        return [slopes[name] for name in self._values]

    def _add(self, people: People) -> None:
        for state, persons in people.counts.items():
            self._values[state] += persons

    def _remove(self, counts: Mapping[str, float]) -> People:
        self._add(People({state: -persons for state, persons in counts.items()}))
        return People(dict(counts))
