"""A progress bar on standard error, for work that turns out to be long."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm


class _Bar(tqdm):
    def update(self, n: float = 1) -> Any:
        """Fractions that add up to a hair over the total would make tqdm warn."""
        return super().update(
            min(n, self.total - self.n) * (1 - 1e-12) if self.total and not self.disable else n
        )


def progress_bar(what: str, total: float | None, shown: bool = True) -> Any:
    """A tqdm bar that appears after two seconds and clears itself."""
    layout = (
        "{l_bar}{bar}| {elapsed}<{remaining}{postfix}" if total else "{desc}: {elapsed}{postfix}"
    )
    return _Bar(
        desc=what,
        total=total,
        disable=not shown,
        smoothing=0.1,
        delay=2,
        mininterval=1,
        leave=False,
        bar_format=layout,
    )


_listener = threading.local()


@contextmanager
def listening(bar: Any, amount: float) -> Iterator[None]:
    """Count the work inside as `amount` of `bar`, moving it on as `report_part` is called."""
    done = 0.0

    def hear(share: float) -> None:
        nonlocal done
        share = min(max(share, done), 1)
        if bar is not None:
            bar.update((share - done) * amount)
        done = share

    outer, _listener.hear = getattr(_listener, "hear", None), hear
    try:
        yield
        hear(1)
    finally:
        _listener.hear = outer


def report_part(share: float) -> None:
    """Tell whoever listens on this thread what share of the present run is done."""
    if hear := getattr(_listener, "hear", None):
        hear(share)
