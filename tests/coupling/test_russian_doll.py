"""`RussianDoll`: nested parts against the single model that they make up."""

import networkx as nx
import numpy as np
import pytest

import peerfield as pf
from tests.coupling.systems import (
    KINDS,
    SIS,
    nested,
)
from tests.helpers import assert_mean, model


@pytest.mark.parametrize("order", ["top-down", "bottom-up"])
def test_a_doll_that_mixes_freely_is_the_single_ode(order):
    result, single = (
        pf.run(nested(order), replicates=40, until=6, every=2),
        pf.run(SIS, until=6, every=2)["adopted"][0],
    )
    for part in ("nation", "town", "school"):
        assert_mean(result[f"{part}.adopted"] / result[f"{part}.total"], single)


@pytest.mark.quick
def test_mass_action_and_arrivals_scale_with_the_parts():
    growing = model(
        {"waiting": 90, "adopted": 10},
        ("waiting", "adopted", "0.004 * adopted"),
        (None, "waiting", 5),
        time_unit="year",
    )
    assert pf.run(nested(definition=growing, inner="ode"), until=5)["adopted"] == pytest.approx(
        100 * pf.run(growing, until=5)["adopted"], rel=1e-3
    )


def test_influence_flows_both_ways_unless_a_part_is_closed():
    def ends(openness, **parameters):
        result = pf.run(nested(inner="ode", openness=openness), until=4, parameters=parameters)
        return np.array(
            [
                result["adopted"][0, -1] - result["town.adopted"][0, -1],
                result["school.adopted"][0, -1],
            ]
        )

    assert (ends(1, **{"school.beta": 0})[0] < ends(1)[0] - 10) and (
        ends(1, **{"nation.beta": 0})[1] < ends(1)[1] - 10
    )
    assert ends(0, **{"nation.beta": 0})[1] == pytest.approx(ends(0)[1])


@pytest.mark.quick
@pytest.mark.bounds
@pytest.mark.parametrize("level", ["agents", "mesa", "planned"])
def test_released_people_have_their_attributes(level):
    people = pf.read_network(nx.cycle_graph(30), nodes={"node": range(30), "age": range(20, 50)})
    inner = (
        KINDS["planned"](30)
        if level == "planned"
        else pf.level(SIS.replace(attributes={"age": 0}), level, network=people)
    )
    doll, key = (
        pf.RussianDoll(pf.Part("town", KINDS["ode"](100), 1, [pf.Part("school", inner, 1)])),
        "threshold" if level == "planned" else "age",
    )

    def everyone():
        held = doll.capture("school", doll["school"].counts())
        doll.release("school", held)
        return sorted(record[key] for records in held.traits.values() for record in records)

    before = everyone()
    doll.capture("school", {"waiting": 12})
    doll.advance(2)
    assert doll.observe()["school.total"] == 18
    doll.release("school", state="adopted")
    assert everyone() == before
    assert len(set(before)) == 30
