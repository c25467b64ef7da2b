"""No pattern of coupling loses or makes people, whatever its levels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import peerfield as pf
from peerfield.coupling.rounding import round_fairly
from tests.coupling.systems import (
    KINDS,
    SIS,
)
from tests.helpers import assert_mean, model

KIND, STATE, SHARE = st.sampled_from(list(KINDS)), st.sampled_from(SIS.states), st.floats(0, 1)


@pytest.mark.bounds
@given(st.lists(KIND, min_size=2, max_size=4), st.integers(0, 99))
@settings(max_examples=20)
def test_switches_conserve_people(kinds, seed):
    names = [f"level{index}" for index in range(len(kinds))]
    switches = [
        pf.Switch(names[i % len(names)], names[(i + 1) % len(names)], at=0.3 * (i + 1))
        for i in range(5)
    ]
    zoom = pf.Zoom(
        {
            name: KINDS[kind](40 + 10 * i)
            for i, (name, kind) in enumerate(zip(names, kinds, strict=True))
        },
        switches,
    )
    zoom.reset(seed)
    for time in np.arange(1, 9) / 4:
        zoom.advance(time)
        assert zoom.population == pytest.approx(40, abs=1e-6)
    assert len(zoom.switches) == 5


@pytest.mark.bounds
@given(
    st.tuples(KIND, KIND, KIND),
    st.lists(
        st.tuples(st.sampled_from("crma"), st.sampled_from(["town", "school"]), STATE, SHARE),
        max_size=8,
    ),
)
def test_captures_releases_and_moves_conserve_people(kinds, deeds):
    nation, town, school = (KINDS[kind](n) for kind, n in zip(kinds, (120, 60, 20), strict=True))
    doll = pf.RussianDoll(
        pf.Part(
            "nation", nation, 0.5, [pf.Part("town", town, 0.5, [pf.Part("school", school, 0.25)])]
        )
    )
    for deed, part, state, share in deeds:
        if deed == "c":
            doll.capture(part, {state: np.floor(share * doll[part].counts()[state])})
        elif deed == "r":
            doll.release(part, state=state if share > 0.5 else None)
        elif deed == "m":
            doll.move(
                state,
                next(s for s in SIS.states if s != state),
                np.floor(share * doll.counts()[state]),
            )
        else:
            doll.advance(doll.time + share)
        assert doll.population == pytest.approx(120, abs=1e-6)


def test_a_function_level_advances_by_a_rounding_error():
    level = KINDS["function"](20)
    level.advance(1)
    level.advance(np.nextafter(1, 2))
    assert level.population == pytest.approx(20)


@given(
    st.tuples(KIND, KIND),
    st.lists(st.tuples(st.booleans(), STATE, STATE, SHARE, st.sampled_from([0, 0.6])), max_size=4),
)
def test_migrations_conserve_people(kinds, flows):
    moves = [
        pf.Migration(f"{'ab'[back]}.{old}", f"{'ba'[back]}.{new}", 3 * rate, delay)
        for back, old, new, rate, delay in flows
    ]
    pair = pf.Collaboration({"a": KINDS[kinds[0]](30), "b": KINDS[kinds[1]](50)}, moves, every=0.25)
    for time in (0.4, 1, 2):
        pair.advance(time)
        assert pair.population == pytest.approx(80, abs=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize(("delay", "departures_arrived"), [(0, 8), (0.5, 6)])
def test_migrants_leave_at_their_rate_and_arrive_after_the_delay(delay, departures_arrived):
    towns = {name: pf.level(model({"A": 100})) for name in "ab"}
    pair = pf.Collaboration(towns, [pf.Migration("a.A", "b.A", 0.3, delay)], every=0.25)
    pair.advance(2)
    assert pair["a"].counts()["A"] == pytest.approx(100 * np.exp(-0.3 * 2))
    arrived = 100 * (1 - np.exp(-0.3 * 0.25 * departures_arrived))
    assert pair["b"].counts()["A"] == pytest.approx(100 + arrived)


def test_rounding_is_unbiased_and_keeps_the_total():
    rng, amounts = np.random.default_rng(0), [0.2, 5.7, 0, 3.35, 0.75]
    draws = np.array([round_fairly(amounts, rng) for _ in range(3000)])
    assert set(draws.sum(axis=1)) == {10}
    assert_mean(draws, amounts)


def test_a_function_level_takes_slopes_from_anything_with_keys():
    level = pf.FunctionLevel(lambda t, y, p: pd.Series({"A": -y["A"]}), {"A": 1}, time_unit="day")
    level.advance(1)
    assert level.observe()["A"] == pytest.approx(np.exp(-1))
