"""A model's mean field as a plain function of the sizes, for analysis."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from peerfield.core.features import Usage
from peerfield.data.networks.network import Network
from peerfield.expressions.codegen import column, sum_over
from peerfield.expressions.operations import is_stepwise
from peerfield.expressions.tree import Node, add_up, apply, leaf, leaves, ratio, rewrite, walk
from peerfield.meanfield.analysis.evaluation import function_of_unknowns
from peerfield.meanfield.cohort_pieces import mean_between
from peerfield.meanfield.equations import NOBODY, flows, unknown
from peerfield.meanfield.neighbourhood import mean_rate
from peerfield.meanfield.stages.expansion import StagedModel, shown_states
from peerfield.meanfield.stages.plan import Plan
from peerfield.model.definition import Model
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

_MOST_STAGES = 100  # For one `after`. The work grows with their cube.
_RANKS = 2048  # Over which a rate is averaged. A power of 2 suits Sobol's points.
_REACH = (-9.0, 8.0)  # Normal scores, as far out as floats tell ranks apart.


def _mean_over_ranks(rate: Node) -> Node:
    """The mean over the drawn attributes."""
    ranks = leaves([rate], "rank")
    if not ranks:
        return rate
    if leaves([rate], "sum_over"):
        raise PeerfieldError(
            "this analysis cannot average a rate over drawn attributes and also over "
            "neighbourhoods or a table of people. Run the model at the level ode or agents."
        )
    if _tests_the_population(rate):
        return _mean_over_intervals(rate, ranks)
    from scipy.stats import qmc

    table = qmc.Sobol(len(ranks), scramble=False).random(_RANKS) + 0.5 / _RANKS
    columns = {node: column(index) for index, node in enumerate(ranks)}
    return sum_over(table, rewrite([rate], columns.get)[0]) / _RANKS


def _tests_the_population(rate: Node) -> bool:
    """Whether it jumps at sizes that differ by rank. A mean over points would be a staircase."""
    jumps = [node for node in walk([rate]) if is_stepwise(node.op)]
    return any(leaves([jump], "rank") and leaves([jump], "size", "share") for jump in jumps)


def _mean_over_intervals(rate: Node, ranks: list[Node]) -> Node:
    if len(ranks) > 1:
        raise PeerfieldError(
            "this analysis can average a threshold over one drawn attribute, and this rate has "
            f"{len(ranks)}. Run the model at the level ode or agents."
        )
    from scipy.special import ndtr

    edges = ndtr(np.linspace(*_REACH, _RANKS + 1))
    table = np.column_stack([edges[:-1], edges[1:], np.diff(edges) / np.ptp(edges)])
    name = ranks[0].value
    rate = rewrite([rate], {ranks[0]: leaf("attribute", name)}.get)[0]
    return sum_over(table, column(2) * mean_between(rate, name, column(0), column(1)))


class MeanField:
    """It has one equation for each state or stage, with each rate averaged over everyone.

    Unlike the solver's, it is not clamped at zero, so it has slopes on the boundary too.
    """

    def __init__(self, model: Model, network: Network | None, time: float | None) -> None:
        if not model.dynamics.has_rates:
            raise PeerfieldError(f"this analysis needs transitions, not {model.dynamics.name}.")
        self.written = model
        self.cautions: list[str] = []
        """What its stages approximate."""
        self.has_formulas = True
        """Whether the stages stay the same, and exact, as the parameters change."""
        if model.process.waits:
            model = self._with_stages(model, network)
        process = model.process
        self.model = model
        self.process = process
        self.count = len(model.states)
        self.time = model.start if time is None else time
        self.usage = Usage.of(model, network)
        self.rates = self.usage.rates
        if network:
            chance = partial(leaf, "share")
            self.rates = [mean_rate(rate, network, chance, self.count) for rate in self.rates]
        self.rates = [_mean_over_ranks(rate) for rate in self.rates]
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

    def _with_stages(self, model: Model, network: Network | None) -> Model:
        process = model.process
        level = "pair" if Usage.of(model, network).has_ties else "ode"
        plan = Plan(model, network, level, _MOST_STAGES)
        needs = plan.needs(process.leaf_values({}), 1)
        plan.check_size(needs.for_all(), limits.STATES)
        self.cautions = [
            f"This analysis approximates `after`: {reason}. The level agents holds this."
            for reason in plan.approximations(needs)
        ]
        self.has_formulas = not (self.cautions or plan.shaping)
        return StagedModel(model, needs.for_all())

    def stages_of(self, names: Iterable[str]) -> list[int]:
        """Those of the states with these names. A state with no `after` is its own only stage."""
        shown = shown_states(self.process)
        states = dict.fromkeys(map(self.process.scope.state, names))
        return [stage for state in states for stage in range(self.count) if shown[stage] == state]

    def by_state(self, sizes: Floats) -> dict[str, float]:
        """The sizes as users see them, with each state's stages added up."""
        sums = np.bincount(shown_states(self.process), sizes)
        return dict(zip(self.written.states, sums.tolist(), strict=True))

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
            if usage.ties.timed:
                gaps.append("when contacts take place")
        if usage.has_groups:
            gaps.append("who shares a group with whom")
        if leaves(usage.rates, "attribute", "rank"):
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
