"""The terms of an investment in a battery: what it costs, how it ages, and the interest rate."""

import math
from dataclasses import MISSING, dataclass, fields
from typing import Any, NamedTuple

from wind_storage_env.support.checks import number

MAX_LIFETIME = 100  # years


class Term(NamedTuple):
    """What a term means, and the values that it may have. `above` refuses `low` itself."""

    meaning: str
    low: float = 0
    high: float = math.inf
    above: bool = False


TERMS = {
    "energy_cost": Term("the capital cost of each MWh"),
    "power_cost": Term("the capital cost of each MW"),
    "running_cost": Term(
        "the yearly running cost as a share of the capital cost, such as 0.02", high=1
    ),
    "lifetime": Term("the years over which the battery is judged", above=True),
    "interest_rate": Term("a share for each year, such as 0.07", high=1),
    "cycle_life": Term("the full cycles to the cells' end of life, such as 6000", 10, 10**7),
    "calendar_life": Term("the years that unused cells would last, such as 20", 0.5, 1000),
    "end_of_life": Term(
        "the share of the capacity that worn-out cells still have, such as 0.7", high=1, above=True
    ),
    "depth_exponent": Term("the power of a cycle's depth in its damage, such as 1.5", 0.5, 5),
    "replacement_cost": Term(
        "what new cells cost as a share of the energy cost, such as 0.6", high=10
    ),
    "yearly_change": Term(
        "the gain's change each year as a share, such as -0.05", -1, 1, above=True
    ),
}
# These shape the ageing, and do nothing without a cycle life.
AGEING_TERMS = "calendar_life", "end_of_life", "depth_exponent", "replacement_cost"


@dataclass(frozen=True)
class Costs:
    """The terms of the investment.

    :param energy_cost: the capital cost of each MWh
    :param power_cost: the capital cost of each MW
    :param running_cost: the yearly running cost, as a share of the capital cost
    :param lifetime: the years over which the battery is judged
    :param interest_rate: a share for each year
    :param cycle_life: the full cycles to the cells' end of life; None for cells that never age
    :param calendar_life: the years that unused cells would last
    :param end_of_life: the share of the capacity that is left at the end of life
    :param depth_exponent: a cycle's damage is its depth to this power
    :param replacement_cost: what new cells cost, as a share of the energy cost
    :param yearly_change: of the gain, as a share
    """

    energy_cost: float
    power_cost: float
    running_cost: float
    lifetime: float
    interest_rate: float
    cycle_life: float | None = None
    calendar_life: float = 20.0
    end_of_life: float = 0.7
    depth_exponent: float = 1.0
    replacement_cost: float = 1.0
    yearly_change: float = 0.0

    def __post_init__(self) -> None:
        for name, term in TERMS.items():
            if name == "cycle_life" and self.cycle_life is None:
                continue
            try:
                value = number(name, getattr(self, name), term.low, term.high, above=term.above)
            except ValueError as error:
                raise ValueError(f"{error} It is {term.meaning}.") from None
            object.__setattr__(self, name, value)

    def check_lifetime(self) -> None:
        """Refuse an absurd lifetime. A stored sizing may have one, and is not asked."""
        if self.lifetime > MAX_LIFETIME:
            raise ValueError(
                f"lifetime must be at most {MAX_LIFETIME}, got {self.lifetime:g}. "
                f"It is {TERMS['lifetime'].meaning}."
            )

    @property
    def given(self) -> dict[str, Any]:
        """The terms by name, without those that are at their default."""
        return {
            term.name: getattr(self, term.name)
            for term in fields(self)
            if term.default is MISSING or getattr(self, term.name) != term.default
        }

    @property
    def annuity(self) -> float:
        """The present value of 1 at the end of each year of the lifetime."""
        return annuity(self.lifetime, self.interest_rate)


def annuity(years: float, rate: float) -> float:
    """The present value of 1 at the end of each year.

    :param years: how many, which need not be whole
    :param rate: the interest for each year, as a share
    :return: (1 - (1 + rate) ** -years) / rate
    """
    return -math.expm1(-years * math.log1p(rate)) / rate if rate else years
