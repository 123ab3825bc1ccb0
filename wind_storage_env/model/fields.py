"""The names of the fields of an env's state and of a step's outcome."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from wind_storage_env.support.checks import Array

# The parts of the profit that any scenario may have, each with its sign.
COMMON_PARTS = {
    "forward_revenue": +1,
    "surplus_revenue": +1,
    "shortfall_cost": -1,
    "cycling_cost": -1,
    "penalty_cost": -1,
}
# Those of the rules in `INFO_OF_RULE`. The step only has to set one that is listed here: it then
# counts in the profit, and shows in a `Run` and in a study's results.
ADDED_PARTS = {"fee_cost": -1, "impact_cost": -1, "ancillary_revenue": +1}
PROFIT_PARTS = COMMON_PARTS | ADDED_PARTS
# In MWh. Where a gate signs several contracts, the outcome's `contract` is their sum.
ENERGIES = ("level", "drawn", "due", "imbalance", "spilled", "unhonoured", "contract")

# The keys of every scenario's `info`, and those that a rule adds. Each key slows every step.
INFO = ("profit", *COMMON_PARTS, *ENERGIES)
INFO_OF_RULE = {
    "imbalance_fee": ("fee_cost",),
    "price_impact": ("impact_cost",),
    # The MW that were sold for this step, and the MWh of them that count in `unhonoured`.
    "ancillary_limit": ("ancillary_revenue", "up_sold", "down_sold", "unheld"),
}

# A batch of outcomes is an array of floats with these columns. Kernels see each row as a record.
OUTCOME_COLUMNS = ("reward", *INFO, *chain(*INFO_OF_RULE.values()))
OUTCOME = np.dtype([(name, np.float64) for name in OUTCOME_COLUMNS])
# A scenario that adds no key has only the first columns, which keeps a large batch in the cache.
COMMON_OUTCOME = np.dtype([(name, np.float64) for name in ("reward", *INFO)])

# What an env carries from step to step, beside the pipeline in its table.
STATE = np.dtype([("step", np.int64), ("length", np.int64), ("level", np.float64)])


def by_name(outcomes: Array) -> dict[str, Array]:
    """All `OUTCOME_COLUMNS` of an array of outcomes, with zeros for those that it lacks."""
    lacking = np.zeros((len(OUTCOME_COLUMNS) - outcomes.shape[-1], *outcomes.shape[:-1]))
    return dict(zip(OUTCOME_COLUMNS, chain(np.moveaxis(outcomes, -1, 0), lacking), strict=True))


def columns_of(names: Sequence[str]) -> slice | list[int]:
    """Where `names` are in `OUTCOME_COLUMNS`: a slice if they come first, which copies nothing."""
    if tuple(names) == OUTCOME_COLUMNS[: len(names)]:
        return slice(len(names))
    return [OUTCOME_COLUMNS.index(name) for name in names]
