"""What a battery is worth: yearly gains set against costs, for each size of a sweep."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import pandas as pd

from wind_storage_bench.results.json_rows import json_rows
from wind_storage_bench.results.result import CEILING, Result
from wind_storage_bench.results.swept import Sweep
from wind_storage_env.support.checks import number, unknown

YEAR_HOURS = 8760
NO_BATTERY = (0.0, 0.0)
MEANINGS = {
    "energy_cost": "the capital cost of each MWh",
    "power_cost": "the capital cost of each MW",
    "running_cost": "the yearly running cost as a share of the capital cost, such as 0.02",
    "lifetime": "the years that the battery lasts",
    "interest_rate": "a share for each year, such as 0.07",
}


@dataclass(frozen=True)
class Costs:
    """The terms of the investment.

    :param energy_cost: the capital cost of each MWh
    :param power_cost: the capital cost of each MW
    :param running_cost: the yearly running cost, as a share of the capital cost
    :param lifetime: in years
    :param interest_rate: a share for each year
    """

    energy_cost: float
    power_cost: float
    running_cost: float
    lifetime: float
    interest_rate: float

    def __post_init__(self) -> None:
        for name, meaning in MEANINGS.items():
            high = 1 if name in ("running_cost", "interest_rate") else math.inf
            try:
                value = number(name, getattr(self, name), 0, high, above=name == "lifetime")
            except ValueError as error:
                raise ValueError(f"{error} It is {meaning}.") from None
            object.__setattr__(self, name, value)

    @property
    def annuity(self) -> float:
        """The present value of 1 at the end of each year of the lifetime."""
        rate = self.interest_rate
        return -math.expm1(-self.lifetime * math.log1p(rate)) / rate if rate else self.lifetime


@dataclass(frozen=True, eq=False, repr=False)
class Sizing:
    """One policy's sweep over energy and power, and its worth. docs/sizing.md has the columns.

    :param sweep: the benchmark at each size
    :param costs: the terms of the investment
    :param ranges: the values of `capacity` and of `power` that were asked for
    """

    sweep: Sweep
    costs: Costs
    ranges: dict[str, list[float]]

    @property
    def policy(self) -> str:
        """The label of the policy that ran the battery."""
        return str(next(iter(self.sweep.results[0].study["policies"])))

    @cached_property
    def results(self) -> dict[tuple[float, float], Result]:
        """The benchmark of each size, in MWh and MW, at which the policy could be played."""
        pairs = zip(self.sweep.points, self.sweep.results, strict=True)
        return {(float(p["capacity"]), float(p["power"])): r for p, r in pairs if r.policies}

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each capacity and power. The first, (0, 0), is no battery."""
        table = self._yearly_figures()
        costs = self.costs
        sizes = table.index.to_frame()
        capital = costs.energy_cost * sizes["capacity"] + costs.power_cost * sizes["power"]
        running = costs.running_cost * capital
        table["capital_cost"] = capital
        for end in ("", "_low", "_high"):
            table[f"npv{end}"] = costs.annuity * (table[f"yearly_gain{end}"] - running) - capital
        net = table["yearly_gain"] - running
        table["payback_years"] = (capital / net).mask(net <= 0, math.inf).drop(NO_BATTERY)
        # The capital cost at which the net present value is 0. The running cost moves with it.
        even = costs.annuity * table["yearly_gain"] / (1 + costs.annuity * costs.running_cost)
        table["break_even_cost"] = even
        table["break_even_cost_per_mwh"] = even / sizes["capacity"]
        return table

    def _yearly_figures(self) -> pd.DataFrame:
        """What was measured at each size, scaled from an episode to a year."""
        rows = {}
        for size, result in self.results.items():
            means = result.metrics.loc[self.policy].mean()
            gain, low, high = result.difference(self.policy)
            totals = {
                "yearly_gain": gain,
                "yearly_gain_low": low,
                "yearly_gain_high": high,
                "clairvoyant_ceiling": result.difference(CEILING)[0],
                "cycles_per_year": means["cycles"],
            }
            rows[size] = pd.Series(totals) * YEAR_HOURS / means["hours"]
        index = pd.MultiIndex.from_tuples([NO_BATTERY, *rows], names=["capacity", "power"])
        table = pd.DataFrame(list(rows.values()), index[1:])
        return table.reindex(index, fill_value=0.0)

    @property
    def best(self) -> tuple[float, float]:
        """The MWh and MW with the highest net present value: (0, 0) if no battery pays."""
        capacity, power = self.summary["npv"].idxmax()
        return float(capacity), float(power)

    @property
    def edges(self) -> list[str]:
        """The ends of the ranges at which the best size lies, so that a better may lie beyond."""
        return [
            f"{end} {name}"
            for (name, values), best in zip(self.ranges.items(), self.best, strict=True)
            for end, value in (("smallest", min(values)), ("largest", max(values)))
            if best == value > 0 and len(values) > 1
        ]

    @property
    def failures(self) -> dict[str, str]:
        """The reason for each size that has no scores."""
        return self.sweep.failures

    @property
    def notes(self) -> list[str]:
        """What was done to the data, and any warning about the policy."""
        return self.sweep.notes

    @property
    def warnings(self) -> list[str]:
        """Those of the notes that are serious."""
        return self.sweep.warnings

    def with_costs(self, **costs: float) -> Self:
        """The same gains under other costs, with nothing played again.

        :param costs: new values for any of the fields of `Costs`
        :return: a new sizing
        """
        for name in costs.keys() - MEANINGS.keys():
            raise unknown("cost", name, MEANINGS)
        sweep = dataclasses.replace(self.sweep, command=None)
        return type(self)(sweep, dataclasses.replace(self.costs, **costs), self.ranges)

    def to_dict(self) -> dict[str, Any]:
        """Everything, for `result.json`.

        :return: plain values, which `from_dict` reads back
        """
        return {
            "format": 1,
            "kind": "sizing",
            "policy": self.policy,
            "costs": dataclasses.asdict(self.costs),
            "best": json_rows(self.summary.loc[[self.best]])[0],
            "edges": self.edges,
            "summary": json_rows(self.summary),
            "warnings": self.warnings,
            "notes": self.notes,
            "failures": self.failures,
            "ranges": self.ranges,
            "sweep": self.sweep.to_dict(),
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """The inverse of `to_dict`.

        :param content: the plain values of `result.json`
        :return: the sizing
        """
        return cls(Sweep.from_dict(content["sweep"]), Costs(**content["costs"]), content["ranges"])

    def __repr__(self) -> str:
        return f"Sizing under {self.policy}: best at {self.best} MWh and MW\n{self.summary}"
