"""A model's mean field as a plain function of the sizes, for analysis."""

import numpy as np

from peerfield.core.features import Usage
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import Node, add_up, apply, leaf, leaves, ratio, rewrite
from peerfield.meanfield.analysis.evaluation import function_of_unknowns
from peerfield.meanfield.equations import flows, unknown
from peerfield.meanfield.neighbourhood import mean_rate
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError


class Field:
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
        self.usage = Usage(model, network, process.rates_among(network))
        self.rates = self.usage.rates
        if network:
            self.rates = [
                mean_rate(rate, network, lambda states: leaf("share", states), self.count)
                for rate in self.rates
            ]
        self.sources = [-1 if source is None else source for source, *_ in process.moves]
        self.targets = [-1 if target is None else target for _, target, *_ in process.moves]
        each = np.eye(self.count + 1)[:, :-1]
        self.effects = each[self.targets] - each[self.sources]
        """By transition and state."""
        moved = flows(process, rewrite(self.rates, self._of_unknowns))
        guarded = [
            flow if source == -1 else apply("if", unknown(source), flow, 0)
            for source, flow in zip(self.sources, moved, strict=True)
        ]
        self.flows = function_of_unknowns(guarded, process, self.time)
        """By point and transition, for sizes by point and state."""

    def _of_unknowns(self, node: Node) -> Node | None:
        if node.op not in ("size", "share"):
            return None
        size = add_up(map(unknown, node.value))
        return size if node.op == "size" else ratio(size, add_up(map(unknown, range(self.count))))

    @property
    def terms(self) -> int:
        """How many neighbourhoods and kinds of person its rates are summed over."""
        return sum(len(node.value.rows) for node in leaves(self.rates, "sum_over"))

    @property
    def ignored(self) -> list[str]:
        """What about the population these equations leave out."""
        usage = self.usage
        gaps = {
            "who is next to whom in the network": usage.has_ties,
            "that people with no contacts stay apart": (
                usage.has_ties and not usage.ties.degrees.all()
            ),
            "who shares a group with whom": usage.has_groups,
            "that people's attributes come to differ between states": bool(
                leaves(usage.rates, "attribute")
            ),
        }
        return [gap for gap, applies in gaps.items() if applies]

    def slopes(self, sizes: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.flows(sizes) @ self.effects

    def traffic(self, sizes: Floats) -> Floats:
        """By point and state, all that flows in or out: the scale of a slope's rounding error."""
        with np.errstate(all="ignore"):
            return np.asarray(np.abs(self.flows(sizes)) @ np.abs(self.effects))

    def share_slopes(self, shares: Floats) -> Floats:
        """Those of the shares, if flows are in proportion to the population."""
        change = self.slopes(shares)
        with np.errstate(all="ignore"):
            growth = change.sum(axis=1, keepdims=True)
            return np.asarray((change - shares * growth) / (1 + (self.model.step or 0) * growth))

    def is_scale_free(self, probes: Floats) -> bool:
        """Whether twice the people make twice the flows."""
        flows, doubled = self.flows(probes), self.flows(2 * probes)
        return bool(np.allclose(doubled, 2 * flows, rtol=1e-12, atol=0, equal_nan=True))
