"""Random networks, built on arrays so that millions of people fit.

- `er`: a fixed number of ties between random pairs, G(n, m) (Erdos and Renyi 1959).
- `regular`: the configuration model, which pairs half-edges at random (Bollobas 1980).
- `ws`: a ring lattice with some ties rewired (Watts and Strogatz 1998).
- `ba`: preferential attachment (Barabasi and Albert 1999), by drawing from the list of all
  half-edges so far (Batagelj and Brandes 2005).

Tie `i` joins the people `u[i]` and `v[i]`. Self-loops and repeated ties are drawn again. In the
kernel, `half_edges[2 * i]` and `half_edges[2 * i + 1]` are the people of tie `i`, and
`last_chosen_by[p]` is the latest newcomer to have chosen `p`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.data.networks.network import Network
from peerfield.support import limits, seeds
from peerfield.support.arrays import Integers
from peerfield.support.draws import STREAM_WORDS, Stream, below, seed_stream
from peerfield.support.errors import PeerfieldError, shorten, unknown
from peerfield.support.jit import kernel

People = NDArray[np.int32]

USAGE = {"regular": "regular:K", "er": "er:K", "ba": "ba:M", "ws": "ws:K:P"}

_PEOPLE_PER_CONTACT = 10  # With fewer, a network is too dense for redrawing to settle quickly.
_MOST_REWIRING_ROUNDS = 200


class _Ties(NamedTuple):
    u: People
    v: People


def generate_network(recipe: str, size: int, *, seed: int = 0) -> Network:
    """Make a random, undirected network.

    Parameters
    ----------
    recipe : {"regular:K", "er:K", "ba:M", "ws:K:P"}
        With numbers for the capitals. `regular` gives everyone `K` contacts. `er` (Erdos-Renyi)
        has the mean degree `K`. In `ba` (Barabasi-Albert), each newcomer makes `M` ties. `ws`
        (Watts-Strogatz) is a ring of even degree `K`, with each tie rewired with the chance `P`.
    size : int
        The number of people.
    seed : int, default 0
        The same seed gives the same network.

    Returns
    -------
    Network
        Named after the recipe, with no self-loops and no repeated ties.

    Examples
    --------
    >>> network = pf.generate_network("er:6", 1000, seed=1)
    >>> network
    <Network 'er:6': 1,000 people, 3,000 ties>
    >>> float(network.degrees.mean())
    6.0
    """
    kind, (degree, *other_numbers) = _parse(recipe)
    size = limits.whole_number("the number of agents on a network", size, 1, limits.NETWORK_AGENTS)
    if degree > size - 1:
        raise PeerfieldError(f"{recipe} needs more than {degree:g} agents, but there are {size}.")
    if kind != "er":
        least = 1 if kind == "ba" else 0
        degree = limits.whole_number(f"the first number of {recipe}", degree, least=least)
    ties_per_person = degree if kind == "ba" else degree / 2
    tie_count = round(size * ties_per_person)
    limits.whole_number(f"the number of ties in {recipe}", tie_count, 0, limits.TIES)
    ties = _GENERATORS[kind](seeds.generator(seed, "network"), size, degree, *other_numbers)
    network = Network.from_ties(size, ties.u, ties.v, name=recipe)
    return replace(network, notes=())


def _parse(recipe: str) -> tuple[str, list[float]]:
    kind, *texts = recipe.split(":")
    if kind not in USAGE:
        raise PeerfieldError(unknown("network", recipe, USAGE.values()))
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        numbers = []
    if len(numbers) != USAGE[kind].count(":") or not all(0 <= n < math.inf for n in numbers):
        raise PeerfieldError(
            f"write the network '{shorten(recipe)}' as {USAGE[kind]}, with numbers."
        )
    return kind, numbers


def _pair_keys(u: People, v: People, size: int) -> Integers:
    """A number for each tie, the same for both directions."""
    return np.minimum(u, v).astype(np.int64) * size + np.maximum(u, v)


def _faulty(u: People, v: People, size: int) -> NDArray[np.intp]:
    """The positions of self-loops, and of ties that came earlier too."""
    keys = _pair_keys(u, v, size)
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    # Finding first occurrences is slow, so it is done only around people with a repeated tie.
    has_repeat = np.zeros(size, bool)
    has_repeat[repeated // size] = True
    candidates = np.flatnonzero(has_repeat[u] | has_repeat[v])
    _, first_occurrences = np.unique(keys[candidates], return_index=True)
    repeats = np.delete(candidates, first_occurrences)
    return np.union1d(repeats, np.flatnonzero(u == v))


def _all_pairs(size: int) -> _Ties:
    u, v = np.triu_indices(size, 1)
    return _Ties(u.astype(np.int32), v.astype(np.int32))


def _erdos_renyi(rng: np.random.Generator, size: int, degree: float) -> _Ties:
    """The number of ties is fixed, so that the mean degree is the one asked for."""
    count = round(size * degree / 2)
    if degree > size / _PEOPLE_PER_CONTACT:
        rows, columns = np.triu_indices(size, 1)
        chosen = rng.choice(len(rows), count, replace=False)
        return _Ties(rows[chosen].astype(np.int32), columns[chosen].astype(np.int32))
    u, v = rng.integers(0, size, (2, count), dtype=np.int32)
    while (redo := _faulty(u, v, size)).size:
        u[redo], v[redo] = rng.integers(0, size, (2, redo.size))
    return _Ties(u, v)


def _regular(rng: np.random.Generator, size: int, degree: int) -> _Ties:
    """Pairs half-edges at random, then reshuffles faulty ties with as many sound ones."""
    if size * degree % 2:
        raise PeerfieldError(f"regular:{degree} needs an even number of agents, not {size}.")
    if degree > (size - 1) / 2:
        return _complement(_regular(rng, size, size - 1 - degree), size)
    if degree > size / _PEOPLE_PER_CONTACT:
        import networkx as nx

        graph = nx.random_regular_graph(degree, size, seed=int(rng.integers(2**63)))
        u, v = np.array(graph.edges, np.int32).reshape(-1, 2).T
        return _Ties(u, v)
    people = np.arange(size, dtype=np.int32)
    u, v = _pair_up(rng, np.repeat(people, degree))
    while (faulty := _faulty(u, v, size)).size:
        redo = np.union1d(faulty, rng.integers(0, len(u), faulty.size))
        u[redo], v[redo] = _pair_up(rng, np.concatenate([u[redo], v[redo]]))
    return _Ties(u, v)


def _pair_up(rng: np.random.Generator, half_edges: People) -> _Ties:
    u, v = rng.permutation(half_edges).reshape(2, -1)
    return _Ties(u, v)


def _complement(ties: _Ties, size: int) -> _Ties:
    u, v = _all_pairs(size)
    untied = ~np.isin(_pair_keys(u, v, size), _pair_keys(ties.u, ties.v, size))
    return _Ties(u[untied], v[untied])


def _watts_strogatz(rng: np.random.Generator, size: int, degree: int, rewiring: float) -> _Ties:
    if degree % 2 or rewiring > 1:
        raise PeerfieldError("in ws:K:P, the degree K is even and the chance P lies from 0 to 1.")
    distances = np.arange(1, degree // 2 + 1, dtype=np.int32)
    u = np.repeat(np.arange(size, dtype=np.int32), len(distances))
    v = (u + np.tile(distances, size)) % size
    # Rewired ties go last, so that a clash is always theirs to redo.
    rewired = rng.random(len(u)) < rewiring
    u = np.concatenate([u[~rewired], u[rewired]])
    v = np.concatenate([v[~rewired], v[rewired]])
    redo = np.arange(len(u) - rewired.sum(), len(u))
    for _ in range(_MOST_REWIRING_ROUNDS):
        v[redo] = rng.integers(0, size, redo.size)
        redo = _faulty(u, v, size)
        if not redo.size:
            return _Ties(u, v)
    raise PeerfieldError(f"ws:{degree}:{rewiring:g} is too dense to rewire. Use more agents.")


def _barabasi_albert(rng: np.random.Generator, size: int, ties_each: int) -> _Ties:
    half_edges = np.empty(2 * ties_each * (size - ties_each), np.int32)
    last_chosen_by = np.zeros(size, np.int32)
    stream = np.empty(STREAM_WORDS, np.uint64)
    _attach(half_edges, ties_each, last_chosen_by, stream, int(rng.integers(2**63)))
    return _Ties(half_edges[0::2], half_edges[1::2])


@kernel
def _attach(
    half_edges: People, ties_each: int, last_chosen_by: People, stream: Stream, seed: int
) -> None:
    """Starts from a star. A random half-edge belongs to a person who is chosen by degree."""
    seed_stream(stream, seed)
    for tie in range(len(half_edges) // 2):
        earlier_newcomers = tie // ties_each
        newcomer = ties_each + earlier_newcomers
        if earlier_newcomers == 0:
            chosen = tie
        else:
            earlier_half_edges = 2 * ties_each * earlier_newcomers
            chosen = half_edges[below(stream, earlier_half_edges)]
            while last_chosen_by[chosen] == newcomer:
                chosen = half_edges[below(stream, earlier_half_edges)]
        last_chosen_by[chosen] = newcomer
        half_edges[2 * tie] = newcomer
        half_edges[2 * tie + 1] = chosen


_GENERATORS: dict[str, Callable[..., _Ties]] = {
    "regular": _regular,
    "er": _erdos_renyi,
    "ba": _barabasi_albert,
    "ws": _watts_strogatz,
}
