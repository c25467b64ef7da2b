"""A data frame as a grid."""

import pandas as pd

from peerfield.data.grid.cells import Grid, make_row
from peerfield.support.errors import PeerfieldError

_FRAME = "the data frame"
_CALENDAR_PERIODS = ("Y-DEC", "A-DEC", "Q-DEC", "M")  # Those whose names mean what they seem to.


def frame_grid(source: object, name: str = _FRAME) -> Grid:
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise PeerfieldError(
            f"the data must be a file, a data frame or columns of one length ({error})."
        ) from None
    timed = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    if timed or any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    headers = [
        list(map(_plain, frame.columns.get_level_values(level)))
        for level in range(frame.columns.nlevels)
    ]
    body = zip(*(_values(column) for _, column in frame.items()), strict=True)
    rows = [make_row(line, values) for line, values in enumerate([*headers, *body], 1)]
    empty = tuple(row.line for row in rows if not row.cells)
    return Grid(name, [row for row in rows if row.cells], empty_rows=empty)


def _values(column: pd.Series) -> list[object]:
    values = column.astype(object).where(column.notna(), None).tolist()
    if str(column.dtype).lower() == "float32":  # Its 0.1 would become 0.10000000149.
        return [float(str(value)) for value in column.to_numpy("float32", na_value=float("nan"))]
    if isinstance(column.dtype, pd.PeriodDtype):
        return list(map(_plain, values))
    return list(values)


def _plain(value: object) -> object:
    """A period by its first and last days, since a fiscal 2020Q1 may lie in 2019."""
    if not isinstance(value, pd.Period) or value.freqstr in _CALENDAR_PERIODS:
        return value
    if value.start_time.date() == value.end_time.date():
        return value.start_time
    return f"{value.start_time.date()}/{value.end_time.date()}"
