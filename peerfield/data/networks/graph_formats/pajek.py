"""Pajek's .net and .paj files (Mrvar and Batagelj, Pajek reference manual)."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from peerfield.data.networks.raw_graph import (
    WEIGHT,
    Data,
    RawGraph,
    are_distinct,
    checked_size,
    refuse_two_modes,
)
from peerfield.support.errors import PeerfieldError, listing, shorten

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_COUNT = re.compile(r"[0-9]{1,30}")
_NUMBER = re.compile(r"[-+]?([0-9]++\.?[0-9]*+|\.[0-9]++)([eE][-+]?[0-9]+)?")
_TIE_SECTIONS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")
_VALUE_SECTIONS = ("partition", "vector")
_OTHER_SECTIONS = ("permutation", "cluster", "hierarchy")
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")
_VERTEX_DRAWING = re.compile(r"x_fact|y_fact|s_size|phi|r|q|ic|bc|bw|lc|la|lr|lphi|fos|font|sh")
_TIE_DRAWING = re.compile(r"[wcpsal]|ap|lp|lr|lphi|lc|la|fos|font|[hak][12]")


class _Line(NamedTuple):
    place: str
    words: list[str]

    def error(self, problem: str) -> PeerfieldError:
        return PeerfieldError(f"{self.place}: {problem}")

    def number(self, word: str) -> float:
        if not _NUMBER.fullmatch(word):
            raise self.error(f"'{shorten(word)}' should be a number.")
        return float(word)

    def vertex(self, word: str, size: int) -> int:
        if not _COUNT.fullmatch(word) or not 1 <= int(word) <= size:
            raise self.error(f"'{shorten(word)}' should be a vertex's number, from 1 to {size:,}.")
        return int(word) - 1


class _Section(NamedTuple):
    kind: str
    head: _Line
    lines: list[_Line]


@dataclass
class _Ties:
    sources: list[int] = field(default_factory=list)
    targets: list[int] = field(default_factory=list)
    edges: list[int] = field(default_factory=list)
    data: Data = field(default_factory=Data)

    def add(self, u: int, v: int, is_edge: bool, data: dict[str, object]) -> None:
        if is_edge:
            self.edges.append(len(self.sources))
        self.data.add(len(self.sources), data)
        self.sources.append(u)
        self.targets.append(v)


def read_pajek(text: str, source: str) -> RawGraph:
    sections = [section for section in _sections(text, source) if section.kind != "network"]
    if not sections or sections[0].kind != "vertices":
        raise PeerfieldError(f"{source}: needs a line such as '*Vertices 10' before its ties.")
    size = _size(sections[0].head, source)
    nodes = Data()
    notes: list[str] = []
    labels = _vertices(sections[0].lines, size, nodes, notes)
    ties = _Ties()
    relations = []
    for kind, head, lines in sections[1:]:
        if kind in _TIE_SECTIONS:
            if lines:
                relations.append((_relation(head), len(ties.sources)))
            _read_ties(_Section(kind, head, lines), size, ties)
        elif kind in _VALUE_SECTIONS:
            _read_values(_Section(kind, head, lines), size, nodes)
        elif kind in _OTHER_SECTIONS:
            notes.append(f"did not use its *{kind}.")
        elif kind == "vertices":
            raise head.error("a second network begins here. Give a file with one.")
        else:
            raise head.error(f"*{shorten(kind)} is not read. Use {listing(_TIE_SECTIONS)}.")
    kinds = {section.kind for section in sections if section.kind in _TIE_SECTIONS}
    # Pajek writes an empty *Arcs above the edges of an undirected network.
    directed = len(ties.edges) < len(ties.sources) or kinds == {"arcs"}
    graph = RawGraph(source, labels, ties.sources, ties.targets, directed, nodes=nodes, notes=notes)
    graph.ties = ties.data
    graph.both_ways = ties.edges
    graph.relations = relations
    if kinds == {"matrix"}:
        graph.directed = None
        if set(ties.data.given.get(WEIGHT, {}).values()) == {1}:
            graph.ties = Data()
    return graph


def _sections(text: str, source: str) -> Iterator[_Section]:
    section = None
    for number, content in enumerate(text.splitlines(), 1):
        content = content.strip()
        if not content or content.startswith(("%", "#", "/*")):
            continue
        line = _Line(f"{source}, line {number}", [a or b for a, b in _WORD.findall(content)])
        if content[0] == "*":
            kind = line.words[0][1:].lower()
            if kind == "vertices" and section and section.kind in _VALUE_SECTIONS + _OTHER_SECTIONS:
                continue  # These repeat the number of vertices.
            if section:
                yield section
            section = _Section(kind, line, [])
        elif section is None or section.kind == "network":
            raise line.error("should begin a section, such as '*Vertices 10'.")
        else:
            section.lines.append(line)
    if section:
        yield section


def _size(head: _Line, source: str) -> int:
    counts = head.words[1:]
    if len(counts) not in (1, 2) or not all(map(_COUNT.fullmatch, counts)):
        raise head.error("should give the number of vertices, as in '*Vertices 10'.")
    size = int(counts[0])
    if len(counts) == 2 and 0 < int(counts[1]) < size:
        refuse_two_modes(source, f"{int(counts[1]):,} of its {size:,} vertices in a first mode")
    return checked_size(source, size, size)


def _vertices(lines: list[_Line], size: int, nodes: Data, notes: list[str]) -> Sequence[Hashable]:
    """The labels. A line has a number, a label, coordinates, a shape, and then keys and values."""
    named: dict[int, str] = {}
    for line in lines:
        vertex = line.vertex(line.words[0], size)
        if vertex in named:
            raise line.error(f"vertex {vertex + 1} has a line already. Is *Edges missing above?")
        named[vertex] = line.words[1] if len(line.words) > 1 else line.words[0]
        rest = line.words[2:]
        start = 0
        while start < len(rest) and (_NUMBER.fullmatch(rest[start]) or rest[start] in _SHAPES):
            start += 1
        nodes.add(vertex, _pairs(rest[start:], _VERTEX_DRAWING) | ({"pos": ()} if start else {}))
    if named:
        labels = [named.get(vertex, str(vertex + 1)) for vertex in range(size)]
        if are_distinct(labels, size):
            return labels
        notes.append("its labels are repeated or empty, so are not used.")
    notes.append("its people are numbered from 1.")
    return range(1, size + 1)


def _pairs(words: list[str], drawing: re.Pattern[str]) -> dict[str, object]:
    """Keys and their values. What has no value that can be used is kept, to be named as unused."""
    data: dict[str, object] = {}
    rest = iter(words)
    for key in rest:
        if key.startswith("["):
            data["times"] = ()
        elif drawing.fullmatch(key):
            data["graphics"] = (next(rest, None),)
        else:
            data[key] = next(rest, ())
    return data


def _relation(head: _Line) -> str:
    """The name in `*Arcs :2 "likes"`, or else its number."""
    words = head.words[1:]
    return words[-1].lstrip(":") if words and words[0].startswith(":") else "1"


def _read_ties(section: _Section, size: int, ties: _Ties) -> None:
    if section.kind == "matrix":
        values = [line.number(word) for line in section.lines for word in line.words]
        if len(values) != size * size:
            raise section.head.error(f"needs {size * size:,} numbers, but has {len(values):,}.")
        for position, value in enumerate(values):
            if value:
                ties.add(position // size, position % size, False, {WEIGHT: value})
        return
    is_edge = section.kind.startswith("edges")
    for line in section.lines:
        u = line.vertex(line.words[0], size)
        if section.kind.endswith("list"):
            for word in line.words[1:]:
                ties.add(u, line.vertex(word, size), is_edge, {})
            continue
        if len(line.words) < 2:
            raise line.error("a tie needs two vertices.")
        rest = line.words[2:]
        data: dict[str, object] = {}
        if rest and not rest[0][:1].isalpha() and not rest[0].startswith("["):
            data[WEIGHT] = line.number(rest.pop(0))
        ties.add(u, line.vertex(line.words[1], size), is_edge, _pairs(rest, _TIE_DRAWING) | data)


def _read_values(section: _Section, size: int, nodes: Data) -> None:
    values = [line.number(word) for line in section.lines for word in line.words]
    name = re.sub(r"\.(clu|vec)$", "", " ".join(section.head.words[1:])) or section.kind
    if len(values) != size or name in nodes.given:
        raise section.head.error(f"needs a name of its own, and a number for each of {size:,}.")
    nodes.given[name] = dict(enumerate(values))
