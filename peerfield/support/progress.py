"""A progress bar on standard error, for work that turns out to be long."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from tqdm import tqdm

_SECONDS_HIDDEN = 2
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


def progress_bar(what: str, total: float | None, shown: bool = True) -> ProgressBar:
    """A bar that appears after two seconds and clears itself. With no total it shows the time."""
    if total:
        layout = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"
    else:
        layout = "{desc}: {elapsed}{postfix}"
    return ProgressBar(
        desc=what,
        total=total,
        disable=not shown,
        smoothing=0.1,
        delay=_SECONDS_HIDDEN,
        mininterval=1,
        leave=False,
        bar_format=layout,
    )


class _ThreadState(threading.local):
    listener: Callable[[float], None] | None = None


_thread = _ThreadState()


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
