"""When both engines give up, and what they then say."""

from peerfield.support import limits

REWIRING_TRIES = 20
"""After this many failures in a row, loose half-edges wait for the next arrival or departure."""

SLOW_TRIES_PER_PERSON = 10
"""A rush in which everyone moves a few times is no reason to refuse a run."""


def is_too_slow(covered: float, remaining: float, tries: int) -> bool:
    """Whether, at `tries` for the time `covered`, the time `remaining` takes too many events."""
    return covered * limits.EVENTS < remaining * tries


def too_many_people(limit: int, time: float) -> str:
    return (
        f"the population blows up: it passes the limit of {limit:,} agents at time {time:.6g}. "
        "Check the arrival rates, start with fewer agents, or end sooner."
    )


def too_many_events(time: float) -> str:
    return (
        f"at its pace at time {time:.6g}, this run would need more than {limits.EVENTS:.0e} "
        "events. Check the rates, use fewer agents, or use the level ode."
    )
