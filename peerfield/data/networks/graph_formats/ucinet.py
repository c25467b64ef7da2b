"""UCINET's DL files (Borgatti, Everett and Freeman, UCINET 6 user's guide, on the DL language)."""

import re
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from peerfield.data.networks.raw_graph import (
    WEIGHT,
    RawGraph,
    checked_size,
    refuse_two_modes,
)
from peerfield.support.errors import PeerfieldError, shorten, unknown

_DATA = re.compile(r"\bdata\s*:", re.IGNORECASE)
_LIST = re.compile(r"\b(?:(row|col|column|matrix|level) +)?labels\s*:", re.IGNORECASE)
_EMBEDDED = re.compile(r"\b(?:(row|col|column) +)?labels\s*+[:=]?\s*embedded\b:?", re.IGNORECASE)
_SETTING = re.compile(r"\b(n|nr|nc|nm|format|diagonal)(?:\s*+=\s*|\s+)(\w+)", re.IGNORECASE)
_LATE_SETTING = re.compile(r"\b(n|nr|nc|nm|format|diagonal)\s*+=\s*(\w+)", re.IGNORECASE)
_WORD = re.compile(r""""([^"]*)"|([^\s,]+)""")
_COUNT = re.compile(r"[0-9]{1,30}")
_MATRICES = ("fullmatrix", "lowerhalf", "upperhalf")
_LISTS = ("edgelist1", "nodelist1")
_SHORT = {
    "fm": "fullmatrix",
    "lh": "lowerhalf",
    "uh": "upperhalf",
    "el1": "edgelist1",
    "nl1": "nodelist1",
}
_TWO_MODE = ("edgelist2", "nodelist2", "el2", "nl2")
_NEXT_MATRIX = "!"

_Tie = tuple[int, int, float | None]


class _Header(NamedTuple):
    size: int
    layout: str
    matrices: int
    has_diagonal: bool
    labels: list[str]
    matrix_labels: list[str]
    row_labels_embedded: bool
    column_labels_embedded: bool


class _People:
    """Numbers for labels, which UCINET compares without regard to case."""

    def __init__(self, header: _Header, source: str) -> None:
        self.size = header.size
        self.source = source
        self.labels: list[str] = []
        self._number_of: dict[str, int] = {}
        for label in header.labels:
            self.by_label(label)
        if header.labels and len(self.labels) != self.size:
            raise PeerfieldError(f"{source}: needs {self.size:,} different labels, as n says.")

    def by_label(self, label: str) -> int:
        number = self._number_of.setdefault(label.casefold(), len(self.labels))
        if number == self.size:
            raise PeerfieldError(
                f"{self.source}: '{shorten(label)}' is one label more than n={self.size}. Mend the "
                "label or n. If rows and columns differ, as in two-mode data, use --groups."
            )
        if number == len(self.labels):
            self.labels.append(label)
        return number

    def by_number(self, word: str) -> int:
        if not _COUNT.fullmatch(word) or not 1 <= int(word) <= self.size:
            raise PeerfieldError(
                f"{self.source}: '{shorten(word)}' should be a number from 1 to {self.size:,}. "
                "If it is a label, add the line 'labels embedded'."
            )
        return int(word) - 1

    def everyone(self, notes: list[str]) -> Sequence[Hashable]:
        if not self.labels:
            notes.append("its people are numbered from 1.")
            return range(1, self.size + 1)
        if unnamed := self.size - len(self.labels):
            notes.append(f"n counts {unnamed:,} people whom it never names.")
        return [*self.labels, *(f"unnamed {number + 1}" for number in range(unnamed))]


def read_dl(text: str, source: str) -> RawGraph:
    data = _DATA.search(text)
    if data is None:
        raise PeerfieldError(f"{source}: needs the line 'data:' before its ties.")
    header = _header(text[: data.start()].lstrip()[len("dl") :], source)
    people = _People(header, source)
    read = _matrices if header.layout in _MATRICES else _lists
    matrices = list(read(text[data.end() :], header, people))
    names = header.matrix_labels or [str(number + 1) for number in range(len(matrices))]
    if not len(matrices) == len(set(names)) == len(names) == header.matrices:
        raise PeerfieldError(
            f"{source}: has {len(matrices):,} matrices and {len(set(names)):,} names for them, "
            f"but nm={header.matrices}. Mend the header."
        )
    ties = [tie for matrix in matrices for tie in matrix]
    notes: list[str] = []
    graph = RawGraph(
        source,
        people.everyone(notes),
        [u for u, _, _ in ties],
        [v for _, v, _ in ties],
        directed=False if header.layout.endswith("half") else None,
        notes=notes,
    )
    firsts = np.cumsum([0, *map(len, matrices[:-1])]).tolist()
    graph.relations = list(zip(names, firsts, strict=True))
    if header.layout in _MATRICES:
        graph.entries = np.array([value for _, _, value in ties], float)
    else:
        for number, (_, _, value) in enumerate(ties):
            graph.ties.add(number, {WEIGHT: value})
    return graph


def _words(text: str) -> list[str]:
    return [quoted or plain for quoted, plain in _WORD.findall(text)]


def _header(text: str, source: str) -> _Header:
    embedded = {side.lower()[:3] for side in _EMBEDDED.findall(text)}
    opening, *rest = _LIST.split(_EMBEDDED.sub(" ", text))
    found = _SETTING.findall(opening)
    if unread := _words(_SETTING.sub(" ", opening)):
        raise PeerfieldError(
            f"{source}: '{shorten(unread[0])}' in its header is not read. Remove it."
        )
    lists = {}
    for owner, content in zip(rest[0::2], rest[1::2], strict=True):
        found += _LATE_SETTING.findall(content)
        lists[(owner or "").lower()[:3]] = _words(_LATE_SETTING.sub(" ", content))
    settings = {key.lower(): value.lower() for key, value in found}
    layout = settings.get("format", "fullmatrix")
    layout = _SHORT.get(layout, layout)
    if layout in _TWO_MODE:
        refuse_two_modes(source, f"the format {layout}")
    if layout not in _MATRICES + _LISTS:
        raise PeerfieldError(f"{source}: {unknown('format', layout, _MATRICES + _LISTS)}")
    counts = [settings.get(key, settings.get("n", "")) for key in ("nr", "nc")]
    counts.append(settings.get("nm", "1"))
    if not all(map(_COUNT.fullmatch, counts)):
        raise PeerfieldError(f"{source}: its header needs whole numbers, as in 'dl n=10'.")
    size = checked_size(source, int(counts[0]), int(counts[1]))
    labels = [lists[owner] for owner in ("", "row", "col") if owner in lists]
    if len({" ".join(each).casefold() for each in labels}) > 1:
        refuse_two_modes(source, "other labels for its rows than for its columns")
    diagonal = settings.get("diagonal", "present")
    if diagonal not in ("present", "absent"):
        raise PeerfieldError(f"{source}: its diagonal must be 'present' or 'absent'.")
    return _Header(
        size,
        layout,
        matrices=int(counts[2]),
        has_diagonal=diagonal == "present",
        labels=labels[0] if labels else [],
        matrix_labels=lists.get("mat", lists.get("lev", [])),
        row_labels_embedded=bool(embedded & {"", "row"}),
        column_labels_embedded=bool(embedded & {"", "col"}),
    )


def _number(word: str, source: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise PeerfieldError(
            f"{source}: '{shorten(word)}' in its data should be a number. Put 0 for no tie."
        ) from None


def _matrices(text: str, header: _Header, people: _People) -> Iterator[list[_Tie]]:
    words = [word for word in _words(text) if word != _NEXT_MATRIX]
    size = header.size
    each = size * size if header.layout == "fullmatrix" else size * (size + 1) // 2
    each += size * (header.row_labels_embedded + header.column_labels_embedded)
    each -= 0 if header.has_diagonal else size
    if len(words) != each * header.matrices or not words:
        raise PeerfieldError(
            f"{people.source}: its header calls for {each * header.matrices:,} values and labels, "
            f"but its data have {len(words):,}. Mend n, the format or the data."
        )
    unread = iter(words)
    for _ in range(header.matrices):
        across: Sequence[int] = range(size)
        if header.column_labels_embedded:
            across = [people.by_label(next(unread)) for _ in range(size)]
        down = []
        ties = []
        for row in range(size):
            down.append(
                people.by_label(next(unread)) if header.row_labels_embedded else across[row]
            )
            first = row if header.layout == "upperhalf" else 0
            last = row if header.layout == "lowerhalf" else size - 1
            for column in range(first, last + 1):
                is_given = header.has_diagonal or column != row
                if is_given and (value := _number(next(unread), people.source)):
                    ties.append((row, column, value))
        if len(set(down)) < size or len(set(across)) < size:
            raise PeerfieldError(
                f"{people.source}: names someone twice. Give each their own label."
            )
        if not header.column_labels_embedded:
            across = down
        yield [(down[row], across[column], value) for row, column, value in ties]


def _lists(text: str, header: _Header, people: _People) -> Iterator[list[_Tie]]:
    embedded = header.row_labels_embedded or header.column_labels_embedded
    person = people.by_label if embedded else people.by_number
    ties: list[_Tie] = []
    ended = False
    for line in text.splitlines():
        words = _words(line)
        if not words:
            continue
        ended = words == [_NEXT_MATRIX]
        if ended:
            yield ties
            ties = []
            continue
        u = person(words[0])
        if header.layout == "nodelist1":
            ties += [(u, person(word), None) for word in words[1:]]
        elif len(words) > 3:
            raise PeerfieldError(
                f"{people.source}: '{shorten(line)}' should be two people and perhaps a weight. "
                "Put labels with spaces in quotes."
            )
        elif len(words) > 1:
            weight = _number(words[2], people.source) if words[2:] else None
            ties.append((u, person(words[1]), weight))
    if not ended:
        yield ties
