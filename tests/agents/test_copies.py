"""Copies in one compiled call, against one Level for each. All models here are synthetic."""

import copy
import pickle
import signal
import threading
import time

import numpy as np
import pytest

import peerfield as pf
from peerfield.agents.compiled.copies import AgentCopies
from peerfield.core import copies as sharing
from peerfield.core.budget import Budget
from peerfield.simulation.copies import LevelCopies, copies_of
from peerfield.simulation.setting import Setting

pytestmark = pytest.mark.bounds

COPIES = 7
SEEDS = np.arange(COPIES) * 1_000_003
BIRTHS = [{"to": "S", "rate": "12"}, {"from": "R", "rate": "0.4"}]
TOTALS = {"cases": "moved(S, I)", "burden": "accumulated(I * beta * (1 + t))"}


def rumour(rate="beta * peers(I)", more=(), **changes):
    transitions = [
        {"from": "S", "to": "I", "rate": rate},
        {"from": "I", "to": "R", "rate": "0.3"},
        *more,
    ]
    table = {
        "name": "rumour",
        "end": 6,
        "states": {"S": "50 + extra", "I": 10, "R": 0},
        "parameters": {"beta": 0.8, "extra": 0},
        "transitions": transitions,
    }
    return pf.Model(**(table | changes))


def level_of(model, network=None, level="agents"):
    return Setting.of(model, 80 if network else None, network, 0).simulator(level).level()


def start(copies):
    copies.reset(SEEDS, {"extra": np.arange(COPIES) % 3 * 7.0}, Budget.empty(COPIES))
    return copies


def steer(copies, periods, source="S", target="R"):
    """In each period some copies keep their inputs and move nobody, and so keep their next draw."""
    seen = []
    for period in periods:
        rng = np.random.default_rng(period)
        present = np.rint(copies.observe()[source] * copies.persons_per_unit())
        copies.move(source, target, np.minimum(rng.integers(0, 2, COPIES) * 2, present))
        seen.append(copies.observe())
        copies.advance(period + 1.0, {"beta": rng.choice([0.8, 0.4], COPIES)})
        seen.append(copies.observe())
    return seen


@pytest.fixture(autouse=True)
def threads_for_any_work(monkeypatch):
    monkeypatch.setattr(sharing, "_SECONDS_WORTH_A_THREAD", 1e-9)


@pytest.mark.parametrize("network", [None, "er:4"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"step": 0.5, "more": BIRTHS, "observables": TOTALS},
        {"more": BIRTHS, "observables": TOTALS},
        {"rate": "beta * (peers(I) + share(I)) * (1 + sin(t)) / 2"},
    ],
    ids=["plain", "steps", "births", "timed"],
)
def test_copies_match_single_levels_bit_for_bit(changes, network):
    level = level_of(rumour(**changes), network)
    expected = steer(start(LevelCopies(level, 1)), range(6))
    for workers in (1, 3):
        copies = copies_of(level, True, workers)
        assert isinstance(copies, AgentCopies)
        steer(start(copies), range(1))  # An earlier batch leaves nothing behind.
        np.testing.assert_equal(steer(start(copies), range(6)), expected)


@pytest.mark.parametrize(
    ("level", "network"), [("agents", None), ("agents", "er:4"), ("ode", None)]
)
def test_a_bare_name_sets_every_stratum(level, network):
    strata = {"names": ["young", "old"], "shares": [0.37, 0.63]}
    model = rumour(strata=strata, parameters={"beta": [0.8, 0.3], "extra": 0})
    level = level_of(model, network, level)
    expected = steer(start(LevelCopies(level, 1)), range(3), "S.old", "R.old")
    found = steer(start(copies_of(level, True, 3)), range(3), "S.old", "R.old")
    for ours, theirs in zip(found, expected, strict=True):
        # Equations convert to persons and back, which rounds. Agents differ by whole persons.
        np.testing.assert_allclose(list(ours.values()), list(theirs.values()), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The level pair approximates")
@pytest.mark.parametrize(("level", "network"), [("ode", None), ("pair", "er:4")])
def test_equations_give_the_same_on_any_number_of_workers(level, network):
    level = level_of(rumour(), network, level)
    alone, shared = (steer(start(copies_of(level, True, count)), range(3)) for count in (1, 3))
    np.testing.assert_equal(shared, alone)


def restless(rate):
    """Those who have heard go to and fro."""
    return level_of(rumour(more=[{"from": a, "to": b, "rate": rate} for a, b in ("IR", "RI")]))


def test_a_copy_that_pauses_goes_on_as_a_single_level_does():
    level = restless("2e5 * (extra > 0)")  # Over two million events, in the middle copy.
    seen = []
    for copies in (LevelCopies(level, 1), copies_of(level, False, 1)):
        copies.reset(SEEDS[:3], {"extra": np.array([0.0, 1, 0])}, Budget.empty(3))
        copies.advance(1.0, {})
        seen.append(copies.observe())
    np.testing.assert_equal(*seen)


@pytest.mark.parametrize(("rate", "workers"), [("1e4", 1), ("1e6", 3)])
def test_ctrl_c_stops_many_short_copies_or_long_ones(rate, workers):
    copies = copies_of(restless(rate), False, workers)
    copies.reset(np.arange(20_000), {}, Budget.empty(20_000))
    copies.advance(1e-6, {})
    began = time.process_time()
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.05, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
        copies.advance(1.0, {})
    assert time.process_time() - began < 10  # To the end it would take minutes.


@pytest.mark.parametrize("network", [None, "er:4"])
def test_copies_go_on_after_pickling_and_copying(network):
    copies = start(AgentCopies(level_of(rumour(more=BIRTHS), network).simulator, 2))
    steer(copies, range(5))
    assert copies._stack.outgrown.any() == bool(network)
    others = [copy.deepcopy(copies), pickle.loads(pickle.dumps(copies))]
    expected = steer(copies, range(5, 8))
    for other in others:
        np.testing.assert_equal(steer(other, range(5, 8)), expected)


@pytest.mark.parametrize(
    ("changes", "act"),
    [
        ({}, lambda copies: copies.advance(1.0, {"beta": 3.0 - np.arange(COPIES)})),
        ({"step": 1}, lambda copies: copies.advance(1.0, {"beta": 4.0 * np.arange(COPIES)})),
        ({}, lambda copies: copies.advance(1.0, {"beta": np.full(COPIES, np.nan)})),
        ({}, lambda copies: copies.advance(1.0, {"bet": np.ones(COPIES)})),
        ({}, lambda copies: copies.move("I", "R", 4.0 * np.arange(COPIES))),
        ({}, lambda copies: copies.move("I", "R", np.full(COPIES, 0.5))),
        ({}, lambda copies: copies.move("I", "Q", np.ones(COPIES))),
        ({}, lambda copies: copies.reset(SEEDS, {"extra": -20.0 * np.arange(COPIES)}, None)),
    ],
)
def test_errors_keep_their_words(changes, act):
    level = level_of(rumour(**changes))
    with pytest.raises(pf.PeerfieldError) as expected:
        act(start(LevelCopies(level, 1)))
    copies = start(copies_of(level, True, 3))
    with pytest.raises(pf.PeerfieldError) as found:
        act(copies)
    assert str(found.value) == str(expected.value)
