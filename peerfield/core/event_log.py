"""The form in which engines hand over each person's changes."""

import numpy as np
from numpy.typing import NDArray

from peerfield.support import limits

EVENT = np.dtype(
    [("time", float), ("person", np.int64), ("move", np.int64), ("source", np.int64)], align=True
)
"""`move` is the transition's number, and `source` is -1 if no contact caused it.

The first people are numbered from 0 as the network has them, and newcomers after them in turn.
"""

Events = NDArray[np.void]
"""Those of one run, in the order in which they happened."""


def too_many_logged() -> str:
    return (
        f"the event log passes its limit of {limits.LOGGED_EVENTS:,} rows. Use fewer agents or "
        "replicates, end sooner, or leave out --events."
    )
