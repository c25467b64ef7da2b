"""A model that is one part of a larger population: `open = true`.

It gains inputs that say how much of a person's contact lies outside, and who is there.
"""

from collections.abc import Sequence

from peerfield.expressions.tree import Node, add_up, leaf, rewrite

WEIGHT = "outside"
"""The share of a person's contact that lies outside."""
PART = "own_part"
"""The share of its initial population that the level itself holds; the rest is in others."""


def share_name(state: str) -> str:
    """The input for the share of those outside who are in this state."""
    return f"outside_{state}"


def inputs(states: Sequence[str]) -> dict[str, float]:
    """With the values at which the model is as if closed."""
    return {WEIGHT: 0.0, PART: 1.0, **dict.fromkeys(map(share_name, states), 0.0)}


def opened(rate: Node, states: Sequence[str], arrival: bool) -> Node:
    """Sizes are scaled up to the whole, and a person's view is blended with the outside."""
    weight = leaf("parameter", WEIGHT)
    part = leaf("parameter", PART)
    everyone = tuple(range(len(states)))

    def replace(node: Node) -> Node | None:
        if node.op not in ("size", "share", "peers", "contacts"):
            return None
        local = node.op in ("peers", "contacts")
        chosen = node.value.states if local else node.value
        own = node / part if node.op == "size" else node
        if arrival or chosen == everyone or (local and node.value.group):
            return own
        outside = add_up(leaf("parameter", share_name(states[state])) for state in chosen)
        if node.op == "size":
            outside *= leaf("size", everyone) / part
        elif node.op == "contacts":
            outside *= leaf("contacts", node.value._replace(states=everyone))
        return (1 - weight) * own + weight * outside

    rate = rewrite([rate], replace)[0]
    return rate * part if arrival else rate
