"""What a Mesa model's constructor, or its scenario, says that it takes."""

import dis
import inspect
import sys
from typing import Any, NamedTuple, get_args

SEEDS = ("rng", "seed")  # In order of preference.
NO_DEFAULT = inspect.Parameter.empty


class Argument(NamedTuple):
    default: object
    types: tuple[type, ...]
    """The classes in its annotation."""


class Signature(NamedTuple):
    arguments: dict[str, Argument]
    """With those of the base classes that `**kwargs` leads to."""
    required: list[str]
    seed: str | None
    """The argument that it names for the seed."""
    takes_others: bool
    """Whether it accepts keywords that no class names."""
    reads_others: bool = False
    """Whether it then does anything with them."""


def signature_of(model_class: type) -> Signature:
    arguments: dict[str, Argument] = {}
    required: list[str] | None = None
    seed = None
    takes_others = False
    reads_others = True
    for owner in model_class.__mro__:
        if is_mesas_own(owner):
            break
        if "__init__" not in vars(owner):
            continue
        _, *declared = inspect.signature(vars(owner)["__init__"]).parameters.values()
        named = {
            one.name: Argument(one.default, _classes_in(one.annotation, owner))
            for one in declared
            if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)
        }
        if required is None:  # A subclass may well supply what its base class requires.
            required = [name for name, one in named.items() if one.default is NO_DEFAULT]
        seed = seed or next((name for name in SEEDS if name in named), None)
        arguments |= {name: one for name, one in named.items() if name not in arguments}
        takes_others = any(one.kind is one.VAR_KEYWORD for one in declared)
        if not takes_others:
            break
        reads_others = reads_others and _reads(vars(owner)["__init__"], declared[-1].name)
    if required is None:  # Its constructor is that of mesa.Model.
        return Signature({}, [], "rng", takes_others=False)
    return Signature(arguments, required, seed, takes_others, takes_others and reads_others)


def _reads(function: Any, argument: str) -> bool:
    """Whether the function's body mentions this argument."""
    for instruction in dis.get_instructions(inspect.unwrap(function)):
        names = (
            instruction.argval if isinstance(instruction.argval, tuple) else [instruction.argval]
        )
        if argument in names or "locals" in names:
            return True
    return False


def fields_of(scenario: Any) -> dict[str, Argument]:
    """The fields of a scenario (Mesa 3.5), each with the value that it has there as its default."""
    fields = {name: Argument(value, ()) for name, value in vars(scenario).items()}
    for owner in reversed(type(scenario).__mro__):
        for name, annotation in inspect.get_annotations(owner).items():
            if not name.startswith("_"):
                default = vars(scenario).get(name, NO_DEFAULT)
                fields[name] = Argument(default, _classes_in(annotation, owner))
    fields.pop("rng", None)
    return fields


def is_mesas_own(owner: type) -> bool:
    """Whether this is `mesa.Model`, where a model's own classes end."""
    return owner is object or owner.__module__ == "mesa.model"


def _classes_in(annotation: object, owner: type) -> tuple[type, ...]:
    if isinstance(annotation, str):
        names = annotation.removeprefix("Optional[").removesuffix("]").split("|")
        choices = [_look_up(name.strip(), owner) for name in names]
    else:
        choices = list(get_args(annotation) or [annotation])
        if getattr(annotation, "__origin__", None) in (list, tuple, dict, set):
            return ()
    unsaid = (NO_DEFAULT, type(None), Any)
    return tuple(one for one in choices if isinstance(one, type) and one not in unsaid)


def _look_up(dotted: str, owner: type) -> object:
    """What a name in a quoted annotation stands for, or None."""
    first, *rest = dotted.split(".")
    found = getattr(sys.modules.get(owner.__module__), first, None)
    found = found or getattr(sys.modules["builtins"], first, None)
    for name in rest:
        found = getattr(found, name, None)
    return found
