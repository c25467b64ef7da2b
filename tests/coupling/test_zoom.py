"""`Zoom` and the level `zoom`: switching between agents and equations."""

import gc
import weakref

import numpy as np
import pytest
from scipy import stats

import peerfield as pf
from tests.helpers import FALSE_ALARM, assert_mean, assert_same_mean, contact_sir, model


def test_zoom_keeps_the_chance_of_dying_out_and_the_spread_of_peaks():
    sir, options = (
        pf.load("sir").with_values(I0=1e-6),
        {"agents": 10**6, "until": 250, "every": 0.5},
    )
    zoom, agents = (
        pf.run(sir, "zoom", replicates=1200, **options),
        pf.run(sir, "agents", replicates=160, **options),
    )
    took_off = [result["R"][:, -1] > 0.1 for result in (zoom, agents)]
    assert_mean(took_off[0], 0.5)
    assert_mean(zoom["R"][took_off[0], -1], 0.7968, slack=5e-5)
    peaks = [
        result["I"][rows].argmax(axis=1)
        for result, rows in zip((zoom, agents), took_off, strict=True)
    ]
    assert_same_mean(*peaks)
    assert stats.levene(*peaks).pvalue > FALSE_ALARM
    assert (
        zoom.switches.groupby("replicate")["to"].apply(tuple).tolist()
        == [("equations", "agents")] * took_off[0].sum()
    )
    assert zoom["new_cases"][:, 2::2].sum(axis=1) == pytest.approx(
        1 - 1e-6 - zoom["S"][:, -1], abs=1e-6
    )  # One person is rounded.


@pytest.mark.parametrize("name", ["ecommerce", "obesity", "bass", "water_meters"])
def test_the_level_zoom_works_for_any_model(name):
    definition = pf.load(name).with_values(
        {"aid": 0.6, "yearly_budget": 4} if name == "water_meters" else {}
    )
    options = {"agents": 5000, "replicates": 12, "times": [definition.start + 4]}
    zoom, state = pf.run(definition, "zoom", switch_at=100, **options), definition.states[-1]
    assert len(zoom.switches) >= 12
    assert_mean(
        zoom.share(state),
        pf.run(definition, **options).share(state)[0],
        slack=0.03 * (name == "water_meters") + 2e-4,
    )


@pytest.mark.quick
def test_hysteresis_conversion_and_freeing():
    waves = model(
        {"A": 100},
        (None, "A", "100 * (mod(t, 4) < 2)"),
        ("A", None, "1.5 * (mod(t, 4) >= 2)"),
        end=8,
    )
    renamed = pf.FunctionLevel(
        lambda t, y, p: {"B": 100 if t % 4 < 2 else -1.5 * y["B"]}, {"B": 0}, time_unit="time unit"
    )
    switches = [
        pf.Switch(
            "few",
            "many",
            when="A > 180",
            convert=lambda people: pf.People({"B": people.counts["A"]}),
        ),
        pf.Switch(
            "many",
            "few",
            when=lambda seen: seen["B"] < 60,
            convert=lambda people: pf.People({"A": people.counts["B"]}),
        ),
    ]
    zoom = pf.Zoom({"few": pf.level(waves, "agents"), "many": renamed}, switches, every=0.1)
    first = weakref.ref(zoom.active)
    zoom.advance(8)
    gc.collect()
    assert [target for *_, target in zoom.switches] == ["many", "few"] * 2
    assert first() is None


def test_zoom_watches_the_states_that_arrivals_look_at():
    founder = model({"H": 5000, "X": 1}, (None, "X", "X"), ("X", None, 0.6))
    extinct = pf.run(founder, "zoom", replicates=500)["X"][:, -1] == 0
    assert_mean(extinct, 0.6 * (np.exp(4) - 1) / (np.exp(4) - 0.6))


@pytest.mark.quick
@pytest.mark.bounds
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


def test_zoom_on_a_network_keeps_the_correlations():
    sir, options = (
        contact_sir(0.15, 0.005),
        {"network": "regular:5", "agents": 20_000, "times": [15, 25]},
    )
    zoom, agents = (
        pf.run(sir, level, replicates=40, **options)["R"] for level in ("zoom", "agents")
    )
    assert_mean(zoom - agents, 0)
