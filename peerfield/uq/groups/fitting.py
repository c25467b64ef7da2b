"""`fit` with `by`: from a table of many series to their fits."""

from collections.abc import Mapping
from dataclasses import replace

from peerfield.data.tables.table import Table
from peerfield.model.clock import calendar_of
from peerfield.model.definition import Model
from peerfield.support.errors import PeerfieldError, kept_warnings, warn
from peerfield.support.files import PathLike
from peerfield.support.progress import progress_bar
from peerfield.support.workers import Workers
from peerfield.uq.concluding import conclude
from peerfield.uq.fit import Fit
from peerfield.uq.groups.joint import check_method, cost_warnings, joint_estimates
from peerfield.uq.groups.remarks import condensed, some_labels
from peerfield.uq.groups.result import FitAmongOthers, GroupFit
from peerfield.uq.groups.separate import separate_estimates
from peerfield.uq.groups.series import Order, Roll
from peerfield.uq.methods.registry import method_named
from peerfield.uq.posing import Posed, pose
from peerfield.uq.problem import Estimate
from peerfield.uq.resuming import open_checkpoint_of_many


def fit_groups(
    order: Order,
    tables: Mapping[str, Table | PeerfieldError],
    by: str,
    workers: Workers,
    folder: PathLike | None,
    resume: bool,
) -> GroupFit:
    is_joint = bool(order.shared or order.pooled)
    method_named(order.method, () if is_joint else order.options)
    if is_joint:
        check_method(order.method)
        order = order._replace(request=replace(order.request, noise_takes_priors=True))
    roll = Roll(tables)
    order, posed = _pose_each(order, roll, workers)
    early = condensed({label: roll.warnings[label] for label in posed}, len(posed))
    early += _unlike_units(posed)
    if is_joint:
        early += cost_warnings(next(iter(posed.values())).problem)
    warn(*early)  # Before the long work, which the user may want to stop.
    told = {label: len(texts) for label, texts in roll.warnings.items()}

    request = order.request
    of_filter = next(iter(posed.values())).filter_options
    choices = [order.method, request.likelihood, request.noise, order.options | of_filter]
    with open_checkpoint_of_many(
        folder, resume, posed, [choices, order.shared, order.pooled, list(tables)]
    ) as checkpoint:
        joint = joint_estimates(order, roll, posed, workers, checkpoint) if is_joint else None
        if joint:
            estimates = joint.estimates
            method = method_named(joint.method)
            posed = {label: one._replace(method=method) for label, one in posed.items()}
        else:
            estimates = separate_estimates(order, roll, posed, workers, checkpoint)
    fits = _conclude_each(order, roll, posed, estimates)
    found = GroupFit(by, {label: fits[label] for label in roll.left}, order, roll)

    overall = [*_failure_warnings(roll), *(joint.warnings if joint else [])]
    late = {label: roll.warnings[label][told[label] :] for label in fits}
    warn(*overall, *condensed(late, len(fits)))
    found.warnings = [*overall, *_unlike_units(posed), *found.warnings]
    found.notes += _unlike_starts(order, posed, roll)
    if joint:
        found.common = joint.common
        found.notes += joint.notes
        for fit in fits.values():
            fit.warnings += joint.warnings
            fit.notes += joint.notes
    return found


def _pose_each(order: Order, roll: Roll, workers: Workers) -> tuple[Order, dict[str, Posed]]:
    """The order comes back with its network built, so that all the series share one."""
    posed = {}
    with progress_bar("reading", len(roll.left)) as bar:
        for label, table in roll.left.items():
            with kept_warnings() as warnings:
                try:
                    posed[label] = pose(order.model, table, order.request, order.method, workers)
                except PeerfieldError as error:
                    roll.failures[label] = str(error)
            roll.warnings[label] += warnings
            network = posed[label].forward.simulator.network if label in posed else None
            if network is not None and order.request.network is not None:
                order = order._replace(request=replace(order.request, network=network))
            bar.update()
    return order, {label: posed[label] for label in roll.left}


def _conclude_each(
    order: Order, roll: Roll, posed: Mapping[str, Posed], estimates: Mapping[str, Estimate]
) -> dict[str, Fit]:
    is_joint = bool(order.shared or order.pooled)
    fits = {}
    with progress_bar("checking", len(estimates)) as bar:
        for label, estimate in estimates.items():
            posed[label].forward.options.update(order.options)
            if is_joint:
                posed[label].forward.options.update(among=len(estimates))
            with kept_warnings() as warnings:
                try:
                    fit = conclude(posed[label], estimate, FitAmongOthers if is_joint else Fit)
                except PeerfieldError as error:
                    roll.failures[label] = str(error)
                    continue
            roll.warnings[label] += warnings
            known = {*fit.warnings, *fit.notes}
            fit.warnings += [
                text for text in dict.fromkeys(roll.warnings[label]) if text not in known
            ]
            fits[label] = fit
            bar.update()
    return fits


def _failure_warnings(roll: Roll) -> list[str]:
    failed = [label for label in roll.tables if label in roll.failures]
    if not failed:
        return []
    reasons = condensed({label: [roll.failures[label]] for label in failed}, len(roll.tables))
    count = f"{len(failed)} of {len(roll.tables)} series could not be fitted, and are left out"
    return [f"{count}: {some_labels(failed)}.", *reasons]


def _unlike_units(posed: Mapping[str, Posed]) -> list[str]:
    """Each series' values decide how it is read, so one may be read unlike the rest."""
    readings: dict[str, dict[str, list[str]]] = {}
    for label, one in posed.items():
        data = one.problem.data
        for variable, unit in zip(data.variables, data.units, strict=True):
            readings.setdefault(variable, {}).setdefault(unit, []).append(label)
    return [
        f"{variable} is read "
        + ", but ".join(f"as a {unit} in {some_labels(own)}" for unit, own in units.items())
        + ". Say which with --units or --percent."
        for variable, units in readings.items()
        if len(units) > 1
    ]


def _unlike_starts(order: Order, posed: Mapping[str, Posed], roll: Roll) -> list[str]:
    """A model that is lined up with the data begins at another moment in each series."""
    if isinstance(order.model, Model) and calendar_of(order.model):
        return []
    moments = set()
    for label, table in roll.left.items():
        problem = posed[label].problem
        first = table.rows["time"].min()
        on_own_clock = table.rows["date"].isna().any() or abs(problem.data.times[0] - first) <= 1
        moments.add(problem.simulator.start if on_own_clock else first)
    if len(moments) == 1:
        return []
    return [
        f"The model begins where each series does, from {min(moments):g} to {max(moments):g}. So "
        "an initial size means another moment in each, also if it is shared or pooled. For one "
        "start, use --set start= and --set end=, with times that are years or plain numbers."
    ]
