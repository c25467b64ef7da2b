"""The level `ode` against scipy and closed forms."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import peerfield as pf
from tests.helpers import contact_sir, model

RATES = {
    "{k}": lambda k, y, j, t: k,
    "{k} * peers(X{j})": lambda k, y, j, t: k * y[j] / y.sum(),
    "{k} * X{j} / (1 + total)": lambda k, y, j, t: k * y[j] / (1 + y.sum()),
    "{k} * (1 + sin(3 * t))": lambda k, y, j, t: k * (1 + np.sin(3 * t)),
    "{k} * exp(-share(X{j})^2)": lambda k, y, j, t: k * np.exp(-((y[j] / y.sum()) ** 2)),
}


@pytest.mark.quick
@given(st.integers(0, 10**6))
def test_random_models_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 7)
    names, start = (
        [*(f"X{i}" for i in range(count)), None],
        rng.random(count) * 10 ** rng.uniform(-1, 4),
    )
    moves = [
        (
            *rng.choice(count + 1, 2, replace=False),
            rng.choice(list(RATES)),
            rng.random(),
            rng.integers(count),
        )
        for _ in range(rng.integers(1, 12))
    ]
    transitions = [
        (
            names[a],
            names[b],
            str(rate).format(k=k, j=j).replace("peers", "peers" if names[a] else "share"),
        )
        for a, b, rate, k, j in moves
    ]

    def slope(t, y):
        change = np.zeros(count + 1)
        for a, b, rate, k, j in moves:
            flow = RATES[rate](k, y, j, t) * (y[a] if a < count else 1)
            change[a] -= flow
            change[b] += flow
        return change[:count]

    result = pf.run(model(dict(zip(names, start, strict=False)), *transitions), every=0.7)
    exact = integrate.solve_ivp(
        slope, (0, 10), start, "DOP853", result.times, rtol=1e-12, atol=1e-14
    ).y
    assert pytest.approx(exact, rel=1e-6, abs=1e-8 * start.sum()) == result.mean().to_numpy().T


@pytest.mark.quick
def test_the_error_follows_the_tolerance():
    logistic = model({"S": 0.99, "I": 0.01}, ("S", "I", "peers(I)"))
    for tolerance in (1e-4, 1e-7, 1e-10):
        result = pf.run(logistic, tolerance=tolerance, every=0.1)
        error = np.abs(result["I"][0] - 1 / (1 + 99 * np.exp(-result.times))).max()
        assert tolerance / 100 < error < 10 * tolerance


@pytest.mark.quick
@pytest.mark.bounds
@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("1000 * (500 < t < 500.001)", 1),
        ("1000 * (abs(t - when) < 0.0005)", 1),
        ("0.01 * (mod(t, 100) < 10)", 1),
        ("1e-4 * floor(t / 250)", 0.15),
        ("max(0, 100 - 1e4 * abs(t - 300))", 1),
        ("exp(-(t - 700)^2 / 2) / sqrt(2 * pi)", 1),
    ],
)
def test_no_pulse_is_stepped_over(rate, area):
    pulsed = model({"A": 1}, ("A", None, rate), parameters={"when": 321.5})
    assert pf.run(pulsed, times=[1000])["A"][0, 0] == pytest.approx(np.exp(-area), rel=1e-6)


def test_a_rate_at_zero_within_rounding_is_not_negative():
    logistic = model({"A": 1}, (None, "A", "5 * A * (1 - total / 7)"), end=200)
    assert pf.run(logistic)["A"][0, -1] == pytest.approx(7)


@pytest.mark.bounds
def test_rows_are_solved_alike_alone_together_and_on_any_workers():
    betas = np.linspace(0.01, 0.19, 5000)
    one, two = (pf.run("cocaine", parameters={"beta": betas}, workers=n)["Co"] for n in (1, 2))
    assert np.array_equal(one, two)
    assert np.array_equal(
        one[1234], pf.run(pf.load("cocaine").with_values(beta=betas[1234]))["Co"][0]
    )


@pytest.mark.bounds
def test_one_bad_row_does_not_spoil_a_batch():
    batch = pf.simulator("sir").simulate(
        {"gamma": np.array([0.2, -1, 0.2])}, np.arange(5.0), np.arange(3)
    )
    assert list(batch.failures) == [1]
    assert np.isnan(batch.values["I"]).all(axis=1).tolist() == [False, True, False]


@pytest.mark.quick
@pytest.mark.bounds
def test_difference_equations():
    halving = model({"A": 1, "B": 0}, ("A", "B", "5 * (t < 0.3)"), step=0.1, end=1)
    assert pf.run(halving, times=[0, 0.1, 0.15, 0.3, 1])["A"][0] == pytest.approx(
        [1, 0.5, 0.5, 0.125, 0.125]
    )


def test_flows_in_a_period():
    observables = {"ever": "moved(A, B)", "lately": "moved(decay, over = 2)"}
    result = pf.run(
        model({"A": 1, "B": 0}, ("A", "B", 0.3, "decay"), observables=observables), times=[1, 4.5]
    )
    assert result["ever"][0] == pytest.approx(1 - np.exp(-0.3 * result.times))
    assert result["lately"][0] == pytest.approx(np.exp([0, -0.75]) - np.exp([-0.3, -1.35]))


def test_contacts_use_the_mean_degree_and_need_a_network():
    assert pf.run(contact_sir(0.05), network="regular:8")["I"] == pytest.approx(
        pf.run("sir")["I"], abs=1e-7
    )
    with pytest.raises(
        pf.PeerfieldError, match=r"S -> I, uses contacts\(\), which needs a network"
    ):
        pf.run(contact_sir(0.05))


@pytest.mark.quick
@pytest.mark.parametrize("graph", [nx.random_regular_graph(6, 20, seed=1), nx.star_graph(9)])
def test_a_threshold_is_averaged_over_binomial_neighbourhoods(graph):
    degrees = np.array([degree for _, degree in graph.degree])
    result = pf.run(
        model({"S": 0.8, "A": 0.2}, ("S", "A", "contacts(A) >= 2"), end=3), network=graph
    )
    exact = integrate.odeint(
        lambda x, t: (1 - x) * stats.binom.sf(1, degrees, x).mean(), 0.2, result.times
    )
    assert result["A"][0] == pytest.approx(exact[:, 0], abs=1e-6)


def test_a_product_of_peers_is_averaged_over_multinomial_neighbourhoods():
    both = model({"S": 0.5, "A": 0.2, "B": 0.3, "Z": 0}, ("S", "Z", "peers(A) * peers(B)"))
    mean_rate = 0.2 * 0.3 * 3 / 4
    assert pf.run(both, network="regular:4")["S"][0, -1] == pytest.approx(
        0.5 * np.exp(-10 * mean_rate)
    )


@pytest.mark.quick
@pytest.mark.bounds
def test_blow_ups_are_named():
    with pytest.raises(pf.PeerfieldError, match=r"blows up near time 2, where A"):
        pf.run(model({"A": 0.5}, (None, "A", "A^2")))
    with pytest.raises(pf.PeerfieldError, match="blows up"):
        pf.run(model({"A": 2}, (None, "A", "A^2"), step=0.1))


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize("level", ["ode", "pair"])
def test_a_tiny_seed_fades_where_births_match_deaths(level):
    moves = [("S", "I", "0.1 * peers(I)"), ("I", "S", 0.3), ("S", None, 0.149), ("I", None, 0.2281)]
    moves.append((None, "S", "0.149 * total + 0.0791 * I"))
    fading = model({"S": 1 - 1e-7, "I": 1e-7}, *moves, end=400)
    result = pf.run(fading, level, network="er:2", agents=200, every=100)
    assert result.total == pytest.approx(1)
    assert result["I"][0, -1] < 1e-12
