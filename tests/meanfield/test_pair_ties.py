"""`[[ties]]` and `[seeding]` at the level `pair`. All models here are synthetic."""

import numpy as np
import pytest

import peerfield as pf
from peerfield.support.errors import kept_warnings
from tests.helpers import assert_mean
from tests.meanfield.test_stages import final_size, run

TIMES = [1, 2, 4]


def sir(action="drop", rate=0.2, force="0.6 * contacts(I)", infected=0.005, **keys):
    keys.setdefault("ties", [{"between": ["S", "I"], "rate": "w", "action": action}])
    return pf.Model(
        states={"S": 1 - infected, "I": infected, "R": 0},
        parameters={"w": rate},
        transitions=[pf.Transition("S", "I", force), pf.Transition("I", "R", 1)],
        end=70,
        **keys,
    )


@pytest.mark.parametrize(("rate", "published"), [(0, 0.7905), (0.2, 0.6571)])
def test_dropping_gives_the_final_size_and_r0_of_percolation(rate, published):
    result, said = run(sir(rate=rate), "pair", network="regular:5", times=[70])
    transmissibility = 0.6 / (1.6 + rate)
    assert result["R"][0, 0] == pytest.approx(final_size(transmissibility), abs=1e-6)
    assert round(result["R"][0, 0], 4) == published
    assert not said
    assert pf.r0(sir(rate=rate), network="regular:5").value == pytest.approx(4 * transmissibility)


@pytest.mark.parametrize(
    ("action", "force"),
    [("drop", "2 * peers(I)"), ("drop", "3 * peers(I) ^ 2"), ("rewire", "2 * peers(I)")],
)
def test_a_rate_of_zero_changes_nothing(action, force):
    options = {"network": "ws:4:0", "agents": 200, "times": TIMES}
    still, _ = run(sir(action, 0, force, 0.1), "pair", **options)
    plain, _ = run(sir(action, 0, force, 0.1, ties=[]), "pair", **options)
    assert still["I"] == pytest.approx(plain["I"], abs=1e-7)


def test_peers_are_those_who_are_left():
    """With one tie each, whoever has lost it has no peers."""
    result, said = run(sir(force="0.6 * peers(I)", infected=0.3), "pair", network="regular:1")
    assert result["R"][0, -1] == pytest.approx(0.3 + 0.7 * 0.3 * 0.6 / 1.8, abs=1e-6)
    assert any("approximates `[[ties]]`" in caution for caution in said)


def test_a_tie_that_fits_both_ways_changes_at_the_same_rate():
    ties = [{"between": [["S", "I"], ["S", "I"]], "rate": "w", "action": "drop"}]
    result, _ = run(sir(infected=0.3, ties=ties), "pair", network="regular:1")
    assert result["R"][0, -1] == pytest.approx(0.3 + 0.7 * 0.3 * 0.6 / 1.8, abs=1e-6)


@pytest.mark.parametrize(("action", "slack"), [("drop", 0.002), ("rewire", 0.01)])
def test_changing_ties_agree_with_agents(action, slack):
    model = sir(action, 1, "0.8 * contacts(I)", 0.05)
    options = {"network": "regular:5", "agents": 4000, "times": TIMES}
    equations, said = run(model, "pair", **options)
    agents, _ = run(model, "agents", replicates=30, **options)
    assert_mean(agents["S"], equations["S"][0], slack)
    assert bool(said) == (action == "rewire")


def test_seeding_by_degree_agrees_with_agents():
    model = sir(rate=-1, infected=0.05, ties=[], seeding={"I": "w * degree()"})
    options = {"network": "er:3", "agents": 4000, "times": TIMES, "parameters": {"w": 1}}
    equations, _ = run(model, "pair", **options)
    agents, _ = run(model, "agents", replicates=30, **options)
    assert_mean(agents["S"], equations["S"][0], slack=0.01)
    at_random, _ = run(model.replace(seeding=None), "pair", **options)
    assert np.all(at_random["S"] - equations["S"] > 0.03)


def test_what_cannot_hold_changing_ties_refuses_them():
    for level in ("ode", "sde", "degree"):
        with pytest.raises(pf.PeerfieldError, match=r"cannot hold `\[\[ties\]\]`.*pair"):
            pf.run(sir(), level, network="regular:4")
    model = sir()
    mortal = model.replace(transitions=[*model.transitions, pf.Transition("R", None, 1)])
    restless = sir(ties=[{"between": ["S", "S"], "rate": 1, "action": "drop"}])
    for attempt, words in [
        (lambda: pf.run(mortal, "pair", network="regular:4"), "births and deaths"),
        (lambda: pf.run(sir("rewire", force="peers(I)^2"), "pair", network="regular:4"), "linear"),
        (lambda: pf.run(sir(rate=-1), "pair", network="regular:4"), "ties #1.* negative"),
        (lambda: pf.equilibria(model, network="regular:4"), "follow no ties"),
        (lambda: pf.r0(sir(force="peers(I)")), "needs a network"),
        (lambda: pf.r0(restless, network="regular:4"), "stands still"),
    ]:
        with pytest.raises(pf.PeerfieldError, match=words), kept_warnings():
            attempt()


@pytest.mark.parametrize("recipe", ["lattice:4", "blocks:6:4:0.95"])
def test_squares_and_homophily_are_warned_of(recipe):
    with pytest.warns(pf.PeerfieldWarning, match="misses wider patterns"):
        pf.run("sir", "pair", network=recipe, agents=2500, until=1)


def test_a_comparison_of_all_levels_keeps_those_that_hold_rules_of_ties():
    dropping = pf.load("sir").replace(ties=[{"between": ["S", "I"], "rate": 1, "action": "drop"}])
    found = pf.compare(
        dropping, levels="all", network="regular:4", agents=200, replicates=2, until=2
    )
    assert list(found.results) == ["pair", "agents"]
