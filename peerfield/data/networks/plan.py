"""A population as it was asked for. A recipe in it waits for the run's size and seed."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

from peerfield.data.networks import recipes
from peerfield.data.networks.layers import (
    matched,
    notes_on_shared_ties,
    renumbered,
    with_layers,
    with_ties,
)
from peerfield.data.networks.network import Network
from peerfield.support import seeds
from peerfield.support.errors import PeerfieldError, listing

BARE = ""
"""In place of a layer's name, for a network that has none."""


class People(Protocol):
    """Tables of people and of groups."""

    def name_everyone(self, size: int | None, usual_state: str | None) -> bool:
        """Whether they say who there is, beside recipes alone, and not only who starts."""

    def added_to(self, network: Network | None) -> Network: ...


@dataclass(frozen=True)
class Plan:
    read: Mapping[str, Network] = field(default_factory=dict)
    recipes: Mapping[str, str] = field(default_factory=dict)
    order: tuple[str, ...] = ()
    """The names of the layers, or else `BARE` or nothing."""
    people: People | None = None

    @property
    def has_own_people(self) -> bool:
        fixed = any(map(recipes.has_own_size, self.recipes.values()))
        return bool(self.read or self.people or fixed)

    def built(
        self,
        size: int | None,
        seed: int,
        default_size: int | None = None,
        usual_state: str | None = None,
    ) -> Network:
        """`size` is the one that was asked for. Only recipes go by it."""
        network = self.read.get(BARE) or (matched(self.read) if self.read else None)
        people = self.people
        if people and (network or not self.recipes or people.name_everyone(size, usual_state)):
            network = people.added_to(network)
            people = None
        if self.recipes:
            network = self._with_recipes(network, size, default_size, seed)
        assert network is not None
        if people:
            network = people.added_to(network)
        if not self.order or BARE in self.order:
            return network
        return replace(network, notes=(*network.notes, *notes_on_shared_ties(network.layers)))

    def _with_recipes(
        self, people: Network | None, size: int | None, default_size: int | None, seed: int
    ) -> Network:
        if people is not None:
            if not self.read and size not in (None, people.size):
                raise PeerfieldError(
                    f"{people.name} has {people.size:,} people, but {size:,} were asked for. Leave "
                    "that number out; or to list only the first adopters, give just the columns id "
                    "and state, with people's numbers from 0."
                )
            size = people.size
        elif size is None:
            own_sizes = list(filter(None, map(recipes.own_size, self.recipes.values())))
            size = max(own_sizes, default=default_size)
        made = {}
        for position, (name, recipe) in enumerate(self.recipes.items()):
            stream = (position,) if position else ()
            ties = recipes.generated(recipe, size, seeds.generator(seed, "network", *stream))
            # Else a ring would follow the rows of a table, or the ring of another layer.
            if people is not None or position:
                places = seeds.generator(seed, "places", position).permutation(ties.size)
                ties = renumbered(ties, places, ties.size, None)
            made[name] = ties
        notes = [note for ties in made.values() for note in ties.notes]
        if people is None:
            people = replace(next(iter(made.values())), notes=(), attributes={}, generated=())
        else:
            names = listing(ties.name for ties in made.values())
            notes.append(f"The {people.size:,} people are placed at random in {names}.")
        people = replace(_with_attributes_of(made, people), notes=(*people.notes, *notes))
        if BARE in made:
            return with_ties(people, made[BARE])
        layers = {**people.layers, **made}
        return with_layers(people, {name: layers[name] for name in self.order})


def _with_attributes_of(made: Mapping[str, Network], people: Network) -> Network:
    """If several layers have blocks, each one's name goes in front."""
    givers = {name: ties for name, ties in made.items() if ties.attributes}
    attributes = {
        f"{name}_{attribute}" if len(givers) > 1 else attribute: values
        for name, ties in givers.items()
        for attribute, values in ties.attributes.items()
    }
    if twice := sorted(attributes.keys() & people.attributes.keys()):
        raise PeerfieldError(
            f"the people have the attribute {listing(twice)} already, but the recipe deals its own "
            "blocks at random. Rename that column."
        )
    return replace(
        people,
        attributes={**people.attributes, **attributes},
        generated=(*people.generated, *attributes),
    )


def is_a_recipe(source: object) -> bool:
    """Raises for a word that is neither a recipe nor like a path."""
    if not isinstance(source, str) or os.path.isfile(source):
        return False
    kind = source.split(":")[0]
    if kind not in recipes.USAGE and not any(mark in kind for mark in "./\\"):
        raise recipes.unknown_network(source)
    return kind in recipes.USAGE
