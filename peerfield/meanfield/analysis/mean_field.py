"""A model's mean field as a plain function of the sizes, for analysis."""

from functools import partial

import numpy as np

from peerfield.core.features import Usage
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import Node, add_up, apply, leaf, leaves, ratio, rewrite
from peerfield.meanfield.analysis.evaluation import function_of_unknowns
from peerfield.meanfield.equations import NOBODY, flows, unknown
from peerfield.meanfield.neighbourhood import mean_rate
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError


class MeanField:
    """It has one equation for each state, with each rate averaged over everyone.

    Unlike the solver's, it is not clamped at zero, so it has slopes on the boundary too.
    """

    def __init__(self, model: Model, network: Network | None, time: float | None) -> None:
        if not model.dynamics.has_rates:
            raise PeerfieldError(f"this analysis needs transitions, not {model.dynamics.name}.")
        process = model.process
        self.model = model
        self.process = process
        self.count = len(model.states)
        self.time = model.start if time is None else time
        self.usage = Usage.of(model, network)
        process.rates_among(network)  # Refuses `after`.
        self.rates = self.usage.rates
        if network:
            chance = partial(leaf, "share")
            self.rates = [mean_rate(rate, network, chance, self.count) for rate in self.rates]
        self.sources = [NOBODY if move.source is None else move.source for move in process.moves]
        self.targets = [NOBODY if move.target is None else move.target for move in process.moves]
        one_in = np.eye(self.count + 1, self.count)  # Its last row, of zeros, is NOBODY's.
        self.effects = one_in[self.targets] - one_in[self.sources]
        """By transition and state."""
        moved = flows(process, rewrite(self.rates, self._of_unknowns))
        guarded = [
            flow if source == NOBODY else apply("if", unknown(source), flow, 0)
            for source, flow in zip(self.sources, moved, strict=True)
        ]
        self.flows = function_of_unknowns(guarded, process, self.time)
        """By point and transition, for sizes by point and state."""

    def _of_unknowns(self, node: Node) -> Node | None:
        if node.op not in ("size", "share"):
            return None
        size = add_up(map(unknown, node.value))
        if node.op == "size":
            return size
        return ratio(size, add_up(map(unknown, range(self.count))))

    @property
    def terms(self) -> int:
        """How many neighbourhoods and kinds of person its rates are summed over."""
        return sum(len(node.value.rows) for node in leaves(self.rates, "sum_over"))

    @property
    def ignored(self) -> list[str]:
        """What about the population these equations leave out."""
        usage = self.usage
        gaps = []
        if usage.has_ties:
            gaps.append("who is next to whom in the network")
            if not usage.ties.degrees.all():
                gaps.append("that people with no contacts stay apart")
        if usage.has_groups:
            gaps.append("who shares a group with whom")
        if leaves(usage.rates, "attribute"):
            gaps.append("that people's attributes come to differ between states")
        return gaps

    def slopes(self, sizes: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.flows(sizes) @ self.effects

    def gross_flows(self, sizes: Floats) -> Floats:
        """By point and state, all that flows in or out: the scale of a slope's rounding error."""
        with np.errstate(all="ignore"):
            return np.asarray(np.abs(self.flows(sizes)) @ np.abs(self.effects))

    def share_slopes(self, shares: Floats) -> Floats:
        """Those of the shares, if flows are in proportion to the population."""
        change = self.slopes(shares)
        with np.errstate(all="ignore"):
            growth = change.sum(axis=1, keepdims=True)
            total_after_step = 1 + (self.model.step or 0) * growth
            return np.asarray((change - shares * growth) / total_after_step)

    def is_scale_free(self, probes: Floats) -> bool:
        """Whether twice the people make twice the flows."""
        expected = 2 * self.flows(probes)
        return bool(
            np.allclose(self.flows(2 * probes), expected, rtol=1e-12, atol=0, equal_nan=True)
        )
