"""Forward uncertainty: sampling the priors, and which parameters an output depends on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from peerfield.data.networks.population import NetworkLike
from peerfield.simulation.batches import simulate_all
from peerfield.simulation.foreign import guarded
from peerfield.simulation.running import check_output_size, warn_already_built
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, listing, unknown
from peerfield.support.limits import whole_number
from peerfield.support.workers import Workers
from peerfield.uq.fit import Fit
from peerfield.uq.forward_model import ForwardModel, ModelLike, Runnable, forward_model
from peerfield.uq.groups.result import GroupFit, one_series_needed
from peerfield.uq.indices import prcc, sobol
from peerfield.uq.measuring import measure
from peerfield.uq.numerics import draw_seeds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = ("prcc", "sobol")
_SIGNIFICANCE = 0.05  # Of all parameters together.
_ROUNDING = 1e-12  # Of the output: less variation than this is none.


def sample_priors(
    model: ModelLike,
    count: int,
    method: str = "lhs",
    *,
    priors: Mapping[str, str] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Draw parameter values from their priors, within the model's constraints.

    Parameters
    ----------
    model : Model, str, path, Simulator, Level, function or Mesa class
        As for `fit`.
    count : int
        How many draws.
    method : {"lhs", "sobol", "random"}
        A Latin hypercube (the default), a scrambled Sobol sequence, or independent draws.
    priors : dict, optional
        Priors by parameter, besides or in place of the model's.
    seed : int
        The same seed gives the same draws.

    Returns
    -------
    DataFrame
        A column for each parameter with a prior, fit for `run(parameters=...)`.

    Examples
    --------
    >>> draws = pf.sample_priors("sir", 100)
    >>> draws.mean().round(1).to_dict()
    {'beta': 1.0, 'gamma': 0.5}
    """
    space = forward_model(model, priors=priors, to_run=False).space
    check_output_size(whole_number("the number of samples", count) * len(space))
    points = space.sample(count, seeds.generator(seed, "priors"), method)
    return pd.DataFrame(space.columns(points))


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """How one output depends on the parameters. `sensitivity` makes it.

    Parameters
    ----------
    method : {"prcc", "sobol"}
        Which indices these are.
    output : str
        The variable that was looked at.
    time : float
        When it was looked at.
    table : DataFrame
        A row for each parameter, with prcc, t and p; or with first_order and total, each with the
        `_lower` and `_upper` limits of a 95 % band.
    subject : ForwardModel
        What was run: the simulator, and its model if it has one.

    Examples
    --------
    >>> def line(p, times):
    ...     return {"y": p["a"] - p["b"] * times}
    >>> priors = {"a": "uniform(0, 1)", "b": "uniform(0, 1)"}
    >>> pf.sensitivity(line, "y", at=3, priors=priors).findings
    ['y at time 3 rises with a, and falls with b. The strongest link is with b.']
    """

    method: str
    output: str
    time: float
    table: pd.DataFrame
    subject: ForwardModel

    @property
    def findings(self) -> list[str]:
        """What the table says, in words."""
        if self.method == "sobol":
            return [_sobol_finding(self.table, self._title)]
        return [_prcc_finding(self.table, self._title)]

    def plot(self) -> "Figure":
        """The indices, as a bar chart.

        Returns
        -------
        matplotlib.figure.Figure
            One panel, with a row for each parameter.
        """
        from peerfield.uq.figures import plot_indices

        return plot_indices(self.table, self._title)

    @property
    def _title(self) -> str:
        return f"{self.output} at time {self.time:g}"

    def __repr__(self) -> str:
        table = self.table.to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([table, *self.findings])


def _sobol_finding(table: pd.DataFrame, what: str) -> str:
    top = table.loc[table["total"].idxmax()]
    return (
        f"{what} depends most on {top['parameter']}, which explains "
        f"{100 * top['first_order']:.0f} % of its variance alone, and {100 * top['total']:.0f} % "
        "together with others."
    )


def _prcc_finding(table: pd.DataFrame, what: str) -> str:
    clear = table[table["p"] < _SIGNIFICANCE / len(table)]
    clear = clear.sort_values("prcc", key=abs, ascending=False)
    rising = clear["parameter"][clear["prcc"] > 0]
    falling = clear["parameter"][clear["prcc"] < 0]
    effects = []
    if len(rising):
        effects.append(f"rises with {listing(rising)}")
    if len(falling):
        effects.append(f"falls with {listing(falling)}")
    if not effects:
        return f"No parameter has a clear monotone effect on {what}."
    strongest = clear["parameter"].iloc[0]
    return f"{what} {', and '.join(effects)}. The strongest link is with {strongest}."


def sensitivity(
    model: ModelLike | Fit,
    output: str,
    *,
    method: str = "prcc",
    at: float | None = None,
    samples: int = 1024,
    level: str | Runnable = "ode",
    priors: Mapping[str, str] | None = None,
    estimate: Sequence[str] | None = None,
    agents: int | None = None,
    network: NetworkLike = None,
    seed: int = 0,
    workers: Workers = None,
) -> Sensitivity:
    """How one output depends on the parameters that have priors.

    Parameters
    ----------
    model : Model, str, path, Simulator, Level, function, Mesa class or Fit
        As for `fit`. A Fit brings its own level, and its draws stand in for the priors.
    output : str
        The variable to look at. If the model's states are shares, a size is taken as a share.
    method : {"prcc", "sobol"}
        Partial rank correlations (the default), which show monotone effects. Or Sobol's shares of
        the variance, which need independent parameters: no constraints, and no Fit.
    at : float, optional
        The time to look at. By default, the model's end.
    samples : int
        For prcc, the number of runs; of a Fit, at most its distinct draws. For sobol it is rounded
        up to a power of two, and k parameters take k + 2 times as many runs.
    level : str, Simulator, Level, function or Mesa class
        As for `fit`. The default is `"ode"`.
    priors : dict, optional
        Priors by parameter, besides or in place of the model's.
    estimate : list of str, optional
        Vary only these parameters and those in `priors`.
    agents : int, optional
        The number of people, as for `run`.
    network : Network, str, path or graph, optional
        Who is tied to whom, as for `run`.
    seed : int
        The same seed gives the same indices.
    workers : int or Executor, optional
        How many threads to use, or an executor to send the work to. By default, every core.

    Returns
    -------
    Sensitivity
        The indices, with a row for each parameter.

    Examples
    --------
    >>> def line(p, times):
    ...     return {"y": p["a"] + p["b"] * times}
    >>> priors = {"a": "uniform(0, 1)", "b": "uniform(0, 1)"}
    >>> found = pf.sensitivity(line, "y", method="sobol", at=2, priors=priors, samples=256)
    >>> found.table["first_order"].round(1).tolist()
    [0.2, 0.8]
    """
    if method not in _METHODS:
        raise PeerfieldError(unknown("method", method, _METHODS))
    if isinstance(model, GroupFit):
        raise one_series_needed(model)
    if isinstance(model, Fit):
        forward = model.subject
        unused = {"priors": priors, "estimate": estimate, "agents": agents, "network": network}
        warn_already_built(model, level=None if level == "ode" else level, **unused)
    else:
        forward = forward_model(
            model,
            level,
            agents=agents,
            network=network,
            priors=priors,
            estimate=estimate,
            seed=seed,
        )
    space = forward.space
    variables = forward.simulator.variables
    if output not in variables:
        raise PeerfieldError(unknown("variable", output, variables))
    if at is None and forward.model:
        at = forward.model.end
    if at is None:
        raise PeerfieldError("the model has no `end`. Say at which time to look with --at.")
    samples = whole_number("samples", samples, least=len(space) + 4)
    check_output_size(samples * (len(space) + 2) * len(variables))

    evaluate = partial(_evaluate, forward, output, float(at), workers, method)
    rng = seeds.generator(seed, "sensitivity")
    if method == "sobol":
        if isinstance(model, Fit):
            raise _not_independent("a fit's draws are correlated")
        if space.constrained:
            raise _not_independent(f"{listing(space.constrained)} are in constraints")
        table = sobol(space, evaluate, samples, rng)
    else:
        if isinstance(model, Fit):
            points = rng.permutation(model.draws.drop_duplicates().to_numpy())[:samples]
        else:
            points = space.sample(samples, rng, "lhs")
        table = prcc(points, evaluate(points, draw_seeds(rng, len(points))))
    table.insert(0, "parameter", space.names)
    if not isinstance(model, Fit):  # A fit keeps its own record.
        forward.options.update(method=method, output=output, at=at, samples=samples, seed=seed)
    return Sensitivity(method, output, float(at), table, forward)


def _not_independent(cause: str) -> PeerfieldError:
    return PeerfieldError(f"Sobol indices need independent parameters, but {cause}. Use prcc.")


def _evaluate(
    forward: ForwardModel,
    output: str,
    time: float,
    workers: Workers,
    label: str,
    points: Floats,
    run_seeds: Integers,
) -> Floats:
    """The output at each point. `label` is for the progress bar."""
    simulator = forward.simulator
    as_share = forward.counts_in_shares and simulator.variables[output] == "size"
    rows = forward.space.columns(points)
    batch = simulate_all(guarded(simulator), rows, np.array([time]), run_seeds, workers, label)
    if batch.failures:
        raise PeerfieldError(
            f"{len(batch.failures)} of {len(points)} samples could not be run, so narrow the "
            f"priors. The first: {next(iter(batch.failures.values()))}"
        )
    values = measure(simulator, batch, [output], [as_share])[0, :, 0]
    if np.ptp(values) <= _ROUNDING * np.abs(values).max():
        raise PeerfieldError(
            f"{output} at time {time:g} is the same for every sample. Choose another output "
            "or time."
        )
    return np.asarray(values)
