"""What a benchmark returns."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from baselines.statistics import half_width, mean_and_error
from wind_storage_bench.measuring import speculation
from wind_storage_bench.measuring.gain_parts import CASH, gain_parts, less_reference
from wind_storage_bench.measuring.perfect_trading import battery_power
from wind_storage_bench.measuring.time_series import ledger
from wind_storage_bench.results.intervals import PairedScores
from wind_storage_bench.results.investment import YEAR_HOURS
from wind_storage_bench.results.json_tables import from_json_columns, json_columns, json_rows
from wind_storage_bench.results.policy_warnings import (
    PolicyWarning,
    bid_limits_warning,
    bound_warning,
    penalty_warning,
    steering_warning,
)
from wind_storage_bench.selection.policies import CEILING, REFERENCE
from wind_storage_env.model.fields import ADDED_PARTS
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import from_dict

# A release whose tables lack one of these parts did not have its rule, so it was truly nothing.
LATER_PARTS = list(ADDED_PARTS)
ZEROS = {
    "metrics": [*LATER_PARTS, *(f"discounted_{name}" for name in LATER_PARTS)],
    "monthly": LATER_PARTS,
    "steps": LATER_PARTS,
}
# These it did not measure, and they do not follow from what it did.
POSITIONS = ["position_energy", "squared_imbalance", *speculation.METRICS]
UNKNOWN = {
    "metrics": ["export_value", "output_energy", "peak_output", *POSITIONS],
    "monthly": ["export_value"],
    "dispatch": ["buy_price", "sell_price"],
}

INDEXES = {
    "metrics": "episode",
    "weekly": "week",
    "monthly": "month",
    "dispatch": "step",
    "daily": "day",
    "steps": "step",
}
MEANS = ["profit", "imbalance_energy", "unhonoured_energy", "cycles", "seconds_per_decision"]
GAPS = ["gap", "gap_low", "gap_high"]
WORST_DAYS = 0.05  # the share of a backtest's days whose mean gain shows its risk
FALSE_ALARM = 0.001  # the chance that a policy which attains the bound is taken to be above it
LEAST_PENALTY = 0.005  # in an episode; less rounds to no money at all
HELD_BACK = 0.02  # the share of perfect trading's gain that bid limits may cost without a warning


def completed(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Add the columns that tables lack.

    :param tables: by name, as a result or one of its tasks has them
    :return: the same, with 0 or NaN in each column that was missing
    """
    found = {}
    for name, table in tables.items():
        fills = dict.fromkeys(ZEROS.get(name, ()), 0.0)
        fills |= dict.fromkeys(UNKNOWN.get(name, ()), np.nan)
        missing = {column: fill for column, fill in fills.items() if column not in table}
        found[name] = table.assign(**missing) if missing else table
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Result(PairedScores):
    """Policies on shared episodes of one scenario. docs/benchmark.md explains every column.

    :param study: the whole scenario, the policies, the reference and the seeds
    :param tables: by policy, `metrics` of each episode, and `weekly`, `monthly`, `daily`,
        `dispatch` and `steps` of the first. For stretches of historical data, `weekly` has the mean
        of them all.
    :param failures: the reason for each policy that has no scores
    :param notes: what was done to the data, and any warning about a policy. It begins with
        `warnings`.
    :param bound: the certified `value`, its `gain` over the reference and that gain's standard
        `error`, if they were asked for. Where it has no value on single episodes, `margin` is half
        of its own 95% interval.
    :param versions: of Python and the packages that it was run with
    :param command: the command line that repeats it, if one can
    :param warnings: what is serious enough to stand beside the answer
    :param market: whether it has `one_price`, and for a backtest the local `timezone` and the
        `utc_offset` of its days in seconds
    :param forecast_bidding: the mean `score` and `imbalance_energy` of bidding the forecast with no
        battery, where speculation is looked for
    :param perfect: the `gain` of perfect day-ahead trading, and its `gain_with_room`: that between
        a `min_contract` and a `max_contract` which leave room for the battery's full power
    """

    notes: list[str] = field(default_factory=list)
    bound: dict[str, float] | None = None
    versions: dict[str, str] = field(default_factory=dict)
    command: str | None = None
    warnings: list[str] = field(default_factory=list)
    market: dict[str, Any] = field(default_factory=dict)
    forecast_bidding: dict[str, float] | None = None
    perfect: dict[str, float] | None = None

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that was simulated."""
        return from_dict({k: v for k, v in self.study["scenario"].items() if k != "fingerprint"})

    @property
    def is_backtest(self) -> bool:
        """Whether one episode was simulated, and that one has dates."""
        return "monthly" in self.tables and self.study["episodes"] == 1

    @property
    def monthly(self) -> pd.DataFrame | None:
        """For a backtest: the profit, the gain and the parts of each by month, undiscounted."""
        if not self.is_backtest:
            return None
        table = self._rows("monthly", self.policies)[CASH]
        lead = less_reference(table, REFERENCE)
        return table.drop(columns="export_value").assign(gain=lead["profit"], **gain_parts(lead))

    @property
    def yearly(self) -> pd.DataFrame | None:
        """For a backtest: `monthly` by calendar year, with the `days` that were simulated in it."""
        if (monthly := self.monthly) is None:
            return None
        table = _by_year(monthly, "month").sum(min_count=1)
        if (daily := self.daily) is None:  # release 1.0.0 kept no days
            return table.assign(days=np.nan)
        days_a_row = max(round(self.study["scenario"]["step_hours"] / 24), 1)
        return table.assign(days=_by_year(daily, "day").size() * days_a_row)

    @property
    def daily(self) -> pd.DataFrame | None:
        """For a backtest: the profit and the gain on each of the market's days, undiscounted."""
        if not (self.is_backtest and "daily" in self.tables):
            return None
        table = self._rows("daily", self.policies)
        return table.assign(gain=less_reference(table, REFERENCE)["profit"])

    @property
    def steps(self) -> pd.DataFrame | None:
        """For a benchmark of one episode: the rows of steps.csv. `load` does not read them back."""
        if "steps" not in self.tables:
            return None
        simulated = [member for label in self.policies for member in self.members(label)]
        return ledger(self._rows("steps", simulated), REFERENCE, self.market)

    def _rows(self, table: str, labels: list[str]) -> pd.DataFrame:
        """A table's rows for some policies and the reference."""
        whole = self.tables[table]
        return whole[whole.index.isin([*labels, REFERENCE], level="policy")]

    @property
    def perfect_gain(self) -> float:
        """The most that the battery could gain on the true day-ahead and reserve prices.

        That is within the site's limits, with no imbalance, and undiscounted. A backtest and a
        sizing measure it; otherwise it is NaN.
        """
        return self.perfect["gain"] if self.perfect else math.nan

    @property
    def battery_power(self) -> float:
        """The battery's rating in MW."""
        settings = self.study["scenario"]
        power = settings.get("power", math.inf)
        return battery_power(settings["capacity"], power, settings["ramp"], settings["step_hours"])

    @property
    def has_plant(self) -> bool:
        """Whether there is any output or load. If not, the site is a standalone battery."""
        return bool((self.metrics["output_energy"] != 0).any())

    @property
    def is_load(self) -> bool:
        """Whether the site takes more energy than it makes, to judge by the week of dispatch."""
        return bool(self.tables["dispatch"]["wind"].sum() < 0)

    @property
    def capture_prices(self) -> pd.Series:
        """The profit for each MWh of output, by policy and for the reference with no battery.

        It is NaN with no plant, and where a load is netted against the output.
        """
        output = self._means["output_energy"]
        has_load = "load" in self.study["scenario"]["driver"] or self.is_load
        return self._means["profit"] / output.where((output > 0) & (not has_load))

    @property
    def ceilings(self) -> dict[str, float]:
        """The mean gain of the `clairvoyant`, and the gain that the `bound` allows, where known."""
        gains = {"clairvoyant": self.difference(CEILING)[0]}
        if self.bound:
            gains["bound"] = self.bound["gain"]
        return {name: gain for name, gain in gains.items() if np.isfinite(gain)}

    def gap(self, policy: str | list[str]) -> tuple[float, float, float]:
        """How far a policy's expected score is below the certified bound, whatever the reference.

        :param policy: its label. A list, such as an agent's training seeds, stands for their mean.
        :return: the gap and the ends of its 95% interval; NaN for a policy that sees the future,
            or whose gain is surely above the bound
        """
        if not (self.bound and "gap" in self.metrics):
            raise ValueError("This result has no gaps: run the benchmark with bound=True.")
        gaps = self._by_policy("metrics", "gap")[self._known(policy)]
        by_episode = gaps.mean(axis=1, skipna=False)
        mean = float(by_episode.mean())
        half = math.hypot(half_width(by_episode), self.bound.get("margin", 0.0))
        return mean, mean - half, mean + half

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each policy, with means over the episodes."""
        index = pd.Index(self.policies, name="policy")
        gains = [self.difference(label) for label in index]
        table = pd.DataFrame(gains, index, ["gain", "gain_low", "gain_high"], float)
        means = self._means.reindex(index)
        table.insert(0, "score", means["score"])
        for name, gain in {"clairvoyant": np.nan, **self.ceilings}.items():
            table[f"share_of_{name}"] = table["gain"] / gain if gain > 0 else np.nan
        if self.above_bound and "share_of_bound" in table:
            table.loc[index.isin(self.above_bound), "share_of_bound"] = np.nan
        if "gap" in self.metrics:
            table = table.join(pd.DataFrame(map(self.gap, index), index, GAPS, float))
        table = table.join(means[MEANS])
        measured = self.metrics[[*CASH, *speculation.METRICS]]
        lead = less_reference(measured, REFERENCE).groupby("policy").mean()
        parts = gain_parts(lead)
        table = table.join(parts).join(speculation.gain_sources(parts, lead))
        output = means["output_energy"]
        table["imbalance_share"] = means["imbalance_energy"] / output.where(output > 0)
        table = table.join(self._earnings(lead["profit"]))
        if self.is_backtest:
            risks = [self._worst_days(label) for label in index]
            table = table.join(pd.DataFrame(risks, index, ["worst_day", "worst_days_mean"], float))
        if self.study.get("training_seeds"):
            seeds = {label: self.over_seeds([label]) for label in index}
            table = table.join(pd.DataFrame(seeds, ["seeds", "seeds_low", "seeds_high"]).T)
        return table

    @cached_property
    def _means(self) -> pd.DataFrame:
        return self.metrics.groupby("policy").mean()

    def _earnings(self, gain: pd.Series) -> pd.DataFrame:
        """Each policy's undiscounted gain against the yardsticks that an analyst uses."""

        def gain_over(whole: float) -> pd.Series:
            return gain / (whole if whole > 0 else np.nan)

        alone = self._means.reindex([REFERENCE]).iloc[0]
        columns = {
            "share_of_perfect": gain_over(self.perfect_gain),
            "gain_per_mw_year": gain_over(self.battery_power * alone["hours"] / YEAR_HOURS),
            "uplift": gain_over(alone["profit"] if self.has_plant else np.nan),
            "capture_price": self.capture_prices,
        }
        return pd.DataFrame(columns)

    def _worst_days(self, label: str) -> tuple[float, float]:
        """A policy's gain on its worst day, and its mean gain on the `WORST_DAYS`."""
        if "daily" not in self.tables:
            return math.nan, math.nan
        profits = self._by_policy("daily", "profit")
        # Each training seed has bad days of its own, which their mean would smooth away.
        gains = np.sort(profits[self.members(label)].sub(profits[REFERENCE], axis=0), axis=0)
        count = math.ceil(WORST_DAYS * len(gains))
        return float(gains[0].mean()), float(gains[:count].mean())

    def sees_future(self, label: str) -> bool:
        """Whether a policy is the clairvoyant, under whatever label.

        :param label: one of the policies
        :return: true if so
        """
        return str(self.study["policies"][label]).lower().startswith("clairvoyant")

    @cached_property
    def above_bound(self) -> list[str]:
        """The policies, other than the clairvoyant, that gain surely more than the bound allows.

        They have no gap and no share of the bound. One such training seed is enough.
        """
        return [
            label
            for label in self.policies
            if not self.sees_future(label)
            and any(map(self._is_above_bound, {label, *self.members(label)}))
        ]

    def _is_above_bound(self, label: str) -> bool:
        """A one-sided t-test of the gain, which counts the bound's own sampling error too."""
        if not self.bound or self.study["episodes"] < 2:
            return False
        scores = self._by_policy("metrics")
        gain, error = mean_and_error(scores[label] - scores[REFERENCE])
        errors = stdtrit(len(scores) - 1, 1 - FALSE_ALARM)
        chance = errors * math.hypot(error, self.bound["error"]) + self.bound.get("margin", 0.0)
        rounding = 1e-6 * abs(self.bound["value"])  # all that is left if nothing is random
        return bool(gain - self.bound["gain"] > chance + rounding)

    @property
    def is_held_back(self) -> bool:
        """Whether the bid limits cost perfect day-ahead trading a notable share of its gain."""
        with_room = self.perfect["gain_with_room"] if self.perfect else 0.0
        return with_room >= LEAST_PENALTY and self.perfect_gain < (1 - HELD_BACK) * with_room

    @cached_property
    def policy_warnings(self) -> dict[tuple[str, str], PolicyWarning]:
        """What the results show to be amiss, by its topic and the policy's label."""
        found = {}
        for label in self.above_bound:
            gain = max(self.difference(member)[0] for member in self.members(label))
            found["bound", label] = bound_warning(self.study, label, gain, self.ceilings["bound"])
        penalties = self._means["penalty_cost"].reindex([*self.policies, REFERENCE])
        for label in penalties.index[penalties >= LEAST_PENALTY]:
            found["penalty", label] = penalty_warning(self.study, label, self._means.loc[label])
        if steering := self.steering_warning:
            found["steering", ""] = steering
        if self.perfect and self.is_held_back:
            found["bid limits", ""] = bid_limits_warning(self.study, self.perfect)
        return found

    @property
    def steering_warning(self) -> PolicyWarning | None:
        """What the gain of the policy `steering` rests on, if that was simulated."""
        names = self.study["policies"]
        labels = [each for each in self.policies if str(names[each]).split(":")[0] == "steering"]
        return steering_warning(self.study, labels[0], self._means) if labels else None

    def with_policy_warnings(self) -> Self:
        """Add `policy_warnings` to the `warnings`, and withhold the gaps of those `above_bound`.

        :return: a new result
        """
        texts = [warning.text for warning in self.policy_warnings.values()]
        warnings = list(dict.fromkeys([*self.warnings, *texts]))
        metrics = self.metrics
        if "gap" in metrics and self.above_bound:
            members = [member for label in self.above_bound for member in self.members(label)]
            is_above = metrics.index.isin([*self.above_bound, *members], level="policy")
            metrics = metrics.assign(gap=metrics["gap"].mask(is_above))
        notes = list(dict.fromkeys([*warnings, *self.notes]))
        tables = self.tables | {"metrics": metrics}
        return replace(self, tables=tables, warnings=warnings, notes=notes)

    @property
    def speculators(self) -> list[str]:
        """The policies whose day-ahead positions are far from any that they could deliver.

        The reference may be among them. The clairvoyant is not: it takes no risk.
        """
        if self.forecast_bidding is None:
            return []
        honest = [label for label in self.policies if not self.sees_future(label)]
        means = self._means.reindex([*honest, REFERENCE])
        usual = self.forecast_bidding["imbalance_energy"]
        return list(means.index[speculation.speculates(means, usual, self.market["one_price"])])

    def to_dict(self) -> dict[str, Any]:
        """Everything, for `result.json`.

        :return: plain values, which `from_dict` reads back
        """
        return {
            "format": 1,
            **self.study,
            "seeds": self.seeds,
            "summary": json_rows(self.summary),
            "interval_method": self.interval_method,
            "scores": self.scores.to_dict("list"),
            "monthly": None if self.monthly is None else json_rows(self.monthly),
            "yearly": None if self.yearly is None else json_rows(self.yearly),
            "perfect_gain": self.perfect and self.perfect_gain,
            "speculators": self.speculators,
            **{name: getattr(self, name) for name in (*_BESIDE, *_LATER_BESIDE)},
            "tables": self._stored(_TABLES),
            "later_tables": self._stored(_LATER_TABLES),
        }

    def _stored(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: json_columns(self.tables[name]) for name in names if name in self.tables}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """The inverse of `to_dict`.

        :param content: the plain values of `result.json`
        :return: the result
        """
        tables = {
            name: from_json_columns(columns, ["policy", INDEXES[name]])
            for name, columns in (content["tables"] | content.get("later_tables", {})).items()
        }
        study = {name: content[name] for name in _STUDY}
        if "training_seeds" in content:
            study["training_seeds"] = content["training_seeds"]
        beside = {name: content[name] for name in _BESIDE}
        beside |= {name: content[name] for name in _LATER_BESIDE if name in content}
        return cls(study, completed(tables), **beside)

    def __repr__(self) -> str:
        failed = "".join(f"\n{label} failed: {why}" for label, why in self.failures.items())
        warned = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        return f"Benchmark on {self.study['scenario']['name']}\n{self.summary}{failed}{warned}"


def _by_year(table: pd.DataFrame, level: str) -> Any:
    """Group a table's rows by policy and calendar year. `level` holds dates as text."""
    years = table.index.get_level_values(level).str[:4].astype(int).rename("year")
    return table.groupby([table.index.get_level_values("policy"), years], sort=False)


_STUDY = "kind", "scenario", "policies", "reference", "episodes", "seed", "given", "independent"
_BESIDE = "failures", "notes", "bound", "versions", "command"
_TABLES = "metrics", "weekly", "monthly", "dispatch"
# Release 1.0.0 wrote none of these. It passes over a key that it does not know, but not a table.
_LATER_BESIDE = "warnings", "market", "forecast_bidding", "perfect"
_LATER_TABLES = ("daily",)
