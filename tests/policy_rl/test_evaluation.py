"""The rule and the findings of `evaluate`, on synthetic tasks and hand-made policies."""

import re

import numpy as np
import pandas as pd
import pytest

import peerfield as pf
from peerfield.policy_rl.episode_batch import EpisodeBatch, play
from peerfield.policy_rl.playing import TIME, seen_names
from peerfield.policy_rl.policy_task import make_task
from peerfield.policy_rl.rules import tree
from peerfield.policy_rl.rules.rule import Condition, Line, Order, Rule, shortened
from peerfield.support import seeds
from tests.helpers import assert_mean, margin, model

# Synthetic. X shows after one period whether the draw is high, and only then does effort pay:
# it gains 4 * rate for a price of 1. Reacting gains 2 * 0.5 * 0.6; no schedule gains anything.
SIGNAL = model(
    {"X": 0, "Y": 0, "Z": 10},
    (None, "X", "rate"),
    (None, "Y", "4 * rate * effort"),
    parameters={"rate": 0.2, "effort": 0},
    levers={"push": {"cost": "level", "set": {"effort": "level"}}},
    policy={"income": 0, "initial_budget": 4, "objective": "Y", "cost_weight": 1},
    end=3,
)
DRAWS = {"rate": [0.0, 0.4]}
CURVE = pd.DataFrame({"stage": "direct", "episodes": [1, 2], "objective": [0.0, 1.0]})

# Synthetic. The price of `second` depends on what `first` sets.
MIXED = model(
    {"S": 70, "I": 30},
    ("S", "I", "a * b * share(I)"),
    parameters={"a": 1, "b": 1},
    levers={
        "treat": {"cost": "0.2 * level", "from": "I", "to": "S", "success": "level"},
        "first": {"cost": "3 * level^2 * share(S)", "set": {"a": "1 - level / 2"}},
        "second": {"cost": "level * a", "set": {"b": "1 - level / 2"}},
    },
    policy={"income": 10, "objective": "share(S)"},
    end=3,
)


class Reacting(pf.Policy):
    def player(self):
        def act(observations, period):
            share = (observations[:, 1] > 0.001) / (4 * observations[:, 0])
            return np.column_stack([share, 1 - share])

        return act


def reacting(task, **options):
    idle = np.tile(task.idle_action, (task.periods, 1))
    return Reacting(task, idle, idle, {}, CURVE, {"method": "direct", "seed": 0, **options})


@pytest.fixture(scope="module")
def found():
    return pf.evaluate(reacting(make_task(SIGNAL, "ode", draws=DRAWS), winner="feedback"), 400)


def row(evaluation, name):
    return evaluation.table.set_index("policy").loc[name]


@pytest.mark.quick
def test_a_policy_that_is_a_rule_is_recovered(found):
    assert re.match(
        r"If share of X > 0\.0\d: push at level 1\.\nOtherwise: nothing\.\n", found.rule
    )
    assert row(found, "rule")["behind_learned"] == pytest.approx(0, abs=1e-6)
    assert any(found.rule in finding for finding in found.findings)


def test_what_feedback_adds_is_stated_with_its_paired_error(found):
    gains = 1.2 * (seeds.spawn(0, "evaluation", 400) % 2)
    assert_mean(gains, 0.6)
    error = gains.std(ddof=1) / 20
    text = " ".join(found.findings)
    assert f"Feedback adds {gains.mean():.3g} (paired standard error {error:.2g})" in text
    assert "the feedback policy did best" in text
    assert "best baseline, rule" not in text


def test_without_chance_feedback_is_credited_with_nothing():
    evaluation = pf.evaluate(reacting(make_task(SIGNAL.with_values(rate=0.4), "ode")), 2)
    assert row(evaluation, "schedule")["behind_learned"] == pytest.approx(1.2)
    assert "Feedback adds" not in " ".join(evaluation.findings)
    assert "no chance in it" in evaluation.findings[1]
    assert "share" not in evaluation.rule


def test_the_exact_optimum_is_a_ceiling_and_no_baseline(found):
    table = pd.DataFrame(
        {"policy": ["learned", "schedule", "nothing", "exact"], "mean": [0.8, 0.5, 0.1, 0.9]}
    ).assign(se=0.01, spent=1.0, behind_learned=lambda t: 0.8 - t["mean"], behind_se=0.01)
    text = " ".join(pf.Evaluation(table, found.plan, found.policy, found.task, 9, 0).findings)
    assert "better than the best baseline, schedule" in text
    assert "75 % of that optimum's gain" in text
    noisy = pf.Evaluation(table.assign(behind_se=0.2), found.plan, found.policy, found.task, 9, 0)
    assert "%" not in " ".join(noisy.findings)


def test_the_exact_row_reaches_a_known_optimum_though_the_state_is_seen_late():
    # Synthetic. Each period halves A, and the money stops that for one of the two.
    decay = model(
        {"A": 4, "B": 0},
        ("A", "B", "rate"),
        parameters={"rate": np.log(2)},
        levers={"hold": {"cost": "level", "set": {"rate": "rate * (1 - level)"}}},
        policy={"income": 0, "initial_budget": 1, "objective": "share(A)", "delay": 1},
        end=2,
    )
    task = make_task(decay, agents=4)
    idle = np.tile(task.idle_action, (2, 1))
    policy = pf.Policy(task, idle, idle, None, CURVE, {"method": "direct", "winner": "constant"})
    evaluation = pf.evaluate(policy, 1000)
    exact = row(evaluation, "exact")
    assert abs(exact["mean"] - 0.5) < margin(1) * exact["se"]
    assert "uses no feedback" in evaluation.findings[1]


def test_the_rule_is_made_from_other_episodes_than_it_is_scored_on(found, monkeypatch):
    started = []
    reset = EpisodeBatch.reset

    def watched(self, episode_seeds):
        started.append(set(episode_seeds))
        return reset(self, episode_seeds)

    monkeypatch.setattr(EpisodeBatch, "reset", watched)
    rows = len(pf.evaluate(found.policy, 10).table)
    assert len(started) > rows
    assert not set().union(*started[:-rows]) & set().union(*started[-rows:])


def test_the_report_shows_the_rule_and_the_figures(found, tmp_path):
    pf.save(found, tmp_path)
    assert (tmp_path / "rule.txt").read_text(encoding="utf-8").strip() == found.rule
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Figure: What it does against what it sees" in page
    assert "Figure: Example episodes" in page


def test_a_rule_buys_what_it_prints():
    task = make_task(MIXED, "ode")
    money = seen_names(task).index("money at hand")
    rule = Rule(
        (
            Line((Condition(money, True, 12.5),), (Order(), Order(0.125), Order())),
            Line((), (Order(0.5, 1.5), Order(0.8), Order(0.3))),
        )
    )
    assert rule.text(task).splitlines()[:2] == [
        "If money at hand > 12.5: first at level 0.125.",
        "Otherwise: spend up to 1.5 on treat at level 0.5, first at level 0.8, "
        "second at level 0.3.",
    ]
    episodes = EpisodeBatch(task)
    poor, rich, _ = play(episodes, rule.player(episodes), np.zeros(1, np.int64))
    names = ["treat_spent", "treat_level", "first_level", "second_level"]
    assert [poor[name][0] for name in names] == pytest.approx([1.5, 0.5, 0.8, 0.3], abs=1e-8)
    assert [rich[name][0] for name in names] == pytest.approx([0, 0, 0.125, 0], abs=1e-8)


def test_a_condition_on_time_names_the_period_in_which_it_first_holds():
    task = make_task(MIXED, "ode")
    late = Line((Condition(TIME, True, 0.5),), (Order(), Order(0.5), Order()))
    rule = Rule((late, Line((), (Order(),) * 3)))
    assert rule.text(task).startswith("If time >= 1: first at level 0.5.\nOtherwise: nothing.")
    episodes = EpisodeBatch(task)
    ledgers = play(episodes, rule.player(episodes), np.zeros(1, np.int64))
    assert [ledger["first_level"][0] for ledger in ledgers] == pytest.approx([0, 0.5, 0.5])


@pytest.mark.parametrize("seed", range(20))
def test_the_lines_of_a_tree_pick_its_leaves(seed):
    rng = np.random.default_rng(seed)
    seen = rng.integers(0, 50, (300, 3)) * 10.0 ** rng.integers(-5, 5, 3)
    targets = np.sin(seen / seen.max(axis=0) @ rng.normal(0, 3, (3, 2)))
    *_, grown = tree.grow(seen, targets, range(3), 6)
    assert len(grown.leaves) > 2
    levels = rng.integers(0, 2, len(grown.leaves))
    lines = [
        Line(leaf.conditions, (Order(level),))
        for leaf, level in zip(grown.leaves, levels, strict=True)
    ]
    rule = shortened(lines)
    for leaf, level in zip(grown.leaves, levels, strict=True):
        for index in leaf.rows:
            followed = next(
                line
                for line in rule.lines
                if all(test.holds(seen[[index]])[0] for test in line.conditions)
            )
            assert followed.orders[0].level == level


@pytest.mark.parametrize(
    ("low", "high", "threshold"), [(0, 0.01, 0.005), (0.29, 0.32, 0.3), (1995, 1997, 1996)]
)
def test_thresholds_are_round(low, high, threshold):
    assert tree.roundest_between(low, high) == threshold


@pytest.mark.parametrize("winner", ["learned", "schedule", "random"])
def test_an_exact_row_that_is_beaten_is_called_no_ceiling(found, winner):
    means = {"learned": 0.6, "schedule": 0.5, "random": 0.2, "nothing": 0.1, "exact": 0.7}
    means[winner] = 0.9
    table = pd.DataFrame({"policy": list(means), "mean": list(means.values())})
    table = table.assign(se=0.01, spent=1.0, behind_se=0.01)
    table["behind_learned"] = means["learned"] - table["mean"]
    text = " ".join(pf.Evaluation(table, found.plan, found.policy, found.task, 9, 0).findings)
    assert f"row {winner}: its grid of efforts is too coarse to be a ceiling" in text
    assert "optimum's gain" not in text
    assert "exact optimum" not in text


def spending_all(lever, **options):
    """A synthetic task with rare cases, and the policy that gives its lever all the money."""
    cases = model(
        {"S": 10, "I": 0, "R": 0},
        ("S", "I", "rate * (1 + peers(I))"),
        parameters={"rate": 0.02, "price": 0},
        levers={"it": lever},
        policy={"income": 1, "objective": "-I"},
        end=3,
    )
    task = make_task(cases, **{"agents": 10, **options})
    plan = np.tile([1.0, 0.0], (task.periods, 1))
    return pf.Policy(task, plan, plan, None, CURVE, {"method": "schedule", "seed": 0})


def test_a_rule_pays_for_whole_persons():
    # The mean spending, and the price rounded to two digits, both pay for nobody.
    evaluation = pf.evaluate(spending_all({"cost": 1 / 3, "from": "I", "to": "R"}), 300)
    gain = row(evaluation, "nothing")["behind_learned"]
    assert row(evaluation, "rule")["behind_learned"] < gain / 4


@pytest.mark.parametrize("effect", [{"from": "S", "to": "R"}, {"set": {"rate": "1 - level"}}])
def test_a_rule_names_the_levers_that_act_for_free(effect):
    rule = pf.evaluate(spending_all({"cost": 0, **effect}), 100).rule
    assert rule == "Always: it at level 1."
    rule = pf.evaluate(spending_all({"cost": "price", **effect}), 100).rule
    assert "it is always used as far as it costs nothing" in rule


@pytest.mark.parametrize("changes", [{}, {"agents": 20}])
def test_a_policy_plays_another_model_on_the_same_network_as_its_folder(tmp_path, changes):
    policy = spending_all({"cost": 1, "from": "I", "to": "R"}, network="er:3")
    pf.save(pf.evaluate(policy, 2), tmp_path)
    other = policy.task.model.with_values(rate=0.5)
    own, stored = (pf.evaluate(given, 4, model=other, **changes) for given in (policy, tmp_path))
    assert own.task.options == stored.task.options
    assert own.task.network is not None
    pd.testing.assert_frame_equal(own.table, stored.table)


def test_a_net_that_sees_nothing_is_not_credited_with_feedback():
    blind = SIGNAL.replace(policy={**SIGNAL.to_dict()["policy"], "observe": []})
    for task_model, reacted in ((blind, False), (SIGNAL, True)):
        policy = pf.train(task_model, "ode", draws=DRAWS, episodes=100, method="schedule")
        seen = len(policy.task.observation_names)
        weights = {
            "centre": np.zeros(seen),
            "spread": np.ones(seen),
            "first": np.linspace(-1, 1, seen + 3)[None],
            "first_bias": np.zeros(1),
            "head": np.array([[1.0], [-1.0]]),
            "head_bias": np.zeros(2),
        }
        net = pf.Policy(
            policy.task, policy.constant, policy.schedule, weights, CURVE, policy.options
        )
        found = pf.evaluate(net, 40)
        assert found.reacted == reacted
        assert ("acted alike in every episode" in found.findings[1]) != reacted


@pytest.mark.parametrize("saved", [False, True])
def test_what_is_kept_of_the_training_does_not_override_another_model_in_silence(saved, tmp_path):
    policy = pf.train(MIXED, draws={"a": [1, 2]}, agents=50, episodes=100, method="schedule")
    if saved:
        policy = pf.save(pf.evaluate(policy, 2), tmp_path / "policy")
    with pytest.warns(pf.PeerfieldWarning, match="takes a from the policy's draws"):
        pf.evaluate(policy, 2, model=MIXED.with_values(a=0))
    with pytest.warns(pf.PeerfieldWarning, match="has 200 people.* 50 agents"):
        pf.evaluate(policy, 2, model=MIXED.with_values(S=170))
    assert pf.evaluate(policy, 2, network=None).task.options["agents"] == 50
    ring = pf.generate_network("regular:2", 20)
    with pytest.warns(pf.PeerfieldWarning, match="No rate uses the ties"):
        assert pf.evaluate(policy, 2, network=ring).task.options["agents"] == 20
