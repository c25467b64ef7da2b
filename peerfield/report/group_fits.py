"""The report and folder contents for a fit to many series."""

from typing import Any

import numpy as np
import pandas as pd

from peerfield.data.folder import network_files
from peerfield.data.tables.groups import stacked
from peerfield.model.definition import Model
from peerfield.report.contents import Contents, Files, make_record, model_sections
from peerfield.report.page import Page, Section
from peerfield.report.stored_series import column_without_folders, series_to_store
from peerfield.support.errors import kept_warnings, warn
from peerfield.uq.fit import Fit
from peerfield.uq.forecasts import backtest_scores
from peerfield.uq.groups.figures import most_series, plot_estimates
from peerfield.uq.groups.remarks import as_table
from peerfield.uq.groups.result import GroupFit, tables_of

_MOST_DRAWS = 1000  # Of each series, in draws.csv.
_MOST_ROWS = 60  # Of a table on the page.
_MOST_COLUMNS = 6  # Parameters in the table with a row for each series.
_MOST_STATED = 6  # Parameters in the findings.

_ABOUT_COMMON = (
    "A shared parameter has one value. A pooled one has a distribution across the series: its "
    "centre is the median, and its spread the standard deviation. The interval for a new series "
    "says what to expect where there are no data yet."
)
_ABOUT_BANDS = (
    "The blue band is of the true value. The grey band adds the survey noise, so new surveys "
    "should fall in it."
)
_ABOUT_BACKTEST = (
    "Forecasts of the held-out times of all series. A good 95 % band has a coverage near 0.95."
)


def findings(found: GroupFit) -> list[str]:
    """What the series have in common, and how they differ, in words."""
    lines = []
    for name, rows in found.common.groupby("parameter", sort=False):
        stated = [
            f"{row.estimate:.4g} ({row.lower:.4g} to {row.upper:.4g})" for row in rows.itertuples()
        ]
        if len(stated) == 1:
            lines.append(f"{name} is shared: {stated[0]}.")
        else:
            lines.append(
                f"{name} is pooled: its centre is {stated[0]}, and its spread {stated[1]}."
            )
    varying = _varying(found)
    for name, rows in list(varying.groupby("parameter", sort=False))[:_MOST_STATED]:
        ranked = rows.sort_values("estimate", kind="stable")
        lowest, highest = (
            f"{row['estimate']:.4g} ({row[found.by]})"
            for row in ranked.iloc[[0, -1]].to_dict("records")
        )
        median = rows["estimate"].median()
        lines.append(f"{name} runs from {lowest} to {highest}, with a median of {median:.4g}.")
    if found.first.held_out:
        model, line = backtest_scores(found.backtest).itertuples()
        lines.append(
            f"On the held-out times, the model has a root mean square error of {model.rmse:.3g}, "
            f"and a straight line of {line.rmse:.3g}. Their 95 % bands cover "
            f"{100 * model.coverage:.0f} % and {100 * line.coverage:.0f} % of the values."
        )
    return lines


def _varying(found: GroupFit) -> pd.DataFrame:
    table = found.parameters
    return table[table["role"] != "shared"] if "role" in table else table


def group_fit_contents(found: GroupFit) -> Contents:
    first = found.first
    options = first.subject.options | found.options
    options.pop("among", None)
    options |= {"shared": found.order.shared, "pooled": found.order.pooled}
    paths = (options.get("data"), options.get("network"))
    with kept_warnings() as lacking:
        files = _files(found, options.get("until"), options.get("every", 1.0))
    lacking = list(dict.fromkeys(lacking))
    warn(*lacking)
    failures = column_without_folders(found.failures, "reason", *paths)
    remarks = as_table(
        found.by,
        {label: fit.warnings for label, fit in found.items()},
        {label: fit.notes for label, fit in found.items()},
    )
    series, as_read = series_to_store(found.roll.tables, found.by)
    files["failures.csv"] = failures
    files["remarks.csv"] = column_without_folders(remarks, "text", *paths)
    files["as_read.csv"] = as_read

    warnings = [*found.warnings, *lacking]
    observations = found.statistics["observations"].sum()
    page = Page(
        found.title,
        f"{observations:,} observations by {found.by}, at level {options['level']}.",
        findings=findings(found),
        warnings=[*warnings, *found.notes],
        sections=_sections(found, failures, options.get("until")),
    )
    given = found.order.model
    model = given if isinstance(given, Model) else first.subject.model
    record = make_record("fit", first.problem.seed, model, options)
    record.update(arguments=_arguments(found), series=series, warnings=warnings, notes=found.notes)
    return Contents(record, files, page)


def _arguments(found: GroupFit) -> dict[str, Any]:
    """Those of `fit` that repeat it. Each series moves the model's clock anew."""
    order = found.order
    request = order.request
    kept = request.arguments
    kept["level"] = found.first.subject.options["level"]
    if isinstance(request.network, str) and request.network == "mixed":
        kept["network"] = "mixed"
    return (
        kept
        | order.options
        | {"method": order.method, "shared": order.shared, "pooled": order.pooled}
    )


def _files(found: GroupFit, until: float | None, every: float) -> Files:
    first = found.first
    by = found.by
    files: Files = {
        "parameters.csv": found.parameters,
        "forecast.csv": found.forecast(until, every),
        "forecast_with_noise.csv": found.forecast(until, every, noise=True),
        "draws.csv": stacked(tables_of(found, "draws", _some_draws), by),
        "data.csv": stacked(
            {label: fit.problem.data.to_frame() for label, fit in found.items()}, by
        ),
        "statistics.csv": found.statistics,
        **network_files(first.subject.simulator.network, first.problem.seed),
    }
    if len(found.common):
        files["common.csv"] = found.common
    for name in dict.fromkeys(name for fit in found.values() for name in fit.details):
        tables = {label: fit.details[name] for label, fit in found.items() if name in fit.details}
        files[f"{name}.csv"] = stacked(tables, by)
    if held_out := {label: fit.held_out.to_frame() for label, fit in found.items() if fit.held_out}:
        files["backtest.csv"] = found.backtest
        files["held_out.csv"] = stacked(held_out, by)
    return files


def _some_draws(fit: Fit) -> pd.DataFrame:
    draws = fit.draws_with_noise
    count = min(len(draws), _MOST_DRAWS)
    return draws.iloc[np.arange(count) * len(draws) // count]


def _sections(found: GroupFit, failures: pd.DataFrame, until: float | None) -> list[Section]:
    sections = []
    if len(found.common):
        sections.append(
            Section("What the series have in common", [_ABOUT_COMMON], table=found.common)
        )
    varying = _varying(found)
    if len(varying):
        about = "Each series' estimate and its 95 % interval, from the lowest to the highest."
        figure = plot_estimates(varying, found.common, found.by)
        sections.append(Section("How they differ", [about], figure))
    shown = _spread_over_fits(found)
    about_shown = (
        f"These are {len(shown)} of the {len(found)} series, from the best fit to the worst. "
        "forecast.csv has all."
    )
    texts = [_ABOUT_BANDS, about_shown if len(shown) < len(found) else ""]
    sections.append(Section("Fits and forecasts", texts, found.plot(shown, until=until)))
    if found.first.held_out:
        sections.append(
            Section("Backtest", [_ABOUT_BACKTEST], table=backtest_scores(found.backtest))
        )
    if len(failures):
        sections.append(_cut_short("Series that were left out", failures, "failures.csv"))
    sections.append(_cut_short("Each series", _overview(found), "parameters.csv"))
    return [*sections, *model_sections(found.first.subject.model)]


def _spread_over_fits(found: GroupFit) -> list[str]:
    """All labels, or some that are evenly spread over how well they fit."""
    count = most_series(found.first)
    if len(found) <= count:
        return list(found)

    def misfit(label: str) -> float:
        fit = found[label]
        size = np.abs(fit.problem.likelihood.observed).max() or 1
        return float(fit.statistics.get("rmse", np.inf) / size)

    ranked = sorted(found, key=misfit)
    return [ranked[round(at)] for at in np.linspace(0, len(ranked) - 1, count)]


def _overview(found: GroupFit) -> pd.DataFrame:
    names = _varying(found)["parameter"].unique()[:_MOST_COLUMNS]
    rows = [
        {
            found.by: label,
            **{name: fit.estimates.get(name, np.nan) for name in names},
            "values fitted": fit.statistics["observations"],
            "rms error": fit.statistics.get("rmse", np.nan),
            "own warnings": len(fit.warnings),
        }
        for label, fit in found.items()
    ]
    return pd.DataFrame(rows)


def _cut_short(title: str, table: pd.DataFrame, file: str) -> Section:
    about = f"The first {_MOST_ROWS} of {len(table)}. {file} has all."
    return Section(title, [about if len(table) > _MOST_ROWS else ""], table=table.head(_MOST_ROWS))
