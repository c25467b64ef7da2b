"""What a name means inside one stratum, and for all strata together."""

from collections.abc import Mapping, Sequence

from peerfield.expressions import syntax
from peerfield.expressions.tree import Node, leaf, leaves


class StratumNames:
    """Rewrites syntax trees. A *repeated* name has a copy, `name.stratum`, in each stratum."""

    def __init__(
        self,
        strata: Sequence[str],
        states: Sequence[str],
        others: Sequence[str],
        formulas: Mapping[str, Node],
    ) -> None:
        """`others` are repeated too, and so is each of `formulas` that uses a repeated name."""
        self._strata = strata
        self._states = states
        self.repeated = {*states, "total", *others}
        for _ in formulas:  # Enough passes for the longest chain of formulas.
            more = {name for name, tree in formulas.items() if self.repeated & _mentions(tree)}
            if more <= self.repeated:
                break
            self.repeated |= more

    def within(self, tree: Node, stratum: str, target: str | None = None) -> Node:
        """As a person of this stratum sees it. In a flow, `target` is where they go."""

        def replace(node: Node) -> Node | None:
            if node.op == "call":
                return self._call_within(node, stratum)
            if node.op != "name":
                return None
            if target and node.value.endswith(".target"):
                return syntax.name(node.value.removesuffix("target") + target)
            return syntax.name(self._own(node.value, stratum))

        return syntax.substitute(tree, replace)

    def overall(self, tree: Node) -> Node:
        """For everyone together, where a state's bare name is the observable of its sum."""

        def replace(node: Node) -> Node | None:
            if node.op != "call":
                return None
            if node.value.function == "moved" and self.repeated & set(node.value.states):
                return syntax.sum_of(self._call_within(node, stratum) for stratum in self._strata)
            return self._in_all_strata(node)

        return syntax.substitute(tree, replace)

    def _own(self, name: str, stratum: str) -> str:
        return f"{name}.{stratum}" if name in self.repeated else name

    def _call_within(self, node: Node, stratum: str) -> Node:
        call = node.value
        own = tuple(self._own(name, stratum) for name in call.states)
        if call.function == "moved":
            return leaf("call", call._replace(states=own))
        all_repeated = set(own).isdisjoint(call.states)
        if call.function == "share" and not call.options and all_repeated:
            part = syntax.sum_of(map(syntax.name, dict.fromkeys(own)))
            return syntax.share_in(part, syntax.name(f"total.{stratum}"))
        return self._in_all_strata(node)

    def _in_all_strata(self, node: Node) -> Node:
        copies: list[str] = []
        for name in node.value.states:
            if name in self._states:
                copies += [f"{name}.{stratum}" for stratum in self._strata]
            else:
                copies.append(name)
        return leaf("call", node.value._replace(states=tuple(copies)))


def _mentions(tree: Node) -> set[str]:
    in_calls = (name for node in leaves([tree], "call") for name in node.value.states)
    return {*syntax.names_in(tree), *in_calls}
