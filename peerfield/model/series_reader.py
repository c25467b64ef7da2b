"""The seam through which a model has its series read.

Tables are read in `data`, which lies above `model`. So the package's `__init__` hands the reader
down, and this file must load nothing heavy.
"""

from collections.abc import Callable, Mapping
from typing import Any

Reader = Callable[[str, object, Mapping[str, Any], str], dict[str, Any]]
"""From a series' name, its table, the options for that and the model's time unit, to the keys
`times`, `values` and `notes`."""

_reader: Reader | None = None


def install(reader: Reader) -> None:
    global _reader
    _reader = reader


def installed() -> Reader:
    assert _reader is not None
    return _reader
