"""`peerfield fit`: a model's parameters, estimated from data."""

from typing import TYPE_CHECKING, Any

import click

from peerfield.cli import fitting_options, options
from peerfield.cli.inputs import (
    PriorOptions,
    load_model,
    load_model_to_vary,
    number_or_text,
    observed_columns,
    split_pairs,
)
from peerfield.cli.network_options import NetworkOptions
from peerfield.cli.output import Output, show
from peerfield.cli.table_options import TableOptions, by_column, table_file
from peerfield.support.errors import PeerfieldError, warn

if TYPE_CHECKING:
    from peerfield.support.files import PathLike
    from peerfield.support.workers import Workers
    from peerfield.uq.fit import Fit
    from peerfield.uq.groups.result import GroupFit


def _numbers(
    context: click.Context, option: click.Parameter, text: str | None
) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("give numbers with commas between, such as 0.02,0.01") from None


@click.command("fit")
@click.argument("source", metavar="MODEL")
@click.argument("data", required=False)
@click.option(
    "--method",
    default="least-squares",
    show_default=True,
    help="A method, such as least-squares, max-likelihood, mcmc, abc-smc, bootstrap or swarm.",
)
@options.level
@click.option(
    "--likelihood",
    help="gaussian, student-t, poisson, negative-binomial, binomial, multinomial, or event-times "
    "for who adopted when. [default: gaussian]",
)
@fitting_options.noise
@options.priors
@options.drift
@click.option(
    "--process-noise", is_flag=True, help="Let chance move people between states, as much as fits."
)
@fitting_options.filter_name
@click.option(
    "--hold-out",
    type=int,
    metavar="K",
    help="Leave the last K times out, and score the forecast of them.",
)
@fitting_options.measuring
@by_column
@options.names(
    "--shared",
    help="With --by: parameters that are equal in all series.",
)
@options.names(
    "--pooled",
    help="With --by: parameters that come from one distribution.",
)
@table_file
@click.option(
    "--observed-until",
    metavar="TIME|COLUMN",
    help="event-times: when observation ended. [default: at the last adoption]",
)
@click.option(
    "--status", metavar="COLUMN", help="event-times: 1 if adopted at that time, 0 if censored then."
)
@click.option(
    "--period",
    type=float,
    metavar="LENGTH",
    help="event-times: the period that each time stands for, or 0 if they are exact.",
)
@click.option(
    "--permutations", type=int, help="event-times: for the test of no influence. [default: 999]"
)
@click.option(
    "--permute-within", metavar="COLUMN", help="event-times: permute only people alike in this."
)
@options.population
@options.span
@options.common
@options.resume
# The rest arrive as `method_options`. `fit` refuses those that the method does not take.
@click.option("--starts", type=int, help="Optimisers and swarm: how many searches.")
@click.option(
    "--replicates",
    type=int,
    help="least-squares and mcmc with agents: whole runs for each point, with no filter.",
)
@click.option("--chains", type=int, help="mcmc: how many chains.")
@click.option(
    "--draws", type=int, help="mcmc: draws for each chain. [default: until they have mixed]"
)
@click.option("--warmup", type=int, help="mcmc: steps that tune the proposal and are dropped.")
@click.option(
    "--particles", type=int, help="abc-smc, swarm and the particle filter: how many particles."
)
@click.option(
    "--tolerances",
    "--tolerance",
    callback=_numbers,
    help="abc-smc: the last tolerance, or all with commas between.",
)
@click.option(
    "--min-acceptance", type=float, help="abc-smc: give up below this share of accepted runs."
)
@click.option(
    "--distance",
    type=click.Choice(["rms", "likelihood"]),
    help="abc-smc: what the tolerance is of.",
)
@click.option("--samples", type=int, help="bootstrap: how many refits. swarm: the ensemble's size.")
@click.option("--resample", help="bootstrap: residual or parametric.")
@click.option("--iterations", type=int, help="swarm: how many steps.")
def command(
    source: str,
    data: str | None,
    method: str,
    level: str,
    likelihood: str | None,
    noise: float | str | None,
    prior_options: PriorOptions,
    drift: list[str] | None,
    process_noise: bool,
    filter_name: str | None,
    hold_out: int | None,
    observe: tuple[str, ...],
    sample_size: float | str | None,
    units: str | None,
    date_marks: str | None,
    by: str | None,
    shared: list[str] | None,
    pooled: list[str] | None,
    table_options: TableOptions,
    observed_until: str | None,
    status: str | None,
    period: float | None,
    permutations: int | None,
    permute_within: str | None,
    agents: int | None,
    network_options: NetworkOptions,
    workers: "Workers",
    until: float | None,
    every: float,
    seed: int,
    settings: tuple[str, ...],
    out: str | None,
    overwrite: bool,
    resume: bool,
    **method_options: Any,
) -> None:
    """Estimate the parameters of MODEL that have priors, from DATA or the model's own table.

    A parameter given with --set is held at that value, unless --estimate or --prior names it.
    """
    output = Output(out, overwrite, resume)
    priors = prior_options.priors
    settings = _with_end_moved(source, settings, likelihood)
    model = load_model_to_vary(source, settings, prior_options.estimated, drift)
    network = network_options.read()
    columns = observed_columns(observe)
    path = data or model.data_file
    table = _read(table_options, path, by, likelihood)
    if table is None:
        raise PeerfieldError(
            f"{model.name} comes with no data. Give a table: peerfield fit MODEL DATA."
        )
    from peerfield.simulation.running import output_times
    from peerfield.uq.fitting import fit

    # A bad --until or --every is refused before the work, and not at the forecast after it.
    trial_end = model.start + 1 if until is None else until
    output_times(model.start, trial_end, every)

    chosen = {name: value for name, value in method_options.items() if value is not None}
    arguments: dict[str, Any] = dict(
        method=method,
        level=level,
        likelihood=likelihood,
        noise=noise,
        observe=columns,
        units=units,
        sample_size=sample_size,
        priors=priors,
        estimate=prior_options.estimated,
        hold_out=hold_out or 0,
        agents=agents,
        network=network,
        seed=seed,
        workers=workers,
        checkpoint=out,
        resume=resume,
        date_marks=date_marks,
        drift=drift,
        process_noise=process_noise,
        filter=filter_name,
        shared=shared,
        pooled=pooled,
        observed_until=observed_until,
        status=status,
        period=period,
        permutations=permutations,
        permute_within=permute_within,
        **chosen,
    )
    if by is not None:
        fits = fit(model, table, by=by, **arguments)
        fits.options.update(until=until, every=every)
        if out is None and (until is not None or every != 1):
            warn("Forecasts of many series need --out, so --until and --every are not used.")
        with output.saved(fits):
            _show_many(fits, level)
        return
    found = fit(model, table, by=None, **arguments)
    found.subject.options.update(until=until, every=every)  # For the saved forecast.
    with output.saved(found):
        title = f"{model.name} fitted by {found.method} at level {found.subject.options['level']}"
        show(title, found.parameters, _paragraphs(found, until, every), found.notes)


def _with_end_moved(
    source: str, settings: tuple[str, ...], likelihood: str | None
) -> tuple[str, ...]:
    """Event times do not use the model's end, so it moves with a start that would pass it."""
    from peerfield.uq.likelihoods.registry import EVENT_TIMES

    given = dict(split_pairs(settings, "--set"))
    start = number_or_text(given.get("start", ""))
    if likelihood != EVENT_TIMES or isinstance(start, str) or "end" in given:
        return settings
    model = load_model(source, ())
    own_names = {*model.parameters, *model.states, *model.series}
    if model.end is None or start < model.end or own_names & {"start", "end"}:
        return settings
    return (*settings, f"end={start + model.end - model.start}")


def _read(
    options: TableOptions, path: "PathLike | None", by: str | None, likelihood: str | None
) -> object:
    from peerfield.uq.likelihoods.registry import EVENT_TIMES

    if path and likelihood == EVENT_TIMES:
        return options.adoptions(path)
    return options.read_groups(path, by) if path and by is not None else options.read(path)


def _show_many(found: "GroupFit", level: str) -> None:
    from peerfield.report.group_fits import findings

    paragraphs = [*findings(found), *(f"Warning: {text}" for text in found.warnings)]
    show(f"{found.title} at level {level}", found.parameters, paragraphs, found.notes)


def _paragraphs(found: "Fit", until: float | None, every: float) -> list[str]:
    from peerfield.report.page import cell_text
    from peerfield.uq.event_times.result import EventFit

    statistics = [f"{name} {cell_text(value)}" for name, value in found.statistics.items()]
    if isinstance(found, EventFit):
        findings = found.findings(found.forecast_if_possible(until, every))
    else:
        findings = found.findings(found.forecast(until, every))
    warnings = [f"Warning: {text}" for text in found.warnings]
    # The first finding gives the estimates, which the table has shown.
    return [", ".join(statistics), *findings[1:], *warnings]
