import gc
import weakref

import networkx as nx
import numpy as np
import pytest
from helpers import FALSE_ALARM, assert_mean, assert_same_mean, margin, model
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import peerfield as pf
from peerfield.agents.mesa.compat import mesa
from peerfield.coupling.rounding import round_fairly

BETA = {"beta": pf.Parameter(0.6, "uniform(0.1, 1.5)")}
SIS = model(
    {"waiting": 0.9, "adopted": 0.1},
    ("waiting", "adopted", "beta * peers(adopted)"),
    ("adopted", "waiting", 0.2),
    parameters=BETA,
    time_unit="year",
)


class Village(mesa.Model):
    def __init__(self, size=40, rng=None):
        super().__init__(rng=rng)
        for _ in range(size):
            mesa.Agent(self).state = "no"

    def step(self):
        if self.agents:
            self.random.choice(list(self.agents)).state = "yes"


def slopes(t, y, p):
    own = y["adopted"] / max(y["waiting"] + y["adopted"], 1e-12)
    flow = (
        p["beta"] * y["waiting"] * ((1 - p["outside"]) * own + p["outside"] * p["outside_adopted"])
        - 0.2 * y["adopted"]
    )
    return {"waiting": -flow, "adopted": flow}


def equations(n):
    return pf.FunctionLevel(
        slopes,
        {"waiting": 0.9 * n, "adopted": 0.1 * n},
        {**BETA, "outside": 0, "outside_adopted": 0},
        time_unit="year",
    )


FARMS = pf.load("water_meters").replace(step=0.05).with_values(p_interact=0.5)
KINDS = {
    "ode": lambda n: pf.level(SIS, agents=n),
    "mixed": lambda n: pf.level(SIS, "agents", agents=n),
    "network": lambda n: pf.level(SIS, "agents", agents=n, network="er:4"),
    "mesa": lambda n: pf.level(SIS, "mesa", agents=n, network="er:4"),
    "planned": lambda n: pf.level(FARMS, "agents", agents=n),
    "planned mesa": lambda n: pf.level(FARMS, "mesa", agents=n),
    "planned ode": lambda n: pf.level(FARMS, "ode", agents=n),
    "function": equations,
    "own mesa": lambda n: pf.MesaLevel(
        Village,
        time_unit="year",
        step=0.5,
        states={"waiting": "no", "adopted": "yes"},
        create=mesa.Agent,
        fixed={"size": n},
    ),
}
KIND, STATE, SHARE = st.sampled_from(list(KINDS)), st.sampled_from(SIS.states), st.floats(0, 1)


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


def test_rounding_is_unbiased_and_keeps_the_total():
    rng, amounts = np.random.default_rng(0), [0.2, 5.7, 0, 3.35, 0.75]
    draws = np.array([round_fairly(amounts, rng) for _ in range(3000)])
    assert set(draws.sum(axis=1)) == {10}
    assert_mean(draws, amounts)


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


def nested(order="top-down", definition=SIS, inner="agents", openness=1.0):
    monthly = definition.replace(
        time_unit="month",
        transitions=[
            pf.Transition(t.source, t.target, f"({t.rate}) / 12") for t in definition.transitions
        ],
    )
    school = pf.Part("school", pf.level(monthly, inner, agents=500), 1.5, openness=openness)
    town = pf.Part("town", pf.level(definition, inner, agents=2500), 0.25, [school])
    return pf.RussianDoll(
        pf.Part("nation", pf.level(definition, agents=10_000), 0.25, [town]), order=order
    )


@pytest.mark.parametrize("order", ["top-down", "bottom-up"])
def test_a_doll_that_mixes_freely_is_the_single_ode(order):
    result, single = (
        pf.run(nested(order), replicates=40, until=6, every=2),
        pf.run(SIS, until=6, every=2)["adopted"][0],
    )
    for part in ("nation", "town", "school"):
        assert_mean(result[f"{part}.adopted"] / result[f"{part}.total"], single)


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


def split(every, exchange="parallel", delay=0.0):
    """x' = -k x + y in years, and y' = -x - y in days."""
    first = pf.FunctionLevel(
        lambda t, y, p: {"x": -p["k"] * y["x"] + p["y"]},
        {"x": 1},
        {"k": pf.Parameter(0.5, "uniform(0, 2)"), "y": 0},
        time_unit="year",
    )
    second = pf.FunctionLevel(
        lambda t, y, p: {"y": (-p["x"] - y["y"]) / 365.25}, {"y": 2}, {"x": 0}, time_unit="days"
    )
    links = [pf.Link("a.x", "b.x", delay), pf.Link("b.y", "a.y")]
    return pf.Collaboration({"a": first, "b": second}, links, every=every, exchange=exchange)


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


def broken(t, y, p):
    return {"x": 1 / 0 if t > 2 else 0}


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
