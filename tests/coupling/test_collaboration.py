"""`Collaboration`: links, delays and the units of ports."""

import numpy as np
import pytest

import peerfield as pf
from tests.coupling.systems import (
    split,
)
from tests.helpers import model


@pytest.mark.quick
@pytest.mark.parametrize("exchange", ["parallel", "sequential"])
def test_a_split_ode_converges_at_first_order(exchange):
    from scipy.linalg import expm

    exact, errors = expm(np.array([[-0.5, 1], [-1, -1]])) @ [1, 2], []
    for every in (1 / 20, 1 / 40, 1 / 80):
        result = pf.run(split(every, exchange), times=[1])
        errors.append(np.hypot(*(np.ravel([result["a.x"], result["b.y"]]) - exact)))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([1, 1], abs=0.05)


def test_a_delay_holds_the_first_message():
    assert pf.run(split(0.1, delay=1), times=[1])["b.y"][0, 0] == pytest.approx(-1 + 3 * np.exp(-1))


@pytest.mark.quick
def test_ports_convert_people_and_time():
    sender = pf.level(
        model({"A": 0.25, "B": 0.75}, observables={"pace": "0.1"}, time_unit="day"), agents=2000
    )
    receiver = pf.level(
        model({"C": 10}, parameters=dict.fromkeys(("p", "s", "z", "r"), 0), time_unit="week"),
        agents=1000,
    )
    links = [*(pf.Link("a.A", f"b.{name}") for name in "psz"), pf.Link("a.pace", "b.r")]
    ports = {
        "b.p": "persons",
        "b.s": "share",
        "b.z": "size",
        "a.pace": "per day",
        "b.r": "per week",
    }
    pair = pf.Collaboration({"a": sender, "b": receiver}, links, every=1, ports=ports)
    pair.advance(14)
    assert pair["b"].inputs == pytest.approx({"p": 500, "s": 0.25, "z": 5, "r": 0.7})
    assert pair["b"].time == pytest.approx(2)


def test_a_mesa_example_takes_part_unchanged():
    from mesa.examples.basic.virus_on_network.agents import State
    from mesa.examples.basic.virus_on_network.model import VirusOnNetwork

    fixed = {
        "num_nodes": 60,
        "avg_node_degree": 6,
        "initial_outbreak_size": 10,
        "virus_check_frequency": 0,
    }
    office = pf.MesaLevel(
        VirusOnNetwork,
        {"virus_spread_chance": 0.4},
        time_unit="day",
        states={"I": State.INFECTED},
        fixed=fixed,
    )
    alarm = pf.level(
        model({"aware": 0}, (None, "aware", "cases"), parameters={"cases": 0}, time_unit="day")
    )

    def infected(reaction):
        links = [
            pf.Link("office.Infected", "alarm.cases"),
            pf.Link(reaction, "office.virus_spread_chance"),
        ]
        return pf.run(
            pf.Collaboration({"office": office, "alarm": alarm}, links, every=1), until=8
        )["office.I"][0]

    careless, careful = infected("0.4"), infected("0.4 * (alarm.aware < 5)")
    assert careless[1] == careful[1] == careful[-1] < careless[-1]


@pytest.mark.parametrize(
    ("source", "ports", "received"),
    [
        ("a.I", {}, 100),
        ("a.I + a.R", {"b.x": "share"}, 0.02),
        ("a.I", {"a.I": "share", "b.x": "share"}, 0.02),
        ("a.I", {"a.I": "share"}, 0.02),
        ("a.I", {"a.I": "share", "b.x": "persons"}, 100),
        ("a.I", {"a.I": "size"}, 0.02),
        ("a.I", {"a.I": "size", "b.x": "share"}, 0.02),
        ("a.I + a.R", {"b.x": "size"}, 100 / 50),
        ("a.I / a.total", {"b.x": "share"}, 0.02),
        ("a.I", {"a.I": "persons per day", "b.x": "share per week"}, 0.14),
        ("a.I / a.total", {"b.x": "persons"}, 100),
        ("1 - a.ill", {"b.x": "persons"}, 4900),
        ("t", {"b.x": "time"}, 0),
    ],
)
def test_ports_convert_by_kind(source, ports, received):
    sender = pf.level(pf.load("sir").replace(observables={"ill": "share(I)"}), agents=5000)
    sink = model({"z": 1}, parameters={"x": -1}, observables={"y": "x"}, time_unit="day")
    levels = {"a": sender, "b": pf.level(sink, agents=50)}
    system = pf.Collaboration(levels, [pf.Link(source, "b.x")], ports=ports, every=1)
    system.advance(1)
    assert system.observe()["b.y"] == pytest.approx(received)


def test_a_share_of_a_subgroup_is_not_multiplied_by_everyone():
    sender = pf.level(pf.load("sir").replace(observables={"ill": "I / (S + I)"}))
    levels, link = {"a": sender, "b": pf.level("sir")}, pf.Link("a.ill", "b.beta")
    with pytest.raises(pf.PeerfieldError, match="share of only some of the people"):
        pf.Collaboration(levels, [link], ports={"b.beta": "persons"}, every=1)


@pytest.mark.parametrize("kinds", [None, {"posts": "number"}])
def test_posts_are_not_people(kinds):
    def buzz(t, y, p):
        return {"posts": 50 * p["users"] - 0.2 * y["posts"]}

    media = pf.FunctionLevel(buzz, {"posts": 0}, {"users": 0}, time_unit="day", kinds=kinds)
    levels = {"buyers": pf.level("bass", agents=2000), "media": media}
    link = pf.Link("buyers.adopted", "media.users")
    result = pf.run(
        pf.Collaboration(levels, [link], ports={"media.users": "share"}, every=1), until=9
    )
    assert result["media.posts"][0, -1] > 50
    assert result.share("buyers.adopted") == pytest.approx(result["buyers.adopted"] / 2000)
    assert not result.has_share("media.posts")
