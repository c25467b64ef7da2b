"""A batch of episodes of one task, stepped together: observations, rewards and the ledger.

An episode is one run from the start to the horizon, with an action in each period. Its seed fixes
its population and its row of parameter values.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from peerfield.core.budget import Budget
from peerfield.expressions.kinds import share_of
from peerfield.expressions.tree import ZERO
from peerfield.policy_rl import purchases
from peerfield.policy_rl.episode_state import EpisodeState
from peerfield.policy_rl.observations import Readings
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.policy_rl.purchases import Ledger
from peerfield.simulation.copies import copies_of
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.support.workers import local

Player = Callable[[Floats, int | Integers], Floats]
"""From the observations and the period (one for all, or one each), to the actions (likewise)."""


class Step(NamedTuple):
    observations: Floats
    rewards: Floats
    """The period's gain in the objective."""
    ledger: Ledger


class EpisodeBatch:
    """`reset` starts an episode for each seed, and `step` plays one period of them all."""

    def __init__(self, task: PolicyTask) -> None:
        self.task = task
        moves_people = any(lever.kind == "move" for lever in self.task.interventions.levers)
        self._copies = copies_of(task.sight.level, moves_people, local(task.workers))
        self._begun = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Episodes under way go on in the copy. Before that, a worker needs only the task."""
        return EpisodeBatch, (self.task,), vars(self) if self._begun else None

    @property
    def done(self) -> bool:
        return self._begun and self._state.period == self.task.periods

    @property
    def state(self) -> EpisodeState:
        """Where the episodes truly stand, which a player that is to be fair does not look at."""
        return self._state

    @property
    def budget(self) -> Budget:
        return self._state.budget

    def true_sizes(self) -> Floats:
        """By state and episode, in the model's units, whatever the institution sees of them."""
        return self._state.sizes()

    def reset(self, seeds: Integers) -> Floats:
        """Returns the first observations."""
        interventions = self.task.interventions
        self._state = EpisodeState(self.task, self._copies, seeds)
        self._readings = Readings(self._state)
        self._begun = True
        self._running_integral = self._state.zeros
        initial = self._state.money("the initial budget", interventions.initial_budget)
        self._amounts = {interventions.initial_budget: initial}
        if interventions.income is not None:
            income = self._state.money("the income", interventions.income)
            self._amounts[interventions.income] = income
            payments = sum(map(interventions.payments, range(self.task.periods)))
            self._all_income = initial + payments * income
        self._open_period()
        self.objective = self._objective_now()
        return self._observe()

    def step(self, actions: Floats) -> Step:
        """Buy what the actions ask for, and run the level to the end of the period."""
        if not self._begun or self.done:
            raise PeerfieldError("the episode is over, or has not begun. Call reset() first.")
        task = self.task
        state = self._state
        budget = state.budget
        spent_before = budget.spent.copy()
        ledger = {"budget_before": budget.balance.copy()}

        split = actions[:, : task.split_size]
        money = budget.balance[:, None] * share_of(split, split.sum(axis=1, keepdims=True))
        strengths = dict(zip(task.adjustable, actions[:, task.split_size :].T, strict=True))
        ledger |= purchases.buy_all(state, money, strengths)
        costs = [ledger[f"{lever.name}_spent"] for lever in self.task.interventions.levers]
        paid_in_advance = sum(costs, state.zeros)

        length = state.period_length
        running = task.interventions.running
        running_before = None if running is ZERO else state.value(running)
        state.advance()
        ledger["spent"] = budget.spent - spent_before
        paid_to_adopters = np.maximum(ledger["spent"] - paid_in_advance, 0)
        ledger |= purchases.settle_support(state, paid_to_adopters, strengths)

        if running_before is not None:  # The trapezoid rule, over the period.
            mean_running = (running_before + state.value(running)) / 2
            self._running_integral = self._running_integral + mean_running * length
        objective_before = self.objective
        self.objective = self._objective_now()
        ledger |= {
            "budget_after": budget.balance.copy(),
            "total_spent": budget.spent.copy(),
            "total_income": budget.received.copy(),
            "objective": self.objective,
        }
        if not self.done:
            self._open_period()
        return Step(self._observe(), self.objective - objective_before, ledger)

    def step_by_effort(self, efforts: Floats) -> Step:
        """A step of a task with no income: see `purchases.actions_for_efforts`."""
        return self.step(purchases.actions_for_efforts(self._state, efforts))

    def _observe(self) -> Floats:
        """The budget as a share of all income, what is seen, and the share of steps left."""
        state = self._state
        if self.task.interventions.income is None:
            budget = state.ones
        else:
            budget = share_of(state.budget.balance, self._all_income)
        reading = self._readings.take()
        observations = np.empty((len(budget), len(reading) + 2))
        observations[:, 0] = budget.clip(0, 1)
        observations[:, 1:-1] = reading.T
        observations[:, -1] = 1 - state.period / self.task.periods
        return observations

    def _open_period(self) -> None:
        """With no income, each period gets as much as all the levers could use, and keeps none."""
        state = self._state
        state.inputs = {}
        if self.task.interventions.income is None:
            state.budget.allow(purchases.cost_of_everything(state))
        else:
            state.budget.collect(self.task.interventions, state.period, self._amounts.__getitem__)

    def _objective_now(self) -> Floats:
        """What the objective would be if the episodes ended here."""
        state = self._state
        interventions = self.task.interventions
        objective = state.value(interventions.objective) + self._running_integral
        if interventions.cost_weight is not ZERO:
            objective -= state.value(interventions.cost_weight) * state.budget.spent
        if not np.isfinite(objective).all():
            raise PeerfieldError(
                f"the objective is not finite at time {state.time:g}. Check its formula."
            )
        return objective


def play(episodes: EpisodeBatch, player: Player, seeds: Integers) -> list[Ledger]:
    """Play whole episodes. Each period's ledger also holds the `observations` acted on."""
    observations = episodes.reset(seeds)
    ledgers = []
    for period in range(episodes.task.periods):
        actions = player(observations, period)
        step = episodes.step(np.broadcast_to(actions, (len(seeds), actions.shape[-1])))
        ledgers.append({**step.ledger, "observations": observations})
        observations = step.observations
    return ledgers


def training_scores(last: Ledger, spending_penalty: float) -> Floats:
    """What the learners maximise, from the last ledger of each episode."""
    return last["objective"] - spending_penalty * last["total_spent"]


def schedule_player(schedules: Floats) -> Player:
    """The player of a fixed schedule, or of one for each episode."""
    return partial(_scheduled, schedules)


def _scheduled(schedules: Floats, observations: Floats, period: int | Integers) -> Floats:
    last = schedules.shape[-2] - 1  # A vector environment asks for an action at the end, too.
    return schedules[..., np.minimum(period, last), :]
