"""`equilibria` and `r0`: what the mean field says without being run."""

from collections.abc import Sequence

from peerfield.data.networks.population import NetworkLike
from peerfield.meanfield.analysis.equilibria import Equilibrium, find_equilibria
from peerfield.meanfield.analysis.mean_field import MeanField
from peerfield.meanfield.analysis.reproduction import ReproductionNumber
from peerfield.model.definition import Model, series_cautions
from peerfield.simulation.setting import Setting
from peerfield.support.errors import warn
from peerfield.support.files import PathLike


def _field(model: Model | PathLike, network: NetworkLike, at: float | None, seed: int) -> MeanField:
    setting = Setting.of(model, None, network, seed)
    field = MeanField(setting.model, setting.network, at)
    warn(*series_cautions(field.model, field.time))
    return field


def equilibria(
    model: Model | PathLike, *, network: NetworkLike = None, at: float | None = None, seed: int = 0
) -> list[Equilibrium]:
    """The equilibria of a model's mean field that keep what it conserves.

    They are found by Newton's method from many starts, which is no proof that none is missing.

    Parameters
    ----------
    model : Model, str or path
        A model, a bundled model's name, or a model file.
    network : str, path, graph or Network, optional
        The population, as `run` takes it. Rates are averaged over it, and a warning says what
        that ignores.
    at : float, optional
        The time at which rates are held. By default, the start.
    seed : int
        For the starts, and for a generated network.

    Returns
    -------
    list of Equilibrium
        Each with its `sizes`, `stability` and `eigenvalues`.

    Examples
    --------
    >>> sis = pf.Model(
    ...     states={"S": 0.99, "I": 0.01},
    ...     transitions=[pf.Transition("S", "I", "2 * peers(I)"), pf.Transition("I", "S", 1)],
    ... )
    >>> sorted((round(point.sizes["I"], 3), point.stability) for point in pf.equilibria(sis))
    [(0.0, 'unstable'), (0.5, 'stable')]
    """
    field = _field(model, network, at, seed)
    found = find_equilibria(field, seed)
    warn(*field.cautions)
    if field.ignored:
        warn(
            "These equilibria belong to one equation for each state, with each rate at its mean "
            f"over everyone. That ignores {', and '.join(field.ignored)}. Run the level agents "
            "to see where this population settles."
        )
    return found


def r0(
    model: Model | PathLike,
    infected: Sequence[str] | None = None,
    *,
    network: NetworkLike = None,
    at: float | None = None,
    seed: int = 0,
) -> ReproductionNumber:
    """The basic reproduction number: of the level `ode`, or on a network of the level `pair`.

    Parameters
    ----------
    model : Model, str or path
        A model, a bundled model's name, or a model file.
    infected : sequence of str, optional
        The states that hold the behaviour. By default they are worked out from the rates.
    network : str, path, graph or Network, optional
        The population, as `run` takes it. Where `pair` cannot hold it, rates are averaged over
        everyone, and a warning says what that ignores.
    at : float, optional
        The time at which rates are held. By default, the start.
    seed : int
        For a generated network.

    Returns
    -------
    ReproductionNumber
        With its `value` and its `formula`.

    Examples
    --------
    >>> sis = pf.Model(
    ...     states={"S": 0.99, "I": 0.01},
    ...     parameters={"beta": 0.6, "gamma": 0.2},
    ...     transitions=[
    ...         pf.Transition("S", "I", "beta * peers(I)"),
    ...         pf.Transition("I", "S", "gamma"),
    ...     ],
    ... )
    >>> number = pf.r0(sis)
    >>> round(number.value, 6), str(number.formula)
    (3.0, 'beta/gamma')
    """
    number = ReproductionNumber(_field(model, network, at, seed), infected)
    warn(*number.warnings)
    return number
