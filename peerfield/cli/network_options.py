"""The options that say how to read a network."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import click

from peerfield.cli.grouping import Decorator, passed_as, together
from peerfield.support.errors import PeerfieldError, warn

if TYPE_CHECKING:
    from peerfield.data.networks.plan import Plan

_ALSO_WITHOUT_TIES = (
    "network",
    "nodes",
    "groups",
    "network_encoding",
    "network_decimal",
    "nodes_sheet",
)
RECIPES = "mixed, regular:K, er:K, ba:M, ws:K:P, lattice:K[:P], blocks:K:B:H, degrees:LIST"

Source = str | dict[str, str] | None


def _source(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> Source:
    """One network, or the layers by name."""
    bare = [text for text in texts if not _names_a_layer(text)]
    if len(bare) == len(texts):
        if len(bare) > 1:
            warn(
                f"--network is given {len(bare)} times, and only the last is used. For layers, "
                "name each, as in --network home=FILE."
            )
        return bare[-1] if bare else None
    if bare:
        raise PeerfieldError(
            f"--network {bare[0]} has no name, but other layers have. Write it as LAYER={bare[0]}."
        )
    layers = {}
    for text in texts:
        name, _, ties = (part.strip() for part in text.partition("="))
        if name in layers:
            raise PeerfieldError(f"--network gives the layer {name} twice. Give each its own name.")
        if not ties:
            raise PeerfieldError(f"--network {text} needs a recipe or a file after the =.")
        layers[name] = os.path.expanduser(ties)  # Not every shell does so after an =.
    return layers


def _names_a_layer(text: str) -> bool:
    name, equals, _ = text.partition("=")
    return bool(equals) and not os.path.exists(text) and not any(mark in name for mark in ":/\\")


def network(help: str) -> Decorator:
    return click.option(
        "--network", metavar="[LAYER=]NET", multiple=True, callback=_source, help=help
    )


def with_recipes(default: str) -> Decorator:
    return network(f"{RECIPES}, or a file. Repeat it for named layers. [default: {default}]")


@dataclass(frozen=True)
class NetworkOptions:
    """--network, and how to read it if it is a file."""

    network: Source
    directed: bool | None
    nodes: str | None
    groups: str | None
    network_encoding: str | None
    ends: str | None
    weight: str | None
    contact_time: str | None
    layout: str | None
    network_decimal: str | None
    network_sheet: str | None
    nodes_sheet: str | None
    timed: bool | None
    contact_length: str | None
    contact_unit: str | None

    def read(self) -> "Plan | str | None":
        """What to pass as `network`: the text as it is, unless the other options bear on it."""
        given = [name for name, value in asdict(self).items() if value is not None]
        if given in ([], ["network"]) and not isinstance(self.network, dict):
            return self.network
        from peerfield.data.networks.files import plan_network

        source = None if self.network == "mixed" else self.network
        about_ties = [name for name in given if name not in _ALSO_WITHOUT_TIES]
        if source is None and about_ties:
            flag = "undirected" if self.directed is False else about_ties[0].replace("_", "-")
            raise PeerfieldError(f"--{flag} is about a network file. Give one with --network.")
        return plan_network(
            source,
            directed=self.directed,
            nodes=self.nodes,
            groups=self.groups,
            encoding=self.network_encoding,
            ends=self.ends,
            weight=self.weight,
            contact_time=self.contact_time,
            layout=self.layout,
            decimal=self.network_decimal,
            sheet=self.network_sheet,
            nodes_sheet=self.nodes_sheet,
            timed=self.timed,
            contact_length=self.contact_length,
            contact_unit=self.contact_unit,
        )


# A command that takes these must have a --network too.
network_files = together(
    passed_as("network_options", NetworkOptions),
    click.option(
        "--directed/--undirected",
        default=None,
        help="A row u v means that u looks to v; or that each looks to the other.",
    ),
    click.option(
        "--ends", metavar="A,B", help="The columns of a tie's two people, by name or number."
    ),
    click.option("--weight", metavar="COLUMN", help='The ties\' weights, or "none".'),
    click.option(
        "--contact-time",
        metavar="COLUMN",
        help="The time of each contact; or with --timed, START,END.",
    ),
    click.option(
        "--timed",
        is_flag=True,
        default=None,
        help="Replay the contacts at their times, and do not sum them.",
    ),
    click.option(
        "--contact-length",
        metavar="LENGTH",
        help="How long each lasts, or the column that says so. [default: from the table]",
    ),
    click.option(
        "--contact-unit",
        metavar="UNIT",
        help="What their plain times and lengths count: second, minute, ..., year, or model.",
    ),
    click.option(
        "--layout",
        type=click.Choice(["edges", "lists", "matrix"]),
        help="A row for each tie, a row for each person with their contacts, or a matrix.",
    ),
    click.option(
        "--network-decimal",
        type=click.Choice([".", ","]),
        help="The decimal mark of weights and attributes.",
    ),
    click.option("--network-sheet", metavar="NAME", help="The workbook's sheet of ties."),
    click.option("--nodes-sheet", metavar="NAME", help="The workbook's sheet of people."),
    click.option(
        "--nodes",
        metavar="FILE",
        help="A table of people, with states and attributes; or of the first adopters alone.",
    ),
    click.option(
        "--groups", metavar="FILE", help="A table of memberships: person, kind, group, role."
    ),
    click.option(
        "--network-encoding", metavar="NAME", help="Their encoding, if not Unicode or Windows-1252."
    ),
)
