"""The keys and types of a model, shared by the model file and the Python API."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    StrictBool,
    StrictStr,
    ValidationError,
    field_validator,
)

from peerfield.support import limits
from peerfield.support.errors import DefinitionError, Place, shorten, unknown

FORMAT = 1


@dataclass(frozen=True)
class Parameter:
    """A number, or an expression. With a `prior`, `fit` estimates it within `min` and `max`."""

    value: float | str | None = None
    prior: str | None = None
    min: float | None = None
    max: float | None = None


@dataclass(frozen=True)
class Transition:
    """People move from `source` to `target` at `rate` per person.

    With no source they arrive, at `rate` per unit of time. With no target they leave.
    """

    source: str | None
    target: str | None
    rate: float | str
    name: str | None = None
    noise: float | str | None = None
    """At the level `sde`: the intensity of white noise on the rate."""

    @property
    def label(self) -> str:
        arrow = f"{self.source or '(arrivals)'} -> {self.target or '(departures)'}"
        return f"{self.name} ({arrow})" if self.name else arrow


def _number(value: Any) -> float:
    if isinstance(value, str) and value in ("inf", "-inf"):  # As JSON has to hold them.
        return float(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"expected a number, not {shorten(repr(value))}.")
    if abs(value) > 1e308 and abs(value) != math.inf:  # type: ignore[operator]
        raise ValueError("this number is too large.")
    if math.isnan(value):
        raise ValueError("expected a number, not nan.")
    return float(value)


def _number_or_text(value: Any) -> float | str:
    return value if isinstance(value, str) and value not in ("inf", "-inf") else _number(value)


def _parameter_table(value: Any) -> Any:
    if isinstance(value, Parameter):
        return vars(value)
    return value if isinstance(value, Mapping) else {"value": value}


def _observable_table(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {"value": _number_or_text(value)}


def transition_table(value: Any) -> Any:
    if isinstance(value, Transition):
        return {
            "from": value.source,
            "to": value.target,
            "rate": value.rate,
            "name": value.name,
            "noise": value.noise,
        }
    return value


Number = Annotated[float, BeforeValidator(_number)]
Formula = Annotated[Any, PlainValidator(_number_or_text)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


AnyTable = TypeVar("AnyTable", bound=Table)


class ParameterTable(Table):
    value: Formula | None = None
    prior: StrictStr | None = None
    min: Number | None = None
    max: Number | None = None


class TransitionTable(Table):
    name: StrictStr | None = None
    source: StrictStr | None = Field(None, alias="from")
    target: StrictStr | None = Field(None, alias="to")
    rate: Formula
    noise: Formula | None = None


class ObservableTable(Table):
    value: Formula
    kind: Literal["number", "share", "size"] | None = None


class StratifiedTable(Table):
    """What is left of `[strata]` once the states and transitions are written out."""

    names: list[StrictStr] = Field(min_length=1, max_length=limits.STATES)
    contacts: list[list[Formula]] | None = None


class DataTable(Table):
    file: StrictStr
    credit: StrictStr = ""


class TopicTable(Table):
    opinion: Formula = "uniform(0, 1)"
    weight: Formula = "uniform(0, 1)"


class ConstraintTable(Table):
    skill: Formula = "uniform(0, 1)"
    weight: Formula = "uniform(0, 1)"


class BehaviourTable(Table):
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
    def _truth_as_number(cls, value: Any) -> Any:
        return float(value) if isinstance(value, bool) else value


class LeverTable(Table):
    cost: Formula
    set: dict[StrictStr, Formula] = {}
    source: StrictStr | None = Field(None, alias="from")
    target: StrictStr | None = Field(None, alias="to")
    success: Formula = 1.0
    raises: list[StrictStr] = []
    supports: list[StrictStr] = []


class PolicyTable(Table):
    period: Formula = 1.0
    income: Formula | None = None
    income_every: Formula = 1.0
    initial_budget: Formula = 0.0
    objective: Formula = 0.0
    running: Formula = 0.0
    cost_weight: Formula = 0.0


class ModelTable(Table):
    name: StrictStr = "model"
    description: StrictStr = ""
    credit: StrictStr = ""
    time_unit: StrictStr = "time unit"
    start: Number = 0.0
    end: Number | None = None
    step: Formula | None = None
    constraints: list[StrictStr] = []
    data: DataTable | None = None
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
    attributes: dict[StrictStr, Number] = {}
    open: StrictBool = False
    behaviour: BehaviourTable | None = None
    levers: dict[StrictStr, LeverTable] = Field({}, max_length=20)
    policy: PolicyTable | None = None


_EXPECTED = {
    "missing": "this key is missing. Add it.",
    "string_type": "expected text in quotes.",
    "list_type": "expected a list: [a, b] on one line, or tables under [[double brackets]].",
    "dict_type": "expected a table of name = value lines, under [single brackets].",
    "model_type": "expected a table of name = value lines.",
    "too_short": "this cannot be empty.",
}


def validate(definition: Mapping[str, Any]) -> ModelTable:
    return validate_table(ModelTable, definition)


def validate_table(kind: type[AnyTable], definition: Any, within: Place = ()) -> AnyTable:
    try:
        return kind.model_validate(definition)
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the better message.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place: Place = (*within, *error["loc"])
    if error["type"] == "extra_forbidden":
        raise DefinitionError(place, unknown("key", place[-1], _keys_at(kind, error["loc"][:-1])))
    if error["type"] == "too_long":
        raise DefinitionError(place, f"the limit is {error['ctx']['max_length']:,} of these.")
    problem = _EXPECTED.get(error["type"], error["msg"].removeprefix("Value error, "))
    raise DefinitionError(place, problem)


def _keys_at(table: type[Table], place: Place) -> list[str]:
    for key in place:
        if key in table.model_fields:
            table = _table_in(table.model_fields[str(key)].annotation) or table
    return [field.alias or name for name, field in table.model_fields.items()] + ["strata"] * (
        table is ModelTable
    )


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def to_definition(table: ModelTable) -> dict[str, Any]:
    """The plain dictionary that `validate` reads back, in the shape of the model file."""
    definition = table.model_dump(by_alias=True, exclude_defaults=True)
    for section in ("parameters", "observables"):
        for name, entry in definition.get(section, {}).items():
            if set(entry) == {"value"}:
                definition[section][name] = entry["value"]
    return definition
