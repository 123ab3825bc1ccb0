"""One scenario's ranking on the leaderboard, and the protocol behind it."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from wind_storage_bench.results.json_tables import json_rows
from wind_storage_bench.results.result import GAPS, Result
from wind_storage_bench.selection.policies import REFERENCE

# The protocol: each scenario's title, and its episodes, whose seeds count up from 0.
PROTOCOL = {
    "pjm-blocks": ("WindStorage-v0", 256),
    "pjm-2004": ("The PJM record", 64),
    "pjm-hourly": ("WindStorageHourly-v0", 192),
    "dk1": ("WindStorageDayAhead-v0", 32),
    "dk1-2021": ("The Danish record", 1),
    "dk2": ("WindStorageAncillary-v0", 32),
    "block": ("WindStorageBlock-v0", 1024),
    "building": ("BuildingBattery-v0", 256),
}
Curve = dict[str, list[float]]


@dataclass(frozen=True)
class Training:
    """How one of a row's agents was trained.

    :param seed: its training seed
    :param steps: the env steps that it took
    :param seconds: its CPU time
    :param curve: its learning curve, if it was trained on the board's own scenario
    """

    seed: int
    steps: float
    seconds: float
    curve: Curve | None


@dataclass(frozen=True)
class Board:
    """One scenario's ranking.

    :param title: the env's id, or what the record is
    :param result: the benchmark behind it
    :param rows: the policies of `result` in each row: an agent has one for each training seed
    :param trainings: for each row whose agents all tell it, how each was trained
    :param warnings: what a reader must know of the scenario, or of a policy on it
    """

    title: str
    result: Result
    rows: dict[str, list[str]]
    trainings: dict[str, list[Training]]
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def _simulated(self) -> dict[str, list[str]]:
        """The rows in which no policy failed."""
        failed = self.result.failures.keys()
        return {name: labels for name, labels in self.rows.items() if not failed & labels}

    @property
    def curves(self) -> dict[str, list[Curve]]:
        """The learning curves of each row that has any."""
        found = {
            name: [each.curve for each in trainings if each.curve]
            for name, trainings in self.trainings.items()
        }
        return {name: curves for name, curves in found.items() if curves}

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each policy, best first. `seeds_low` and `seeds_high` count the seeds' luck."""
        rows = {name: self._row(name, labels) for name, labels in self._simulated.items()}
        table = pd.DataFrame.from_dict(rows, "index").rename_axis("policy")
        return table.sort_values("gain", ascending=False, kind="stable")

    def _row(self, name: str, labels: list[str]) -> dict[str, Any]:
        result = self.result
        row = dict(zip(("gain", "gain_low", "gain_high"), result.difference(labels), strict=True))
        row |= result.over_seeds(labels)
        if "gap" in result.summary:
            row |= zip(GAPS, result.gap(labels), strict=True)
        row |= dict(result.summary.loc[labels].filter(regex="^(score|share|seconds)").mean())
        if set(labels) & set(result.above_bound):
            row["share_of_bound"] = np.nan
        if trainings := self.trainings.get(name):
            row["training_steps"] = float(np.mean([each.steps for each in trainings]))
            row["training_seconds"] = float(np.mean([each.seconds for each in trainings]))
        return row

    @property
    def ties(self) -> list[tuple[str, str]]:
        """The neighbouring rows whose paired difference is within chance, or has no interval."""
        return [
            (upper, lower)
            for upper, lower in pairwise(self.summary.index)
            if not self.result.difference(self.rows[upper], self.rows[lower])[1] > 0
        ]

    @property
    def scores(self) -> pd.DataFrame:
        """The `score` and the `gain` by policy, training seed and episode, best policy first."""
        metrics = self.result.metrics
        reference = metrics.loc[REFERENCE, "score"]
        tables = {}
        for name in self.summary.index:
            members = [member for label in self.rows[name] for member in self.result.members(label)]
            seeds = [each.seed for each in self.trainings.get(name, ())]
            if len(set(seeds)) != len(members):  # they are unknown, or do not tell the runs apart
                seeds = list(range(len(members)))
            for seed, member in zip(seeds, members, strict=True):
                scores = metrics.loc[member, "score"]
                tables[name, seed] = pd.DataFrame({"score": scores, "gain": scores - reference})
        return pd.concat(tables, names=["policy", "seed"])

    def to_dict(self) -> dict[str, Any]:
        """The board, for `leaderboard.json`.

        :return: plain values
        """
        whole = self.result.to_dict()
        kept = "scenario", "episodes", "interval_method", "bound", "notes", "failures", "versions"
        return {
            "title": self.title,
            "summary": json_rows(self.summary),
            "ties": [list(pair) for pair in self.ties],
            "warnings": self.warnings,
            "curves": self.curves,
            **{name: whole[name] for name in kept},
        }
