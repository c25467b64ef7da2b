"""Turn results, and folders of results, into named arrays and texts."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import peerfield as pf

FIELDS = {
    pf.Batch: "values total failures switches",
    pf.Comparison: "results reference gaps skipped notes",
    pf.Evaluation: "table plan findings",
    pf.Fit: "method parameters statistics details warnings notes draws_with_noise",
    pf.Network: "offsets contacts weights directed labels states attributes notes",
    pf.People: "counts traits",
    pf.Policy: "constant schedule weights curve options",
    pf.Result: "level times values scales total switches notes time_unit options",
    pf.Sensitivity: "method output time table findings",
}


def fields(value, names):
    return {name: getattr(value, name) for name in names.split()}


def flatten(value, path=""):
    """Yield each leaf with its path: a text, or an array's shape and values."""
    if type(value) in FIELDS:
        yield from flatten(fields(value, FIELDS[type(value)]), path)
    elif isinstance(value, pd.DataFrame):
        yield from flatten({name: value[name].to_numpy() for name in value}, path)
    elif isinstance(value, Mapping):
        yield f"{path}/(keys)", ", ".join(map(str, value))
        for key, item in value.items():
            yield from flatten(item, f"{path}/{key}")
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from flatten(item, f"{path}/{index}")
    elif value is None or isinstance(value, str):
        yield path, str(value)
    elif isinstance(value, np.ndarray | np.generic | int | float | complex):
        yield from flatten_array(np.asarray(value), path)
    else:
        raise TypeError(f"{path}: cannot record a {type(value).__name__}")


def flatten_array(array, path):
    if array.dtype.kind == "c":
        yield from flatten({"real": array.real, "imaginary": array.imag}, path)
    elif array.dtype.kind in "biuf":
        yield path, {"shape": list(array.shape), "values": array.ravel().tolist()}
    else:
        yield path, "\n".join(map(str, array.ravel().tolist()))


def folder_contents(folder):
    """What the files hold. Of pages, figures and checkpoints, only that they are there."""
    return {path.name: file_contents(path) for path in sorted(Path(folder).iterdir())}


def file_contents(path):
    if path.name == "run.json":
        return run_record(path)
    if path.suffix == ".csv":
        table = pd.read_csv(path, float_precision="round_trip")
        return table.drop(columns="seconds", errors="ignore")
    if path.suffix == ".toml":
        return path.read_text()
    if path.suffix == ".npz" and path.name != "checkpoint.npz":
        with np.load(path) as arrays:
            return dict(arrays)
    return "present"


def run_record(path):
    """A run.json without the versions, and without the place where Peerfield is installed."""
    text = path.read_text().replace(str(Path(pf.__file__).parent), "PACKAGE")
    record = json.loads(text)
    del record["versions"]
    return record


def fingerprints(folder):
    """What a checkpoint says of its run. If that changes, older runs cannot be resumed."""
    with np.load(Path(folder, "checkpoint.npz")) as arrays:
        return json.loads(str(arrays["about"]))
