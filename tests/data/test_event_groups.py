"""Groups of people in one table of event times. All data are synthetic."""

import pytest

import peerfield as pf

PEOPLE = {
    "person": range(8),
    "village": list("AAABBBCC"),
    "adopts": [1, 2, None, 2, 5, None, None, None],
}


def test_each_group_is_followed_to_the_end_of_the_study():
    groups = pf.read_groups(PEOPLE, "village", event_time="adopts")
    shares = {label: table.to_frame()["value"].tolist() for label, table in groups.items()}
    assert shares["A"] == pytest.approx([1 / 3, 2 / 3, 2 / 3, 2 / 3, 2 / 3])
    assert shares["B"] == pytest.approx([1 / 3, 1 / 3, 1 / 3, 2 / 3])
    assert shares["C"] == [0] * 5
    assert any("last is at 5" in note for note in groups["A"].notes)
    sooner = pf.read_table(PEOPLE, event_time="adopts", where={"village": "A", "time": "..3"})
    assert sooner.to_frame()["time"].tolist() == [1, 2, 3]


def test_a_bad_date_stops_only_its_own_group():
    people = {"id": range(4), "town": list("AABB")}
    people["when"] = ["2020-01-15", "2020-03-20", "2020-02-10", "2020-09-31"]
    with pytest.warns(pf.PeerfieldWarning, match="cannot all be read"):
        groups = pf.read_groups(people, "town", event_time="when")
    assert groups["A"].to_frame()["value"].tolist() == [0.5, 1]
    assert isinstance(groups["B"], pf.PeerfieldError)


def test_a_forecast_of_event_times_never_falls(tmp_path):
    people = {"id": range(12), "adopts": [1, 1, 2, 2, 2, 3, 3, 4, 5, 7, None, None]}
    table = pf.read_table(people, event_time="adopts")
    found = pf.forecast(table, ahead=3, combine=["adoption_quitting"], baselines=[], origins=1)
    assert found.table["lower"].iloc[-1] == found.with_noise["lower"].iloc[-1] == 10 / 12
    assert found.backtest["lower"].min() == 8 / 12
    again = pf.load_results(pf.save(found, tmp_path / "folder")).repeat()
    assert again.table["lower"].iloc[-1] == pytest.approx(10 / 12)


def test_a_column_of_values_is_refused_as_labels():
    with pytest.raises(pf.PeerfieldError, match="If they are in 'adopted'"):
        pf.read_groups({"year": [2020, 2021], "adopted": [0.1, 0.2]}, "adopted")
