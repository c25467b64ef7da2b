"""The result of `compare`: how far each level lies from the reference, and the verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from peerfield.core.result import Result
from peerfield.data.tables.observations import Observations
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing
from peerfield.support.notebook import notebook_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """One model at several levels, as `compare` returns it. Printed, it gives its findings.

    Parameters
    ----------
    results : dict of str to Result
        The runs of each level.
    reference : str
        The level that the others are measured against.
    gaps : DataFrame
        For each level and variable: the largest gap, its time, its Monte Carlo error, and a
        verdict.
    within : float
        The gap that is tolerated, as a share of the population.
    seconds : dict of str to float
        What each level took here, after compiling. Unlike all else, it differs from run to run.
    data : Observations, optional
        The data to draw beside the runs.
    skipped : tuple of str, optional
        Why each level was left out that could not hold the model.

    Examples
    --------
    >>> comparison = pf.compare("sir", agents=200, replicates=10, until=20)
    >>> comparison.reference
    'agents'
    >>> list(comparison.ranking.columns)
    ['level', 'error', 'seconds', 'adequate']
    """

    results: dict[str, Result]
    reference: str
    gaps: pd.DataFrame
    within: float
    seconds: dict[str, float]
    data: Observations | None = None
    skipped: tuple[str, ...] = ()

    def adequate(self, level: str) -> bool | None:
        """Tell whether a level stays `within` the reference.

        Parameters
        ----------
        level : str
            One of those compared, other than the reference.

        Returns
        -------
        bool or None
            None if the replicates are too few to tell.
        """
        verdicts = set(self.gaps[self.gaps["level"] == level]["verdict"])
        if not verdicts:
            raise PeerfieldError(f"{level} was not measured against {self.reference}.")
        if "too far" in verdicts:
            return False
        return None if "undecided" in verdicts else True

    @property
    def findings(self) -> list[str]:
        """The verdict on each level, in words."""
        found = [self._finding(level) for level in self.results if level != self.reference]
        if len(found) > 1:
            found.append(
                f"The cheapest level within {self.within:g} of {self.reference} is {self.cheapest}."
            )
        return found

    @property
    def ranking(self) -> pd.DataFrame:
        """Each level's largest gap, its seconds, and whether it is adequate; closest first."""
        errors = self._judged.groupby("level")["gap"].agg(lambda gaps: gaps.abs().max())
        words = {True: "yes", False: "no", None: "undecided"}
        rows = []
        for level, seconds in self.seconds.items():
            adequate = level == self.reference or self.adequate(level)
            rows.append((level, errors.get(level, 0.0), seconds, words[adequate]))
        table = pd.DataFrame(rows, columns=["level", "error", "seconds", "adequate"])
        return table.sort_values("error", ignore_index=True)

    @property
    def cheapest(self) -> str:
        """The quickest of the adequate levels, the reference among them."""
        adequate = self.ranking.query("adequate == 'yes'")
        return str(adequate.sort_values("seconds")["level"].iloc[0])

    @property
    def _judged(self) -> pd.DataFrame:
        return self.gaps[self.gaps["verdict"] != "not judged"]

    def _finding(self, level: str) -> str:
        gaps = self._judged[self._judged["level"] == level]
        worst = gaps.loc[gaps["gap"].abs().idxmax()]
        random = self.results[level].replicates > 1
        name = f"The level {level}" if random else f"The mean field ({level})"
        verdict = {True: "adequate", False: "not adequate", None: "undecided"}[self.adequate(level)]
        sentences = [
            f"{name} is {verdict} at a tolerance of {self.within:g}: its largest gap to "
            f"{self.reference} is {abs(worst['gap']):.2g} of the population, for "
            f"{worst['variable']} at time {worst['time']:g}, with a Monte Carlo error of "
            f"{worst['mc_error']:.2g}."
        ]
        beyond_chance = gaps[gaps["beyond_chance"]]["variable"]
        if len(beyond_chance):
            sentences.append(f"The gap is beyond chance for {listing(beyond_chance)}.")
        else:
            sentences.append("Chance alone can explain every gap.")
        if verdict == "undecided":
            sentences.append("More replicates would settle it.")
        return " ".join(sentences)

    @property
    def notes(self) -> list[str]:
        """What a reader should know of the levels and the data, each thing once."""
        notes = [note for result in self.results.values() for note in result.notes]
        notes += self.skipped
        if self.data:
            notes += [*self.data.warnings, *self.data.notes]
        return list(dict.fromkeys(notes))

    def to_frame(self) -> pd.DataFrame:
        """Lay the runs of all levels out as one tidy table.

        Returns
        -------
        DataFrame
            With the columns of `Result.to_frame`.
        """
        return pd.concat([result.to_frame() for result in self.results.values()], ignore_index=True)

    def plot(self, variables: Sequence[str] | None = None) -> "Figure":
        """Draw every level and the data over each other, as shares unless the data are sizes.

        Parameters
        ----------
        variables : sequence of str, optional
            A panel for each of these. By default, for all.

        Returns
        -------
        Figure
            A Matplotlib figure.
        """
        from peerfield.figures.trajectories import plot_results

        results = list(self.results.values())
        if not self.data:
            return plot_results(results, variables, shares=True)
        kinds = self.results[self.reference].scales
        points = {name: self.data.points(name) for name in self.data.variables}
        data_are_sizes = any(
            kinds[name] == "size" and not as_share
            for name, as_share in zip(self.data.variables, self.data.as_shares, strict=True)
        )
        return plot_results(results, variables, shares=not data_are_sizes, points=points)

    def _repr_html_(self) -> str:
        return notebook_html(" against ".join(self.results), self.ranking, *self.findings)

    def __repr__(self) -> str:
        return "\n".join(self.findings)


def mean_gap(result: Result, reference: Result, variable: str) -> tuple[Floats, Floats]:
    """At each time: the mean share less the reference's, and the standard error of that."""
    ours = result.series(variable, shares=True)
    theirs = reference.series(variable, shares=True)
    variance = np.zeros(len(result.times))
    for runs in (ours, theirs):
        if len(runs) > 1:
            variance += runs.var(axis=0, ddof=1) / len(runs)
    return ours.mean(axis=0) - theirs.mean(axis=0), np.sqrt(variance)
