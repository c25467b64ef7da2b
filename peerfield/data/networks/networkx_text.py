"""The edge list that networkx writes by default: two labels, and a printed dictionary."""

import re

from peerfield.data.grid.cells import Grid, Row, make_row
from peerfield.data.networks.graph_ties import WEIGHT_NAMES
from peerfield.support.errors import PeerfieldError, shorten

_LINE = re.compile(r"(?P<ends>[^{]*[^{\s,;|])(?P<separator>[ \t,;|])\{(?P<data>.*)\}\s*")
_FIRST_LINE = re.compile(r"(?:\s*#[^\n]*\n)*\s*[^{\n]+[ \t,;|]\{(?:'[^\n]*)?\}[ \t]*(?:\n|$)")
_ITEM = re.compile(
    r"""'(?P<key>[^']*)': (?:np\.\w+\((?P<scalar>[^()]*)\)|"""
    r"""(?P<text>'[^']*'|"[^"]*")|(?P<plain>[^,]*))"""
)
_CHARACTERS_TO_JUDGE_BY = 5000


def networkx_grid(text: str, source: str) -> Grid | None:
    """If the text is such a list, a grid with the columns source, target and one for each key."""
    if not _FIRST_LINE.match(text[:_CHARACTERS_TO_JUDGE_BY]):
        return None
    ties = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            ties.append((number, *_tie(line, f"{source}, line {number}")))
    keys = list(dict.fromkeys(key for _, _, data in ties for key in data))
    # As in networkx, a tie that has no weight weighs 1.
    defaults = {key: "1" if key.casefold() in WEIGHT_NAMES else "" for key in keys}
    rows = [make_row(line, [*ends, *(defaults | data).values()]) for line, ends, data in ties]
    return Grid(source, [Row(0, ["source", "target", *keys]), *rows])


def _tie(line: str, place: str) -> tuple[list[str], dict[str, str]]:
    match = _LINE.fullmatch(line)
    ends = match["ends"].split(match["separator"]) if match else []
    if match is None or len(ends) != 2:
        raise PeerfieldError(
            f"{place}: '{shorten(line)}' is not two labels and a dictionary. If labels hold "
            'spaces, write the file with delimiter=";".'
        )
    data = {}
    for item in _ITEM.finditer(match["data"]):
        value = item["scalar"] or item["text"] or item["plain"]
        data[item["key"]] = value.strip("'\"")
    return ends, data
