"""What each equation level does with the features that tell people apart."""

from peerfield.core.features import Support, refuses

_ALIKE = refuses("it tells people apart only by state and degree")

ODE: dict[str, Support] = dict.fromkeys(
    ("drawn", "seeding", "subgroups", "layers", "targets"), refuses("it has no classes for that")
)

PAIR: dict[str, Support] = dict.fromkeys(ODE, _ALIKE) | {
    "layers": refuses("it follows one kind of tie")
}

DEGREE: dict[str, Support] = PAIR
