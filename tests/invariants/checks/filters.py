"""A filter's likelihood of synthetic surveys does not depend on how the model is written."""

import math

import numpy as np
from scipy import stats

import peerfield as pf
from peerfield.uq.posing import Request, pose

from .. import rewriting
from ..case import SPAN
from ..comparing import require, same_distribution, same_run
from ..trials import check, may_refuse, noting, only_if

NOISE_SD = 0.02
SAME_BAND = 0.2
"""Of a band's width: four standard errors of the gap between two limits from 500 draws."""
CLOSE = 2e-3
"""Of a log-likelihood. Jacobians are differences over a hundredth of a standard deviation, which
magnify the solver's error of 1e-6 or less.
"""


def _a_rate(case, dice):
    values = case.definition["parameters"]
    return dice.pick(*(name for name in ("beta", "gamma") if isinstance(values[name], float)))


def _is_plain(case):
    """Whether its equations have neither cohorts nor stages, which a Gaussian filter may refuse."""
    apart = case.has("drawn", "seeding", "subgroups", "targets", "after")
    return case.population.network is None and not apart


def _surveys(case, dice):
    """Their times, with a gap; the true shares in I; and those observed."""
    times = case.times[0] + np.delete(np.arange(1.0, SPAN + 1), dice.pick(2, 4))
    true = case.run("ode", times=times).share("I")[0]
    return times, true, (true + dice.rng.normal(0, NOISE_SD, len(times))).clip(0, 1)


def _log_likelihood(case, name, data, others, **options):
    """At the parameter's own value, and these values of the drift's pace and the process noise."""
    value = case.definition["parameters"][name]
    priors = {name: f"uniform(0, {1.5 * value})"}
    request = Request(priors=priors, units="shares", filter="gaussian", **case.setting, **options)
    found = pose(case.model, pf.read_table(data), request, "mcmc", 1).problem.filter
    evidence = found.evidence(np.array([[value, NOISE_SD, *others]]), np.zeros(1, np.int64))
    require(not evidence.failures, f"the filter fails: {evidence.failures}")
    return evidence.increments.sum()


@check(0.1)
def drift_changes_no_run(case, level, dice):
    name = _a_rate(case, dice)
    entry = {"value": case.definition["parameters"][name], "drift": True}
    same_run(case.sampler(level), case.adding("parameters", **{name: entry}).sampler(level), dice)


@check(0.15, ["ode"])
def filter_without_chance(case, level, dice):
    only_if(case.has("flows"), "it has no equations to filter")
    times, true, observed = _surveys(case, dice)
    with may_refuse(when=not _is_plain(case)):
        found = _log_likelihood(case, _a_rate(case, dice), {"time": times, "I": observed}, [])
    plain = stats.norm.logpdf(observed, true, NOISE_SD).sum()
    require(abs(found - plain) < CLOSE, f"the filter gives {found} against {plain}")


@check(0.05, ["ode", "pair", "sde", "agents"])
def particles_without_news(case, level, dice):
    """Surveys that say nothing leave the histories as plain runs are."""
    only_if(case.has("flows"), "it has no rate to estimate")
    name = _a_rate(case, dice)
    value = case.definition["parameters"][name]
    request = Request(
        level=level,
        priors={name: f"uniform(0, {1.5 * value})"},
        units="shares",
        noise=1e9,
        filter="particle",
        **case.setting,
    )
    data = pf.read_table({"time": case.times[0] + np.array([1.0, 2.5]), "I": [0.1, 0.2]})
    found = pose(case.model, data, request, "mcmc", 1).problem.filter
    found.particles = min(found.particles, 10)

    def histories(replicates, seed):
        points = np.full((replicates, 1), value)
        batch = found.paths(points, np.asarray(case.times, float), np.random.default_rng(seed))
        require(not batch.failures, f"the filter fails: {batch.failures}")
        return batch.values

    same_distribution(case.sampler(level), histories, level, dice)


@check(0.3, ["ode"])
def filter_reworded(case, level, dice):
    only_if(case.has("flows"), "it has no equations to filter")
    case = case.changed(time_unit="week")
    times, _, observed = _surveys(case, dice)
    name = _a_rate(case, dice)
    paces = np.array([dice.number(0.05, 0.3), dice.number(0.01, 0.1)])

    def filtered(version, times=times, paces=paces, name=name, state="I"):
        data = {"time": times, state: observed}
        return _log_likelihood(version, name, data, paces, drift=[name], process_noise=True)

    with may_refuse(when=not _is_plain(case)):
        first = filtered(case)
    renamed = rewriting.reordered(rewriting.renamed(case, {"I": "A", name: "z"}), dice)
    unit = dice.pick(*{1, 1000, 3e7} - {case.unit})
    delay = dice.pick(-20, 0.75, 100, 1990)
    versions = {
        "renamed and reordered": lambda: filtered(renamed, name="z", state="A"),
        f"of {unit} people": lambda: filtered(rewriting.in_other_sizes(case, unit / case.unit)),
        f"{delay} later": lambda: filtered(rewriting.shifted(case, delay), times + delay),
        "in days": lambda: filtered(rewriting.in_days(case), 7 * times, paces / math.sqrt(7)),
    }
    for how, likelihood in versions.items():
        with noting(how):
            second = likelihood()
            require(abs(first - second) < CLOSE, f"the log-likelihood is {second} against {first}")


@check(0.05, ["ode"])
def forecast_later(case, level, dice):
    """A forecast moves with the model's start, and a further observable changes nothing."""
    only_if(case.has("flows") and _is_plain(case), "its particles would be slow")
    times, _, observed = _surveys(case, dice)
    name = _a_rate(case, dice)
    priors = {name: f"uniform(0, {1.5 * case.definition['parameters'][name]})"}

    def bands(version, times):
        options = {"priors": priors, "drift": [name], "units": "shares", "filter": "gaussian"}
        data = {"time": times, "I": observed}
        found = pf.forecast(data, version.model, ahead=2, origins=0, workers=1, **options)
        return found.with_noise[["median", "lower", "upper"]].to_numpy()[-1]

    delay = dice.pick(-20, 100, 1990)
    other = rewriting.shifted(case.adding("observables", twice="2 * I"), delay)
    first = bands(case, times)
    second = bands(other, times + delay)
    # The draws differ, since rounding turns the axes along which they are made.
    require(np.abs(first - second).max() < SAME_BAND * np.ptp(first), f"{second} against {first}")
