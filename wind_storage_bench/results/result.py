"""What a benchmark returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from baselines.uncertainty import half_width
from wind_storage_bench.results.json_rows import json_rows
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import from_dict
from wind_storage_env.support.checks import choice

# Two policies are played beside those that were asked for, under these labels.
REFERENCE = "(no battery)"
CEILING = "(clairvoyant)"
INDEXES = {"metrics": "episode", "weekly": "week", "monthly": "month", "dispatch": "step"}
MEANS = ["profit", "imbalance_energy", "unhonoured_energy", "cycles", "seconds_per_decision"]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Policies on shared episodes of one scenario. docs/benchmark.md explains every column.

    :param study: the whole scenario, the policies, the reference and the seeds
    :param tables: by policy, `metrics` of each episode and `weekly`, `monthly` and `dispatch`
        of the first
    :param failures: the reason for each policy that has no scores
    :param notes: what was done to the data, and any warning about a policy
    :param bound: the `value` and `error` of `baselines.optimal_bound`, if it was asked for
    """

    study: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    failures: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    bound: dict[str, float] | None = None
    versions: dict[str, str] = field(default_factory=dict)
    command: str | None = None

    @cached_property
    def scenario(self) -> Scenario:
        return from_dict({k: v for k, v in self.study["scenario"].items() if k != "fingerprint"})

    @property
    def seeds(self) -> list[int] | None:
        """The seed of each episode, unless the episodes themselves were given."""
        first = self.study["seed"]
        return None if self.study["given"] else list(range(first, first + self.study["episodes"]))

    @property
    def policies(self) -> list[str]:
        return [label for label in self.study["policies"] if label not in self.failures]

    @property
    def metrics(self) -> pd.DataFrame:
        """A row for each policy and episode, with the reference's under "(no battery)"."""
        return self.tables["metrics"]

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each episode, and a column for each policy."""
        return self._by_policy("metrics")[self.policies]

    @property
    def gains(self) -> pd.DataFrame:
        """The scores, less that of the reference with no battery on the same episode."""
        return self.scores.sub(self._by_policy("metrics")[REFERENCE], axis=0)

    @property
    def monthly(self) -> pd.DataFrame | None:
        """For one episode of a record: profit, its parts and the gain by month, undiscounted."""
        if "monthly" not in self.tables or self.study["episodes"] > 1:
            return None
        table = self.tables["monthly"].drop(CEILING, level="policy", errors="ignore")
        reference = self._by_policy("monthly", "profit")[REFERENCE]
        return table.assign(gain=table["profit"].sub(reference, level="month"))

    def _by_policy(self, table: str, column: str = "score") -> pd.DataFrame:
        labels = [*self.policies, REFERENCE, CEILING]
        return self.tables[table][column].unstack("policy").reindex(columns=labels)

    def difference(
        self, policy: str | list[str], other: str = REFERENCE
    ) -> tuple[float, float, float]:
        """The mean of `policy`'s score less `other`'s, and the ends of its paired 95% interval.

        A list of policies, such as an agent's training seeds, stands for their mean.
        """
        labels = [policy] if isinstance(policy, str) else policy
        for label in (*labels, other):
            choice("policy", label, [*self.policies, REFERENCE, CEILING])
        tables = self._by_policy("metrics"), self._by_policy("weekly")
        paired, weeks = (table[labels].mean(axis=1) - table[other] for table in tables)
        if len(paired) > 1:
            half = half_width(paired, self.study["independent"])
        else:
            half = len(weeks) * half_width(weeks)
        return float(paired.mean()), float(paired.mean() - half), float(paired.mean() + half)

    @property
    def interval_method(self) -> str:
        """How the intervals were found, in a sentence."""
        count = self.study["episodes"]
        independent = self.study["independent"]
        if count == 1 and (weeks := len(self._by_policy("weekly"))) > 1:
            return f"The 95% intervals come from the paired differences of {weeks} weekly sums."
        if count == 1:
            return "One episode of under two weeks gives no interval."
        if independent < count:
            return (
                f"The 95% intervals are paired over {count} stretches of the record, which overlap "
                f"and so count as {independent} independent ones."
            )
        return f"The 95% intervals are paired over {count:,} episodes."

    @property
    def ceilings(self) -> dict[str, float]:
        """The mean gain of the `clairvoyant`, and the gain that the `bound` allows, where known."""
        gains = {"clairvoyant": self.difference(CEILING)[0]}
        if self.bound:
            gains["bound"] = self.bound["gain"]
        return {name: gain for name, gain in gains.items() if np.isfinite(gain)}

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each policy, with means over the episodes."""
        index = pd.Index(self.policies, name="policy")
        gains = [self.difference(label) for label in index]
        table = pd.DataFrame(gains, index, ["gain", "gain_low", "gain_high"], float)
        means = self.metrics.groupby("policy").mean().reindex(index)
        table.insert(0, "score", means["score"])
        for name, gain in {"clairvoyant": np.nan, **self.ceilings}.items():
            table[f"share_of_{name}"] = table["gain"] / gain if gain > 0 else np.nan
        return table.join(means[MEANS])

    def to_dict(self) -> dict[str, Any]:
        """Everything, in the plain values of `result.json`."""
        return {
            "format": 1,
            **self.study,
            "seeds": self.seeds,
            "summary": json_rows(self.summary),
            "interval_method": self.interval_method,
            "scores": self.scores.to_dict("list"),
            "monthly": None if self.monthly is None else json_rows(self.monthly),
            **{name: getattr(self, name) for name in _BESIDE},
            "tables": {name: t.reset_index().to_dict("list") for name, t in self.tables.items()},
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        tables = {
            name: pd.DataFrame(columns).set_index(["policy", INDEXES[name]])
            for name, columns in content["tables"].items()
        }
        study = {name: content[name] for name in _STUDY}
        return cls(study, tables, **{name: content[name] for name in _BESIDE})

    def __repr__(self) -> str:
        failed = "".join(f"\n{label} failed: {why}" for label, why in self.failures.items())
        return f"Benchmark on {self.study['scenario']['name']}\n{self.summary}{failed}"


_STUDY = "kind", "scenario", "policies", "reference", "episodes", "seed", "given", "independent"
_BESIDE = "failures", "notes", "bound", "versions", "command"
