"""The options that several commands share."""

from typing import TYPE_CHECKING

import click

from peerfield.cli.grouping import Decorator, passed_as, together
from peerfield.cli.inputs import PriorOptions, split_names
from peerfield.cli.network_options import network_files, with_recipes
from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.support.workers import Workers


def _note_scheduler(context: click.Context, option: click.Parameter, address: str | None) -> None:
    context.meta["scheduler"] = address


def _workers(context: click.Context, option: click.Parameter, count: int | None) -> "Workers":
    """The number of cores, or a client of the cluster that closes when the command ends."""
    address = context.meta.get("scheduler")
    if address is None:
        return count
    if count is not None:
        raise PeerfieldError(
            "--workers is for this machine, and --scheduler for a cluster. Give one."
        )
    from peerfield.support.executors import connect

    client: Workers = context.with_resource(connect(address))
    return client


def _names(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> list[str] | None:
    if not texts:
        return None
    return [name for text in texts if text != "none" for name in split_names(text)]


def names(flag: str, help: str) -> Decorator:
    """An option that takes names with commas between, or none, and may be repeated."""
    return click.option(flag, metavar="NAMES", multiple=True, callback=_names, help=help)


model_settings = together(
    click.option(
        "--seed", type=int, default=0, show_default=True, help="Where all randomness comes from."
    ),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        help="Another value for a parameter or a state. Repeatable.",
    ),
)
common = together(
    model_settings,
    click.option("--out", metavar="DIR", help="A folder for the tables, the report and run.json."),
    click.option("--overwrite", is_flag=True, help="Replace results already in that folder."),
)
population = together(
    click.option(
        "--agents",
        type=int,
        metavar="N",
        help="How many agents. [default: the network's or the model's own count, or 10000]",
    ),
    with_recipes(default="mixed"),
    network_files,
    click.option(
        "--workers",
        type=int,
        metavar="N",
        callback=_workers,
        help="How many cores to use. [default: all]",
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        is_eager=True,
        expose_value=False,
        callback=_note_scheduler,
        help="Run on the Dask cluster at this address.",
    ),
)
span = together(
    click.option(
        "--until", type=float, metavar="T", help="When to stop. [default: the model's end]"
    ),
    click.option(
        "--every",
        type=float,
        default=1.0,
        show_default=True,
        metavar="DT",
        help="The time between outputs.",
    ),
)
resume = click.option("--resume", is_flag=True, help="Go on from the checkpoint in --out.")
# The registry checks the name. The help gives only examples, as the registry is slow to import.
level = click.option(
    "--level",
    default="ode",
    show_default=True,
    help="Such as ode, sde, pair, degree, mesa, agents or zoom.",
)
priors = together(
    passed_as("prior_options", PriorOptions),
    click.option(
        "--prior",
        multiple=True,
        metavar="NAME=PRIOR",
        help='As in "beta=uniform(0, 1)"; a state\'s name means its initial size. Repeatable.',
    ),
    click.option(
        "--estimate", metavar="NAMES", help="Vary only these parameters, with commas between."
    ),
)
drift = names(
    "--drift",
    help="The parameters that wander over time, or none. [default: those with drift = true]",
)
observe = click.option(
    "--observe",
    multiple=True,
    metavar="VARIABLE=COLUMN",
    help="The series that measures a variable. Repeatable.",
)
