"""Strata where they meet `shares`, networks, head counts and levers."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import peerfield as pf
from tests.helpers import assert_mean, assert_same_mean, model

THREE = {"names": ["a", "b", "c"], "shares": [0.2, 0.3, 0.5]}
SIR = ("S", "I", "0.4 * peers(I)"), ("I", "R", 0.2)


@pytest.mark.parametrize(
    "rate",
    [
        "L",
        "L * (1 - p * share(I))",
        "0.01 * total",
        "births",
        "L + 0.01 * S",
        "0.3 * total * (1 - total / 4000)",
        "L * exp(-I / 300)",
    ],
)
def test_splitting_leaves_arrivals_as_they_were(rate):
    keys = {"parameters": {"L": 50, "p": 0.5, "births": {"value": "L / 2 + 0.02 * total"}}}
    whole, split = (
        pf.run(model({"S": 900, "I": 100}, (None, "S", rate), **keys, **strata))
        for strata in ({}, {"strata": THREE})
    )
    assert split["S"] == pytest.approx(whole["S"], rel=1e-6)
    assert split["S.a"] == pytest.approx(0.2 * whole["S"], rel=1e-6)


@pytest.mark.quick
def test_shares_split_a_size_that_uses_a_list_but_not_a_list_itself():
    states = {"S": "0.8 - I0", "I": "I0", "R": 0.2, "V": [1, 2, 3]}
    listed = model(states, (None, "V", [3, 2, 1]), parameters={"I0": [0.1, 0.2, 0.1]}, strata=THREE)
    end = pf.run(listed).mean().iloc[-1]
    assert list(end[["S.a", "I.b", "R.c", "V.a"]]) == pytest.approx([0.14, 0.06, 0.1, 31])


def test_births_with_a_listed_parameter_are_each_stratums_own():
    halves = {"names": ["a", "b"], "shares": [0.5, 0.5]}
    young = model({"S": 1000}, (None, "S", "f * S.b"), parameters={"f": [0.1, 0]}, strata=halves)
    assert pf.run(young)["S"][0, -1] == pytest.approx(1500)
    capped = model(
        {"S": 10}, (None, "S", "3 * S * (1 - S / K)"), parameters={"K": [100, 900]}, strata=halves
    )
    assert list(pf.run(capped).mean().iloc[-1][["S.a", "S.b"]]) == pytest.approx([100, 900])


@pytest.mark.parametrize("shares", [[0.99, 0.01], [1, 0]])
def test_contact_weights_follow_strata_that_change_size(shares):
    """People swap strata so fast that both are soon alike, and then the matrix is neutral."""
    strata = {"names": ["a", "b"], "shares": shares, "contacts": [[0.5, 0.5]] * 2}
    strata["flows"] = [{"matrix": [[0, 5], [5, 0]]}]
    moves = ("S", "I", "0.12 * contacts(I) * (t > 2)"), SIR[1]
    options = {"network": "regular:4", "agents": 1000, "every": 10}
    whole, split = (
        model({"S": 0.9, "I": 0.1, "R": 0}, *moves, **k) for k in ({}, {"strata": strata})
    )
    assert_same_mean(*(pf.run(m, "agents", replicates=40, **options)["R"] for m in (whole, split)))


def test_without_shares_lists_give_the_strata_their_sizes():
    states, lists = {"S": "N - I0", "I": "I0"}, {"N": [100, 300], "I0": [1, 2]}
    towns = model(states, parameters=lists, strata={"names": ["a", "b"]})
    assert pf.run(towns).total[0, 0] == 400
    with pytest.warns(pf.PeerfieldWarning, match=r"states\.S\) is taken as each stratum's own"):
        towns.with_values(I0="2")


def test_a_value_means_the_same_however_it_is_given():
    def build(**values):
        parameters = {"b": "0.01 * total", "beta": [0.4, 0.3, 0.2], "force": "beta * peers(I)"}
        moves = (None, "S", "b"), ("S", "I", "force")
        return model({"S": 900, "I": 100}, *moves, parameters=parameters | values, strata=THREE)

    for values in ({"b": 50}, {"force": "beta * share(I)^2"}, {"beta": 0.1}, {"beta": [3, 2, 1]}):
        assert pf.run(build().with_values(values))["I"] == pytest.approx(
            pf.run(build(**values))["I"]
        )
    assert pf.run(build(), parameters={"beta": 0.1})["I"] == pytest.approx(
        pf.run(build(beta=0.1))["I"]
    )


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize("force", ["0.4 * peers(I)", "0.12 * contacts(I)"])
def test_a_neutral_matrix_changes_nothing_on_a_network(force):
    strata = {"names": ["a", "b"], "shares": [0.3, 0.7], "contacts": [[0.3, 0.7]] * 2}
    states, moves = {"S": "1 - I0", "I": "I0", "R": 0}, [("S", "I", force), SIR[1]]
    whole, split = (
        model(states, *moves, end=60, parameters={"I0": 0.01}, **keys)
        for keys in ({}, {"strata": strata})
    )
    options = {"network": "regular:3", "agents": 2000, "every": 20}
    assert pf.run(split, "pair", **options)["R"] == pytest.approx(
        pf.run(whole, "pair", **options)["R"], rel=1e-5
    )
    assert_same_mean(*(pf.run(m, "agents", replicates=100, **options)["R"] for m in (whole, split)))


@pytest.mark.parametrize("level", ["agents", "mesa"])
@pytest.mark.parametrize(("force", "rate"), [("peers(I)", 1.6 / 2.4), ("contacts(I)", 1.6)])
def test_a_matrix_weights_real_contacts(level, force, rate):
    """Each S has one infected contact of its own stratum, and two others from the other."""
    graph = nx.disjoint_union_all([nx.star_graph(3)] * 60)
    people = pd.DataFrame({"id": range(240), "state": ["S.a", "I.a", "R.b", "R.b"] * 60})
    strata = {"names": ["a", "b"], "contacts": [[0.8, 0.2], [0.5, 0.5]]}
    stars = model({"S": 1, "I": 0, "R": 0}, ("S", "I", force), end=1, strata=strata)
    result = pf.run(stars, level, network=pf.read_network(graph, nodes=people), replicates=20)
    assert_mean(result["S"][:, -1], 0.25 * np.exp(-rate))


def test_rounded_weights_do_not_tip_a_threshold():
    shares = [0.7, 0.2, 0.1]  # In floating point they add up to less than 1.
    strata = {"names": ["a", "b", "c"], "shares": shares, "contacts": [shares] * 3}
    move = ("S", "I", "contacts(I) >= 2")
    whole, split = (model({"S": 0.8, "I": 0.2}, move, **keys) for keys in ({}, {"strata": strata}))
    with pytest.warns(pf.PeerfieldWarning, match="approximates a network"):
        runs = [pf.run(m, network="regular:3")["I"] for m in (whole, split)]
    assert runs[1] == pytest.approx(runs[0], rel=1e-6)


def test_strata_keep_the_head_count_and_its_rounding():
    equal = {"names": ["a", "b", "c"]}
    result = pf.run(
        model({"I": 100, "R": 900}, SIR[1], end=5, strata=equal), "agents", replicates=2000
    )
    assert result.options["agents"] == 1000
    assert result["I"][:, 0] == pytest.approx(100)
    law = stats.binom(100, np.exp(-1))
    assert_mean((result["I"][:, -1] - law.mean()) ** 2, law.var())


@pytest.mark.parametrize("level", ["agents", "mesa", "sde", "zoom"])
@pytest.mark.parametrize("own", [100, 0])
def test_the_head_count_follows_each_runs_parameters(level, own):
    dying = model({"I": "X0"}, ("I", None, 0.2), end=1, parameters={"X0": own})
    sizes = np.repeat([20, 60], 200)
    result = pf.run(dying, level, parameters={"X0": sizes})
    assert result["I"][:, 0] == pytest.approx(sizes)
    law = stats.binom(sizes, np.exp(-0.2))
    assert_mean(((result["I"][:, -1] - law.mean()) ** 2 / law.var()).reshape(2, -1).T, 1)


@pytest.mark.quick
def test_levers_and_observables_reach_every_stratum():
    keys = {
        "parameters": {"beta": 0.4, "force": "beta * peers(I)", "well": "total - I"},
        "observables": {"ill": "share(I)", "fine": "well", "days": "accumulated(I)"},
        "levers": {"mask": {"cost": "level^2 * share(S)", "set": {"beta": "beta * (1 - level)"}}},
        "policy": {"period": 5, "objective": "-days", "cost_weight": 0.3},
    }
    whole = model({"S": 0.9, "I": 0.1, "R": 0}, ("S", "I", "force"), SIR[1], **keys)
    split = whole.replace(strata=THREE).with_values(beta=[0.4] * 3)
    assert pf.run(split)["fine"] == pytest.approx(pf.run(whole)["fine"])
    assert pf.run(split).scales["ill.a"] == "share"
    best = [pf.optimal_control(m).objective for m in (whole, split)]
    assert best[1] == pytest.approx(best[0], rel=1e-5)
    assert best[0] > -pf.run(whole)["days"][0, -1]


@pytest.mark.filterwarnings("ignore:R0 is that of the pair equations")
def test_splitting_leaves_r0_of_a_threshold_rule_on_a_clustered_network():
    moves = [("S", "E", "0.427 * (peers(I) > 0.3)"), ("I", "R", "0.122 * (0.5 + peers(S))")]
    moves += [("E", "I", 0.511), ("R", "S", 0.232), ("S", "R", 0.0755)]
    whole = model({"S": 72, "I": 24, "E": 0, "R": 24}, *moves)
    split = whole.replace(strata={"names": ["a", "b"], "shares": [0.25, 0.75]})
    network = pf.generate_network("ws:4:0.2", 120, seed=3845)
    numbers = [pf.r0(each, network=network).value for each in (whole, split)]
    assert numbers[1] == pytest.approx(numbers[0], rel=1e-4)


@pytest.mark.quick
def test_strata_equal_the_model_written_out():
    sis = {
        "transitions": [pf.Transition("S", "I", "beta * peers(I)"), pf.Transition("I", "S", 0.1)],
        "end": 10,
    }
    strata = {
        "names": ["a", "b"],
        "shares": [0.25, 0.75],
        "contacts": [[2, 1], [0, 1]],
        "flows": [{"states": ["I"], "matrix": [[0, 0.05], [0, 0]]}],
    }
    compact = pf.Model(
        states={"S": 0.9, "I": 0.1},
        parameters={"beta": [0.2, 0.3]},
        observables={"ill": "share(I)"},
        strata=strata,
        **sis,
    )
    moves = [
        ("Sa", "Ia", "0.2 * (2 * Ia / (Sa + Ia) + Ib / (Sb + Ib))"),
        ("Sb", "Ib", "0.3 * Ib / (Sb + Ib)"),
        ("Ia", "Sa", 0.1),
        ("Ib", "Sb", 0.1),
        ("Ia", "Ib", 0.05),
    ]
    ours, exact = (
        pf.run(compact),
        pf.run(model({"Sa": 0.225, "Sb": 0.675, "Ia": 0.025, "Ib": 0.075}, *moves)),
    )
    assert ours["ill.a"] == pytest.approx(exact["Ia"] / (exact["Sa"] + exact["Ia"]))
    assert ours["ill"] == pytest.approx(exact["Ia"] + exact["Ib"])
    assert_mean(pf.run(compact, "agents", replicates=50)["I"], ours["I"][0])
    with pytest.raises(
        pf.PeerfieldError, match=r"parameters\.beta: this needs one entry for each of the 2"
    ):
        pf.Model(states={"S": 1, "I": 0}, parameters={"beta": [1, 2, 3]}, strata=strata, **sis)
