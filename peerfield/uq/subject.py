"""Turning what users pass as `model` and `level` into a Simulator and a space of parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from peerfield.core.foreign import as_given, as_simulator, is_level, is_simulator
from peerfield.core.level import BaseLevel
from peerfield.core.shifted import Shifted
from peerfield.core.simulator import BaseSimulator
from peerfield.data.tables.readings import adds_up_to_1
from peerfield.data.tables.table import Table
from peerfield.data.tables.timing import from_first_year, line_up, on_clock
from peerfield.model import clock
from peerfield.model.definition import Model, with_values_quietly
from peerfield.model.file import load
from peerfield.model.schema import Parameter
from peerfield.simulation.foreign import FunctionSimulator, mesa_level
from peerfield.simulation.running import warn_already_built
from peerfield.simulation.setting import Setting
from peerfield.support.errors import PeerfieldError, unknown, warn
from peerfield.uq.space import Space


@dataclass
class Subject:
    simulator: BaseSimulator
    space: Space
    model: Model | None
    options: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.model.name if self.model else "simulator"

    @property
    def initial_total(self) -> float | None:
        """Everyone at the start, in the units of the sizes; None if sizes may not be people."""
        if self.model:
            return float(self.model.process.own_sizes.sum())
        level = self.simulator
        if not (isinstance(level, BaseLevel) and level.surely_people):
            return None
        level.reset()
        return level.population / level.persons_per_unit or None

    @property
    def counts_in_shares(self) -> bool:
        return self.model is not None and adds_up_to_1(self.initial_total)


def _is_mesa_class(value: Any) -> bool:
    return isinstance(value, type) and hasattr(value, "step")


def lined_up(
    model: Any,
    table: Table,
    observe: Mapping[str, str] | None,
    date_marks: str | None,
    priors: Mapping[str, str] | None,
) -> tuple[Any, Table]:
    """The model or Simulator, and the table, on one clock. A function gets the table's own."""
    if isinstance(model, Model):
        return line_up(model, table, observe, date_marks, priors)
    simulator = as_simulator(model) if is_simulator(model) else None
    if simulator and (own := simulator.underlying_model):
        moved, timed = line_up(own, table, observe, date_marks, priors)
        if moved is own:
            return model, timed
        return _following(simulator, own, moved), timed
    if date_marks:
        warn("--date-marks is about a model file's moved(..., over = ...), and is not used here.")
    if simulator:
        table = on_clock(table, simulator.start, simulator.time_unit)
    if is_level(model) or _is_mesa_class(model):
        table = from_first_year(table, simulator.start if simulator else 0)
    return model, table


def stand_in_for(level: Any, model: Model, moved: Model) -> Any:
    """The user's own `level`, on the clock of the model that was moved to the data's."""
    if isinstance(level, str) or _is_mesa_class(level) or moved is model:
        return level
    if not is_simulator(level):
        warn(
            f"The model was moved to start at {moved.start:g}, and the function gets its times on "
            "that clock. If it counts from 0, have it subtract that."
        )
        return level
    simulator = as_simulator(level)
    return level if simulator.start == moved.start else _following(simulator, model, moved)


def _following(simulator: BaseSimulator, model: Model, moved: Model) -> BaseSimulator:
    by = moved.start - model.start
    if moved != clock.moved(model, by):  # Its formulas were on the calendar all along.
        simulator = simulator.rebuilt(lambda own: clock.moved(own, by, with_t=False))
    return simulator if simulator.start == moved.start else Shifted(simulator, moved)


def prepare(
    model: Any,
    level: Any = "ode",
    *,
    agents: int | None = None,
    network: Any = None,
    priors: Mapping[str, str] | None = None,
    estimate: Sequence[str] | None = None,
    seed: int = 0,
    to_run: bool = True,
) -> Subject:
    """`model` is a model or a Simulator. `level` is a name, or the user's own stand-in for it.

    Unless it is `to_run`, the level's approximations do not matter.
    """
    priors = dict(priors or {})
    if callable(model) and not is_simulator(model):
        model = (mesa_level if _is_mesa_class(model) else FunctionSimulator)(
            model, {name: Parameter(prior=prior) for name, prior in priors.items()}
        )
    if is_simulator(model):
        if (level, agents, network) != ("ode", None, None):
            raise PeerfieldError(
                "a Simulator is already at one level. Leave out level, agents and network."
            )
        simulator = as_simulator(model)
        own = simulator.underlying_model
        space = Space(
            _with_priors(simulator.parameters, priors, estimate), own.process if own else None
        )
        return Subject(simulator, space, own, {"level": _name_of(model)}, [*simulator.notes])
    model = load(model)
    for name in priors.keys() & set(model.states):  # Estimate an initial size.
        size = float(model.process.own_sizes[model.states.index(name)])
        model = model.replace(
            parameters={**model.to_dict().get("parameters", {}), f"initial_{name}": size}
        )
        model, priors[f"initial_{name}"] = (
            model.with_values({name: f"initial_{name}"}),
            priors.pop(name),
        )
    model = with_values_quietly(model, _with_priors(model.parameters, priors, estimate))
    space = Space(model.parameters, model.process)
    if isinstance(level, str):
        setting = Setting.of(model, agents, network, seed)
        simulator = setting.simulator(level) if to_run else setting.build(level)
        notes = list(simulator.notes)
        return Subject(simulator, space, model, {"level": level, **setting.options}, notes)
    if _is_mesa_class(level):
        level = mesa_level(level, model.parameters, start=model.start, step=model.step or 1)
    elif not is_simulator(level):
        level = FunctionSimulator(level, model.parameters, start=model.start)
    warn_already_built(level, agents=agents, network=network)
    return Subject(as_simulator(level), space, model, {"level": _name_of(level)})


def _name_of(simulator: Any) -> str:
    return type(as_given(simulator.own) if isinstance(simulator, Shifted) else simulator).__name__


def _with_priors(
    parameters: Mapping[str, Parameter], priors: Mapping[str, str], estimate: Sequence[str] | None
) -> dict[str, Parameter]:
    estimate = [estimate] if isinstance(estimate, str) else estimate
    for name in (*priors, *(estimate or ())):
        if name not in parameters:
            raise PeerfieldError(unknown("parameter", name, parameters))
        if name not in priors and not parameters[name].prior:
            raise PeerfieldError(
                f'{name} has no prior. Give one, as in --prior "{name}=uniform(0, 1)".'
            )
    return {
        name: replace(
            p, prior=priors.get(name, p.prior if estimate is None or name in estimate else None)
        )
        for name, p in parameters.items()
    }
