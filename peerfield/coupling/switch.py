"""When a Zoom goes from one level to another, and which variables survive that."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass

from peerfield.core.level import BaseLevel, Watch
from peerfield.core.protocols import People
from peerfield.coupling.formulas import Formula, formula_of
from peerfield.expressions.kinds import Kind
from peerfield.expressions.tree import leaves
from peerfield.support.errors import PeerfieldError, listing, unknown, warn


@dataclass(frozen=True)
class Switch:
    """In a `Zoom`, goes from one level to another, `at` a time or `when` a condition holds.

    Parameters
    ----------
    source : str
        The name of the level that is left.
    target : str
        The name of the level that takes over.
    when : str or callable, optional
        An expression of the source's variables, `total` and `t`, with sizes in persons; or a
        function of a dictionary of them. Give either this or `at`.
    at : float, optional
        A time, on the Zoom's clock.
    convert : callable, optional
        Maps the `People` who leave to those who arrive, and must keep their total. By default
        states go by name.

    Examples
    --------
    >>> levels = {"early": pf.level("sir", agents=1000), "late": pf.level("sir", agents=1000)}
    >>> zoom = pf.Zoom(levels, [pf.Switch("early", "late", at=2.5)])
    >>> zoom.advance(5)
    >>> zoom.switches
    [(2.5, 'early', 'late')]
    """

    source: str
    target: str
    when: str | Formula | Watch | None = None
    at: float | None = None
    convert: Callable[[People], People] | None = None


def checked_condition(switch: Switch, levels: Mapping[str, BaseLevel]) -> Formula | Watch | None:
    """Check a switch against the levels. Returns its `when`, ready to be asked."""
    for name in (switch.source, switch.target):
        if name not in levels:
            raise PeerfieldError(unknown("level", name, levels))
    has_one_trigger = (switch.when is None) != (switch.at is None)
    if not has_one_trigger or switch.source == switch.target:
        raise PeerfieldError("a Switch joins two different levels, and has either `when` or `at`.")
    source = levels[switch.source]
    lost = source.counts().keys() - levels[switch.target].counts().keys()
    if lost and switch.convert is None:
        raise PeerfieldError(
            f"{switch.target} has no state {listing(sorted(lost))}. Give the Switch from "
            f"{switch.source} a `convert`."
        )
    if switch.when is None or isinstance(switch.when, Watch):
        return switch.when
    return formula_of(switch.when, [*source.variables, "total"])


def shared_variables(levels: Collection[BaseLevel]) -> dict[str, Kind]:
    """Those that every level has, and can carry on from any other."""
    first = next(iter(levels))
    common = [name for name in first.variables if all(name in level.variables for level in levels)]
    lost = [name for name in common if len({_totals_in(name, level) for level in levels}) > 1]
    if lost:
        warn(
            f"The levels define the running total {listing(lost)} differently, or in other "
            "units, so the Zoom does not report it."
        )
    return {name: first.variables[name] for name in common if name not in lost}


def _totals_in(variable: str, level: BaseLevel) -> frozenset[Hashable]:
    """What the running totals in a variable count, in terms that compare between models."""
    model = level.underlying_model
    if model is None or variable not in model.process.observables:
        return frozenset()
    process = model.process
    tree = process.observables[variable]
    total_size = float(f"{process.own_sizes.sum():.9g}")  # Without its rounding error.
    units = (model.time_unit, total_size)
    moved = [process.total_name(node.value.transitions) for node in leaves([tree], "moved")]
    accumulated = [
        (process.total_name(node.value), units) for node in leaves([tree], "accumulated")
    ]
    return frozenset([*moved, *accumulated])
