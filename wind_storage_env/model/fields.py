"""The ledger, which declares each part of the profit, and the other fields of a step's outcome.

`info`, a `Run`, steps.csv, a benchmark's metrics and the parts of a gain all follow from `LEDGER`.
To add a revenue or a cost, add a line to it, and set that field in `simulation/stepping.py`.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import chain

import numpy as np

from wind_storage_env.support.checks import Array


class Paid(Enum):
    """The step in which an env's reward and `info` show a payment."""

    AT_GATE = auto()  # when the bid is made; `Run.by_delivery` moves it to the delivery
    ON_DELIVERY = auto()
    ON_PUBLICATION = auto()  # of the imbalance price, which may be after the delivery


class GainPart(Enum):
    """The parts of a gain over the reference, in the order in which reports show them.

    :param label: what reports call it
    :param meaning: a sentence for their legends, unless the label says it all
    """

    DAY_AHEAD = "day-ahead", "Day-ahead is the net export, valued at the day-ahead price."
    IMBALANCE = (
        "imbalance",
        "Imbalance is what settling in real time earned beyond that price, less any fee and "
        "impact.",
    )
    ANCILLARY = "reserve capacity", ""
    SUPPORT = (
        "support",
        "Support is the premium and the contract for difference on output that is not curtailed.",
    )
    GRID_FEES = "grid fees", "Grid fees are those on the net import and export."
    OTHER = "degradation and penalties", ""

    def __init__(self, label: str, meaning: str) -> None:
        self.label = label
        self.meaning = meaning
        self.column = f"gain_{self.name.lower()}"


@dataclass(frozen=True)
class ProfitPart:
    """One revenue or cost.

    :param name: its key in `info`, and its column in every table
    :param sign: +1 for a revenue, -1 for a cost
    :param gain: the part of the gain in which it counts
    :param paid: when the env pays it
    :param rules: the settings of which any one turns it on; none if every scenario has it
    """

    name: str
    sign: int
    gain: GainPart
    paid: Paid
    rules: tuple[str, ...] = ()


SUPPORT_RULES = ("premium", "strike_price")
GRID_FEE_RULES = ("import_fee", "export_fee")

LEDGER = (
    # All trades of energy count as imbalance. The net export's worth at the day-ahead price is then
    # moved from there to `DAY_AHEAD`, so that a speculative bid does not pass for arbitrage.
    ProfitPart("forward_revenue", +1, GainPart.IMBALANCE, Paid.AT_GATE),
    ProfitPart("surplus_revenue", +1, GainPart.IMBALANCE, Paid.ON_PUBLICATION),
    ProfitPart("shortfall_cost", -1, GainPart.IMBALANCE, Paid.ON_PUBLICATION),
    ProfitPart("cycling_cost", -1, GainPart.OTHER, Paid.ON_DELIVERY),
    # The penalty for unmet load is a multiple of the imbalance price, and would reveal it.
    ProfitPart("penalty_cost", -1, GainPart.OTHER, Paid.ON_PUBLICATION),
    ProfitPart("fee_cost", -1, GainPart.IMBALANCE, Paid.ON_PUBLICATION, ("imbalance_fee",)),
    ProfitPart("impact_cost", -1, GainPart.IMBALANCE, Paid.ON_PUBLICATION, ("price_impact",)),
    ProfitPart("ancillary_revenue", +1, GainPart.ANCILLARY, Paid.AT_GATE, ("ancillary_limit",)),
    ProfitPart("support_revenue", +1, GainPart.SUPPORT, Paid.ON_DELIVERY, SUPPORT_RULES),
    ProfitPart("grid_fee_cost", -1, GainPart.GRID_FEES, Paid.ON_DELIVERY, GRID_FEE_RULES),
)

# The sign of each part by its name: those of every scenario, those that a rule adds, and all.
COMMON_PARTS = {part.name: part.sign for part in LEDGER if not part.rules}
ADDED_PARTS = {part.name: part.sign for part in LEDGER if part.rules}
PROFIT_PARTS = COMMON_PARTS | ADDED_PARTS
# In MWh. Where a gate signs several contracts, the outcome's `contract` is their sum.
ENERGIES = ("level", "drawn", "due", "imbalance", "spilled", "unhonoured", "contract")

# The keys of every scenario's `info`. Each key slows every step.
INFO = ("profit", *COMMON_PARTS, *ENERGIES)
# The other keys, each with the rules that add it.
ADDED_INFO = {
    **{part.name: part.rules for part in LEDGER if part.rules},
    # The MW that were sold for this step, and the MWh of them that count in `unhonoured`.
    **dict.fromkeys(("up_sold", "down_sold", "unheld"), ("ancillary_limit",)),
    "rejected": ("limit_price",),  # the MWh by which `due` is less than what was bid for this step
}

# A batch of outcomes is an array of floats with these columns. Kernels see each row as a record.
OUTCOME_COLUMNS = ("reward", *INFO, *ADDED_INFO)
OUTCOME = np.dtype([(name, np.float64) for name in OUTCOME_COLUMNS])
# A scenario that adds no key has only the first columns, which keeps a large batch in the cache.
COMMON_OUTCOME = np.dtype([(name, np.float64) for name in ("reward", *INFO)])

# What an env carries from step to step, beside the pipeline in its table.
STATE = np.dtype([("step", np.int64), ("length", np.int64), ("level", np.float64)])


def info_keys(rules: Collection[str]) -> tuple[str, ...]:
    """The keys of `info` in a scenario that uses `rules`."""
    added = (key for key, needs in ADDED_INFO.items() if any(rule in rules for rule in needs))
    return (*INFO, *added)


def by_name(outcomes: Array) -> dict[str, Array]:
    """All `OUTCOME_COLUMNS` of an array of outcomes, with zeros for those that it lacks."""
    lacking = np.zeros((len(OUTCOME_COLUMNS) - outcomes.shape[-1], *outcomes.shape[:-1]))
    return dict(zip(OUTCOME_COLUMNS, chain(np.moveaxis(outcomes, -1, 0), lacking), strict=True))


def columns_of(names: Sequence[str]) -> slice | list[int]:
    """Where `names` are in `OUTCOME_COLUMNS`: a slice if they come first, which copies nothing."""
    if tuple(names) == OUTCOME_COLUMNS[: len(names)]:
        return slice(len(names))
    return [OUTCOME_COLUMNS.index(name) for name in names]
