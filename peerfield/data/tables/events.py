"""A table with a row for each person, and the time at which they adopted."""

from typing import Any

import numpy as np

from peerfield.data.networks.people import Sheet
from peerfield.data.tables.layout import plain_name
from peerfield.support.errors import PeerfieldError, unknown

_MOST_TIMES = 1000


def adoption_curve(
    source: Any, column: str, never: float | None, encoding: str | None
) -> tuple[dict[str, Any], str]:
    """The share of everyone who had adopted by each time, and a note on how it was made."""
    sheet = Sheet.of(source, encoding)
    name = sheet.grid.source
    if (index := sheet.find(plain_name(column))) is None:
        raise PeerfieldError(f"{name}: {unknown('column', column, sheet.header)}")
    moments = np.array(sheet.numbers(index), float)
    adopted = np.sort(moments[~np.isnan(moments) & (moments != never)])
    if not len(adopted):
        raise PeerfieldError(f"{name}: the column '{column}' holds no times. Name another.")
    whole = (adopted % 1 == 0).all() and np.ptp(adopted) < _MOST_TIMES
    times = np.arange(adopted[0], adopted[-1] + 1) if whole else np.unique(adopted)
    shares = np.searchsorted(adopted, times, "right") / len(moments)
    note = (
        f"{name}: {len(adopted):,} of {len(moments):,} people adopt, the last at {adopted[-1]:g}."
    )
    if never is None:
        note += " If a value stands for never, name it with --never."
    return {"time": times, "adopted": shares}, note
