"""Synthetic tables that invite a wrong reading: logs, codes for never, ends and columns."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import peerfield as pf
from peerfield.data.tables.table import ReadingOptions
from peerfield.uq.event_times.permutation import permutation_test
from peerfield.uq.event_times.posing import EventOptions, pose_events
from peerfield.uq.event_times.table import AdoptionSource
from peerfield.uq.posing import Request
from tests.helpers import margin
from tests.uq.event_times.synthetic import adoption_model, fit_times, people

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

NAN = np.nan
RING = pf.Network.from_ties(6, range(6), [1, 2, 3, 4, 5, 0])
SEEDED = adoption_model(states={"S": 5, "A": 1})
LOG = pd.DataFrame(
    {"replicate": [0, 0, 1], "time": [0.5, 1.5, 0.7], "person": [1, 2, 4], "from": "S", "to": "A"}
)


def pose(table, model=None, network=None, agents=None, where=None, marks=None, **options):
    reading = ReadingOptions(event_time="toa" if "toa" in table else "time")
    source = AdoptionSource(table, reading, where or {})
    request = Request(network=network, agents=agents, date_marks=marks)
    return pose_events(model or adoption_model(), source, request, EventOptions(**options), 1)


def totals(posed):
    """Adoptions, and time at risk."""
    history = posed.problem.history
    return history.events.sum(), pytest.approx((history.exits - history.start).sum())


def said(posed):
    return " ".join(posed.remarks.warnings)


def test_an_event_log_gives_back_the_rates_of_its_run():
    model = adoption_model(states={"S": 0.95, "A": 0.05}).with_values({"p": 0.05})
    log = pf.run(model, "agents", agents=1000, until=6, events=True).events
    options = {"event_time": "time", "likelihood": "event-times", "observed_until": 6}
    found = pf.fit(model, log, agents=1000, starts=1, **options)
    errors = (found.parameters["estimate"] - [0.05, 0.2]) / found.parameters["se"]
    assert (errors.abs() < margin(2)).all()
    assert found.statistics["time_at_risk"] == pytest.approx(
        log["time"].sum() + 6 * (950 - len(log))
    )
    assert not any("network's own states" in note for note in found.notes)


def test_those_whom_a_table_of_adopters_leaves_out_never_adopt():
    adopters = people([0.5, 1.5])
    assert "who did not adopt are missing" in said(pose(adopters))
    assert "missing" not in said(pose(adopters, agents=2))
    for everyone in ({"agents": 6}, {"network": RING}):
        posed = pose(adopters, SEEDED, observed_until=3, **everyone)
        assert totals(posed) == (2, 2 + 4 * 3)
        assert "4 people with no row" in said(posed)
    ties = pd.DataFrame({"source": range(5), "target": range(1, 6)})
    nodes = pd.DataFrame({"id": range(6), "state": list("SSSASS")})
    network = pf.read_network(ties, nodes=nodes)
    posed = pose(LOG, SEEDED, network, where={"replicate": 0}, observed_until=3)
    assert posed.problem.history.adopted.tolist() == [np.inf, 0.5, 1.5, 0, np.inf, np.inf]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (LOG[:2], {}, "did not adopt are missing"),
        (LOG, {"agents": 6}, "2 replicates"),
        (LOG[:2].assign(to=["A", "R"]), {"agents": 6}, "one kind of move"),
        (LOG[:2], {"model": SEEDED, "network": RING}, "omits those who had adopted"),
        (people([0.5, NAN]), {"agents": 6}, "the rest are unknown"),
        (people([0.5, 1], town=[1, 2]), {"agents": 6, "permute_within": "town"}, "have no 'town'"),
        (people([1991, 1993, 0]), {"period": 1}, "add --never 0"),
        (people([0.5, 1], event=[1, 2]), {"status": "event"}, "'2' is no status"),
        (people([0.5, NAN], event=[1, 1]), {"status": "event"}, "has no time"),
    ],
)
def test_what_would_be_a_guess_is_refused(table, options, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        pose(table, **options)


MONTHS = ["2020-01", "2020-02", "2020-03", "2020-04", ""]


@pytest.mark.parametrize(
    ("times", "unit", "end", "expected"),
    [
        (MONTHS, "month", "2020-03", (2, 7)),
        (MONTHS, "month", "2020-03-31", (2, 7)),
        (MONTHS, "month", "2020-04-29", (2, 7)),
        (MONTHS, "month", "2020Q1", (2, 7)),
        ([month and f"{month}-01" for month in MONTHS], "month", "2020-03-31", (2, 7)),
        (["2020-W01", "2020-W02", ""], "week", "2020-01-19", (1, 3)),
        (["2020-01-28", "2020-01-29", ""], "day", "2020-01", (1, 4)),
    ],
)
def test_an_end_means_the_same_however_it_is_written(times, unit, end, expected):
    table = people(times, last=end)
    stepped = adoption_model(time_unit=unit, step=1)
    assert totals(pose(table, stepped, observed_until=end)) == expected
    assert totals(pose(table, stepped, observed_until="last")) == expected
    posed = pose(table, adoption_model(time_unit=unit), observed_until=end, period=1, marks="start")
    assert totals(posed) == (expected[0] + 1, expected[1] + len(times))


@pytest.mark.parametrize("end", [None, 4, 4.1, "last"])
def test_a_step_counts_for_everyone_or_for_nobody(end):
    posed = pose(people([1, 3, 4, NAN], last=4), adoption_model(step=3), observed_until=end)
    assert totals(posed) == (2, 12)
    assert "leaves out 1 later" in said(posed)
    assert "not observed to the end" not in said(posed)


def test_so_does_a_period_but_not_the_step_of_someone_followed_until_adopting():
    assert totals(pose(people([1, 2, 3, NAN]), period=1, observed_until=2.5)) == (2, 7)
    table = people([4, NAN], last=[4, 6])
    assert totals(pose(table, adoption_model(step=3), observed_until="last")) == (1, 12)


def test_codes_for_never_are_doubted_and_a_status_is_read():
    assert "--never -1" in said(pose(people([-1, 0.5, 1.5, NAN])))
    assert "--never 0" in said(pose(people([0, 0.5, 1.5])))
    assert "--never" not in said(pose(people([0, 0.5, 1.5, NAN])))
    table = people([0.5, 1.5, 2, 2, 1], event=[1, 1, 0, 0, 0])
    assert "2 of them at the last time" in said(pose(table, observed_until=2))
    assert "at the last time" not in said(pose(table, observed_until=1.9))
    assert "column 'event'" in said(pose(table))
    assert totals(pose(table, status="event")) == (2, 7)
    assert totals(pose(table, status="event", observed_until=1.25)) == (1, 5.25)


def test_a_column_in_another_case_gives_nothing_and_takes_nothing():
    model = adoption_model("p * age", attributes={"age": 1})
    table = people([0.5, NAN], Age=[7, 8])
    assert "If 'Age' is meant, head it age" in said(pose(table, model))
    nodes = pd.DataFrame({"id": [0, 1], "age": [2, 3]})
    network = pf.read_network(pd.DataFrame({"source": [0], "target": [1]}), nodes=nodes)
    posed = pose(table, model, network)
    assert posed.network.attributes["age"].tolist() == [2, 3]
    assert "no column gives" not in said(posed)


def permuted(posed, rng, count=19):
    exposer = posed.problem.exposer
    return permutation_test(exposer.rate, exposer.history, posed.network, posed.classes, count, rng)


def test_the_permutation_test_keeps_centralities_and_ignores_held_values():
    rng = np.random.default_rng(0)
    network = pf.generate_network("ba:2", 150)
    degrees = network.matrix().sum(axis=1)
    rate = "p * degree() + q * contacts(A)"
    table = people(rng.exponential(1 / (0.03 * degrees)))
    free = pose(table, adoption_model(rate), network, observed_until=12)
    held = adoption_model(rate).with_values({"q": pf.Parameter(0)})
    statistic = permuted(pose(table, held, network, observed_until=12), rng).statistic
    assert statistic == permuted(free, rng).statistic
    # If the times depend on the degree alone, no exchange of equals can change anything.
    by_degree = pose(people(20 / degrees), adoption_model(rate), network, period=0)
    test = permuted(by_degree, rng)
    assert test.permuted == pytest.approx(test.statistic)


def test_a_test_in_which_nobody_can_move_is_withheld():
    table = people([0.5, 1.5, 2.2, NAN, NAN, 0.7])
    found = fit_times(adoption_model(), table, RING, permutations=9, permute_within="id", starts=1)
    assert "permutation_p" not in found.statistics
    assert "nobody can" in " ".join(found.warnings)


def test_the_start_may_pass_the_models_end(cli):
    Path("people.csv").write_text("id,toa,event\na,1,1\nb,1001.5,0\n")
    options = ("--event-time", "toa", "--likelihood", "event-times", "--status", "event")
    refusal = cli("fit", "bass", "people.csv", *options, "--set", "start=1000", code=2).output
    assert "nobody adopts between the model's start, 1000" in refusal


def test_a_group_of_adopters_is_not_filled_up_with_everyone_else():
    adopters = {"id": range(4), "toa": [0.5, 1.1, 1.9, 2.4], "sex": list("ffmm")}
    with pytest.raises(pf.PeerfieldError, match="cannot say whom --where picks"):
        pose(adopters, agents=10, where={"sex": "f"})
