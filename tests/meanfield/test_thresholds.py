"""R0 is above 1 exactly when a small seed grows, and a run stays at an equilibrium."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import optimize

import peerfield as pf
from peerfield.support.errors import PeerfieldWarning
from tests.helpers import model

SEED = 1e-12
SPREAD = ("S", "I", "tau * contacts(I)")
RECOVERY = ("I", "R", 1)
TURNOVER = [(None, "S", "0.2 * total"), *[(state, None, 0.2) for state in "SIR"]]
TWO_STRATA = {"names": ["y", "o"], "shares": [0.3, 0.7]}


def outbreak(*transitions, states="SIR", tau=0.6, **keys):
    sizes = dict.fromkeys(states, 0) | {"S": 1, "I": SEED}
    return model(sizes, *transitions, parameters={"tau": tau}, **keys)


def test_births_into_the_infected_state_are_new_cases():
    births = [(None, "I", "0.08 * I"), (None, "S", "0.02 * S"), ("S", None, 0.02)]
    vertical = outbreak(("S", "I", "0.01 * peers(I)"), ("I", None, 0.05), *births, states="SI")
    assert pf.r0(vertical).value == pytest.approx((0.01 + 0.08) / 0.05)


def test_shedding_into_a_reservoir_is_no_new_case():
    water = [("S", "I", "tau * W"), (None, "W", "3 * I"), ("W", None, 2), RECOVERY]
    assert pf.r0(outbreak(*water, states="SIRW")).value == pytest.approx(0.6 * 3 / 2)


@pytest.mark.parametrize("waning", [0, 0.05])
def test_the_free_equilibrium_keeps_each_stratums_size(waning):
    sirs = model(
        {"S": [0.05, 0.5], "I": [SEED, SEED], "R": [0.45, 0]},
        ("S", "I", "beta * peers(I)"),
        ("I", "R", 0.2),
        ("R", "S", waning),
        parameters={"beta": [0.6, 0.1]},
        strata={"names": ["y", "o"]},
    )
    assert pf.r0(sirs).value == pytest.approx((0.6 + 0.1) / 2 / 0.2)


def test_people_who_can_never_catch_it_stay_as_they_are():
    immune = model({"S": 0.4, "I": SEED, "R": 0, "V": 0.6}, ("S", "I", "2 * peers(I)"), RECOVERY)
    assert pf.r0(immune).value == pytest.approx(0.8)


def test_a_small_population_grows_to_its_capacity_first():
    logistic = [(None, "S", "total"), ("S", None, "total / 50"), ("I", None, 1)]
    number = pf.r0(outbreak(("S", "I", "tau * I"), *logistic, states="SI"))
    assert number.value == pytest.approx(0.6 * 50)


@pytest.mark.parametrize("name", ["regular:3", "er:3"])
def test_sir_on_a_network_has_newmans_r0(name):
    network = pf.generate_network(name, 20_000)
    degrees = network.degrees.astype(float)
    excess = (degrees * (degrees - 1)).mean() / degrees.mean()
    number = pf.r0(outbreak(SPREAD, RECOVERY), network=network)
    assert number.value == pytest.approx(excess * 0.6 / 1.6)
    formula = pickle.loads(pickle.dumps(number)).formula
    assert float(formula.subs(sympy.Symbol("tau"), 3)) == pytest.approx(excess * 3 / 4, rel=1e-5)
    assert len(str(formula)) < 25


WEIGHTED = "tau * (3 * peers(I)) / (0.01 + 3 * peers(I) + peers(S, R))"
ON_NETWORKS = {
    "seir": (outbreak(("S", "E", SPREAD[2]), ("E", "I", 2), RECOVERY, states="SEIR"), "er:3"),
    "sis": (outbreak(SPREAD, ("I", "S", 1), states="SI"), "er:3"),
    "sirs": (outbreak(SPREAD, RECOVERY, ("R", "S", 0.5)), "regular:3"),
    "births": (outbreak(SPREAD, RECOVERY, *TURNOVER, (None, "I", "0.3 * I")), "er:3"),
    "deaths": (outbreak(SPREAD, ("I", None, 1), states="SI"), "er:3"),
    "vaccine": (
        outbreak(SPREAD, RECOVERY, ("S", "V", 1), ("V", "S", 2), states="SIRV"),
        "regular:4",
    ),
    "strata": (outbreak(SPREAD, RECOVERY, tau=0.5, strata=TWO_STRATA), "regular:6"),
    "ratio": (outbreak(("S", "I", WEIGHTED), RECOVERY), "regular:4"),
    "far": (outbreak(("S", "I", "tau * (contacts(I) + share(I))"), RECOVERY), "regular:3"),
    "rumour": (outbreak(SPREAD, ("I", "R", "0.3 + contacts(I, R)")), "er:3"),
    "triangles": (outbreak(SPREAD, RECOVERY), "ws:6:0.2"),
}


@pytest.mark.filterwarnings("ignore::peerfield.support.errors.PeerfieldWarning")
@pytest.mark.parametrize("case", ON_NETWORKS)
def test_r0_is_one_where_a_seed_at_pair_starts_to_grow(case):
    definition, name = ON_NETWORKS[case]
    network = pf.generate_network(name, 5000)

    def excess(tau):
        return pf.r0(definition.with_values(tau=tau), network=network).value - 1

    critical = optimize.brentq(excess, 0.1, 4, xtol=2e-3)
    taus = critical * np.array([0.98, 1.02])
    cases = pf.run(definition, "pair", network=network, parameters={"tau": taus}, times=[60, 80])
    assert (cases["I"][:, 1] > cases["I"][:, 0]).tolist() == [False, True]


def test_an_exit_that_needs_other_cases_is_no_way_out_for_the_first():
    with pytest.raises(pf.PeerfieldError, match="never leave I"):
        pf.r0(outbreak(("S", "I", "peers(I)"), ("I", "R", "peers(I, R)")))


@pytest.mark.quick
@pytest.mark.filterwarnings("error")
def test_the_voter_model_is_critical_on_any_network():
    voters = outbreak(("S", "I", "peers(I)"), ("I", "S", "peers(S)"), states="SI")
    assert pf.r0(voters, ["I"], network="er:4").value == pytest.approx(1, abs=1e-4)


def test_a_threshold_of_two_contacts_cannot_spread_from_a_small_seed():
    complex_contagion = outbreak(("S", "I", "contacts(I) >= 2"), RECOVERY)
    assert pf.r0(complex_contagion, network="regular:4").value == pytest.approx(0, abs=1e-6)


def test_what_r0_and_equilibria_ignore_is_said(cli):
    sir = outbreak(SPREAD, RECOVERY)
    with pytest.warns(PeerfieldWarning, match="ignores who is next to whom.*directed"):
        assert pf.r0(sir, network=nx.cycle_graph(5, nx.DiGraph)).value == pytest.approx(0.6)
    risks = pf.read_network(nodes=pd.DataFrame({"id": [1, 2], "risk": [1, 2]}))
    personal = outbreak(("S", "I", "risk^2 * peers(I)"), RECOVERY, attributes={"risk": 0})
    with pytest.warns(PeerfieldWarning, match="attributes"):
        assert pf.r0(personal, network=risks).value == pytest.approx(2.5)
    with pytest.warns(PeerfieldWarning, match="attributes"):
        pf.equilibria(personal, network=risks)
    output = cli("analyse", "sir", "--network", "regular:3", "--out", "out").output
    with open("out/report.html", encoding="utf-8") as report:
        assert all("These equilibria belong to" in text for text in (output, report.read()))


@pytest.mark.parametrize(
    ("births", "in_shares"),
    [("0.02 * total", False), ("0.03 * total", True), ("0.04 * total * (1 - N / 4)", False)],
    ids=["matching", "growing", "crowded"],
)
def test_equilibria_keep_each_stratums_share(births, in_shares):
    transitions = []
    for name, beta in (("y", 0.6), ("o", 0.3)):
        own = births.replace("total", f"(S{name} + I{name})").replace("N", "total")
        transitions += [
            (f"S{name}", f"I{name}", f"{beta} * share(Iy, Io)"),
            (f"I{name}", f"S{name}", 0.2),
            (None, f"S{name}", own),
            *[(f"{state}{name}", None, 0.02) for state in "SI"],
        ]
    sis = model({"Sy": 0.29, "Iy": 0.01, "So": 0.7, "Io": 0}, *transitions, end=1500)

    def sizes(definition, time):
        result = pf.run(definition, times=[time])
        return {s: (result.share(s) if in_shares else result[s])[0, 0] for s in sis.states}

    found = pf.equilibria(sis)
    (stable,) = (e for e in found if e.stability == "stable")
    assert stable.in_shares == in_shares
    assert stable.sizes == pytest.approx(sizes(sis, 1500), rel=1e-6)
    for equilibrium in found:
        assert sizes(sis.with_values(equilibrium.sizes), 10) == pytest.approx(equilibrium.sizes)
