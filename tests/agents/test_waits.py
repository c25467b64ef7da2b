"""`after` among agents, against scipy's distributions and the percolation of SIR."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import peerfield as pf
from tests.helpers import assert_frequencies, assert_mean

AGENTS = {"agents": 20_000, "mesa": 1000}


def waiting(after, *others, **keys):
    moves = [pf.Transition("A", "B", after=after), *others]
    return pf.Model(states={"A": 1, "B": 0, "C": 0}, transitions=moves, **keys)


def assert_leaves_as(cdf, shares, agents):
    """The shares gone by some times, as a multinomial."""
    counts = np.rint(np.diff([0, *shares, 1]) * agents).astype(int)
    assert_frequencies(np.repeat(range(len(counts)), counts), np.diff([0, *cdf, 1]))


@pytest.mark.parametrize("level", AGENTS)
@pytest.mark.parametrize(
    ("after", "distribution"),
    [
        ("gamma(4, 0.25)", stats.gamma(4, scale=0.25)),
        ("gamma(0.4, rate = 0.5)", stats.gamma(0.4, scale=2)),
        ("weibull(2.5, 1.2)", stats.weibull_min(2.5, scale=1.2)),
        ("lognormal(-0.2, 0.6)", stats.lognorm(0.6, scale=np.exp(-0.2))),
        ("exponential(2)", stats.expon(scale=2)),
    ],
)
def test_times_have_their_distribution(level, after, distribution):
    times = np.array([0.2, 0.5, 1, 1.5, 2.5])
    result = pf.run(waiting(after, start=7), level, agents=AGENTS[level], times=7 + times)
    assert_leaves_as(distribution.cdf(times), result["B"][0], AGENTS[level])


@pytest.mark.parametrize("level", AGENTS)
def test_times_compete_with_rates_and_with_each_other(level):
    others = [pf.Transition("A", "C", 0.5), pf.Transition("A", "C", after="weibull(2, 1.5)")]
    result = pf.run(waiting("gamma(3, 0.4)", *others), level, agents=AGENTS[level], times=[50])
    density = stats.gamma(3, scale=0.4).pdf
    won, _ = integrate.quad(lambda t: density(t) * np.exp(-0.5 * t - (t / 1.5) ** 2), 0, 50)
    assert_leaves_as([won], result["B"][0], AGENTS[level])


@pytest.mark.parametrize("level", AGENTS)
@pytest.mark.parametrize(("step", "d"), [(None, 1), (0.5, 0.7)])
@pytest.mark.filterwarnings("ignore:.*rounded up to whole steps")
def test_equal_times_are_as_likely_to_win(level, step, d):
    rivals = waiting("d", pf.Transition("A", "C", after=1), parameters={"d": d}, step=step)
    result = pf.run(rivals, level, agents=AGENTS[level], times=[1])
    assert_leaves_as([0.5], result["B"][0], AGENTS[level])


@pytest.mark.parametrize("level", [*AGENTS, "ode"])
@pytest.mark.bounds
def test_a_change_of_stratum_leaves_the_wait_running(level):
    flows = [{"matrix": [[0, 2], [1, 0]]}]
    split = waiting(
        "gamma(k, 0.5)", parameters={"k": [4, 4]}, strata={"names": ["a", "b"], "flows": flows}
    )
    agents = AGENTS.get(level, 1000)
    running = pf.level(split, level, agents=agents)
    running.reset()
    gone = []
    for time in (1, 2, 3):
        running.advance(time)
        running.move("A.a", "A.b", running.counts()["A.a"])
        gone.append(running.observe()["B"])
    exact = stats.gamma(4, scale=0.5).cdf([1, 2, 3])
    if level == "ode":
        assert gone == pytest.approx(exact, abs=1e-6)
    else:
        assert_leaves_as(exact, gone, agents)


@pytest.mark.parametrize("step", [None, 0.1])
@pytest.mark.parametrize("level", AGENTS)
def test_fixed_times_end_on_the_dot(level, step):
    chain = waiting(0.1, pf.Transition("B", "C", after=0.2), step=step)
    result = pf.run(chain, level, agents=5, until=0.4, every=0.1)
    assert result["B"][0].tolist() == [0, 1, 1, 0, 0]
    assert result["C"][0].tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("level", AGENTS)
@pytest.mark.bounds
def test_arrivals_into_an_empty_model_wait_their_time(level):
    """A queue with endless servers holds a Poisson number, with the mean rate * time."""
    moves = [pf.Transition(None, "A", 30), pf.Transition("A", None, after=2)]
    queue = pf.Model(states={"A": 0}, transitions=moves)
    assert_mean(pf.run(queue, level, replicates=25, times=[1, 3])["A"], [30, 60])


@pytest.mark.parametrize("level", AGENTS)
@pytest.mark.bounds
def test_a_new_scale_speeds_up_what_is_left(level):
    running = pf.level(waiting("gamma(3, s)", parameters={"s": 1}), level, agents=AGENTS[level])
    running.reset(1)
    gone = []
    for until, scale in [(1, 1), (2, np.inf), (3, 0.5), (4, 2)]:
        running.set_inputs({"s": scale})
        running.advance(until)
        gone.append(running.observe()["B"])
    assert gone[0] == gone[1]
    assert_leaves_as(stats.gamma(3).cdf([1, 3, 3.5]), gone[1:], AGENTS[level])


@pytest.mark.parametrize("level", AGENTS)
def test_people_who_are_moved_begin_to_wait_then(level):
    running = pf.level(waiting(2), level, agents=10)
    running.reset()
    running.advance(3)
    running.move("B", "A", 4)
    running.advance(4.99)
    assert running.counts()["A"] == 4
    running.advance(5)
    assert running.counts()["A"] == 0
    running.reset()
    with pytest.warns(pf.PeerfieldWarning, match="how long people have been"):
        running.take_over(10, pf.People({"A": 10}), {})
    running.advance(11.99)
    assert running.counts()["A"] == 10


@pytest.mark.parametrize("level", AGENTS)
def test_each_person_may_have_a_time_of_their_own(level):
    personal = waiting("delay", attributes={"delay": 1})
    people = pd.DataFrame({"id": list("xyz"), "delay": [1.0, 2.0, 3.0]})
    result = pf.run(personal, level, network=pf.read_network(None, nodes=people), until=3)
    assert result["B"][0] == pytest.approx([0, 1 / 3, 2 / 3, 1])
    people["delay"] -= 2
    with pytest.raises(pf.PeerfieldError, match="not positive for someone"):
        pf.run(personal, level, network=pf.read_network(None, nodes=people), until=3)


def test_a_mesa_person_can_have_their_time_run_faster():
    world = pf.ContagionModel(waiting(4), agents=1, seed=0)
    world.advance(2)
    world.agents.do("scale_rate", ("A", "B"), 2)
    world.advance(2.99)
    assert world.counts["A"] == 1
    world.advance(3)
    assert world.counts["B"] == 1


@pytest.mark.parametrize(
    ("after", "final_size"), [("gamma(1, 1)", 0.3963), ("gamma(4, 0.25)", 0.5835), (1, 0.6419)]
)
def test_the_final_size_of_sir_depends_on_the_infectious_period(after, final_size):
    moves = [pf.Transition("S", "I", "0.4 * contacts(I)"), pf.Transition("I", "R", after=after)]
    sir = pf.Model(states={"S": 0.995, "I": 0.005, "R": 0}, transitions=moves)
    result = pf.run(sir, "agents", agents=30_000, network="regular:5", replicates=16, times=[300])
    assert_mean(result["R"][:, 0], final_size)
