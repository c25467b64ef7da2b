"""Several kinds of tie among one set of people, and giving people other numbers."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from peerfield.data.networks.grouping import NO_GROUP, Grouping
from peerfield.data.networks.network import Network
from peerfield.data.networks.ties import compressed
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, listing, shorten, warn


def renumbered(
    network: Network, numbers: Integers, size: int, labels: Sequence[Hashable] | None
) -> Network:
    """With person `u` as `numbers[u]` of `size`. The others are isolated, and have no values."""

    def spread(values: NDArray[Any], gap: object) -> NDArray[Any]:
        everyone = np.full(size, gap, values.dtype)
        everyone[numbers] = values
        return everyone

    ties = network.matrix().tocoo()
    matrix = sparse.csr_array((ties.data, (numbers[ties.row], numbers[ties.col])), (size, size))
    spells = network.timetable
    if spells is not None:
        sources, targets = numbers[np.array([spells.sources, spells.targets])].astype(np.int32)
        spells = spells._replace(sources=sources, targets=targets)
    return replace(
        network,
        offsets=matrix.indptr.astype(np.int32),
        contacts=matrix.indices.astype(np.int32),
        weights=None if network.weights is None else matrix.data,
        labels=labels,
        states=None if network.states is None else spread(network.states, ""),
        attributes={name: spread(values, np.nan) for name, values in network.attributes.items()},
        groups={
            kind: Grouping(spread(group, NO_GROUP), spread(roles, ""))
            for kind, (group, roles) in network.groups.items()
        },
        layers={
            name: renumbered(layer, numbers, size, labels) for name, layer in network.layers.items()
        },
        timetable=spells,
    )


def check_layer_name(name: object) -> None:
    if not (isinstance(name, str) and name.isidentifier()):
        raise PeerfieldError(
            f"a layer's name stands in formulas, so it is one word such as work or best_friends, "
            f"not '{shorten(str(name))}'."
        )


def matched(layers: Mapping[str, Network]) -> Network:
    """One network of these, with everyone whom any of them names."""
    keys = {name: _keys(name, layer) for name, layer in layers.items()}
    label_of: dict[str, Hashable] = {}
    for name, layer in layers.items():
        for key, label in zip(keys[name], _labels(layer), strict=True):
            label_of.setdefault(key, label)
    number_of = {key: number for number, key in enumerate(label_of)}
    numbered = all(layer.labels is None for layer in layers.values())
    labels = None if numbered else list(label_of.values())
    numbers = {name: np.array([number_of[key] for key in keys[name]]) for name in layers}
    aligned = {
        name: renumbered(layer, numbers[name], len(label_of), labels)
        for name, layer in layers.items()
    }
    notes = [note for layer in layers.values() for note in layer.notes]
    if len(layers) > 1:
        notes += _notes_on_matching(numbers, list(label_of))
    states = _states(aligned)
    people = replace(
        next(iter(aligned.values())),
        notes=tuple(notes),
        states=states,
        tentative_states=states is not None and any(a.tentative_states for a in layers.values()),
        attributes=_attributes(aligned),
        generated=tuple(dict.fromkeys(name for a in layers.values() for name in a.generated)),
        groups=_groups(aligned),
    )
    return with_layers(people, aligned)


def with_layers(people: Network, layers: Mapping[str, Network]) -> Network:
    """These people, with these layers for their ties. All have the same numbers."""
    bare = {
        name: replace(
            layer,
            labels=people.labels,
            notes=(),
            states=None,
            tentative_states=False,
            attributes={},
            generated=(),
            groups={},
        )
        for name, layer in layers.items()
    }
    first, *others = bare.values()
    # A file's folder is left out, as it is of all that is saved.
    name = ", ".join(f"{name}={os.path.basename(layer.name)}" for name, layer in bare.items())
    network = replace(with_ties(people, first), name=name, layers=bare)
    if not others:
        return network
    union = sum((layer.matrix() for layer in others), first.matrix().astype(float))
    directed = any(layer.directed for layer in bare.values())
    return replace(network, **compressed(union), directed=directed, timetable=None, clock="model")


def with_ties(people: Network, ties: Network) -> Network:
    return replace(
        people,
        offsets=ties.offsets,
        contacts=ties.contacts,
        weights=ties.weights,
        directed=ties.directed,
        name=ties.name,
        mixed=False,
        timetable=ties.timetable,
        clock=ties.clock,
    )


def notes_on_shared_ties(layers: Mapping[str, Network]) -> list[str]:
    notes = []
    for (name, one), (other_name, other) in combinations(layers.items(), 2):
        if shared := one.matrix().multiply(other.matrix()).nnz:
            arcs = one.directed or other.directed
            count = f"{shared:,} arc(s)" if arcs else f"{shared // 2:,} tie(s)"
            notes.append(
                f"The layers {name} and {other_name} share {count}, which count twice in "
                "contacts() and peers() of all layers."
            )
    return notes


def _labels(layer: Network) -> Sequence[Hashable]:
    return range(layer.size) if layer.labels is None else layer.labels


def _keys(name: str, layer: Network) -> list[str]:
    """By these, a graph's node 7 is a file's 7."""
    from peerfield.data.networks.labels import person_label  # The readers load pandas.

    if layer.mixed or layer.layers:
        problem = "has no ties" if layer.mixed else "has layers of its own"
        raise PeerfieldError(f"the layer {name} {problem}. Give one kind of tie for each layer.")
    keys = [person_label(str(label)) for label in _labels(layer)]
    if len(set(keys)) < len(keys):
        raise PeerfieldError(
            f"{layer.name}: two people have one label, so layers cannot be matched. Relabel one."
        )
    return keys


def _notes_on_matching(numbers: Mapping[str, Integers], labels: list[str]) -> list[str]:
    from peerfield.data.networks.labels import near_duplicates

    notes = near_duplicates("The layers", labels)
    layers_of = np.bincount(np.concatenate(list(numbers.values())))
    for name, own in numbers.items():
        if absent := len(labels) - len(own):
            notes.append(f"The layer {name} lacks {absent:,} people, who are isolated in it.")
        if layers_of[own].max() == 1:
            examples = listing(labels[number] for number in own[:3])
            warn(
                f"Nobody of the layer {name} ({examples}, ...) is in another. If they are the same "
                "people, use the same labels."
            )
    return notes


def _filled(what: str, columns: Mapping[str, NDArray[Any]], gap: object) -> NDArray[Any]:
    """Each person's value from whichever layer has it."""
    values = np.array(list(columns.values()))
    given = ~np.isnan(values) if gap is None else values != gap
    chosen = values[given.argmax(axis=0), np.arange(values.shape[1])]
    if (given & (values != chosen)).any():
        raise PeerfieldError(
            f"the layers {listing(columns)} disagree on someone's {what}. Keep it in one of them."
        )
    return np.asarray(chosen)


def _attributes(layers: Mapping[str, Network]) -> dict[str, Floats]:
    columns: dict[str, dict[str, Floats]] = {}
    for name, layer in layers.items():
        for attribute, values in layer.attributes.items():
            columns.setdefault(attribute, {})[name] = values
    return {attribute: _filled(attribute, own, None) for attribute, own in columns.items()}


def _states(layers: Mapping[str, Network]) -> NDArray[np.str_] | None:
    columns = {name: layer.states for name, layer in layers.items() if layer.states is not None}
    if not columns:
        return None
    states = _filled("state", columns, "")
    if lacking := np.count_nonzero(states == ""):
        warn(
            f"The `state` of the layer {listing(columns)} is not used, since {lacking:,} people "
            "have none. Give initial states in a table of people."
        )
        return None
    return states


def _groups(layers: Mapping[str, Network]) -> dict[str, Grouping]:
    groups: dict[str, Grouping] = {}
    for layer in layers.values():
        if twice := groups.keys() & layer.groups.keys():
            raise PeerfieldError(
                f"two layers have groups of the kind {listing(twice)}. Keep them in one."
            )
        groups |= layer.groups
    return groups
