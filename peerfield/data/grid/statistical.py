"""A Stata or SPSS data file as a grid."""

import io
import re
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from peerfield.data.grid.cells import Grid, check_size
from peerfield.data.grid.frame import frame_grid
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, listing

# Before Stata 13, a file began with its format's number, its byte order, and the bytes 1 and 0.
_STATA_SIGNATURE = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00")
_SPSS_SIGNATURE = re.compile(rb"\$FL[23]@\(#\)")

_Labels = Mapping[str, Mapping[Any, str]]
"""For each column that has them, the label of each code."""


def is_statistical(content: bytes) -> bool:
    return bool(_STATA_SIGNATURE.match(content) or _SPSS_SIGNATURE.match(content))


def statistical_grid(content: bytes, source: str) -> Grid:
    """A column's codes give way to their labels if all have one, unlike a lone 99 for "never"."""
    is_stata = bool(_STATA_SIGNATURE.match(content))
    try:
        with warnings.catch_warnings(action="ignore"):  # About old files' encodings and dates.
            frame, labels = _read_stata(content) if is_stata else _read_spss(content, source)
        check_size(frame.size, source)
        present = {name: set(frame[name].dropna()) for name in labels}
        labelled = [name for name, codes in present.items() if codes <= labels[name].keys()]
        for name in labelled:
            frame[name] = frame[name].map(labels[name])
        grid = frame_grid(frame, source)
    except PeerfieldError:
        raise
    except Exception:  # A damaged file can fail anywhere in the library's parser.
        raise PeerfieldError(
            f"{source}: is no readable {'Stata' if is_stata else 'SPSS'} file. Save it again, or "
            "export it as .csv."
        ) from None
    notes = []
    if labelled:
        notes.append(f"read {listing(labelled)} by the labels of the codes.")
    for name, codes in present.items():
        met = [f"{code} ({label})" for code, label in labels[name].items() if code in codes]
        if met and name not in labelled:
            notes.append(f"in {name}, read the codes {listing(met)} as they stand.")
    return grid._replace(notes=tuple(notes))


def _rows_past_the_limit(columns: int) -> int:
    """Enough to show that a file is too large, without reading all of it."""
    return limits.TABLE_CELLS // max(columns, 1) + 1


def _read_stata(content: bytes) -> tuple[pd.DataFrame, _Labels]:
    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read(_rows_past_the_limit(len(reader.variable_labels())))
        sets = reader.value_labels()
        # pandas has no public way to tell which set of labels belongs to which column.
        set_names = dict(zip(frame.columns, reader._lbllist, strict=True))
    return frame, {column: sets[name] for column, name in set_names.items() if name in sets}


def _read_spss(content: bytes, source: str) -> tuple[pd.DataFrame, _Labels]:
    try:
        import pyreadstat
    except ImportError:
        raise PeerfieldError(
            f"{source}: reading an SPSS file needs pyreadstat. Run "
            "`pip install 'peerfield[spss]'`, or export the file as .csv."
        ) from None
    _, about = pyreadstat.read_sav(io.BytesIO(content), metadataonly=True)
    columns = len(about.column_names)
    check_size((about.number_rows or 0) * columns, source)
    frame, about = pyreadstat.read_sav(io.BytesIO(content), row_limit=_rows_past_the_limit(columns))
    return frame, about.variable_value_labels
