"""Networks from files, with what tables say of their people."""

import os
from typing import Any

from peerfield.data.networks.edge_list import read_edge_list
from peerfield.data.networks.graph_formats import read_graph, read_matrix
from peerfield.data.networks.network import Network
from peerfield.data.networks.people import describe
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError
from peerfield.support.files import PathLike, decode, read_bytes


def read_network(
    source: Any = None,
    *,
    directed: bool | None = None,
    nodes: Any = None,
    groups: Any = None,
    encoding: str | None = None,
) -> Network:
    """A network from a file, a networkx graph or a Network; with none, people mix homogeneously.

    With `directed`, a row `u v` means that u looks to v. `nodes` is a table of people, with their
    initial `state` and attributes. `groups` is a table of person, kind, group and role.
    """
    if isinstance(source, str | os.PathLike):
        source = _from_file(source, directed, encoding)
    elif hasattr(source, "is_directed"):
        source = Network.from_networkx(source)
    if not isinstance(source, Network | None) or (
        source is None and nodes is None and groups is None
    ):
        raise PeerfieldError(
            "give a network's file or a networkx graph, or a table of nodes or of groups."
        )
    return (
        source
        if source and nodes is None and groups is None
        else describe(source, nodes, groups, encoding)
    )


def _from_file(path: PathLike, directed: bool | None, encoding: str | None) -> Network:
    text = decode(read_bytes(path, limits.NETWORK_FILE_BYTES), path, encoding)
    for reader in (read_graph, read_matrix):
        if (found := reader(text, str(path), directed)) is not None:
            return found
    ties = read_edge_list(text, str(path))
    network = Network.from_ties(
        len(ties.labels),
        ties.sources,
        ties.targets,
        ties.weights,
        directed=bool(directed),
        labels=ties.labels,
        name=str(path),
    )
    return network.with_notes(ties.notes)
