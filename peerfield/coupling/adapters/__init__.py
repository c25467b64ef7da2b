"""A user's own equations or Mesa model as a Level."""

from peerfield.coupling.adapters.function_level import FunctionLevel
from peerfield.coupling.adapters.mesa_level import MesaLevel

__all__ = ["FunctionLevel", "MesaLevel"]
