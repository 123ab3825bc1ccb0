"""One battery's cash over its lifetime: ageing, new cells, and the measures of its worth.

    damage a year  = sum over cycles of count * depth ** depth_exponent / cycle_life
                     + 1 / calendar_life
    capacity share = 1 - (1 - end_of_life) * damage

The capital is paid at the start, and all other cash at the end of its year. With a loan, every
measure is that of the equity.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from wind_storage_bench.results.costs import Costs, annuity
from wind_storage_bench.results.finance import CASH_SIGNS, financing
from wind_storage_env.support.checks import Array

YEAR_HOURS = 8760
# The rates between which the internal rate of return is looked for: from -99% to a millionfold.
RATES = np.geomspace(0.01, 1e6, 400) - 1
NUDGE = 1e-4  # of the largest sum at stake: the step in a gain by which its weight is found
DOUBLINGS = 40  # of the capital cost, in the search for the one that breaks even


@dataclass(frozen=True)
class Cycles:
    """A year's charge cycles.

    :param depths: each as a share of the capacity
    :param counts: how many there are of each depth
    """

    depths: list[float]
    counts: list[float]

    def full(self, depth_exponent: float) -> float:
        """The number of full cycles that would do the same damage.

        :param depth_exponent: a cycle's damage is its depth to this power
        :return: cycles a year
        """
        return float(np.dot(self.counts, np.power(self.depths, depth_exponent)))


class _Spans(NamedTuple):
    """Consecutive parts of the lifetime, each within one year and on one set of cells."""

    start: Array
    length: Array
    year: Array  # from 1
    cells: Array  # 0 for the first set
    share: Array  # of the capacity when new, in the middle of the span
    is_renewal: Array  # whether new cells are bought at its start


@dataclass(frozen=True, eq=False)
class Investment:
    """One size of battery under one set of terms.

    :param costs: the terms
    :param capacity: MWh when new
    :param power: MW
    :param gains: the yearly gain at each share of that capacity that was simulated, including 1.
        It is interpolated linearly between these, and down to no gain at no capacity.
    :param cycles: those of a year
    """

    costs: Costs
    capacity: float
    power: float
    gains: dict[float, float]
    cycles: Cycles

    @property
    def capital_cost(self) -> float:
        """What is paid at the start."""
        return self.costs.energy_cost * self.capacity + self.costs.power_cost * self.power

    @cached_property
    def life_years(self) -> float:
        """The time in which one set of cells wears out; infinite if nothing ages."""
        costs = self.costs
        if costs.cycle_life is None:
            return math.inf
        by_cycles = self.cycles.full(costs.depth_exponent) / costs.cycle_life
        return 1 / (by_cycles + 1 / costs.calendar_life)

    @cached_property
    def _whole_lifetime(self) -> _Spans:
        """The spans of a battery whose cells are always replaced."""
        lifetime = self.costs.lifetime
        life = self.life_years
        renewals = np.arange(0, lifetime, min(life, lifetime))
        edges = np.unique([*np.arange(lifetime), *renewals, lifetime])
        middle = (edges[:-1] + edges[1:]) / 2
        cells = np.searchsorted(renewals, middle) - 1
        damage = (middle - renewals[cells]) / life
        return _Spans(
            start=edges[:-1],
            length=np.diff(edges),
            year=np.ceil(middle).astype(int),
            cells=cells,
            share=1 - (1 - self.costs.end_of_life) * damage,
            is_renewal=np.diff(cells, prepend=0) > 0,
        )

    @cached_property
    def _years(self) -> Array:
        return np.arange(math.ceil(self.costs.lifetime) + 1)

    def _discounts(self, rate: float) -> Array:
        """The present value of 1 in each year."""
        lifetime = self.costs.lifetime
        whole = math.floor(lifetime)
        discounts = (1 + rate) ** -self._years.astype(float)
        if part := lifetime - whole:  # a last year that is cut short, valued as in an annuity
            discounts[-1] = (1 + rate) ** -whole * annuity(part, rate) / part
        return discounts

    def _by_year(self, values: Array) -> Array:
        """Sum the spans' values by year, in a row each for 0, 1, 2... new sets of cells."""
        spans = self._whole_lifetime
        table = np.zeros((spans.cells[-1] + 1, len(self._years)))
        np.add.at(table, (spans.cells, spans.year), values)
        return table.cumsum(axis=0)

    def _lines(self, gains: dict[float, float], capital: float) -> dict[str, Array]:
        """The cash table with these gains and this capital cost, in the rows of `_by_year`."""
        costs = self.costs
        spans = self._whole_lifetime
        shares = sorted(gains)
        yearly = np.interp(spans.share, [0, *shares], [0, *(gains[share] for share in shares)])
        if costs.gain_path is None:
            trend = (1 + costs.yearly_change) ** (spans.year - 1)
        else:
            trend = np.array(costs.gain_path)[spans.year - 1]
        inflated = capital * (1 + costs.inflation) ** (spans.year - 1)
        cells_share = costs.energy_cost * self.capacity / (self.capital_cost or 1)
        new_cells = costs.replacement_cost * cells_share * spans.is_renewal
        lines = {
            "in_service": self._by_year(spans.length),
            "gain": self._by_year(yearly * spans.length * trend),
            "capital_cost": capital * (self._years == 0),
            "running_cost": self._by_year(costs.running_cost * inflated * spans.length),
            "replacement_cost": self._by_year(new_cells * inflated),
        }
        if costs.is_financed:
            lines |= financing(lines, capital, costs)
        cash = [sign * lines[name] for name, sign in CASH_SIGNS.items() if name in lines]
        return lines | {"cash_flow": sum(cash[1:], cash[0])}

    def _values(self, lines: dict[str, Array]) -> Array:
        """The net present value if 0, 1, 2... new sets of cells are bought."""
        return lines["cash_flow"] @ self._discounts(self.costs.interest_rate)

    @cached_property
    def _choices(self) -> dict[str, Array]:
        return self._lines(self.gains, self.capital_cost)

    @cached_property
    def replacements(self) -> int:
        """How many new sets of cells it pays to buy. The battery stops when the last wears out."""
        return int(np.argmax(self._values(self._choices)))

    @cached_property
    def _chosen(self) -> dict[str, Array]:
        """The lines of the cash table, each by year."""
        return {
            name: line if line.ndim == 1 else line[self.replacements]
            for name, line in self._choices.items()
        }

    @property
    def service_years(self) -> float:
        """How long the battery runs: the lifetime, unless it stops before."""
        return min((self.replacements + 1) * self.life_years, self.costs.lifetime)

    @cached_property
    def npv(self) -> float:
        """The net present value."""
        return float(self._values(self._choices)[self.replacements])

    def _npv_with(self, gains: dict[float, float]) -> float:
        """The net present value with other gains, and as many new cells as before."""
        return float(self._values(self._lines(gains, self.capital_cost))[self.replacements])

    @cached_property
    def gain_weights(self) -> dict[float, float]:
        """What one more of each yearly gain in `gains` would add to the net present value."""
        step = NUDGE * max(1.0, self.capital_cost, *map(abs, self.gains.values()))
        return {
            share: (self._npv_with(self.gains | {share: gain + step}) - self.npv) / step
            for share, gain in self.gains.items()
        }

    def npv_after(self, change: float) -> float:
        """The net present value if every gain rises or falls alike.

        :param change: what that adds according to `gain_weights`
        :return: `npv + change`, unless losses are carried. The tax is then not linear in the gain.
        """
        weight = sum(self.gain_weights.values())
        if self.costs.tax_losses == "used" or not weight:
            return self.npv + change
        return self._npv_with({share: gain + change / weight for share, gain in self.gains.items()})

    @property
    def irr(self) -> float:
        """The highest interest rate at which the cash flows break even; NaN if none does."""
        cash = self._chosen["cash_flow"]

        def npv_at(rate: float) -> float:
            return float(cash[cash != 0] @ self._discounts(rate)[cash != 0])

        with np.errstate(over="ignore", invalid="ignore"):  # near -100%, over a long lifetime
            paying = np.flatnonzero([npv_at(rate) > 0 for rate in RATES])
        if not paying.size:
            return math.nan
        last = paying[-1]
        if last == len(RATES) - 1:
            return math.inf
        return float(brentq(npv_at, RATES[last], RATES[last + 1], xtol=1e-14))

    @property
    def payback_years(self) -> float:
        """When the `cumulative` column of `cash_flows` turns positive for good.

        It is interpolated within that year, and is infinite if there is no such year. But if every
        year is alike, the time is given even where it exceeds the lifetime.
        """
        costs = self.costs
        cash, in_service = self._chosen["cash_flow"], self._chosen["in_service"]
        if costs.has_level_gain and not (costs.is_financed or costs.inflation):
            yearly = cash[1] / in_service[1]
            return float(self.capital_cost / yearly) if yearly > 0 else math.inf
        cumulative = np.cumsum(cash)
        if cumulative[-1] <= 0:
            return math.inf
        in_debt = np.flatnonzero(cumulative < 0)
        if not in_debt.size:
            return 0.0
        last = in_debt[-1]
        return float(last - in_service[last + 1] * cumulative[last] / cash[last + 1])

    @property
    def dscr(self) -> float:
        """The lowest yearly ratio of gain less running costs to debt service; NaN with no loan."""
        return float(np.fmin.reduce(self._chosen.get("dscr", [math.nan])))

    @property
    def break_even_cost(self) -> float:
        """The capital cost at which the net present value is 0.

        All other costs, the credit and the loan move with it. It is not finite where the credit,
        the tax relief and a cheap loan are together worth more than whatever is spent.
        """

        def npv_at(capital: float) -> float:
            return float(self._values(self._lines(self.gains, capital)).max())

        if not (if_free := npv_at(0.0)):
            return 0.0
        for far in if_free * 2.0 ** np.arange(1, DOUBLINGS):
            if npv_at(far) * if_free < 0:
                return float(brentq(npv_at, 0.0, far))
        return math.copysign(math.inf, if_free)

    def cash_flows(self) -> pd.DataFrame:
        """The cash of each year of the lifetime, after year 0, in which the battery is bought.

        :return: a row for each year. docs/sizing.md and docs/finance.md have the columns.
        """
        spans = self._whole_lifetime
        table = pd.DataFrame(self._chosen, pd.Index(self._years, name="year"))
        capacity_years = self._by_year(spans.share * spans.length)[self.replacements]
        mean_share = capacity_years / table["in_service"].replace(0, 1)
        table.insert(1, "capacity_share", np.where(self._years == 0, 1.0, mean_share))
        table["cumulative"] = table["cash_flow"].cumsum()
        table["present_value"] = table["cash_flow"] * self._discounts(self.costs.interest_rate)
        return table
