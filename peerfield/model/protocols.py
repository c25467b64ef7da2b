"""The two protocols that carry everything: a Simulator is calibrated, a Level is steered."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from peerfield.model.schema import Parameter

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

Scale = Literal["size", "share", "other"]
"""Whether a variable grows with the population, is a share of it, or is neither."""


@dataclass
class Batch:
    """Trajectories for many parameter rows. Each array has a row for each, and a column a time."""

    values: dict[str, Floats]
    total: Floats | None = None
    """The whole population, in the units of the sizes."""
    failures: dict[int, str] = field(default_factory=dict)
    """Why a row could not be run. Such a row holds NaN."""


@runtime_checkable
class Simulator(Protocol):
    """Parameter rows and seeds in, a batch of trajectories out."""

    @property
    def parameters(self) -> Mapping[str, Parameter]: ...

    @property
    def variables(self) -> Mapping[str, Scale]: ...

    @property
    def random(self) -> bool:
        """Whether the seed matters."""

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        """One trajectory for each seed, at rising `times`.

        `rows` has an array as long as `seeds` for each parameter that is not at its own value.
        A trajectory depends on its own row and seed only, never on the rest of the batch.
        """
