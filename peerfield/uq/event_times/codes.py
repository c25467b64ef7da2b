"""Times of adopting that look like codes for never."""

from collections import Counter
from collections.abc import Sequence

from peerfield.data.tables.calendar import Moment
from peerfield.model.calendar import FIRST_YEAR
from peerfield.model.definition import Model
from peerfield.model.units import unit_name
from peerfield.support.errors import PeerfieldError
from peerfield.uq.event_times.table import AdoptionTable

_LAST_YEAR = 2200  # Larger times count something else.


def doubts_about_codes(
    model: Model,
    table: AdoptionTable,
    adopted: Sequence[Moment | None],
    ends: Sequence[Moment | None],
) -> list[str]:
    """Warnings. A code that would set the clock is refused."""
    counts = Counter(moment for moment in adopted if moment)
    moments = sorted(counts, key=lambda moment: moment.time)
    first, last = moments[0], moments[-1]
    doubts = []
    if first.time <= min(model.start, 0) and len(moments) > 1:
        code = f"{first.time:g}"
        said = f"{counts[first]:,} people have the time {code}"
        in_years = unit_name(model.time_unit) in (None, "year")
        are_years = in_years and FIRST_YEAR < moments[1].time < _LAST_YEAR
        if are_years and model.start == 0:
            raise PeerfieldError(
                f"{table.people.source}: {said}, and the others calendar years. If it stands for "
                f"never, add --never {code}. If they had adopted already, give the year in which "
                "observation began with --set start=YEAR."
            )
        if first.time < model.start or table.has_only_adopters:
            doubts.append(
                f"{said}, and count as having adopted by the start. If it stands for never, add "
                f"--never {code}."
            )
    if not table.has_only_adopters or table.is_log:
        return doubts
    if status := table.likely_status():
        doubts.append(
            f"Everyone with a time counts as adopting then. If the column '{status}' says who did, "
            "code it 1 for adopted and 0 for censored, and name it with --status."
        )
    before = moments[-2:][0]
    is_far = len(moments) > 2 and last.time - before.time > before.time - first.time
    is_observed = any(
        end is None or end.time >= last.time
        for moment, end in zip(adopted, ends, strict=True)
        if moment == last
    )
    if is_observed and (counts[last] > counts[before] or is_far or last == first):
        when = f"{last.date:%Y-%m-%d}" if last.date else f"{last.time:g}"
        doubts.append(
            f"Everyone in the table adopts, and {counts[last]:,} of them at the last time, {when}. "
            "If that stands for never, name it with --never, or empty those cells."
        )
    return doubts
