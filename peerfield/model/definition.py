"""The model: one immutable object, whether it came from a file or from Python."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import tomli_w

from peerfield.model import display, schema
from peerfield.model.behaviour import Behaviour, build_behaviour
from peerfield.model.building import build_process
from peerfield.model.dynamics import Dynamics
from peerfield.model.formulas import unused_names
from peerfield.model.interventions import Interventions, build_interventions
from peerfield.model.schema import Parameter, Transition
from peerfield.model.series_changes import with_series_set
from peerfield.model.series_sources import with_series_read
from peerfield.model.strata import expansion
from peerfield.model.validation import validate
from peerfield.support.errors import DefinitionError, PeerfieldError, listing, unknown, warn
from peerfield.support.files import PathLike, write_text
from peerfield.support.notebook import notebook_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Value = TypeVar("Value")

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
    """A contagion model: states, parameters, and the transitions between the states.

    Every key of the model file but `format` is a keyword here, and docs/model-file.md describes
    them in full. A model is checked as it is made, and never changes: `replace` and `with_values`
    give copies. A keyword that is None is left out.

    Parameters
    ----------
    states : mapping of str to float or str
        Each state's initial size, as a share or a count: a number, or an expression of parameters.
    parameters : mapping of str to float, str, Parameter or mapping, optional
        A number, an expression, or a `Parameter` or a mapping of its fields.
    transitions : sequence of Transition or mapping, optional
        A mapping has the keys `from`, `to`, `rate` or `after`, `name` and `noise`.
    **keys
        The other keys of the model file, as follows.
    name, description, credit : str, optional
        Text for listings and reports. The name is "model" by default.
    time_unit : str, optional
        "hour", "day", "week", "month", "quarter" or "year". Other text serves only as a label.
    start, end : float, optional
        When a run begins and ends. By default it begins at 0, and must be told when to end.
    step : float or str, optional
        Makes time discrete, in steps of this length, such as 0.25 or "1/12".
    constraints : list of str, optional
        Comparisons of parameters that must hold.
    data : mapping, optional
        The `file` of the table that commands use by default, and its `credit`.
    series : mapping, optional
        Inputs that change with time, by name, for use wherever `t` may stand. Each is a file, a
        data frame or a pandas series; or a mapping with `file`, `table` (a data frame) or `times`
        and `values`, and with `between` ("step" or "linear"), `column` and the options of
        `read_table`. They are read at once, and the model keeps their values.
    calendar : mapping, optional
        For a `time_unit` shorter than a year: a `date`, and the model's `time` on it (0).
    observables : mapping, optional
        Further outputs by name: an expression, or a mapping with its `value` and its `kind`.
    attributes : mapping of str to float or str, optional
        Personal numbers that rates may use. Where no table of people gives one, it is this number,
        expression of parameters, or distribution, such as "normal(mu, 0.1)".
    seeding : mapping of str to str, optional
        For a state, the score whose highest holders start in it, such as "degree()".
    ties : sequence of mapping, optional
        How ties change, each with `between`, `rate` and `action` ("drop" or "rewire"), and perhaps
        `to` and `layer`: see docs/people.md.
    noise : mapping of str to float or str, optional
        At the level `sde`, the intensity of white noise on each of these states.
    demographic_noise : bool, optional
        Whether `sde` adds the noise of a finite population. By default, if no other noise is given.
    strata : mapping, optional
        Repeats the model over age groups or regions, with `names`, `shares`, `contacts` and
        `flows`. An initial size, a parameter or a rate may then be a list, with an entry for each.
    stratified : mapping, optional
        The `names` and `contacts` of strata that are written out already, as by `to_dict`.
    open : bool, default False
        Whether it has inputs for people outside the model, for use in a coupled system.
    behaviour : mapping, optional
        Planned behaviour, in place of transitions: see docs/policies.md.
    levers : mapping, optional
        What an institution can pay for, by name: see docs/policies.md.
    policy : mapping, optional
        The institution's period, budget and objective, and what it sees: see docs/policies.md.

    Examples
    --------
    >>> sis = pf.Model(
    ...     states={"S": 0.99, "I": 0.01},
    ...     parameters={"beta": pf.Parameter(0.4, prior="uniform(0, 1)"), "gamma": 0.2},
    ...     transitions=[
    ...         pf.Transition("S", "I", "beta * peers(I)"),
    ...         pf.Transition("I", "S", "gamma"),
    ...     ],
    ...     end=100,
    ... )
    >>> print(sis.equations())
    dS/dt = - beta * peers(I) * S + gamma * I
    dI/dt = beta * peers(I) * S - gamma * I
    >>> sis.with_values(beta=0.6).parameters["beta"].value
    0.6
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
        given = with_series_read(given)
        self._as_written = copy.deepcopy(given) if "strata" in given else None
        """With strata: the definition before it was written out, for `with_values` to change."""
        definition = expansion.write_out(given) if self._as_written else given
        try:
            self._table = validate(definition)
            self.process = build_process(self._table)
        except DefinitionError as error:
            if self._as_written:
                raise expansion.as_written(error, given) from None
            raise error from None
        self.dynamics = build_behaviour(self._table, self.process) or Dynamics()
        self.interventions = build_interventions(self._table, self.process, self.dynamics)

    @property
    def name(self) -> str:
        """What listings and reports call the model."""
        return self._table.name

    @property
    def description(self) -> str:
        """What the model is about, or ""."""
        return self._table.description

    @property
    def credit(self) -> str:
        """Whose work the model is, or ""."""
        return self._table.credit

    @property
    def time_unit(self) -> str:
        """The unit of its times and rates, such as "year"."""
        return self._table.time_unit

    @property
    def start(self) -> float:
        """The time at which a run begins."""
        return self._table.start

    @property
    def end(self) -> float | None:
        """The time at which a run ends by default, if the model has one."""
        return self._table.end

    @property
    def step(self) -> float | None:
        """The length of a step, or None if time is continuous."""
        return self.process.step

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states. With strata, those of every stratum, such as `S.young`."""
        return self.process.states

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters that are numbers, as opposed to expressions."""
        return dict(self.process.parameters)

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The transitions, with their rates as written. With strata, those of every stratum."""
        return tuple(entry.as_transition() for entry in self._table.transitions)

    @property
    def observables(self) -> tuple[str, ...]:
        """The names of the outputs besides the states."""
        return tuple(self.process.observables)

    @property
    def series(self) -> tuple[str, ...]:
        """The names of the inputs that change with time. `to_dict` has their values."""
        return tuple(self._table.series)

    @property
    def data_file(self) -> Path | None:
        """The table of observations that the model names, if any."""
        return Path(self._table.data.file) if self._table.data else None

    @property
    def behaviour(self) -> Behaviour | None:
        """The table `[behaviour]`, checked, if the model has one."""
        return self.dynamics if isinstance(self.dynamics, Behaviour) else None

    @property
    def programme(self) -> Interventions:
        """Another name for `interventions`: the levers, the budget and the objective."""
        return self.interventions

    @property
    def data_credit(self) -> str:
        """The source of the table in `data_file`, or ""."""
        return self._table.data.credit if self._table.data else ""

    def replace(self, **keys: Any) -> "Model":
        """Make a copy with other keys, such as `end=2030`.

        Parameters
        ----------
        **keys
            Keywords of `Model`. Each replaces the whole of that key, and None removes it. With
            strata, the states, parameters, transitions, observables, constraints and noise are
            taken written out, as `to_dict` gives them.

        Returns
        -------
        Model
            The copy.
        """
        if self._as_written and _WRITTEN_OUT.isdisjoint(keys):
            return Model(**{**self._as_written, **keys})
        return Model(**{**self.to_dict(), **keys})

    def with_values(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> "Model":
        """Make a copy with other parameter values or initial sizes.

        A number keeps the parameter's prior and bounds. An expression or a `Parameter` replaces
        them too. With strata, a bare name stands for all its copies. Changing a parameter that
        nothing uses gives a warning.

        A series becomes a parameter if it is given a number or an expression, in which its own
        name stands for its values so far. A file or a data frame gives it other values.

        Parameters
        ----------
        values : mapping of str to float, str or Parameter, optional
            The new values, by the name of a parameter, a state, an attribute or a series.
        **more
            The same as keywords, which win over `values`.

        Returns
        -------
        Model
            The copy.
        """
        wanted = {**(values or {}), **more}
        changed = with_values_quietly(self, wanted)
        before = self.to_dict().get("parameters", {})
        after = changed.to_dict().get("parameters", {})
        differing = [name for name in after if _value(after[name]) != _value(before.get(name))]
        warn_if_unused(changed, [*differing, *(name for name in changed.series if name in wanted)])
        return changed

    def to_dict(self) -> dict[str, Any]:
        """Give the whole definition, so that `Model(**model.to_dict())` equals the model.

        Returns
        -------
        dict
            The keys of the model file that are not at their defaults. Strata are written out.
        """
        return schema.to_definition(self._table)

    def to_toml(self) -> str:
        """Give the text of the model file.

        Returns
        -------
        str
            What `save` writes.
        """
        return tomli_w.dumps({"format": schema.FORMAT, "name": self.name, **self.to_dict()})

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model file, which `load` reads back.

        Parameters
        ----------
        path : str or path
            Where to write it.
        overwrite : bool, default False
            Whether to replace a file that is there already. Otherwise that is an error.
        """
        if Path(path).exists() and not overwrite:
            raise PeerfieldError(f"{path}: already exists. Choose another name, or overwrite it.")
        write_text(path, self.to_toml())

    def equations(self) -> str:
        """Write the model's equations in its own names.

        Returns
        -------
        str
            How the states change, and then a line for the step, for each series, for each named
            expression and for each row of a contact matrix.
        """
        changes = self.dynamics.equations(self._table, self.transitions)
        return "\n".join([*changes, *display.definitions(self._table)])

    def diagram(self) -> "Figure":
        """Draw the flow diagram.

        Returns
        -------
        matplotlib.figure.Figure
            A box for each of the first 16 states, and arrows between them that show the rates.
        """
        from peerfield.figures.diagram import Flow, draw_diagram

        flows = [
            Flow(move.source, move.target, display.pace_text(move)) for move in self.transitions
        ]
        return draw_diagram(self.states, flows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuild, (self.to_dict(),)

    def _repr_html_(self) -> str:
        values = [f"{name} = {value:g}" for name, value in self.process.own_values.items()]
        title = f"{self.name}: {self.description}"
        return notebook_html(title, self.equations(), ", ".join(values))

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {', '.join(self.states)}>"


def with_values_quietly(model: Model, wanted: Mapping[str, Any]) -> Model:
    """`Model.with_values`, for values that have been warned of already."""
    if of_series := {name: wanted[name] for name in model.series if name in wanted}:
        model = Model(**with_series_set(model._as_written or model.to_dict(), of_series))
        wanted = {name: value for name, value in wanted.items() if name not in of_series}
    written = model._as_written
    keys = ("states", "parameters", "attributes")
    if written and wanted.keys() <= {name for key in keys for name in written.get(key, ())}:
        definition = {**written, "states": dict(written["states"])}
    else:
        definition = model.to_dict()
        wanted = by_stratum(model, wanted)
    states = definition["states"]
    parameters = dict(definition.get("parameters", {}))
    definition["parameters"] = parameters
    for name, value in wanted.items():
        if name in states:
            states[name] = value
        elif name in parameters or name in model.parameters:
            parameters[name] = _with_value(parameters.get(name), value)
        elif name in model.process.attributes:
            definition["attributes"] = {**definition["attributes"], name: value}
        else:
            known = [*parameters, *model.parameters, *states, *model.series]
            raise PeerfieldError(unknown("parameter", name, known))
    return Model(**definition)


def well_mixed(model: Model) -> Model:
    """The model with everyone looking to everyone, in place of any contacts of its own."""
    keys = model.dynamics.keys_when_mixed(model.to_dict())
    return model.replace(**keys) if keys else model


def by_stratum(model: Model, values: Mapping[str, Value]) -> dict[str, Value]:
    """The values, with each bare name of a repeated parameter replaced by its copies."""
    known = model._table.parameters
    spread: dict[str, Value] = {}
    for name, value in values.items():
        copies = [] if name in known else [key for key in known if key.startswith(f"{name}.")]
        spread |= {key: values.get(key, value) for key in copies or [name]}
    return spread


def series_cautions(model: Model, time: float) -> list[str]:
    """What to warn of in its series, where the model is run from this time or studied at it."""
    if not model.series:
        return []
    series = model.process.series
    cautions = [*series.cautions_from(time), *series.cautions_until(time)]
    if unused := sorted(unused_names(model._table).intersection(model.series)):
        cautions.append(f"Nothing in the model uses the series {listing(unused)}.")
    return cautions


def warn_if_unused(model: Model, names: Iterable[str]) -> None:
    """Warn of those of these parameters that can change nothing."""
    if model.process.mixing:  # A named expression may have been written out where it was used.
        names = set(names) & model.parameters.keys()
    if unused := sorted(set(names) & unused_names(model._table)):
        warn(f"Nothing in the model uses {listing(unused)}, so setting it changes nothing.")


def _value(entry: object) -> object:
    return entry.get("value") if isinstance(entry, Mapping) else entry


def _with_value(entry: object, value: object) -> object:
    """A parameter's entry with another value. Only a number leaves its prior and bounds."""
    if isinstance(value, Parameter | Mapping | str):
        return value
    if isinstance(entry, list):
        values = value if isinstance(value, list) else [value] * len(entry)
        if len(values) != len(entry):
            return value  # Which is refused, with its place, when the model is built.
        return list(map(_with_value, entry, values))
    if isinstance(value, list):
        return [_with_value(entry, each) for each in value]
    if isinstance(entry, Parameter):
        entry = schema.parameter_entry(entry)
    return {**entry, "value": value} if isinstance(entry, Mapping) else value


def _rebuild(definition: dict[str, Any]) -> Model:
    return Model(**definition)


def checked_parameters(parameters: Mapping[str, Any]) -> dict[str, Parameter]:
    """For things with no model file, so that parameters are written and checked in one way."""
    return Model(states={"_": 1}, parameters=parameters).parameters
