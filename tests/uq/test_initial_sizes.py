"""Priors on states."""

import itertools

import peerfield as pf
from tests.helpers import model


def test_their_parameters_come_in_the_order_given_and_not_in_that_of_a_set():
    chain = model({"A": 3, "B": 2, "C": 1}, ("A", "B", 0.5), ("B", "C", 0.2))
    for order in itertools.permutations("ABC"):
        priors = dict.fromkeys(order, "uniform(0, 5)")
        found = pf.sensitivity(chain, "C", priors=priors, samples=20)
        names = list(found.subject.space.names)
        assert names == [f"initial_{state}" for state in order]
