"""Reports and folder contents for runs and comparisons."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from peerfield.core.result import Result
from peerfield.data.folder import network_files
from peerfield.figures import drawing
from peerfield.report.contents import Contents, Files, label_files, make_record, model_sections
from peerfield.report.page import Page, Section
from peerfield.simulation.comparison import Comparison, mean_gap

_MOST_FINAL_SHARES = 8  # More would not read as a sentence.
_MOST_PEER_FINDINGS = 8
_ABOUT_SOURCES = (
    "Each event's source is drawn in proportion to the contacts' parts in its rate. The share is "
    "of adoptions that a contact caused directly, and not of those that would vanish without "
    "influence. Counts are in persons, and are means over the runs."
)
_ABOUT_FOREST = (
    "Each mark is an adoption. A line runs from its source to the right, and down to it. "
    "events.csv has the events of all runs."
)


def run_contents(result: Result) -> Contents:
    name = result.model.name if result.model else "Run"
    about_band = "Lower and upper hold 95 % of the runs." if result.replicates > 1 else ""
    findings = _run_findings(result)
    influence = []
    if result.events is not None:
        shares = result.peer_shares()
        findings += peer_findings(shares)
        if len(shares):
            influence = [
                Section("Adoptions due to peers", [_ABOUT_SOURCES], table=shares),
                Section("Who influenced whom", [_ABOUT_FOREST], result.plot_influence()),
            ]
    sections = [
        Section("Trajectories", ["Sizes are in the units of the model's states."], result.plot()),
        Section("At the end", [about_band], table=result.summary()),
        *influence,
        *model_sections(result.model),
    ]
    page = Page(
        f"{name} at level {result.level}",
        f"{result.population}.",
        findings=findings,
        warnings=result.notes,
        sections=sections,
    )
    record = _trajectory_record(result, "run")
    record["options"]["level"] = result.level
    files: Files = {"trajectories.csv": result.to_frame()}
    if result.switches is not None:
        files["switches.csv"] = result.switches
    if result.events is not None:
        files["events.csv"] = result.events
        files.update(label_files(result.network))
    files.update(network_files(result.network, record["seed"]))
    return Contents(record, files, page)


def _run_findings(result: Result) -> list[str]:
    names = [name for name in result.variables if result.has_share(name)]
    if not names:
        return []
    shares = []
    for name in names[:_MOST_FINAL_SHARES]:
        percent = 100 * result.share(name)[:, -1].mean()
        shares.append(f"{name} {percent:.3g} %")
    return [f"At time {result.times[-1]:g}, as shares of everyone: {', '.join(shares)}."]


def peer_findings(shares: pd.DataFrame) -> list[str]:
    """`Result.peer_shares` in words."""
    if shares.empty:
        return ["Nobody took a transition that other people can cause."]
    findings = []
    for row in shares.nlargest(_MOST_PEER_FINDINGS, "adoptions").to_dict("records"):
        error = f" (se {100 * row['se']:.2g} %)" if "se" in row else ""
        findings.append(
            f"{row['transition']}: {100 * row['share']:.1f} %{error} of adoptions are due to "
            f"peers, out of {row['adoptions']:,.6g} in a run."
        )
    if len(shares) > _MOST_PEER_FINDINGS:
        findings.append(f"The report's table has {len(shares) - len(findings)} rarer transitions.")
    return findings


def _trajectory_record(result: Result, command: str) -> dict[str, Any]:
    """With what `load_results` needs to rebuild a Result from trajectories.csv."""
    options = dict(result.options)
    seed = options.pop("seed", None)
    record = make_record(command, seed, result.model, options)
    record.update(scales=result.scales, notes=result.notes)
    return record


def comparison_contents(comparison: Comparison) -> Contents:
    reference = comparison.results[comparison.reference]
    model = reference.model
    assert model is not None
    subtitle = f"{reference.population}."
    if model.description:
        subtitle = f"{model.description}. {subtitle}"
    page = Page(
        f"{model.name}: {' against '.join(comparison.results)}",
        subtitle,
        findings=comparison.findings,
        warnings=comparison.notes,
        sections=[*_comparison_sections(comparison), *model_sections(model)],
    )
    record = _trajectory_record(reference, "compare")
    record["options"].update(levels=list(comparison.results), within=comparison.within)
    files: Files = {
        "trajectories.csv": comparison.to_frame(),
        "gaps.csv": comparison.gaps,
        **network_files(reference.network, record["seed"]),
    }
    if comparison.data:
        files["data.csv"] = comparison.data.to_frame()
    return Contents(record, files, page)


def _comparison_sections(comparison: Comparison) -> list[Section]:
    about_levels = "A band holds 95 % of the single runs. "
    if comparison.data:
        about_levels += (
            "The points are the data. The model is drawn at its given values, not fitted here."
        )
    about_gaps = (
        f"Each level's mean share less that of {comparison.reference}. The band is two Monte Carlo "
        "errors: the part of a gap that more replicates would remove. The table gives the largest "
        "gaps."
    )
    about_cost = "The largest gap of each level, and its seconds for all its runs."
    return [
        Section("The levels over each other", [about_levels], comparison.plot()),
        Section("The gaps", [about_gaps], _gap_figure(comparison), comparison.gaps),
        Section("Error and cost", [about_cost], table=comparison.ranking),
    ]


def _gap_figure(comparison: Comparison) -> Figure:
    reference = comparison.results[comparison.reference]
    names = reference.variables[: drawing.MOST_PANELS]
    figure, all_axes = drawing.panels(names, reference.time_unit)
    for axes, name in zip(all_axes, names, strict=True):
        axes.axhline(0, color=drawing.INK, linewidth=0.6)
        for colour, result in zip(drawing.COLOURS, comparison.results.values(), strict=False):
            if result is reference:
                continue
            gap, error = mean_gap(result, reference, name)
            label = f"{result.level} less {reference.level}"
            axes.plot(result.times, gap, color=colour, label=label)
            drawing.draw_band(axes, result.times, gap - 2 * error, gap + 2 * error, colour, "")
    return drawing.add_legend(figure)
