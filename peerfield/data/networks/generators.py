"""Random networks, built on arrays so that millions of people fit."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from peerfield.data.networks.network import Network
from peerfield.support import limits, seeds
from peerfield.support.draws import Stream, below, seed_stream
from peerfield.support.errors import PeerfieldError, shorten, unknown
from peerfield.support.jit import kernel

People = NDArray[np.int32]
Ties = tuple[People, People]

USAGE = {"regular": "regular:K", "er": "er:K", "ba": "ba:M", "ws": "ws:K:P"}


def generate_network(recipe: str, size: int, *, seed: int = 0) -> Network:
    """A random network on `size` people: `regular:K`, `er:K`, `ba:M` or `ws:K:P`."""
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
    size = limits.whole_number("the number of agents on a network", size, 1, limits.NETWORK_AGENTS)
    degree = numbers[0]
    if degree > size - 1:
        raise PeerfieldError(f"{recipe} needs more than {degree:g} agents, but there are {size}.")
    if kind != "er":
        degree = limits.whole_number(f"the first number of {recipe}", degree, least=kind == "ba")
    tie_count = round(size * degree / (1 if kind == "ba" else 2))
    limits.whole_number(f"the number of ties in {recipe}", tie_count, 0, limits.TIES)
    ties = _GENERATORS[kind](seeds.generator(seed, "network"), size, degree, *numbers[1:])
    return replace(Network.from_ties(size, *ties, name=recipe), notes=())


def _keys(u: People, v: People, size: int) -> NDArray[np.int64]:
    return np.minimum(u, v).astype(np.int64) * size + np.maximum(u, v)


def _faulty(u: People, v: People, size: int) -> NDArray[np.intp]:
    """The positions of self-loops, and of ties that came earlier too."""
    keys = _keys(u, v, size)
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    involved = np.zeros(size, bool)
    involved[repeated // size] = True
    suspects = np.flatnonzero(involved[u] | involved[v])
    later = np.delete(suspects, np.unique(keys[suspects], return_index=True)[1])
    return np.union1d(later, np.flatnonzero(u == v))


def _erdos_renyi(rng: np.random.Generator, size: int, degree: float) -> Ties:
    """G(n, m): the number of ties is fixed, so that the mean degree is the one asked for."""
    count = round(size * degree / 2)
    if degree > size / 10:
        rows, columns = np.triu_indices(size, 1)
        chosen = rng.choice(len(rows), count, replace=False)
        return rows[chosen].astype(np.int32), columns[chosen].astype(np.int32)
    u, v = rng.integers(0, size, (2, count), dtype=np.int32)
    while (redo := _faulty(u, v, size)).size:
        u[redo], v[redo] = rng.integers(0, size, (2, redo.size))
    return u, v


def _regular(rng: np.random.Generator, size: int, degree: int) -> Ties:
    """Pairs tie ends at random, then reshuffles faulty ties with as many sound ones."""
    if size * degree % 2:
        raise PeerfieldError(f"regular:{degree} needs an even number of agents, not {size}.")
    if degree > (size - 1) / 2:
        absent = _keys(*_regular(rng, size, size - 1 - degree), size)
        u, v = (side.astype(np.int32) for side in np.triu_indices(size, 1))
        present = ~np.isin(_keys(u, v, size), absent)
        return u[present], v[present]
    if degree > size / 10:  # Too dense for reshuffling to settle.
        import networkx as nx

        graph = nx.random_regular_graph(degree, size, seed=int(rng.integers(2**63)))
        u, v = np.array(graph.edges, np.int32).reshape(-1, 2).T
        return u, v
    u, v = rng.permutation(np.repeat(np.arange(size, dtype=np.int32), degree)).reshape(2, -1)
    while (faulty := _faulty(u, v, size)).size:
        redo = np.union1d(faulty, rng.integers(0, len(u), faulty.size))
        u[redo], v[redo] = rng.permutation(np.concatenate([u[redo], v[redo]])).reshape(2, -1)
    return u, v


def _watts_strogatz(rng: np.random.Generator, size: int, degree: int, rewiring: float) -> Ties:
    if degree % 2 or rewiring > 1:
        raise PeerfieldError("in ws:K:P, the degree K is even and the chance P lies from 0 to 1.")
    u = np.repeat(np.arange(size, dtype=np.int32), degree // 2)
    v = (u + np.tile(np.arange(1, degree // 2 + 1, dtype=np.int32), size)) % size
    # Rewired ties go last, so that a clash is always theirs to redo.
    moved = rng.random(len(u)) < rewiring
    u, v = (np.concatenate([side[~moved], side[moved]]) for side in (u, v))
    redo = np.arange(len(u) - moved.sum(), len(u))
    for _ in range(200):
        v[redo] = rng.integers(0, size, redo.size)
        if not (redo := _faulty(u, v, size)).size:
            return u, v
    raise PeerfieldError(f"ws:{degree}:{rewiring:g} is too dense to rewire. Use more agents.")


def _barabasi_albert(rng: np.random.Generator, size: int, links: int) -> Ties:
    ends = np.empty(2 * links * (size - links), np.int32)
    _attach(ends, links, np.zeros(size, np.int32), np.empty(4, np.uint64), int(rng.integers(2**63)))
    return ends[0::2], ends[1::2]


@kernel
def _attach(ends: People, links: int, last_chooser: People, stream: Stream, seed: int) -> None:
    """Starts from a star. A random end of the ties so far is a person chosen by degree."""
    seed_stream(stream, seed)
    for tie in range(len(ends) // 2):
        newcomer = links + tie // links
        chosen = tie
        while tie >= links:
            chosen = ends[below(stream, 2 * links * (tie // links))]
            if last_chooser[chosen] != newcomer:
                break
        last_chooser[chosen] = newcomer
        ends[2 * tie], ends[2 * tie + 1] = newcomer, chosen


_GENERATORS: dict[str, Callable[..., Ties]] = {
    "regular": _regular,
    "er": _erdos_renyi,
    "ba": _barabasi_albert,
    "ws": _watts_strogatz,
}
