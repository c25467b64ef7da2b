"""`save`: any result to a folder, with its tables, its report and the record to repeat it."""

import re
from collections.abc import Mapping, Sequence
from functools import singledispatch
from pathlib import Path
from typing import Any, NamedTuple

from peerfield.data.folder import check_free, write_folder
from peerfield.model.definition import Model
from peerfield.report.page import Page
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError
from peerfield.support.files import PathLike, atomic, read_bytes


class Contents(NamedTuple):
    record: dict[str, Any]
    files: Mapping[str, Any]
    page: Page


@singledispatch
def contents(result: object) -> Contents:
    """What goes in the folder. Each kind of result registers its own."""
    raise PeerfieldError(f"a {type(result).__name__} is not a result that can be saved.")


def save(result: object, folder: PathLike, *, overwrite: bool = False) -> Path:
    """Write the result's CSV tables, report.html and run.json. Returns the folder."""
    from peerfield.report import fits, policies, runs  # noqa: F401

    check_free(folder, overwrite)
    record, files, page = contents(result)
    return write_folder(folder, record, {**files, "report.html": page.html()}, overwrite)


def export_models(models: Sequence[Model], folder: PathLike, overwrite: bool) -> Path:
    """Write each model's file, its data and its flow diagram."""
    path = check_free(folder, overwrite)
    for model in models:
        stem = re.sub(r"\W", "_", model.name)
        if model.data_file:
            with atomic(path / model.data_file.name) as stream:
                stream.write(read_bytes(model.data_file, limits.TABLE_FILE_BYTES))
            model = model.replace(data={"file": model.data_file.name, "credit": model.data_credit})
        model.save(path / f"{stem}.toml", overwrite=overwrite)
        with atomic(path / f"{stem}.png") as stream:
            model.diagram().savefig(stream, format="png", dpi=130)
    return path
