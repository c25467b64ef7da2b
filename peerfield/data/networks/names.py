"""What result tables call the people of a network."""

from peerfield.data.networks.network import Network


def names_of(network: Network) -> list[str]:
    """Everyone's label as text, or their number if they have none. No two are the same."""
    if network.labels is None:
        return [str(person) for person in range(network.size)]
    names = [str(label) for label in network.labels]
    if all(names) and len(set(names)) == len(names):
        return names
    # A graph may have both the node 1 and the node "1".
    return [f"{name} #{person}".lstrip() for person, name in enumerate(names)]
