"""What a sweep returns: a benchmark's result at each point of a grid."""

from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from wind_storage_bench.parsing import parse_value
from wind_storage_bench.results.json_tables import json_rows
from wind_storage_bench.results.policy_warnings import PolicyWarning
from wind_storage_bench.results.result import Result
from wind_storage_env.scenarios.files import spell


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A benchmark at each of several points.

    :param points: the overrides at each point
    :param results: the benchmark at each, in the same order
    :param command: the command line that repeats the sweep, if one can
    """

    points: list[dict[str, Any]]
    results: list[Result]
    command: str | None = None

    def _stacked(self, table: str) -> pd.DataFrame:
        names = list(self.points[0])
        keys = [tuple(point[name] for name in names) for point in self.points]
        return pd.concat([getattr(r, table) for r in self.results], keys=keys, names=names)

    @property
    def summary(self) -> pd.DataFrame:
        """The summaries, indexed by the swept settings and the policy."""
        return self._stacked("summary")

    @property
    def scores(self) -> pd.DataFrame:
        """The scores, indexed by the swept settings and the episode."""
        return self._stacked("scores")

    @property
    def metrics(self) -> pd.DataFrame:
        """The metrics, indexed by the swept settings, the policy and the episode."""
        return self._stacked("metrics")

    @property
    def failures(self) -> dict[str, str]:
        """The reason for each policy and point that has no scores."""
        return {
            f"{label} at {point_name(point)}": reason
            for point, result in zip(self.points, self.results, strict=True)
            for label, reason in result.failures.items()
        }

    @property
    def notes(self) -> list[str]:
        """The notes of all points, each once."""
        return self._gathered([result.notes for result in self.results])

    @property
    def warnings(self) -> list[str]:
        """Those of the notes that are serious."""
        return self._gathered([result.warnings for result in self.results])

    def _gathered(self, by_point: list[list[str]]) -> list[str]:
        """Each text once. A warning about a policy is given only for its worst point."""
        general: list[str] = []
        by_topic: dict[tuple[str, str], list[tuple[PolicyWarning, str]]] = {}
        for point, result, texts in zip(self.points, self.results, by_point, strict=True):
            own = {key: each for key, each in result.policy_warnings.items() if each.text in texts}
            general += [text for text in texts if all(text != each.text for each in own.values())]
            for key, warning in own.items():
                by_topic.setdefault(key, []).append((warning, point_name(point)))
        for found in by_topic.values():
            worst, place = max(found)
            others = f", the worst of {len(found)} such points" if len(found) > 1 else ""
            general.append(f"At {place}{others}: {worst.text}")
        return list(dict.fromkeys(general))

    def with_policy_warnings(self) -> Self:
        """Apply `Result.with_policy_warnings` at each point.

        :return: a new sweep
        """
        return replace(self, results=[result.with_policy_warnings() for result in self.results])

    def to_dict(self) -> dict[str, Any]:
        """Everything, for `result.json`.

        :return: plain values, which `from_dict` reads back
        """
        return {
            "format": 1,
            "kind": "sweep",
            "summary": json_rows(self.summary),
            "failures": self.failures,
            "warnings": self.warnings,
            "command": self.command,
            "points": [{k: spell(v) for k, v in point.items()} for point in self.points],
            "results": [result.to_dict() for result in self.results],
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """The inverse of `to_dict`.

        :param content: the plain values of `result.json`
        :return: the sweep
        """
        points = [{k: parse_value(v) for k, v in point.items()} for point in content["points"]]
        return cls(points, [Result.from_dict(r) for r in content["results"]], content["command"])

    def __repr__(self) -> str:
        warned = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        return f"Sweep on {self.results[0].study['scenario']['name']}\n{self.summary}{warned}"


def point_name(point: dict[str, Any]) -> str:
    """A point as it would be typed.

    :param point: overrides by their settings' names
    :return: such as `capacity=50 power=10`
    """
    return " ".join(f"{key}={spell(value)}" for key, value in point.items())
