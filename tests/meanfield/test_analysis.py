"""R0 and equilibria against closed forms."""

import numpy as np
import pytest
import sympy

import peerfield as pf
from tests.helpers import model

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


@pytest.mark.quick
@pytest.mark.bounds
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


@pytest.mark.quick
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
