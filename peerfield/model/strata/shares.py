"""Sharing out initial sizes and arrival rates among the strata.

A stratum gets its share of what a formula gives for a whole population made like that stratum.
"""

from peerfield.expressions import syntax
from peerfield.expressions.kinds import power_of
from peerfield.expressions.parser import lower
from peerfield.expressions.tree import ZERO, Node, as_node
from peerfield.model.scope import at
from peerfield.model.strata.reading import StratifiedDefinition, tree_at
from peerfield.support.errors import Place, describe, listing, warn


class Shares:
    """The one rule for `shares`."""

    def __init__(self, source: StratifiedDefinition) -> None:
        self._source = source
        self._sizes = {*source.table.states, "total"}
        self._ambiguous: list[str] = []
        """The places where a listed parameter leaves two readings."""

    def part_of(self, formula: float | str, stratum: str, *place: str | int) -> float | str:
        """The stratum's part of an initial size or an arrival rate."""
        source = self._source
        tree = tree_at(formula, *place)
        share = self._share(stratum)
        full = source.substituted(tree, source.formulas)
        with at(*place):
            power = power_of(lower(full), self._sizes)

        # What is in proportion to the population is shared out by the stratum's own sizes.
        is_own_number = power == 1 or tree is ZERO
        if not is_own_number and syntax.names_in(full) & source.listed:
            is_own_number = self._lists_give_own_numbers(full, place)
        if is_own_number:
            part = tree
        elif power == 0:
            part = syntax.binary("*", tree, share)
        else:
            sizes = map(syntax.name, self._sizes)
            scaled_up = {size: syntax.binary("/", size, share) for size in sizes}
            part = syntax.binary("*", syntax.substitute(full, scaled_up.get), share)
        return syntax.as_formula(source.names.within(part, stratum))

    def warn_of_two_readings(self) -> None:
        """Of all the formulas that `part_of` has been given."""
        if not self._ambiguous:
            return
        if self._source.strata.shares:
            reading = "split by `shares`. For each stratum's own number, write it as a list itself."
        else:
            reading = "taken as each stratum's own number. To split it, give the strata `shares`."
        warn(f"What uses a listed parameter ({listing(self._ambiguous)}) is {reading}")

    def _share(self, stratum: str) -> Node:
        strata = self._source.strata
        if strata.shares is None:
            return as_node(1 / len(strata.names))
        return tree_at(strata.shares[strata.names.index(stratum)], "strata", "shares")

    def _lists_give_own_numbers(self, tree: Node, place: Place) -> bool:
        """Whether a formula with a listed parameter is each stratum's own, and so is not split."""
        sizes = {name for name in syntax.names_in(tree) if name.partition(".")[0] in self._sizes}
        nobody = dict.fromkeys(map(syntax.name, sizes), ZERO)
        if sizes and lower(syntax.substitute(tree, nobody.get)) is ZERO:
            return True  # It comes from people, as births do, and so has their scale.
        # Without shares, only the lists say how large the strata are.
        is_own_number = self._source.strata.shares is None
        is_ambiguous = bool(sizes) or is_own_number != self._is_all_lists(tree, place)
        if is_ambiguous and describe(place) not in self._ambiguous:
            self._ambiguous.append(describe(place))
        return is_own_number

    def _is_all_lists(self, tree: Node, place: Place) -> bool:
        """Whether the formula, and for an initial size the others too, names nothing but lists."""
        source = self._source
        trees = [tree]
        if place[0] == "states":
            trees = [
                source.substituted(tree_at(size, "states", name), source.formulas)
                for name, size in source.table.states.items()
                if size != 0 and not isinstance(source.given["states"][name], list)
            ]
        return all(names and names <= source.listed for names in map(syntax.names_in, trees))
