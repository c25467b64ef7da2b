"""Reports and folder contents for fits and sensitivity analyses."""

from contextlib import suppress
from typing import Any

import pandas as pd

from peerfield.data.folder import network_files
from peerfield.report.page import Page, Section
from peerfield.report.runs import model_sections
from peerfield.report.saving import Contents, contents
from peerfield.support.errors import PeerfieldError
from peerfield.support.progress import progress_bar
from peerfield.uq import plots
from peerfield.uq.fit import Fit
from peerfield.uq.sensitivity import Sensitivity, sensitivity
from peerfield.uq.subject import Subject

_INTERVALS = {
    "least-squares": "Intervals are 95 %: Wald's, or the profile likelihood's if a note says so. "
    "A random simulator has no profile, so there Wald's shape is not checked. t and p test for a "
    "value of zero.",
    "mcmc": "Estimates are posterior medians, and intervals hold 95 % of the posterior.",
    "abc-smc": "Estimates are medians, and intervals hold 95 % of the particles' weight. Both "
    "depend on "
    "the tolerance.",
    "bootstrap": "Intervals hold 95 % of the refits, which allow for the noise's uncertain size.",
    "swarm": "Estimates are the ensemble's means. Its spread mimics the survey's intervals, "
    "and is no "
    "confidence interval.",
}
_INTERVALS["max-likelihood"] = _INTERVALS["least-squares"]
_MOST_PROFILES = 12


def _record(subject: Subject, command: str, seed: Any) -> dict[str, Any]:
    model = subject.model.to_dict() if subject.model else None
    return {"command": command, "seed": seed, "model": model, "options": subject.options}


@contents.register
def _(fit: Fit) -> Contents:
    subject, data = fit.subject, fit.problem.data
    until, every = subject.options.get("until"), subject.options.get("every", 1.0)
    forecast = fit.forecast(until, every)
    files: dict[str, Any] = {
        "parameters.csv": fit.parameters,
        "forecast.csv": forecast,
        "forecast_with_noise.csv": fit.forecast(until, every, noise=True),
        "draws.csv": fit.draws_with_noise,
        "data.csv": data.to_frame(),
        **network_files(subject.simulator.network),
        **{f"{name}.csv": table for name, table in fit.details.items()},
    }
    subtitle = (
        f"{fit.statistics['observations']} observations from {data.times[0]:g} to "
        f"{data.times[-1]:g}, at level {subject.options['level']}."
    )
    page = Page(
        f"{subject.name} fitted by {fit.method}",
        subtitle,
        fit.findings(forecast),
        [*fit.warnings, *fit.notes],
    )
    chance = ", and the simulator's own chance" if fit.problem.random else ""
    bands = (
        f"The blue band is of the true value: it has the parameters' uncertainty{chance}, but no "
        "survey noise. "
        "The grey band adds the noise, so new surveys should fall in it. Neither allows for a "
        "wrong model."
    )
    statistics = pd.DataFrame(fit.statistics.items(), columns=["statistic", "value"])
    page.sections = [
        Section("Fit and forecast", [bands], fit.plot(until=until)),
        Section("Parameters", [_INTERVALS[fit.method]], plots.plot_draws(fit), fit.parameters),
        Section("Goodness of fit", table=statistics),
    ]
    if fit.held_out:
        files.update({"backtest.csv": fit.backtest, "held_out.csv": fit.held_out.to_frame()})
        about = (
            "Forecasts of the held-out times. A good 95 % band, survey noise included, has a "
            "coverage near 0.95."
        )
        page.sections.append(Section("Backtest", [about], table=fit.backtest_scores))
    if "aic" in fit.statistics and not fit.problem.costly:
        files["profiles.csv"] = profiles = _profiles(fit)
        about = (
            "The best fit with one parameter held. Values below the line are plausible; a curve "
            "that stays below it means that the data set no limit on that side."
        )
        page.sections.append(
            Section("Profile likelihoods", [about], plots.plot_profiles(fit, profiles))
        )
    for name in ("generations", "residual_checks"):
        if name in fit.details:
            page.sections.append(
                Section(name.replace("_", " ").capitalize(), table=fit.details[name])
            )
    page.sections += [
        *_sensitivity_sections(fit, float(forecast["time"].max())),
        *model_sections(subject.model),
    ]
    record = {
        **_record(subject, "fit", fit.problem.seed),
        "statistics": fit.statistics,
        "warnings": fit.warnings,
        "notes": fit.notes,
    }
    return Contents(record, files, page)


def _profiles(fit: Fit) -> pd.DataFrame:
    names, curves = fit.problem.space.names[:_MOST_PROFILES], []
    with progress_bar("profiles", len(names)) as bar:
        for name in names:
            curves.append(fit.profile(name))
            bar.update()
    return pd.concat(curves, ignore_index=True)


def _sensitivity_sections(fit: Fit, time: float) -> list[Section]:
    if len(fit.problem.space) < 2:
        return []
    about = (
        "Of the draws. The last component is the combination of parameters that the data pin "
        "down best."
    )
    sections = [
        Section(
            "Principal components", [about], table=fit.principal_components().round(3).reset_index()
        )
    ]
    with suppress(PeerfieldError):  # A forecast that is the same for every draw has no sensitivity.
        found = sensitivity(
            fit,
            fit.problem.data.variables[-1],
            at=time,
            samples=100 if fit.problem.costly else 400,
            seed=fit.problem.seed,
        )
        sections.insert(0, Section("Sensitivity of the forecast", found.findings, found.plot()))
    return sections


@contents.register
def _(found: Sensitivity) -> Contents:
    subject = found.subject
    about = {
        "prcc": "A partial rank correlation runs from -1 to 1. It misses effects that are not "
        "monotone.",
        "sobol": "The share of the variance due to each parameter alone, and in total, with 95 % "
        "bootstrap bands.",
    }[found.method]
    page = Page(f"{subject.name}: sensitivity by {found.method}", "", found.findings, subject.notes)
    page.sections = [
        Section("Indices", [about], found.plot(), found.table),
        *model_sections(subject.model),
    ]
    return Contents(
        _record(subject, "sensitivity", subject.options.get("seed")),
        {"sensitivity.csv": found.table},
        page,
    )
