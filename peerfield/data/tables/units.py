"""Whether a column of data holds shares, counts out of a sample, sizes or plain numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from peerfield.expressions.kinds import WORDS, Kind
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

_Unit = Literal["share", "size", "number"]

_LARGEST_SHARE = 1.5  # A noisy share can pass 1, but not this.
_NEARLY_1 = 0.01  # Rounded shares, or a small seed on top of 1, miss it by less.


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
        """The values that were observed."""
        return self.values[~np.isnan(self.values)]

    @property
    def whole(self) -> bool:
        """Whether it holds only whole numbers."""
        return not self.percent and not (self.seen % 1).any()

    @property
    def sampled(self) -> bool:
        """Whether every value has a sample size."""
        return not np.isnan(self.sample_sizes[~np.isnan(self.values)]).any()

    @property
    def fits_sample(self) -> bool:
        """Whether it could be counts out of its sample."""
        return self.whole and self.sampled and not (self.values > self.sample_sizes).any()


@dataclass
class Reading:
    """A series in the unit that it is taken to have, with what to tell the user."""

    values: Floats
    unit: _Unit
    note: str
    warnings: list[str] = field(default_factory=list)


class _Guess(NamedTuple):
    """Whether values are fractions of everyone, judging by how large they are."""

    fractions: bool
    doubtful: bool = False


def adds_up_to_1(total: float | None) -> bool:
    """Whether states with this initial total are written as shares."""
    return total is not None and abs(total - 1) < _NEARLY_1


def read_units(
    all_series: Sequence[Series],
    model: Model | None,
    total: float | None,
    units: str | None,
    source: str,
) -> list[Reading]:
    """`total` is everyone at the start, and `units` what the user says the data are."""
    reader = _UnitReader(all_series, model, total, units, source)
    return [reader.read(series) for series in all_series]


@dataclass
class _UnitReader:
    _all_series: Sequence[Series]
    _model: Model | None
    _total: float | None
    _units: str | None
    _source: str

    @property
    def _model_in_shares(self) -> bool:
        return adds_up_to_1(self._total)

    @property
    def _table_has_fractions(self) -> bool:
        of_people = [series for series in self._all_series if series.kind in ("size", "share")]
        return not all(series.whole for series in of_people)

    @property
    def _total_stays_1(self) -> bool:
        if self._model is None:
            return False
        return self._model_in_shares and not self._model.process.has_turnover

    def _is_quotient(self, variable: str) -> bool:
        """Such as I / 100, whose small values are no sign of being shares."""
        tree = self._model.process.observables.get(variable) if self._model else None
        return tree is not None and tree.op == "/"

    def _guess(self, series: Series) -> _Guess:
        """Values of at most 1 may be shares. The other columns of sizes help to tell."""
        if series.seen.max() > 1:
            return _Guess(fractions=False)
        sizes = [series, *(other for other in self._all_series if other.kind == "size")]
        large = [other for other in sizes if other.seen.max() > 1]
        if not large:
            return _Guess(fractions=not all(other.whole for other in sizes))
        if series.whole:
            return _Guess(fractions=False)
        # Beside whole counts, a fraction of a person is unlikely.
        return _Guess(fractions=all(other.whole for other in large), doubtful=True)

    def read(self, series: Series) -> Reading:
        if series.kind == "share":
            reading = self._as_share(series)
            if self._units == "sizes":
                reading.warnings.append(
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
        if self._units == "sizes":
            return self._as_it_is(series)
        if self._total is None and not self._units:
            return self._of_an_unknown_population(series)
        name = series.variable
        scaled = series.kind == "scaled"
        guess = self._guess(series)
        marked_as_share = series.percent or series.sampled or self._units == "shares"
        if scaled and self._is_quotient(name) and not marked_as_share:
            return self._of_a_quotient(series, guess)

        reading = self._as_share_or_size(series, guess)
        if guess.doubtful and not (series.percent or self._units or self._model_in_shares):
            reading.warnings.append(
                f"{series.column} stays below 1, unlike the other columns, and is read as "
                f"{reading.unit}s. If that is wrong, say so with --units, or with percent signs."
            )
        if scaled and reading.unit == "share" and not self._total_stays_1:
            reading.warnings.append(
                f"{name} is a multiple of a size, and is divided by the population to meet its "
                'data. Declare it with kind = "size", or if that is wrong, kind = "number".'
            )
        return reading

    def _of_an_unknown_population(self, series: Series) -> Reading:
        reading = self._as_it_is(series)
        if series.percent or series.fits_sample:
            reading.warnings.append(
                f"{series.column} is compared with {series.variable} as it is. If it is a share of "
                "everyone, or counts out of a sample, add --units shares."
            )
        return reading

    def _of_a_quotient(self, series: Series, guess: _Guess) -> Reading:
        name = series.variable
        reading = self._as_it_is(series)
        if guess.fractions and not self._total_stays_1:
            reading.warnings.append(
                f"{series.column} is compared with {name} as it is. If it is a share of "
                f'everyone, declare {name} with kind = "size"; if not, with kind = "number".'
            )
        return reading

    def _as_share_or_size(self, series: Series, guess: _Guess) -> Reading:
        if self._units == "shares":
            return self._as_share(series)
        small = series.seen.max() <= _LARGEST_SHARE
        could_be_shares = series.percent or series.fits_sample or small
        if self._model_in_shares and (could_be_shares or series.kind == "size"):
            return self._as_share(series)
        if series.percent or guess.fractions:
            reading = self._as_share(series)
            reading.note += " If it is a size, add --units sizes."
            return reading
        if series.fits_sample:
            reading = self._as_share(series)
            reading.warnings.append(
                f"{series.column} has a sample size, so it is read as counts out of that. If it "
                "counts the whole population, add --units sizes."
            )
            return reading
        return self._as_it_is(series)

    def _of_a_number(self, series: Series) -> Reading:
        seen = series.seen
        surveyed = series.sampled and not series.whole and 0 <= seen.min() <= seen.max() <= 1
        if self._units == "shares" or (surveyed and not self._units):
            return self._as_share(series)
        reading = self._as_it_is(series)
        if series.fits_sample and not self._units and seen.any():
            reading.warnings.append(
                f"{series.variable} is a plain number, so {series.column} is not divided by its "
                "sample size. If it holds counts out of that, add --units shares."
            )
        return reading

    def _as_it_is(self, series: Series) -> Reading:
        unit: _Unit = "size" if series.kind == "size" else "number"
        held = "percentages, divided by 100" if series.percent else f"{unit}s"
        note = f"{series.column} is read as {held}, for {series.variable} ({WORDS[series.kind]})."
        reading = Reading(series.values, unit, note)
        if series.percent and self._model and series.variable in self._model.observables:
            reading.warnings.append(
                f"{series.column} held percentages and is divided by 100, but {series.variable} is "
                'not known to be a share. If it is one, declare it with kind = "share".'
            )
        return reading

    def _as_share(self, series: Series) -> Reading:
        largest = series.seen.max()
        values = series.values
        warnings = []
        held = "percentages" if series.percent else "shares"
        may_be_counts = series.whole and series.sampled
        if may_be_counts and (largest > 1 or not self._table_has_fractions):
            values = values / series.sample_sizes
            held = "counts out of the sample size"
        elif may_be_counts and largest == 1:
            warnings.append(
                f"{series.column} holds only 0 and 1, and is read as shares like the other "
                "columns. If it holds counts, write all columns as counts."
            )
        elif largest > _LARGEST_SHARE and not series.percent and self._units != "sizes":
            raise PeerfieldError(
                f"{self._source}: {series.column} reaches {largest:g}, but {series.variable} is a "
                "share in the model. Add --percent for percentages, or --sample-size N for counts "
                "out of N."
            )
        whose = " as a share of everyone" if series.kind in ("size", "scaled") else ""
        note = f"{series.column} is read as {held}, for {series.variable}{whose}."
        return Reading(values, "share", note, warnings)
