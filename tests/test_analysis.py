import numpy as np
import pytest
import sympy
from helpers import FALSE_ALARM, assert_mean, model
from scipy import stats

import peerfield as pf

SEIR = model(
    {"S": 990, "E": 0, "I": 10, "R": 0},
    *[
        ("S", "E", "beta * peers(I)"),
        ("E", "I", "sigma"),
        ("I", "R", "gamma"),
        (None, "S", "mu * total"),
    ],
    *[(state, None, "mu") for state in "SEIR"],
    parameters={"beta": 0.9, "sigma": 0.3, "gamma": 0.2, "mu": 0.01},
)
TB = (
    "Max(gamma_C*A/(mu*(delta+mu+alpha_C+d_C)), "
    "gamma_T*A*(alpha_S+epsilon+mu+d_T)/(mu*(alpha_T+epsilon+mu+d_T)*(alpha_S+mu+d_T)))"
)


@pytest.mark.parametrize(
    ("definition", "closed_form"),
    [
        ("sir", "beta / gamma"),
        (SEIR, "beta * sigma / ((sigma + mu) * (gamma + mu))"),
        ("tb_covid", TB),
    ],
    ids=["sir", "seir", "tb"],
)
def test_r0_equals_the_closed_forms(definition, closed_form):
    definition, rng = pf.load(definition), np.random.default_rng(0)
    symbols = {name: sympy.Symbol(name) for name in definition.parameters}
    exact, formula = sympy.sympify(closed_form, symbols), pf.r0(definition).formula
    for _ in range(6):
        values = {name: p.value * rng.uniform(0.2, 5) for name, p in definition.parameters.items()}
        at = {symbols[name]: value for name, value in values.items()}
        assert [
            pf.r0(definition.with_values(values)).value,
            float(formula.subs(at)),
        ] == pytest.approx([float(exact.subs(at))] * 2, rel=1e-6)


def test_the_endemic_equilibrium():
    free, endemic = pf.equilibria(SEIR)
    assert (free.stability, endemic.stability) == ("unstable", "stable")
    assert [free.sizes["S"], endemic.sizes["S"]] == pytest.approx([1000, 1000 / pf.r0(SEIR).value])


@pytest.mark.parametrize(("f_x", "f_y"), [(6, 4), (20000, 500), (500, 20000), (20000, 10000)])
def test_two_species_matches_its_theorem(f_x, f_y):
    a, b, rx, ry = 0.05, 0.01, 0.15 * f_x, 0.225 * f_y
    both = np.linalg.solve([[a, b], [b, a]], [rx - 1, ry - 1])
    expected = [((0, 0), rx < 1 and ry < 1)]
    expected += [(((rx - 1) / a, 0), a * (1 - ry) > b * (1 - rx))] * (rx > 1) + [
        ((0, (ry - 1) / a), a * (1 - rx) > b * (1 - ry))
    ] * (ry > 1)
    expected += [(tuple(both), True)] * bool(both.min() > 0)
    found = pf.equilibria(pf.load("two_species").with_values(f_x=f_x, f_y=f_y))
    assert np.array([(e.sizes["x1"], e.sizes["y1"]) for e in found]) == pytest.approx(
        np.array([point for point, _ in expected])
    )
    assert [e.stability == "stable" for e in found] == [stable for _, stable in expected]


def test_the_analyse_command(cli):
    assert "R0 = 2 = beta/gamma" in cli("analyse", "sir", "--out", "out").output
    assert "equilibria of the shares" in cli("analyse", "cocaine").output
    assert "No R0" in cli("analyse", "bass").output


def test_the_covid_strains_checks():
    result = pf.run("covid_strains", times=[543])
    assert [result[f"Re{strain}"][0, 0] for strain in (1, 2, 3)] == pytest.approx(
        [0.1731, 0.3462, 1.0387], abs=1e-3
    )


def test_travel_conserves_people_and_moves_the_tables_shares():
    result = pf.run("covid_regions", times=[0, 390, 407, 430])
    assert result.total == pytest.approx(result.total[0, 0], rel=1e-9)
    healthy = pf.run(pf.load("covid_regions").with_values(beta=0, v=0), times=[390, 407])[
        "S.depok"
    ][0]
    assert np.diff(healthy)[0] == pytest.approx(
        0.07 * 10.5e6 + 0.005 * 3.5e6 - 0.02 * 2e6, rel=0.07
    )  # Less those who have left.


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


OU = model(
    {"X": 12},
    (None, "X", "10 * theta"),
    ("X", None, "theta"),
    parameters={"theta": 0.8, "s": pf.Parameter(0.5, "uniform(0, 3)")},
    noise={"X": "s"},
    end=3,
)


def test_sde_has_the_moments_of_an_ornstein_uhlenbeck_process():
    result = pf.run(OU, "sde", replicates=4000)
    mean = 10 + 2 * np.exp(-0.8 * result.times)
    assert_mean(result["X"], mean)
    assert_mean((result["X"] - mean) ** 2, 0.25 / 1.6 * (1 - np.exp(-1.6 * result.times)))


def test_noise_on_a_rate_is_itos_and_conserves_people():
    result = pf.run(
        model({"A": 1, "B": 5}, ("A", "B", 0.2, None, 0.3), end=2), "sde", replicates=4000
    )
    assert_mean(np.log(result["A"]), -(0.2 + 0.045) * result.times)
    assert result.total == pytest.approx(6)
    assert pf.run(OU.with_values(s=30), "sde", replicates=20)["X"].min() >= 0


def test_demographic_noise_has_the_agents_variance():
    sde, agents = (
        pf.run("sir", level, agents=5000, replicates=1500, times=[10, 25])["I"]
        for level in ("sde", "agents")
    )
    assert stats.levene(sde, agents).pvalue.min() > FALSE_ALARM
    assert_mean(sde - agents, 0)


def test_the_noise_is_estimated_as_the_closed_form_says():
    path = pf.run(OU, "sde", until=4, every=0.02).mean()
    x = path["X"].to_numpy()
    exact = np.sqrt(np.mean((np.diff(x) - 0.02 * 0.8 * (10 - x[:-1])) ** 2) / 0.02)
    row = pf.fit_noise(OU.with_values(s=2), path).iloc[0]
    assert [row["estimate"], row["se"]] == pytest.approx([exact, exact / 20], rel=1e-3)
    assert abs(row["estimate"] - 0.5) < 4 * row["se"]


def test_optimal_control_matches_known_solutions():
    # Maximise the integral of x - u^2 with x' = u: the best u is (1 - t) / 2.
    levers, policy = (
        {"push": {"cost": "level^2", "set": {"u": "level"}}},
        {"period": 0.1, "running": "X", "cost_weight": 1},
    )
    quadratic = model(
        {"X": 1}, (None, "X", "u"), parameters={"u": 0}, levers=levers, policy=policy, end=1
    )
    plan = pf.optimal_control(quadratic).plan
    assert plan["push_level"].to_numpy() == pytest.approx((0.95 - plan.index) / 2, abs=1e-3)
    # With a budget instead of a price, the same shape is scaled to use it up.
    plan = pf.optimal_control(
        quadratic.replace(
            policy={"period": 0.1, "running": "X", "income": 0, "initial_budget": 0.1}
        )
    ).plan
    shape = 0.95 - plan.index.to_numpy()
    assert plan["push_level"].to_numpy() == pytest.approx(
        shape * np.sqrt(1 / (shape @ shape)), abs=1e-3
    )


def test_optimal_control_beats_every_constant_on_tb_covid():
    u, v = (grid.ravel() for grid in np.meshgrid(*[np.linspace(0, 1, 41)] * 2))
    result = pf.run("tb_covid", parameters={"u": u, "v": v}, every=4)
    constants = -np.trapezoid(result["IC"] + result["IT"], result.times) - 500 * 120 * (u**2 + v**2)
    assert pf.optimal_control("tb_covid").objective > constants.max() + 100
