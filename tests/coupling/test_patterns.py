"""All three patterns: fitted, nested, steered and wrongly set up."""

import pytest

import peerfield as pf
from tests.coupling.systems import (
    KINDS,
    SIS,
    nested,
    split,
)
from tests.helpers import margin


@pytest.mark.parametrize("pattern", ["zoom", "doll", "collaboration"])
def test_fit_recovers_a_parameter_through_each_pattern(pattern):
    if pattern == "zoom":
        system, name, seen = (
            pf.Zoom(
                {"few": KINDS["mixed"](3000), "many": KINDS["ode"](3000)},
                [pf.Switch("few", "many", "adopted > 400")],
            ),
            "beta",
            "adopted",
        )
    elif pattern == "doll":
        system, name, seen = nested(inner="ode"), "beta", "school.adopted"
    else:
        system, name, seen = split(0.25), "a.k", "a.x"
    synthetic = pf.run(system, parameters={name: 0.9}, until=3, every=0.5, seed=5).mean()[[seen]]
    row = pf.fit(system, synthetic, starts=1, replicates=8).parameters.iloc[0]
    assert abs(row["estimate"] - 0.9) < margin(3, 6) * row["se"] + 1e-4
    assert row["se"] < 0.15
    assert abs(row["estimate"] - 0.9) < 0.1  # The margin above can span the prior.


def test_patterns_nest_and_host_a_policy():
    zoom = pf.Zoom(
        {"few": KINDS["mixed"](300), "many": KINDS["ode"](300)}, [pf.Switch("few", "many", at=1)]
    )
    doll = pf.RussianDoll(pf.Part("land", KINDS["ode"](1000), 0.5, [pf.Part("town", zoom, 0.5)]))
    system = pf.Collaboration(
        {"here": doll, "there": KINDS["planned"](50)},
        [pf.Migration("here.waiting", "there.waiting", 0.01)],
        every=0.5,
    )
    levers = {
        "warn": {"cost": "level", "set": {"here.beta": "here.beta * (1 - level)"}},
        "cure": {"from": "here.adopted", "to": "here.waiting", "cost": 0.1},
    }
    environment = pf.PolicyEnv(
        system, levers=levers, policy={"income": 2, "objective": "-here.adopted"}, until=3
    )
    scores = []
    for action in ([-1, -1, 1], [1, -1, -1], [-1, 1, -1]):
        environment.reset(seed=0)
        scores.append([environment.step(action)[4] for _ in range(3)][-1]["objective"])
    assert min(scores[1:]) > scores[0] + 30


def broken(t, y, p):
    return {"x": 1 / 0 if t > 2 else 0}


@pytest.mark.quick
@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda a, b: pf.Collaboration(
                {"a": a, "b": b}, [pf.Link("a.adoptd", "b.beta")], every=1
            ),
            "Did you mean 'a.adopted'",
        ),
        (
            lambda a, b: pf.Collaboration(
                {"a": a, "b": b}, [pf.Link("a.adopted", "b.bta")], every=1
            ),
            "Did you mean 'b.beta'",
        ),
        (
            lambda a, b: pf.Collaboration({"a": a, "b": b}, ports={"b.beta": "value"}, every=1),
            "b.beta is not connected",
        ),
        (
            lambda a, b: pf.Collaboration(
                {"a": a, "b": b},
                [pf.Link("a.adopted", "b.beta")],
                ports={"b.beta": "per year"},
                every=1,
            ),
            "cannot be converted",
        ),
        (
            lambda a, b: pf.Collaboration(
                {"a": a, "b": pf.level(SIS.replace(time_unit="tick"))}, every=1
            ),
            "'year' and 'tick' cannot be converted",
        ),
        (
            lambda a, b: pf.RussianDoll(pf.Part("a", a, 1, [pf.Part("b", b, 0.3)])),
            "steps do not nest",
        ),
        (
            lambda a, b: pf.RussianDoll(pf.Part("b", b, 1, [pf.Part("a", a, 1)])),
            "children of b hold 100 people, more than its own 50",
        ),
        (
            lambda a, b: pf.Zoom(
                {"a": a, "b": b},
                [pf.Switch("a", "b", "adopted > 5"), pf.Switch("b", "a", "adopted < 20")],
            ),
            "further apart",
        ),
        (
            lambda a, b: pf.Zoom(
                {"a": a, "b": b}, [pf.Switch("a", "b", at=0, convert=lambda _: pf.People({}))]
            ),
            "must keep them all",
        ),
        (
            lambda a, b: pf.Collaboration(
                {"a": a, "bad": pf.FunctionLevel(broken, {"x": 1}, time_unit="year")}, every=1
            ).advance(5),
            "in the level bad, from time 2 on: ZeroDivisionError",
        ),
    ],
    ids=range(10),
)
def test_bad_set_ups(build, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        build(KINDS["ode"](100), KINDS["mixed"](50))
