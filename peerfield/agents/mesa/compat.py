"""Mesa, imported without the two side effects of version 3.3."""

import itertools
import multiprocessing
import weakref
from collections.abc import Iterator

_start_method = multiprocessing.get_start_method(allow_none=True)
import mesa  # noqa: E402

# Mesa 3.3 forces "spawn" on the whole process.
multiprocessing.set_start_method(_start_method, force=True)

__all__ = ["let_models_be_freed", "mesa", "next_agent_id", "number_agents_from"]


class _WeakCounters(weakref.WeakKeyDictionary[object, Iterator[int]]):
    def __getitem__(self, model: object) -> Iterator[int]:
        return self.setdefault(model, itertools.count(1))


def let_models_be_freed() -> None:
    """Mesa 3.3 numbers agents in a table that keeps every model alive. Make that table weak."""
    counters = getattr(mesa.Agent, "_ids", None)
    if isinstance(counters, dict):
        mesa.Agent._ids = _WeakCounters(counters)


def next_agent_id(model: object) -> int | None:
    """What a copy of the model would lose with that table. None if Mesa has no such table."""
    if not hasattr(mesa.Agent, "_ids"):
        return None
    let_models_be_freed()
    number: int = next(mesa.Agent._ids[model])
    number_agents_from(model, number)
    return number


def number_agents_from(model: object, number: int | None) -> None:
    """Give a copy what `next_agent_id` said of its original."""
    if number is not None and hasattr(mesa.Agent, "_ids"):
        let_models_be_freed()
        mesa.Agent._ids[model] = itertools.count(number)
