"""Everything that a caller may ask of a Simulator, with the answers for one that does not say."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Self

from peerfield.core.protocols import Batch
from peerfield.data.networks.network import Network
from peerfield.expressions.kinds import Kind
from peerfield.model.definition import Model
from peerfield.model.schema import Parameter
from peerfield.support.arrays import Floats, Integers


class BaseSimulator(ABC):
    """A Simulator, complete. `foreign.as_simulator` makes one of any other."""

    parameters: Mapping[str, Parameter]
    variables: Mapping[str, Kind]
    random: bool = False
    """Whether the seed matters."""
    start: float = 0.0
    declares_start: bool = True
    """If not, a forecast begins with the data."""
    time_unit: str = "time"
    costly: bool = False
    """A hint to ask for fewer runs where their number is free."""
    releases_gil: bool = False
    """Whether its runs are safe, and quicker, on several threads."""
    runs_user_code: bool = True
    """Whether a run may raise any exception, instead of being reported as a failure."""
    seconds_a_row: float = 1.0
    """A first guess at what a run takes, which sizes the first chunk of a batch."""
    model: object = None
    """A `Model`, or whatever a user's own simulator has by this name."""
    network: Network | None = None
    notes: Sequence[str] = ()
    """What a reader of its results should know."""
    cautions: Sequence[str] = ()
    """Its approximations that can change the answer."""

    @abstractmethod
    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        """One trajectory for each seed, at rising `times`: see `Simulator`."""

    @property
    def underlying_model(self) -> Model | None:
        """The model file that it runs. A user's own `model` may be anything else."""
        return self.model if isinstance(self.model, Model) else None

    def rebuilt(self, change: Callable[[Model], Model]) -> Self:
        """Build the same again for a changed model.

        Parameters
        ----------
        change : callable
            From its model to the new one.

        Returns
        -------
        Simulator
            Of the same class; itself if it has no model to change.
        """
        return self


class SimulatorWrapper(BaseSimulator):
    """Describes itself as the Simulator `own` does, and changes how that is run."""

    def __init__(self, own: BaseSimulator) -> None:
        self.own = own
        self.parameters = own.parameters
        self.variables = own.variables
        self.random = own.random
        self.start = own.start
        self.time_unit = own.time_unit
        self.costly = own.costly
        self.releases_gil = own.releases_gil
        self.runs_user_code = own.runs_user_code
        self.model = own.model
        self.network = own.network
        self.notes = own.notes
