"""A grid of ties, which may be far too long to hold as rows of Python strings."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

from peerfield.data.grid.cells import Grid, Row, make_row
from peerfield.data.grid.columns import Columns
from peerfield.data.grid.text import split_separator, text_rows

_WORTH_A_KERNEL = 500_000  # Characters. Below this, loading numba costs more than it saves.

_COMMENT_LINE = re.compile(r"[ \t]*(#|%|//)")
# "Nurse #1" is a label, so a comment's mark must stand alone, or come after the two labels.
_COMMENT_AFTER = re.compile(r'^((?:"[^"]*"|[^"])*?)[ \t]#(?: .*)?$')
_COMMENT_AFTER_WORDS = re.compile(r'^([ \t]*(?:(?:"[^"]*"|[^" \t]+)[ \t]+){2,}?)#.*$')


class TieTable:
    """The layout is settled on the first rows, `head`. Then only the needed columns are read."""

    HEAD_ROWS = 2000
    surely_has_header = False

    def __init__(self, grid: Grid, surely_has_header: bool = False) -> None:
        self.surely_has_header = surely_has_header
        self.source = grid.source
        self.separator = grid.separator
        self._rows = [row for row in grid.rows if not _is_remark(row)]
        self.head = self._rows[: self.HEAD_ROWS]
        self._notes = [f"{grid.source}: {note}" for note in grid.notes]
        self.opening = ""
        """The file's first characters, comments and all."""

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)

    def rows_from(self, line: int) -> Iterator[Row]:
        return (row for row in self.rows() if row.line >= line)

    def columns(
        self, first_line: int, wanted: Sequence[int], numeric: int | None = None
    ) -> Columns:
        return Columns.of(self.rows_from(first_line), wanted)

    def notes(self) -> list[str]:
        """On what was left out that could have been data."""
        return self._notes


class TextTieTable(TieTable):
    """Of delimited text, which is split only as far as it is read."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.separator, self._text = split_separator(text)
        self.opening = text[:1000]
        self._cut_lines: set[int] = set()
        self.head = list(islice(self.rows(), self.HEAD_ROWS))

    def rows(self) -> Iterator[Row]:
        rows = text_rows(self._lines_without_comments(), self.separator, self.source)
        return (row for row in rows if row.cells)

    def _lines_without_comments(self) -> Iterator[str]:
        for number, match in enumerate(re.finditer(r"[^\n]*\n?", self._text), 1):
            line = match[0]
            if _COMMENT_LINE.match(line):
                line = "\n"
            elif "#" in line and (before := self._before_comment(line.rstrip("\n"))) is not None:
                self._cut_lines.add(number)
                line = before + "\n"
            yield line

    def _before_comment(self, line: str) -> str | None:
        match = _COMMENT_AFTER.match(line)
        if match is None and self.separator == " ":
            match = _COMMENT_AFTER_WORDS.match(line)
        return match[1] if match else None

    def columns(
        self, first_line: int, wanted: Sequence[int], numeric: int | None = None
    ) -> Columns:
        if len(self._text) >= _WORTH_A_KERNEL:
            from peerfield.data.grid.scan import scan

            scanned = scan(self._text, self.separator, first_line, wanted, numeric)
            if scanned is not None:
                return _tidied(scanned)
        return super().columns(first_line, wanted)

    def notes(self) -> list[str]:
        notes = []
        if self._cut_lines:
            notes.append(
                f"{self.source}: left out a comment after # on {len(self._cut_lines):,} line(s), "
                f"from line {min(self._cut_lines)}. Put quotes around a label that holds one."
            )
        if any(mark in self._text for mark in "#%/"):
            # Such as a hashtag, or a spreadsheet's #REF!, with no space after the mark.
            separator = re.escape(self.separator)
            pattern = rf"\n(?:#|%|//)[^\s#%/][^\n{separator}]*{separator}[^\n]"
            first_row = re.search(r"^[^#%/\s]", self._text, re.MULTILINE)
            doubtful = re.compile(pattern).search(self._text, first_row.start() if first_row else 0)
            if doubtful:
                line = self._text.count("\n", 0, doubtful.start()) + 2
                notes.append(
                    f"{self.source}, line {line}: skipped as a comment, like any other line that "
                    "begins with #, % or //. If it is a tie, put quotes around its labels."
                )
        return notes


def _is_remark(row: Row) -> bool:
    return row.filled == 1 and row.is_comment


def _tidied(columns: Columns) -> Columns:
    """With the white space that a row's cells would have, if one look at them all shows any."""
    joined = " ".join(columns.spellings)
    if joined.isprintable() and "  " not in joined and joined == joined.strip():
        return columns
    return columns.respelt(lambda spelling: make_row(0, [spelling]).cell(0))
