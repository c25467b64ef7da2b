"""Reports and folder contents for runs and comparisons."""

from typing import Any

import pandas as pd

from peerfield.core.result import Result
from peerfield.data.folder import network_files
from peerfield.figures import drawing
from peerfield.model.definition import Model
from peerfield.report.page import Page, Section
from peerfield.report.saving import Contents, contents
from peerfield.simulation.comparison import Comparison, mean_gap


def model_sections(model: Model | None) -> list[Section]:
    if model is None:
        return []
    values = pd.DataFrame(
        [(name, p.value, p.prior or "") for name, p in model.parameters.items()],
        columns=["parameter", "value", "prior"],
    )
    credits = [
        f"{what}: {credit}."
        for what, credit in (("Model", model.credit), ("Data", model.data_credit))
        if credit
    ]
    diagram = model.diagram() if model.transitions else None
    return [
        Section("The model", credits, diagram, values if len(values) else None, model.equations())
    ]


def run_record(result: Result, command: str) -> dict[str, Any]:
    options = dict(result.options)
    model = result.model.to_dict() if result.model else None
    return {
        "command": command,
        "seed": options.pop("seed", None),
        "model": model,
        "options": options,
        "scales": result.scales,
        "notes": result.notes,
    }


@contents.register
def _(result: Result) -> Contents:
    name = result.model.name if result.model else "Run"
    page = Page(f"{name} at level {result.level}", f"{result.population}.", warnings=result.notes)
    last, states = result.times[-1], [v for v in result.variables if result.has_share(v)][:8]
    ending = ", ".join(f"{v} {100 * result.share(v)[:, -1].mean():.3g} %" for v in states)
    page.findings = [f"At time {last:g}, as shares of everyone: {ending}."] if states else []
    band = ["Lower and upper hold 95 % of the runs."] if result.replicates > 1 else []
    page.sections = [
        Section("Trajectories", ["Sizes are in the units of the model's states."], result.plot()),
        Section("At the end", band, table=result.summary()),
        *model_sections(result.model),
    ]
    record = run_record(result, "run")
    switches = {} if result.switches is None else {"switches.csv": result.switches}
    record["options"]["level"] = result.level
    return Contents(
        record,
        {"trajectories.csv": result.to_frame(), **switches, **network_files(result.network)},
        page,
    )


@contents.register
def _(comparison: Comparison) -> Contents:
    reference = comparison.results[comparison.reference]
    model = reference.model
    assert model is not None
    subtitle = ". ".join(filter(None, [model.description, reference.population])) + "."
    page = Page(
        f"{model.name}: {' against '.join(comparison.results)}",
        subtitle,
        comparison.findings,
        comparison.notes,
    )
    about_data = "The points are the data. The model is drawn at its given values, not fitted here."
    page.sections = [
        Section(
            "The levels over each other",
            ["A band holds 95 % of the single runs. " + (about_data if comparison.data else "")],
            comparison.plot(),
        ),
        Section(
            "The gaps",
            [
                f"Each level's mean share less that of {comparison.reference}. The band is two "
                "Monte Carlo "
                "errors: the part of a gap that more replicates would remove. The table gives the "
                "largest gaps."
            ],
            _gap_figure(comparison),
            comparison.gaps,
        ),
        Section(
            "Error and cost",
            ["The largest gap of each level, and its seconds for all its runs."],
            table=comparison.ranking,
        ),
        *model_sections(model),
    ]
    record = run_record(reference, "compare")
    record["options"].update(levels=list(comparison.results), within=comparison.within)
    files = {
        "trajectories.csv": comparison.to_frame(),
        "gaps.csv": comparison.gaps,
        **network_files(reference.network),
    }
    if comparison.data:
        files["data.csv"] = comparison.data.to_frame()
    return Contents(record, files, page)


def _gap_figure(comparison: Comparison) -> Any:
    reference = comparison.results[comparison.reference]
    names = reference.variables[: drawing.MOST_PANELS]
    figure, all_axes = drawing.panels(names, reference.time_unit)
    for axes, name in zip(all_axes, names, strict=True):
        axes.axhline(0, color=drawing.INK, linewidth=0.6)
        for colour, result in zip(drawing.COLOURS, comparison.results.values(), strict=False):
            if result is not reference:
                gap, error = mean_gap(result, reference, name)
                axes.plot(
                    result.times, gap, color=colour, label=f"{result.level} less {reference.level}"
                )
                drawing.draw_band(axes, result.times, gap - 2 * error, gap + 2 * error, colour, "")
    return drawing.add_legend(figure)
