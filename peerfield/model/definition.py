"""The model: one immutable object, whether it came from a file or from Python."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from peerfield.model import display, schema, strata
from peerfield.model.behaviour import build_behaviour
from peerfield.model.building import build_process
from peerfield.model.dynamics import Dynamics
from peerfield.model.formulas import unused_parameters
from peerfield.model.interventions import build_interventions
from peerfield.model.schema import Parameter, Transition
from peerfield.support.errors import DefinitionError, PeerfieldError, listing, unknown, warn
from peerfield.support.files import PathLike, write_text
from peerfield.support.notebook import notebook_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_WRITTEN_OUT = {
    "states",
    "parameters",
    "transitions",
    "observables",
    "constraints",
    "noise",
    "stratified",
}
"""With strata, `to_dict` gives these keys written out, and `replace` takes them so."""


class Model:
    """States, parameters and transitions. Every key of the model file is a keyword here.

    >>> sir = Model(
    ...     states={"S": 0.99, "I": 0.01, "R": 0},
    ...     parameters={"beta": Parameter(0.4, prior="uniform(0, 1)"), "gamma": 0.2},
    ...     transitions=[Transition("S", "I", "beta * peers(I)"), Transition("I", "R", "gamma")],
    ...     end=100,
    ... )
    >>> sir.states
    ('S', 'I', 'R')
    """

    def __init__(
        self,
        /,
        *,
        states: Mapping[str, float | str] | None = None,
        parameters: Mapping[str, float | str | Parameter | Mapping[str, Any]] | None = None,
        transitions: Sequence[Transition | Mapping[str, Any]] | None = None,
        **keys: Any,
    ) -> None:
        given = {"states": states, "parameters": parameters, "transitions": transitions, **keys}
        given = {key: value for key, value in given.items() if value is not None}
        self._as_written = copy.deepcopy(given) if "strata" in given else None
        """With strata: the definition before it was written out, for `with_values` to change."""
        definition = strata.write_out(given) if self._as_written else given
        try:
            self._table = schema.validate(definition)
            self.process = build_process(self._table)
        except DefinitionError as error:
            raise (strata.as_written(error, given) if self._as_written else error) from None
        self.dynamics = build_behaviour(self._table, self.process) or Dynamics()
        self.interventions = build_interventions(self._table, self.process, self.dynamics)

    @property
    def name(self) -> str:
        return self._table.name

    @property
    def description(self) -> str:
        return self._table.description

    @property
    def credit(self) -> str:
        return self._table.credit

    @property
    def time_unit(self) -> str:
        return self._table.time_unit

    @property
    def start(self) -> float:
        return self._table.start

    @property
    def end(self) -> float | None:
        return self._table.end

    @property
    def step(self) -> float | None:
        return self.process.step

    @property
    def states(self) -> tuple[str, ...]:
        return self.process.states

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters that are numbers, as opposed to expressions."""
        return dict(self.process.parameters)

    @property
    def transitions(self) -> tuple[Transition, ...]:
        return tuple(Transition(**vars(entry)) for entry in self._table.transitions)

    @property
    def observables(self) -> tuple[str, ...]:
        return tuple(self.process.observables)

    @property
    def data_file(self) -> Path | None:
        """The table of observations that the model names, if any."""
        return Path(self._table.data.file) if self._table.data else None

    @property
    def data_credit(self) -> str:
        return self._table.data.credit if self._table.data else ""

    def replace(self, **keys: Any) -> "Model":
        """A copy with other keys, such as `end=2030`. None removes a key."""
        if self._as_written and _WRITTEN_OUT.isdisjoint(keys):
            return Model(**{**self._as_written, **keys})
        return Model(**{**self.to_dict(), **keys})

    def with_values(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> "Model":
        """A copy with other parameter values or initial sizes.

        A number keeps the parameter's prior. A `Parameter` replaces that too. With strata, a bare
        name stands for all its copies.
        """
        wanted = {**(values or {}), **more}
        changed = with_values_quietly(self, wanted)
        before = self.to_dict().get("parameters", {})
        after = changed.to_dict().get("parameters", {})
        warn_if_unused(
            changed, [name for name in after if _value(after[name]) != _value(before.get(name))]
        )
        return changed

    def to_dict(self) -> dict[str, Any]:
        """The whole definition: `Model(**model.to_dict())` equals the model."""
        return schema.to_definition(self._table)

    def to_toml(self) -> str:
        return tomli_w.dumps({"format": schema.FORMAT, "name": self.name, **self.to_dict()})

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model file."""
        if Path(path).exists() and not overwrite:
            raise PeerfieldError(f"{path}: already exists. Choose another name, or overwrite it.")
        write_text(path, self.to_toml())

    def equations(self) -> str:
        """The model's equations as text, one line for each state."""
        changes = self.dynamics.equations(self._table, self.transitions)
        return "\n".join([*changes, *display.definitions(self._table)])

    def diagram(self) -> "Figure":
        """The flow diagram: a box for each state and an arrow for each transition."""
        from peerfield.figures.diagram import draw_diagram

        arrows = [
            (move.source, move.target, display.formula_text(move.rate)) for move in self.transitions
        ]
        return draw_diagram(self.states, arrows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.to_dict(),)

    def _repr_html_(self) -> str:
        return notebook_html(
            f"{self.name}: {self.description}",
            self.equations(),
            ", ".join(f"{name} = {p.value:g}" for name, p in self.process.parameters.items()),
        )

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {', '.join(self.states)}>"


def with_values_quietly(model: Model, wanted: Mapping[str, Any]) -> Model:
    """`Model.with_values`, for values that have been warned of already."""
    written = model._as_written
    if written and wanted.keys() <= {*written["states"], *written.get("parameters", ())}:
        definition = {**written, "states": dict(written["states"])}
    else:
        definition = model.to_dict()
        wanted = by_stratum(model, wanted)
    states = definition["states"]
    parameters = definition["parameters"] = dict(definition.get("parameters", {}))
    for name, value in wanted.items():
        if name in states:
            states[name] = value
        elif name in parameters or name in model.parameters:
            parameters[name] = _with_value(parameters.get(name), value)
        else:
            raise PeerfieldError(
                unknown("parameter", name, [*parameters, *model.parameters, *states])
            )
    return Model(**definition)


def well_mixed(model: Model) -> Model:
    """The model with everyone looking to everyone, in place of any contacts of its own."""
    keys = model.dynamics.keys_when_mixed(model.to_dict())
    return model.replace(**keys) if keys else model


def by_stratum(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values, with each bare name of a repeated parameter replaced by its copies."""
    known = model._table.parameters
    spread: dict[str, Any] = {}
    for name, value in values.items():
        copies = [] if name in known else [key for key in known if key.startswith(f"{name}.")]
        spread |= {key: values.get(key, value) for key in copies or [name]}
    return spread


def warn_if_unused(model: Model, names: Iterable[str]) -> None:
    """Warn of those of these parameters that can change nothing."""
    if model.process.mixing:  # A named expression may have been written out where it was used.
        names = set(names) & model.parameters.keys()
    if unused := sorted(set(names) & unused_parameters(model._table)):
        warn(f"Nothing in the model uses {listing(unused)}, so setting it changes nothing.")


def _value(entry: Any) -> Any:
    return entry.get("value") if isinstance(entry, Mapping) else entry


def _with_value(entry: Any, value: Any) -> Any:
    """A parameter's entry with another value. Only a number leaves its prior and bounds."""
    if isinstance(value, Parameter | Mapping | str):
        return value
    if isinstance(entry, list):
        values = value if isinstance(value, list) else [value] * len(entry)
        return list(map(_with_value, entry, values)) if len(values) == len(entry) else value
    if isinstance(value, list):
        return [_with_value(entry, each) for each in value]
    entry = vars(entry) if isinstance(entry, Parameter) else entry
    return {**entry, "value": value} if isinstance(entry, Mapping) else value


def _rebuild(definition: dict[str, Any]) -> Model:
    return Model(**definition)


def checked_parameters(parameters: Mapping[str, Any]) -> dict[str, Parameter]:
    """For things with no model file, so that parameters are written and checked in one way."""
    return Model(states={"_": 1}, parameters=parameters).parameters
