"""A study's folder: `study.json` says what it is, and `tasks/` has a file for each finished task.

Nothing here is a pickle, so a folder from someone else is safe to read.
"""

import hashlib
import io
import json
import platform
import re
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_storage_env import __version__
from wind_storage_env.support.checks import Array, check_format
from wind_storage_env.support.folders import write_atomically

PACKAGES = "numpy scipy numba pandas gymnasium cvxpy highspy clarabel torch stable-baselines3"


def versions() -> dict[str, str]:
    """The versions of Python and of the installed packages that a result can depend on."""
    found = {"wind-storage-env": __version__, "python": platform.python_version()}
    for name in PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def read_json(path: Path) -> dict[str, Any]:
    """One of a study's JSON files, if this release can read it."""
    try:
        content = dict(json.loads(path.read_text(encoding="utf-8")))
    except (ValueError, TypeError):
        raise ValueError(f"{path} is damaged, or is not a study's: use another folder.") from None
    check_format(str(path), content.get("format"))
    return content


class Store:
    """The folder of `study`. It is started if it holds none, and refused if it holds another."""

    def __init__(self, folder: Path, study: Mapping[str, Any]) -> None:
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"The output folder {folder} is a file: give a folder.")
        self.folder, path = folder, folder / "study.json"
        text = json.dumps({"format": 1, "version": __version__, **study}, indent=1)
        if not path.exists():
            write_atomically(path, text)
        elif difference := _difference(read_json(path), json.loads(text)):
            raise ValueError(
                f"{folder} holds a different study ({difference}). "
                "Use another folder, or delete this one."
            )

    def _path(self, key: str) -> Path:
        # The hash keeps apart keys that differ only in what a file's name cannot hold.
        readable = re.sub(r"[^A-Za-z0-9=]+", "-", key)[:60].strip("-")
        digest = hashlib.sha256(key.encode()).hexdigest()[:12]
        return self.folder / "tasks" / f"{readable}-{digest}.npz"

    def finished(self, keys: Iterable[str]) -> dict[str, Any]:
        """The results that are here. A damaged one counts as not yet run."""
        results = {}
        for key in keys:
            with suppress(FileNotFoundError, zipfile.BadZipFile, EOFError, ValueError, KeyError):
                results[key] = unpack(self._path(key).read_bytes())
        return results

    def keep(self, key: str, packed: bytes) -> None:
        try:
            write_atomically(self._path(key), packed)
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to {self.folder}: {error.strerror or error}. "
                "What was finished is kept, and the same command resumes.",
            ) from None


def _difference(there: Any, here: Any, place: str = "") -> str:
    """The first way in which two studies differ, in words."""
    if isinstance(there, dict) and isinstance(here, dict):
        for key in {**there, **here}:
            if found := _difference(there.get(key), here.get(key), f"{place} {key}".strip()):
                return found
        return ""
    return "" if there == here else f"its {place} is {there!r:.60}, not {here!r:.60}"


def pack(value: Any) -> bytes:
    """A task's result as an .npz file: its arrays, and a JSON outline of what holds them."""
    arrays: list[Array] = []

    def outline(item: Any) -> Any:
        if isinstance(item, pd.DataFrame):
            plain = item.index.names == [None] and item.index.equals(pd.RangeIndex(len(item)))
            flat = item if plain else item.reset_index()
            columns = [[name, flat[name]] for name in flat]
            return {"frame": outline([columns, [] if plain else list(item.index.names)])}
        if isinstance(item, pd.Series) and isinstance(item.dtype, pd.DatetimeTZDtype):
            return {"times": outline([item.dt.tz_convert(None).to_numpy(), str(item.dt.tz)])}
        if isinstance(item, bytes):
            return {"bytes": outline(np.frombuffer(item, np.uint8))}
        if isinstance(item, np.ndarray | pd.Series):
            if np.asarray(item).dtype == object:
                return outline(item.tolist())
            arrays.append(np.asarray(item))
            return {"array": len(arrays) - 1}
        if isinstance(item, Mapping):
            return {"dict": outline(list(item.items()))}
        if isinstance(item, list | tuple):
            return [outline(part) for part in item]
        return item.item() if isinstance(item, np.generic) else item

    text = json.dumps({"format": 1, "value": outline(value)})
    file = io.BytesIO()
    np.savez(file, *arrays, outline=np.frombuffer(text.encode(), np.uint8))
    return file.getvalue()


def unpack(packed: bytes) -> Any:
    """The inverse of `pack`."""

    def filled(item: dict[str, Any]) -> Any:
        match item:
            case {"array": index}:
                return arrays[f"arr_{index}"]
            case {"bytes": array}:
                return array.tobytes()
            case {"times": [times, zone]}:
                return pd.DatetimeIndex(times, tz="UTC").tz_convert(zone)
            case {"dict": pairs}:
                return dict(pairs)
            case {"frame": [columns, index]}:
                frame = pd.DataFrame(dict(columns))
                keys = list(frame.columns[: len(index)])
                return frame.set_index(keys).rename_axis(index) if index else frame
        check_format("A task's result", item["format"])
        return item["value"]

    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        return json.loads(arrays["outline"].tobytes(), object_hook=filled)
