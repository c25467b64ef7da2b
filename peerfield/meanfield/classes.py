"""What the network-aware mean fields take from a network: degree classes, and clustering."""

import numpy as np

from peerfield.data.networks.network import Network
from peerfield.meanfield.neighbourhood import Degrees
from peerfield.model.process import Process
from peerfield.support.arrays import Integers

_EXACT_UP_TO = 16
_BIN_RATIO = 1.3
_WEDGES = 200_000


def degree_classes(network: Network) -> tuple[Degrees, Integers]:
    """The classes, and each person's. High degrees share a class at about their mean."""
    degrees = network.degrees.astype(np.int64)
    coarse = _EXACT_UP_TO + np.ceil(
        np.log(np.maximum(degrees, 1) / _EXACT_UP_TO) / np.log(_BIN_RATIO)
    )
    _, member, counts = np.unique(
        np.where(degrees <= _EXACT_UP_TO, degrees, coarse), return_inverse=True, return_counts=True
    )
    return Degrees(
        (np.bincount(member, degrees) / counts).round().astype(np.int64), counts / network.size, 1.0
    ), member


def clustering(network: Network) -> float:
    """The share of two-step paths that a tie closes, from an evenly spread sample of them."""
    degrees = network.degrees.astype(np.int64)
    paths = (degrees * (degrees - 1)).cumsum()
    if not paths[-1]:
        return 0.0
    count = min(int(paths[-1]), _WEDGES)
    # A golden-ratio offset keeps the sample from falling into step with a regular lattice.
    picks = ((np.arange(count) + np.arange(count) * 0.6180339887 % 1) * (paths[-1] / count)).astype(
        np.int64
    )
    centres = np.searchsorted(paths, picks, side="right")
    first, second = np.divmod(paths[centres] - 1 - picks, degrees[centres] - 1)
    ends = (
        network.contacts[network.offsets[centres] + i] for i in (first, second + (second >= first))
    )
    return float(np.mean(network.matrix()[tuple(ends)] != 0))


def census(network: Network, states: Integers, state_count: int) -> dict[str, np.ndarray]:
    """People by state and degree class, and arcs by the states at their two ends."""
    classes, member = degree_classes(network)
    pairs = np.repeat(states, network.degrees) * state_count + states[network.contacts]
    return {
        "people": np.bincount(
            states * len(classes.values) + member, minlength=state_count * len(classes.values)
        ).reshape(state_count, -1),
        "arcs": np.bincount(pairs, minlength=state_count**2).reshape(state_count, -1),
    }


def given_states(network: Network, process: Process) -> Integers | None:
    return (
        None
        if network.states is None
        else (network.states[:, None] == np.array(process.states)).argmax(axis=1)
    )
