"""What the mean fields take from a network: degree classes, clustering, and counts by state."""

import numpy as np

from peerfield.data.networks.network import Network
from peerfield.meanfield.neighbourhood import Degrees
from peerfield.model.process import Process
from peerfield.support.arrays import Floats, Integers

_EXACT_UP_TO = 16  # Each degree up to this has a class of its own.
_BIN_RATIO = 1.3  # Of the highest to the lowest degree in any other class.
_SAMPLE = 200_000  # Of paths or of half-edges: enough for about three digits.
_GOLDEN_RATIO = 0.6180339887  # Its fractional part.
_SQUARES_SAMPLE = 5000
_MANY_CYCLES = 0.02  # A share of paths that are closed.
_STRONG_CORRELATION = 0.1  # Of a degree or an attribute, at the two ends of a tie.


def degree_classes(network: Network) -> Degrees:
    """High degrees share a class at about their mean."""
    member = _class_of_each(network)
    counts = np.bincount(member)
    means = np.bincount(member, network.degrees) / counts
    return Degrees(means.round().astype(np.int64), counts / network.size, weight=1.0)


def _class_of_each(network: Network) -> Integers:
    degrees = network.degrees.astype(np.int64)
    bins_above = np.ceil(np.log(np.maximum(degrees, 1) / _EXACT_UP_TO) / np.log(_BIN_RATIO))
    bins = np.where(degrees <= _EXACT_UP_TO, degrees, _EXACT_UP_TO + bins_above)
    return np.unique(bins, return_inverse=True)[1]


def clustering(network: Network) -> float:
    """The share of two-step paths that a tie closes, from an evenly spread sample of them."""
    degrees = network.degrees.astype(np.int64)
    paths = (degrees * (degrees - 1)).cumsum()
    if not paths[-1]:
        return 0.0
    count = min(int(paths[-1]), _SAMPLE)
    # The offsets keep the sample from falling into step with a regular lattice.
    offsets = np.arange(count) * _GOLDEN_RATIO % 1
    picks = ((np.arange(count) + offsets) * (paths[-1] / count)).astype(np.int64)
    centres = np.searchsorted(paths, picks, side="right")
    first, among_rest = np.divmod(paths[centres] - 1 - picks, degrees[centres] - 1)
    second = np.where(among_rest >= first, among_rest + 1, among_rest)
    one_end = network.contacts[network.offsets[centres] + first]
    other_end = network.contacts[network.offsets[centres] + second]
    return float(np.mean(network.matrix()[one_end, other_end] != 0))


def is_structured(network: Network) -> bool:
    """Whether it has short cycles or sorts its people, unlike a large random network."""
    count = len(network.contacts)
    if not count:
        return False
    half_edges = np.linspace(0, count - 1, min(count, _SAMPLE)).round().astype(np.int64)
    owners = np.searchsorted(network.offsets, half_edges, side="right") - 1
    others = network.contacts[half_edges].astype(np.int64)
    for trait in (network.degrees.astype(float), *network.attributes.values()):
        own = trait[owners]
        other = trait[others]
        covariance = np.mean((own - own.mean()) * (other - other.mean()))
        if abs(covariance) > _STRONG_CORRELATION * own.std() * other.std():
            return True
    if clustering(network) > _MANY_CYCLES:
        return True
    return not network.directed and _squares(network, owners, others) > _MANY_CYCLES


def _squares(network: Network, one_end: Integers, other_end: Integers) -> float:
    """Of paths that go one step beyond both ends of these ties, the share that a tie closes."""
    rng = np.random.default_rng(0)
    some = rng.integers(0, len(one_end), _SQUARES_SAMPLE)
    ends = np.array([one_end[some], other_end[some]])
    beyond = network.contacts[network.offsets[ends] + rng.integers(0, network.degrees[ends])]
    first, last = beyond[:, (beyond != ends[::-1]).all(axis=0)]
    return float(np.mean(network.matrix()[first, last] != 0)) if len(first) else 0.0


def cross_tabulate(rows: Integers, columns: Integers, shape: tuple[int, ...]) -> Integers:
    """How often each row number occurs together with each column number."""
    height, width = shape
    return np.bincount(rows * width + columns, minlength=height * width).reshape(shape)


def count_people(network: Network, states: Integers, state_count: int) -> Integers:
    """By state and degree class."""
    member = _class_of_each(network)
    return cross_tabulate(states, member, (state_count, member.max() + 1))


def count_pairs(network: Network, states: Integers, state_count: int) -> Integers:
    """Half-edges, by their owner's state and the state at the other end."""
    own = np.repeat(states, network.degrees)
    return cross_tabulate(own, states[network.contacts], (state_count, state_count))


def expected_counts(network: Network, chances: Floats) -> tuple[Floats, Floats]:
    """The means of those two, if people's states are drawn by `chances`, by person and state."""
    member = _class_of_each(network)
    people = np.array([np.bincount(member, column) for column in chances.T])
    return people, chances.T @ ((network.matrix() != 0) @ chances)


def given_states(network: Network, process: Process) -> Integers | None:
    """The number of each person's initial state, if a table of people gives them."""
    if network.states is None:
        return None
    matches = network.states[:, None] == np.array(process.states)
    return np.asarray(matches.argmax(axis=1))
