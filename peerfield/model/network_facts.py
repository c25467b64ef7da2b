"""What a model's expressions ask of a population, and what is said when it has no answer."""

from collections.abc import Iterable, Mapping
from typing import Protocol

import numpy as np

from peerfield.model.scope import Centrality, ContactSet
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, unknown


class NetworkFacts(Protocol):
    """What the rates depend on in a `Network`."""

    @property
    def mixed(self) -> bool:
        """Whether it has no ties, so that peers are everyone."""

    @property
    def states(self) -> object:
        """None unless it gives the initial states."""

    @property
    def attributes(self) -> Mapping[str, Floats]: ...

    @property
    def groups(self) -> Mapping[str, object]: ...

    @property
    def layers(self) -> Mapping[str, object]: ...

    def grouping(self, kind: str, role: str | None, /) -> object:
        """Raises if it has no such groups."""


def has_ties(network: NetworkFacts | None) -> bool:
    return network is not None and not network.mixed


def check_layer(network: NetworkFacts, layer: str | None) -> None:
    """Raise unless the network has this layer. None stands for all its ties."""
    if layer is None or layer in network.layers:
        return
    if not network.layers:
        raise PeerfieldError(
            f"the model looks at the layer {layer}, but the network has no layers. Name it, as in "
            f"--network {layer}=FILE."
        )
    raise PeerfieldError(unknown("layer", layer, network.layers))


def contacts_among(network: NetworkFacts | None, circle: ContactSet) -> ContactSet | None:
    """None if the population does not say who these contacts are. Raises if it has only others."""
    if network is None:
        return None
    if circle.group is not None:
        if not network.groups:
            return None
        network.grouping(circle.group, circle.role)
        return circle
    if network.mixed:
        return None
    check_layer(network, circle.layer)
    return circle if len(network.layers) > 1 else circle._replace(layer=None)


def has_attribute(network: NetworkFacts | None, name: str) -> bool:
    """Whether its people have their own values. Raises if only some do."""
    if network is None:
        return False
    if centrality := Centrality.named(name):
        if not network.mixed:
            check_layer(network, centrality.layer)
        return not network.mixed
    if name not in network.attributes:
        return False
    if gaps := int(np.isnan(network.attributes[name]).sum()):
        raise PeerfieldError(
            f"the table of people lacks {name} for {gaps} of them, and the model uses it. "
            "Fill it in."
        )
    return True


def lacking_attribute(name: str, network: NetworkFacts | None, parameters: Iterable[str]) -> str:
    """The message for one that neither the population nor the model gives."""
    if centrality := Centrality.named(name):
        example = f"{centrality.layer}=ba:3" if centrality.layer else "ba:3"
        return f"the model uses {name}, which needs a network, such as --network {example}."
    known = [*([] if network is None else network.attributes), *parameters]
    return (
        f"{unknown('attribute', name, known)} Give it in a table of people with --nodes, or "
        "under [attributes]."
    )
