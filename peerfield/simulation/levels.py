"""`simulator` and `level`: a model at one level, for users to run or steer themselves."""

from peerfield.core.level import BaseLevel
from peerfield.core.model_simulator import ModelSimulator
from peerfield.data.networks.population import NetworkLike
from peerfield.model.definition import Model
from peerfield.simulation.setting import Setting
from peerfield.support.files import PathLike


def simulator(
    model: Model | PathLike,
    level: str = "ode",
    *,
    agents: int | None = None,
    network: NetworkLike = None,
    seed: int = 0,
    tolerance: float | None = None,
) -> ModelSimulator:
    """Build a model at one level, to run many rows of parameter values.

    Parameters
    ----------
    model : Model, str or path
        A model, a bundled model's name, or a model file.
    level : {"ode", "sde", "pair", "degree", "agents", "mesa", "zoom"}
        The homogeneous mean field, the same with noise, the pair approximation, approximate
        master equations, compiled agents, Mesa agents, or agents that hand over to equations.
    agents : int, optional
        How many persons the initial sizes stand for. By default the network's size; else the
        sizes' total if they are head counts, up to a million; else 10,000.
    network : str, path, graph, Network or mapping, optional
        Who looks to whom: a recipe such as "er:10" (see `generate_network`), a file, a networkx
        graph, a mapping of these by the names of layers, or "mixed" for everyone. By default people
        mix homogeneously, unless the model brings contacts of its own.
    seed : int
        Serves only to generate a network.
    tolerance : float, optional
        The relative tolerance of the solver of `ode`, `pair` and `degree`. By default 1e-8.

    Returns
    -------
    Simulator
        For `run`, `fit` and `sensitivity`, or to `simulate` with.

    Examples
    --------
    >>> import numpy as np
    >>> equations = pf.simulator("sir")
    >>> rows = {"beta": np.array([0.3, 0.4, 0.5])}
    >>> equations.simulate(rows, np.array([0.0, 10.0]), np.arange(3)).values["I"].shape
    (3, 2)
    """
    return Setting.of(model, agents, network, seed, tolerance).simulator(level)


def level(
    model: Model | PathLike,
    level: str = "ode",
    *,
    agents: int | None = None,
    network: NetworkLike = None,
    seed: int = 0,
) -> BaseLevel:
    """Start a model at one level, to steer it or couple it.

    Parameters
    ----------
    model : Model, str or path
        A model, a bundled model's name, or a model file.
    level : {"ode", "sde", "pair", "degree", "agents", "mesa", "zoom"}
        The homogeneous mean field, the same with noise, the pair approximation, approximate
        master equations, compiled agents, Mesa agents, or agents that hand over to equations.
    agents : int, optional
        How many persons the initial sizes stand for. By default the network's size; else the
        sizes' total if they are head counts, up to a million; else 10,000.
    network : str, path, graph, Network or mapping, optional
        Who looks to whom: a recipe such as "er:10" (see `generate_network`), a file, a networkx
        graph, a mapping of these by the names of layers, or "mixed" for everyone. By default people
        mix homogeneously, unless the model brings contacts of its own.
    seed : int
        For the run, and for a generated network.

    Returns
    -------
    Level
        At the model's start. Even equations count in persons.

    Examples
    --------
    >>> town = pf.level("sir", "agents", agents=1000)
    >>> town.advance(10)
    >>> town.set_inputs({"beta": 0.1})
    >>> town.advance(20)
    >>> town.time, town.population
    (20.0, 1000.0)
    """
    running = Setting.of(model, agents, network, seed).simulator(level).level()
    running.reset(seed)
    return running
