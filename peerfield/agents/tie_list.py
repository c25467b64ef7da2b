"""A network with layers or timed contacts as one list of ties, for both engines."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from peerfield.agents.tie_kinds import layers_of
from peerfield.data.networks.network import Network
from peerfield.data.networks.ties import exactly_summable
from peerfield.data.networks.timetable import Timetable
from peerfield.support.arrays import Flags, Floats, Integers

CHANGE = np.dtype([("time", float), ("tie", np.int32), ("on", bool)], align=True)
"""A timed contact begins or ends."""


class TieList(NamedTuple):
    """Each spell of a timed contact is a tie of its own. A mutual tie is listed once."""

    viewers: NDArray[np.int32]
    viewed: NDArray[np.int32]
    weights: Floats
    layers: Integers
    """Numbered as `layers_of` lists them."""
    mutual: Flags
    on: Flags
    """At the start."""
    changes: NDArray[np.void]
    """After the start, in order of time, and at one time the ends first."""


def tie_list(network: Network, start: float) -> TieList:
    layers = list(layers_of(network).values())
    tables = [layer.timetable or _always_on(layer) for layer in layers]
    viewers, viewed, begins, ends, weights = map(np.concatenate, zip(*tables, strict=True))
    numbers = np.repeat(np.arange(len(layers)), [len(table.sources) for table in tables])
    beginning = np.flatnonzero(begins > start)
    ending = np.flatnonzero((ends > start) & np.isfinite(ends))
    changes = np.empty(len(ending) + len(beginning), CHANGE)
    changes["time"] = np.concatenate([ends[ending], begins[beginning]])
    changes["tie"] = np.concatenate([ending, beginning])
    changes["on"] = np.arange(len(changes)) >= len(ending)
    return TieList(
        viewers=viewers,
        viewed=viewed,
        weights=_summable(weights),
        layers=numbers,
        mutual=~np.array([layer.directed for layer in layers])[numbers],
        on=(begins <= start) & (ends > start),
        changes=changes[np.argsort(changes["time"], kind="stable")],
    )


def _always_on(network: Network) -> Timetable:
    arcs = network.matrix().tocoo()
    once = network.directed | (arcs.row < arcs.col)
    forever = np.full(np.count_nonzero(once), np.inf)
    return Timetable(
        arcs.row[once], arcs.col[once], -forever, forever, arcs.data[once].astype(float)
    )


def _summable(weights: Floats) -> Floats:
    """As if one person could come to hold all the ties."""
    return exactly_summable(sparse.csr_array(weights[None])) if len(weights) else weights
