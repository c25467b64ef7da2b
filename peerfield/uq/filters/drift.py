"""A parameter that wanders: a random walk, on a scale on which it cannot leave its range."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from peerfield.model.prior import parse_prior
from peerfield.model.schema import Parameter
from peerfield.support.arrays import Floats, Numbers
from peerfield.support.errors import PeerfieldError, warn

_FURTHEST = 30  # On the log scale. Beyond, a rate would overflow or stall the solver.


class Drift(NamedTuple):
    name: str
    low: float
    high: float
    unit: float
    """What an offset of 1 adds, if it has no bounds."""

    @classmethod
    def of(cls, name: str, parameter: Parameter) -> Self:
        """It stays within `min`, `max` and its prior. With neither, it keeps its sign."""
        value = float(parameter.value or 0)
        low = -math.inf if parameter.min is None else parameter.min
        high = math.inf if parameter.max is None else parameter.max
        unit = abs(value) or 1.0
        if parameter.prior:
            prior = parse_prior(parameter.prior)
            low = max(low, float(prior.support[0]))
            high = min(high, float(prior.support[1]))
            unit = prior.arguments[-1]  # Only a normal prior has no bounds, and this is its sd.
        elif value > 0 and parameter.min is None:
            low = 0.0
        elif value < 0 and parameter.max is None:
            high = 0.0
        return cls(name, low, high, unit)

    def value(self, at_start: Numbers, offset: Floats) -> Floats:
        """The offset is added to its logit if it has two bounds, and to its logarithm if one."""
        has_low = math.isfinite(self.low)
        has_high = math.isfinite(self.high)
        if not (has_low or has_high):
            return np.asarray(at_start + self.unit * offset)
        offset = np.clip(offset, -_FURTHEST, _FURTHEST)
        if has_low and has_high:
            width = self.high - self.low
            logit = special.logit((at_start - self.low) / width)
            return np.asarray(self.low + width * special.expit(logit + offset))
        if has_low:
            return np.asarray(self.low + (at_start - self.low) * np.exp(offset))
        return np.asarray(self.high - (self.high - at_start) * np.exp(-offset))


def without_prior(name: str, parameter: Parameter) -> Parameter:
    """Held at its value. If it drifts from there, it keeps the bounds that its prior gave it."""
    held = replace(parameter, prior=None)
    if not (parameter.drift and parameter.prior):
        return held
    _, low, high, _ = Drift.of(name, parameter)
    if low == -math.inf and high == math.inf:
        raise PeerfieldError(
            f"{name} drifts in sds of its prior, so its start cannot be held. Estimate it, or give "
            "it a `min` or a `max`."
        )
    if not low <= float(parameter.value or 0) <= high:
        warn(f"{name} starts outside its prior, which therefore does not bound its drift.")
        return held
    return replace(
        held, min=low if low > -math.inf else None, max=high if high < math.inf else None
    )


def is_among(name: str, drifting: Collection[str]) -> bool:
    """A bare name stands for all its strata."""
    return name in drifting or name.partition(".")[0] in drifting
