"""One fit to all the series, with shared or pooled parameters."""

from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special

from peerfield.data.tables.table import Table
from peerfield.model.prior import parse_prior
from peerfield.support import seeds
from peerfield.support.arrays import Floats
from peerfield.support.attempts import attempt_each
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.errors import PeerfieldError, kept_warnings, listing
from peerfield.support.workers import Workers
from peerfield.uq.filters.state_space import whole_space, with_given_priors
from peerfield.uq.groups.hierarchy import Hierarchy
from peerfield.uq.groups.likelihood import JointLikelihood
from peerfield.uq.groups.sampler import Chains
from peerfield.uq.groups.sampling import (
    GOOD_R_HAT,
    GOOD_SIZE,
    Length,
    Posterior,
    highest_point,
    sample,
)
from peerfield.uq.groups.series import Order, Roll
from peerfield.uq.groups.starts import first_chains, pilot
from peerfield.uq.likelihoods.gaussian import Gaussian
from peerfield.uq.methods.particles import add_check, noisy_filter
from peerfield.uq.posing import Posed, pose
from peerfield.uq.problem import Estimate, Problem, summarise
from peerfield.uq.space import ParameterSpace

_METHODS = ("least-squares", "max-likelihood", "mcmc")
_BAD_R_HAT = 1.1
_FEW_SERIES = 5  # With fewer, the spread is much as its prior has it.
_NODES, _WEIGHTS = special.roots_hermitenorm(40)

_ABOUT_MAXIMUM = (
    "The estimates of the model's parameters maximise the likelihood of all the series together. "
    "The intervals, the draws and the noise are the posterior's, so the priors count in them. "
    "Where need be, an interval is stretched to its estimate."
)


class Joint(NamedTuple):
    method: str
    estimates: dict[str, Estimate]
    common: pd.DataFrame
    statistics: dict[str, float]
    warnings: list[str]
    notes: list[str]


def check_method(method: str) -> None:
    if method not in _METHODS:
        raise PeerfieldError(
            f"{method} fits each series on its own. With --shared or --pooled, use mcmc, or leave "
            "--method out."
        )


def cost_warnings(problem: Problem) -> list[str]:
    is_slow = problem.filter.noisy if problem.filter else problem.costly and not problem.random
    if not is_slow:
        return []
    what = "particle filter" if problem.filter else "model, which is slow at this level,"
    return [
        f"--shared and --pooled run the {what} some 50,000 times for each series, which may take "
        "hours. The level ode is far quicker."
    ]


def joint_estimates(
    order: Order, roll: Roll, posed: Mapping[str, Posed], workers: Workers, checkpoint: Checkpoint
) -> Joint:
    method, notes = _method_for(order, next(iter(posed.values())))
    hierarchy, priors = _hierarchy(order, roll, posed)
    options = dict(order.options)
    particles = cast("int | None", options.pop("particles", None))
    filters = {label: noisy_filter(one.problem, particles) for label, one in posed.items()}
    for filter_ in filter(None, filters.values()):
        filter_.particles = particles or filter_.particles
    length = Length.of(options, len(priors) * len(hierarchy.names))
    tasks = {label: (table, priors[label]) for label, table in roll.left.items()}
    pilots = {}
    for label, attempt in attempt_each(_pilot, order, tasks, workers).items():
        if isinstance(attempt.outcome, PeerfieldError):
            roll.failures[label] = str(attempt.outcome)
        else:
            pilots[label] = attempt.outcome
    _check_several(roll)
    problems = [posed[label].problem for label in pilots]
    spaces = [_space(posed[label], priors[label]) for label in pilots]
    seed = order.request.seed

    with ExitStack() as stack:
        likelihood = JointLikelihood(problems, spaces, workers, stack)

        def start() -> Chains:
            rng = seeds.generator(seed, "joint starts")
            return first_chains(hierarchy, likelihood, pilots, length.chains, rng)

        posterior = sample(hierarchy, likelihood, start, length, problems, checkpoint)
        tables, draws = _tables(hierarchy, likelihood, posterior)
        if method != "mcmc":
            size = len(problems[0].space)
            scores = highest_point(hierarchy, likelihood, posterior.chains, size, seed)
            for table, best in zip(tables, likelihood.points(scores), strict=True):
                table.loc[: size - 1, "estimate"] = best[:size]
                table["lower"] = np.minimum(table["lower"], table["estimate"])
                table["upper"] = np.maximum(table["upper"], table["estimate"])

    statistics: dict[str, float] = {"chains": length.chains, "draws": posterior.local.shape[1]}
    estimates = {
        label: Estimate(table, own, dict(statistics))
        for label, table, own in zip(pilots, tables, draws, strict=True)
    }
    for label, estimate in estimates.items():
        if noisy := filters[label]:
            add_check(posed[label].problem, noisy, estimate)
    common = _common(hierarchy, spaces[0], posterior, tables[0], seed)
    warnings = _mixing_warnings(common, estimates) + _pooling_warnings(hierarchy, spaces)
    statistics["sweeps"] = posterior.sweeps
    return Joint(method, estimates, common, statistics, warnings, notes)


def _method_for(order: Order, posed: Posed) -> tuple[str, list[str]]:
    """The method that applies, and notes about it."""
    problem = posed.problem
    noisy = problem.filter is not None and problem.filter.noisy
    if problem.random and not problem.filter:
        raise PeerfieldError(
            "--shared and --pooled need a likelihood, which one run of a random simulator does not "
            "give. Use a level without chance, such as ode, if need be with --process-noise; or "
            "--method mcmc, for the particle filter."
        )
    if order.method != "mcmc" and (order.pooled or noisy):
        cause = "Pooled parameters" if order.pooled else "Particle filters"
        note = f"{cause} give the likelihood no peak to search for, so the method is mcmc."
        return "mcmc", [note]
    if posed.method.name == "least-squares" and not isinstance(problem.likelihood, Gaussian):
        raise PeerfieldError(
            f"least-squares means a gaussian likelihood. For {problem.likelihood.name}, use "
            "max-likelihood."
        )
    return posed.method.name, [] if order.method == "mcmc" else [_ABOUT_MAXIMUM]


def _hierarchy(
    order: Order, roll: Roll, posed: Mapping[str, Posed]
) -> tuple[Hierarchy, dict[str, dict[str, str]]]:
    """With each series' priors of its noise. A series with other parameters than most fails."""
    priors = {label: _noise_priors(one) for label, one in posed.items()}
    usual = Counter(map(tuple, priors.values())).most_common(1)[0][0]
    for label in [label for label, own in priors.items() if tuple(own) != usual]:
        roll.failures[label] = (
            f"its noise has the parameters {listing(priors.pop(label))}, but that of most series "
            f"has {listing(usual)}. Give it the same variables, or leave --noise out."
        )
    _check_several(roll)
    first = next(iter(priors))
    hierarchy = Hierarchy.of(_space(posed[first], priors[first]), order.shared, order.pooled)
    # By default these follow a series' size and span. In common, they take the middle series'.
    for name in set(usual) & {*hierarchy.shared, *hierarchy.pooled}:
        ranked = sorted(
            (own[name] for own in priors.values()), key=lambda prior: parse_prior(prior).centre
        )
        for own in priors.values():
            own[name] = ranked[len(ranked) // 2]
    return hierarchy, priors


def _check_several(roll: Roll) -> None:
    if len(roll.left) < 2:
        reasons = [f" {label}: {reason}" for label, reason in roll.failures.items()]
        raise PeerfieldError(
            f"--shared and --pooled need two or more series, and only {listing(roll.left)} can be "
            f"fitted.{''.join(reasons[:1])}"
        )


def _noise_priors(posed: Posed) -> dict[str, str]:
    """Of all that is not the model's. A flat one would let a short series be met exactly."""
    problem = posed.problem
    likelihood = problem.likelihood
    priors = {name: likelihood.noise_prior(at) for at, name in enumerate(likelihood.noise_names)}
    if problem.filter:
        whole = problem.filter.space
        for name in whole.names[len(problem.space) + len(priors) :]:
            priors[name] = str(whole.parameters[name].prior)
    return with_given_priors(priors, posed.recorded.get("priors", {}), problem.space.parameters)


def _space(posed: Posed, noise_priors: Mapping[str, str]) -> ParameterSpace:
    """Of a series' whole points."""
    return whole_space(posed.problem.space.parameters, noise_priors, posed.forward.model)


def _pilot(order: Order, task: tuple[Table, dict[str, str]]) -> Floats:
    table, noise_priors = task
    with kept_warnings():
        posed = pose(order.model, table, order.request, order.method, None)
    return pilot(posed.problem, _space(posed, noise_priors))


def _tables(
    hierarchy: Hierarchy, likelihood: JointLikelihood, posterior: Posterior
) -> tuple[list[pd.DataFrame], list[Floats]]:
    """Each series' estimates and its draws. Draws with the same number belong together."""
    points = np.concatenate(likelihood.points(hierarchy.whole(posterior.common, posterior.local)))

    def by_series(checks: Floats) -> Floats:
        common, local = np.split(checks, [posterior.common.shape[-1]])
        return hierarchy.whole(common, local.reshape(posterior.local.shape[2:]))

    draws = list(points.transpose(1, 0, 2))
    roles = [hierarchy.role(name) for name in hierarchy.names]
    checks = zip(draws, by_series(posterior.r_hats), by_series(posterior.sizes), strict=True)
    tables = [
        summarise(hierarchy.names, own).assign(r_hat=r_hats, ess=sizes, role=roles)
        for own, r_hats, sizes in checks
    ]
    return tables, draws


def _common(
    hierarchy: Hierarchy, space: ParameterSpace, posterior: Posterior, one: pd.DataFrame, seed: int
) -> pd.DataFrame:
    """The shared values, and the distribution of each pooled parameter in its own units."""
    parts = [one[one["role"] == "shared"].drop(columns="role").assign(quantity="value")]
    _, centres, log_spreads = hierarchy.split(np.concatenate(posterior.common))
    _, *r_hats = hierarchy.split(posterior.r_hats[: posterior.common.shape[-1]])
    _, *sizes = hierarchy.split(posterior.sizes[: posterior.common.shape[-1]])
    fresh = seeds.generator(seed, "new series").standard_normal(centres.shape)
    weights = _WEIGHTS / _WEIGHTS.sum()
    for index, name in enumerate(hierarchy.pooled):
        centre = centres[:, index, None]
        spread = np.exp(log_spreads[:, index, None])
        scores = np.hstack(
            [centre, centre + spread * fresh[:, index, None], centre + spread * _NODES]
        )
        median, new, across = np.hsplit(
            space.marginals[name].quantile(special.ndtr(scores)), [1, 2]
        )
        sd = np.sqrt((across - (across @ weights)[:, None]) ** 2 @ weights)
        table = summarise([name] * 3, np.column_stack([median, sd, new]))
        table["r_hat"] = [
            r_hats[0][index],
            r_hats[1][index],
            max(r_hats[0][index], r_hats[1][index]),
        ]
        table["ess"] = [sizes[0][index], sizes[1][index], min(sizes[0][index], sizes[1][index])]
        parts.append(table.assign(quantity=["centre", "spread", "new series"]))
    common = pd.concat([part for part in parts if len(part)], ignore_index=True)
    common.insert(1, "quantity", common.pop("quantity"))
    return common


def _mixing_warnings(common: pd.DataFrame, estimates: Mapping[str, Estimate]) -> list[str]:
    checks = [common.assign(what=common["parameter"])]
    for label, estimate in estimates.items():
        table = estimate.table[estimate.table["role"] != "shared"]
        checks.append(table.assign(what=table["parameter"] + f" of {label}"))
    rows = pd.concat([part for part in checks if len(part)])
    disputed = rows[rows["r_hat"] > _BAD_R_HAT]
    if len(disputed):
        return [
            f"The chains disagree about {listing(disputed['what'].unique())} (R-hat up to "
            f"{rows['r_hat'].max():.2f}), so these results cannot be trusted. Use more draws and a "
            "longer warm-up, estimate fewer parameters, or pool what the series do not share."
        ]
    rough = rows[(rows["r_hat"] >= GOOD_R_HAT) | (rows["ess"] <= GOOD_SIZE)]
    if len(rough):
        return [
            f"The chains have mixed only roughly for {listing(rough['what'].unique())} (R-hat up "
            f"to {rows['r_hat'].max():.3f}, effective sample size down to {rows['ess'].min():.0f}"
            "), so the ends of those intervals are uncertain. Use more draws."
        ]
    return []


def _pooling_warnings(hierarchy: Hierarchy, spaces: list[ParameterSpace]) -> list[str]:
    warnings = []
    if hierarchy.pooled and len(spaces) < _FEW_SERIES:
        warnings.append(
            f"With only {len(spaces)} series, the spread of {listing(hierarchy.pooled)} rests "
            "much on its prior."
        )
    if cut := [name for name in hierarchy.pooled if name in spaces[0].constrained]:
        warnings.append(
            f"Every series meets the constraints on {listing(cut)}, but the common distribution "
            "is reported without them. Near a constraint, its centre and spread are off."
        )
    return warnings
