"""Random networks, built on arrays so that millions of people fit.

- `er`: a fixed number of ties between random pairs, G(n, m) (Erdos and Renyi 1959).
- `regular`: the configuration model, which pairs half-edges at random (Bollobas 1980).
- `ws`: a ring lattice with some ties rewired (Watts and Strogatz 1998).
- `ba`: preferential attachment (Barabasi and Albert 1999), by drawing from the list of all
  half-edges so far (Batagelj and Brandes 2005).
- `lattice`: a torus with von Neumann's or Moore's neighbours, rewired as the ring is.
- `blocks`: G(n, m) inside equal blocks, and G(n, m) between them.

Tie `i` joins the people `u[i]` and `v[i]`. Self-loops and repeated ties are drawn again. In the
kernel, `half_edges[2 * i]` and `half_edges[2 * i + 1]` are the people of tie `i`, and
`last_chosen_by[p]` is the latest newcomer to have chosen `p`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.support.arrays import Integers
from peerfield.support.draws import STREAM_WORDS, Stream, below, seed_stream
from peerfield.support.errors import PeerfieldError
from peerfield.support.jit import kernel

People = NDArray[np.int32]

_PEOPLE_PER_CONTACT = 10  # With fewer, a network is too dense for redrawing to settle quickly.
_MOST_REWIRING_ROUNDS = 200
_LATTICE_STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))  # To half of the neighbours: down, and right.
_SHORTEST_SIDE = 3  # On a shorter one, the neighbours to either side are the same.
_MOST_OBLONG = 4  # A torus that is longer for its width is more like a ring.


class _Ties(NamedTuple):
    u: People
    v: People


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
    return _rewired(rng, size, _Ties(u, v), rewiring, f"ws:{degree}:{rewiring:g}")


def lattice_shape(size: int) -> tuple[int, int]:
    """The rows and columns that are nearest to a square."""
    side = math.isqrt(size)
    rows = next(rows for rows in range(side, 0, -1) if size % rows == 0)
    if rows < _SHORTEST_SIDE or size // rows > _MOST_OBLONG * rows:
        square = max(round(math.sqrt(size)), _SHORTEST_SIDE) ** 2
        raise PeerfieldError(
            f"{size:,} people fill no lattice that is near to a square. Use a number such as "
            f"{square}."
        )
    return rows, size // rows


def _lattice(rng: np.random.Generator, size: int, degree: int, rewiring: float = 0) -> _Ties:
    if degree not in (4, 8) or rewiring > 1:
        raise PeerfieldError(
            "in lattice:K:P, the degree K is 4 or 8, and the chance P lies from 0 to 1."
        )
    grid = np.arange(size, dtype=np.int32).reshape(lattice_shape(size))
    steps = _LATTICE_STEPS[: degree // 2]
    u = np.tile(grid.ravel(), len(steps))
    v = np.concatenate([np.roll(grid, step, (0, 1)).ravel() for step in steps])
    return _rewired(rng, size, _Ties(u, v), rewiring, f"lattice:{degree}:{rewiring:g}")


def _rewired(rng: np.random.Generator, size: int, ties: _Ties, rewiring: float, name: str) -> _Ties:
    u, v = ties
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
    raise PeerfieldError(f"{name} is too dense to rewire. Use more agents.")


def block_limits(size: int, count: int) -> Integers:
    """The first person of each block, and then the number of people."""
    return np.arange(count + 1) * size // count


def _blocks(
    rng: np.random.Generator, size: int, degree: float, blocks: float, inside: float
) -> _Ties:
    """Draws from each kind of pair by their numbers, so that no draw is repeated."""
    if blocks % 1 or not 2 <= blocks <= size or inside > 1:
        raise PeerfieldError(
            "in blocks:K:B:H, B is a whole number from 2 to the number of people, and the share H "
            "lies from 0 to 1."
        )
    bounds = block_limits(size, int(blocks))
    people = np.arange(size)
    block_end = np.repeat(bounds[1:], np.diff(bounds))
    count = round(size * degree / 2)
    within = round(count * inside)
    # Of each kind, a person's partners with higher numbers lie in one range.
    kinds = (
        ("inside", within, people + 1, block_end),
        ("between", count - within, block_end, np.full(size, size)),
    )
    ties = []
    for where, wanted, first, beyond in kinds:
        pairs_before = np.append(0, np.cumsum(beyond - first))
        if wanted > pairs_before[-1]:
            raise PeerfieldError(
                f"blocks:{degree:g}:{blocks:g}:{inside:g} needs {wanted:,} ties {where} blocks, "
                f"where there are {pairs_before[-1]:,} pairs. Use more agents, or a lower degree."
            )
        pairs = np.sort(rng.choice(pairs_before[-1], wanted, replace=False, shuffle=False))
        u = np.searchsorted(pairs_before, pairs, "right") - 1
        ties.append([u, first[u] + pairs - pairs_before[u]])
    return _Ties(*np.concatenate(ties, axis=1).astype(np.int32))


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


GENERATORS: dict[str, Callable[..., _Ties]] = {
    "regular": _regular,
    "er": _erdos_renyi,
    "ba": _barabasi_albert,
    "ws": _watts_strogatz,
    "lattice": _lattice,
    "blocks": _blocks,
}
