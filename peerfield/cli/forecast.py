"""`peerfield forecast`: from a table to a forecast, with no model file."""

from typing import TYPE_CHECKING, Any

import click

from peerfield.cli import fitting_options, options
from peerfield.cli.inputs import PriorOptions, load_model_to_vary, observed_columns
from peerfield.cli.network_options import NetworkOptions
from peerfield.cli.output import Output, show
from peerfield.cli.table_options import TableOptions, by_column, table_file
from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.support.workers import Workers

_MOST_ROWS = 40


@click.command("forecast")
@click.argument("data")
@click.option(
    "--model", metavar="MODEL", help="A model of your own. [default: the bundled adoption models]"
)
@click.option(
    "--ahead",
    type=float,
    metavar="T",
    help="How far past the last observation. [default: about five of the data's gaps]",
)
@click.option("--until", type=float, metavar="T", help="The last time, in place of --ahead.")
@click.option(
    "--every",
    type=float,
    metavar="DT",
    help="The time between outputs. [default: 1, or the data's gap]",
)
@by_column
@options.names(
    "--combine",
    help="What to average. [default: adoption_ceiling,adoption_quitting,scaled-walk]",
)
@options.names(
    "--baselines",
    help="Any of random-walk, damped-trend, arima, arfima, arfima-fuzzy-markov and scaled-walk, "
    "or none. [default: the first three]",
)
@click.option(
    "--origins", type=int, default=3, show_default=True, help="How many backtests to make."
)
@fitting_options.measuring
@table_file
@options.level
@click.option("--likelihood", help="As for fit, with --model. [default: student-t]")
@fitting_options.noise
@options.priors
@options.drift
@click.option(
    "--process-noise/--no-process-noise",
    default=None,
    help="With --model: let chance move people between states. [default: at the level ode]",
)
@fitting_options.filter_name
@options.population
@options.common
def command(
    data: str,
    model: str | None,
    by: str | None,
    observe: tuple[str, ...],
    table_options: TableOptions,
    prior_options: PriorOptions,
    drift: list[str] | None,
    filter_name: str | None,
    network_options: NetworkOptions,
    workers: "Workers",
    settings: tuple[str, ...],
    out: str | None,
    overwrite: bool,
    **arguments: Any,
) -> None:
    """Forecast the series in DATA, with 95 % bands that allow for the model being wrong.

    It says what it combined, and how that would have done from earlier times.
    """
    output = Output(out, overwrite)
    if settings and model is None:
        raise PeerfieldError(
            "--set is about a model of your own. Give --model too, or leave it out."
        )
    own = load_model_to_vary(model, settings, prior_options.estimated, drift) if model else None
    tables = table_options.read(data) if by is None else table_options.read_groups(data, by)
    from peerfield.uq.forecasting.making import forecast

    found = forecast(
        tables,
        own,
        by=by,
        observe=observed_columns(observe),
        priors=prior_options.priors,
        estimate=prior_options.estimated,
        drift=drift,
        filter=filter_name,
        network=network_options.read(),
        workers=workers,
        **arguments,
    )
    with output.saved(found):
        warnings = [f"Warning: {text}" for text in found.warnings]
        show(found.title, found.summary(_MOST_ROWS), [*found.findings, *warnings], found.notes)
