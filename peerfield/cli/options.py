"""The options that several commands share."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from peerfield.cli.inputs import NetworkOptions, PriorOptions, TableOptions
from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.support.workers import Workers

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def _together(*options: Decorator) -> Decorator:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _passed_as(argument: str, group: type) -> Decorator:
    """Give a command the options named by the fields of the dataclass `group` as one argument."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def call(**given: object) -> None:
            members = {field.name: given.pop(field.name) for field in dataclasses.fields(group)}
            given[argument] = group(**members)
            command(**given)

        return call

    return decorate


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


model_settings = _together(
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
common = _together(
    model_settings,
    click.option("--out", metavar="DIR", help="A folder for the tables, the report and run.json."),
    click.option("--overwrite", is_flag=True, help="Replace results already in that folder."),
)
# A command that takes these must have a --network too.
network_files = _together(
    _passed_as("network_options", NetworkOptions),
    click.option(
        "--directed",
        is_flag=True,
        default=None,
        help="In the network file, a row u v means that u looks to v.",
    ),
    click.option(
        "--nodes", metavar="FILE", help="A table of people: labels, initial states and attributes."
    ),
    click.option(
        "--groups", metavar="FILE", help="A table of memberships: person, kind, group, role."
    ),
    click.option(
        "--network-encoding", metavar="NAME", help="Their encoding, if not Unicode or Windows-1252."
    ),
)
population = _together(
    click.option(
        "--agents",
        type=int,
        metavar="N",
        help="How many agents. [default: the network's or the model's own count, or 10000]",
    ),
    click.option(
        "--network",
        metavar="NET",
        help="mixed, regular:K, er:K, ba:M, ws:K:P, or a file. [default: mixed]",
    ),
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
span = _together(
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
table = _together(
    _passed_as("table_options", TableOptions),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Keep only these rows; for the time also FIRST..LAST. Repeatable.",
    ),
    click.option("--percent", is_flag=True, help="The values are percentages."),
    click.option("--time", metavar="COLUMN", help="The column of times, if it is not found."),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if it is ambiguous."
    ),
    click.option(
        "--dates", type=click.Choice(["dmy", "mdy"]), help="The order in dates, if it is ambiguous."
    ),
    click.option(
        "--event-time",
        metavar="COLUMN",
        help="For a row per person: the column of when each adopted.",
    ),
    click.option(
        "--never", type=float, metavar="VALUE", help="The event time that stands for never."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option(
        "--encoding", metavar="NAME", help="The encoding, if not Unicode or Windows-1252."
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
priors = _together(
    _passed_as("prior_options", PriorOptions),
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
observe = click.option(
    "--observe",
    multiple=True,
    metavar="VARIABLE=COLUMN",
    help="The series that measures a variable. Repeatable.",
)
