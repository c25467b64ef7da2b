"""Networks from files, with what tables say of their people."""

import os

from peerfield.data.grid.reading import TableLike
from peerfield.data.networks.adjacency_matrix import read_matrix
from peerfield.data.networks.edge_list import read_edge_list
from peerfield.data.networks.graph import Graph, is_graph
from peerfield.data.networks.graph_formats.reading import read_graph
from peerfield.data.networks.network import Network
from peerfield.data.networks.people import with_tables
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError
from peerfield.support.files import PathLike, decode, read_bytes


def read_network(
    source: PathLike | Graph | Network | None = None,
    *,
    directed: bool | None = None,
    nodes: TableLike | None = None,
    groups: TableLike | None = None,
    encoding: str | None = None,
) -> Network:
    """Read a network, with what tables say of its people.

    Parameters
    ----------
    source : str, path, networkx graph or Network, optional
        A file may be an edge list, an adjacency matrix, GraphML, GEXF or GML, and may be gzipped.
        With no source, the people of `nodes` or `groups` mix homogeneously.
    directed : bool, optional
        For a file: whether a tie `u v` means only that `u` looks to `v`. By default an edge list
        is undirected, a matrix is directed unless it is symmetric, and the other formats say.
    nodes : str, path, DataFrame or dict, optional
        A table with a row for everyone: a label, perhaps an initial `state`, and attributes. A
        text column such as `sex` gives an attribute for each value, such as `sex_f`. These take
        the place of any states and attributes that the source has.
    groups : str, path, DataFrame or dict, optional
        A table with the columns `person`, `kind`, `group` and perhaps `role`. A person is in at
        most one group of each kind.
    encoding : str, optional
        Of all the files, such as `"cp1251"`. By default it is found from their content.

    Returns
    -------
    Network
        Its `notes` say what was tidied or assumed. People whom only the tables name are isolated.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("ties.csv").write_text("source,target\\nann,bob\\nbob,eve\\n")
    >>> ages = {"person": ["ann", "bob", "eve"], "age": [31, 45, 27]}
    >>> network = pf.read_network("ties.csv", nodes=ages)
    >>> network
    <Network 'ties.csv': 3 people, 2 ties>
    >>> network.attributes["age"].tolist()
    [31.0, 45.0, 27.0]
    """
    has_tables = nodes is not None or groups is not None
    if isinstance(source, str | os.PathLike):
        network = _from_file(source, directed, encoding)
    elif is_graph(source):
        network = Network.from_networkx(source)
    elif isinstance(source, Network):
        network = source
    elif source is None and has_tables:
        return with_tables(None, nodes, groups, encoding)
    else:
        raise PeerfieldError(
            "give a network's file or a networkx graph, or a table of nodes or of groups."
        )
    return with_tables(network, nodes, groups, encoding) if has_tables else network


def _from_file(path: PathLike, directed: bool | None, encoding: str | None) -> Network:
    text = decode(read_bytes(path, limits.NETWORK_FILE_BYTES), path, encoding)
    for reader in (read_graph, read_matrix):
        network = reader(text, str(path), directed)
        if network is not None:
            return network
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
