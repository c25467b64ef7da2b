"""Where coupling and policies meet other features, and what is said of unused input."""

import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_mean, assert_same_mean, model

import peerfield as pf
from peerfield.simulation.registry import feature_table

SIR = ("S", "I", "0.6 * peers(I)"), ("I", "R", 0.2)


def test_zoom_watches_the_states_that_arrivals_look_at():
    founder = model({"H": 5000, "X": 1}, (None, "X", "X"), ("X", None, 0.6))
    extinct = pf.run(founder, "zoom", replicates=500)["X"][:, -1] == 0
    assert_mean(extinct, 0.6 * (np.exp(4) - 1) / (np.exp(4) - 0.6))


def test_output_times_do_not_change_a_zoom():
    ends = [pf.run("sir", "zoom", agents=50_000, every=every, seed=1) for every in (1, 7, 50)]
    assert len(ends[0].switches) == 2
    assert [end["R"][0, -1] for end in ends] == pytest.approx([ends[0]["R"][0, -1]] * 3, abs=1e-9)


@pytest.mark.parametrize("second", ["ode", "sde", "agents", "mesa"])
@pytest.mark.parametrize("unit", [1, 200])
def test_a_zooms_levels_agree_on_the_population(second, unit):
    contagion = model({"S": 0.9 * unit, "I": 0.1 * unit}, ("S", "I", f"0.4 * I / {unit}"), end=6)
    levels = {"a": pf.level(contagion, agents=500), "b": pf.level(contagion, second, agents=20)}
    result = pf.run(pf.Zoom(levels, [pf.Switch("a", "b", at=2)]), replicates=12)
    exact = 1 / (1 + 9 * np.exp(-2.4))
    if second == "ode":
        assert result.share("I")[0, -1] == pytest.approx(exact)
    else:  # Among N people, the mean differs from the equations' by the order of 1 / N.
        assert_mean(result.share("I")[:, -1], exact, slack=1 / 500)


def test_running_totals_carry_over_a_switch_or_are_left_out():
    def zoom(states, unit="day"):
        keys = {
            "observables": {"days": "accumulated(S)", "gone": "moved(S, R)"},
            "time_unit": "day",
        }
        first = model({"S": 1, "R": 0}, ("S", "R", 0.1), **keys)
        second = first.replace(states=states, time_unit=unit)
        levels = {"a": pf.level(first), "b": pf.level(second)}
        return pf.run(pf.Zoom(levels, [pf.Switch("a", "b", at=4)]), until=10)

    assert zoom({"R": 0, "S": 1})["days"][0, -1] == pytest.approx(10 * (1 - np.exp(-1)))
    with pytest.warns(pf.PeerfieldWarning, match="running total days differently"):
        counted = zoom({"S": 1000, "R": 0})
    assert "days" not in counted.variables
    assert counted["gone"] == pytest.approx(counted["R"])


def test_r0_of_hosts_and_vectors():
    moves = (
        ("S", "I", "0.3 * V / (S + I)"),
        ("I", "S", 0.1),
        ("U", "V", "0.2 * I / (S + I)"),
        ("V", "U", 0.25),
    )
    bitten = model({"S": 99, "I": 1, "U": 200, "V": 0}, *moves)
    for infected in (None, ["I", "V"]):
        assert pf.r0(bitten, infected).value == pytest.approx(np.sqrt(0.3 / 0.25 * 0.4 / 0.1))


def test_a_graph_keeps_its_nodes_states():
    graph = nx.path_graph(4)
    nx.set_node_attributes(graph, dict(enumerate("SIIR")), "state")
    assert pf.run("sir", "agents", network=graph)["I"][0, 0] == 0.5
    nx.set_node_attributes(graph, "Ohio", "state")
    with pytest.warns(
        pf.PeerfieldWarning, match="`state` is not used, since the model has no Ohio"
    ):
        assert pf.run("sir", "agents", network=graph)["S"][0, 0] == 1


SIS = model(
    {"S": "1 - i0", "I": "i0"},
    ("S", "I", "0.6 * peers(I)"),
    ("I", "S", 0.2),
    parameters={"i0": 0.1},
    time_unit="year",
)


def town_in_land(town):
    land = pf.Part("land", pf.level(SIS, agents=100_000), 0.25, [pf.Part("town", town, 0.25)])
    result = pf.run(pf.RussianDoll(land), until=10, replicates=10)
    return (result["town.I"] / result["town.total"])[:, -1]


@pytest.mark.parametrize("inner", ["zoom", "doll"])
def test_a_coupled_part_is_open_to_its_parent(inner):
    healthy = SIS.with_values(i0=0)
    town = pf.level(healthy, "zoom", agents=1000)
    if inner == "doll":
        street = pf.Part("street", pf.level(healthy, "agents", agents=400), 0.25)
        town = pf.RussianDoll(pf.Part("rest", pf.level(healthy, agents=1000), 0.25, [street]))
    assert_mean(town_in_land(town), town_in_land(pf.level(healthy, agents=1000))[0])


def test_a_part_that_cannot_be_opened_is_warned_of():
    closed = pf.FunctionLevel(lambda t, y, p: {"S": 0, "I": 0}, {"S": 10, "I": 0}, time_unit="year")
    with pytest.warns(pf.PeerfieldWarning, match="town has no input `outside`"):
        town_in_land(closed)


def identical_parts(definition, step, order="top-down"):
    parts = [pf.Part(name, pf.level(definition, agents=3000), step) for name in "ab"]
    return pf.RussianDoll(
        pf.Part("n", pf.level(definition, agents=10_000), step, parts), order=order
    )


@pytest.mark.parametrize("order", ["top-down", "bottom-up"])
@pytest.mark.parametrize("step", [1, 0.25])
def test_a_doll_of_identical_parts_is_the_flat_difference_equation(step, order):
    flat = model({"S": 0.999, "I": 0.001, "R": 0}, *SIR, end=40, step=1)
    result = pf.run(identical_parts(flat, step, order), until=40)
    assert result.share("I") == pytest.approx(pf.run(flat)["I"], rel=1e-9)


def test_a_doll_whose_steps_are_too_long_says_so():
    flat = model({"S": 0.999, "I": 0.001, "R": 0}, *SIR, end=40)
    with pytest.warns(pf.PeerfieldWarning, match="steps are too long"):
        pf.run(identical_parts(flat, 2), until=40)
    with pytest.warns(pf.PeerfieldWarning, match="hears of the others only every 2"):
        identical_parts(flat.replace(step=1), 2)
    with warnings.catch_warnings(action="error"):
        result = pf.run(identical_parts(flat, 0.1), until=40)
    assert result.share("I") == pytest.approx(pf.run(flat)["I"], abs=1e-3)


@pytest.mark.parametrize(
    ("source", "ports", "received"),
    [
        ("a.I", {}, 100),
        ("a.I + a.R", {"b.x": "share"}, 0.02),
        ("a.I", {"a.I": "share", "b.x": "share"}, 0.02),
        ("a.I", {"a.I": "share"}, 0.02),
        ("a.I", {"a.I": "share", "b.x": "persons"}, 100),
        ("a.I", {"a.I": "size"}, 0.02),
        ("a.I", {"a.I": "size", "b.x": "share"}, 0.02),
        ("a.I + a.R", {"b.x": "size"}, 100 / 50),
        ("a.I / a.total", {"b.x": "share"}, 0.02),
        ("a.I", {"a.I": "persons per day", "b.x": "share per week"}, 0.14),
        ("a.I / a.total", {"b.x": "persons"}, 100),
        ("1 - a.ill", {"b.x": "persons"}, 4900),
        ("t", {"b.x": "time"}, 0),
    ],
)
def test_ports_convert_by_kind(source, ports, received):
    sender = pf.level(pf.load("sir").replace(observables={"ill": "share(I)"}), agents=5000)
    sink = model({"z": 1}, parameters={"x": -1}, observables={"y": "x"}, time_unit="day")
    levels = {"a": sender, "b": pf.level(sink, agents=50)}
    system = pf.Collaboration(levels, [pf.Link(source, "b.x")], ports=ports, every=1)
    system.advance(1)
    assert system.observe()["b.y"] == pytest.approx(received)


def test_a_share_of_a_subgroup_is_not_multiplied_by_everyone():
    sender = pf.level(pf.load("sir").replace(observables={"ill": "I / (S + I)"}))
    levels, link = {"a": sender, "b": pf.level("sir")}, pf.Link("a.ill", "b.beta")
    with pytest.raises(pf.PeerfieldError, match="share of only some of the people"):
        pf.Collaboration(levels, [link], ports={"b.beta": "persons"}, every=1)


@pytest.mark.parametrize("kinds", [None, {"posts": "number"}])
def test_posts_are_not_people(kinds):
    def buzz(t, y, p):
        return {"posts": 50 * p["users"] - 0.2 * y["posts"]}

    media = pf.FunctionLevel(buzz, {"posts": 0}, {"users": 0}, time_unit="day", kinds=kinds)
    levels = {"buyers": pf.level("bass", agents=2000), "media": media}
    link = pf.Link("buyers.adopted", "media.users")
    result = pf.run(
        pf.Collaboration(levels, [link], ports={"media.users": "share"}, every=1), until=9
    )
    assert result["media.posts"][0, -1] > 50
    assert result.share("buyers.adopted") == pytest.approx(result["buyers.adopted"] / 2000)
    assert not result.has_share("media.posts")


def masked(running, cost):
    levers = {"mask": {"cost": cost, "set": {"u": "level"}}}
    moves = ("S", "I", "0.4 * (1 - u) * peers(I)"), ("I", "S", 0.1)
    policy = {"period": 2, "running": running, "cost_weight": 1}
    return model(
        {"S": 0.9, "I": 0.1}, *moves, end=20, parameters={"u": 0}, levers=levers, policy=policy
    )


@pytest.mark.parametrize(("running", "cost"), [("-I - 2 * u^2", "1e-9 * level"), ("-I", "2 * u^2")])
def test_an_objective_or_a_cost_sees_what_a_lever_sets(running, cost):
    ours, priced = (
        pf.optimal_control(m) for m in (masked(running, cost), masked("-I", "2 * level^2"))
    )
    assert ours.objective == pytest.approx(priced.objective, rel=1e-6)
    assert 0.1 < ours.plan["mask_level"].mean() < 0.2


def test_the_running_objective_sees_a_move_at_once():
    levers = {"cure": {"cost": 1, "from": "I", "to": "S"}}
    env = pf.PolicyEnv(
        model({"S": 1, "I": 1}, levers=levers, policy={"period": 10, "running": "-I"}), "ode"
    )
    env.reset(seed=0)
    assert env.step([1, -1])[1] == pytest.approx(0)


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
def test_every_level_spends_from_the_one_ledger():
    meters = pf.load("water_meters")
    given = meters.to_dict()
    levers = {
        "aid": given["levers"]["aid"],
        "waste": {"cost": "1000 * level", "set": {"junk": "level"}},
    }
    meters = meters.replace(parameters={**given["parameters"], "junk": 0}, levers=levers)
    outcomes = []
    for subject in ("agents", "zoom", pf.level(meters, "zoom", agents=100)):
        named = isinstance(subject, str)
        env = pf.PolicyVectorEnv(
            *((meters, subject) if named else (subject,)),
            num_envs=12,
            **({"agents": 100} if named else {}),
        )
        env.reset(seed=0)
        for _ in range(10):
            *_, ledger = env.step(np.tile([1, -1, 1], (12, 1)))
        assert ledger["total_spent"] == pytest.approx(50)
        assert not ledger["aid_spent"].any()
        outcomes.append(ledger["objective"])
    assert_same_mean(outcomes[0], outcomes[1])
    assert_same_mean(outcomes[0], outcomes[2])


PEOPLE = pd.DataFrame({"id": range(4), "age": range(4)})


@pytest.mark.parametrize(
    ("call", "warning"),
    [
        (
            lambda: pf.run(pf.simulator("sir"), "agents", network="nonsense"),
            "not use level, network",
        ),
        (
            lambda: pf.load("sir").with_values(force="peers(I)", beta=0.9),
            "Nothing in the model uses beta",
        ),
        (
            lambda: pf.run(pf.load("sir").with_values(force="0.1 * I"), parameters={"beta": 1}),
            "uses beta",
        ),
        (
            lambda: pf.run("sir", "agents", tolerance=1e-4, switch_at=5),
            "not use switch_at, tolerance",
        ),
        (lambda: pf.run("sir", times=[1.0], until=5), "`until` and `every` are not used"),
        (
            lambda: pf.run(model({"A": 9}, ("A", None, 1)), "agents", network="regular:2"),
            "uses the ties",
        ),
        (
            lambda: pf.run("sir", network=pf.read_network(None, nodes=PEOPLE)),
            "uses the attribute age",
        ),
        (
            lambda: pf.run(SIS.replace(noise={"I": 0.1}), "agents"),
            "approximates declared noise.* sde holds",
        ),
        (
            lambda: pf.run("sir", "agents", agents=100, parameters={"I0": 1e-4}),
            "I starts with none",
        ),
    ],
)
def test_nothing_given_is_ignored_in_silence(call, warning):
    with pytest.warns(pf.PeerfieldWarning, match=warning):
        call()


def test_the_command_line_shows_each_warning_once(cli):
    outcome = cli(
        "run", "sir", "--set", "force=0.3 * peers(I)", "--set", "beta=0.9", "--network", "er:4"
    )
    assert outcome.stderr.count("Warning: Nothing in the model uses beta") == 1
    assert outcome.stderr.count("approximates a network") == 1


def test_the_manuals_table_is_the_levels_own_declarations():
    assert feature_table() in (Path(__file__).parents[1] / "docs" / "levels.md").read_text()


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize("level", ["ode", "pair"])
def test_a_tiny_seed_fades_where_births_match_deaths(level):
    moves = [("S", "I", "0.1 * peers(I)"), ("I", "S", 0.3), ("S", None, 0.149), ("I", None, 0.2281)]
    moves.append((None, "S", "0.149 * total + 0.0791 * I"))
    fading = model({"S": 1 - 1e-7, "I": 1e-7}, *moves, end=400)
    result = pf.run(fading, level, network="er:2", agents=200, every=100)
    assert result.total == pytest.approx(1)
    assert result["I"][0, -1] < 1e-12


def test_a_tables_states_share_out_the_total_of_each_run():
    sized = model({"S": 84, "I": "I0"}, SIR[0], parameters={"I0": 36})
    people = pf.read_network(None, nodes=pd.DataFrame({"id": range(4), "state": list("SSSI")}))
    result = pf.run(sized, "agents", network=people, parameters={"I0": [16, 36]})
    assert result["S"][:, 0] == pytest.approx([75, 90])
