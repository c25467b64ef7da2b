"""`fit`: one entry point for every method and every level."""

from collections.abc import Mapping, Sequence
from typing import Any, overload

from peerfield.data.networks.population import NetworkLike
from peerfield.data.tables.table import ReadingOptions, Where
from peerfield.model.file import load
from peerfield.support.errors import PeerfieldError
from peerfield.support.files import PathLike
from peerfield.support.workers import Workers
from peerfield.uq.concluding import conclude
from peerfield.uq.event_times.fitting import event_method, fit_event_times
from peerfield.uq.event_times.posing import EventOptions
from peerfield.uq.fit import Fit
from peerfield.uq.forward_model import (
    ModelLike,
    Runnable,
    is_runnable,
)
from peerfield.uq.groups.fitting import fit_groups
from peerfield.uq.groups.result import GroupFit
from peerfield.uq.groups.series import Order
from peerfield.uq.likelihoods.base import Noise
from peerfield.uq.likelihoods.registry import EVENT_TIMES
from peerfield.uq.methods.registry import method_named
from peerfield.uq.posing import Request, pose
from peerfield.uq.reading import read_as_curves, read_data, read_event_times, read_series
from peerfield.uq.resuming import open_checkpoint


@overload
def fit(model: ModelLike, data: object = None, *, by: None = None, **options: Any) -> Fit: ...


@overload
def fit(model: ModelLike, data: object = None, *, by: str, **options: Any) -> GroupFit: ...


def fit(
    model: ModelLike,
    data: object = None,
    *,
    method: str = "least-squares",
    level: str | Runnable = "ode",
    likelihood: str | None = None,
    noise: Noise = None,
    observe: Mapping[str, str] | None = None,
    where: Where | None = None,
    percent: bool = False,
    units: str | None = None,
    sample_size: float | str | None = None,
    priors: Mapping[str, str] | None = None,
    estimate: Sequence[str] | None = None,
    hold_out: int = 0,
    agents: int | None = None,
    network: NetworkLike = None,
    seed: int = 0,
    workers: Workers = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    date_marks: str | None = None,
    drift: Sequence[str] | None = None,
    process_noise: bool | float = False,
    filter: str | None = None,
    by: str | None = None,
    shared: Sequence[str] | None = None,
    pooled: Sequence[str] | None = None,
    event_time: str | None = None,
    never: float | None = None,
    observed_until: float | str | None = None,
    period: float | None = None,
    permutations: int | None = None,
    permute_within: str | None = None,
    status: str | None = None,
    **options: object,
) -> Fit | GroupFit:
    """Estimate a model's parameters from data, with 95 % intervals.

    Every parameter with a prior is estimated. The Notes describe each method, its own options, and
    each likelihood.

    Parameters
    ----------
    model : Model, str, path, Simulator, Level, function or Mesa class
        A model, its bundled name or its file; or your own code. A function is called as
        `function(parameters, times)`, with a third argument `seed` or `rng` if it is random. The
        parameters of a function or of a Mesa class are those in `priors`.
    data : path, DataFrame, dict or Table, optional
        Anything that `read_table` reads or returns. By default, the model's own data file.
    method : {"least-squares", "max-likelihood", "mcmc", "abc-smc", "bootstrap", "swarm"}
        How to fit. The default is `"least-squares"`.
    level : str, Simulator, Level, function or Mesa class
        The level to run the model at, as for `run`; the default is `"ode"`. Or your own code, to
        run in place of the model, which then gives only the priors and the clock.
    likelihood : {"gaussian", "poisson", "negative-binomial", "binomial", "multinomial", \
"student-t", "event-times"}, optional
        How the observations scatter around the model. By default, gaussian.
    noise : float or "separate", optional
        The gaussian's sd, Student's scale or the negative binomial's dispersion, if it is known.
        `"separate"` estimates one for each variable. By default, one is estimated for all.
    observe : dict, optional
        For each variable of the model, the column that observes it. By default, like names match.
    where : dict, optional
        Which rows of the data to use, as for `read_table`.
    percent : bool
        Whether the data are percentages.
    units : {"shares", "sizes"}, optional
        Whether the data are shares of everyone, or sizes in the model's units. By default the
        data decide, but a binomial or multinomial likelihood takes shares.
    sample_size : float or str, optional
        How many people each survey asked, or the column that says so. By default, the column
        `sample_size` if there is one.
    priors : dict, optional
        Priors by parameter, such as `{"beta": "uniform(0, 1)"}`, besides or in place of the
        model's. One on a state estimates its initial size, as `initial_I` for the state `I`.
        With a filter, the noise's parameters, such as `drift_beta`, can have theirs too.
    estimate : list of str, optional
        Estimate only these parameters and those in `priors`. The others keep their values.
    hold_out : int
        How many of the last times to leave out of the fit, for `Fit.backtest`.
    agents : int, optional
        The number of people, as for `run`. With `"event-times"` and a table of only the adopters,
        the rest never adopt.
    network : Network, str, path or graph, optional
        Who is tied to whom, as for `run`.
    seed : int
        The same seed gives the same fit, with any number of workers.
    workers : int or Executor, optional
        How many threads to use, or an executor to send the work to. By default, every core.
    checkpoint : path, optional
        A folder in which mcmc, abc-smc and bootstrap keep their progress.
    resume : bool
        Whether to go on from what `checkpoint` holds.
    date_marks : {"start", "end"}, optional
        Which end of its period the time of a count of new cases is, if the data leave it unclear;
        or that of an event time, by default the end.
    drift : list of str, optional
        The parameters that wander over time, in place of those with `drift = true`. The pace of
        each is estimated as `drift_NAME`. It needs max-likelihood or mcmc, as the next two do.
    process_noise : bool or float
        Whether chance moves people between the states that a transition joins. True estimates its
        strength, and a number gives it.
    filter : {"gaussian", "particle"}, optional
        What follows the model's state through the data. By default gaussian at the level ode,
        unless the data are small counts, and otherwise particle.
    by : str, optional
        A column of labels, such as countries. Each label is a series, with a fit of its own; one
        that fails is reported and left out. `"series"` takes each column of values as a series.
        `data` may also be what `read_groups` returns.
    shared : list of str, optional
        With `by`: the parameters that are equal in all series. Those of the noise may be named.
    pooled : list of str, optional
        With `by`: the parameters whose values come from one distribution, which is estimated too,
        so that a short series borrows from long ones. The method is then mcmc.
    event_time : str, optional
        For a table with a row for each person: the column of when each adopted. The likelihood
        `"event-times"` uses who that was; any other fits the curve, as `read_table` gives it.
    never : float, optional
        A value of `event_time` that stands for not adopting, as an empty cell does.
    observed_until : float or str, optional
        With `"event-times"`: when observation ended, or a column with each person's end. By
        default it is the last adoption, with a warning.
    period : float, optional
        With `"event-times"` and a model with no `step`: the length of the period that each time
        stands for, or 0 for exact times. By default they are exact, unless they look like periods.
    permutations : int, optional
        With `"event-times"`: how many the test of no influence has; 999. With 0 there is no test.
    permute_within : str, optional
        With `"event-times"`: a column, such as the city. Only people who agree in it change places.
    status : str, optional
        With `"event-times"`: a column with 1 for those who adopted at their time, and 0 for those
        whose observation ended then.
    **options
        The method's own, listed in the Notes. Any other is an error.

    Returns
    -------
    Fit or GroupFit
        The estimates, their draws and the forecasts; with `by`, those of each series. Each reason
        to doubt them is issued as a `PeerfieldWarning`, and kept in `warnings`.

    Notes
    -----
    Methods, and their options:

    - `"least-squares"`: the best of several searches, with Wald's intervals, or the profile
      likelihood's where those fail. It needs the gaussian likelihood. For a random simulator it
      fits the mean of runs. Priors give only the bounds and the starts.
        - `starts`: how many searches; 8, or 2 for a random or costly simulator.
        - `replicates`: how many runs make that mean; 32.
    - `"max-likelihood"`: the same for any likelihood. A random simulator must be a Level or have
      one, for the particle filter.
        - `starts`: how many searches; 8.
        - `particles`: of the particle filter. By default, as many as bring the sd of the
          log-likelihood down to about 1.
    - `"mcmc"`: the posterior by adaptive Metropolis, with R-hat and the effective sample size.
      A random simulator gets the particle filter if it can be copied.
        - `chains`: how many; 4.
        - `draws`: for each chain. The usual length is 1,000 for each parameter, the noise's
          included, up to 5,000. By default the chains run on until they have mixed, for at most
          ten such lengths. For a random simulator the default is just 1,000.
        - `warmup`: steps that tune the proposal and are dropped; by default the usual length.
        - `particles`: as for max-likelihood.
        - `replicates`: average so many whole runs of a random simulator for each proposal, with no
          filter. For one that cannot be copied, the default is 16.
    - `"abc-smc"`: approximate Bayesian computation by sequential Monte Carlo, for any simulator.
      It also gives the evidence.
        - `particles`: in each generation; 1,000, or 400 for a random simulator.
        - `tolerances`: the last one, or a falling list. By default they fall until the intervals
          are as wide as 95 % ones, or too few runs are accepted.
        - `min_acceptance`: the share of accepted runs below which to give up; 0.02, or 0.001 if
          tolerances are given.
        - `distance`: `"rms"` is the root mean square difference, with noise added to each run if
          you give `likelihood` or `noise`. `"likelihood"` is one over the geometric mean of the
          observations' densities. That is the default if you give `likelihood` or `noise` but no
          tolerances, and the simulator is not random.
    - `"bootstrap"`: percentiles of refits to resampled data, with tests of gaussian residuals. Not
      for a random simulator.
        - `samples`: how many refits; 500.
        - `resample`: `"residual"` resamples the residuals, and is the default for gaussian noise
          of unknown size. `"parametric"` draws from the likelihood.
        - `starts`: how many searches for the first fit; 8.
    - `"swarm"`: an ensemble whose spread matches the surveys' 95 % intervals, so its intervals are
      not confidence intervals. It needs shares with sample sizes. Not for a random simulator.
        - `starts`: how many swarms; 12.
        - `particles`: in each swarm; 45.
        - `iterations`: of the swarms, and of the choice of the ensemble; 600.
        - `samples`: the size of the ensemble; 100.

    With `shared` or `pooled`, one sampler serves least-squares, max-likelihood and mcmc. Its
    options are `chains` (16), `warmup` (200) and `draws` (by default, until they have mixed).

    Likelihoods:

    - `"gaussian"`: independent normal errors with the sd `noise_sd`, for any values.
    - `"student-t"`: errors with heavy tails, whose scale for a share x is
      `noise_scale * sqrt(x (1 - x))`.
    - `"poisson"`: for counts, or shares with a sample size.
    - `"negative-binomial"`: the same, with the variance `mean + mean^2 / noise_dispersion`.
    - `"binomial"`: each value is a share of a survey of its own, with a known sample size.
    - `"multinomial"`: the values of one time are disjoint answers to one such survey.
    - `"event-times"`: who adopted when, on a known network, for a model with one move between two
      states. The method is max-likelihood, which the default becomes, or mcmc. The table's columns
      serve as attributes, and `statistics["permutation_p"]` tests for no influence.

    Examples
    --------
    >>> def line(p, times):
    ...     return {"y": p["a"] + p["b"] * times}
    >>> data = {"time": [0, 1, 2, 3, 4], "y": [2.1, 2.9, 4.2, 4.8, 6.0]}
    >>> found = pf.fit(line, data, priors={"a": "uniform(0, 5)", "b": "uniform(0, 5)"})
    >>> found.parameters[["parameter", "estimate", "lower", "upper"]].round(2)
      parameter  estimate  lower  upper
    0         a      2.06   1.63   2.49
    1         b      0.97   0.79   1.15
    2  noise_sd      0.17   0.10   0.65
    """
    if by is None:
        if shared or pooled:
            raise PeerfieldError(
                "--shared and --pooled are about many series. Name their column with --by."
            )
        if likelihood != EVENT_TIMES:
            method_named(method, options)
    given = model if is_runnable(model) else load(model)
    request = Request(
        level=level,
        likelihood=likelihood,
        noise=noise,
        observe=observe,
        units=units,
        sample_size=sample_size,
        priors=priors,
        estimate=estimate,
        hold_out=hold_out,
        agents=agents,
        network=network,
        seed=seed,
        date_marks=date_marks,
        drift=drift,
        process_noise=process_noise,
        filter=filter,
    )
    events = EventOptions(observed_until, period, permutations, permute_within, status)
    reading = ReadingOptions(percent=percent, event_time=event_time, never=never)
    if likelihood == EVENT_TIMES:
        chosen = event_method(method, options)
        own, source = read_event_times(given, data, reading, where, by)
        return fit_event_times(
            own, source, request, events, chosen, options, workers, checkpoint, resume
        )
    for name, value in events._asdict().items():
        if value is not None:
            flag = name.replace("_", "-")
            raise PeerfieldError(f"--{flag} is about event times. Add --likelihood {EVENT_TIMES}.")
    if event_time is not None or never is not None:
        data = read_as_curves(given, data, reading, where, by)
        where = None
        percent = False
    if by is not None:
        order = Order(given, request, method, options, _names(shared), _names(pooled))
        tables = read_series(given, data, by, where, percent)
        return fit_groups(order, tables, by, workers, checkpoint, resume)
    table = read_data(given, data, where, percent)
    posed = pose(given, table, request, method, workers)
    forward, problem, chosen, _, _ = posed

    choices = [method, likelihood, noise, {**options, **posed.filter_options}]
    problem.checkpoint = open_checkpoint(checkpoint, resume, posed, choices)
    with problem.checkpoint:
        found = method_named(chosen.name, options).estimate(problem, **options)
    forward.options.update(options)
    return conclude(posed, found)


def _names(names: Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())
