"""Which states hold the behaviour, and the population as it would be without it."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import shortest_path

from peerfield.expressions.tree import leaves
from peerfield.meanfield.analysis.fixed_points import relax
from peerfield.meanfield.analysis.mean_field import MeanField
from peerfield.meanfield.equations import NOBODY
from peerfield.support.arrays import Flags, Floats
from peerfield.support.errors import PeerfieldError

_VANISHED = 1e-9  # Of the initial population.
_TRIAL_SEED = 0.1  # Of the same: put in each state in turn, to see whether it spreads anything.


class FreeEquilibrium:
    """The behaviour-free equilibrium, which in epidemiology is the disease-free one."""

    infected: list[int]
    """The states that spread the behaviour, or lead to one that does."""
    free: list[int]
    """The states that can have people without it."""
    origins: Floats
    """By state, the shares of its people who would be in each state but for the behaviour."""
    point: Floats
    """The sizes of all states."""
    settles: bool
    """Whether the sizes come to rest there. If not, `point` has the initial total."""

    def __init__(self, field: MeanField, infected: Sequence[str] | None) -> None:
        self.field = field
        self._unit = float(field.process.own_sizes.sum()) or 1.0
        mixture = np.random.default_rng(0).uniform(0.5, 1, field.count)
        self._probe = mixture * self._unit / field.count
        self._active = field.flows(self._probe[None])[0] != 0
        free = self._free_states()
        if infected is None:
            self.infected = self._infected_states(free)
        else:
            self.infected = field.stages_of(infected)
            # Where each side converts the other, only the user can say which one is spreading.
            rest = set(range(field.count)) - set(self.infected)
            if not free and self._with_all_led_to(rest) == rest:
                free = sorted(rest)
        self.free = [state for state in free if state not in self.infected]
        if not self.infected or not self.free:
            raise PeerfieldError(
                "R0 needs a state in which nobody has the behaviour and nobody takes it up "
                "unprompted, and states that spread it. Set spontaneous rates to 0, or name "
                "those states with --infected."
            )
        self.free = sorted([*self.free, *self._bystanders()])
        self.origins = self._origins()
        self.point, self.settles = self._equilibrium()

    @property
    def makes_cases(self) -> list[bool]:
        """For each transition, whether it makes new cases.

        Births into a state that people can catch do. Shedding into a reservoir does not.
        """
        distances = self._distances(np.ones_like(self._active))
        can_be_caught = np.isfinite(distances[self.free].min(axis=0))
        makes_cases = []
        for source, target in zip(self.field.sources, self.field.targets, strict=True):
            if target not in self.infected:
                makes_cases.append(False)
            elif source == NOBODY:
                makes_cases.append(bool(can_be_caught[target]))
            else:
                makes_cases.append(source not in self.infected)
        return makes_cases

    def _led_to(self, states: set[int]) -> set[int]:
        """The states that get people while only these have any."""
        field = self.field
        sizes = np.where(np.isin(range(field.count), list(states)), self._probe, 0)
        flows = field.flows(sizes[None])[0]
        flows = np.where(np.isnan(flows), 0, flows)  # A share of nobody, as in I / (S + I).
        targets = {target for target, flow in zip(field.targets, flows, strict=True) if flow}
        return targets - {NOBODY}

    def _with_all_led_to(self, states: set[int]) -> set[int]:
        while not (reached := self._led_to(states)) <= states:
            states = states | reached
        return states

    def _free_states(self) -> list[int]:
        """Those that the spread draws people from but never puts them in, and all they lead to."""
        field = self.field
        everyone = tuple(range(field.count))
        moves = zip(field.sources, field.targets, field.rates, self._active, strict=True)
        prompted = []
        for source, target, rate, active in moves:
            looks_at_some = any(node.value != everyone for node in leaves([rate], "size", "share"))
            if active and source != NOBODY and looks_at_some:
                prompted.append((source, target))
        sources = {source for source, _ in prompted}
        # Travel can depend on sizes too. The spread is what stops when only its sources are there.
        caught = {target for source, target in prompted if target not in self._led_to({source})}
        free = {source for source, target in prompted if target in caught} - caught
        return sorted(self._with_all_led_to(free or sources - caught))

    def _infected_states(self, free: list[int]) -> list[int]:
        """Those whose presence makes others catch it, and those on the way there."""
        field = self.field
        sizes = np.where(np.isin(range(field.count), free), self._unit, 0)
        catching = np.isin(field.sources, free) & ~np.isin(field.targets, [NOBODY, *free])
        flows = field.flows(sizes + _TRIAL_SEED * sizes.max() * np.eye(field.count))
        others = set(range(field.count)) - set(free)
        infected = {state for state in others if flows[state, catching].any()}
        for _ in range(field.count):
            moves = zip(field.sources, field.targets, strict=True)
            infected |= {source for source, target in moves if target in infected} & others
            # Those who shed into a reservoir, or bear infected children, spread it too.
            born = np.equal(field.sources, NOBODY) & np.isin(field.targets, list(infected))
            infected |= {state for state in others if flows[state, born].any()}
        return sorted(infected)

    def _distances(self, used: Flags) -> Floats:
        """From each state to each, in these transitions."""
        count = self.field.count
        sources = np.compress(used, self.field.sources)
        targets = np.compress(used, self.field.targets)
        links = np.zeros((count + 1, count + 1))  # The last row and column are NOBODY's.
        links[sources, targets] = 1
        between_states = np.ascontiguousarray(links[:count, :count])
        return np.asarray(shortest_path(between_states, unweighted=True))

    def _bystanders(self) -> set[int]:
        """The states that the behaviour puts nobody in, such as those immune from birth."""
        distances = self._distances(self._active)[[*self.free, *self.infected]]
        apart = set(np.flatnonzero(np.isinf(distances).all(axis=0)).tolist())
        found: set[int] = set()
        for state in apart:
            reached = self._with_all_led_to({state, *self.free})
            if reached.isdisjoint(self.infected):
                found |= reached
        return found - set(self.free)

    def _origins(self) -> Floats:
        """People go back to the nearest free states that lead to theirs, so strata keep theirs."""
        count = self.field.count
        initial = self.field.process.own_sizes
        by_active = self._distances(self._active)[self.free]
        by_any = self._distances(np.ones_like(self._active))[self.free]
        origins = np.zeros((count, count))
        for state in range(count):
            steps = by_active[:, state]
            if not np.isfinite(steps).any():
                steps = by_any[:, state]
            nearest = np.compress(steps == steps.min(), self.free)
            weights = initial[nearest] if initial[nearest].any() else np.ones(len(nearest))
            origins[state, nearest] = weights / weights.sum()
        return origins

    def _equilibrium(self) -> tuple[Floats, bool]:
        """The `point`, and whether it `settles`."""
        field = self.field
        free = self.free
        unit = self._unit
        embedding = np.eye(field.count)[free]
        start = (field.process.own_sizes @ self.origins)[free]
        found = relax(lambda sizes: field.slopes(sizes @ embedding)[:, free], start, unit)
        if found is not None and found.sum() > _VANISHED * unit:
            return found @ embedding, True
        if start.any() and field.is_scale_free(self._probe[free][None] @ embedding):
            shares = relax(lambda x: field.share_slopes(x @ embedding)[:, free], start / unit, 1.0)
            # Where one part outgrows the rest, its shares describe no time of interest.
            if shares is not None and (shares > _VANISHED)[start > 0].all():
                return unit * shares / shares.sum() @ embedding, False
        if not start.any():
            start = np.full(len(free), _VANISHED)
        return start @ embedding, False
