"""Reports and folder contents for fits and sensitivity analyses."""

from contextlib import suppress
from typing import Any

import pandas as pd

from peerfield.core.model_simulator import ModelSimulator
from peerfield.data.folder import network_files
from peerfield.report.contents import Contents, Files, make_record, model_sections
from peerfield.report.page import Page, Section
from peerfield.support.errors import PeerfieldError
from peerfield.support.progress import progress_bar
from peerfield.uq import plots
from peerfield.uq.event_times.figures import plot_permutations
from peerfield.uq.event_times.result import EventFit
from peerfield.uq.fit import Fit
from peerfield.uq.forward_model import ForwardModel
from peerfield.uq.methods.registry import method_named
from peerfield.uq.sensitivity import Sensitivity, sensitivity

_ABOUT_INDICES = {
    "prcc": (
        "A partial rank correlation runs from -1 to 1. It misses effects that are not monotone."
    ),
    "sobol": (
        "The share of the variance due to each parameter alone, and in total, with 95 % bootstrap "
        "bands."
    ),
}
_ABOUT_BACKTEST = (
    "Forecasts of the held-out times. A good 95 % band, survey noise included, has a coverage near "
    "0.95."
)
_ABOUT_FILTERED_BANDS = (
    "The blue band is of the true value, given all the data. After them it goes on from the state "
    "at the last observation, with the model's own chance and any drift. The grey band adds the "
    "survey noise, so new surveys should fall in it."
)
_ABOUT_FILTERED_INTERVALS = "Intervals hold 95 % of the posterior."
_ABOUT_PROFILES = (
    "The best fit with one parameter held. Values below the line are plausible; a curve that stays "
    "below it means that the data set no limit on that side."
)
_ABOUT_NEW_RUNS = (
    "The band is of new runs of the agents, on the same network and from the same first adopters. "
    "It has the parameters' uncertainty and the agents' own chance, and does not go on from the "
    "last state observed. A curve that leaves it speaks against the model. People who were not "
    "followed to the end count in the curve as not adopting."
)
_ABOUT_PERMUTATIONS = (
    "The statistic counts the adoptions that follow a contact's, less those to expect from the "
    "time and from the attributes in the rate. If nobody sways anybody, and where people are in "
    "the network has nothing to do with when they adopt, the observed value is like the others. "
    "The first adopters keep their places. To allow for a place that people share, permute within "
    "it with --permute-within."
)
_ABOUT_COMPONENTS = (
    "Of the draws. The last component is the combination of parameters that the data pin down best."
)
# Those of a fit's `details` that the page shows. All of them become CSV files.
_DETAIL_TITLES = {"generations": "Generations", "residual_checks": "Residual checks"}

# These bound the simulations that a report adds to those of its fit.
_MOST_PROFILES = 12
_SENSITIVITY_SAMPLES = 400
_COSTLY_SENSITIVITY_SAMPLES = 100


def fit_contents(fit: Fit) -> Contents:
    if isinstance(fit, EventFit):
        return _event_fit_contents(fit)
    model = fit.subject.model
    options = fit.subject.options
    data = fit.problem.data
    until = options.get("until")
    every = options.get("every", 1.0)
    forecast = fit.forecast(until, every)
    files: Files = {
        "parameters.csv": fit.parameters,
        "forecast.csv": forecast,
        "forecast_with_noise.csv": fit.forecast(until, every, noise=True),
        **_supporting_files(fit),
    }

    sections = _estimate_sections(fit, until)
    if fit.held_out:
        files["backtest.csv"] = fit.backtest
        files["held_out.csv"] = fit.held_out.to_frame()
        sections.append(Section("Backtest", [_ABOUT_BACKTEST], table=fit.backtest_scores))
    sections += _profile_sections(fit, files)
    for name, title in _DETAIL_TITLES.items():
        if name in fit.details:
            sections.append(Section(title, table=fit.details[name]))
    sections += _sensitivity_sections(fit, float(forecast["time"].max()))
    sections += model_sections(model)

    subtitle = (
        f"{fit.statistics['observations']} observations from {data.times[0]:g} to "
        f"{data.times[-1]:g}, at level {options['level']}."
    )
    return _contents(fit, files, subtitle, fit.findings(forecast), sections)


def _event_fit_contents(fit: EventFit) -> Contents:
    options = fit.subject.options
    history = fit.problem.history
    until = options.get("until")
    forecast = fit.forecast_if_possible(until, options.get("every", 1.0))
    files: Files = {"parameters.csv": fit.parameters, **_supporting_files(fit)}
    sections = _parameter_sections(fit, method_named(fit.method).description)
    if forecast is not None:
        files["forecast.csv"] = forecast
        files["forecast_with_noise.csv"] = fit.forecast(
            until, options.get("every", 1.0), noise=True
        )
        sections.insert(0, Section("Fit and forecast", [_ABOUT_NEW_RUNS], fit.plot(until=until)))
    if "permutations" in fit.details:
        figure = plot_permutations(fit.details["permutations"])
        sections.append(Section("Is it influence?", [_ABOUT_PERMUTATIONS], figure))
    sections += [*_profile_sections(fit, files), *model_sections(fit.subject.model)]
    subtitle = (
        f"Who adopted when: {fit.statistics['adoptions']:,} adoptions among "
        f"{fit.statistics['people']:,} people, from {history.start:g} to {history.end:g}."
    )
    return _contents(fit, files, subtitle, fit.findings(forecast), sections)


def _supporting_files(fit: Fit) -> Files:
    return {
        "draws.csv": fit.draws_with_noise,
        "data.csv": fit.problem.data.to_frame(),
        **network_files(fit.subject.simulator.network, fit.problem.seed),
        **{f"{name}.csv": table for name, table in fit.details.items()},
    }


def _contents(
    fit: Fit, files: Files, subtitle: str, findings: list[str], sections: list[Section]
) -> Contents:
    page = Page(
        f"{fit.subject.name} fitted by {fit.method}",
        subtitle,
        findings=findings,
        warnings=[*fit.warnings, *fit.notes],
        sections=sections,
    )
    record = _record("fit", fit.problem.seed, fit.subject)
    record.update(statistics=fit.statistics, warnings=fit.warnings, notes=fit.notes)
    return Contents(record, files, page)


def _estimate_sections(fit: Fit, until: float | None) -> list[Section]:
    chance = ", and the simulator's own chance" if fit.problem.random else ""
    about_bands = (
        f"The blue band is of the true value: it has the parameters' uncertainty{chance}, but no "
        "survey noise. The grey band adds the noise, so new surveys should fall in it. Neither "
        "allows for a wrong model."
    )
    about_intervals = method_named(fit.method).description
    if fit.problem.filter:
        about_bands = _ABOUT_FILTERED_BANDS
        about_intervals = _ABOUT_FILTERED_INTERVALS
    bands = Section("Fit and forecast", [about_bands], fit.plot(until=until))
    return [bands, *_parameter_sections(fit, about_intervals)]


def _parameter_sections(fit: Fit, about_intervals: str) -> list[Section]:
    statistics = pd.DataFrame(fit.statistics.items(), columns=["statistic", "value"])
    return [
        Section("Parameters", [about_intervals], plots.plot_draws(fit), fit.parameters),
        Section("Goodness of fit", table=statistics),
    ]


def _profile_sections(fit: Fit, files: Files) -> list[Section]:
    """If it has profiles, they are added to `files` too."""
    maximised_likelihood = "aic" in fit.statistics
    if not maximised_likelihood or fit.problem.costly or fit.problem.filter:
        return []
    profiles = _profiles(fit)
    files["profiles.csv"] = profiles
    return [Section("Profile likelihoods", [_ABOUT_PROFILES], plots.plot_profiles(fit, profiles))]


def _profiles(fit: Fit) -> pd.DataFrame:
    names = fit.problem.space.names[:_MOST_PROFILES]
    curves = []
    with progress_bar("profiles", len(names)) as bar:
        for name in names:
            curves.append(fit.profile(name))
            bar.update()
    return pd.concat(curves, ignore_index=True)


def _sensitivity_sections(fit: Fit, time: float) -> list[Section]:
    problem = fit.problem
    if len(problem.space) < 2:
        return []
    components = fit.principal_components().round(3).reset_index()
    sections = []
    samples = _COSTLY_SENSITIVITY_SAMPLES if problem.costly else _SENSITIVITY_SAMPLES
    principal = Section("Principal components", [_ABOUT_COMPONENTS], table=components)
    if problem.filter:  # Its forecast depends on the filtered state too.
        return [principal]
    with suppress(PeerfieldError):  # A forecast that is the same for every draw has no sensitivity.
        output = problem.data.variables[-1]
        found = sensitivity(fit, output, at=time, samples=samples, seed=problem.seed)
        sections.append(Section("Sensitivity of the forecast", found.findings, found.plot()))
    return [*sections, principal]


def sensitivity_contents(found: Sensitivity) -> Contents:
    model = found.subject.model
    options = found.subject.options
    about_indices = _ABOUT_INDICES.get(found.method, "")
    indices = Section("Indices", [about_indices], found.plot(), found.table)
    page = Page(
        f"{found.subject.name}: sensitivity by {found.method}",
        findings=found.findings,
        warnings=found.subject.notes,
        sections=[indices, *model_sections(model)],
    )
    seed = options.get("seed")
    files: Files = {
        "sensitivity.csv": found.table,
        **network_files(found.subject.simulator.network, seed),
    }
    return Contents(_record("sensitivity", seed, found.subject), files, page)


def _record(command: str, seed: int | None, subject: ForwardModel) -> dict[str, Any]:
    record = make_record(command, seed, subject.model, subject.options)
    if isinstance(subject.simulator, ModelSimulator):
        record["agents_follow_sizes"] = subject.simulator.follows_sizes
    return record
