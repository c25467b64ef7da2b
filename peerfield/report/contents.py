"""What goes in a result folder, and the parts that every kind of report shares."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from peerfield.data.networks.names import names_of
from peerfield.data.networks.network import Network
from peerfield.model.definition import Model
from peerfield.model.file import LIBRARY
from peerfield.report.page import Page, Section

Files = dict[str, pd.DataFrame | bytes]
"""The content of each file, by the file's name."""


class Contents(NamedTuple):
    record: dict[str, Any]
    """Becomes run.json."""
    files: Files
    page: Page
    """Becomes report.html."""


def make_record(
    command: str, seed: int | None, model: Model | None, options: Mapping[str, object]
) -> dict[str, Any]:
    """The keys that every run.json has. `recorded_model` reads the model back."""
    definition = model.to_dict() if model else None
    record = {"command": command, "seed": seed, "model": definition, "options": options}
    if model and definition and model.data_file:
        del definition["data"]  # Its path means nothing on another machine.
        record["model_data"] = {
            "file": model.data_file.name,
            "credit": model.data_credit,
            "bundled": model.data_file.parent == LIBRARY.absolute(),
        }
    return record


def label_files(network: Network | None) -> Files:
    """For a result that names people, since a stored network has only their numbers."""
    if network is None or network.labels is None:
        return {}
    return {"labels.csv": pd.DataFrame({"person": names_of(network)})}


def recorded_model(record: Mapping[str, Any]) -> Model | None:
    """The model of a run.json. It has its own table only if that comes with Peerfield."""
    if not record["model"]:
        return None
    definition = dict(record["model"])
    data = record.get("model_data")
    if data and data["bundled"]:
        file = LIBRARY / Path(data["file"]).name
        definition["data"] = {"file": str(file), "credit": data["credit"]}
    return Model(**definition)


def model_sections(model: Model | None) -> list[Section]:
    """The model's credits, diagram, parameters and equations; nothing if there is no model."""
    if model is None:
        return []
    credits = []
    if model.credit:
        credits.append(f"Model: {model.credit}.")
    if model.data_credit:
        credits.append(f"Data: {model.data_credit}.")
    diagram = model.diagram() if model.transitions else None
    rows = [(name, p.value, p.prior or "") for name, p in model.parameters.items()]
    table = pd.DataFrame(rows, columns=["parameter", "value", "prior"]) if rows else None
    return [Section("The model", credits, diagram, table, model.equations())]
