"""A data frame as a grid."""

import pandas as pd

from peerfield.data.grid.cells import Grid, make_row
from peerfield.support.errors import PeerfieldError


def frame_grid(source: object) -> Grid:
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise PeerfieldError(
            f"the data must be a file, a data frame or columns of one length ({error})."
        ) from None
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.reset_index()
    body = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [make_row(line, values) for line, values in enumerate([frame.columns, *body], 1)]
    return Grid("the data frame", [row for row in rows if row.cells])
