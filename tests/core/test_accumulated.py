"""`accumulated` against closed forms, at every level."""

import numpy as np
import pytest
from scipy import integrate

import peerfield as pf
from tests.helpers import assert_mean, model
from tests.logistic_sis import sis


def decay(**keys):
    observables = {
        "cost": "accumulated(100 * I - 30000, discount = r)",
        "pulse": "accumulated(share(I) * (mod(t, 2) < 0.5))",
        "clock": "accumulated((t > 2001.3) * cos(t - 2000))",
    }
    states, times = {"I": 500, "R": 500}, {"start": 2000, "end": 2006}
    return model(
        states, ("I", "R", 0.3), parameters={"r": 0.05}, observables=observables, **times, **keys
    )


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize("level", ["ode", "sde", "pair", "degree", "agents", "mesa", "zoom"])
def test_accumulated_is_the_discounted_integral(level):
    options = {"network": "regular:4"} if level in ("pair", "degree") else {}
    options |= {"switch_at": 100, "agents": 200} if level == "zoom" else {"agents": 40}
    result = pf.run(decay(), level, replicates=60, times=[2003.0, 2006.0], **options)
    cost = integrate.quad(lambda t: (5e4 * np.exp(-0.3 * t) - 3e4) * np.exp(-0.05 * t), 0, 6)[0]
    pulse = sum(integrate.quad(lambda t: 0.5 * np.exp(-0.3 * t), a, a + 0.5)[0] for a in (0, 2, 4))
    assert cost < 0
    assert result["clock"][:, -1] == pytest.approx(np.sin(6) - np.sin(1.3), abs=1e-4)
    for name, exact in (("cost", cost), ("pulse", pulse)):
        if np.ptp(result[name][:, -1]) > 1e-6 * abs(exact):
            assert_mean(result[name][:, -1], exact)
        else:
            assert result[name][0, -1] == pytest.approx(exact, rel=1e-5)


@pytest.mark.quick
@pytest.mark.bounds
@pytest.mark.parametrize("level", ["ode", "agents", "mesa"])
def test_in_discrete_time_each_step_is_discounted_once(level):
    result = pf.run(decay(step=0.5), level, replicates=60, agents=40)
    steps = np.arange(12)
    exact = (0.5 * (5e4 * 0.85**steps - 3e4) / 1.025**steps).sum()
    if level == "ode":
        assert result["cost"][0, -1] == pytest.approx(exact)
    else:
        assert_mean(result["cost"][:, -1], exact)


@pytest.mark.bounds
def test_accumulating_is_exact_for_each_run_of_agents_and_leaves_it_alone():
    plain = sis()
    fine = pf.run(plain, "agents", every=0.001, seed=3)
    result = pf.run(sis(days="accumulated(I)", above="accumulated(I > 300)"), "agents", seed=3)
    assert np.array_equal(result["I"][0], fine["I"][0, ::1000])
    assert result["days"][0, -1] == pytest.approx(np.trapezoid(fine["I"][0], fine.times), rel=1e-4)
    assert result["above"][0, -1] == pytest.approx(0.001 * (fine["I"] > 300).sum(), abs=0.02)


@pytest.mark.quick
def test_equations_accumulate_the_time_above_a_threshold():
    crossing = np.log(49 / (0.5 / 0.3 - 1)) / 0.2
    result = pf.run(sis(above="accumulated(I > 300)"))
    assert result["above"][0, -1] == pytest.approx(40 - crossing, rel=1e-5)


def test_planned_behaviour_accumulates_too():
    meters = pf.load("water_meters").replace(observables={"years": "accumulated(adopted)"})
    result = pf.run(meters.with_values(aid=0.5), "agents", every=meters.step)
    assert result["years"][0, -1] == pytest.approx(meters.step * result["adopted"][0, :-1].sum())
    assert result["years"][0, -1] > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"observables": {"x": "accumulated(moved(S, I))"}}, r"moved\(\) cannot be used inside"),
        ({"observables": {"x": "accumulated(I, discount = t)"}}, "t cannot be used in a discount"),
        ({"observables": {"x": "accumulated(I, 0.03)"}}, "expected 'discount'"),
        ({"observables": {"x": {"value": "I", "kind": "people"}}}, "'number', 'share' or 'size'"),
        ({"transitions": [pf.Transition("S", "I", "accumulated(I)")]}, "cannot be used in a rate"),
    ],
)
def test_misuse_is_refused(keys, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        sis().replace(**keys)
