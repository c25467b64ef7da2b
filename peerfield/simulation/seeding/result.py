"""What a search for seeds found."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from peerfield.data.networks.network import Network
from peerfield.model.definition import Model
from peerfield.support.notebook import notebook_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CHOICES = {"value": "greedy", "by_degree": "highest degree", "at_random": "at random"}
"""The ways to choose seeds, by their column in the table."""


@dataclass(frozen=True, eq=False, repr=False)
class Seeds:
    """The people whom `best_seeds` chose, and how they did in runs that the search never saw.

    Attributes
    ----------
    table : DataFrame
        A row for each `pick`: the `person`, their `gain`, and the variable's mean `value` with
        the picks so far. `by_degree` and `at_random` are its means with as many seeds chosen in
        those ways. Each number has its standard error beside it, as in `gain_se`.
    people : DataFrame
        Columns `person` and `state`: a table for `nodes`. Where people have labels, it lists
        everyone, with their attributes.
    findings : tuple of str
        The result in words.
    notes : tuple of str
        Where the others start, and any warnings.
    model : Model
        The model that was run.
    network : Network
        The network that it ran on.
    options : dict
        How the search was made.

    Examples
    --------
    >>> found = pf.best_seeds(
    ...     "sir", 1, state="I", maximise="R", network="ba:2", agents=20, replicates=20
    ... )
    >>> list(found.people.columns)
    ['person', 'state']
    """

    table: pd.DataFrame
    people: pd.DataFrame
    findings: tuple[str, ...]
    notes: tuple[str, ...]
    model: Model
    network: Network
    options: dict[str, Any]

    @property
    def title(self) -> str:
        """What was searched for, in words."""
        options = self.options
        aim = "maximise" if options["maximise"] else "minimise"
        return (
            f"{self.model.name}: seeds in {options['state']} to {aim} {options[aim]} at time "
            f"{options['at']:g}"
        )

    def plot(self) -> "Figure":
        """Draw the variable against the number of seeds, for each way to choose them.

        Returns
        -------
        Figure
            A Matplotlib figure, with bars of two standard errors.
        """
        from matplotlib.ticker import MaxNLocator

        from peerfield.figures import drawing

        variable = self.options["maximise"] or self.options["minimise"]
        figure, (axes,) = drawing.panels([f"{variable} at time {self.options['at']:g}"], "seeds")
        for colour, (column, label) in zip(drawing.COLOURS, CHOICES.items(), strict=False):
            if column in self.table:
                errors = 2 * self.table[f"{column}_se"]
                style: dict[str, Any] = {"color": colour, "marker": "o", "markersize": 4}
                axes.errorbar(self.table["pick"], self.table[column], errors, label=label, **style)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return drawing.add_legend(figure)

    def _repr_html_(self) -> str:
        return notebook_html(self.title, self.table, *self.findings, *self.notes)

    def __repr__(self) -> str:
        return f"<{self.title}: {', '.join(self.table['person'])}>"
