"""The one error type that users see, and help with wording it."""

import difflib
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

Place = tuple[str | int, ...]
"""The keys and list positions that lead to an entry of a model's definition."""

_MOST_CHOICES_SHOWN = 20
_LEAST_LIKENESS = 0.5  # For a suggestion, on difflib's scale from 0 to 1.


class PeerfieldError(ValueError):
    """Bad input, or a run that cannot go on. The message names the place and the fix.

    It is a `ValueError`. The command line shows only its message.

    Examples
    --------
    >>> try:
    ...     pf.generate_network("regular:3", 5)
    ... except pf.PeerfieldError as error:
    ...     print(error)
    regular:3 needs an even number of agents, not 5.
    """


class PeerfieldWarning(UserWarning):
    """A result that stands, but needs care.

    It is a `UserWarning`, so the `warnings` module can silence it or make it an error.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     warnings.simplefilter("ignore", pf.PeerfieldWarning)
    ...     warnings.warn("Take care.", pf.PeerfieldWarning)
    >>> len(caught)
    0
    """


class DefinitionError(PeerfieldError):
    """A mistake at a known key of a model, so that a file reader can add the line."""

    def __init__(self, place: Place, problem: str) -> None:
        super().__init__(place, problem)
        self.place = place
        self.problem = problem

    def __str__(self) -> str:
        return f"{describe(self.place)}: {self.problem}" if self.place else self.problem


def describe(place: Place) -> str:
    """A place as users read it, such as `transitions #2.rate`."""
    where = "".join(f" #{key + 1}" if isinstance(key, int) else f".{key}" for key in place)
    return shorten(where.lstrip("."))


class _ThreadState(threading.local):
    kept: list[str] | None = None


_thread = _ThreadState()


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Keep what `warn` is told, and issue none. Unlike `catch_warnings`, it is safe on threads."""
    outer = _thread.kept
    _thread.kept = []
    try:
        yield _thread.kept
    finally:
        _thread.kept = outer


def warn(*messages: str) -> None:
    """Issue each as a `PeerfieldWarning`, from the line of the user's program that led to it."""
    if _thread.kept is not None:
        _thread.kept.extend(messages)
        return
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame and str(frame.f_globals.get("__name__")).startswith("peerfield."):
        frame = frame.f_back
        depth += 1
    for message in messages:
        warnings.warn(message, PeerfieldWarning, stacklevel=depth)


def shorten(text: str, most: int = 80) -> str:
    """Users' text made fit for a one-line message."""
    text = "".join(letter if letter.isprintable() else " " for letter in text[: most + 1])
    return text if len(text) <= most else text[: most - 3] + "..."


def listing(names: Iterable[object]) -> str:
    """Names joined by commas, cut short when there are many."""
    shown = [shorten(str(name)) for name in names]
    text = ", ".join(shown[:_MOST_CHOICES_SHOWN])
    hidden = len(shown) - _MOST_CHOICES_SHOWN
    return f"{text} and {hidden} more" if hidden > 0 else text


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest valid one and the others."""
    valid = list(dict.fromkeys(choices))
    text = shorten(str(name))
    if not valid:
        return f"unknown {kind} '{text}'; there are none."
    by_lower_case = {choice.lower(): choice for choice in reversed(valid)}
    nearest = difflib.get_close_matches(text.lower(), by_lower_case, n=1, cutoff=_LEAST_LIKENESS)
    hint = f" Did you mean '{shorten(by_lower_case[nearest[0]])}'?" if nearest else ""
    return f"unknown {kind} '{text}'.{hint} Choose from: {listing(valid)}."
