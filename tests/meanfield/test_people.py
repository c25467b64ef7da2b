"""`ode` and `sde` with drawn attributes, seeding, subgroups, layers and targets.

All people and networks here are synthetic.
"""

import copy
import pickle
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import peerfield as pf
from peerfield.expressions.tree import leaf
from tests.helpers import assert_mean, model
from tests.meanfield.test_cohorts import TWO_PACES, people

TIMES = np.linspace(0, 10, 11)
FOUR_DIGITS = 5e-5


def decay(rate, attributes, **keys):
    return model({"S": 1, "A": 0}, ("S", "A", rate), attributes=attributes, **keys)


def riot(**keys):
    thresholds = {"theta": "normal(mu, sd)"}
    return decay("peers(A) >= theta", thresholds, parameters={"mu": 0.25, "sd": 0.2}, **keys)


def solved(slope, start, times=TIMES):
    return integrate.odeint(slope, start, times, rtol=1e-11, atol=1e-12).T


def rioters(mu=0.25, sd=0.2):
    return solved(lambda x, t: stats.norm.cdf(x, mu, sd) - x, 0)[0]


@pytest.mark.bounds
@pytest.mark.parametrize("step", [None, 1])
def test_granovetters_published_ends(step):
    simulator = pf.simulator(riot(step=step, end=200))
    result = pf.run(simulator, parameters={"sd": np.array([0.1, 0.12, 0.13])}, times=[200])
    assert result["A"][:, 0] == pytest.approx([0.0077, 0.0402, 1], abs=FOUR_DIGITS)
    assert not simulator.cautions


def test_a_threshold_model_has_the_right_slopes_in_its_parameters():
    step = 1e-4
    mu = np.array([0.25, 0.25 + step, 0.25])
    sd = np.array([0.2, 0.2, 0.2 + step])
    found = pf.run(riot(), parameters={"mu": mu, "sd": sd}, times=TIMES)["A"]
    exact = np.array([rioters(*pair) for pair in zip(mu, sd, strict=True)])
    assert found == pytest.approx(exact, abs=FOUR_DIGITS)
    slopes = (exact[1:] - exact[0]) / step
    assert (found[1:] - found[0]) / step == pytest.approx(slopes, abs=0.005 * abs(slopes).max())


def _gone(t):
    return 1 - np.exp(-t)


@pytest.mark.parametrize(
    ("rate", "attributes", "exact"),
    [
        ("z", {"z": "gamma(0.4, 2.5)"}, lambda t: 1 - (1 + 2.5 * t) ** -0.4),
        ("y + z", dict.fromkeys("yz", "gamma(2, 0.1)"), lambda t: 1 - (1 + 0.1 * t) ** -4),
        ("z > 0.3", {"z": "beta(0.5, 0.5)"}, lambda t: stats.beta.sf(0.3, 0.5, 0.5) * _gone(t)),
        ("(z > 0.5) * (z < 0.7)", {"z": "uniform(0, 1)"}, lambda t: 0.2 * _gone(t)),
        ("floor(z)", {"z": "exponential(1)"}, lambda t: 1 - _gone(1) / _gone(1 + t)),
        (
            "peers(A) >= y + z",
            {"y": "normal(0.1, 0.12)", "z": "normal(0.15, 0.16)"},
            lambda t: rioters(),
        ),
    ],
)
def test_drawn_attributes_meet_closed_forms(rate, attributes, exact):
    simulator = pf.simulator(decay(rate, attributes))
    assert not simulator.cautions
    assert pf.run(simulator, times=TIMES)["A"][0] == pytest.approx(exact(TIMES), abs=FOUR_DIGITS)


def test_a_spread_of_zero_is_a_parameter():
    keys = {"parameters": {"mu": 0.3, "sd": 0}}
    drawn = decay("z * (t > z)", {"z": "normal(mu, sd)"}, **keys)
    exact = _gone(0.3 * np.maximum(TIMES - 0.3, 0))
    assert pf.run(drawn, times=TIMES)["A"][0] == pytest.approx(exact, abs=1e-6)


def test_bernoulli_is_exact_beside_a_table_and_when_its_chance_changes():
    keen = decay("pace * keen", {"pace": 0, "keen": "bernoulli(p)"}, parameters={"p": 0.3})
    level = pf.level(keen, network=TWO_PACES)
    level.advance(1)
    level.set_inputs({"p": 0.5})
    level.advance(2)
    paces = np.array([0.1, 2])
    exact = (0.3 * _gone(2 * paces) + 0.2 * _gone(paces)) @ [3000, 1000]
    assert level.counts()["A"] == pytest.approx(exact, rel=1e-7)
    with pytest.warns(pf.PeerfieldWarning, match="changed both ways"):
        level.set_inputs({"p": 0.4})


def test_coarse_classes_warn_and_too_many_are_refused():
    names = "abcd"
    rate = "a * b * c * d"
    with pytest.warns(pf.PeerfieldWarning, match="approximates drawn attributes"):
        pf.simulator(decay(rate, dict.fromkeys(names, "uniform(0, 1)"), end=None))
    steep = decay("logistic((z - 0.3) / 0.0001)", {"z": "uniform(0, 1)"})
    with pytest.warns(pf.PeerfieldWarning, match="with somewhat fewer"):
        pf.simulator(steep)
    with pytest.warns(pf.PeerfieldWarning, match="two tests of z"):
        pf.simulator(decay("(z > 0.51) * (z < 0.511)", {"z": "uniform(0, 1)"}))
    coins = {f"c{index}": "bernoulli(0.5)" for index in range(14)}
    with pytest.raises(pf.PeerfieldError, match="classes of people"):
        pf.simulator(decay(" + ".join(coins), coins))


def test_a_drawn_threshold_on_a_network():
    rule = model(
        {"S": 0.9, "A": 0.1}, ("S", "A", "peers(A) >= z"), attributes={"z": "uniform(0, 1.25)"}
    )
    exact = solved(lambda s, t: -s * stats.binom.sf([0, 1, 2], 2, 1 - s.sum()), [0.36, 0.36, 0.18])
    found = pf.run(rule, network=nx.cycle_graph(10), times=TIMES)["S"][0]
    assert found == pytest.approx(exact.sum(axis=0), abs=FOUR_DIGITS)


@pytest.mark.bounds
def test_newcomers_draw_afresh_but_take_over_a_kind():
    # Every leaver is replaced, so each pace keeps its share while the frail ones dwindle.
    turnover = model(
        {"A": 1},
        ("A", None, "pace * frail"),
        (None, "A", "subs"),
        attributes={"pace": 0, "frail": "bernoulli(0.4)"},
        parameters={"subs": 0},
        observables={"n": "subgroup(A, where = frail * (pace > 1))"},
    )
    level = pf.level(turnover, network=TWO_PACES)
    level.advance(1)
    vacant = 0.4 * _gone(np.array([0.1, 2])) * [0.75, 0.25]
    level.add(pf.People({"A": 4000 * vacant.sum()}))
    assert level.observe()["n"] == pytest.approx(0.1 * np.exp(-2) + 0.4 * vacant[1])

    births = model({"A": 1}, ("A", None, "z"), (None, "A", 0.2), attributes={"z": "gamma(2, 0.5)"})
    exact = (1 + TIMES / 2) ** -2 + 0.2 * TIMES / (1 + TIMES / 2)
    assert pf.run(births, times=TIMES)["A"][0] == pytest.approx(exact, abs=FOUR_DIGITS)


@pytest.mark.bounds
def test_sde_has_the_chance_of_the_draws_too():
    frail = decay("3 * z", {"z": "bernoulli(0.5)"}, end=100)
    result = pf.run(frail, "sde", agents=1000, replicates=400, times=[1])
    gone = 0.5 * _gone(3)
    assert_mean(result["A"], gone)
    assert_mean((result["A"] - gone) ** 2, gone * (1 - gone) / 1000, 0)


def test_a_subgroup_leaves_the_noise_of_the_states_alone():
    watched = decay(1, {"z": "normal(0, 1)"}, observables={"x": "share(A, where = z > 0)"}, end=100)
    result = pf.run(watched, "sde", agents=50, replicates=400, times=[0.7])
    assert_mean((result["A"] - _gone(0.7)) ** 2, _gone(0.7) * np.exp(-0.7) / 50, 0)


def test_seeding_takes_the_highest_in_turn_and_splits_ties():
    seeded = model(
        {"S": 0.5, "A": 0.3, "B": 0.1, "C": 0.1},
        ("S", "C", 0),
        parameters={"sign": 1},
        seeding={"A": "sign * pace", "B": "pace"},
        observables={name.lower(): f"subgroup({name}, where = pace > 1)" for name in "SAB"},
    )
    result = pf.run(seeded, network=TWO_PACES, parameters={"sign": np.array([1, -1])}, times=[0])
    found = np.hstack([result[name] for name in "abs"])
    assert found == pytest.approx(np.array([[0.25, 0, 0], [0, 0.1, 0.125]]))


def test_seeding_the_frailest():
    seeded = model(
        {"S": 0.8, "A": 0.2}, ("S", "A", "z"), attributes={"z": "uniform(0, 1)"}, seeding={"A": "z"}
    )
    result = pf.run(seeded, times=TIMES[1:])
    assert result["S"][0] == pytest.approx(_gone(0.8 * TIMES[1:]) / TIMES[1:], abs=2e-4)


def test_a_score_that_is_no_number_is_refused():
    seeded = decay("z", {"z": "uniform(0, 1)"}, seeding={"A": "log(z - 0.5)"})
    with pytest.raises(pf.PeerfieldError, match="not a number for some people"):
        pf.run(seeded)


@pytest.mark.parametrize(
    "keys",
    [{"seeding": {"I": "degree()"}}, {"observables": {"x": "share(I, where = degree() > 3)"}}],
)
def test_picking_people_by_their_place_in_a_network_warns(keys):
    spread = model({"S": 0.9, "I": 0.1}, ("S", "I", "peers(I)"), **keys)
    cautions = pf.simulator(spread, network="ba:2", agents=50).cautions
    assert any("who is next to those people" in text for text in cautions)


def test_subgroups_follow_a_level_and_its_copies():
    watched = riot(
        observables={"low": "subgroup(A, where = theta < mu)", "all": "share(A, where = 1)"}
    )
    result = pf.run(watched, times=TIMES)
    low = solved(lambda x, t: np.minimum(stats.norm.cdf(x[0], 0.25, 0.2), [1, 0.5]) - x, [0, 0])[1]
    assert result["low"][0] == pytest.approx(low, abs=2e-4)
    assert result["all"] == pytest.approx(result["A"])

    level = pickle.loads(pickle.dumps(pf.level(watched, agents=1000)))
    copies = level.copies_at_once(True, 1)
    copies.reset(np.arange(2), {"mu": np.array([0.25, 0.25])}, None)
    level.move("S", "A", 100)
    copies.move("S", "A", np.array([100.0, 0]))
    assert level.observe()["low"] == pytest.approx(0.05, abs=FOUR_DIGITS)
    level.advance(2)
    copies.advance(2, {})
    assert copies.observe()["low"] == pytest.approx(
        [level.observe()["low"], result["low"][0, 2]], abs=1e-6
    )

    other = copy.deepcopy(level)
    other.reset()
    other.take_over(2, level.hand_over(), level.memory())
    assert other.observe() == pytest.approx(level.observe())


def test_a_subgroup_is_exact_within_merged_classes_and_changes_no_state():
    rng = np.random.default_rng(0)
    table = people(pace=rng.random(3000), age=rng.random(3000))
    keys = {"parameters": {"old": 0.5}, "end": 2}
    plain = decay("pace", {"pace": 0}, **keys)
    watched = decay("pace", {"pace": 0}, observables={"x": "share(A, where = age > old)"}, **keys)
    options = {"network": table, "parameters": {"old": np.array([0.2, 0.9])}, "times": [2]}
    result = pf.run(watched, **options)
    assert result["A"] == pytest.approx(pf.run(plain, **options)["A"], abs=1e-7)
    gone = _gone(2 * table.attributes["pace"])
    exact = [gone[table.attributes["age"] > old].mean() for old in (0.2, 0.9)]
    assert result["x"][:, 0] == pytest.approx(exact, abs=FOUR_DIGITS)


def test_equations_take_over_the_agents_ranks():
    ranks = np.linspace(0.0005, 0.9995, 1000)
    states = (ranks > 0.9).astype(int)
    level = pf.level(decay("z", {"z": "bernoulli(0.3)"}), agents=1000)
    memory = {"people": lambda: (states, {"rank of z": ranks})}
    level.take_over(1, pf.People({"S": 900, "A": 100}), memory)
    level.advance(2)
    assert level.counts()["A"] == pytest.approx(100 + 200 * _gone(1))


def test_a_target_reaches_the_highest_scores():
    keys = {"attributes": {"pace": 0}, "observables": {"fast": "subgroup(A, where = pace > 1)"}}
    level = pf.level(model({"S": 1, "A": 0}, ("S", "A", "pace"), **keys), network=TWO_PACES)
    copies = level.copies_at_once(True, 1)
    copies.reset(np.arange(2), {}, None)
    score = leaf("attribute", "pace") + leaf("in_state", (0,))
    level.move_targeted("S", "A", 400, 2000, score)
    copies.move_targeted("S", "A", np.array([400.0, 400]), np.array([2000.0, 500]), score)
    assert level.observe() == pytest.approx({"S": 0.9, "A": 0.1, "fast": 0.05})
    assert copies.observe()["fast"] == pytest.approx([0.05, 0.1])


@pytest.mark.parametrize("rate", ["contacts(A) / degree()", "contacts(A) >= degree()"])
def test_a_rate_with_a_centrality_has_each_persons_own_degree(rate):
    rule = model({"S": 0.7, "A": 0.3}, ("S", "A", rate))

    def slope(s, t):  # Of the four leaves, and of the hub.
        seen = 1 - s.mean()
        return -s * (seen if "/" in rate else seen ** np.array([1, 4]))

    found = pf.run(rule, network=nx.star_graph(4), times=TIMES)["S"][0]
    assert found == pytest.approx([0.8, 0.2] @ solved(slope, [0.7, 0.7]), abs=1e-6)


def test_each_layer_has_its_own_degrees_and_weights():
    work = pf.Network.from_ties(4, [0], [1], [3.0])
    home = pf.Network.from_networkx(nx.cycle_graph(4))
    network = replace(home, layers={"work": work, "home": home})
    spread = ("S", "A", "contacts(A, layer = work)")
    rule = model({"S": 0.9, "A": 0.1}, spread)
    exact = 0.05 + 0.5 / (1 + 9 * np.exp(-3 * TIMES))
    assert pf.run(rule, network=network, times=TIMES)["A"][0] == pytest.approx(exact, abs=1e-6)
    with pytest.raises(pf.PeerfieldError, match="births and deaths on layers"):
        pf.run(model({"S": 0.9, "A": 0.1}, spread, ("A", None, 1)), network=network)


def test_the_diffusion_likelihood_refuses_what_the_sizes_do_not_tell():
    noisy = decay("z", {"z": "uniform(0, 1)"}, parameters={"sigma": 0.01}, noise={"S": "sigma"})
    data = pd.DataFrame({"time": range(4), "S": [1, 0.6, 0.45, 0.3]})
    with pytest.raises(pf.PeerfieldError, match="drawn attributes or subgroups"):
        pf.fit_noise(noisy, data, priors={"sigma": "uniform(0, 1)"})


def test_a_zoom_from_agents_keeps_their_draws_and_warns_of_the_way_back():
    keen = decay("50 * z", {"z": "bernoulli(0.3)"}, observables={"x": "share(A, where = z)"})
    levels = {name: pf.level(keen, name, agents=200) for name in ("agents", "ode")}
    with pytest.warns(pf.PeerfieldWarning, match="can forget which people"):
        zoom = pf.Zoom(levels, [pf.Switch("agents", "ode", at=1)])
    zoom.advance(0.9)
    before = zoom.observe()
    zoom.advance(2)
    assert zoom.switches
    assert zoom.observe() == pytest.approx(before | {"x": 1})


def test_a_subgroup_leaves_the_running_totals_as_they_are():
    totals = {"left": "moved(S, A)", "waited": "accumulated(S)", "some": "share(A, where = x > 1)"}
    result = pf.run(decay("0.5", {"x": "normal(0, 1)"}, observables=totals), times=TIMES)
    gone = 1 - np.exp(-0.5 * TIMES)
    for name, exact in [("left", gone), ("waited", 2 * gone), ("some", gone)]:
        assert result[name][0] == pytest.approx(exact, abs=1e-6)


def test_a_subgroup_narrower_than_its_classes_warns():
    band = {"band": "share(A, where = 40 <= age < 41)"}
    with pytest.warns(pf.PeerfieldWarning, match="% of a subgroup"):
        pf.run(decay("age / 450", {"age": "uniform(0, 90)"}, observables=band))


@pytest.mark.parametrize(("mean", "sd"), [(0.25, 0.1), (0.4, 0.1), (0.3, 0.05)])
def test_equilibria_find_the_tipping_point_of_drawn_thresholds(mean, sd):
    """The share of adopters A moves at cdf(A) - A."""
    moves = [("S", "A", "peers(A) >= theta"), ("A", "S", "peers(A) < theta")]
    crowd = model({"S": 1, "A": 0}, *moves, attributes={"theta": f"normal({mean}, {sd})"})
    with pytest.warns(pf.PeerfieldWarning, match="attributes come to differ"):
        points = sorted(pf.equilibria(crowd), key=lambda point: point.sizes["A"])
    thresholds = stats.norm(mean, sd)
    assert [point.stability for point in points] == ["stable", "unstable", "stable"]
    for point in points:
        share = point.sizes["A"]
        assert thresholds.cdf(share) == pytest.approx(share, abs=FOUR_DIGITS)
        # The slope is that of one interval of ranks, which is 0.008 normal scores wide.
        assert point.eigenvalues[0] + 1 == pytest.approx(thresholds.pdf(share), rel=0.01, abs=1e-6)
