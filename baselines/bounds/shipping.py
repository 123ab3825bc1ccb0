"""The penalties and bounds that come with the package. benchmarks/bounds.py makes them."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from baselines.sddp.cache import scenario_key
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable
from wind_storage_env.support.checks import Array, check_format
from wind_storage_env.support.folders import write_atomically

FOLDER = Path(__file__).parent / "shipped"
FORMAT = 2  # of a penalty, here and in the cache: a new one for any change in what a network reads


def shipped(scenario: Scenario) -> dict[str, Array] | None:
    """The shipped arrays, by name, for a scenario with exactly these settings; or None."""
    if not is_storable(scenario):
        return None
    key = scenario_key(scenario)
    for path in sorted(FOLDER.glob("*.npz")):
        with np.load(path) as file:
            if file["key"] == key:
                check_format(path.name, int(file["format"]), FORMAT)
                return dict(file)
    return None


def ship(scenario: Scenario, **arrays: Any) -> None:
    """Write the file of `arrays` that `shipped` reads for a built-in `scenario`."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format=FORMAT, key=scenario_key(scenario), **arrays)
    write_atomically(FOLDER / f"{scenario.name}.npz", buffer.getvalue())
