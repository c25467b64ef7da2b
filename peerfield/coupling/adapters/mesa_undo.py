"""Taking back what a look at a running Mesa model does to it."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


def global_states() -> tuple[Any, Any]:
    return random.getstate(), np.random.get_state()  # noqa: NPY002


def set_global_states(states: tuple[Any, Any]) -> None:
    random.setstate(states[0])
    np.random.set_state(states[1])  # noqa: NPY002


@contextmanager
def undone(world: Any) -> Iterator[None]:
    """Restore the generators, the model's and agents' attributes, and the model's containers."""
    own = [value for value in vars(world).values() if type(value) in (list, dict, set)]
    containers = [vars(world), *map(vars, world.agents), *own]
    contents = [container.copy() for container in containers]
    python_state = world.random.getstate()
    numpy_state = world.rng.bit_generator.state
    shared_states = global_states()
    try:
        yield
    finally:
        for container, content in zip(containers, contents, strict=True):
            if isinstance(container, list):
                container[:] = content
            elif isinstance(container, dict) or container != content:  # Refilling reorders a set.
                container.clear()
                container.update(content)
        world.random.setstate(python_state)
        world.rng.bit_generator.state = numpy_state
        set_global_states(shared_states)
