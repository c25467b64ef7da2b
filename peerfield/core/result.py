"""The one result type of every level."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from peerfield.core import influence
from peerfield.data.networks.network import Network
from peerfield.expressions.kinds import Kind, convert
from peerfield.expressions.tree import leaves
from peerfield.model.definition import Model
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, unknown, warn
from peerfield.support.notebook import notebook_html

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Trajectories of one level, as `run` returns them.

    `result["I"]` has a row for each replicate and a column for each time. Sizes are in the units
    of the model's `[states]`, however many agents stood for them.

    Parameters
    ----------
    level : str
        The level's name, or the class of the Simulator that was run.
    times : array
        The output times.
    values : dict of str to array
        Each variable, by replicate and time.
    scales : dict of str to str
        Each variable's kind, such as "size" or "share".
    total : array, optional
        Everyone, by replicate and time. Without it, sizes have no shares.
    model : Model, optional
        The model that was run, if there is one.
    options : dict, optional
        How it was run: the seed, the number of agents and so on.
    notes : tuple of str, optional
        What a reader should know, such as the level's approximations.
    switches : DataFrame, optional
        Of a Zoom: rows of replicate, time, from and to.
    time_unit : str, optional
        Such as "day" or "year".
    network : Network, optional
        The network that it ran on.
    events : DataFrame, optional
        Of a run with `events=True`: rows of replicate, time, person, from, to and source.

    Examples
    --------
    >>> result = pf.run("sir", "agents", agents=200, replicates=5, until=10)
    >>> result["I"].shape
    (5, 11)
    >>> list(result.band().columns)
    ['time', 'variable', 'mean', 'median', 'lower', 'upper']
    """

    level: str
    times: Floats
    values: dict[str, Floats]
    scales: dict[str, Kind]
    total: Floats | None = None
    model: Model | None = None
    options: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    switches: pd.DataFrame | None = None
    time_unit: str = "time"
    network: Network | None = None
    events: pd.DataFrame | None = field(default=None, kw_only=True)

    @property
    def variables(self) -> tuple[str, ...]:
        """The states, and then the observables."""
        return tuple(self.values)

    @property
    def replicates(self) -> int:
        """How many runs it holds."""
        return len(next(iter(self.values.values())))

    @property
    def population(self) -> str:
        """What was run, in words."""
        options = self.options
        runs = f"{self.replicates:,} runs" if self.replicates > 1 else "1 run"
        if "agents" not in options:
            return runs
        if options["network"] is None:
            mixing = "the model's own random contacts"
        elif options["network"] == "mixed":
            mixing = "homogeneous mixing"
        else:
            mixing = f"the network {options['network']}"
        if not options["random"]:
            return f"equations for {mixing}"
        return f"{runs} of {options['agents']:,} agents with {mixing}, seed {options['seed']}"

    def __getitem__(self, variable: str) -> Floats:
        if variable not in self.values:
            raise PeerfieldError(unknown("variable", variable, self.values))
        return self.values[variable]

    def has_share(self, variable: str) -> bool:
        """Tell whether a variable can be given as a share of everyone.

        Parameters
        ----------
        variable : str
            A state or an observable.

        Returns
        -------
        bool
            True for shares, and for sizes of a known population.
        """
        kind = self.scales[variable]
        return kind == "share" or (kind == "size" and self.total is not None)

    def share(self, variable: str) -> Floats:
        """Give a variable as a share of everyone at that time.

        Parameters
        ----------
        variable : str
            A state or an observable.

        Returns
        -------
        array
            By replicate and time.
        """
        values = self[variable]
        kind = self.scales[variable]
        if kind == "share" or (kind in ("size", "scaled") and self.total is not None):
            return np.asarray(convert(values, kind, "share", name=variable, total=self.total))
        tree = self.model.process.observables.get(variable) if self.model else None
        if tree is None or not leaves([tree], "size", "share", "moved"):
            raise PeerfieldError(f"{variable} does not count people, so it has no share.")
        warn(
            f"{variable} is a plain number, and is given as it is. If it counts people, declare "
            'it with kind = "size".'
        )
        return values

    def series(self, variable: str, shares: bool) -> Floats:
        """Give a variable as it is, or as a share.

        Parameters
        ----------
        variable : str
            A state or an observable.
        shares : bool
            Give its share, if it has one.

        Returns
        -------
        array
            By replicate and time.
        """
        values = self[variable]
        return self.share(variable) if shares and self.has_share(variable) else values

    def to_frame(self) -> pd.DataFrame:
        """Lay everything out as a tidy table.

        Returns
        -------
        DataFrame
            Rows of level, replicate, time, variable, value and share (empty if there is none).
        """
        index = pd.MultiIndex.from_product(
            [[self.level], range(self.replicates), self.times, self.variables],
            names=["level", "replicate", "time", "variable"],
        )
        blank = np.full((self.replicates, len(self.times)), np.nan)
        shares = [self.share(name) if self.has_share(name) else blank for name in self.variables]
        columns = {"value": list(self.values.values()), "share": shares}
        flat = {name: np.stack(arrays, axis=-1).ravel() for name, arrays in columns.items()}
        return pd.DataFrame(flat, index).reset_index()

    def mean(self, *, shares: bool = False) -> pd.DataFrame:
        """Average over the replicates.

        Parameters
        ----------
        shares : bool
            Give shares of everyone, for the variables that have one.

        Returns
        -------
        DataFrame
            A row for each time and a column for each variable.
        """
        means = {name: self.series(name, shares).mean(axis=0) for name in self.variables}
        return pd.DataFrame(means, pd.Index(self.times, name="time"))

    def band(self, coverage: float = 0.95, *, shares: bool = False) -> pd.DataFrame:
        """Find where single replicates lie.

        Parameters
        ----------
        coverage : float
            The share of replicates between `lower` and `upper`.
        shares : bool
            Give shares of everyone, for the variables that have one.

        Returns
        -------
        DataFrame
            Rows of time, variable, mean, median, lower and upper.
        """
        if not 0 < coverage < 1:
            raise PeerfieldError(f"coverage lies between 0 and 1, such as 0.95, not {coverage}.")
        frames = []
        for name in self.variables:
            values = self.series(name, shares)
            quantiles = np.quantile(values, [0.5, (1 - coverage) / 2, (1 + coverage) / 2], axis=0)
            columns = {"time": self.times, "variable": name, "mean": values.mean(axis=0)}
            columns.update(zip(("median", "lower", "upper"), quantiles, strict=True))
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    def summary(self) -> pd.DataFrame:
        """Give each variable at the last time.

        Returns
        -------
        DataFrame
            Its mean value and share, and with several replicates the band of 95 % of them.
        """
        band = self.band()
        last = band[band["time"] == self.times[-1]].reset_index(drop=True)
        table = last[["variable", "time"]].assign(value=last["mean"])
        if self.replicates > 1:
            table = table.assign(lower=last["lower"], upper=last["upper"])
        shares = [
            self.share(name)[:, -1].mean() if self.has_share(name) else None
            for name in self.variables
        ]
        return table.assign(share=shares)

    def plot(self, variables: Sequence[str] | None = None, *, shares: bool = False) -> "Figure":
        """Draw the mean and the band of 95 % of the replicates.

        Parameters
        ----------
        variables : sequence of str, optional
            A panel for each of these. By default, for all.
        shares : bool
            Give shares of everyone, for the variables that have one.

        Returns
        -------
        Figure
            A Matplotlib figure.
        """
        from peerfield.figures.trajectories import plot_results

        return plot_results([self], variables, shares=shares)

    def peer_shares(self) -> pd.DataFrame:
        """Find the share of adoptions that a contact caused, in a run with `events=True`.

        Returns
        -------
        DataFrame
            A row for each transition that others can cause and that anyone took: the mean
            `adoptions` in a run, those `due_to_peers`, and their `share`. With several
            replicates, also its standard error `se`.
        """
        events, model = self._logged()
        return influence.peer_shares(events, model.process, self.replicates)

    def influence_tree(
        self, replicate: int = 0, *, transition: str | Sequence[str] | None = None
    ) -> "nx.DiGraph":
        """Trace who influenced whom, in a run with `events=True`.

        Parameters
        ----------
        replicate : int
            Which run, from 0.
        transition : str or sequence of str, optional
            Which count as adoptions, as in "S -> I". By default, all that others can cause.

        Returns
        -------
        networkx.DiGraph
            A forest, with an arc from each source to the adoption that they caused. A node is
            `(person, n)`, where `n` counts the person's earlier nodes. It has a `person`, a
            `time` and a `transition`, which is None for a seed: a source who did not adopt.
        """
        return self._forest(replicate, transition, None)

    def _forest(
        self, replicate: int, transition: str | Sequence[str] | None, enough: int | None
    ) -> "nx.DiGraph":
        events, model = self._logged()
        if limits.whole_number("the replicate", replicate, least=0) >= self.replicates:
            raise PeerfieldError(
                f"there is no replicate {replicate}. Choose from 0 to {self.replicates - 1}."
            )
        own = events[events["replicate"] == replicate]
        return influence.influence_tree(own, model.process, model.start, transition, enough)

    def plot_influence(
        self, replicate: int = 0, *, transition: str | Sequence[str] | None = None
    ) -> "Figure":
        """Draw `influence_tree`, with time running to the right.

        Parameters
        ----------
        replicate : int
            Which run, from 0.
        transition : str or sequence of str, optional
            Which count as adoptions, as in "S -> I". By default, all that others can cause.

        Returns
        -------
        Figure
            A Matplotlib figure. A small forest has people's names, and of a vast one the
            first 20,000 nodes are drawn.
        """
        from peerfield.figures.influence import MOST_DRAWN, plot_forest

        forest = self._forest(replicate, transition, MOST_DRAWN)
        return plot_forest(forest, f"Who influenced whom in replicate {replicate}", self.time_unit)

    def _logged(self) -> tuple[pd.DataFrame, Model]:
        if self.events is None or self.model is None:
            raise PeerfieldError(
                "this result has no event log. Run it with events=True, at agents or mesa."
            )
        return self.events, self.model

    def _repr_html_(self) -> str:
        return notebook_html(f"Level {self.level}: {self.population}", self.summary(), *self.notes)

    def __repr__(self) -> str:
        return (
            f"<Result at level {self.level}: {self.replicates} replicate(s), times "
            f"{self.times[0]:g} to {self.times[-1]:g}, {', '.join(self.variables)}>"
        )
