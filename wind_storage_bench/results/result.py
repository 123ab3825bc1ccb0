"""What a benchmark returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from baselines.uncertainty import seed_interval
from wind_storage_bench.results.confidence import OverEpisodes, OverWeeks, method_for
from wind_storage_bench.results.json_rows import json_rows
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import from_dict
from wind_storage_env.support.checks import choice

# Two policies are played beside those that were asked for, under these labels.
REFERENCE = "(no battery)"
CEILING = "(clairvoyant)"
INDEXES = {"metrics": "episode", "weekly": "week", "monthly": "month", "dispatch": "step"}
MEANS = ["profit", "imbalance_energy", "unhonoured_energy", "cycles", "seconds_per_decision"]


def seed_labels(label: str, count: int) -> list[str]:
    """The labels of an agent's training seeds, in the tables of a result.

    :param label: the agent's own, which stands for their mean
    :param count: how many there are
    :return: such as `mine[0]` and `mine[1]`
    """
    return [f"{label}[{index}]" for index in range(count)]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Policies on shared episodes of one scenario. docs/benchmark.md explains every column.

    :param study: the whole scenario, the policies, the reference and the seeds
    :param tables: by policy, `metrics` of each episode, and `weekly`, `monthly` and `dispatch`
        of the first. For stretches of a record, `weekly` has the mean of them all.
    :param failures: the reason for each policy that has no scores
    :param notes: what was done to the data, and any warning about a policy
    :param bound: the certified `value`, its `gain` over the reference and that gain's standard
        `error`, if they were asked for
    :param versions: of Python and the packages that it was run with
    :param command: the command line that repeats it, if one can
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
        """The scenario that was played."""
        return from_dict({k: v for k, v in self.study["scenario"].items() if k != "fingerprint"})

    @property
    def seeds(self) -> list[int] | None:
        """The seed of each episode, unless the episodes themselves were given."""
        first = self.study["seed"]
        return None if self.study["given"] else list(range(first, first + self.study["episodes"]))

    @property
    def policies(self) -> list[str]:
        """The labels of the policies that have scores."""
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
        table = self.tables["monthly"]
        table = table[table.index.isin([*self.policies, REFERENCE], level="policy")]
        reference = self._by_policy("monthly", "profit")[REFERENCE]
        return table.assign(gain=table["profit"].sub(reference, level="month"))

    def _members(self, label: str) -> list[str]:
        """A policy's training seeds, or else the policy itself."""
        count = self.study.get("training_seeds", {}).get(label)
        return seed_labels(label, count) if count else [label]

    @cached_property
    def _labels(self) -> list[str]:
        """All that was played, or asked for beside the policies."""
        members = [member for label in self.policies for member in self._members(label)]
        return list(dict.fromkeys([*self.policies, *members, REFERENCE, CEILING]))

    def _by_policy(self, table: str, column: str = "score") -> pd.DataFrame:
        return self.tables[table][column].unstack("policy").reindex(columns=self._labels)

    @cached_property
    def _method(self) -> OverEpisodes | OverWeeks:
        weekly = self.tables["weekly"].groupby("week").first()
        weights = weekly["weight"].to_numpy() if "weight" in weekly else None
        return method_for(self.study, len(weekly), weights)

    def difference(
        self, policy: str | list[str], other: str = REFERENCE
    ) -> tuple[float, float, float]:
        """How much more one policy scores than another, on the same episodes.

        :param policy: its label. A list, such as an agent's training seeds, stands for their mean.
        :param other: the label of the one to subtract; by default the reference with no battery
        :return: the mean difference, and the ends of its 95% interval: NaN if there is none
        """
        labels = [policy] if isinstance(policy, str) else policy
        for label in (*labels, other):
            choice("policy", label, self._labels)

        def paired(table: str) -> pd.Series:
            scores = self._by_policy(table)
            return scores[labels].mean(axis=1) - scores[other]

        by_episode = paired("metrics")
        mean = float(by_episode.mean())
        half = self._method.half_width(by_episode, paired("weekly"))
        return mean, mean - half, mean + half

    def over_seeds(self, policies: list[str]) -> dict[str, float]:
        """The 95% interval of an agent's gain, with the luck of its training counted too.

        :param policies: the labels of its training seeds, or that of an entry that was a list
        :return: `seeds`, `seeds_low` and `seeds_high`; nothing if there is but one seed
        """
        labels = [member for label in policies for member in self._members(label)]
        if len(labels) < 2:
            return {}
        gain, _, high = self.difference(labels)
        scores = self._by_policy("metrics")
        low, high = seed_interval(scores[labels].sub(scores[REFERENCE], axis=0).T, high - gain)
        return {"seeds": len(labels), "seeds_low": low, "seeds_high": high}

    @property
    def interval_method(self) -> str:
        """How the intervals were found, or why there are none, in a sentence or two."""
        return str(self._method)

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
        table = table.join(means[MEANS])
        if self.study.get("training_seeds"):
            seeds = {label: self.over_seeds([label]) for label in index}
            table = table.join(pd.DataFrame(seeds, ["seeds", "seeds_low", "seeds_high"]).T)
        return table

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
            **{name: getattr(self, name) for name in _BESIDE},
            "tables": {name: t.reset_index().to_dict("list") for name, t in self.tables.items()},
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """The inverse of `to_dict`.

        :param content: the plain values of `result.json`
        :return: the result
        """
        tables = {
            name: pd.DataFrame(columns).set_index(["policy", INDEXES[name]])
            for name, columns in content["tables"].items()
        }
        study = {name: content[name] for name in _STUDY}
        if "training_seeds" in content:
            study["training_seeds"] = content["training_seeds"]
        return cls(study, tables, **{name: content[name] for name in _BESIDE})

    def __repr__(self) -> str:
        failed = "".join(f"\n{label} failed: {why}" for label, why in self.failures.items())
        return f"Benchmark on {self.study['scenario']['name']}\n{self.summary}{failed}"


_STUDY = "kind", "scenario", "policies", "reference", "episodes", "seed", "given", "independent"
_BESIDE = "failures", "notes", "bound", "versions", "command"
