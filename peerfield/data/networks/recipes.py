"""`generate_network`: from a recipe such as "er:6" to its network."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from peerfield.data.networks import degree_sequence, generators
from peerfield.data.networks.network import Network
from peerfield.support import limits, seeds
from peerfield.support.arrays import Integers
from peerfield.support.errors import PeerfieldError, shorten, unknown

USAGE = {
    "regular": "regular:K",
    "er": "er:K",
    "ba": "ba:M",
    "ws": "ws:K:P",
    "lattice": "lattice:K[:P]",
    "blocks": "blocks:K:B:H",
    "degrees": "degrees:LIST",
}

_DEGREES = "degrees:"
_MOST_INDICATORS = 50  # With more blocks, only their number is an attribute.


def generate_network(
    recipe: str | Sequence[int] | Integers, size: int | None = None, *, seed: int = 0
) -> Network:
    """Make a random, undirected network.

    Parameters
    ----------
    recipe : str or sequence of int
        One of these, with numbers for the capitals. `regular:K` gives everyone `K` contacts.
        `er:K` (Erdos-Renyi) has the mean degree `K`. In `ba:M` (Barabasi-Albert), each newcomer
        makes `M` ties. `ws:K:P` (Watts-Strogatz) is a ring of even degree `K`, with each tie
        rewired with the chance `P`. `lattice:K` is a torus with 4 or 8 neighbours, and
        `lattice:K:P` rewires it likewise. `blocks:K:B:H` has the mean degree `K` and `B` equal
        blocks, with the share `H` of the ties inside them. `degrees:3,2,2,1`, `degrees:FILE` and a
        sequence of numbers give each person's degree.
    size : int, optional
        The number of people. Degrees need none, and are repeated to fill a multiple of their
        number.
    seed : int, default 0
        The same seed gives the same network.

    Returns
    -------
    Network
        Named after the recipe, with no self-loops and no repeated ties. With blocks, people have
        the attributes `block`, from 1, and `block_1`, `block_2` and so on.

    Examples
    --------
    >>> network = pf.generate_network("er:6", 1000, seed=1)
    >>> network
    <Network 'er:6': 1,000 people, 3,000 ties>
    >>> float(network.degrees.mean())
    6.0
    >>> pf.generate_network([3, 2, 2, 1]).degrees.tolist()
    [3, 2, 2, 1]
    """
    rng = seeds.generator(seed, "network")
    if isinstance(recipe, str):
        return generated(recipe, size, rng)
    name = "given degrees"
    return _with_degrees(name, degree_sequence.checked(name, recipe), size, rng)


def generated(recipe: str, size: int | None, rng: np.random.Generator) -> Network:
    if has_own_size(recipe):
        degrees, notes = degree_sequence.read(recipe.removeprefix(_DEGREES))
        name = _DEGREES + shorten(os.path.basename(recipe.removeprefix(_DEGREES)))
        return _with_degrees(name, degrees, size, rng).with_notes(notes)
    kind, (degree, *other_numbers) = _parse(recipe)
    if size is None:
        raise PeerfieldError(f"{recipe} needs a number of people. Give it, as in size=1000.")
    size = _checked_size(size)
    if degree > size - 1:
        raise PeerfieldError(f"{recipe} needs more than {degree:g} agents, but there are {size}.")
    if kind not in ("er", "blocks"):
        least = 1 if kind == "ba" else 0
        degree = limits.whole_number(f"the first number of {recipe}", degree, least=least)
    ties_per_person = degree if kind == "ba" else degree / 2
    tie_count = round(size * ties_per_person)
    limits.whole_number(f"the number of ties in {recipe}", tie_count, 0, limits.TIES)
    ties = generators.GENERATORS[kind](rng, size, degree, *other_numbers)
    network = replace(Network.from_ties(size, ties.u, ties.v, name=recipe), notes=())
    if kind == "lattice":
        rows, columns = generators.lattice_shape(size)
        return network.with_notes([f"{recipe}: is a torus of {rows:,} by {columns:,} people."])
    return _with_blocks(network, int(other_numbers[0])) if kind == "blocks" else network


def has_own_size(recipe: str) -> bool:
    return recipe.startswith(_DEGREES)


def own_size(recipe: str) -> int | None:
    if not has_own_size(recipe):
        return None
    return len(degree_sequence.read(recipe.removeprefix(_DEGREES))[0])


def unknown_network(text: str) -> PeerfieldError:
    problem = unknown("network", text, ["mixed", *USAGE.values()])
    return PeerfieldError(f"{problem} Or give a file's path.")


def _checked_size(size: int) -> int:
    return limits.whole_number("the number of agents on a network", size, 1, limits.NETWORK_AGENTS)


def _parse(recipe: str) -> tuple[str, list[float]]:
    kind, *texts = recipe.split(":")
    if kind not in USAGE:
        raise PeerfieldError(unknown("network", recipe, USAGE.values()))
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        numbers = []
    counts = (USAGE[kind].partition("[")[0].count(":"), USAGE[kind].count(":"))
    if len(numbers) not in counts or not all(0 <= n < math.inf for n in numbers):
        raise PeerfieldError(
            f"write the network '{shorten(recipe)}' as {USAGE[kind]}, with numbers."
        )
    return kind, numbers


def _with_degrees(
    name: str, degrees: Integers, size: int | None, rng: np.random.Generator
) -> Network:
    size = _checked_size(len(degrees) if size is None else size)
    repeats, rest = divmod(size, len(degrees))
    if rest:
        raise PeerfieldError(
            f"{name} has {len(degrees):,} degrees, but there are {size:,} people. Give as many "
            "people as degrees, or a multiple of that."
        )
    u, v = degree_sequence.random_ties(name, np.tile(degrees, repeats), rng)
    notes = (f"{name}: each degree serves {repeats:,} people.",) if repeats > 1 else ()
    return replace(Network.from_ties(size, u, v, name=name), notes=notes)


def _with_blocks(network: Network, count: int) -> Network:
    sizes = np.diff(generators.block_limits(network.size, count))
    block = np.repeat(np.arange(1.0, count + 1), sizes)
    attributes = {"block": block}
    if count <= _MOST_INDICATORS:
        attributes |= {f"block_{one}": (block == one).astype(float) for one in range(1, count + 1)}
    return replace(network, attributes=attributes, generated=tuple(attributes))
