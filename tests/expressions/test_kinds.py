"""Whether an observable is a size, a share or a plain number."""

import pytest

import peerfield as pf
from tests.logistic_sis import sis

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("formula", "kind"),
    [
        ("S + I", "size"),
        ("total - S", "size"),
        ("moved(S, I, over = 7)", "size"),
        ("I * (t > 3 and t < 9)", "size"),
        ("share(I) * total", "size"),
        ("I / total", "share"),
        ("I / (S + I)", "share"),
        ("1 - share(I)", "share"),
        ("if(total > 0, I / total, 0)", "share"),
        ("gamma * I", "scaled"),
        ("beta * S * I / total", "scaled"),
        ("I / 2", "scaled"),
        ("t", "time"),
        ("I / N", "other"),
        ("I / 1000", "other"),
        ("S / I", "other"),
        ("100 * share(I)", "other"),
        ("1 + share(I)", "other"),
        ("I > 5", "other"),
        ("accumulated(I)", "other"),
        ({"value": "gamma * I", "kind": "size"}, "size"),
        ({"value": "I", "kind": "number"}, "other"),
    ],
    ids=str,
)
def test_a_kind_comes_from_the_tree_or_a_declaration(formula, kind):
    definition = sis(x=formula)
    assert pf.simulator(definition).variables["x"] == kind
    assert pf.Model(**definition.to_dict()) == definition


def test_a_declared_kind_serves_the_observables_that_use_it():
    definition = sis(seen={"value": "gamma * I", "kind": "size"}, both="seen + S")
    assert pf.simulator(definition).variables["both"] == "size"
