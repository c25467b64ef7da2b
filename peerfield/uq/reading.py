"""The data given to a fit or a forecast, as a table, many series or people's event times."""

from collections.abc import Mapping
from typing import Any, TypeGuard

from peerfield.core.foreign import as_simulator, is_simulator
from peerfield.data.tables.groups import Groups, read_groups
from peerfield.data.tables.table import ReadingOptions, Table, Where, read_table
from peerfield.model.definition import Model
from peerfield.support.errors import PeerfieldError
from peerfield.uq.event_times.table import AdoptionSource
from peerfield.uq.forward_model import Runnable
from peerfield.uq.likelihoods.registry import EVENT_TIMES


def read_event_times(
    model: Model | Runnable,
    data: object,
    reading: ReadingOptions,
    where: Where | None,
    by: str | None,
) -> tuple[Model, AdoptionSource]:
    if not isinstance(model, Model):
        raise PeerfieldError(
            f"the likelihood {EVENT_TIMES} needs the rates of a model file. Give one, or choose "
            "another likelihood."
        )
    if by is not None:
        raise PeerfieldError(
            f"the likelihood {EVENT_TIMES} cannot hold --by. Fit each group with --where, or use "
            "the column in the rate as an attribute."
        )
    if isinstance(data, AdoptionSource):
        return model, data
    if isinstance(data, Table) and data.people and reading == ReadingOptions() and not where:
        return model, AdoptionSource(*data.people)
    if isinstance(data, Table) or _are_groups(data):
        raise PeerfieldError(
            f"this table has been read as a series, and {EVENT_TIMES} needs its people. Give `fit` "
            "the file or the data frame itself, with `event_time`."
        )
    return model, AdoptionSource(_or_own(model, data), reading, dict(where or {}))


def read_as_curves(
    model: Model | Runnable,
    data: Any,
    reading: ReadingOptions,
    where: Where | None,
    by: str | None,
) -> Table | Groups:
    data = _or_own(model, data)
    if isinstance(data, Table) or _are_groups(data):
        raise PeerfieldError(
            "this table has been read already. Give `event_time` and `never` to its reader."
        )
    if by is None:
        return read_table(data, where=where, **reading._asdict())
    return read_groups(data, by, where=where, **reading._asdict())


def read_data(
    model: Model | Runnable | None, data: object, where: Where | None, percent: bool
) -> Table:
    if isinstance(data, Table):
        _check_unread(where, percent, "read_table")
        return data
    if _are_groups(data):
        raise PeerfieldError("these are the tables of many series. Say what they are with `by`.")
    return read_table(_or_own(model, data), where=where, percent=percent)


def read_series(
    model: Model | Runnable | None, data: object, by: str, where: Where | None, percent: bool
) -> Groups:
    if _are_groups(data):
        _check_unread(where, percent, "read_groups")
        return {str(label): table for label, table in data.items()}
    if isinstance(data, Table):
        raise PeerfieldError("this table has been read as one. For `by`, read it with read_groups.")
    return read_groups(_or_own(model, data), by, where=where, percent=percent)


def _are_groups(data: object) -> TypeGuard[Mapping[object, Table | PeerfieldError]]:
    if not isinstance(data, Mapping) or not data:
        return False
    return all(isinstance(table, Table | PeerfieldError) for table in data.values())


def _check_unread(where: Where | None, percent: bool, reader: str) -> None:
    if where or percent:
        raise PeerfieldError(
            f"this table has been read already. Give `where` and `percent` to {reader}."
        )


def _or_own(model: Model | Runnable | None, data: object) -> Any:
    own = as_simulator(model).underlying_model if is_simulator(model) else model
    if data is None and isinstance(own, Model):
        data = own.data_file
    if data is None:
        raise PeerfieldError("this model comes with no data. Give a table of observations.")
    return data
