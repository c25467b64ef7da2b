"""The keys and types of a model, shared by the model file and the Python API."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    StrictBool,
    StrictStr,
    field_validator,
)

from peerfield.support import limits
from peerfield.support.errors import shorten

FORMAT = 1

_LARGEST_NUMBER = 1e308  # A Python integer can be too large for a float.
_LARGEST_SAMPLE = 1_000_000  # A draw takes time in step with the root of this.
_INFINITIES = ("inf", "-inf")  # As JSON has to hold them.


@dataclass(frozen=True)
class Parameter:
    """A model's parameter, with what `fit` needs to estimate it.

    Its fields are checked when a `Model` is made.

    Parameters
    ----------
    value : float or str, optional
        A number, or an expression, which can have no prior or bounds. By default the prior's mean
        (for a log-normal, its median), kept within `min` and `max`.
    prior : str, optional
        One of `uniform(low, high)`, `normal(mean, sd)`, `lognormal(meanlog, sdlog)`, `beta(a, b)`,
        `gamma(shape, scale)`, `exponential(scale)` and `loguniform(low, high)`. By default there is
        none, and `fit` leaves the parameter at its value.
    min, max : float, optional
        Bounds on the value, which also truncate the prior. By default there are none.
    drift : bool, default False
        Whether `fit` and `forecast` let it wander over time, from its value at the start.

    Examples
    --------
    >>> beta = pf.Parameter(prior="uniform(0, 0.5)")
    >>> pf.Model(states={"S": 1}, parameters={"beta": beta}).parameters["beta"].value
    0.25
    """

    value: float | str | None = None
    prior: str | None = None
    min: float | None = None
    max: float | None = None
    drift: bool = False

    def __repr__(self) -> str:
        """Checkpoints hold its fingerprint, so it mentions drift only if there is any."""
        entry = parameter_entry(self)
        if not self.drift:
            del entry["drift"]
        return f"Parameter({', '.join(f'{key}={value!r}' for key, value in entry.items())})"


@dataclass(frozen=True)
class Transition:
    """A way in which people change state, arrive or leave.

    Parameters
    ----------
    source : str or None
        The state that people leave: `from` in a model file. With None, they arrive from outside.
    target : str or None
        The state that they enter: `to` in a model file. With None, they leave the population.
    rate : float or str, optional
        A number or an expression, per person in `source` and per unit of time. With no source,
        it is how many arrive in a unit of time, in the units of the model's states.
    name : str, optional
        A name for messages, and for `moved(name)` in an observable.
    noise : float or str, optional
        At the level `sde`, the intensity of white noise on the rate. By default there is none.
    after : float or str, optional
        In place of `rate`: the time since entering `source`. A number, an expression, or one of
        `gamma(shape, scale)`, `weibull(shape, scale)`, `lognormal(meanlog, sdlog)` and
        `exponential(scale)`.

    Examples
    --------
    >>> pf.Transition("S", "I", "beta * peers(I)", name="infection").label
    'infection (S -> I)'
    """

    source: str | None
    target: str | None
    rate: float | str | None = None
    name: str | None = None
    noise: float | str | None = None
    after: float | str | None = field(default=None, kw_only=True)

    @property
    def label(self) -> str:
        """What messages call it: its name, if it has one, and its two ends."""
        arrow = f"{self.source or '(arrivals)'} -> {self.target or '(departures)'}"
        return f"{self.name} ({arrow})" if self.name else arrow


def _number(value: object) -> float:
    if isinstance(value, str) and value in _INFINITIES:
        return float(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"expected a number, not {shorten(repr(value))}.")
    if _LARGEST_NUMBER < abs(value) < math.inf:  # type: ignore[operator]
        raise ValueError("this number is too large.")
    if math.isnan(value):
        raise ValueError("expected a number, not nan.")
    return float(value)


def _number_or_text(value: object) -> float | str:
    if isinstance(value, str) and value not in _INFINITIES:
        return value
    return _number(value)


def _date_as_text(value: object) -> object:
    """TOML has dates of its own."""
    return value.isoformat() if isinstance(value, datetime.date) else value


def _sample_size(value: object) -> int:
    size = _number(value)
    if not (1 <= size <= _LARGEST_SAMPLE and size.is_integer()):
        raise ValueError(f"a sample size is a whole number from 1 to {_LARGEST_SAMPLE:,}.")
    return int(size)


def _parameter_table(value: object) -> object:
    if isinstance(value, Parameter):
        return parameter_entry(value)
    return value if isinstance(value, Mapping) else {"value": value}


def parameter_entry(parameter: Parameter) -> dict[str, Any]:
    """As a model file has it."""
    return {
        "value": parameter.value,
        "prior": parameter.prior,
        "min": parameter.min,
        "max": parameter.max,
        "drift": parameter.drift,
    }


def _observable_table(value: object) -> object:
    return value if isinstance(value, Mapping) else {"value": _number_or_text(value)}


def transition_table(value: object) -> object:
    """A `Transition` as a model file has it. Anything else is left for validation."""
    if isinstance(value, Transition):
        return {
            "from": value.source,
            "to": value.target,
            "rate": value.rate,
            "name": value.name,
            "noise": value.noise,
            "after": value.after,
        }
    return value


def _state_names(value: object) -> str | list[str]:
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple) and value and all(isinstance(one, str) for one in value):
        return list(value)
    raise ValueError("expected a state's name in quotes, or a list of them.")


def _two_ends(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError('name the states at the two ends of a tie, as in ["S", "I"].')
    return value


StateNames = Annotated[Any, PlainValidator(_state_names)]
"""One name, or a list of them."""
Number = Annotated[float, BeforeValidator(_number)]
Formula = Annotated[Any, PlainValidator(_number_or_text)]
"""A number, or the text of an expression."""


class TomlTable(BaseModel):
    """A table of the model file, whose keys are its fields."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class ParameterTable(TomlTable):
    value: Formula | None = None
    prior: StrictStr | None = None
    min: Number | None = None
    max: Number | None = None
    drift: StrictBool = False


class TransitionTable(TomlTable):
    name: StrictStr | None = None
    source: StrictStr | None = Field(None, alias="from")
    target: StrictStr | None = Field(None, alias="to")
    rate: Formula | None = None
    after: Formula | None = None
    noise: Formula | None = None

    def as_transition(self) -> Transition:
        return Transition(
            self.source, self.target, self.rate, self.name, self.noise, after=self.after
        )


class TieTable(TomlTable):
    between: Annotated[list[StateNames], BeforeValidator(_two_ends)]
    rate: Formula
    action: Literal["drop", "rewire"]
    to: StateNames | None = None
    layer: StrictStr | None = None


class ObservableTable(TomlTable):
    value: Formula
    kind: Literal["number", "share", "size"] | None = None


class StratifiedTable(TomlTable):
    """What is left of `[strata]` once the states and transitions are written out."""

    names: list[StrictStr] = Field(min_length=1, max_length=limits.STATES)
    contacts: list[list[Formula]] | None = None


class DataTable(TomlTable):
    file: StrictStr
    credit: StrictStr = ""


class SeriesTable(TomlTable):
    """A series once it has been read: see `series_sources`."""

    times: list[Formula] = Field(min_length=1)
    """All numbers, or all dates."""
    values: list[Number]
    between: Literal["step", "linear"] = "step"
    credit: StrictStr = ""
    notes: list[StrictStr] = []
    read_with: list[StrictStr] = []
    """The keys that said how to read its table."""


class CalendarTable(TomlTable):
    date: Annotated[StrictStr, BeforeValidator(_date_as_text)]
    time: Number = 0.0


class TopicTable(TomlTable):
    opinion: Formula = "uniform(0, 1)"
    weight: Formula = "uniform(0, 1)"


class ConstraintTable(TomlTable):
    skill: Formula = "uniform(0, 1)"
    weight: Formula = "uniform(0, 1)"


class BehaviourTable(TomlTable):
    contacts: int = Field(5, ge=0, le=1000)
    meeting: Formula
    convergence: Formula
    confidence: Formula
    threshold: Formula
    attitude_weight: Formula = "uniform(0, 1)"
    norm_weight: Formula = "uniform(0, 1)"
    control_weight: Formula = "uniform(0, 1)"
    reversible: Formula = 0.0
    cap_opinions: Formula = 0.0
    topics: dict[StrictStr, TopicTable] = Field(min_length=1, max_length=50)
    constraints: dict[StrictStr, ConstraintTable] = Field({}, max_length=50)

    @field_validator("reversible", "cap_opinions", mode="before")
    @classmethod
    def _truth_as_number(cls, value: object) -> object:
        return float(value) if isinstance(value, bool) else value


class LeverTable(TomlTable):
    cost: Formula
    set: dict[StrictStr, Formula] = {}
    source: StrictStr | None = Field(None, alias="from")
    target: StrictStr | None = Field(None, alias="to")
    success: Formula = 1.0
    raises: list[StrictStr] = []
    supports: list[StrictStr] = []
    score: Formula | None = Field(None, alias="target")


class PolicyTable(TomlTable):
    period: Formula = 1.0
    income: Formula | None = None
    income_every: Formula = 1.0
    initial_budget: Formula = 0.0
    objective: Formula = 0.0
    running: Formula = 0.0
    cost_weight: Formula = 0.0
    observe: list[StrictStr] | None = None
    delay: Formula = 0.0
    survey: Annotated[int, BeforeValidator(_sample_size)] | None = None


class ModelTable(TomlTable):
    name: StrictStr = "model"
    description: StrictStr = ""
    credit: StrictStr = ""
    time_unit: StrictStr = "time unit"
    start: Number = 0.0
    end: Number | None = None
    step: Formula | None = None
    constraints: list[StrictStr] = []
    data: DataTable | None = None
    calendar: CalendarTable | None = None
    states: dict[StrictStr, Formula] = Field(min_length=1, max_length=limits.STATES)
    parameters: dict[StrictStr, Annotated[ParameterTable, BeforeValidator(_parameter_table)]] = {}
    transitions: list[Annotated[TransitionTable, BeforeValidator(transition_table)]] = Field(
        [], max_length=limits.TRANSITIONS
    )
    observables: dict[
        StrictStr, Annotated[ObservableTable, BeforeValidator(_observable_table)]
    ] = {}
    stratified: StratifiedTable | None = None
    noise: dict[StrictStr, Formula] = {}
    demographic_noise: StrictBool | None = None
    attributes: dict[StrictStr, Formula] = {}
    seeding: dict[StrictStr, Formula] = {}
    ties: list[TieTable] = Field([], max_length=limits.TIE_RULES)
    open: StrictBool = False
    behaviour: BehaviourTable | None = None
    levers: dict[StrictStr, LeverTable] = Field({}, max_length=20)
    policy: PolicyTable | None = None
    series: dict[StrictStr, SeriesTable] = {}

    def moves_by_transitions(self) -> bool:
        """Whether no other kind of dynamics takes their place."""
        return self.behaviour is None


def to_definition(table: ModelTable) -> dict[str, Any]:
    """The plain dictionary that `validate` reads back, in the shape of the model file."""
    definition = table.model_dump(by_alias=True, exclude_defaults=True)
    for section in ("parameters", "observables"):
        for name, entry in definition.get(section, {}).items():
            if set(entry) == {"value"}:
                definition[section][name] = entry["value"]
    return definition
