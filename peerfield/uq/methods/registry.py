"""The fitting methods, by the name that `fit` takes."""

import inspect
from collections.abc import Iterable
from importlib import import_module

from peerfield.support.errors import PeerfieldError, unknown
from peerfield.uq.problem import Method

# Modules of this package. Each defines a `METHOD`.
_MODULES = (
    "least_squares",
    "max_likelihood",
    "mcmc",
    "abc_smc.method",
    "bootstrap",
    "swarm",
)


def _defined_in(module: str) -> Method:
    method: Method = import_module(f"peerfield.uq.methods.{module}").METHOD
    return method


METHODS = {method.name: method for method in map(_defined_in, _MODULES)}


def method_named(name: str, options: Iterable[str] = ()) -> Method:
    """The method, provided that it takes these options."""
    if name not in METHODS:
        raise PeerfieldError(unknown("method", name, METHODS))
    method = METHODS[name]
    _problem, *valid = inspect.signature(method.estimate).parameters
    for option in options:
        if option not in valid:
            raise PeerfieldError(unknown(f"option for {name}", option, valid))
    return method
