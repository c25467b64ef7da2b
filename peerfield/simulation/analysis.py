"""`equilibria` and `r0`: what the mean field says without being run."""

from collections.abc import Sequence
from typing import Any

from peerfield.meanfield.equilibria import Equilibrium, find_equilibria
from peerfield.meanfield.field import Field
from peerfield.meanfield.reproduction import ReproductionNumber
from peerfield.simulation.levels import Setting


def _field(model: Any, network: Any, at: float | None, seed: int) -> Field:
    setting = Setting.of(model, None, network, seed)
    return Field(setting.model, setting.network, at)


def equilibria(
    model: Any, *, network: Any = None, at: float | None = None, seed: int = 0
) -> list[Equilibrium]:
    """The equilibria of the level `ode`, with rates held as they are at the time `at` (the start).

    They are found by Newton's method from many starts, which is no proof that none is missing.
    """
    return find_equilibria(_field(model, network, at, seed), seed)


def r0(
    model: Any,
    infected: Sequence[str] | None = None,
    *,
    network: Any = None,
    at: float | None = None,
    seed: int = 0,
) -> ReproductionNumber:
    """The basic reproduction number of the level `ode`, as `.value` and as `.formula`.

    The `infected` states are worked out from the rates unless they are given.
    """
    return ReproductionNumber(_field(model, network, at, seed), infected)
