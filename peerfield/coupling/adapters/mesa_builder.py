"""Building a user's Mesa model: where its seed, its simulator and each value go."""

import copy
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from peerfield.coupling.adapters.mesa_reports import SideEffects
from peerfield.coupling.adapters.mesa_run import GlobalGenerators, MesaRun, is_simulator_class
from peerfield.coupling.adapters.mesa_signature import (
    NO_DEFAULT,
    SEEDS,
    Argument,
    fields_of,
    signature_of,
)
from peerfield.support.errors import PeerfieldError, listing, unknown, warn

_SEED_BOUND = 2**32  # What NumPy's legacy generators accept.
_WANTS_INTEGER = ("integer", "'float'")  # In the messages of Python and NumPy.
_REFUSES_KEYWORD = ("unexpected keyword", "takes exactly one argument")


class MismatchError(PeerfieldError):
    """What was given does not suit the class. No other parameter values would mend that."""


def _asks_for_integer(error: Exception, value: float) -> bool:
    """Whether this is how `range(value)` or `table[value]` fails."""
    if isinstance(error, KeyError):
        return any(isinstance(key, float) and key == value for key in error.args)
    return any(words in str(error) for words in _WANTS_INTEGER)


class MesaBuilder:
    """Starts runs of one class.

    Parameters
    ----------
    model_class
        The user's.
    own_values
        The inputs' own values, each an `int` if the user wrote it as one.
    fixed
        Further keywords for the constructor or the scenario.
    """

    def __init__(
        self, model_class: type[Any], own_values: Mapping[str, float], fixed: Mapping[str, object]
    ) -> None:
        self.name = model_class.__name__
        self._class = model_class
        self._own_values = dict(own_values)
        self._fixed = dict(fixed)
        self._signature = signature_of(model_class)
        self._whole: dict[str, bool] = {}
        self._shared: set[str] = set()
        self.side_effects = SideEffects()
        named = [name for name in SEEDS if name in self._signature.arguments]
        self.seed_names = list(dict.fromkeys([self._signature.seed, *named]))
        """The arguments that might take the seed."""
        self.seed_name = self.seed_names[0]
        self._check_seed()
        self._simulators = self._simulator_classes()
        self._check_required()

        self._scenario_class: type[Any] | None = None
        self._scenario_is_blank = False
        self.fields: dict[str, Argument] = {}
        """Of the scenario."""
        if "scenario" in self._signature.arguments:
            scenario = self._fixed.pop("scenario", None)
            scenario = self._own_scenario() if scenario is None else scenario
            self._scenario_class = type(scenario)
            self.fields = fields_of(scenario)
        supplied = {*SEEDS, "scenario", *self._simulators}
        everything = self.fields | self._signature.arguments
        self.arguments = {name: one for name, one in everything.items() if name not in supplied}
        """All that an input can be passed as."""
        if self._scenario_is_blank:
            others = [name for name in (*own_values, *self._fixed) if name not in self.arguments]
            self.fields = dict.fromkeys(others, Argument(NO_DEFAULT, ()))
            self.arguments |= self.fields
        self._check_fixed()
        self._check_copies(self._starting_values())
        if self._scenario_class is None and self._signature.reads_others:
            others = [name for name in own_values if name not in self.arguments]
            taken = list(filter(self._takes_keyword, others))
            self.arguments |= dict.fromkeys(taken, Argument(NO_DEFAULT, ()))

    def start(self, seed: int, inputs: Mapping[str, float]) -> MesaRun:
        taken = [name for name in inputs if name in self.arguments]
        return self._start(seed, {name: self.as_taken(name, inputs[name]) for name in taken})

    @contextmanager
    def explaining_fractions(self, inputs: Mapping[str, float]) -> Iterator[None]:
        """For a need of whole numbers that the trial did not meet."""
        try:
            yield
        except (TypeError, LookupError, ValueError) as error:
            taken = {name: self.as_taken(name, value) for name, value in inputs.items()}
            suspects = [
                f"{name} = {value:g}"
                for name, value in taken.items()
                if self._may_need_rounding(name, value) and _asks_for_integer(error, value)
            ]
            if isinstance(error, PeerfieldError) or not suspects:
                raise
            raise MismatchError(
                f"{self.name} failed with {listing(suspects)} ({type(error).__name__}: {error}). "
                "If a parameter must be whole, annotate it as `int` in the constructor or the "
                "scenario, and its values will be rounded."
            ) from error

    def _may_need_rounding(self, name: str, value: float) -> bool:
        if name not in self.arguments:
            return not value.is_integer()
        return isinstance(value, float) and self._is_in_doubt(name)

    def _takes_keyword(self, name: str) -> bool:
        """Many constructors only hand `**kwargs` on to mesa.Model, which refuses them."""
        named = [one for one in self._own_values if one in self.arguments]
        try:
            with warnings.catch_warnings(action="ignore"):
                self._start(0, {one: self._own_values[one] for one in (*named, name)})
        except Exception as error:  # A user's model can fail in any way.
            return not any(words in str(error) for words in _REFUSES_KEYWORD)
        return True

    def as_taken(self, name: str, value: float) -> float:
        """An input as the model takes it: a float, an int or a bool."""
        if name not in self.arguments or math.isinf(value):
            return value
        if self._is_switch(name):
            return bool(round(value))
        if value.is_integer() and self._looks_whole(name):
            return int(value)
        return round(value) if self.must_be_whole(name) else value

    def must_be_whole(self, name: str) -> bool:
        """By its annotation, or else by trial: a default such as `speed=1` proves nothing."""
        if name not in self._whole:
            self._whole[name] = name in self.arguments and self._find_if_whole(name)
        return self._whole[name]

    def _is_switch(self, name: str) -> bool:
        argument = self.arguments[name]
        return argument.types == (bool,) or isinstance(argument.default, bool)

    def _looks_whole(self, name: str) -> bool:
        default = self.arguments[name].default
        has_default = default is not NO_DEFAULT and default is not None
        return isinstance(default if has_default else self._own_values[name], int)

    def _find_if_whole(self, name: str) -> bool:
        if self._is_switch(name) or self.arguments[name].types == (int,):
            return True
        if not self._is_in_doubt(name):
            return False
        values = {}
        for other, value in self._own_values.items():
            if other in self.arguments:
                whole = self._is_in_doubt(other) or self.must_be_whole(other)
                values[other] = round(value) if whole and math.isfinite(value) else value
        # On both sides, since a model may clip the value.
        fractions = [values[name] + 0.5, abs(values[name] - 0.5)]
        refused = any(self._wants_an_integer(values | {name: value}) for value in fractions)
        return refused and not self._wants_an_integer(values)

    def _is_in_doubt(self, name: str) -> bool:
        argument = self.arguments[name]
        return not (argument.types or isinstance(argument.default, float | bool))

    def _wants_an_integer(self, values: Mapping[str, float]) -> bool:
        """Whether building and stepping the model fail as `range(2.5)` does."""
        try:
            with warnings.catch_warnings(action="ignore"):
                self._start(0, values).take_steps(1)
        except Exception as error:  # A user's model can fail in any way.
            return isinstance(error, TypeError) or any(
                _asks_for_integer(error, value) for value in values.values()
            )
        return False

    def _start(self, seed: int, inputs: Mapping[str, object]) -> MesaRun:
        from peerfield.agents.mesa.compat import let_models_be_freed

        let_models_be_freed()
        values = self._copies(self._starting_values() | dict(inputs))
        simulators = {name: make() for name, make in self._simulators.items()}
        keywords = self._keywords(seed % _SEED_BOUND, values) | simulators
        generators = GlobalGenerators(seed)
        with generators.in_use():
            world = self._class(**keywords)
        return MesaRun(world, generators, simulators.values(), self.side_effects)

    def _starting_values(self) -> dict[str, object]:
        """What every run is given, unless an input replaces it."""
        defaults = {
            name: field.default
            for name, field in self.fields.items()
            if field.default is not NO_DEFAULT and name not in self._signature.arguments
        }
        return defaults | self._fixed

    def _copies(self, values: Mapping[str, object]) -> dict[str, object]:
        """For one run, which may change them. Values that refer to each other still do."""
        own = copy.deepcopy({name: values[name] for name in values if name not in self._shared})
        return {**values, **own}

    def _check_copies(self, values: Mapping[str, object]) -> None:
        for name, value in values.items():
            try:
                if name not in self._shared:
                    copy.deepcopy(value)
            except Exception as error:  # A user's value can fail in any way.
                self._shared.add(name)
                warn(
                    f"{name} cannot be copied ({error}), so all runs of {self.name} share it. If "
                    "the model changes it, make it in the constructor."
                )

    def _keywords(self, seed: int, values: Mapping[str, object]) -> dict[str, object]:
        seed_name = self.seed_name
        if self._scenario_class is None:
            return {**values, seed_name or "rng": seed}
        keywords = {name: values[name] for name in values if name in self._signature.arguments}
        fields = {
            name: field.default
            for name, field in self.fields.items()
            if field.default is not NO_DEFAULT
        }
        fields |= {
            name: values[name] for name in values if name in self.fields or name not in keywords
        }
        # Mesa refuses a `seed` beside a scenario's `rng`.
        scenario = self._scenario_class(**fields, rng=None if seed_name == "seed" else seed)
        return keywords | {"scenario": scenario} | ({seed_name: seed} if seed_name else {})

    def _own_scenario(self) -> Any:
        """The one that the class uses when given none. Often only building it tells."""
        argument = self._signature.arguments["scenario"]
        if argument.default is not NO_DEFAULT and argument.default is not None:
            return argument.default
        given = self._own_values | self._fixed
        keywords = {name: given[name] for name in given if name in self._signature.required}
        self._check_copies(keywords)
        keywords = self._copies(keywords)
        keywords |= {name: make() for name, make in self._simulators.items()}
        try:
            with GlobalGenerators(0).in_use():
                scenario = self._class(**keywords).scenario
        except Exception:  # It cannot do without one.
            scenario = None
        if argument.types and not isinstance(scenario, argument.types):
            scenario = argument.types[0]()
        elif scenario is not None:
            return scenario
        else:
            scenario = self._blank_scenario()
        self._scenario_is_blank = not fields_of(scenario)
        return scenario

    def _blank_scenario(self) -> Any:
        try:
            from mesa.experimental.scenarios import Scenario
        except ImportError:
            raise MismatchError(
                f"{self.name} takes a `scenario`, which this version of Mesa lacks. Use Mesa 3.5."
            ) from None
        return Scenario()

    def _simulator_classes(self) -> dict[str, type[Any]]:
        """A simulator serves one run, so each run gets a new one of the same class."""
        classes: dict[str, type[Any]] = {}
        for name, argument in self._signature.arguments.items():
            given = self._fixed.get(name, argument.default)
            choices = [given, type(given), *argument.types]
            found = next(filter(is_simulator_class, choices), None)
            unset = given is None or given is NO_DEFAULT
            if found is None and not (name == "simulator" and unset):
                continue
            if found is None or found.__name__ == "Simulator":  # That is Mesa's base class.
                from mesa.experimental.devs import ABMSimulator

                found = ABMSimulator
            classes[name] = found
            self._fixed.pop(name, None)
        return classes

    def _check_seed(self) -> None:
        signature = self._signature
        if not (signature.seed or signature.takes_others or "scenario" in signature.arguments):
            raise MismatchError(
                f"{self.name} takes no `rng` or `seed`. Add one, and pass it to mesa.Model."
            )
        for name in SEEDS:
            if name in self._own_values:
                raise MismatchError(f"{name} cannot be a parameter. Give `seed` to the run.")
            if name in self._fixed:
                del self._fixed[name]
                warn(
                    f"{name} in `fixed` is not used: each run has its own. Give `seed` to the run."
                )

    def _check_required(self) -> None:
        given = {*self._own_values, *self._fixed, *self._simulators, *SEEDS, "scenario"}
        if missing := [name for name in self._signature.required if name not in given]:
            raise MismatchError(
                f"{self.name} needs {listing(missing)}. Give that to MesaLevel, in `parameters` "
                "or in `fixed`."
            )

    def _check_fixed(self) -> None:
        for name in self._fixed:
            if name in self._own_values:
                raise MismatchError(f"{name} is in both `parameters` and `fixed`. Keep one.")
            if name in self.arguments:
                continue
            if self._scenario_class is not None:  # A scenario accepts any name.
                warn(self.lacks(name))
            elif not self._signature.takes_others:
                raise MismatchError(self.lacks(name))

    def lacks(self, name: str) -> str:
        advice = unknown("argument", name, self.arguments).removeprefix("unknown ")
        return f"{self.name} has no {advice}"
