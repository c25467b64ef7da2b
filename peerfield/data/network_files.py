"""Networks from files."""

from peerfield.data.edge_list import read_edge_list
from peerfield.data.network import Network
from peerfield.support import limits
from peerfield.support.files import PathLike, decode, read_bytes


def read_network(path: PathLike, *, directed: bool | None = None) -> Network:
    """Read an edge list, gzipped or not. With `directed`, a row `u v` means that u looks to v."""
    text = decode(read_bytes(path, limits.NETWORK_FILE_BYTES), path)
    ties = read_edge_list(text, str(path))
    return Network.from_ties(
        len(ties.labels),
        ties.sources,
        ties.targets,
        ties.weights,
        directed=bool(directed),
        labels=ties.labels,
        name=str(path),
    ).with_notes(ties.notes)
