"""One of many series: what is asked of it, and what became of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from peerfield.data.tables.table import Table
from peerfield.model.definition import Model
from peerfield.support.errors import PeerfieldError, shorten
from peerfield.uq.forward_model import Runnable
from peerfield.uq.posing import Request


class Order(NamedTuple):
    """What `fit` was asked, apart from the data. It is all that a worker needs with a table."""

    model: Model | Runnable
    request: Request
    method: str
    options: dict[str, object]
    shared: list[str]
    pooled: list[str]


@dataclass
class Roll:
    """All the series by label, in the table's order, with the fate of each so far."""

    tables: Mapping[str, Table | PeerfieldError]
    failures: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for label, table in self.tables.items():
            self.warnings[label] = []
            if isinstance(table, PeerfieldError):
                self.failures[label] = str(table)

    @property
    def left(self) -> dict[str, Table]:
        """Those that have not failed. If all have, that is an error."""
        left = {
            label: table
            for label, table in self.tables.items()
            if isinstance(table, Table) and label not in self.failures
        }
        if left:
            return left
        read = [label for label, table in self.tables.items() if isinstance(table, Table)]
        label = (read or list(self.tables))[0]
        if len({self.failures[label] for label in read}) == 1:
            raise PeerfieldError(self.failures[label])
        raise PeerfieldError(f"no series can be fitted. {shorten(label)}: {self.failures[label]}")
