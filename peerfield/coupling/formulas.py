"""The formulas of switches, links and migrations, over levels' variables in persons."""

from collections.abc import Callable, Iterable, Mapping
from typing import Self

from peerfield.expressions.parser import parse
from peerfield.expressions.tree import Program
from peerfield.support.errors import PeerfieldError, unknown

Formula = Callable[[dict[str, float]], float]
"""From the variables and `t`, by name, to a number or a truth value."""


def formula_of(given: str | float | Formula, names: Iterable[str]) -> Formula:
    """An expression of these names and `t`, as a function. A user's function stays as it is."""
    if callable(given):
        return given
    tree, mentions = parse(str(given))
    known = [*names, "t"]
    for node in mentions:
        if node.op == "call":
            raise PeerfieldError(
                f"{node.value.function}() cannot be used here, where states count persons. Divide "
                "by total."
            )
        if node.value not in known:
            raise PeerfieldError(unknown("name", node.value, known))
    return _ParsedFormula(Program([tree]))


class _ParsedFormula:
    def __init__(self, program: Program) -> None:
        self._program = program

    def __call__(self, values: Mapping[str, float]) -> float:
        inputs = [values[node.value] for node in self._program.inputs]
        return self._program.on_floats(inputs)[0]

    def __deepcopy__(self, memo: object) -> Self:
        """It never changes, so copies of a level share it."""
        return self
