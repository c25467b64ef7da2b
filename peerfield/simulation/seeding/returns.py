"""Which rates can give seeds increasing returns, so that greedy selection has no guarantee."""

from peerfield.expressions.tree import Node, leaves
from peerfield.model.process import LOCAL, Process
from peerfield.support.errors import listing

_OTHER_PEOPLE = (*LOCAL, "size", "share")
_PLAIN = ("+", "-", "min", "exp", "log", "sqrt")


def threshold_cautions(process: Process) -> list[str]:
    labels = [move.label for move in process.moves if _may_have_threshold(move.rate)]
    if not labels:
        return []
    return [
        f"The rate of {listing(labels)} may have a threshold, or grow faster than the number of "
        "contacts. Greedy selection then has no guarantee: it misses seeds who only work together."
    ]


def _may_have_threshold(node: Node) -> bool:
    """By its form. Sums over contacts pass, and so does a cascade's 1 - (1 - p)^contacts(I)."""
    social = [bool(leaves([argument], *_OTHER_PEOPLE)) for argument in node.args]
    if not any(social):
        return False
    match node.op:
        case "*":
            is_plain = not all(social)
        case "/":  # Dividing by the whole population is usual.
            is_plain = not social[1] or node.args[1].op == "size"
        case "^" | "if":
            is_plain = not social[0]
        case _:
            is_plain = node.op in _PLAIN
    return not is_plain or any(map(_may_have_threshold, node.args))
