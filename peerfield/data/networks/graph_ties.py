"""Which of a graph's data are its weights, and which way its ties go."""

from numbers import Number
from typing import NamedTuple

import numpy as np
from scipy import sparse

from peerfield.data.networks.raw_graph import WEIGHT, RawGraph
from peerfield.data.networks.ties import checked_weights
from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.errors import PeerfieldError, listing, shorten, unknown

NO_WEIGHTS = "none"
WEIGHT_NAMES = ("weight", "weights", "w", "strength", "peso", "value", "gewicht", "poids")

_OPTION = "--weight NAME (weight=)"


class Ties(NamedTuple):
    sources: Integers
    targets: Integers
    weights: Floats | None
    directed: bool
    notes: list[str]


def ties_of(graph: RawGraph, directed: bool | None, weight: str | None) -> Ties:
    """What `Network.from_ties` needs. That merges repeated ties, and so reciprocal ones too."""
    u = np.asarray(graph.sources, np.int64)
    v = np.asarray(graph.targets, np.int64)
    notes: list[str] = []
    kept = np.ones(len(u), bool)
    if len({name for name, _ in graph.relations}) > 1:
        kept = _relation(graph, len(u), weight, notes)
        weight = NO_WEIGHTS if weight == NO_WEIGHTS else None
    weights = _weights(graph, kept, weight, notes)
    both_ways = np.full(len(u), graph.directed is False)
    both_ways[list(graph.both_ways)] = True
    u, v, both_ways = u[kept], v[kept], both_ways[kept]

    own_direction = graph.directed
    if own_direction is None:
        own_direction = not _is_symmetric(len(graph.labels), u, v, weights)
        if own_direction and directed is None:
            notes.append("is not symmetric, so each row is taken to look to its columns.")
        if not own_direction and not directed:
            upper = u <= v
            return Ties(u[upper], v[upper], _part(weights, upper), False, notes)
    if directed is None:
        directed = own_direction
    if own_direction and not directed:
        notes.append("is directed, but was read as undirected, as asked.")
    both_ways &= u != v
    if directed and both_ways.any():
        notes.append(f"took {both_ways.sum():,} undirected or mutual tie(s) to go both ways.")
        u, v = np.append(u, v[both_ways]), np.append(v, u[both_ways])
        if weights is not None:
            weights = np.append(weights, weights[both_ways])
    return Ties(u, v, weights, directed, notes)


def _part(weights: Floats | None, kept: Flags) -> Floats | None:
    return None if weights is None else weights[kept]


def _is_symmetric(size: int, u: Integers, v: Integers, weights: Floats | None) -> bool:
    values = np.ones(len(u), bool) if weights is None else weights
    matrix = sparse.csr_array((values, (u, v)), shape=(size, size))
    return bool((matrix != matrix.T).nnz == 0)


def _relation(graph: RawGraph, count: int, weight: str | None, notes: list[str]) -> Flags:
    """The ties of the chosen kind. Liking and disliking, say, are not added up unasked."""
    names = list(dict.fromkeys(name for name, _ in graph.relations))
    if weight == NO_WEIGHTS:
        notes.append(f"took the ties of all its relations together: {listing(names)}.")
        return np.ones(count, bool)
    if weight is None:
        raise PeerfieldError(
            f"{graph.name}: has several relations: {listing(names)}. Choose one with {_OPTION}, "
            f"or give '{NO_WEIGHTS}' for all of them, unweighted."
        )
    if weight not in names:
        raise PeerfieldError(f"{graph.name}: {unknown('relation', weight, names)}")
    others = listing(name for name in names if name != weight)
    notes.append(f"took the relation {shorten(weight)}, and did not use {others}.")
    lengths = np.diff([*(first for _, first in graph.relations), count])
    return np.repeat([name == weight for name, _ in graph.relations], lengths)


def _weights(graph: RawGraph, kept: Flags, weight: str | None, notes: list[str]) -> Floats | None:
    if graph.entries is not None:
        return _entries(graph, graph.entries[kept], weight, notes)
    key = _weight_key(graph, len(kept), weight) if len(kept) else None
    weights = None
    if key is not None:
        values = graph.ties.column(key, len(kept))
        numbers = [_weight(graph, key, tie, value) for tie, value in enumerate(values)]
        weights = checked_weights(np.array(numbers)[kept], graph.name)
        lacking = sum(value is None for value in values)
        gaps = f", with 1 for the {lacking:,} that lack it" if lacking else ""
        notes.append(f"took the ties' `{shorten(key)}` as weights{gaps}.")
    if unused := [name for name in graph.ties.names if name != key]:
        might_weigh = weight is None and any(_has_numbers(graph, name) for name in unused)
        hint = f" For weights, choose with {_OPTION}." if might_weigh else ""
        notes.append(f"did not use the ties' {listing(unused)}.{hint}")
    return weights


def _entries(
    graph: RawGraph, entries: Floats, weight: str | None, notes: list[str]
) -> Floats | None:
    if weight not in (None, NO_WEIGHTS, WEIGHT):
        raise PeerfieldError(
            f"{graph.name}: is a matrix, so has no weights called '{shorten(str(weight))}'. "
            f"Leave that out, or give '{NO_WEIGHTS}'."
        )
    if np.isnan(entries).any():
        raise PeerfieldError(
            f"{graph.name}: has entries that are NaN. Put 0 where there is no tie."
        )
    if (entries == 1).all():
        return None
    if weight == NO_WEIGHTS:
        notes.append("took each entry that is not 0 as a tie, and did not use its value.")
        return None
    notes.append("took the entries as weights.")
    return checked_weights(entries, graph.name)


def _weight_key(graph: RawGraph, count: int, weight: str | None) -> str | None:
    """Only a name that means weight is taken unasked: a `year` or a `distance` is none."""
    keys = graph.ties.names
    if weight == NO_WEIGHTS:
        return None
    if weight is not None:
        alike = [key for key in keys if key.casefold() == weight.casefold()]
        if weight not in keys and len(alike) != 1:
            raise PeerfieldError(f"{graph.name}: {unknown('key of the ties', weight, keys)}")
        return weight if weight in keys else alike[0]
    plausible = [
        key
        for key in keys
        if key == WEIGHT or (key.casefold() in WEIGHT_NAMES and _has_numbers(graph, key))
    ]
    if len(plausible) < 2:
        return plausible[0] if plausible else None
    # Gephi gives every tie a `weight` of 1, beside the weights that it came with.
    if WEIGHT in plausible and any(
        value not in (None, 1) for value in graph.ties.column(WEIGHT, count) if np.isscalar(value)
    ):
        return WEIGHT
    raise PeerfieldError(
        f"{graph.name}: any of {listing(plausible)} could be the ties' weights. "
        f"Choose with {_OPTION}, or give '{NO_WEIGHTS}'."
    )


def _has_numbers(graph: RawGraph, key: str) -> bool:
    values = graph.ties.given.get(key, {0: graph.ties.defaults.get(key)}).values()
    return any(_number(value) is not None for value in values)


def _number(value: object) -> float | None:
    if not isinstance(value, str | Number | np.bool_):
        return None
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None


def _weight(graph: RawGraph, key: str, tie: int, value: object) -> float:
    number = 1.0 if value is None else _number(value)
    if number is None:
        raise PeerfieldError(
            f"{graph.name}: tie {tie + 1} has the {shorten(key)} '{shorten(str(value))}', but the "
            f"ties' weights must be numbers. Mend it, or choose others with {_OPTION}."
        )
    return number
