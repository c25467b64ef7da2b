"""A table with a row for each person, and the time at which they adopted."""

import numpy as np

from peerfield.data.grid.cells import plain_name
from peerfield.data.grid.reading import TableLike
from peerfield.data.person_table import read_person_table
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, unknown

_LONGEST_FILLED_SPAN = 1000  # Over less, whole times get a value even where nobody adopts.


def adoption_curve(
    source: TableLike, column: str, never: float | None, encoding: str | None
) -> tuple[dict[str, Floats], str]:
    """The share of everyone who had adopted by each time, and a note on how it was made."""
    table = read_person_table(source, encoding)
    index = table.find(plain_name(column))
    if index is None:
        raise PeerfieldError(f"{table.source}: {unknown('column', column, table.header)}")
    everyone = np.array(table.numbers(index), float)
    adoptions = np.sort(everyone[~np.isnan(everyone) & (everyone != never)])
    if not len(adoptions):
        raise PeerfieldError(f"{table.source}: the column '{column}' holds no times. Name another.")
    if (adoptions % 1 == 0).all() and np.ptp(adoptions) < _LONGEST_FILLED_SPAN:
        times = np.arange(adoptions[0], adoptions[-1] + 1)
    else:
        times = np.unique(adoptions)
    shares = np.searchsorted(adoptions, times, "right") / len(everyone)
    note = (
        f"{table.source}: {len(adoptions):,} of {len(everyone):,} people adopt, the last at "
        f"{adoptions[-1]:g}."
    )
    if never is None:
        note += " If a value stands for never, name it with --never."
    return {"time": times, "adopted": shares}, note
