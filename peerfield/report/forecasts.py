"""The report and the folder's contents for a forecast."""

from typing import Any

import pandas as pd

from peerfield.data.folder import network_files
from peerfield.figures.drawing import MOST_PANELS
from peerfield.report.contents import Contents, Files, make_record, model_sections
from peerfield.report.fits import subject_record
from peerfield.report.page import Page, Section
from peerfield.uq.forecasting import figures
from peerfield.uq.forecasting.result import Forecast

_ABOUT_BANDS = (
    "The blue band is of the true value. The grey one adds the survey noise, so new observations "
    "should fall in it. Both allow for rates that wander as they have so far, but not for an event "
    "unlike any in the data."
)
_ABOUT_BACKTEST = (
    "Each forecast here was made from the data up to its origin. A good 95 % band has a coverage "
    "near 0.95. The interval score is the band's width plus 40 times any miss, so lower is better."
)
_ABOUT_PARTS = "What each forecaster gives alone. Where they differ, the data do not settle it."
_ABOUT_PARAMETERS = (
    "Medians and 95 % of the posterior. One that drifts is given at the start. A short series "
    "leaves most of them near their priors."
)
_MOST_ROWS = 60


def forecast_contents(found: Forecast) -> Contents:
    files: Files = {
        "forecast.csv": found.table,
        "forecast_with_noise.csv": found.with_noise,
        "parts.csv": found.parts,
        "parameters.csv": found.parameters,
        "backtest.csv": found.backtest,
        "backtest_scores.csv": found.backtest_scores,
        "data.csv": found.data,
    }
    record = _record(found)
    subject = found.subject
    if subject:
        files |= network_files(subject.simulator.network, record["seed"])
    if found.by:
        reasons = list(found.failures.items())
        files["failures.csv"] = pd.DataFrame(reasons, columns=[found.by, "reason"])
    times = found.data["time"]
    page = Page(
        found.title,
        f"{len(times)} observations from {times.min():g} to {times.max():g}.",
        findings=found.findings,
        warnings=[*found.warnings, *found.notes],
        sections=[*_sections(found), *model_sections(subject.model if subject else None)],
    )
    return Contents(record, files, page)


def _record(found: Forecast) -> dict[str, Any]:
    options = dict(found.options)
    seed = options.pop("seed")
    if found.subject:
        record = subject_record("forecast", seed, found.subject)
        record["options"] = {**record["options"], **options}
    else:
        record = make_record("forecast", seed, None, options)
    return {**record, "warnings": found.warnings, "notes": found.notes}


def _sections(found: Forecast) -> list[Section]:
    x_label = found.options["time_name"]
    about_bands = [_ABOUT_BANDS]
    if found.by and len(found.data.groupby([found.by, "variable"])) > MOST_PANELS:
        about_bands.append(f"The first {MOST_PANELS} are drawn. forecast.csv has them all.")
    sections = [Section("Forecast", about_bands, found.plot(), found.summary(_MOST_ROWS))]
    if not found.backtest.empty:
        figure = None if found.by else figures.plot_backtest(found.backtest, found.data, x_label)
        sections.append(Section("Backtests", [_ABOUT_BACKTEST], figure, found.backtest_scores))
    if found.by:
        return sections
    if found.parts["forecaster"].nunique() > 1 and found.data["variable"].nunique() == 1:
        figure = figures.plot_parts(found.parts, found.data, x_label)
        sections.append(Section("Its parts", [_ABOUT_PARTS], figure))
    if not found.parameters.empty:
        sections.append(Section("Parameters", [_ABOUT_PARAMETERS], table=found.parameters))
    return sections
