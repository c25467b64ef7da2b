"""Whether a column of data holds shares, counts out of a sample, sizes or plain numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from peerfield.expressions.kinds import WORDS, Kind
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

_NO_SHARE = 1.5  # A noisy share can pass 1, but not by this much.


class Series(NamedTuple):
    """A column, and the variable that it measures. Arrays have NaN where nothing was observed."""

    variable: str
    kind: Kind
    column: str
    percent: bool
    """Whether it held percentages, which are fractions by now."""
    values: Floats
    sample_sizes: Floats

    @property
    def seen(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    @property
    def whole(self) -> bool:
        return not self.percent and not (self.seen % 1).any()

    @property
    def sampled(self) -> bool:
        return not np.isnan(self.sample_sizes[~np.isnan(self.values)]).any()

    @property
    def fits_sample(self) -> bool:
        """Whether it could be counts out of its sample."""
        return self.whole and self.sampled and not (self.values > self.sample_sizes).any()


@dataclass
class Reading:
    values: Floats
    unit: str
    """share, size or number."""
    note: str
    doubts: list[str] = field(default_factory=list)


def adds_up_to_1(total: float | None) -> bool:
    """Whether states with this initial total are written as shares."""
    return total is not None and abs(total - 1) < 0.01


def read_units(
    table: Sequence[Series],
    model: Model | None,
    total: float | None,
    units: str | None,
    source: str,
) -> list[Reading]:
    """`total` is everyone at the start, and `units` what the user says the data are."""
    reader = _Reader(table, model, total, units, source)
    return [reader.read(series) for series in table]


@dataclass
class _Reader:
    _table: Sequence[Series]
    _model: Model | None
    _total: float | None
    _units: str | None
    _source: str

    @property
    def _in_shares(self) -> bool:
        return adds_up_to_1(self._total)

    @property
    def _beside_fractions(self) -> bool:
        return any(other.kind in ("size", "share") and not other.whole for other in self._table)

    @property
    def _total_stays_1(self) -> bool:
        return self._in_shares and self._model is not None and not self._model.process.has_turnover

    def _is_quotient(self, variable: str) -> bool:
        """Such as I / 100, whose small values are no sign of being shares."""
        tree = self._model.process.observables.get(variable) if self._model else None
        return tree is not None and tree.op == "/"

    def _are_fractions(self, series: Series) -> tuple[bool, bool]:
        """Whether values of at most 1 are shares, and whether the other columns leave a doubt."""
        if series.seen.max() > 1:
            return False, False
        sized = [series, *(other for other in self._table if other.kind == "size")]
        large = [other for other in sized if other.seen.max() > 1]
        if not large:
            return not all(other.whole for other in sized), False
        # Beside whole counts, a fraction of a person is unlikely.
        return not series.whole and all(other.whole for other in large), not series.whole

    def read(self, series: Series) -> Reading:
        if series.kind == "share":
            reading = self._as_share(series)
            if self._units == "sizes":
                reading.doubts.append(
                    f"{series.variable} is a share, so --units sizes does not apply to it."
                )
        elif series.kind in ("size", "scaled"):
            reading = self._of_a_size(series)
        else:
            reading = self._of_a_number(series)
        if series.kind == "size" and series.seen.min() < 0:
            reading.note += (
                " It has negative values. If they stand for missing ones, empty those cells."
            )
        return reading

    def _of_a_size(self, series: Series) -> Reading:
        name, scaled = series.variable, series.kind == "scaled"
        if self._units == "sizes":
            return self._as_it_is(series)
        if self._total is None and not self._units:
            reading = self._as_it_is(series)
            if series.percent or series.fits_sample:
                reading.doubts.append(
                    f"{series.column} is compared with {name} as it is. If it is a share of "
                    "everyone, or counts out of a sample, add --units shares."
                )
            return reading
        fractions, doubtful = self._are_fractions(series)
        if (
            scaled
            and self._is_quotient(name)
            and not (series.percent or series.sampled or self._units)
        ):
            reading = self._as_it_is(series)
            if fractions and not self._total_stays_1:
                reading.doubts.append(
                    f"{series.column} is compared with {name} as it is. If it is a share of "
                    f'everyone, declare {name} with kind = "size"; if not, with kind = "number".'
                )
            return reading
        could_be_shares = series.percent or series.fits_sample or series.seen.max() <= _NO_SHARE
        if self._units == "shares" or (self._in_shares and (could_be_shares or not scaled)):
            reading = self._as_share(series)
        elif could_be_shares and (series.percent or fractions):
            reading = self._as_share(series)
            reading.note += " If it is a size, add --units sizes."
        elif series.fits_sample:
            reading = self._as_share(series)
            reading.doubts.append(
                f"{series.column} has a sample size, so it is read as counts out of that. If it "
                "counts the whole population, add --units sizes."
            )
        else:
            reading = self._as_it_is(series)
        if doubtful and not (series.percent or self._units or self._in_shares):
            reading.doubts.append(
                f"{series.column} stays below 1, unlike the other columns, and is read as "
                f"{reading.unit}s. If that is wrong, say so with --units, or with percent signs."
            )
        if scaled and reading.unit == "share" and not self._total_stays_1:
            reading.doubts.append(
                f"{name} is a multiple of a size, and is divided by the population to meet its "
                'data. Declare it with kind = "size", or if that is wrong, kind = "number".'
            )
        return reading

    def _of_a_number(self, series: Series) -> Reading:
        seen = series.seen
        surveyed = series.sampled and not series.whole and 0 <= seen.min() <= seen.max() <= 1
        if self._units == "shares" or (surveyed and not self._units):
            return self._as_share(series)
        reading = self._as_it_is(series)
        if series.fits_sample and not self._units and seen.any():
            reading.doubts.append(
                f"{series.variable} is a plain number, so {series.column} is not divided by its "
                "sample size. If it holds counts out of that, add --units shares."
            )
        return reading

    def _as_it_is(self, series: Series) -> Reading:
        unit = "size" if series.kind == "size" else "number"
        held = "percentages, divided by 100" if series.percent else f"{unit}s"
        note = f"{series.column} is read as {held}, for {series.variable} ({WORDS[series.kind]})."
        reading = Reading(series.values, unit, note)
        if series.percent and self._model and series.variable in self._model.observables:
            reading.doubts.append(
                f"{series.column} held percentages and is divided by 100, but {series.variable} is "
                'not known to be a share. If it is one, declare it with kind = "share".'
            )
        return reading

    def _as_share(self, series: Series) -> Reading:
        largest, values, doubts = series.seen.max(), series.values, []
        held = "percentages" if series.percent else "shares"
        if series.whole and series.sampled and (largest > 1 or not self._beside_fractions):
            values, held = values / series.sample_sizes, "counts out of the sample size"
        elif series.whole and series.sampled and largest == 1:
            doubts.append(
                f"{series.column} holds only 0 and 1, and is read as shares like the other "
                "columns. If it holds counts, write all columns as counts."
            )
        elif largest > _NO_SHARE and not series.percent and self._units != "sizes":
            raise PeerfieldError(
                f"{self._source}: {series.column} reaches {largest:g}, but {series.variable} is a "
                "share in the model. Add --percent for percentages, or --sample-size N for counts "
                "out of N."
            )
        whose = " as a share of everyone" if series.kind in ("size", "scaled") else ""
        note = f"{series.column} is read as {held}, for {series.variable}{whose}."
        return Reading(values, "share", note, doubts)
