"""`after` in the equations, against closed forms. All models here are synthetic."""

import copy
import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import peerfield as pf
from peerfield.support.errors import kept_warnings
from tests.helpers import assert_mean

TIMES = np.array([0.5, 1.0, 2.0, 4.0])


def waiting(after, *others, states=None, **keys):
    transitions = [{"from": "A", "to": "B", "after": after}, *others]
    return pf.Model(states=states or {"A": 1, "B": 0}, transitions=transitions, end=4, **keys)


def sir(after, force="0.4 * contacts(I)", **keys):
    transitions = [
        {"from": "S", "to": "I", "rate": force},
        {"from": "I", "to": "R", "after": after},
    ]
    return pf.Model(
        states={"S": 0.995, "I": 0.005, "R": 0}, transitions=transitions, end=70, **keys
    )


def run(*arguments, **options):
    """The result, and the warnings."""
    with kept_warnings() as said:
        return pf.run(*arguments, **options, workers=1), said


def final_size(transmissibility, degree=5, susceptible=0.995):
    """On a random regular network, by bond percolation."""

    def gap(spared):
        return 1 - transmissibility * (1 - susceptible * spared ** (degree - 1)) - spared

    return 1 - susceptible * optimize.brentq(gap, 0, 1) ** degree


def test_a_whole_shape_is_exact_with_a_rate_and_another_after_as_rivals():
    rivals = [{"from": "A", "after": "gamma(2, 1.5)"}, {"from": "A", "rate": 0.1}]
    counted = {"done": "moved(A, B)", "spent_waiting": "accumulated(A)"}
    result, said = run(waiting("gamma(3, 0.5)", *rivals, observables=counted), times=TIMES)
    own = stats.gamma(3, scale=0.5)

    def spared(t):
        return stats.gamma.sf(t, 2, scale=1.5) * np.exp(-0.1 * t)

    assert not said
    assert list(result.values) == ["A", "B", "done", "spent_waiting"]
    assert result["A"][0] == pytest.approx(own.sf(TIMES) * spared(TIMES), abs=1e-7)
    done = integrate.quad(lambda t: own.pdf(t) * spared(t), 0, 4)[0]
    assert [result["B"][0, -1], result["done"][0, -1]] == pytest.approx([done] * 2, abs=1e-7)
    waited = integrate.quad(lambda t: own.sf(t) * spared(t), 0, 4)[0]
    assert result["spent_waiting"][0, -1] == pytest.approx(waited, abs=1e-7)


@pytest.mark.parametrize(
    ("after", "truth"),
    [
        ("gamma(2.4, 0.5)", stats.gamma(2.4, scale=0.5)),
        ("gamma(0.4, 2)", stats.gamma(0.4, scale=2)),
        ("weibull(1.7, 2)", stats.weibull_min(1.7, scale=2)),
        ("lognormal(0.2, 0.9)", stats.lognorm(0.9, scale=np.exp(0.2))),
    ],
)
def test_other_times_keep_their_mean_and_variance_and_warn(after, truth):
    moments = {"first": "accumulated(A)", "second": "accumulated(2 * t * A)"}
    result, said = run(waiting(after, observables=moments), times=[200])
    assert result["first"][0, 0] == pytest.approx(truth.mean(), rel=1e-6)
    assert result["second"][0, 0] == pytest.approx(truth.moment(2), rel=1e-6)
    assert len(said) == 1
    assert "A -> B its mean and variance" in said[0]
    assert "agents" in said[0]


@pytest.mark.parametrize("after", ["gamma(1, 2)", "weibull(1, 2)"])
def test_a_shape_of_one_is_a_rate(after):
    result, said = run(waiting(after), times=TIMES)
    assert result["A"][0] == pytest.approx(np.exp(-TIMES / 2), abs=1e-7)
    assert not said


def test_a_shape_acts_alike_however_it_is_given():
    model = waiting("gamma(k, 1 / k)", parameters={"k": 1.5})
    shapes = [0.7, 2.0, 3.5]
    together, _ = run(model, parameters={"k": shapes}, times=TIMES)
    for row, shape in enumerate(shapes):
        written, expected = run(waiting(f"gamma({shape}, 1 / {shape})"), times=TIMES)
        assert bool(expected) == (shape != 2)
        assert together["A"][row] == pytest.approx(written["A"][0], abs=1e-9)
        for given, said in (
            run(model.with_values(k=shape), times=TIMES),
            run(model, parameters={"k": shape}, times=TIMES),
        ):
            assert given["A"] == pytest.approx(written["A"], abs=1e-9)
            assert said == expected == [note for note in given.notes if "after" in note]


def test_a_fit_finds_a_shape_between_whole_numbers():
    times = np.linspace(0.2, 3, 15)
    data = {"time": times, "B": stats.gamma.cdf(times, 3.4, scale=1 / 3.4)}
    model = waiting("gamma(k, 1 / k)", parameters={"k": 2})
    with kept_warnings() as said:
        found = pf.fit(model, data, priors={"k": "uniform(1, 5)"}, workers=1)
    assert found.estimates["k"] == pytest.approx(3.4, rel=0.02)
    assert any("mean and variance" in caution for caution in said)


def test_with_steps_a_fixed_time_is_exact_and_ordinary_rates_act_first():
    model = waiting(1.5, {"from": "A", "rate": 0.2}, step=0.5)
    result, said = run(model, times=[0.5, 1, 1.5, 2])
    assert result["A"][0] == pytest.approx([0.9, 0.81, 0, 0], abs=1e-11)
    assert result["B"][0] == pytest.approx([0, 0, 0.729, 0.729], abs=1e-11)
    assert not said
    with pytest.raises(pf.PeerfieldError, match=r"more than everyone would leave A.* 1.5"):
        pf.run(waiting(1.5, {"from": "A", "rate": 3}, step=0.5))


def test_each_person_has_the_time_of_their_attributes():
    people = nx.empty_graph(4)
    nx.set_node_attributes(people, dict(enumerate([1, 3, 3, 3])), "k")
    model = waiting("gamma(k, 0.5)", attributes={"k": 1})
    result, said = run(model, network=people, times=TIMES)
    expected = [0.25, 0.75] @ stats.gamma.sf(TIMES, [[1], [3]], scale=0.5)
    assert result["A"][0] == pytest.approx(expected, abs=1e-7)
    assert not any("after" in caution for caution in said)


def test_drawn_attributes_seeding_and_subgroups_follow_the_stages():
    model = waiting(
        "gamma(2, 1 + slow)",
        states={"A": 0.6, "B": 0.4},
        attributes={"slow": "bernoulli(0.25)"},
        seeding={"A": "slow"},
        observables={"slow_left": "subgroup(A, where = slow)"},
    )
    result, _ = run(model, times=TIMES)
    slow = 0.25 * stats.gamma.sf(TIMES, 2, scale=2)
    assert result["slow_left"][0] == pytest.approx(slow, abs=1e-6)
    assert result["A"][0] == pytest.approx(slow + 0.35 * stats.gamma.sf(TIMES, 2), abs=1e-6)


@pytest.mark.parametrize("level", ["pair", "degree"])
def test_final_size_on_a_random_network(level):
    result, said = run(sir("gamma(4, 0.25)"), level, network="regular:5", times=[70])
    assert result["R"][0, 0] == pytest.approx(final_size(1 - 1.1**-4), abs=1e-5)
    assert round(result["R"][0, 0], 4) == 0.5835
    assert not said


def test_a_fixed_time_takes_the_most_stages_and_warns():
    result, said = run(waiting(2), times=TIMES)
    assert result["A"][0] == pytest.approx(stats.gamma.sf(TIMES, 100, scale=0.02), abs=1e-6)
    assert "most stages, 100" in said[0]


def test_demographic_noise_has_the_binomial_variance():
    result, _ = run(waiting("gamma(2, 1)"), "sde", agents=5000, replicates=150, times=[2])
    chance = stats.gamma.cdf(2, 2)
    assert_mean(result["B"], chance)
    assert_mean((result["B"] - chance) ** 2, chance * (1 - chance) / 5000)


def test_r0_and_equilibria_show_the_states():
    on_network = pf.r0(sir("gamma(4, 0.25)"), network="regular:5")
    assert on_network.value == pytest.approx(4 * (1 - 1.1**-4), rel=1e-6)
    assert on_network.infected == ("I",)
    assert on_network.equilibrium == pytest.approx({"S": 1, "I": 0, "R": 0})
    sis = waiting("gamma(3, 2)", {"from": "B", "to": "A", "rate": "0.5 * peers(A)"})
    assert pf.r0(sis, ["A"]).value == pytest.approx(3)
    stable = [point.sizes for point in pf.equilibria(sis) if point.stability == "stable"]
    assert stable == [pytest.approx({"A": 2 / 3, "B": 1 / 3})]


@pytest.mark.parametrize(("level", "network"), [("ode", None), ("pair", "regular:4")])
def test_a_level_takes_from_all_stages_and_puts_into_the_first(level, network):
    left = stats.gamma(3, scale=0.5).sf
    with kept_warnings():
        town = pf.level(waiting("gamma(3, 0.5)"), level, agents=100, network=network)
        town.advance(1)
        town.remove({"A": town.counts()["A"] / 2})
    town.move("B", "A", 10)
    town.add(pf.People({"A": 5}))
    for twin in (copy.deepcopy(town), pickle.loads(pickle.dumps(town)), town):
        twin.advance(2)
        assert list(twin.counts()) == ["A", "B"]
        assert twin.counts()["A"] == pytest.approx(50 * left(2) + 15 * left(1), rel=1e-6)


def test_moving_people_at_pair_and_degree_agrees():
    levers = {"treat": {"from": "I", "to": "R", "cost": 1}}
    found = []
    for level in ("pair", "degree"):
        town = pf.level(
            sir("gamma(2, 0.5)", "contacts(I)", levers=levers), level, network="regular:3"
        )
        town.advance(2)
        town.move("I", "R", town.counts()["I"] / 2)
        town.advance(4)
        found.append(town.counts())
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_a_scale_may_change_in_a_run_but_a_shape_only_before_it():
    town = pf.level(waiting("gamma(k, s)", parameters={"k": 1, "s": 1}))
    town.set_inputs({"k": 2})
    town.advance(1)
    town.set_inputs({"s": 0.5})
    town.advance(2)
    assert town.observe()["A"] == pytest.approx(stats.gamma.sf(3, 2), rel=1e-6)
    with pytest.raises(pf.PeerfieldError, match="k decides the shape"):
        town.set_inputs({"k": 3})


def test_copies_run_with_their_own_shapes():
    copies = pf.level(waiting("gamma(k, 1)", parameters={"k": 1})).copies_at_once(True, 1)
    shapes = np.array([1.0, 3.0])
    copies.reset(np.arange(2), {"k": shapes}, None)
    copies.advance(1, {})
    copies.move("A", "B", copies.observe()["A"] * copies.persons_per_unit() / 2)
    copies.advance(2, {"k": shapes})
    assert copies.observe()["A"] == pytest.approx(stats.gamma.sf(2, shapes) / 2, rel=1e-6)


def test_what_stages_cannot_hold_is_refused():
    with pytest.raises(pf.PeerfieldError, match="declared noise on A"):
        pf.run(waiting("gamma(2, 1)", noise={"A": 0.1}), "sde")
    with pytest.raises(pf.PeerfieldError, match="more than 1,000 steps"):
        pf.run(waiting(2000, step=1))
    with pytest.raises(pf.PeerfieldError, match="one `after` out of a state"):
        pf.run(waiting(2, {"from": "A", "after": 3}, step=1))
    with pytest.raises(pf.PeerfieldError, match="A -> B, has an argument that is not positive"):
        run(waiting("gamma(2, x - 0.5)", attributes={"x": "bernoulli(0.5)"}))
    data = {"time": [0, 1, 2], "B": [0, 0.3, 0.6]}
    with pytest.raises(pf.PeerfieldError, match="how long people have waited"):
        pf.fit_noise(waiting(1), data)
    shaped = waiting("gamma(k, 1)", parameters={"k": pf.Parameter(2, prior="uniform(1, 3)")})
    with pytest.raises(pf.PeerfieldError, match="k decides the shape"), kept_warnings():
        pf.fit(shaped, data, method="mcmc", drift=["k"])


def test_noise_does_not_keep_stages_from_running_empty():
    """Below the threshold, the mean outbreak among many people is that of the equations."""
    dying = sir("gamma(4, 0.25)", "0.5 * peers(I)")
    noisy = pf.run(dying, "sde", agents=10_000, replicates=60, times=[70])
    assert_mean(noisy["R"], pf.run(dying, times=[70])["R"][0])
