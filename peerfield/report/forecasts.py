"""The report and the folder's contents for a forecast."""

from typing import Any

from peerfield.data.folder import network_files
from peerfield.figures.drawing import MOST_PANELS
from peerfield.model.definition import Model
from peerfield.report.contents import Contents, Files, make_record, model_sections
from peerfield.report.page import Page, Section
from peerfield.report.stored_series import column_without_folders, series_to_store
from peerfield.support.errors import kept_warnings
from peerfield.uq.forecasting import figures
from peerfield.uq.forecasting.one_series import Plan
from peerfield.uq.forecasting.result import Forecast
from peerfield.uq.forward_model import is_runnable
from peerfield.uq.posing import unmoved_forward_model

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
_LEFT_OUT = ("model", "request", "hold_out")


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
    plan, tables = found.asked
    source = found.asked.first_table.source
    series, files["as_read.csv"] = series_to_store(tables, found.by or "series")
    if found.by:
        files["failures.csv"] = column_without_folders(found.failures, "reason", source)
        files["remarks.csv"] = column_without_folders(found.remarks, "text", source)

    options: dict[str, Any] = {"data": source, **({"by": found.by} if found.by else {})}
    model = plan.model if isinstance(plan.model, Model) else None
    if plan.model is not None:
        with kept_warnings():  # The forecast has given them.
            subject = unmoved_forward_model(plan.model, plan.request)
        options |= subject.options
        files |= network_files(subject.simulator.network, plan.request.seed)
    record = make_record("forecast", plan.request.seed, model, options)
    record.update(
        arguments=_arguments(plan), series=series, warnings=found.warnings, notes=found.notes
    )

    times = found.data["time"]
    page = Page(
        found.title,
        f"{len(times):,} observations from {times.min():g} to {times.max():g}.",
        findings=found.findings,
        warnings=[*found.warnings, *found.notes],
        sections=[*_sections(found), *model_sections(model)],
    )
    return Contents(record, files, page)


def _arguments(plan: Plan) -> dict[str, Any] | None:
    """Those of `forecast` that the folder holds nowhere else. None if it ran the user's code."""
    if is_runnable(plan.model) or not isinstance(plan.request.level, str):
        return None
    arguments = vars(plan) | plan.request.arguments
    return {name: value for name, value in arguments.items() if name not in _LEFT_OUT}


def _sections(found: Forecast) -> list[Section]:
    x_label = found.asked.time_name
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
