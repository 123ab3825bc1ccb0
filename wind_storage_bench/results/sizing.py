"""What a sizing returns: each battery size's yearly gain, set against its costs."""

import dataclasses
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import pandas as pd

from wind_storage_bench.results.costs import TERM_NAMES, Costs, overridden
from wind_storage_bench.results.investment import Cycles, Investment
from wind_storage_bench.results.json_tables import json_rows
from wind_storage_bench.results.operation import Operation, episodes_a_year
from wind_storage_bench.results.result import Result
from wind_storage_bench.results.sweep import Sweep
from wind_storage_bench.selection.policies import CEILING
from wind_storage_env.support.checks import unknown

Size = tuple[float, float]  # MWh and MW
NO_BATTERY = (0.0, 0.0)
SIZE_NAMES = ["capacity", "power"]
# Format 2 added ageing. Format 3 added tax and debt, more capacities for each size, and steering.
# A term that is absent from "costs" has its default.
SIZING_FORMAT = 3
IN_LINE = 1.5  # sizes count as one row or column of the grid if they differ by less than this ratio
LEADING_SIZES = 3
VERDICT_DAYS = 90  # three months
SAME_RETURN = 1e-4  # of the capital
# With no battery nothing is invested, so these have no value. The other columns are 0.
UNDEFINED = [
    "payback_years",
    "break_even_cost_per_mwh",
    "irr",
    "life_years",
    "dscr",
    "share_of_perfect",
]


def _calendar_years(result: Result, policy: str) -> pd.DataFrame:
    """A backtest's `days` in each calendar year, and its `yearly_gain` at that year's rate."""
    yearly: Any = result.yearly
    years = yearly.loc[policy]
    # Release 1.0.0 kept no days, which leaves them unknown if there are several years.
    days = years["days"] if len(years) > 1 else years["days"].fillna(365 / episodes_a_year(result))
    scale = episodes_a_year(result) * days.sum() / days
    return pd.DataFrame({"days": days, "yearly_gain": years["gain"] * scale})


class _Weighted(NamedTuple):
    """A benchmark of one battery, and its weight in a sum of gains."""

    result: Result
    weight: float


@dataclass(frozen=True, eq=False, repr=False)
class Sizing:
    """One policy's sweep over energy and power, and its worth. docs/sizing.md has the columns.

    :param sweep: the benchmark at each size
    :param costs: the terms of the investment
    :param ranges: the values of `capacity` and of `power` that were tried
    :param operations: the degradation cost, the cycles and the aged benchmarks of each size
    """

    sweep: Sweep
    costs: Costs
    ranges: dict[str, list[float]]
    operations: dict[Size, Operation] = field(default_factory=dict)

    @property
    def policy(self) -> str:
        """The label of the policy that ran the battery."""
        return str(next(iter(self.sweep.results[0].study["policies"])))

    @cached_property
    def _tried(self) -> list[Size]:
        return [(float(point["capacity"]), float(point["power"])) for point in self.sweep.points]

    @cached_property
    def results(self) -> dict[Size, Result]:
        """The benchmark of each size, in MWh and MW, at which the policy could be run."""
        pairs = zip(self._tried, self.sweep.results, strict=True)
        return {size: result for size, result in pairs if result.policies}

    def _operation(self, size: Size) -> Operation:
        return self.operations.get(size, Operation())

    def _by_capacity_share(self, size: Size) -> dict[float, Result]:
        """The benchmarks that show how a size's gain falls as it fades, by share of capacity."""
        capacity, power = size
        operation = self._operation(size)
        found = {
            other[0] / capacity: result
            for other, result in self.results.items()
            if other[1] == power
            and other[0] <= capacity
            and self._operation(other).wear_price == operation.wear_price
        }
        for result in operation.aged:
            if result.policies:
                found[result.study["scenario"]["capacity"] / capacity] = result
        return found

    @cached_property
    def _yearly_gains(self) -> dict[Result, float]:
        aged = [result for each in self.operations.values() for result in each.aged]
        return {
            result: result.difference(self.policy)[0] * episodes_a_year(result)
            for result in (*self.results.values(), *aged)
            if result.policies
        }

    def _cycles_per_year(self, size: Size) -> float:
        result = self.results[size]
        return float(result.metrics["cycles"][self.policy].mean() * episodes_a_year(result))

    @cached_property
    def investments(self) -> dict[Size, Investment]:
        """The cash over the lifetime of each size, from which its row of `summary` comes."""
        found = {}
        for size in self.results:
            gains = {
                share: self._yearly_gains[result]
                for share, result in self._by_capacity_share(size).items()
            }
            # Where no depths were counted, the energy taken out stands for so many full cycles.
            cycles = self._operation(size).cycles or Cycles([1.0], [self._cycles_per_year(size)])
            found[size] = Investment(self.costs, *size, gains, cycles)
        return found

    def _npv_terms(self, size: Size) -> list[_Weighted]:
        """A size's net present value is the sum of these gains, so weighted, less its costs."""
        if size == NO_BATTERY:
            return []
        weights = self.investments[size].gain_weights
        return [
            _Weighted(result, weights[share] * episodes_a_year(result))
            for share, result in self._by_capacity_share(size).items()
            if weights[share]
        ]

    def _margins(self, size: Size, other: Size = NO_BATTERY) -> tuple[float, float]:
        """How far the 95% interval reaches below and above a paired difference in NPV."""
        less = [_Weighted(result, -weight) for result, weight in self._npv_terms(other)]
        terms = [*self._npv_terms(size), *less]
        first = terms[0].result
        tables = {
            name: first.tables[name].assign(
                score=sum(weight * result.tables[name]["score"] for result, weight in terms)
            )
            for name in ("metrics", "weekly")
        }
        mean, low, high = dataclasses.replace(first, tables=tables).difference(self.policy)
        return mean - low, high - mean

    def _row(self, size: Size) -> dict[str, float]:
        result = self.results[size]
        investment = self.investments[size]
        operation = self._operation(size)
        scale = episodes_a_year(result)
        gain, low, high = result.difference(self.policy)
        below, above = self._margins(size)
        return {
            "yearly_gain": gain * scale,
            "yearly_gain_low": low * scale,
            "yearly_gain_high": high * scale,
            "clairvoyant_ceiling": result.difference(CEILING)[0] * scale,
            "cycles_per_year": self._cycles_per_year(size),
            "capital_cost": investment.capital_cost,
            "npv": investment.npv,
            "npv_low": investment.npv_after(-below),
            "npv_high": investment.npv_after(above),
            "payback_years": investment.payback_years,
            "break_even_cost": investment.break_even_cost,
            "break_even_cost_per_mwh": investment.break_even_cost / investment.capacity,
            "irr": investment.irr,
            "life_years": investment.life_years,
            "wear_price": operation.wear_price,
            "foresight_gain": operation.foresight_gain,
            "dscr": investment.dscr,
            "perfect_gain": result.perfect_gain * scale,
            "share_of_perfect": gain / result.perfect_gain if result.perfect_gain > 0 else math.nan,
        }

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each capacity and power. The first, (0, 0), is no battery."""
        rows = [self._row(size) for size in self.results]
        nothing = {name: math.nan if name in UNDEFINED else 0.0 for name in rows[0]}
        index = pd.MultiIndex.from_tuples([NO_BATTERY, *self.results], names=SIZE_NAMES)
        return pd.DataFrame([nothing, *rows], index)

    @cached_property
    def cash_flows(self) -> pd.DataFrame:
        """A row for each capacity, power and year. The battery is bought in year 0."""
        tables = {size: each.cash_flows() for size, each in self.investments.items()}
        return pd.concat(tables, names=SIZE_NAMES)

    @cached_property
    def by_year(self) -> pd.DataFrame | None:
        """The `yearly_gain` and the `npv` if every year were like one of the calendar years.

        It has a row for each capacity, power and year. A part of a year is scaled up, and `days`
        shows which those are. The cells age as over the whole period. It is None unless one
        stretch of historical data was simulated.
        """
        if not all(result.is_backtest for result in self.results.values()):
            return None
        tables = {}
        for size, investment in self.investments.items():
            years = {
                share: _calendar_years(result, self.policy)
                for share, result in self._by_capacity_share(size).items()
            }
            gains = pd.DataFrame({share: each["yearly_gain"] for share, each in years.items()})
            values = [
                dataclasses.replace(investment, gains=dict(row)).npv for _, row in gains.iterrows()
            ]
            tables[size] = years[1].assign(npv=values)
        return pd.concat(tables, names=SIZE_NAMES)

    @property
    def yardstick(self) -> str:
        """The column of `summary` that is shown beside the yearly gain."""
        return "perfect_gain" if (self.summary["perfect_gain"] > 0).any() else "foresight_gain"

    @property
    def best(self) -> Size:
        """The MWh and MW with the highest net present value: (0, 0) if no battery pays."""
        values = {NO_BATTERY: 0.0} | {size: each.npv for size, each in self.investments.items()}
        return max(values, key=values.__getitem__)

    @property
    def featured(self) -> Size:
        """The best size, or where none pays, the one that loses the least for what it costs."""
        if self.best != NO_BATTERY:
            return self.best
        returns = {
            size: each.npv / each.capital_cost if each.capital_cost else -math.inf
            for size, each in self.investments.items()
        }
        # Batteries of one shape may differ by rounding alone. The smallest then stands for them.
        nearest = max(returns.values())
        return min(size for size, value in returns.items() if value >= nearest - SAME_RETURN)

    @property
    def leading(self) -> list[Size]:
        """The sizes that the answer sets side by side: the best few, and `featured`."""
        ranked = sorted(self.investments, key=lambda size: -self.investments[size].npv)
        first = ranked[:LEADING_SIZES]
        return first if self.featured in first else [*first[:-1], self.featured]

    @cached_property
    def ties(self) -> list[Size]:
        """The sizes, (0, 0) among them, that the best does not beat with 95% confidence.

        They come best first. With no interval there are none.
        """
        best = self.best
        behind = (self.summary["npv"][best] - self.summary["npv"]).drop(best).sort_values()
        return [size for size, lead in behind.items() if self._least_lead(size, lead) <= 0]

    def _least_lead(self, size: Size, lead: float) -> float:
        """The lower end of the 95% interval of the best size's lead over another."""
        if size == NO_BATTERY:
            return float(self.summary["npv_low"][self.best])
        if self.best == NO_BATTERY:
            return -float(self.summary["npv_high"][size])
        return lead - self._margins(self.best, size)[0]

    @property
    def edges(self) -> list[str]:
        """The ends of the ranges at which the best size lies, so that a better may lie beyond."""
        best = self.best
        found = []
        for axis, (name, values) in enumerate(self.ranges.items()):
            if best == NO_BATTERY or len(values) == 1:
                continue
            # The search does not try every pair, and its refinement leaves the grid's lines.
            in_line = [
                size[axis]
                for size in self._tried
                if 1 / IN_LINE < size[1 - axis] / best[1 - axis] < IN_LINE
            ]
            if best[axis] == min(in_line) and 0 not in values:
                found.append(f"smallest {name}")
            if best[axis] == max(in_line):
                found.append(f"largest {name}")
        return found

    @property
    def days(self) -> float:
        """The days that were simulated, which stand for every year of the battery's life."""
        result = next(iter(self.results.values()))
        hours = result.metrics["hours"][self.policy]
        weekly = result.tables["weekly"].loc[self.policy]
        days = float(hours.sum() / 24)
        if len(hours) > 1 and "weight" in weekly and days >= 7 * (len(weekly) + 1):
            # These stretches of a record overlap, and cover only so many whole weeks.
            return float(max(7 * len(weekly), hours.max() / 24))
        return days

    @property
    def has_verdict(self) -> bool:
        """Whether three months or more were simulated. With less, `best` is no recommendation."""
        return round(self.days) >= VERDICT_DAYS

    @property
    def failures(self) -> dict[str, str]:
        """The reason for each size that has no scores."""
        faded = {
            f"{label} at capacity={capacity:g} power={power:g}, faded,": reason
            for (capacity, power), operation in self.operations.items()
            if (capacity, power) in self.results
            for result in operation.aged
            for label, reason in result.failures.items()
        }
        return self.sweep.failures | faded

    @property
    def notes(self) -> list[str]:
        """What was done to the data, and any warning about the policy."""
        return self.sweep.notes

    @property
    def warnings(self) -> list[str]:
        """Those of the notes that are serious."""
        return self.sweep.warnings

    @property
    def pays_for_wear(self) -> bool:
        """Whether the gains are net of the scenario's `cycle_cost`, which pays for degradation."""
        return bool(self.sweep.results[0].study["scenario"]["cycle_cost"])

    def with_costs(self, **costs: Any) -> Self:
        """The same gains under other terms. Nothing is simulated, so the degradation costs stay.

        :param costs: new values for any of the fields of `Costs`
        :return: a new sizing
        """
        for name in costs.keys() - TERM_NAMES:
            raise unknown("cost", name, TERM_NAMES)
        terms = Costs(**overridden(self.costs.given, costs))
        if "lifetime" in costs:
            terms.check_lifetime()
        if terms.cycle_life is not None:
            remedy = "Give cycle_life to size(), which simulates the sizes again."
            if self.pays_for_wear:
                raise ValueError(f"These gains already pay for degradation by cycle_cost. {remedy}")
            has_depths = all(self._operation(size).cycles for size in self.results)
            if terms.depth_exponent != 1 and not has_depths:
                raise ValueError(f"An earlier release kept no depths for depth_exponent. {remedy}")
        sweep = dataclasses.replace(self.sweep, command=None)
        return dataclasses.replace(self, sweep=sweep, costs=terms)

    def to_dict(self) -> dict[str, Any]:
        """Everything, for `result.json`.

        :return: plain values, which `from_dict` reads back
        """
        return {
            "format": SIZING_FORMAT,
            "kind": "sizing",
            "policy": self.policy,
            "costs": dataclasses.asdict(self.costs),
            "days": self.days,
            "has_verdict": self.has_verdict,
            "best": json_rows(self.summary.loc[[self.best]])[0],
            "ties": self.ties,
            "edges": self.edges,
            "summary": json_rows(self.summary),
            "cash_flows": json_rows(self.cash_flows),
            "by_year": None if self.by_year is None else json_rows(self.by_year),
            "warnings": self.warnings,
            "notes": self.notes,
            "failures": self.failures,
            "ranges": self.ranges,
            "sweep": self.sweep.to_dict(),
            "operations": [self._operation(size).to_dict() for size in self._tried],
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """The inverse of `to_dict`.

        :param content: the plain values of `result.json`, of format 1, 2 or 3
        :return: the sizing
        """
        for name in content["costs"].keys() - TERM_NAMES:
            raise ValueError(f"This sizing has the term {name!r} of a later release: upgrade.")
        sizing = cls(
            Sweep.from_dict(content["sweep"]), Costs(**content["costs"]), content["ranges"]
        )
        if content["format"] == 1:  # it has no operations, and its costs have no ageing
            return sizing
        operations = map(Operation.from_dict, content["operations"])
        by_size = dict(zip(sizing._tried, operations, strict=True))
        return dataclasses.replace(sizing, operations=by_size)

    def __repr__(self) -> str:
        finding = f"best at {self.best} MWh and MW"
        if not self.has_verdict:
            finding = f"no verdict from {self.days:,.0f} days"
        warnings = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        return f"Sizing under {self.policy}: {finding}{warnings}\n{self.summary}"
