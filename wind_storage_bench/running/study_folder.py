"""A study's folder, and whether the finished tasks in it would give the same results now.

Nothing here is a pickle, so a folder from someone else is safe to read.
"""

import hashlib
import json
import platform
import re
import zipfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_storage_bench.running.tasks import unpack
from wind_storage_env import __version__
from wind_storage_env.support.checks import check_format
from wind_storage_env.support.folders import write_atomically

PACKAGES = "numpy scipy numba pandas gymnasium cvxpy highspy clarabel torch stable-baselines3"

TOLERANCE = 1e-6  # of a column's largest value: another machine may round float32 differently


def versions() -> dict[str, str]:
    """The versions of Python and of the installed packages that a result can depend on.

    :return: each version by its package's name
    """
    found = {"wind-storage-env": __version__, "python": platform.python_version()}
    for name in PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def read_json(path: Path, newest: Mapping[str, int] | None = None) -> dict[str, Any]:
    """One of a study's JSON files, if this release can read it.

    :param path: the file
    :param newest: the latest format of each `kind` of study that has more than format 1
    :return: its content
    """
    try:
        content = dict(json.loads(path.read_text(encoding="utf-8")))
    except (ValueError, TypeError):
        raise ValueError(f"{path} is damaged, or is not a study's: use another folder.") from None
    found = content.get("format")
    latest = (newest or {}).get(str(content.get("kind")), 1)
    is_earlier = type(found) is int and 1 <= found < latest
    if not is_earlier:
        check_format(str(path), found, latest)
    return content


class StudyFolder:
    """A study's folder. It is started if it holds no study, and refused if it holds another.

    :param folder: where it is
    :param study: all that the results depend on, in plain values
    """

    def __init__(self, folder: Path, study: Mapping[str, Any]) -> None:
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"The output folder {folder} is a file: give a folder.")
        self.folder = folder
        path = folder / "study.json"
        text = json.dumps({"format": 1, "version": __version__, **study}, indent=1)
        if not path.exists():
            write_atomically(path, text)
            return
        kept = read_json(path)
        if kept.get("version") != __version__:
            raise ValueError(
                f"{folder} holds a different study (its version is {kept.get('version')!r}, not "
                f"{__version__!r}), and figures of two releases are never mixed. Use another "
                "folder. A finished study still opens with wind_storage_bench.load()."
            )
        if difference := _difference(kept, json.loads(text)):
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
        """The results that are here. A damaged one counts as not yet run.

        :param keys: the tasks to look for
        :return: the results by their keys
        """
        results = {}
        for key in keys:
            with suppress(FileNotFoundError, zipfile.BadZipFile, EOFError, ValueError, KeyError):
                results[key] = unpack(self._path(key).read_bytes())
        return results

    @property
    def signatures(self) -> dict[str, str]:
        """The signature of each origin of the tasks that are here, where it is known."""
        try:
            return dict(read_json(self.folder / "signatures.json")["signatures"])
        except (FileNotFoundError, ValueError, KeyError):
            return {}  # then all the finished work is replayed

    def sign(self, signatures: Mapping[str, str]) -> None:
        """Record what the tasks that are here, and those to come, were run with.

        :param signatures: by the name of each origin
        """
        content = {"format": 1, "signatures": {**self.signatures, **signatures}}
        write_atomically(self.folder / "signatures.json", json.dumps(content, indent=1))

    def keep(self, key: str, packed: bytes) -> None:
        """Write a task's result.

        :param key: the task's
        :param packed: the result, from `pack`
        """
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


@dataclass(frozen=True)
class Origin:
    """What some of a study's tasks come from, such as a policy, which may change between runs.

    :param keys: those of its tasks
    :param signature: a hash of its code and data
    :param sealed: whether the signature covers all that the results depend on
    """

    keys: Sequence[str]
    signature: str
    sealed: bool = False

    def to_replay(self, finished: Collection[str], kept_signature: str | None) -> list[str]:
        """The finished tasks that must give the same result again, before any is trusted.

        :param finished: the keys of the tasks that the folder holds
        :param kept_signature: the signature when they were run, if the folder has it
        :return: their keys
        """
        keys = [key for key in self.keys if key in finished]
        if kept_signature != self.signature:
            # It may be no more than a counter that has moved, so the results decide.
            return keys
        if self.sealed:
            return []
        return keys[:1] if len(keys) < 4 else [keys[0], keys[-1]]


def agrees(kept: Any, now: Any) -> bool:
    """Whether two results of a task are the same, apart from timings and what only one has.

    :param kept: the result in the folder: a table, or a dict of tables
    :param now: the result of running the task again
    :return: true if so. A timing is a column whose name starts with `seconds`.
    """
    if isinstance(kept, dict | pd.DataFrame):
        shared = [name for name in kept if name in now and not str(name).startswith("seconds")]
        return all(agrees(kept[name], now[name]) for name in shared)
    old = np.asarray(kept)
    new = np.asarray(now)
    if old.shape != new.shape or old.dtype.kind != "f":
        return bool(np.array_equal(old, new))
    allowed = TOLERANCE * max(np.abs(np.nan_to_num(old)).max(initial=0), 1.0)
    return bool(np.allclose(old, new, rtol=0, atol=allowed, equal_nan=True))
