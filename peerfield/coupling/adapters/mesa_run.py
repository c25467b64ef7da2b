"""One run of a user's Mesa model, stepped as Mesa steps it."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeGuard

from peerfield.coupling.adapters.mesa_reports import Reports, SideEffects
from peerfield.coupling.adapters.mesa_undo import global_states, set_global_states
from peerfield.support.seeds import borrowed_global_generators, generator, reseed_if_generator
from peerfield.support.workers import stop_if_abandoned

ONE_AT_A_TIME = threading.RLock()
"""Held while a model runs, since all threads share the global generators."""


class GlobalGenerators:
    """A run's own `random` and `np.random`, which many models draw from."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._states: tuple[Any, Any] | None = None
        self._in_use = False

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Go on with the run's streams. Swapping them in is slow, but free if they are in use."""
        with ONE_AT_A_TIME:
            if self._in_use:
                yield
                return
            with borrowed_global_generators(self._seed):
                if self._states is not None:
                    set_global_states(self._states)
                self._in_use = True
                try:
                    yield
                finally:
                    self._in_use = False
                    self._states = global_states()


def is_simulator_class(value: object) -> TypeGuard[type[Any]]:
    """Whether it is one of Mesa's simulators of events."""
    return isinstance(value, type) and hasattr(value, "run_next_event")


class MesaRun:
    """A model that has just been built, with the simulators that it was given."""

    def __init__(
        self, world: Any, generators: GlobalGenerators, given: Iterable[Any], effects: SideEffects
    ) -> None:
        self.world = world
        self.reports = Reports(world, effects)
        self.generators = generators
        held = [value for value in vars(world).values() if is_simulator_class(type(value))]
        self._simulator = next(iter([*given, *held]), None)
        if self._simulator is not None and self._simulator.model is None:
            self._simulator.setup(world)

    @property
    def running(self) -> bool:
        return bool(getattr(self.world, "running", True))

    def reseed(self, seed: int) -> None:
        """The global generators, and those that the model holds."""
        self.generators = GlobalGenerators(seed)
        source = generator(seed, "mesa")
        for value in vars(self.world).values():
            reseed_if_generator(value, source)

    def take_steps(self, count: int) -> None:
        """Fewer if the model stops `running`."""
        with self.generators.in_use():
            for _ in range(count):
                if not self.running:
                    return
                stop_if_abandoned()
                with self.reports.during_step():
                    if self._simulator is None:
                        self.world.step()
                    else:
                        self._simulator.run_for(1)

    def reported(self) -> dict[str, object]:
        """What the model reports now. Looking does not change the run."""
        if not self.reports.calls_reporters:
            return self.reports.current()
        with self.generators.in_use():
            return self.reports.current()

    @contextmanager
    def changed_from_outside(self) -> Iterator[None]:
        with self.generators.in_use(), self.reports.revised():
            yield

    def holders(self, name: str) -> list[Any]:
        """Of the model and its agents, those that have this attribute."""
        return [holder for holder in (self.world, *self.world.agents) if hasattr(holder, name)]

    def __getstate__(self) -> tuple[dict[str, Any], int | None]:
        from peerfield.agents.mesa.compat import next_agent_id

        return vars(self), next_agent_id(self.world)

    def __setstate__(self, state: tuple[dict[str, Any], int | None]) -> None:
        from peerfield.agents.mesa.compat import number_agents_from

        attributes, next_id = state
        vars(self).update(attributes)
        number_agents_from(self.world, next_id)
