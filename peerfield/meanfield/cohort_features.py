"""What each equation level does with the features that tell people apart."""

from collections.abc import Iterable

from peerfield.core.features import HOLDS, Support, Usage, approximates, refuses
from peerfield.expressions.tree import Node, leaves


def _asks_where(usage: Usage, expressions: Iterable[Node | None]) -> bool:
    """Whether people look to others, and these pick them by what may go with their place."""
    if not usage.has_ties and not usage.has_groups:
        return False
    of_the_model = usage.model.process.attributes.keys() - usage.ties.attributes.keys()
    used = leaves([one for one in expressions if one is not None], "attribute")
    return any(node.value not in of_the_model for node in used)


def _seeds_by_place(usage: Usage) -> bool:
    return _asks_where(usage, (one.score for one in usage.model.process.seeding))


def _observes_by_place(usage: Usage) -> bool:
    return _asks_where(usage, (one.condition for one in usage.model.process.subgroups))


def _targets_by_place(usage: Usage) -> bool:
    return _asks_where(usage, (one.score for one in usage.model.interventions.levers))


_NO_PLACES = "on a network or in groups, it does not know who is next to those people"
_ALIKE = refuses("it tells people apart only by state and degree")

ODE: dict[str, Support] = {
    "drawn": HOLDS,
    "seeding": approximates(_NO_PLACES, matters=_seeds_by_place),
    "subgroups": approximates(_NO_PLACES, matters=_observes_by_place),
    "layers": approximates("it knows only each layer's degrees and mean weight"),
    "targets": approximates(_NO_PLACES, matters=_targets_by_place),
}

PAIR: dict[str, Support] = dict.fromkeys(ODE, _ALIKE) | {
    "layers": refuses("it follows one kind of tie")
}

DEGREE: dict[str, Support] = PAIR
