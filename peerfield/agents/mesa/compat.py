"""Mesa, imported without the two side effects of version 3.3."""

import itertools
import multiprocessing
import weakref
from collections.abc import Iterator

_start_method = multiprocessing.get_start_method(allow_none=True)
import mesa  # noqa: E402

# Mesa 3.3 forces "spawn" on the whole process.
multiprocessing.set_start_method(_start_method, force=True)

__all__ = ["let_models_be_freed", "mesa"]


class _WeakCounters(weakref.WeakKeyDictionary[object, Iterator[int]]):
    def __getitem__(self, model: object) -> Iterator[int]:
        return self.setdefault(model, itertools.count(1))


def let_models_be_freed() -> None:
    """Mesa 3.3 numbers agents in a table that keeps every model alive. Make that table weak."""
    counters = getattr(mesa.Agent, "_ids", None)
    if isinstance(counters, dict):
        mesa.Agent._ids = _WeakCounters(counters)
