"""Which runs have layers, timed contacts or rules for their ties, and what those exclude."""

from peerfield.data.networks.network import Network
from peerfield.model.network_facts import check_layer
from peerfield.model.process import Process
from peerfield.support.errors import PeerfieldError

NO_TURNOVER = (
    "people cannot arrive or leave where ties have layers, a timetable or [[ties]], since no rule "
    "says what becomes of their ties. Keep them in a state of their own, such as `dead`."
)


def layers_of(network: Network) -> dict[str | None, Network]:
    """A network without layers is one, which has no name."""
    return dict(network.layers.items()) or {None: network}


def is_layered(process: Process, network: Network | None) -> bool:
    """Whether the ties must be held by layer, and one by one. Raises if they cannot be."""
    if network is None or network.mixed:
        if process.tie_rules:
            raise PeerfieldError("[[ties]] needs a network. Give one, such as --network er:6.")
        return False
    if not (process.tie_rules or network.timed or len(network.layers) > 1):
        return False
    if process.has_turnover:
        raise PeerfieldError(NO_TURNOVER)
    if network.timed and process.step:
        raise PeerfieldError(
            "timed contacts are replayed in continuous time, and steps would miss those between "
            "them. Remove `step`, or leave out --timed to sum the contacts."
        )
    for number, rule in enumerate(process.tie_rules, start=1):
        check_layer(network, rule.layer)
        if (network if rule.layer is None else network.layers[rule.layer]).timed:
            raise PeerfieldError(
                f"ties #{number}, {rule.label}, would change contacts that follow a timetable. "
                "Give it the `layer` of ties that are not timed."
            )
    return True
