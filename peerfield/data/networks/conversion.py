"""Networks from other libraries' objects."""

from peerfield.data.networks.graph import is_graph
from peerfield.data.networks.network import Network


def from_object(value: object, directed: bool | None, weight: str | None) -> Network | None:
    """The network, if the value is a graph."""
    if not is_graph(value):
        return None
    return Network.from_networkx(value, weight=None if weight == "none" else weight or "weight")
