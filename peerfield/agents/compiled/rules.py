"""An import path for the leaf that `Engine.code.constants` needs a value for."""

from peerfield.agents.head_counts import AGENTS_PER_UNIT

__all__ = ["AGENTS_PER_UNIT"]
