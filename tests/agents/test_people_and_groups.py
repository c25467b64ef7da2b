"""Rates that look at a person's attributes, groups and roles."""

import numpy as np
import pandas as pd
import pytest

import peerfield as pf
from tests.helpers import assert_mean, assert_same_mean, model

BOTH = pytest.mark.parametrize("level", ["agents", "mesa"])
MEMBERS = pd.DataFrame(
    [
        *[(name, "home", "north", "parent") for name in ("ana", "bo")],
        ("cy", "home", "north", "child"),
        ("di", "home", "south", "child"),
        *[(name, "school", "a", "pupil") for name in ("cy", "di")],
        ("ed", "school", "a", "teacher"),
    ],
    columns=["person", "kind", "group", "role"],
)
PEOPLE = {
    "person": ["ana", "bo", "cy", "di", "ed"],
    "state": ["I", "S", "S", "S", "I"],
    "risk": [0, 1, 2, 0.5, 0],
    "sex": list("fmmff"),
}


@pytest.mark.bounds
@BOTH
@pytest.mark.parametrize(
    ("rate", "rates"),
    [
        ("contacts(I, group = home)", [1, 1, 0]),
        ("peers(I, group = home, role = parent)", [1, 0.5, 0]),
        ("peers(I, group = school) + contacts(I, group = school, role = pupil)", [0, 0.5, 0.5]),
        ("risk * peers(I, group = school, role = teacher) + sex_f", [0, 2, 1.5]),
    ],
)
def test_rates_see_groups_roles_and_attributes(level, rate, rates):
    # Those who move stay in the group but are not I, so each of bo, cy and di has a constant rate.
    once = model(
        {"S": 4, "I": 1, "Z": 0}, ("S", "Z", rate), attributes={"risk": 0, "sex_f": 0}, end=1
    )
    result = pf.run(
        once, level, network=pf.read_network(nodes=PEOPLE, groups=MEMBERS), replicates=500
    )
    assert set(result["I"].ravel()) == {2}
    assert_mean(result["S"][:, -1], np.exp(-np.array(rates)).sum())


@pytest.mark.bounds
def test_both_levels_agree_on_groups_under_turnover():
    rows = [(n, "home", n // 3, "child" if n % 3 else "parent") for n in range(30)] + [
        (n, "work", n % 2, "") for n in range(0, 30, 3)
    ]
    people = pf.read_network(groups=pd.DataFrame(rows, columns=MEMBERS.columns))
    spread = ("S", "I", "2 * contacts(I, group = home, role = parent) + peers(I, group = work)")
    sis = model(
        {"S": 0.7, "I": 0.3}, spread, ("I", "S", 0.5), ("I", None, 0.4), (None, "S", 0.2), end=4
    )
    assert_same_mean(
        *(
            pf.run(sis, level, network=people, replicates=runs)["I"]
            for level, runs in (("agents", 3000), ("mesa", 300))
        )
    )


@pytest.mark.quick
def test_the_mean_field_keeps_people_apart():
    once = model(
        {"S": 1, "I": 0, "Z": 0},
        ("S", "Z", "risk^2 * contacts(I, group = home)"),
        attributes={"risk": 0},
        end=1,
    )
    result = pf.run(once, network=pf.read_network(nodes=PEOPLE, groups=MEMBERS))
    # bo and cy have two contacts each, from a home where a third are I. di lives alone.
    rates = np.array([1, 4, 0]) * 2 / 3
    assert result["S"][0, -1] == pytest.approx(0.2 * np.exp(-rates).sum())


@pytest.mark.quick
@pytest.mark.parametrize(
    ("rate", "nodes", "message"),
    [
        ("peers(I, group = hom)", PEOPLE, "Did you mean 'home'"),
        ("peers(I, group = home, role = parents)", PEOPLE, "Did you mean 'parent'"),
        ("risk", {**PEOPLE, "risk": [1, None, 1, 1, 1]}, "lacks risk for 1"),
        ("risk", {**PEOPLE, "state": list("ISSSX")}, "unknown state 'X'"),
        ("risk", {"person": ["ana", "bo"], "risk": [1, 2]}, "no row for cy, di, ed"),
    ],
)
def test_mistakes(rate, nodes, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        pf.run(
            model({"S": 4, "I": 1}, ("S", "I", rate), attributes={"risk": 0}),
            "agents",
            network=pf.read_network(nodes=nodes, groups=MEMBERS),
        )
