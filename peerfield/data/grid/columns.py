"""Some columns of a long grid, with each different cell held once."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from peerfield.data.grid.cells import Row
from peerfield.support.arrays import Flags, Floats, Integers


class Columns(NamedTuple):
    codes: Integers
    """By row and column: the cell's place in `spellings`."""
    spellings: list[str]
    """In the order in which they first appear."""
    lines: NDArray[np.int32]
    widths: NDArray[np.int32]
    """How many cells each row has in all."""
    numbers: Floats | None = None
    """The plain numbers of one more column, with NaN for all else, if they came cheaply."""

    @classmethod
    def of(cls, rows: Iterable[Row], wanted: Sequence[int]) -> "Columns":
        code_of: dict[str, int] = {}
        codes = []
        lines = []
        widths = []
        for row in rows:
            codes += [code_of.setdefault(row.cell(column), len(code_of)) for column in wanted]
            lines.append(row.line)
            widths.append(len(row.cells))
        return cls(
            np.array(codes, np.int64).reshape(-1, len(wanted)),
            list(code_of),
            np.array(lines, np.int32),
            np.array(widths, np.int32),
        )

    def cells(self, row: int) -> list[str]:
        return [self.spellings[code] for code in self.codes[row]]

    def holds(self, spelling: str) -> Flags:
        """By row and column: whether the cell is this one."""
        if spelling not in self.spellings:
            return np.zeros(self.codes.shape, bool)
        return np.asarray(self.codes == self.spellings.index(spelling))

    def respelt(self, change: Callable[[str], str]) -> "Columns":
        """With each cell changed. Those that become the same get one code."""
        code_of: dict[str, int] = {}
        new_codes = [code_of.setdefault(change(old), len(code_of)) for old in self.spellings]
        codes = np.array(new_codes, np.int64)[self.codes]
        return self._replace(codes=codes, spellings=list(code_of))

    def only(self, kept: Flags) -> "Columns":
        """These rows, and the spellings that they use."""
        if kept.all():
            return self
        numbers = None if self.numbers is None else self.numbers[kept]
        some = Columns(
            self.codes[kept], self.spellings, self.lines[kept], self.widths[kept], numbers
        )
        return some.renumbered()

    def renumbered(self) -> "Columns":
        """Without the spellings that no cell has."""
        codes, used = pd.factorize(self.codes.ravel())
        spellings = [self.spellings[code] for code in used.tolist()]
        return self._replace(codes=codes.reshape(self.codes.shape), spellings=spellings)
