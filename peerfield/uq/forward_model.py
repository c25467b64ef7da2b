"""The forward model: what users pass as `model` and `level`, as a Simulator with its parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeGuard

from peerfield.core.foreign import as_given, as_simulator, is_level, is_simulator
from peerfield.core.level import BaseLevel
from peerfield.core.protocols import Level, Simulator
from peerfield.core.shifted import Shifted
from peerfield.core.simulator import BaseSimulator
from peerfield.data.contacts_and_tables import check_lined_up
from peerfield.data.networks.contact_clock import cautions_of_run, timed_parts
from peerfield.data.networks.population import NetworkLike
from peerfield.data.tables.table import Table
from peerfield.data.tables.timing import from_first_year, line_up, on_clock
from peerfield.data.tables.units import adds_up_to_1
from peerfield.model import clock
from peerfield.model.definition import Model, with_values_quietly
from peerfield.model.file import load
from peerfield.model.schema import Parameter
from peerfield.simulation.foreign import mesa_level
from peerfield.simulation.function import FunctionSimulator
from peerfield.simulation.running import warn_already_built
from peerfield.simulation.setting import Setting
from peerfield.support.errors import PeerfieldError, unknown, warn
from peerfield.support.files import PathLike
from peerfield.uq.filters.drift import is_among, without_prior
from peerfield.uq.space import ParameterSpace

if TYPE_CHECKING:
    from typing_extensions import TypeIs

Runnable = Simulator | Level | Callable[..., Any]
"""What runs with no model file. The callable is a function, or a Mesa model's class."""

ModelLike = Model | PathLike | Runnable


@dataclass
class ForwardModel:
    """What is fitted or analysed: a Simulator, and the parameters of it that vary."""

    simulator: BaseSimulator
    space: ParameterSpace
    model: Model | None
    options: dict[str, Any] = field(default_factory=dict)
    """For the record in run.json."""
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


def is_runnable(model: object) -> "TypeIs[Runnable]":
    return is_simulator(model) or callable(model)


def _needs_no_adapter(runnable: Runnable) -> "TypeIs[Simulator | Level]":
    return is_simulator(runnable)


def _is_mesa_class(value: object) -> TypeGuard[type]:
    return isinstance(value, type) and hasattr(value, "step")


def forward_model(
    model: ModelLike,
    level: str | Runnable = "ode",
    *,
    agents: int | None = None,
    network: NetworkLike = None,
    priors: Mapping[str, str] | None = None,
    estimate: Sequence[str] | None = None,
    drift: Sequence[str] | None = None,
    seed: int = 0,
    to_run: bool = True,
) -> ForwardModel:
    """The arguments are `fit`'s. Only if it is `to_run` does it warn of approximations."""
    priors = priors or {}
    if is_runnable(model):
        adapted = _adapted(model, priors)
        if (level, agents, network) != ("ode", None, None):
            raise PeerfieldError(
                "a Simulator is already at one level. Leave out level, agents and network."
            )
        simulator = as_simulator(adapted)
        own = simulator.underlying_model
        parameters = with_priors(with_drift(simulator.parameters, drift), priors, estimate)
        space = ParameterSpace(parameters, own.process if own else None)
        return ForwardModel(simulator, space, own, {"level": _name_of(adapted)}, [*simulator.notes])

    model, priors = _with_initial_sizes_as_parameters(load(model), priors)
    parameters = with_priors(with_drift(model.parameters, drift), priors, estimate)
    model = with_values_quietly(model, parameters)
    space = ParameterSpace(model.parameters, model.process)
    if isinstance(level, str):
        setting = Setting.of(model, agents, network, seed)
        simulator = setting.simulator(level) if to_run else setting.build(level)
        options = {"level": level, **setting.options}
        return ForwardModel(simulator, space, model, options, [*simulator.notes])
    stand_in = _adapted_for(level, model)
    warn_already_built(stand_in, agents=agents, network=network)
    return ForwardModel(as_simulator(stand_in), space, model, {"level": _name_of(stand_in)})


def _adapted(runnable: Runnable, priors: Mapping[str, str]) -> Simulator | Level:
    """A function or a Mesa class gets an adapter, with a parameter for each prior."""
    if _needs_no_adapter(runnable):
        return runnable
    parameters = {name: Parameter(prior=prior) for name, prior in priors.items()}
    if _is_mesa_class(runnable):
        return mesa_level(runnable, parameters)
    return FunctionSimulator(runnable, parameters)


def _adapted_for(runnable: Runnable, model: Model) -> Simulator | Level:
    """The same, with the parameters and the clock of the model that it stands in for."""
    if _needs_no_adapter(runnable):
        return runnable
    if _is_mesa_class(runnable):
        return mesa_level(runnable, model.parameters, start=model.start, step=model.step or 1)
    return FunctionSimulator(runnable, model.parameters, start=model.start)


def _name_of(simulator: Simulator | Level) -> str:
    """The class that the user gave."""
    given = as_given(simulator.own) if isinstance(simulator, Shifted) else simulator
    return type(given).__name__


def _with_initial_sizes_as_parameters(
    model: Model, priors: Mapping[str, str]
) -> tuple[Model, dict[str, str]]:
    """A prior on a state becomes one on a new parameter, which is that state's initial size."""
    renamed = dict(priors)
    for state in [name for name in priors if name in model.states]:
        name = f"initial_{state}"
        size = float(model.process.own_sizes[model.states.index(state)])
        parameters = {**model.to_dict().get("parameters", {}), name: size}
        model = model.replace(parameters=parameters).with_values({state: name})
        renamed[name] = renamed.pop(state)
    return model, renamed


def with_drift(
    parameters: Mapping[str, Parameter], drift: Sequence[str] | None
) -> Mapping[str, Parameter]:
    """The same parameters, of which just these drift."""
    if drift is None:
        return parameters
    names = [drift] if isinstance(drift, str) else list(drift)
    known = {*parameters, *(name.partition(".")[0] for name in parameters)}
    for name in names:
        if name not in known:
            raise PeerfieldError(unknown("parameter to drift", name, parameters))
    return {
        name: replace(parameter, drift=is_among(name, names))
        for name, parameter in parameters.items()
    }


def with_priors(
    parameters: Mapping[str, Parameter], priors: Mapping[str, str], estimate: Sequence[str] | None
) -> dict[str, Parameter]:
    """The same parameters, of which just those to estimate have a prior."""
    if isinstance(estimate, str):
        estimate = [estimate]
    for name in (*priors, *(estimate or ())):
        if name not in parameters:
            raise PeerfieldError(unknown("parameter", name, parameters))
        if name not in priors and not parameters[name].prior:
            raise PeerfieldError(
                f'{name} has no prior. Give one, as in --prior "{name}=uniform(0, 1)".'
            )
    chosen = {}
    for name, parameter in parameters.items():
        if name in priors:
            chosen[name] = replace(parameter, prior=priors[name])
        else:
            chosen[name] = (
                parameter
                if estimate is None or name in estimate
                else without_prior(name, parameter)
            )
    return chosen


def on_one_clock(
    model: Model | Runnable,
    table: Table,
    observe: Mapping[str, str] | None,
    date_marks: str | None,
    priors: Mapping[str, str] | None,
) -> tuple[Model | Runnable, Table]:
    """The model, moved to where the data begin if need be, and the table on its clock.

    A function has no clock, and gets the table's own.
    """
    if isinstance(model, Model):
        return line_up(model, table, observe, date_marks, priors)
    simulator = as_simulator(model) if is_simulator(model) else None
    if simulator and (own := simulator.underlying_model):
        moved, table = line_up(own, table, observe, date_marks, priors)
        if moved is own:
            return model, table
        return _moved_alike(simulator, own, moved), table
    if date_marks:
        warn("--date-marks is about a model file's moved(..., over = ...), and is not used here.")
    if simulator:
        table = on_clock(table, simulator.start, simulator.time_unit)
    if is_level(model) or _is_mesa_class(model):
        table = from_first_year(table, simulator.start if simulator else 0)
    return model, table


def check_contacts(
    forward: ForwardModel, given: Model | Runnable, level: str | Runnable, table: Table
) -> None:
    """Timed contacts must not be left behind by a model that was moved to the data."""
    network = forward.simulator.network
    if not (timed_parts(network) and forward.model):
        return
    own = as_simulator(given).underlying_model if is_simulator(given) else given
    if isinstance(own, Model):
        built_before = own is not given or not isinstance(level, str)
        check_lined_up(network, own, forward.model, table, built_before)
    warn(*cautions_of_run(network, table.rows["time"].max()))


def level_on_clock(level: str | Runnable, model: Model, moved: Model) -> str | Runnable:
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
    if simulator.start == moved.start and clock.calendar_of(moved) == clock.calendar_of(model):
        return level
    return _moved_alike(simulator, model, moved)


def _moved_alike(simulator: BaseSimulator, model: Model, moved: Model) -> BaseSimulator:
    if change := clock.change_between(model, moved):  # Some of it was on the calendar all along.
        simulator = simulator.rebuilt(change)
    return simulator if simulator.start == moved.start else Shifted(simulator, moved)
