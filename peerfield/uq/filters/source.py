"""Where a particle filter gets its copies of a simulator, if that is a Level or has one."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from peerfield.core.copies import Particles
from peerfield.core.foreign import as_given, as_level
from peerfield.core.forking import fork
from peerfield.core.level import BaseLevel
from peerfield.core.model_level import ModelLevel
from peerfield.core.model_simulator import ModelSimulator
from peerfield.core.observer import Observer
from peerfield.core.protocols import Level
from peerfield.core.shifted import Shifted
from peerfield.core.simulator import BaseSimulator
from peerfield.model.schema import Parameter
from peerfield.simulation.copies import LevelCopies
from peerfield.simulation.foreign import first_that_runs, why_failed
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.workers import Workers


class CopyError(PeerfieldError):
    """The simulator cannot be stopped and copied. The message says why."""


class Source(NamedTuple):
    level: BaseLevel
    """It is never run itself."""
    observer: Observer | None
    """That of a model file, which can look back over a period. Any other Level reports itself."""
    lag: float
    """Added to a time of the data, it gives the time on the level's own clock."""

    @classmethod
    def of(
        cls, simulator: BaseSimulator, parameters: Mapping[str, Parameter], times: Floats
    ) -> Self:
        """A user's own level is tried out, over these times."""
        own = simulator.own if isinstance(simulator, Shifted) else simulator
        lag = own.start - simulator.start
        if isinstance(own, ModelLevel):
            own = own.simulator
        if isinstance(own, ModelSimulator):
            return cls(own.level(), own.observer, lag)
        given = own if isinstance(own, BaseLevel) else as_given(own)
        if not isinstance(given, BaseLevel | Level):
            raise CopyError("it runs from start to end in one call, and is no Level")
        level = as_level(given)
        priors = {name: one for name, one in parameters.items() if name in level.parameters}
        if fault := first_that_runs(lambda values: _fault(level, values, times + lag), priors):
            raise CopyError(fault)
        return cls(level, None, lag)

    def particles(self, workers: Workers) -> Particles:
        level = self.level
        at_once = level.particles_at_once(workers) if isinstance(level, ModelLevel) else None
        return at_once or LevelCopies(level, 1)

    @property
    def one_by_one(self) -> bool:
        """Whether each copy is an object that Python steps."""
        return isinstance(self.particles(1), LevelCopies)

    @property
    def is_small(self) -> bool:
        """Whether a copy is a few numbers, in an engine that takes many at once."""
        return self.level.network is None and not self.one_by_one


def _fault(original: BaseLevel, values: Mapping[str, float], times: Floats) -> str:
    """Why copies made halfway would be wrong; empty if they are sound."""
    try:
        level = original.blueprint()()
    except Exception as error:
        return f"copying it fails ({why_failed(error, runs_user_code=True)})"
    level.reset(0, values)
    level.advance(times[len(times) // 2])
    before = _reading(level)
    try:
        twin = fork(level, 1)
    except Exception as error:
        return f"copying it fails ({why_failed(error, runs_user_code=True)})"
    if not np.array_equal(_reading(twin), before, equal_nan=True):
        return "a copy of it does not go on from where it stands"
    twin.advance(times[-1])
    if not np.array_equal(_reading(level), before, equal_nan=True):
        return "its copies share their state"
    return ""


def _reading(level: BaseLevel) -> list[float]:
    return [level.time, *level.observe().values()]
