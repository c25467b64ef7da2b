"""The ledger of an environment says what its engine spent and did."""

import copy

import numpy as np

import peerfield as pf

from ..case import AGENTS, EQUATIONS, SPAN, levels_with
from ..comparing import equal, require, same_distribution
from ..features import PERIOD
from ..people_and_ties import with_target
from ..trials import check, may_refuse, noting, only_if

_EPISODES = 16


def _actions(environment, dice):
    """One for each period. Learners often end up at the bounds, so some of these are there."""
    return dice.rng.uniform(-2, 2, (SPAN // PERIOD, len(environment.action_names))).clip(-1, 1)


def _play(environment, actions, seed):
    """For each period, the observation after it and its ledger."""
    environment.reset(seed=seed)
    return [(step[0], step[-1]) for step in map(environment.step, actions)]


def _may_refuse_targets(case, level):
    """A plain run needs no target, so a level that has taken the model may yet refuse one."""
    return may_refuse(when=case.has("targets", "planned_targets") and level not in AGENTS)


def _episode(case, level, dice):
    with _may_refuse_targets(case, level):
        environment = pf.PolicyEnv(case.model, level, **case.setting)
        return _play(environment, _actions(environment, dice), dice.seed())


@check(0.6)
def ledger_adds_up(case, level, dice):
    only_if(case.has("levers", "planned_levers"), "it has no levers")
    total = 0
    for _, ledger in _episode(case, level, dice):
        spent = sum(ledger[f"{lever}_spent"] for lever in case.definition["levers"])
        total += spent
        left = ledger["budget_before"] - spent
        equal({"spent": spent, "total_spent": total}, ledger)
        require(
            abs(left - ledger["budget_after"]) <= 1e-9 * (1 + spent), f"money is lost: {ledger}"
        )
        require(total <= ledger["total_income"] * (1 + 1e-9), f"it overspends: {ledger}")


@check(0.6)
def seeing_changes_no_ledger(case, level, dice):
    only_if(case.has("levers", "planned_levers"), "it has no levers")
    keys = {"observe": ["I"], "delay": case.definition["policy"]["period"], "survey": 5}
    late = case.changed(policy=case.definition["policy"] | keys)
    plays = [_episode(each, level, copy.deepcopy(dice)) for each in (case, late)]
    for (_, ledger), (_, late_ledger) in zip(*plays, strict=True):
        equal(ledger, late_ledger)


@check(4, ["ode", "agents", "mesa", "zoom"])
def engine_spends_the_ledger(case, level, dice):
    """Aid is what an engine pays by itself. All of it is in the ledger, and none without it."""
    only_if("aid" in case.definition.get("levers", ()), "its engine spends nothing")
    with _may_refuse_targets(case, level):
        environment = pf.PolicyEnv(case.model, level, **case.setting)
        actions, seed = _actions(environment, dice), dice.seed()
        offered, adopted = _play(environment, actions, seed), environment.reset(seed=seed)[0][2]
    for action, (observation, ledger) in zip(actions, offered, strict=True):
        owed = ledger["aid_level"] * (observation[2] - adopted) * case.unit
        adopted = observation[2]
        could_pay_more = ledger["budget_after"] > 1.001 * case.unit / case.population.size
        if could_pay_more and not case.definition["behaviour"]["reversible"]:
            gap = abs(ledger["aid_spent"] - owed)
            require(gap < 1e-6 * case.unit, f"adopters were owed {owed}: {ledger}")
        if ledger["aid_spent"] == 0:
            action[environment.action_names.index("level of aid")] = -1
    withdrawn = _play(environment, actions, seed)
    with noting("without the aid that cost nothing"):
        equal({"adopted": [o[2] for o, _ in offered]}, {"adopted": [o[2] for o, _ in withdrawn]})


@check(0.6, EQUATIONS)
def ledger_replayed(case, level, dice):
    """Steering a Level by hand with what the ledger paid for gives the same people and score."""
    only_if(case.has("levers") and not case.has("targets"), "it has no levers that act at random")
    values, levers, policy = (case.definition[key] for key in ("parameters", "levers", "policy"))
    running, period, gathered = case.level(level), policy["period"], 0

    def share(state):
        return running.counts()[state] / sum(running.counts().values())

    def gain(beta):
        return {
            0: 0,
            "-0.1 * share(I)": -0.1 * share("I"),
            "0.2 * beta": 0.2 * beta,
            "gamma - beta^2": values["gamma"] - beta**2,
        }[policy["running"]]

    per_unit = sum(running.counts().values()) / case.unit
    for observation, ledger in _episode(case, level, dice):
        beta = values["beta"] * (1 - ledger.get("damp_level", 0))
        running.set_inputs({"beta": beta})
        if "cure" in levers:
            paid_for = ledger["cure_spent"] / levers["cure"]["cost"] * per_unit
            running.move("I", "S", paid_for)
        before = gain(beta)  # Levers act as the period begins.
        running.advance(running.time + period)
        gathered += (before + gain(beta)) / 2 * period
        score = share("S") + gathered - policy["cost_weight"] * ledger["total_spent"]
        shares = np.array([share(state) for state in case.states])
        equal({"shares": shares}, {"shares": observation[1:-1]})
        require(
            abs(score - ledger["objective"]) < 1e-5, f"it scores {ledger['objective']}, not {score}"
        )


@check(0.8, levels_with("targets"))
def constant_target(case, level, dice):
    """Equal scores are reached at random, as everyone is without a target."""
    levers = case.definition.get("levers", {}).keys() & {"cure", "teach"}
    only_if(levers and not case.has("targets", "planned_targets"), "no lever reaches people")
    score = dice.pick(1, "S + I", *["degree() >= 0"] * case.has("network"))
    aimed = with_target(case, *levers, score).featuring("targets")
    with _may_refuse_targets(aimed, level):
        environments = [pf.PolicyEnv(each.model, level, **case.setting) for each in (case, aimed)]
        actions = _actions(environments[0], dice)
        _play(environments[1], actions, 0)

    def sampler(environment):
        def sample(replicates, seed):
            plays = [_play(environment, actions, seed + n) for n in range(replicates)]
            seen = np.array([[observation for observation, _ in play] for play in plays])
            return {f"observation {n}": seen[:, :, n] for n in range(seen.shape[2])}

        return sample

    with noting(f"with the target {score}"):
        same_distribution(*map(sampler, environments), level, dice, replicates=_EPISODES)
