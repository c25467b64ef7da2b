"""The keys for people who differ and ties that change: what they mean, and what is refused."""

import networkx as nx
import pandas as pd
import pytest

import peerfield as pf
from peerfield.expressions.parser import parse_syntax
from peerfield.expressions.syntax import as_formula

WHOLE = """
format = 1
end = 3

[states]
S = 0.9
I = 0.1

[parameters]
mu = 0.25
shape = 4
w = 0.3
idle = 1

[attributes]
theta = "normal(mu, 0.1)"

[seeding]
I = "degree(layer = work) + theta"

[[transitions]]
from = "S"
to = "I"
rate = "peers(I, layer = work) >= theta"

[[transitions]]
from = "I"
to = "S"
after = "gamma(shape, 1 / shape)"

[[ties]]
between = ["S", ["S", "I"]]
rate = "w * (t > 1)"
action = "rewire"
to = "S"
layer = "work"

[observables]
bold = "share(I, where = theta < mu and degree() > 1)"
odds = "subgroup(I / max(S, 0.01), where = theta > 0)"

[levers.outreach]
from = "I"
to = "S"
cost = 1
target = "pagerank()"
"""


@pytest.fixture
def whole(tmp_path):
    (tmp_path / "whole.toml").write_text(WHOLE)
    return pf.load(tmp_path / "whole.toml")


@pytest.mark.parametrize("strata", [None, {"names": ["a", "b"]}])
def test_every_key_survives_saving(whole, strata, tmp_path):
    if strata:  # A lever would have to name a stratum.
        whole = whole.replace(strata=strata, levers=None)
    whole.save(tmp_path / "again.toml")
    again = pf.load(tmp_path / "again.toml")
    options = {"network": {"work": "er:4"}, "agents": 60}
    first, second = (pf.run(one, "agents", **options).to_frame() for one in (whole, again))
    assert again == whole
    pd.testing.assert_frame_equal(first, second)


def test_an_attribute_can_be_set(whole):
    assert whole.with_values(theta="beta(2, 3)") == whole.replace(
        attributes={"theta": "beta(2, 3)"}
    )


def test_the_equations_show_them(whole):
    lines = whole.equations().splitlines()
    assert lines[1].endswith("- [out of I after gamma(shape, 1 / shape)]")
    assert "theta = normal(mu, 0.1)" in lines
    assert "ties: rewire S - (S or I) to S in work, at the rate w * (t > 1)" in lines


def test_parameters_in_them_count_as_used(whole):
    with pytest.warns(pf.PeerfieldWarning, match="uses idle, so"):
        whole.with_values(mu=0.3, shape=2, w=1, idle=2)


@pytest.mark.parametrize(
    "text",
    [
        "share(A, B, where = age > 30 and sex_f)",
        "subgroup(A / (A + B), where = degree(layer = work) > 2)",
        "1 - degree()",
    ],
)
def test_formulas_are_written_as_they_were_read(text):
    assert as_formula(parse_syntax(text)) == text


def timed(after, **more):
    return {"transitions": [{"from": "S", "to": "I", "after": after, **more}]}


FLOWS = {"strata": {"names": ["a", "b"], "flows": [{"matrix": [[0, 0.1], [0, 0]]}]}}


def rule(**keys):
    return {"ties": [{"between": ["S", "I"], "rate": 1, "action": "drop", **keys}]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"attributes": {"x": "normal(0, -1)"}}, r"attributes.x: this needs sd >= 0"),
        ({"attributes": {"x": "normal(0, k - 2)"}}, "break the constraint sd >= 0 in x"),
        ({"attributes": {"x": "normal(t, 1)"}}, "attributes.x: t cannot be used"),
        ({"attributes": {"x": "normal(0, 1) * exp(2)"}}, "is no distribution"),
        ({"attributes": {"x": "bernoulli(2)"}}, "0 <= p <= 1"),
        ({"seeding": {"X": "degree()"}}, "seeding.X: unknown state"),
        ({"seeding": {"I": "peers(I)"}}, r"peers\(\) cannot be used"),
        ({"seeding": {"I": "degree(S)"}}, "takes no state"),
        (timed(0), "after: this needs time > 0"),
        (timed("normal(1, 2)"), "unknown distribution 'normal'"),
        (timed("1 + share(I)"), r"share\(\) cannot be used"),
        (timed(1, rate=1), "not both"),
        (timed(1, noise=1), "belongs to a rate"),
        (timed("gamma(2, 1)") | {"step": 1}, "remove `step`"),
        ({"transitions": [{"to": "I", "after": 1}]}, "Give arrivals a `rate`"),
        (timed("2 * gamma(2, 1)"), "stands alone"),
        (timed(["gamma(2, 1)", "weibull(2, 1)"]) | FLOWS, "one family"),
        (timed(2) | FLOWS | {"step": 1}, "needs continuous time"),
        (rule(between=["S"]), "two ends of a tie"),
        (rule(between=["S", "X"]), "ties #1.between: unknown state 'X'"),
        (rule(rate="peers(I)"), "no one person's"),
        (rule(to="S"), "leads to nobody"),
        (rule(action="cut"), "'drop' or 'rewire'"),
        (rule() | {"step": 1}, "continuous time"),
        ({"observables": {"x": "moved(S, I, where = k)"}}, "takes no `where`"),
        ({"observables": {"x": "share(I, where = S)"}}, "cannot be used in `where`"),
        ({"observables": {"x": "accumulated(share(I, where = k))"}}, "a subgroup cannot be used"),
        ({"transitions": [("S", "I", "share(I, where = k)")]}, "a subgroup cannot be used"),
        ({"transitions": [("S", "I", "peers(I, layer = a, group = b)")]}, "Name one of them"),
        ({"levers": {"x": {"cost": 1, "set": {"k": "level"}, "target": 1}}}, "everyone alike"),
    ],
)
def test_mistakes_are_named(keys, words):
    moves = [
        pf.Transition(*one) if isinstance(one, tuple) else one
        for one in keys.get("transitions", [])
    ]
    with pytest.raises(pf.PeerfieldError, match=words):
        pf.Model(states={"S": 1, "I": 0}, parameters={"k": 1}, **keys | {"transitions": moves})


def test_a_listed_parameter_cannot_shape_an_attribute():
    keys = {"attributes": {"x": "normal(0, k)"}, "parameters": {"k": [1, 2]}}
    with pytest.raises(pf.PeerfieldError, match=r"attributes\.x: .* k is a list"):
        pf.Model(states={"S": 1}, **keys, **FLOWS)


def plain(**keys):
    moves = [pf.Transition("S", "I", "peers(I)")]
    return pf.Model(**{"states": {"S": 2, "I": 1}, "transitions": moves, "end": 1} | keys)


def test_a_subgroup_may_name_a_column_that_the_model_does_not_declare():
    women = plain(observables={"women": "share(I, where = sex_f)"})
    people = pd.DataFrame({"id": list("xyz"), "sex": list("ffm"), "state": list("ISS")})
    result = pf.run(women, "agents", network=pf.read_network(None, nodes=people))
    assert result["women"][0, 0] == 0.5
    with pytest.raises(pf.PeerfieldError, match=r"unknown attribute 'sex_f'.*--nodes"):
        pf.run(women, "agents")
    with pytest.raises(pf.PeerfieldError, match=r"degree\(\), which needs a network"):
        pf.run(plain(seeding={"I": "degree()"}), "agents")


@pytest.mark.parametrize(
    ("keys", "node_data", "words"),
    [
        ({"seeding": {"I": "degree()"}}, {"state": "S"}, r"\[seeding\] is not used"),
        ({"seeding": {"I": "x"}, "attributes": {"x": 1}}, {}, "same for everyone"),
        (
            {"seeding": {"I": "x"}, "attributes": {"x": "uniform(0, 1)"}},
            {"x": 1},
            "formula is not used",
        ),
        (
            timed(1.5) | {"step": 1, "seeding": {"I": "degree()"}},
            {},
            "rounded up to whole steps: 2",
        ),
    ],
)
def test_what_cannot_count_is_warned_of(keys, node_data, words):
    graph = nx.path_graph(3)
    graph.add_nodes_from(graph, **node_data)
    with pytest.warns(pf.PeerfieldWarning, match=words):
        pf.run(plain(**keys), "agents", network=graph)
