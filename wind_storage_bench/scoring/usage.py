"""How runs use the battery and the contracts: what a sizing measures beside the cash."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import rainflow

from wind_storage_env.simulation.playing import Run
from wind_storage_env.support.checks import Array

DEPTH_DIGITS = 4  # so that at most 10,000 depths are kept, however long the runs
AT_LIMIT = 1e-5  # of the contracts' range: an action is float32


def rainflow_cycles(levels: Array, capacity: float) -> dict[float, float]:
    """Count charge cycles by the rainflow method of ASTM E1049.

    :param levels: MWh, in the order of time
    :param capacity: the depth of a full cycle
    :return: the count at each depth, as a share of the capacity. A half cycle counts 0.5.
    """
    counted = rainflow.count_cycles((levels / capacity).tolist(), ndigits=DEPTH_DIGITS)
    return {depth: count for depth, count in counted if depth}


def usage(runs: Sequence[Run]) -> dict[str, Any]:
    """Measure a chunk of runs.

    :param runs: of one scenario
    :return: sums over them: the `counts` of cycles at `depths`, the `steps`, and those of the steps
        whose contract is `at_limit`
    """
    scenario = runs[0].scenario
    cycles: Counter[float] = Counter()
    for run in runs if scenario.capacity else ():
        levels = np.concatenate([[scenario.start_level], run.steps["level"]])
        cycles.update(rainflow_cycles(levels, scenario.capacity))
    due = np.concatenate([run.steps["due"] for run in runs])
    lowest, highest = scenario.contract_range
    margin = AT_LIMIT * (highest - lowest)
    at_limit = (due <= lowest + margin) | (due >= highest - margin)
    return {
        "depths": np.array(list(cycles), float),
        "counts": np.array(list(cycles.values()), float),
        "steps": len(due),
        "at_limit": int(at_limit.sum()),
    }
