"""A simulator's output in the units of the data."""

from collections.abc import Sequence

import numpy as np

from peerfield.core.protocols import Batch
from peerfield.core.simulator import BaseSimulator
from peerfield.expressions.kinds import convert
from peerfield.support.arrays import Floats


def measure(
    simulator: BaseSimulator, batch: Batch, variables: Sequence[str], as_shares: Sequence[bool]
) -> Floats:
    """Values by variable, row and time, with sizes turned into shares where asked."""
    measured = []
    for name, as_share in zip(variables, as_shares, strict=True):
        values = batch.values[name]
        # Reading a multiple of a size as a share has been warned of already.
        if as_share and simulator.variables[name] in ("size", "scaled") and batch.total is not None:
            values = convert(values, "size", "share", name=name, total=batch.total)
        measured.append(values)
    return np.array(measured)
