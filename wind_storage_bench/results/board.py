"""One scenario's ranking on the leaderboard, and the protocol behind it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from wind_storage_bench.results.json_rows import json_rows
from wind_storage_bench.results.result import Result

# The protocol: each scenario's title, and its episodes, whose seeds count up from 0.
PROTOCOL = {
    "pjm-blocks": ("WindStorage-v0", 256),
    "pjm-hourly": ("WindStorageHourly-v0", 192),
    "dk1": ("WindStorageDayAhead-v0", 32),
    "dk1-2021": ("The Danish record", 1),
    "block": ("WindStorageBlock-v0", 1024),
    "building": ("BuildingBattery-v0", 16),
}
Curve = dict[str, list[float]]


@dataclass(frozen=True)
class Board:
    """One scenario's ranking.

    :param title: the env's id, or what the record is
    :param result: the benchmark behind it
    :param rows: the policies of `result` in each row: an agent has one for each training seed
    :param curves: the learning curves of each row that has any
    """

    title: str
    result: Result
    rows: dict[str, list[str]]
    curves: dict[str, list[Curve]]

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each policy, best first. `seeds_low` and `seeds_high` count the seeds' luck."""
        result = self.result
        rows = {}
        for name, labels in self.rows.items():
            if not set(labels) & set(result.failures):
                gain, low, high = result.difference(labels)
                means = result.summary.loc[labels].filter(regex="^(score|share|seconds)").mean()
                gains = {"gain": gain, "gain_low": low, "gain_high": high}
                rows[name] = {**gains, **result.over_seeds(labels), **means}
        table = pd.DataFrame.from_dict(rows, "index").rename_axis("policy")
        return table.sort_values("gain", ascending=False, kind="stable")

    def to_dict(self) -> dict[str, Any]:
        """The board, for `leaderboard.json`.

        :return: plain values
        """
        whole = self.result.to_dict()
        kept = "scenario", "episodes", "interval_method", "bound", "notes", "failures", "versions"
        return {
            "title": self.title,
            "summary": json_rows(self.summary),
            "curves": self.curves,
            **{name: whole[name] for name in kept},
        }
