"""The terms of an investment in a battery: what it costs, how it ages, and how it is financed."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, NamedTuple

from wind_storage_env.support.checks import choice, number

MAX_LIFETIME = 100  # years
MAX_FACTOR = 10  # in a gain path; more is taken for a percentage
MACRS_5 = "macrs-5"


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
    "lifetime": Term("the length of the project in years", above=True),
    "interest_rate": Term("the yearly discount rate, such as 0.07", high=1),
    "cycle_life": Term("the full cycles to the cells' end of life, such as 6000", 10, 10**7),
    "calendar_life": Term("the years that unused cells would last, such as 20", 0.5, 1000),
    "end_of_life": Term(
        "the share of the capacity that is left at end of life, such as 0.7", high=1, above=True
    ),
    "depth_exponent": Term("the exponent on a cycle's depth of discharge, such as 1.5", 0.5, 5),
    "replacement_cost": Term(
        "what new cells cost as a share of the energy cost, such as 0.6", high=10
    ),
    "yearly_change": Term(
        "the gain's change each year as a share, such as -0.05", -1, 1, above=True
    ),
    # These stop short of 1, which is far more likely to be a percentage.
    "tax_rate": Term("a share of the taxable income, such as 0.21 for 21%", high=0.99),
    "investment_credit": Term("a share of the capital cost, such as 0.3 for 30%", high=0.99),
    "debt_share": Term("the share of the capital cost that is borrowed, such as 0.6", high=0.99),
    "debt_rate": Term("the loan's yearly interest as a share, such as 0.06 for 6%", high=0.99),
    "debt_years": Term("the whole years in which the loan is repaid, such as 10"),
    "inflation": Term("the yearly rise in costs as a share, such as 0.02 for 2%", -0.5, 0.99),
}
# Two ways to say how the gain changes, each with the value at which it is not used.
TRENDS = {"yearly_change": 0.0, "gain_path": None}
# The terms that do nothing without another.
IDLE_WITHOUT = {
    "cycle_life": ("calendar_life", "end_of_life", "depth_exponent", "replacement_cost"),
    "tax_rate": ("depreciation", "tax_losses"),
    "debt_share": ("debt_rate", "debt_years"),
}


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
    :param tax_rate: on the gain less running costs, depreciation and interest
    :param depreciation: years in a straight line, or `macrs-5`; None for the lifetime
    :param tax_losses: `used` if a negative tax is cash at once, or `carried` to later years
    :param investment_credit: a share of the capital cost, received in year 1
    :param debt_share: the share of the capital cost that is borrowed
    :param debt_rate: the loan's interest for each year, as a share
    :param debt_years: the years in which it is repaid, as an annuity
    :param inflation: of running and replacement costs, as a share for each year
    :param gain_path: a factor for each year's gain, in place of `yearly_change`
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
    tax_rate: float = 0.0
    depreciation: float | str | None = None
    tax_losses: str = "used"
    investment_credit: float = 0.0
    debt_share: float = 0.0
    debt_rate: float = 0.0
    debt_years: float = 0.0
    inflation: float = 0.0
    gain_path: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for name, term in TERMS.items():
            if name == "cycle_life" and self.cycle_life is None:
                continue
            try:
                value = number(name, getattr(self, name), term.low, term.high, above=term.above)
            except ValueError as error:
                raise ValueError(f"{error} It is {term.meaning}.") from None
            object.__setattr__(self, name, value)
        choice("tax_losses", self.tax_losses, ["used", "carried"])
        self._check_debt()
        if self.depreciation is not None:
            object.__setattr__(self, "depreciation", _depreciation(self.depreciation))
        if self.gain_path is not None:
            object.__setattr__(self, "gain_path", self._checked_path(self.gain_path))

    def _check_debt(self) -> None:
        if self.debt_years % 1 or (self.debt_share and not self.debt_years):
            raise ValueError(
                f"A loan needs debt_years of 1 or more, with no fraction, got {self.debt_years:g}. "
                f"It is {TERMS['debt_years'].meaning}."
            )
        if self.debt_share and self.debt_years > self.lifetime:
            raise ValueError(
                f"The debt would outlast the project: debt_years is {self.debt_years:g}, and the "
                f"lifetime is {self.lifetime:g}. Shorten the loan, or lengthen the lifetime."
            )

    def _checked_path(self, path: object) -> tuple[float, ...]:
        if self.yearly_change:
            raise ValueError("gain_path takes the place of yearly_change: give one of the two.")
        years = math.ceil(self.lifetime)
        meaning = f"It is a list of {years} factors, with 1 for a year that gains as simulated."
        if isinstance(path, str | Mapping) or not isinstance(path, Iterable):
            raise ValueError(f"gain_path must be a list of numbers, got {path!r}. {meaning}")
        try:
            factors = tuple(number("Each factor of gain_path", x, 0, MAX_FACTOR) for x in path)
        except ValueError as error:
            raise ValueError(f"{error} {meaning}") from None
        if len(factors) != years:
            raise ValueError(
                f"gain_path must have a factor for each year of the lifetime, so {years} and not "
                f"{len(factors)}. Change the path or the lifetime."
            )
        return factors

    @property
    def is_financed(self) -> bool:
        """Whether there is any tax, investment credit or debt."""
        return bool(self.tax_rate or self.investment_credit or self.debt_share)

    @property
    def has_level_gain(self) -> bool:
        """Whether the battery gains the same in every year."""
        return self.cycle_life is None and not self.yearly_change and self.gain_path is None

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


TERM_NAMES = [term.name for term in fields(Costs)]


def _depreciation(value: object) -> float | str:
    if isinstance(value, str) and value.lower() == MACRS_5:
        return MACRS_5
    try:
        return number("depreciation", value, 1, MAX_LIFETIME)
    except ValueError as error:
        raise ValueError(
            f"{error} It is the years of straight-line depreciation, or else {MACRS_5!r}."
        ) from None


def overridden(terms: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Terms with some of them changed. A new `gain_path` or `yearly_change` replaces both.

    :param terms: by name
    :param changes: the new values by name
    :return: all of them by name
    """
    is_new_trend = any(changes.get(name) is not None for name in TRENDS)
    return {**terms, **(TRENDS if is_new_trend else {}), **changes}


def annuity(years: float, rate: float) -> float:
    """The present value of 1 at the end of each year.

    :param years: how many, which need not be whole
    :param rate: the interest for each year, as a share
    :return: (1 - (1 + rate) ** -years) / rate
    """
    return -math.expm1(-years * math.log1p(rate)) / rate if rate else years
