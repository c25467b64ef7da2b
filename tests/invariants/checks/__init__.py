"""Importing this registers every check in CHECKS."""

from ..trials import CHECKS
from . import analysis, bookkeeping, coupling, filters, fits, graphs, levels, money, wording  # noqa: F401

__all__ = ["CHECKS"]
