"""The options that say how to read a network."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from peerfield.cli.grouping import passed_as, together
from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.data.networks.network import Network

_NETWORK_RECIPE = re.compile(r"[a-z]{2,}(:[0-9.]+)+")


@dataclass(frozen=True)
class NetworkOptions:
    """--network, and how to read it if it is a file."""

    network: str | None
    directed: bool | None
    nodes: str | None
    groups: str | None
    network_encoding: str | None

    def read(self) -> "Network | str | None":
        """What to pass as `network`: the text as it is, unless the other options bear on it."""
        has_tables = self.nodes or self.groups
        if self.directed is None and self.network_encoding is None and not has_tables:
            return self.network
        from peerfield.data.networks.files import read_network

        source = None if self.network == "mixed" else self.network
        if source is None and self.directed:
            raise PeerfieldError("--directed is about a network file. Give one with --network.")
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
        )


# A command that takes these must have a --network too.
network_files = together(
    passed_as("network_options", NetworkOptions),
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
