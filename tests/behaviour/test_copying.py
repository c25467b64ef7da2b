"""Copies of a running planned-behaviour Level."""

import copy
import pickle

import pytest

import peerfield as pf


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda level: pickle.loads(pickle.dumps(level))])
def test_a_large_mesa_population_is_copied_with_its_contacts(clone):
    level = pf.level("water_meters", "mesa", agents=1000)
    level.set_inputs(
        {name: 0.3 for name in level.parameters if name.endswith(("_share", "_level"))}
    )
    level.advance(0.1)
    other = clone(level)
    opinions = []
    for each in (level, other):
        each.advance(0.3)
        opinions.append([person.values for person in each.populations.community.people])
    assert opinions[0] == opinions[1]
    assert len(other.people_and_ties()[1]) == len(level.people_and_ties()[1]) > 1000
