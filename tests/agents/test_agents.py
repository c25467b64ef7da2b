"""Both agent levels against exact laws and the equations."""

import functools
import itertools
import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import peerfield as pf
from tests.data.synthetic_files import FRIENDSHIPS, SNAP
from tests.helpers import (
    assert_frequencies,
    assert_mean,
    assert_same_mean,
    contact_sir,
    margin,
    model,
)

BOTH = pytest.mark.parametrize("level", ["agents", "mesa"])
SPREADING = [
    "cocaine",
    "cocaine_graded",
    "cocaine_stepdown",
    "cocaine_therapy",
    "ecommerce",
    "mobile_phones",
    "obesity",
    "sir",
    "bass",
]


@pytest.mark.parametrize("name", SPREADING)
def test_the_mixed_mean_meets_the_ode(name):
    agents = 200_000
    crowd, ode = (
        pf.run(name, "agents", agents=agents, replicates=40, every=4),
        pf.run(name, every=4),
    )
    for state in ode.model.states:
        assert_mean(crowd.share(state), ode.share(state)[0], slack=1 / agents)


def test_the_spread_shrinks_with_the_root_of_the_population():
    runs = 600
    spreads = [
        pf.run("cocaine", "agents", agents=n, replicates=runs, seed=n)["Co"][:, -1].std()
        for n in (1000, 16_000)
    ]
    assert abs(np.log(spreads[0] / spreads[1] / 4)) < margin(1) / np.sqrt(runs)


def test_the_facebook_check_value(real_file):
    result = pf.run(
        contact_sir(0.01),
        "agents",
        network=real_file("facebook_combined.txt"),
        replicates=300,
        times=[500],
    )
    assert_mean(result["R"][:, 0], 0.529, slack=0.0005)
    assert result["R"].std() == pytest.approx(0.026, abs=0.0005 + margin(1) * 0.026 / np.sqrt(600))


def final_size_law(graph, tau, gamma, first_cases):
    """The chance of each final size of an SIR epidemic, by following every order of events."""

    @functools.cache
    def law(infected, recovered):
        if not infected:
            return np.eye(len(graph) + 1)[len(recovered)]
        events = [(gamma, infected - {case}, recovered | {case}) for case in infected]
        for case in infected:
            susceptible = set(graph[case]) - infected - recovered
            events += [(tau, infected | {person}, recovered) for person in susceptible]
        total = sum(rate for rate, *_ in events)
        return sum(rate / total * law(*after) for rate, *after in events)

    starts = itertools.combinations(graph, first_cases)
    return np.mean([law(frozenset(start), frozenset()) for start in starts], axis=0)


@pytest.mark.quick
@pytest.mark.bounds
def test_the_final_size_on_a_synthetic_friendship_file(write):
    network = write("snap.txt", SNAP)
    result = pf.run(
        contact_sir(0.15, 2 / 8), "agents", network=network, replicates=5000, times=[500]
    )
    exact = final_size_law(nx.Graph(FRIENDSHIPS), tau=0.15, gamma=0.2, first_cases=2)
    assert_frequencies(8 * result["R"][:, 0], exact)


def test_half_of_all_single_cases_die_out():
    final = pf.run(pf.load("sir").with_values(I0=1e-4), "agents", replicates=1500, times=[1000])[
        "R"
    ][:, 0]
    assert_mean(final < 0.1, 0.5)
    assert_mean(final[final > 0.1], 0.7968, slack=2e-4)


@pytest.mark.bounds
@BOTH
@pytest.mark.parametrize(
    ("rate", "area"),
    [("2 * t", 1), ("1000 * (0.5 < t < 0.501)", 1), ("1 + cos(40 * t)", 1 + np.sin(40) / 40)],
)
def test_rates_that_vary_in_time_are_exact(level, rate, area):
    decay = model({"A": 6, "B": 0}, ("A", None, rate), (None, "B", rate), end=1)
    result = pf.run(decay, level, replicates=700, workers=1)
    assert_frequencies(result["A"][:, -1], stats.binom.pmf(range(7), 6, np.exp(-area)))
    assert_frequencies(result["B"][:, -1], stats.poisson.pmf(range(15), area))


@pytest.mark.quick
@pytest.mark.bounds
@pytest.mark.parametrize(("people", "chance"), [(10, 0.3), (300, 0.02), (5000, 0.97)])
def test_a_discrete_step_draws_binomial_moves_and_poisson_arrivals(people, chance):
    moves = [("A", "B", (1 - chance) / 2), ("A", "C", chance), (None, "D", people * chance)]
    result = pf.run(
        model({"A": people, "B": 0, "C": 0, "D": 0}, *moves, step=1, end=1),
        "agents",
        replicates=8000,
    )
    assert_frequencies(result["C"][:, 1], stats.binom.pmf(range(people + 1), people, chance))
    assert_frequencies(result["D"][:, 1], stats.poisson.pmf(range(3 * people), people * chance))


@pytest.mark.quick
@BOTH
def test_initial_counts_go_by_largest_remainder(level):
    result = pf.run(model({"A": 0.46, "B": 0.27, "C": 0.27 - 1e-4, "D": 1e-4}), level, agents=10)
    assert result.mean().iloc[0].tolist() == pytest.approx([0.4, 0.3, 0.3, 0])
    assert "D starts with none of the 10 agents" in result.notes[0]


def test_sizes_stay_in_the_models_units_however_many_agents():
    mass_action = model({"S": 900, "I": 100}, ("S", "I", "0.0004 * I"), (None, "S", 20))
    assert_mean(
        pf.run(mass_action, "agents", agents=50_000, replicates=40)["I"],
        pf.run(mass_action)["I"][0],
    )


@pytest.mark.bounds
@BOTH
def test_a_model_that_starts_empty_counts_people(level):
    queue = pf.run(model({"A": 0}, (None, "A", 3), ("A", None, 1), end=8), level, replicates=300)
    assert_frequencies(queue["A"][:, -1], stats.poisson.pmf(range(25), 3 * (1 - np.exp(-8))))


@pytest.mark.quick
@pytest.mark.bounds
@pytest.mark.parametrize("net", ["mixed", "ba:2"])
def test_the_seed_alone_decides_a_run(net):
    options = {"agents": 2000, "network": net, "replicates": 9}
    first = pf.run("obesity", "agents", workers=1, **options)["O"]
    assert np.array_equal(first, pf.run("obesity", "agents", workers=2, **options)["O"])
    assert np.array_equal(first[:, ::10], pf.run("obesity", "agents", every=10, **options)["O"])
    assert not np.array_equal(first, pf.run("obesity", "agents", seed=1, **options)["O"])


def test_a_simulator_travels_to_another_process():
    simulator = pf.simulator("sir", "agents", agents=300, network="er:5")
    ask = ({}, np.arange(20.0), np.arange(2))
    before = simulator.simulate(*ask).values["R"]
    assert np.array_equal(pickle.loads(pickle.dumps(simulator)).simulate(*ask).values["R"], before)


@pytest.mark.bounds
def test_a_global_term_in_a_personal_rate_is_exact_at_scale():
    # On a regular graph, `contacts` of everyone is the degree, so the process is the mixed one.
    rate = "{} * share(I) * (1 + sin(t)) * (share(I) < 0.3) / 4"
    personal, shared = (
        pf.run(
            model({"S": 0.99, "I": 0.01}, ("S", "I", rate.format(k)), ("I", "S", 0.3)),
            "agents",
            agents=3000,
            network=net,
            replicates=300,
        )
        for k, net in (("contacts(S, I)", "regular:4"), (4, "mixed"))
    )
    assert_same_mean(personal["I"], shared["I"])


@pytest.mark.quick
@pytest.mark.bounds
@pytest.mark.parametrize(
    ("level", "net"),
    [("ode", None), *((level, net) for level in ("agents", "mesa") for net in (None, "regular:2"))],
)
@pytest.mark.parametrize(
    ("rate", "step", "message"),
    [
        ("-1 - peers(B)", None, r"transition 1, A -> B, is negative at time 0\."),
        ("0.01 * (2 - t) * (1 + peers(B))", None, r"A -> B, is negative at time [2-4]"),
        ("1 / (0 * k) + peers(B)", None, r"A -> B, is not finite \(inf\) at time 0\."),
        (
            "0.01 * sqrt(2 - t) * (1 + peers(B))",
            None,
            r"A -> B, is not finite \(nan\) at time [2-4]",
        ),
        (
            "0.1 * t^2 * (t > 3) + 0.001 * peers(B)",
            1,
            "step at time 4, more than everyone would leave A",
        ),
    ],
)
def test_bad_rates_name_the_transition_and_the_time(level, net, rate, step, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        pf.run(
            model({"A": 1, "B": 0}, ("A", "B", rate), parameters={"k": 1}, step=step),
            level,
            agents=1000,
            network=net,
        )


@BOTH
def test_a_run_that_could_never_end_is_refused(level):
    with pytest.raises(pf.PeerfieldError, match="would need more than"):
        pf.run(model({"A": 5, "B": 5}, ("A", "B", 1e14), ("B", "A", 1e14)), level)


@pytest.mark.bounds
def test_a_population_that_blows_up_is_refused():
    with pytest.raises(pf.PeerfieldError, match="population blows up"):
        pf.run(model({"A": 10}, (None, "A", "A^2"), step=0.1), "agents")


@pytest.mark.parametrize(
    ("name", "agents", "until"),
    [
        ("covid_strains", 2_000_000, 20),
        ("covid_regions", 2_000_000, 10),
        ("tb_covid", 2_000_000, 10),
        ("two_species", 10**8, 4),
    ],
)
def test_the_larger_models_meet_the_ode_too(name, agents, until):
    crowd, ode = (
        pf.run(name, "agents", agents=agents, replicates=30, times=[until]),
        pf.run(name, times=[until]),
    )
    assert_mean(
        np.hstack([crowd.share(s) for s in ode.model.states]),
        [ode.share(s)[0, 0] for s in ode.model.states],
        slack=3 / agents,
    )
