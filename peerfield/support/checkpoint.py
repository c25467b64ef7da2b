"""The saved state of a long run, so that it can go on after a crash exactly as it would have."""

import hashlib
import json
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.files import PathLike, atomic

CHECKPOINT = "checkpoint.npz"
FORMAT = 1
SECONDS_BETWEEN = 2.0
UNKNOWN = object()
_REVISION = 2  # Of how a run is described.

State = Mapping[str, Any]
"""Arrays and numbers by name."""


def fingerprint(value: Any) -> str:
    def plain(item: Any) -> Any:
        return (
            hashlib.sha256(np.ascontiguousarray(item).tobytes()).hexdigest()
            if isinstance(item, np.ndarray)
            else str(item)
        )

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=plain).encode()).hexdigest()


def read_arrays(path: PathLike) -> dict[str, Any]:
    """The arrays of an .npz file, which can hold no code."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            return {name: stored[name] for name in stored.files}
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile):
        raise PeerfieldError(
            f"{path}: is missing or damaged. Restore it, or run again from the start."
        ) from None


class Checkpoint:
    """With no folder it keeps nothing. Leaving its `with` block, even by Ctrl-C, saves
    the latest.
    """

    def __init__(
        self,
        folder: PathLike | None = None,
        resume: bool = False,
        about: Mapping[str, Any] | None = None,
        formerly: Mapping[str, Any] | None = None,
    ) -> None:
        """`about` holds everything that the run depends on, by a name that a message can use.

        A checkpoint with no revision may instead match `formerly`, where a value can be `UNKNOWN`.
        """
        self._formerly = formerly or {}
        self._path = None if folder is None else Path(folder) / CHECKPOINT
        self._about = (
            {name: fingerprint(value) for name, value in (about or {}).items()}
            if self._path
            else {}
        )
        self._parts: dict[str, State] = {}
        self._unsaved, self._due = False, time.monotonic() + SECONDS_BETWEEN
        if resume and self._path is None:
            raise PeerfieldError("to resume, name the folder of the interrupted run with --out.")
        if self._path is not None and self._path.exists():
            if not resume:
                raise PeerfieldError(
                    f"{folder}: holds an earlier run. Go on with --resume, or start again with "
                    "--overwrite."
                )
            self._load(self._path)

    def _load(self, path: Path) -> None:
        arrays = read_arrays(path)
        if arrays.pop("format", None) != FORMAT:
            raise PeerfieldError(
                f"{path}: is not a checkpoint of format {FORMAT}. Upgrade Peerfield, or "
                "start again."
            )
        about = json.loads(str(arrays.pop("about")))
        for name, value in () if "revision" in about else self._formerly.items():
            if value is UNKNOWN:
                warn(f"{path}: is from a release that cannot show whether the {name} is the same.")
            if value is UNKNOWN or about.get(name) == fingerprint(value):
                about[name] = self._about[name]
        if changed := [name for name in self._about if about.get(name) != self._about[name]]:
            raise PeerfieldError(
                f"{path}: cannot resume, because the {changed[0]} changed since it was written. "
                "Undo the change, or start again in another folder."
            )
        parts: dict[str, dict[str, Any]] = {}
        for key, array in arrays.items():
            part, _, name = key.partition("/")
            parts.setdefault(part, {})[name] = array.item() if array.ndim == 0 else array
        self._parts.update(parts)

    def get(self, part: str) -> dict[str, Any]:
        """What was last put under this name; empty if nothing."""
        return dict(self._parts.get(part, {}))

    def put(self, part: str, state: State) -> None:
        """The caller must not change these arrays afterwards. A list of arrays is stacked
        on saving.
        """
        if self._path is not None:
            self._parts[part], self._unsaved = (
                {k: list(v) if isinstance(v, list) else v for k, v in state.items()},
                True,
            )
            if time.monotonic() >= self._due:
                self.save()

    def save(self) -> None:
        if self._path is None or not self._unsaved:
            return
        began = time.monotonic()
        arrays = {
            f"{part}/{name}": np.asarray(value)
            for part, state in self._parts.items()
            for name, value in state.items()
        }
        with atomic(self._path) as stream:
            np.savez(
                stream,
                allow_pickle=False,
                format=FORMAT,
                about=json.dumps({**self._about, "revision": _REVISION}),
                **arrays,
            )
        # A large state is saved less often, so that saving takes at most a twentieth of the time.
        self._unsaved, self._due = (
            False,
            time.monotonic() + max(SECONDS_BETWEEN, 20 * (time.monotonic() - began)),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.save()
