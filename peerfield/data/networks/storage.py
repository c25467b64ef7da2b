"""A network's fields as named arrays, and back.

Format 1 has ties and people. Format 2 may also have a timetable, and under `layer/NAME/` the ties
of each layer. A network is written in the first that holds it, which earlier releases may read.
"""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.data.networks.grouping import Grouping
from peerfield.data.networks.ties import adjacency, compressed
from peerfield.data.networks.timetable import Timetable
from peerfield.support.errors import PeerfieldError

FORMAT = 2

_PLAIN = ("offsets", "contacts", "weights", "directed", "mixed", "states")


def as_arrays(fields: Mapping[str, Any]) -> dict[str, Any]:
    arrays = {key: fields[key] for key in _PLAIN if fields[key] is not None}
    for name, values in fields["attributes"].items():
        arrays[f"attribute/{name}"] = values
    if fields["generated"]:
        arrays["generated"] = np.array(fields["generated"])
    for kind, (numbers, roles) in fields["groups"].items():
        arrays[f"group/{kind}"] = numbers
        arrays[f"role/{kind}"] = roles
    if fields["timetable"] is not None:
        arrays |= {f"spell/{key}": part for key, part in fields["timetable"]._asdict().items()}
        arrays["clock"] = fields["clock"]
    if fields["layers"]:
        arrays["layers"] = np.array(list(fields["layers"]))
    for name, layer in fields["layers"].items():
        arrays |= {f"layer/{name}/{key}": part for key, part in as_arrays(vars(layer)).items()}
    return arrays


def as_bytes(arrays: Mapping[str, Any]) -> bytes:
    stream = io.BytesIO()
    np.savez(stream, format=FORMAT if {"layers", "clock"} & set(arrays) else 1, **arrays)
    return stream.getvalue()


def format_of(content: bytes) -> int:
    with np.load(io.BytesIO(content)) as stored:
        return int(stored["format"])


def stored_layers(arrays: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The arrays of each."""
    names = map(str, arrays.get("layers", ()))
    return {name: _with_prefix(arrays, f"layer/{name}/") for name in names}


def stored_fields(arrays: Mapping[str, Any], name: str) -> dict[str, Any]:
    """All but the layers. The ties are checked again, since kernels check no index."""
    if (version := int(arrays.get("format", 1))) > FORMAT:
        raise PeerfieldError(
            f"{name}: is stored in the format {version}, and this Peerfield reads up to {FORMAT}. "
            "Upgrade it."
        )
    try:
        return _checked_fields(arrays, name)
    except (KeyError, TypeError, ValueError, IndexError):
        raise PeerfieldError(
            f"{name}: the stored network is damaged. Restore it, or run again."
        ) from None


def _checked_fields(arrays: Mapping[str, Any], name: str) -> dict[str, Any]:
    size = len(arrays["offsets"]) - 1
    directed = bool(arrays["directed"])
    sources = np.repeat(np.arange(size), np.diff(arrays["offsets"]))
    targets = arrays["contacts"]
    once = directed | (sources < targets)  # An undirected tie is stored both ways.
    weights = arrays["weights"][once] if "weights" in arrays else None
    matrix, _ = adjacency(size, sources[once], targets[once], weights, directed, name)
    fields = {
        **compressed(matrix),
        "directed": directed,
        "name": name,
        "mixed": bool(arrays["mixed"]),
        "states": arrays.get("states"),
        "attributes": _with_prefix(arrays, "attribute/"),
        "generated": tuple(map(str, arrays.get("generated", ()))),
        "groups": {
            kind: Grouping(numbers, arrays[f"role/{kind}"])
            for kind, numbers in _with_prefix(arrays, "group/").items()
        },
    }
    if any(len(layer["offsets"]) != size + 1 for layer in stored_layers(arrays).values()):
        raise ValueError("a layer has other people")
    if "clock" in arrays:
        spells = Timetable(**_with_prefix(arrays, "spell/"))
        are_ties = min(spells.sources.min(), spells.targets.min()) >= 0 and all(
            matrix[spells.sources, spells.targets]
        )
        if len({np.size(np.asarray(part)) for part in spells}) > 1 or not (
            are_ties and all(spells.begins < spells.ends)
        ):
            raise ValueError("the spells do not fit the ties")
        fields |= {"timetable": spells, "clock": str(arrays["clock"])}
    return fields


def _with_prefix(arrays: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
