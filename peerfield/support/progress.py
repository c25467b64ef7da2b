"""Progress on standard error, for work that turns out to be long: a bar, or lines in a log."""

import io
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from tqdm import tqdm

from peerfield.support.console import can_redraw, say_in_passing

_SECONDS_HIDDEN = 2
_SECONDS_TO_FIRST_LINE = 10
_SECONDS_BETWEEN_LINES = 60
_JUST_SHORT = 1 - 1e-12  # Fractions that add up to a hair over the total would make tqdm warn.


class ProgressBar(tqdm):
    """A tqdm bar that never passes its total."""

    n: float
    total: float | None

    def update(self, n: float = 1) -> None:
        if self.total and not self.disable:
            n = min(n, self.total - self.n) * _JUST_SHORT
        super().update(n)

    def __enter__(self) -> Self:
        """As tqdm's own, which has no type."""
        return self


class _ProgressLines(ProgressBar):
    """For a log, where nothing can be redrawn: now and then a plain line."""

    _seconds_at_last_line: float | None = None

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        """tqdm calls this to draw the bar, and with a message to clear it."""
        seconds = self.format_dict["elapsed"]
        last = self._seconds_at_last_line
        due = _SECONDS_TO_FIRST_LINE if last is None else last + _SECONDS_BETWEEN_LINES
        if msg is None and seconds >= due:
            self._seconds_at_last_line = seconds
            say_in_passing(str(self))


def progress_bar(what: str, total: float | None, shown: bool = True) -> ProgressBar:
    """A bar that appears after two seconds and clears itself. With no total it shows the time."""
    redrawn = can_redraw()
    if not total:
        layout = "{desc}: {elapsed}{postfix}"
    elif redrawn:
        layout = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"
    else:
        layout = "{desc}: {percentage:.0f} % after {elapsed}{postfix}"
    kind = ProgressBar if redrawn else _ProgressLines
    return kind(
        file=None if redrawn else io.StringIO(),  # Takes tqdm's own carriage returns.
        desc=what,
        total=total,
        disable=not shown or _thread.hidden,
        smoothing=0.1,
        delay=_SECONDS_HIDDEN,
        mininterval=1,
        leave=False,
        bar_format=layout,
    )


class _ThreadState(threading.local):
    listener: Callable[[float], None] | None = None
    hidden = False


_thread = _ThreadState()


@contextmanager
def without_bars() -> Iterator[None]:
    """For a task that is one of many, which share a bar."""
    outer = _thread.hidden
    _thread.hidden = True
    try:
        yield
    finally:
        _thread.hidden = outer


@contextmanager
def listening(bar: ProgressBar | None, amount: float) -> Iterator[None]:
    """Count the work inside as `amount` of `bar`, moving it on as `report_part` is called."""
    done = 0.0

    def advance_to(share: float) -> None:
        nonlocal done
        share = min(max(share, done), 1)
        if bar is not None:
            bar.update((share - done) * amount)
        done = share

    outer = _thread.listener
    _thread.listener = advance_to
    try:
        yield
        advance_to(1)
    finally:
        _thread.listener = outer


def report_part(share: float) -> None:
    """Tell whoever listens on this thread what share of the present run is done."""
    if _thread.listener is not None:
        _thread.listener(share)
