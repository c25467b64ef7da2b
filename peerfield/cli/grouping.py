"""Declaring options in groups."""

import dataclasses
import functools
from collections.abc import Callable

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def together(*options: Decorator) -> Decorator:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def passed_as(argument: str, group: type) -> Decorator:
    """Give a command the options named by the fields of the dataclass `group` as one argument."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def call(**given: object) -> None:
            members = {field.name: given.pop(field.name) for field in dataclasses.fields(group)}
            given[argument] = group(**members)
            command(**given)

        return call

    return decorate
