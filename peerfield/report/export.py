"""Writing models to a folder, for users to edit."""

import re
from collections.abc import Sequence
from pathlib import Path

from peerfield.data.folder import check_free
from peerfield.model.definition import Model
from peerfield.report.page import DOTS_PER_INCH
from peerfield.support import limits
from peerfield.support.files import PathLike, atomic, read_bytes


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
            model.diagram().savefig(stream, format="png", dpi=DOTS_PER_INCH)
    return path
