"""`fit` with the likelihood `event-times`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from peerfield.data.networks.network import Network
from peerfield.data.tables.table import ReadingOptions
from peerfield.model.definition import Model
from peerfield.support.errors import PeerfieldError, listing, warn
from peerfield.support.files import PathLike
from peerfield.support.limits import whole_number
from peerfield.support.workers import Workers
from peerfield.uq.diagnostics import parameter_warnings
from peerfield.uq.event_times.matching import labels_of
from peerfield.uq.event_times.pairs import MOST_PAIRS
from peerfield.uq.event_times.permutation import (
    MOST_ARCS,
    PERMUTATIONS,
    PermutationTest,
    permutation_test,
)
from peerfield.uq.event_times.posing import EventOptions, PosedEvents, pose_events
from peerfield.uq.event_times.problem import EventProblem
from peerfield.uq.event_times.result import EventFit
from peerfield.uq.event_times.table import AdoptionSource
from peerfield.uq.likelihoods.registry import EVENT_TIMES
from peerfield.uq.methods.registry import method_named
from peerfield.uq.posing import Posed, Request
from peerfield.uq.problem import Estimate, Method
from peerfield.uq.resuming import open_checkpoint

_METHODS = ("max-likelihood", "mcmc")
_FOR_RUNS = ("particles", "replicates")
_MOST_PERMUTATIONS = 1_000_000
_SIGNIFICANT = 0.05
_FEW_FREE = 0.5  # The share of people who can change places, below which the test is weak.
_DRAWS_CHECKED = 8  # For the error of the integrals.
_LARGE_ERROR = 0.05  # Of the log-likelihood. It moves a limit of an interval by about 1 %.
_LONG_PERIOD = 0.25  # The share of those at risk who adopt in one: see docs/event-times.md.


def event_method(name: str, options: Mapping[str, object]) -> Method:
    """The default method stands for maximum likelihood, as it does with a filter."""
    name = _METHODS[0] if name == "least-squares" else name
    method = method_named(name)
    if name not in _METHODS:
        raise PeerfieldError(
            f"{name} cannot use the likelihood {EVENT_TIMES}. Use {' or '.join(_METHODS)}."
        )
    return method_named(method.name, [option for option in options if option not in _FOR_RUNS])


def fit_event_times(
    model: Model,
    source: AdoptionSource,
    request: Request,
    events: EventOptions,
    method: Method,
    options: Mapping[str, Any],
    workers: Workers = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
) -> EventFit:
    posed = pose_events(model, source, request, events, workers)
    forward = posed.forward
    problem = posed.problem
    notes, warnings = posed.remarks
    history = problem.history
    for name in filter(options.__contains__, _FOR_RUNS):
        warnings.append(f"The likelihood {EVENT_TIMES} needs no runs, so --{name} is not used.")
    options = {name: value for name, value in options.items() if name not in _FOR_RUNS}
    if (thresholds := problem.exposer.rate.thresholds()) and not method.samples_posterior:
        warnings.append(
            f"The rate jumps with {listing(thresholds)}, which a search cannot follow, so this may "
            "not be the best fit, nor its intervals right. Use mcmc, or smooth it with logistic()."
        )
    _describe_approximation(problem, notes, warnings)
    test = _test(posed, events)
    warn(*warnings)  # Before the long work, which the user may want to stop.

    problem = problem.refined()
    recorded = {"method": method.name, "likelihood": EVENT_TIMES, "data": posed.source}
    times = [history.adopted, history.observed_until, history.counted, history.period]
    choices = [method.name, EVENT_TIMES, times, options]
    as_posed = Posed(forward, problem, method, None, recorded)
    problem.checkpoint = open_checkpoint(checkpoint, resume, as_posed, choices)
    with problem.checkpoint:
        found = method.estimate(problem, **options)

    _diagnose(problem, found)
    warn(*found.warnings)
    found.warnings[:0] = warnings
    found.details["people"] = _people(posed)
    if test and test.free:
        found.statistics["permutation_p"] = test.p
        statistics = np.r_[test.statistic, test.permuted]
        found.details["permutations"] = pd.DataFrame(
            {"permutation": np.arange(len(statistics)), "statistic": statistics}
        )
    forward.notes[:0] = notes
    forward.options.update({**options, **recorded, **events._asdict()})
    return EventFit(method.name, forward, problem, found, _in_words(test, events))


def _people(posed: PosedEvents) -> pd.DataFrame:
    """The history as it was read, in the network's order and on the model's clock."""
    history = posed.problem.history
    return pd.DataFrame(
        {
            "person": labels_of(posed.network),
            "adopted_at": np.where(np.isfinite(history.adopted), history.adopted, np.nan),
            "observed_until": history.observed_until,
            "fitted": history.counted.astype(int),
            "permuted_within": posed.classes,
        }
    )


def fit_again(
    model: Model,
    people: pd.DataFrame,
    network: Network | str | None,
    record: Mapping[str, Any],
    workers: Workers,
) -> EventFit:
    """From a result folder's people.csv and run.json. A stored network has no labels."""
    recorded = record["options"]
    numbered = people.assign(person=np.arange(len(people)))
    reading = ReadingOptions(event_time="adopted_at")
    within = "permuted_within" if recorded["permute_within"] else None
    events = EventOptions("observed_until", recorded["period"], recorded["permutations"], within)
    method = method_named(recorded["method"])
    names = ("starts", "chains", "draws", "warmup")
    found = fit_event_times(
        model,
        AdoptionSource(numbered, reading, {"fitted": 1}),
        Request(level=recorded["level"], network=network, seed=record["seed"]),
        events,
        method,
        {name: recorded[name] for name in names if name in recorded},
        workers,
    )
    found.subject.options.update(
        {key: recorded[key] for key in ("until", "every") if key in recorded}
    )
    return found


def _describe_approximation(problem: EventProblem, notes: list[str], warnings: list[str]) -> None:
    history = problem.history
    if not (history.period and problem.exposer.rate.looks_at_others):
        return
    periods = (history.exits - history.start).sum() / history.period
    share = history.events.sum() / periods
    message = (
        "The order of adoptions within a period is not known, so the likelihood is approximate. "
        "Its error grows with the share of those at risk who adopt in one, which here is "
        f"{100 * share:.0f} %."
    )
    if problem.exposer.pairs.are_too_many:
        warnings.append(
            f"{message} More than {MOST_PAIRS:,} pairs of contacts adopt together, too many to put "
            "in order, so influence may be overstated."
        )
    elif share > _LONG_PERIOD:
        warnings.append(f"{message} With so many, the estimates may be biased.")
    else:
        notes.append(message)


def _test(posed: PosedEvents, events: EventOptions) -> PermutationTest | None:
    problem = posed.problem
    count = PERMUTATIONS if events.permutations is None else events.permutations
    count = whole_number("permutations", count, least=0, most=_MOST_PERMUTATIONS)
    test = None
    if count:
        rng = problem.rng("permutations")
        rate = problem.exposer.rate
        test = permutation_test(rate, problem.history, posed.network, posed.classes, count, rng)
    given = {"--permutations": events.permutations, "--permute-within": events.permute_within}
    if not test and (idle := [flag for flag, value in given.items() if value]):
        posed.remarks.warnings.append(f"There is no permutation test to use {listing(idle)}.")
    if test and test.free < _FEW_FREE:
        effect = "The permutation test is weak" if test.free else "There is no permutation test"
        who = f"only {100 * test.free:.2g} % of those at risk" if test.free else "nobody"
        alike = listing(_alike_in(test, events)) or "being at risk"
        posed.remarks.warnings.append(
            f"{effect}: people change places only if they agree in {alike}, and {who} can. Use "
            "something with fewer values."
        )
    return test


def _alike_in(test: PermutationTest, events: EventOptions) -> list[str]:
    return [*filter(None, [events.permute_within]), *test.centralities]


def _in_words(test: PermutationTest | None, events: EventOptions) -> list[str]:
    if events.permutations == 0 or (test and not test.free):
        return []
    if test is None:
        return [
            "There is no permutation test, since nobody has contacts of their own. Without them, "
            "influence looks the same as anything else that makes the rate rise over time."
        ]
    verdict = (
        "People adopt after their contacts more often than chance explains."
        if test.p <= _SIGNIFICANT
        else "Chance can explain how often people adopt after their contacts."
    )
    alike = _alike_in(test, events)
    within = f", within each {' and '.join(alike)}" if alike else ""
    sampled = f" It uses a sample of {MOST_ARCS:,} contacts." if test.is_sampled else ""
    return [
        f"Permutation test of no influence: p = {test.p:.3g}. {verdict} The people, each with "
        f"their own time and attributes, were dealt out again over the places in the network "
        f"{len(test.permuted):,} times{within}.{sampled} A small p rules out chance and a trend "
        "that all share, and nothing else; a large one does not rule out influence."
    ]


def _diagnose(problem: EventProblem, found: Estimate) -> None:
    """Adds the statistics and warnings that both methods get."""
    history = problem.history
    found.statistics = {
        "people": int(history.counted.sum()),
        "adoptions": int(history.events.sum()),
        "time_at_risk": float((history.exits - history.start).sum()),
        **found.statistics,
    }
    found.warnings += parameter_warnings(problem.space, found)
    if problem.likelihood.exposures.is_exact:
        return
    draws = found.draws[np.arange(_DRAWS_CHECKED) * len(found.draws) // _DRAWS_CHECKED]
    error = problem.integration_error(np.vstack([found.table["estimate"], draws]))
    found.statistics["integration_error"] = error
    if error > _LARGE_ERROR:
        size = f"by about {error:.2g}" if error < np.inf else "by an unknown amount"
        found.warnings.append(
            f"The integral of the rate over time may put the log-likelihood off {size}, and the "
            "intervals with it. Make the rate smoother in `t`, or give the model a `step`."
        )
