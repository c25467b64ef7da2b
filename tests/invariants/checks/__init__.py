"""Importing this registers every check in CHECKS."""

from ..trials import CHECKS
from . import (  # noqa: F401
    analysis,
    bookkeeping,
    coupling,
    events,
    filters,
    fits,
    graphs,
    levels,
    money,
    neutrals,
    people,
    wording,
)

__all__ = ["CHECKS"]
