"""Turning what a table or a graph says of people into numbers that rates can use."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from peerfield.data.grid.numbers import is_missing, is_number
from peerfield.support.arrays import Floats

_MOST_CATEGORIES = 50  # A text column with more values holds names or remarks.
_YES = ("true", "yes")
_NO = ("false", "no")


def attributes_from(
    name: str, cells: Sequence[str], numbers: Callable[[], Sequence[float | None]]
) -> dict[str, Floats]:
    """What a column gives: its `numbers`, 1 for yes, or an indicator for each category."""
    name = _identifier(name).strip("_")
    given = [cell for cell in cells if not is_missing(cell)]
    if not name or not given:
        return {}
    if 2 * sum(map(is_number, given)) > len(given):
        return {name: np.array(numbers(), float)}
    if all(cell.lower() in _YES + _NO for cell in cells):
        return {name: np.isin(np.char.lower(cells), _YES).astype(float)}
    categories = dict.fromkeys(given)
    if len(categories) > _MOST_CATEGORIES:
        return {}
    texts = np.array(cells)
    indicators: dict[str, Floats] = {}
    for category in categories:
        indicator = f"{name}_{_identifier(category)}"
        while indicator in indicators:  # As for A+ and A-.
            indicator += "_"
        indicators[indicator] = (texts == category).astype(float)
    return indicators


def _identifier(text: str) -> str:
    return re.sub(r"\W+", "_", text)
