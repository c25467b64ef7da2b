from typing import Any

import click

from peerfield.cli import options
from peerfield.cli.output import Output
from peerfield.support.errors import PeerfieldError


def _number_or_text(context: Any, option: Any, text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _numbers(context: Any, option: Any, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("give numbers with commas between, such as 0.02,0.01") from None


@click.command("fit")
@click.argument("model")
@click.argument("data", required=False)
@click.option(
    "--method",
    default="least-squares",
    show_default=True,
    help="least-squares, max-likelihood, mcmc, abc-smc, bootstrap or swarm.",
)
@options.level
@click.option(
    "--likelihood",
    help="gaussian, poisson, negative-binomial, binomial or multinomial. [default: gaussian]",
)
@click.option(
    "--noise",
    callback=_number_or_text,
    help='A known sd or dispersion, or "separate" for one for each variable.',
)
@options.priors
@click.option(
    "--hold-out",
    type=int,
    metavar="K",
    help="Leave the last K times out, and score the forecast of them.",
)
@options.observe
@click.option(
    "--sample-size",
    callback=_number_or_text,
    metavar="N|COLUMN",
    help="How many people each survey asked.",
)
@click.option(
    "--units", type=click.Choice(["shares", "sizes"]), help="What the data are, if it is not clear."
)
@click.option(
    "--date-marks",
    type=click.Choice(["start", "end"]),
    help="Which end of its period the time of a count of new cases is, if it is not clear.",
)
@options.table
@options.population
@options.span
@options.common
@options.resume
@click.option("--starts", type=int, help="Optimisers and swarm: how many searches.")
@click.option(
    "--replicates", type=int, help="least-squares and mcmc with agents: runs for each point."
)
@click.option("--chains", type=int, help="mcmc: how many chains.")
@click.option(
    "--draws", type=int, help="mcmc: draws for each chain. [default: until they have mixed]"
)
@click.option("--warmup", type=int, help="mcmc: steps that tune the proposal and are dropped.")
@click.option("--particles", type=int, help="abc-smc and swarm: how many particles.")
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
def command(until: float | None, every: float, **given: Any) -> None:
    """Estimate the parameters of MODEL that have priors, from DATA or the model's own table.

    A parameter given with --set is held at that value, unless --estimate or --prior names it.
    """
    output, model = Output(given), options.take_model_with_priors(given)
    options.take_network(given)
    data = options.take_table(given, given.pop("data") or model.data_file)
    if data is None:
        raise PeerfieldError(
            f"{model.name} comes with no data. Give a table: peerfield fit MODEL DATA."
        )
    from peerfield.report.page import cell_text
    from peerfield.simulation.running import output_times
    from peerfield.uq.fitting import fit

    output_times(
        model.start, model.start + 1 if until is None else until, every
    )  # Refuse before the work.
    found = fit(model, data, **{name: value for name, value in given.items() if value is not None})
    found.subject.options.update(until=until, every=every)
    words = [", ".join(f"{name} {cell_text(value)}" for name, value in found.statistics.items())]
    words += [
        *found.findings(found.forecast(until, every))[1:],
        *(f"Warning: {text}" for text in found.warnings),
    ]
    output.finish(
        found,
        f"{model.name} fitted by {found.method} at level {given['level']}",
        found.parameters,
        words,
        found.notes,
    )
