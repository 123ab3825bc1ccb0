"""One battery's cash over its lifetime: ageing, new cells, and the measures of its worth.

    damage a year  = sum over cycles of count * depth ** depth_exponent / cycle_life
                     + 1 / calendar_life
    capacity share = 1 - (1 - end_of_life) * damage

The capital is paid at the start, and all other cash at the end of its year.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from wind_storage_bench.results.costs import Costs, annuity
from wind_storage_env.support.checks import Array

YEAR_HOURS = 8760
# The rates between which the internal rate of return is looked for: from -99% to a millionfold.
RATES = np.geomspace(0.01, 1e6, 400) - 1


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

    def until(self, cells: int) -> "_Spans":
        return _Spans(*(values[self.cells <= cells] for values in self))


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

    @property
    def _cells_cost(self) -> float:
        return self.costs.replacement_cost * self.costs.energy_cost * self.capacity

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

    def _discounts(self, years: Array, rate: float) -> Array:
        """The present value of 1 in each of these years."""
        lifetime = self.costs.lifetime
        whole = math.floor(lifetime)
        discounts = (1 + rate) ** -years.astype(float)
        if part := lifetime - whole:  # a last year that is cut short, valued as in an annuity
            discounts[years > whole] = (1 + rate) ** -whole * annuity(part, rate) / part
        return discounts

    def _gain(self, spans: _Spans, gains: dict[float, float]) -> Array:
        shares = sorted(gains)
        yearly = np.interp(spans.share, [0, *shares], [0, *(gains[share] for share in shares)])
        return yearly * spans.length * (1 + self.costs.yearly_change) ** (spans.year - 1)

    def _running_cost(self, spans: _Spans) -> Array:
        return self.costs.running_cost * self.capital_cost * spans.length

    def _net(self, spans: _Spans) -> Array:
        outlay = self._running_cost(spans) + self._cells_cost * spans.is_renewal
        return self._gain(spans, self.gains) - outlay

    def _by_replacements(self, cash: Array) -> Array:
        """The present value of the whole lifetime's `cash`, if 0, 1, 2... new sets are bought."""
        spans = self._whole_lifetime
        present = cash * self._discounts(spans.year, self.costs.interest_rate)
        return np.cumsum(np.bincount(spans.cells, present))

    @cached_property
    def replacements(self) -> int:
        """How many new sets of cells it pays to buy. The battery stops when the last wears out."""
        return int(np.argmax(self._by_replacements(self._net(self._whole_lifetime))))

    @cached_property
    def _in_service(self) -> _Spans:
        return self._whole_lifetime.until(self.replacements)

    @property
    def service_years(self) -> float:
        """How long the battery runs: the lifetime, unless it stops before."""
        return float(self._in_service.start[-1] + self._in_service.length[-1])

    def _present_value(self, cash: Array, rate: float) -> float:
        return float(cash @ self._discounts(self._in_service.year, rate))

    @property
    def npv(self) -> float:
        """The net present value."""
        returns = self._present_value(self._net(self._in_service), self.costs.interest_rate)
        return returns - self.capital_cost

    @property
    def gain_weights(self) -> dict[float, float]:
        """What one more of each yearly gain in `gains` would add to the net present value."""
        weights = {}
        for share in self.gains:
            alone = {other: float(other == share) for other in self.gains}
            cash = self._gain(self._in_service, alone)
            weights[share] = self._present_value(cash, self.costs.interest_rate)
        return weights

    @property
    def irr(self) -> float:
        """The highest interest rate at which the cash flows break even; NaN if none does."""
        net = self._net(self._in_service)

        def npv_at(rate: float) -> float:
            return self._present_value(net, rate) - self.capital_cost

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
        spans = self._in_service
        net = self._net(spans)
        if self.costs.cycle_life is None and not self.costs.yearly_change:
            yearly = net[0] / spans.length[0]
            return float(self.capital_cost / yearly) if yearly > 0 else math.inf
        cash = np.bincount(spans.year, net)
        cumulative = np.cumsum(cash) - self.capital_cost
        if cumulative[-1] <= 0:
            return math.inf
        in_debt = np.flatnonzero(cumulative < 0)
        if not in_debt.size:
            return 0.0
        last = in_debt[-1]
        in_service = spans.length[spans.year == last + 1].sum()
        return float(last - in_service * cumulative[last] / cash[last + 1])

    @property
    def break_even_cost(self) -> float:
        """The capital cost at which the net present value is 0. All other costs move with it."""
        spans = self._whole_lifetime
        cells_share = self._cells_cost / self.capital_cost if self.capital_cost else 0.0
        later_costs = self.costs.running_cost * spans.length + cells_share * spans.is_renewal
        gains = self._by_replacements(self._gain(spans, self.gains))
        return float(np.max(gains / (1 + self._by_replacements(later_costs))))

    def cash_flows(self) -> pd.DataFrame:
        """The cash of each year of the lifetime, after year 0, in which the battery is bought.

        :return: a row for each year. docs/sizing.md has the columns.
        """
        spans = self._in_service
        years = np.arange(math.ceil(self.costs.lifetime) + 1)

        def by_year(values: Array) -> Array:
            return np.bincount(spans.year, values, len(years))

        in_service = by_year(spans.length)
        mean_share = by_year(spans.share * spans.length) / np.where(in_service, in_service, 1)
        columns = {
            "in_service": in_service,
            "capacity_share": np.where(years == 0, 1.0, mean_share),
            "gain": by_year(self._gain(spans, self.gains)),
            "capital_cost": np.where(years == 0, self.capital_cost, 0.0),
            "running_cost": by_year(self._running_cost(spans)),
            "replacement_cost": by_year(self._cells_cost * spans.is_renewal),
        }
        table = pd.DataFrame(columns, pd.Index(years, name="year"))
        table["cash_flow"] = by_year(self._net(spans)) - table["capital_cost"]
        table["cumulative"] = table["cash_flow"].cumsum()
        discounts = self._discounts(years, self.costs.interest_rate)
        table["present_value"] = table["cash_flow"] * discounts
        return table
