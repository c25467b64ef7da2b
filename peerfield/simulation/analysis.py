"""`equilibria` and `r0`: what the mean field says without being run."""

from collections.abc import Sequence
from typing import Any

from peerfield.meanfield.analysis.equilibria import Equilibrium, find_equilibria
from peerfield.meanfield.analysis.field import Field
from peerfield.meanfield.analysis.reproduction import ReproductionNumber
from peerfield.simulation.setting import Setting
from peerfield.support.errors import warn


def _field(model: Any, network: Any, at: float | None, seed: int) -> Field:
    setting = Setting.of(model, None, network, seed)
    return Field(setting.model, setting.network, at)


def equilibria(
    model: Any, *, network: Any = None, at: float | None = None, seed: int = 0
) -> list[Equilibrium]:
    """The equilibria of a model's mean field that keep what it conserves.

    They are found by Newton's method from many starts, which is no proof that none is missing.

    Parameters
    ----------
    model
        A `Model`, a file or a bundled model's name.
    network
        The population. Rates are averaged over it, and a warning says what that ignores.
    at
        The time at which rates are held. By default, the start.
    seed
        For the starts, and for a generated network.

    Returns
    -------
    list of Equilibrium
        Each with its `sizes`, `stability` and `eigenvalues`.
    """
    field = _field(model, network, at, seed)
    if field.ignored:
        warn(
            "These equilibria belong to one equation for each state, with each rate at its mean "
            f"over everyone. That ignores {', and '.join(field.ignored)}. Run the level agents "
            "to see where this population settles."
        )
    return find_equilibria(field, seed)


def r0(
    model: Any,
    infected: Sequence[str] | None = None,
    *,
    network: Any = None,
    at: float | None = None,
    seed: int = 0,
) -> ReproductionNumber:
    """The basic reproduction number: of the level `ode`, or on a network of the level `pair`.

    Parameters
    ----------
    model
        A `Model`, a file or a bundled model's name.
    infected
        The states that hold the behaviour. By default they are worked out from the rates.
    network
        The population. Where `pair` cannot hold it, rates are averaged over everyone, and a
        warning says what that ignores.
    at
        The time at which rates are held. By default, the start.
    seed
        For a generated network.

    Returns
    -------
    ReproductionNumber
        With its `value` and its `formula`.
    """
    number = ReproductionNumber(_field(model, network, at, seed), infected)
    warn(*number.warnings)
    return number
