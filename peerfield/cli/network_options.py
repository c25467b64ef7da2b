"""The options that say how to read a network."""

import re
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import click

from peerfield.cli.grouping import passed_as, together
from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.data.networks.network import Network

_ALSO_WITHOUT_TIES = (
    "network",
    "nodes",
    "groups",
    "network_encoding",
    "network_decimal",
    "nodes_sheet",
)
_NETWORK_RECIPE = re.compile(r"[a-z]{2,}(:[0-9.]+)+")


@dataclass(frozen=True)
class NetworkOptions:
    """--network, and how to read it if it is a file."""

    network: str | None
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

    def read(self) -> "Network | str | None":
        """What to pass as `network`: the text as it is, unless the other options bear on it."""
        given = [name for name, value in asdict(self).items() if value is not None]
        if given in ([], ["network"]):
            return self.network
        from peerfield.data.networks.files import read_network

        source = None if self.network == "mixed" else self.network
        about_ties = [name for name in given if name not in _ALSO_WITHOUT_TIES]
        if source is None and about_ties:
            flag = "undirected" if self.directed is False else about_ties[0].replace("_", "-")
            raise PeerfieldError(f"--{flag} is about a network file. Give one with --network.")
        if source and _NETWORK_RECIPE.fullmatch(source):
            raise PeerfieldError(
                f"{source} has no labels or direction to go with those options. Give a network "
                "file, or none."
            )
        return read_network(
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
    click.option("--contact-time", metavar="COLUMN", help="The time of each contact, to sum over."),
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
        "--nodes", metavar="FILE", help="A table of people: labels, initial states and attributes."
    ),
    click.option(
        "--groups", metavar="FILE", help="A table of memberships: person, kind, group, role."
    ),
    click.option(
        "--network-encoding", metavar="NAME", help="Their encoding, if not Unicode or Windows-1252."
    ),
)
