"""The public names, arguments and flags of the Peerfield that is imported."""

import inspect

import click

import peerfield as pf
from peerfield.cli.main import main


def public_names():
    """`f(2:x)` is the argument x at position 2, and `f(x)` one that goes by name only."""
    found = set()
    for name in pf.__all__:
        thing = getattr(pf, name)
        found |= {name, *_arguments(name, thing)}
        for member in _members(thing):
            found |= {f"{name}.{member}", *_arguments(f"{name}.{member}", getattr(thing, member))}
    for name, command in main.commands.items():
        options = [option for option in command.params if isinstance(option, click.Option)]
        found |= {f"peerfield {name} {flag}" for option in options for flag in option.opts}
    return found


def _members(thing):
    """Those that Peerfield defines, and not what a class inherits from Mesa or gymnasium."""
    classes = [c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("peerfield")]
    return {member for c in classes for member in vars(c) if not member.startswith("_")}


def _arguments(name, thing):
    try:
        arguments = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return
    for position, argument in enumerate(arguments):
        if argument.kind is argument.KEYWORD_ONLY:
            yield f"{name}({argument.name})"
        elif argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
            yield f"{name}({position}:{argument.name})"
