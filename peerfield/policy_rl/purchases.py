"""What a period's money buys from each kind of lever. Arrays have one entry for each episode."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from peerfield.expressions.kinds import share_of
from peerfield.model.interventions import Lever
from peerfield.policy_rl.affordable import highest_affordable
from peerfield.policy_rl.episode_state import EpisodeState
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

Ledger = dict[str, Floats]
"""The accounts of one period, such as `spent`, `objective` and `treatment_reached`."""

Strengths = Mapping[Lever, Floats]
"""Of the adjustable levers. Any other lever that reaches people acts at full strength."""

_WHOLE_PERSON_ROUNDING = 1 + 1e-13  # The price of exactly n persons buys n, and not n - 1.


class _Purchase(NamedTuple):
    cost: Floats
    """What it costs in advance."""
    strength: Floats
    reached: Floats | None = None
    """The size reached, in the model's units, by a lever that picks people."""


def buy_all(state: EpisodeState, money: Floats, strengths: Strengths) -> Ledger:
    """Apply every lever. `money` has a column for each funded one."""
    levers = state.task.interventions.levers
    left = state.budget.balance.copy()
    purchases = {}
    # Levers that set parameters go first, since the others' costs may use those.
    setting = [lever for lever in levers if lever.kind == "set"]
    for lever in [*setting, *(lever for lever in levers if lever.kind != "set")]:
        allotted = state.zeros
        if lever.takes_money:
            allotted = np.minimum(money[:, state.task.funded.index(lever)], left)
        purchase = _buy(state, lever, allotted, strengths.get(lever, state.ones.copy()))
        left = left - purchase.cost
        if lever.kind != "raises":  # Those are paid for in the engine, from the same budget.
            state.budget.pay(purchase.cost)
        purchases[lever] = purchase
        if state.task.sets_who_counts and lever is setting[-1]:
            state.pass_inputs_on()

    ledger = {}
    for lever in levers:
        purchase = purchases[lever]
        ledger[f"{lever.name}_level"] = purchase.strength
        if purchase.reached is not None:
            ledger[f"{lever.name}_reached"] = purchase.reached
        ledger[f"{lever.name}_spent"] = purchase.cost
    return ledger


def _buy(state: EpisodeState, lever: Lever, money: Floats, strength: Floats) -> _Purchase:
    if lever.kind == "supports":  # The engine pays each adopter: see `settle_support`.
        state.inputs[lever.name] = strength
        return _Purchase(state.zeros, strength)
    if lever.kind == "set":
        return _set_parameters(state, lever, money)
    return _reach_people(state, lever, money, strength)


def _set_parameters(state: EpisodeState, lever: Lever, money: Floats) -> _Purchase:
    duration = state.period_length

    def cost_at(strength: Floats) -> Floats:
        return state.unit_cost(lever, strength) * duration

    strength = highest_affordable(lever.cost, cost_at, money)
    cost = np.where(strength > 0, cost_at(strength), 0)
    state.inputs |= {name: state.value(formula, strength) for name, formula in lever.sets.items()}
    return _Purchase(np.minimum(cost, money), strength)


def _reach_people(state: EpisodeState, lever: Lever, money: Floats, strength: Floats) -> _Purchase:
    """Reach as many as the money pays for, to move them or to raise their opinions and skills."""
    price = state.unit_cost(lever, strength) / state.persons_per_unit
    eligible = state.extent(lever) * state.persons_per_unit
    affordable = np.where(price > 0, share_of(money, price), np.inf)
    in_use = strength > 0
    reached = np.minimum(affordable, eligible) * in_use
    reached = np.where(state.whole_people(), np.floor(reached * _WHOLE_PERSON_ROUNDING), reached)
    if lever.kind == "raises":
        state.inputs[f"{lever.name}_share"] = np.minimum(share_of(reached, eligible), 1)
        state.inputs[f"{lever.name}_level"] = strength
    else:
        _move(state, lever, reached, state.value(lever.success, strength))
    cost = np.minimum(reached * price, money)
    return _Purchase(cost, strength, reached / state.persons_per_unit)


def _move(state: EpisodeState, lever: Lever, reached: Floats, success: Floats) -> None:
    if not ((success >= 0) & (success <= 1)).all():
        raise PeerfieldError(
            f"the success of {lever.name} is a chance, so it must lie from 0 to 1."
        )
    moved = reached * success
    whole = state.whole_people()
    if (whole & (success < 1)).any():
        from peerfield.policy_rl.successes import successes  # It loads numba.

        position = state.task.interventions.levers.index(lever)
        drawn = successes(state.seeds, state.period, position, reached * whole, success)
        moved = np.where(whole, drawn, moved)
    state.move(lever, moved, reached)


def settle_support(state: EpisodeState, paid: Floats, strengths: Strengths) -> Ledger:
    """Share out what adopters were paid between the levers that offered it."""
    prices = {}
    for lever, strength in strengths.items():
        if lever.kind == "supports":
            in_use = strength > 0
            prices[lever] = state.unit_cost(lever, strength) * in_use
    total_price = sum(prices.values(), state.zeros)
    ledger = {}
    for lever, price in prices.items():
        offered = price > 0
        ledger[f"{lever.name}_reached"] = share_of(paid, total_price) * offered
        ledger[f"{lever.name}_spent"] = paid * share_of(price, total_price)
    return ledger


def cost_of_everything(state: EpisodeState) -> Floats:
    """What all the levers could use in this period."""
    levers = state.task.interventions.levers
    costs = [state.unit_cost(lever, state.ones) * state.extent(lever) for lever in levers]
    return sum(costs, state.zeros)


def actions_for_efforts(state: EpisodeState, efforts: Floats) -> Floats:
    """The actions that buy these efforts, where the budget has no limit.

    A row of `efforts` has, for each funded lever, its strength if it sets parameters and otherwise
    the share of people reached. The strengths of the adjustable levers follow.
    """
    task = state.task
    strengths = dict(zip(task.adjustable, efforts[:, len(task.funded) :].T, strict=True))
    money = []
    for lever, effort in zip(task.funded, efforts.T, strict=False):
        if lever.kind == "set":
            unit_cost = state.unit_cost(lever, effort)
        else:
            unit_cost = effort * state.unit_cost(lever, strengths.get(lever, state.ones))
        money.append(unit_cost * state.extent(lever))
    kept = np.maximum(state.budget.balance - sum(money), 0)
    return np.column_stack([*money, kept, *strengths.values()])
