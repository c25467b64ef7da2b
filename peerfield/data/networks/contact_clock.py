"""Putting timed contacts on a model's clock, and warning of a run that they do not cover."""

import datetime
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from peerfield.data.networks.choices import SECONDS_IN
from peerfield.data.networks.network import Network
from peerfield.data.networks.timetable import Clock, Timetable
from peerfield.model import clock
from peerfield.model.calendar import FIRST_YEAR, MONTHS_IN, Calendar, date_text
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing

EPOCH = datetime.datetime(1970, 1, 1)

_SAME_TIME = 1e-9  # Relative.

Conversion = Callable[[Floats], Floats]


def timed_parts(network: Network | None) -> dict[str, Network]:
    """Those with a timetable, by what messages call their contacts."""
    if not isinstance(network, Network):  # A user's own Simulator may have anything by that name.
        return {}
    if not network.layers:
        return {"the contacts": network} if network.timed else {}
    layers = network.layers.items()
    return {f"the contacts of the layer {name}": one for name, one in layers if one.timed}


def first_time(network: Network) -> float:
    """The earliest at which a contact begins or ends."""
    times = np.append(_spells(network).begins, _spells(network).ends)
    return float(times.min(where=np.isfinite(times), initial=np.inf))


def span_text(network: Network) -> str:
    spells = _spells(network)
    first, last = (
        date_text(_date(time)) if network.clock == "dates" and np.isfinite(time) else f"{time:g}"
        for time in (spells.begins.min(), spells.ends.max())
    )
    return f"from {first} to {last}" + (" seconds" if network.clock == "seconds" else "")


def on_the_clock_of(model: Model, network: Network) -> Network:
    """With all times as the model counts them."""
    parts = [one for one in timed_parts(network).values() if one.clock in ("seconds", "dates")]
    if not parts:
        return network
    unit = model.time_unit.strip().lower().removesuffix("s")
    if unit not in SECONDS_IN:
        raise PeerfieldError(
            f"{parts[0].name} has dates or units of time, but the model's `time_unit` is "
            f"'{model.time_unit}'. Give it one of {listing(SECONDS_IN)}; or for plain numbers that "
            "are its own times, give --contact-unit model."
        )
    ways: dict[Clock, tuple[Conversion, Clock]] = {
        "seconds": (lambda seconds: model.start + seconds / SECONDS_IN[unit], "from start")
    }
    notes = [f"The times of contact are converted to {unit}s."]
    if dated := [one for one in parts if one.clock == "dates"]:
        convert, placed, note = _for_dates(model, unit, min(map(first_time, dated)))
        ways["dates"] = (convert, placed)
        notes.append(note)

    def converted(part: Network) -> Network:
        if part.clock not in ways:
            return part
        convert, placed = ways[part.clock]
        spells = _spells(part)
        times = np.array([spells.begins, spells.ends])
        finite = np.isfinite(times)
        times[finite] = convert(times[finite])
        if not (times[0] < times[1]).all():
            raise PeerfieldError(
                f"{part.name}: some contacts are too short to tell their ends apart in {unit}s. "
                "Give the model a shorter `time_unit`."
            )
        spells = spells._replace(begins=times[0], ends=times[1])
        return replace(part, timetable=spells, clock=placed)

    layers = {name: converted(layer) for name, layer in network.layers.items()}
    return replace(converted(network), layers=layers, notes=(*network.notes, *notes))


def _for_dates(model: Model, unit: str, earliest: float) -> tuple[Conversion, Clock, str]:
    if unit == "year" and max(model.start, model.end or 0) > FIRST_YEAR:
        return _as_years, "model", "Their dates are the model's calendar years."
    placed: Clock = "model"
    calendar = clock.calendar_of(model)
    if calendar is not None:
        note = f"By the model's calendar, {date_text(calendar.date)} is its time {calendar.time:g}."
    else:
        calendar = Calendar(_date(earliest), model.start, unit)
        placed = "from first date"
        note = f"The earliest, {date_text(calendar.date)}, is taken as the model's start."
        if series := clock.dated_series(model):
            raise PeerfieldError(
                f"both the contacts and the series {listing(series)} have dates, and the model "
                f"does not say when it starts. {how_to_date(model, calendar.date)}"
            )

    def convert(seconds: Floats) -> Floats:
        if unit in MONTHS_IN:
            different, places = np.unique(seconds, return_inverse=True)
            return np.asarray(np.array(calendar.times(map(_date, different)))[places])
        return (
            calendar.time + (seconds - (calendar.date - EPOCH).total_seconds()) / SECONDS_IN[unit]
        )

    return convert, placed, note


def how_to_date(model: Model, date: datetime.datetime) -> str:
    if model.time_unit.lower().startswith("year"):
        return f"Give it start = {date.year}, and an end to match."
    return (
        f'Give it one such as calendar = {{ date = "{date_text(date)}", time = {model.start:g} }}.'
    )


def _date(seconds: float) -> datetime.datetime:
    return EPOCH + datetime.timedelta(seconds=float(seconds))


def _as_years(seconds: Floats) -> Floats:
    """The year with its fraction, as tables of data have it."""
    years = np.floor(seconds).astype(np.int64).astype("datetime64[s]").astype("datetime64[Y]")
    begin, end = (one.astype("datetime64[s]").astype(np.int64) for one in (years, years + 1))
    return np.asarray(EPOCH.year + years.astype(np.int64) + (seconds - begin) / (end - begin))


def _spells(network: Network) -> Timetable:
    assert network.timetable is not None
    return network.timetable


def cautions_from(network: Network | None, start: float) -> list[str]:
    """For a run that begins at this time."""
    cautions = []
    for name, part in timed_parts(network).items():
        ends = _spells(part).ends
        if over := np.count_nonzero(ends <= start):
            cautions.append(
                f"{over:,} of {len(ends):,} spells of {name} are over by the model's start, "
                f"{start:g}, and are not used. They run {span_text(part)}."
            )
    return cautions


def cautions_until(network: Network | None, time: float) -> list[str]:
    """For a run that has come to this time."""
    cautions = []
    for name, part in timed_parts(network).items():
        last = _spells(part).ends.max()
        if time > last + _SAME_TIME * abs(last):
            cautions.append(
                f"The run goes on beyond the last of {name}, which ends at {last:g}. They are not "
                "repeated, so those ties stay off from then on."
            )
    return cautions


def cautions_of_run(network: Network | None, end: float) -> list[str]:
    """For a run that ends at this time."""
    cautions = cautions_until(network, end)
    for name, part in timed_parts(network).items():
        if end <= (first := _spells(part).begins.min()):
            cautions.append(
                f"The run ends before the first of {name}, at {first:g}. If their times are not "
                "the model's own, give --contact-unit."
            )
    return cautions
