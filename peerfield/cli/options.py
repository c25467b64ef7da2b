"""Options that several commands share, and turning them into objects."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.data.tables.table import Table
    from peerfield.model.definition import Model

Command = Callable[..., Any]


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _note_scheduler(context: click.Context, option: Any, address: str | None) -> None:
    context.meta["scheduler"] = address


def _workers(context: click.Context, option: Any, count: int | None) -> Any:
    if context.meta.get("scheduler") is None:
        return count
    if count is not None:
        raise PeerfieldError(
            "--workers is for this machine, and --scheduler for a cluster. Give one."
        )
    from peerfield.support.executors import connect

    return context.with_resource(connect(context.meta["scheduler"]))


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
network_files = _together(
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
level = click.option(
    "--level",
    default="ode",
    show_default=True,
    help="ode, sde, pair, degree, mesa, agents or zoom.",
)
priors = _together(
    click.option(
        "--prior",
        "priors",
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


def pairs(texts: Iterable[str], option: str) -> list[tuple[str, str]]:
    found = []
    for text in texts:
        name, sign, value = text.partition("=")
        if not (name.strip() and sign and value.strip()):
            raise PeerfieldError(f"{option} takes NAME=VALUE, not '{text}'.")
        found.append((name.strip(), value.strip()))
    return found


def take_model(options: dict[str, Any]) -> "Model":
    """Removes MODEL and --set from the options."""
    from peerfield.model.file import load

    model = load(options.pop("model"))
    values: dict[str, Any] = {}
    for name, text in pairs(options.pop("settings"), "--set"):
        try:
            values[name] = float(text)
        except ValueError:
            values[name] = text
    keys = {
        key: values.pop(key)
        for key in ("start", "end", "step")
        if key in values and key not in (*model.to_dict().get("parameters", ()), *model.states)
    }
    try:
        return model.with_values(values).replace(**keys) if values or keys else model
    except PeerfieldError as error:
        raise PeerfieldError(f"--set: {error}") from None


def take_model_with_priors(options: dict[str, Any]) -> "Model":
    """Like `take_model`, but a parameter that is set loses its prior unless it is asked for."""
    options["priors"] = dict(pairs(options["priors"], "--prior"))
    if options["estimate"] is not None:
        options["estimate"] = [name.strip() for name in options["estimate"].split(",")]
    held = {name for name, _ in pairs(options["settings"], "--set")} - set(
        options["estimate"] or ()
    )
    model = take_model(options)
    return model.with_values(
        {name: replace(p, prior=None) for name, p in model.parameters.items() if name in held}
    )


def take_network(options: dict[str, Any]) -> None:
    """Removes the options about a network file, and reads it with them."""
    directed, tables = (
        options.pop("directed"),
        {key: options.pop(key) for key in ("nodes", "groups")},
    )
    encoding = options.pop("network_encoding")
    if directed is None and encoding is None and not any(tables.values()):
        return
    from peerfield.data.networks.files import read_network

    source = None if options["network"] == "mixed" else options["network"]
    if source is None and directed:
        raise PeerfieldError("--directed is about a network file. Give one with --network.")
    if source and re.fullmatch(r"[a-z]{2,}(:[0-9.]+)+", source):
        raise PeerfieldError(
            f"{source} has no labels or direction to go with those options. Give a network file, "
            "or none."
        )
    options["network"] = read_network(source, directed=directed, encoding=encoding, **tables)


def take_table(options: dict[str, Any], path: Any) -> "Table | None":
    """Removes the options about a table, and reads it with them."""
    from peerfield.data.tables.table import read_table

    reading = {
        key: options.pop(key)
        for key in (
            "percent",
            "time",
            "decimal",
            "dates",
            "sheet",
            "encoding",
            "event_time",
            "never",
        )
    }
    where: dict[str, list[str]] = {}
    for column, value in pairs(options.pop("where"), "--where"):
        where.setdefault(column, []).append(value)
    if "observe" in options:
        options["observe"] = dict(pairs(options["observe"], "--observe")) or None
    return None if path is None else read_table(path, where=where, **reading)
