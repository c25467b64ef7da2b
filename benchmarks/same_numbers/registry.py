"""The cases by name. A case takes no arguments, and returns whatever is to be compared."""

from functools import partial

CASES = {}


def add(name, function, /, *arguments, **keywords):
    if name in CASES:
        raise ValueError(f"two cases are named {name}")
    CASES[name] = partial(function, *arguments, **keywords)


def case(name):
    """The same as `add`, as a decorator."""

    def register(function):
        add(name, function)
        return function

    return register
