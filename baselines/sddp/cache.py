"""A disk cache for SDDP cuts, fitted penalties and bounds, which take minutes to compute."""

import hashlib
import io
import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable, to_dict
from wind_storage_env.support.checks import Array
from wind_storage_env.support.folders import cache_folder, write_atomically


def scenario_key(scenario: Scenario, *settings: int | str) -> str:
    """A digest of a scenario without its labels, and of some settings."""
    described = to_dict(scenario)
    for label in ("name", "description", "currency", "reward_scale"):
        del described[label]
    return hashlib.sha256(json.dumps([described, settings]).encode()).hexdigest()[:24]


class CacheFile:
    """A cache file of arrays, named by its `kind` and a digest of the scenario and settings."""

    def __init__(self, kind: str, scenario: Scenario, *settings: int | str) -> None:
        key = scenario_key(scenario, *settings)
        # A change to a custom driver's code cannot be detected, so nothing is cached for it.
        self.path: Path | None = cache_folder() / "sddp" / f"{kind}-{key}.npz"
        self.path = self.path if is_storable(scenario) else None

    def read(self) -> dict[str, Array] | None:
        """The arrays by name, or None if the file is missing or damaged."""
        try:
            with np.load(self.path or "") as file:
                return dict(file) if file["format"] == 1 else None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None  # whatever is wrong with it, it can be computed again

    def write(self, **arrays: Any) -> None:
        """Store `arrays`, or warn if that fails."""
        if self.path is not None:
            buffer = io.BytesIO()
            np.savez(buffer, format=1, **arrays)
            try:
                write_atomically(self.path, buffer.getvalue())
            except OSError as error:
                warnings.warn(
                    f"{self.path.name} was not saved ({error}): set WIND_STORAGE_CACHE.",
                    stacklevel=2,
                )
