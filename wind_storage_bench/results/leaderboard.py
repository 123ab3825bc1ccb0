"""One scenario's ranking on the leaderboard, its protocol, and the scores that ship with it."""

import json
import math
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_storage_bench.results.intervals import PairedScores
from wind_storage_bench.results.json_tables import json_rows
from wind_storage_bench.results.result import GAPS, Result
from wind_storage_bench.selection.policies import REFERENCE, seed_labels
from wind_storage_env.support.checks import Array, check_format
from wind_storage_env.support.folders import write_atomically

# The protocol: each board's title, and its episodes, whose seeds count up from 0.
PROTOCOL = {
    "pjm-blocks": ("WindStorage-v0", 256),
    "pjm-hourly": ("WindStorageHourly-v0", 192),
    "dk1": ("WindStorageDayAhead-v0", 32),
    "dk2": ("WindStorageAncillary-v0", 32),
    "be": ("BatteryImbalance-v0", 64),
    "block": ("WindStorageBlock-v0", 1024),
    "building": ("BuildingBattery-v0", 256),
    "pjm-2004": ("PJM, historical data", 64),
    "dk1-2021": ("Western Denmark, historical data", 1),
    "be-2025": ("Belgium, historical data, in both markets", 1),
    "be-2025-real-time": ("Belgium, historical data, in real time alone", 1),
    "ercot-2024": ("Texas, historical data", 1),
}
# A board has the name of its scenario, unless it is a variant: a scenario with other settings.
VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "be-2025-real-time": ("be-2025", {"participation": "real-time", "price_history": 8}),
}
# By scenario, what gains are measured from, where the newsvendor would bet on the spread
REFERENCES = {"be-2025": "bid-forecast", "ercot-2024": "bid-forecast"}
# The baselines that could run on a board, but are left out of it to save CPU time
LEFT_OUT = {
    "building": ["steering"],
    "be-2025": ["program1"],
    "ercot-2024": ["program1"],
}

FOLDER = Path(__file__).parent / "scores"
FORMAT = 1
STUDY = "scenario", "reference", "episodes", "given", "independent"  # what a board keeps of one
Curve = dict[str, list[float]]


@dataclass(frozen=True)
class Training:
    """How one of a row's agents was trained.

    :param seed: its training seed
    :param steps: the env steps that it took
    :param seconds: its CPU time
    :param curve: its learning curve, if that can be drawn beside the others on the board
    """

    seed: int
    steps: float
    seconds: float
    curve: Curve | None


@dataclass(frozen=True)
class Row:
    """All that a board needs to know of one policy.

    :param scores: for each training seed, the score of each episode
    :param weekly: on historical data, what each week adds to the mean score
    :param seconds_per_decision: CPU time
    :param gap: the gap to the bound and half of its 95% interval, if it has one
    :param speculates: on historical data, whether its day-ahead positions are bets on the spread
    :param trainings: how each training seed was trained, if all of them tell
    """

    scores: list[list[float]]
    weekly: list[float]
    seconds_per_decision: float
    gap: list[float] | None = None
    speculates: bool = False
    trainings: list[Training] = field(default_factory=list)

    @classmethod
    def of(cls, result: Result, labels: list[str]) -> Self:
        """Take a row from a benchmark.

        :param result: the benchmark
        :param labels: of the policies that make up the row, such as an agent's training seeds
        :return: the row, with no `trainings`
        """
        members = [member for label in labels for member in result.members(label)]
        scores = [result.metrics.loc[member, "score"].tolist() for member in members]
        weekly = result.tables["weekly"].loc[members, "score"].groupby("week").mean().tolist()
        seconds = float(result.metrics.loc[members, "seconds_per_decision"].mean())
        gap, _, high = result.gap(labels) if "gap" in result.metrics else [math.nan] * 3
        gaps = [gap, high - gap] if math.isfinite(gap) else None
        if not result.is_one_period:
            return cls(scores, [], seconds, gaps)
        return cls(scores, weekly, seconds, gaps, bool({*labels} & {*result.speculators}))


@dataclass(frozen=True)
class Board:
    """One scenario's ranking.

    :param name: its name in `PROTOCOL`
    :param study: the whole scenario and the episodes, as `Result.study` has them
    :param reference: the scores with no battery, from which gains are measured
    :param rows: by the name of each policy
    :param weights: on historical data, each week's part in the mean score
    :param bound: as `Result.bound` has it
    :param control: a control variate for the gains: a figure for each episode, with mean 0
    :param warnings: what a reader must know of the scenario, or of a policy on it
    :param notes: those, and what was done to historical data
    :param failures: the reason for each policy that has no row
    :param versions: of Python and the packages with which rows were last simulated
    """

    name: str
    study: dict[str, Any]
    reference: Row
    rows: dict[str, Row]
    weights: list[float] | None = None
    bound: dict[str, float] | None = None
    control: list[float] | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, result: Result, labels: dict[str, list[str]]) -> Self:
        """Make a board of a benchmark.

        :param name: its name in `PROTOCOL`
        :param result: the benchmark
        :param labels: for each row, the labels of its policies
        :return: the board, without the rows in which a policy failed
        """
        failed = result.failures.keys()
        weekly = result.tables["weekly"].loc[REFERENCE]
        return cls(
            name,
            {key: result.study[key] for key in STUDY},
            Row.of(result, [REFERENCE]),
            {row: Row.of(result, own) for row, own in labels.items() if not failed & own},
            weights=weekly["weight"].tolist() if "weight" in weekly else None,
            bound=result.bound,
            warnings=result.warnings,
            notes=result.notes,
            failures=result.failures,
            versions=result.versions,
        )

    @classmethod
    def shipped(cls, name: str) -> Self:
        """Read the scores that ship with the package.

        :param name: the board's
        :return: the board
        """
        path = FOLDER / f"{name}.json"
        content = json.loads(path.read_text(encoding="utf-8"))
        check_format(str(path), content.pop("format", None), FORMAT)

        def row(values: dict[str, Any]) -> Row:
            return Row(**values | {"trainings": [Training(**t) for t in values["trainings"]]})

        rows = {policy: row(values) for policy, values in content["rows"].items()}
        return cls(**content | {"reference": row(content["reference"]), "rows": rows})

    def ship(self) -> None:
        """Write the file that `shipped` reads, with the scores rounded to the cent."""
        content = asdict(self)
        for row in (content["reference"], *content["rows"].values()):
            row.update({key: np.round(row[key], 2).tolist() for key in ("scores", "weekly")})
        text = json.dumps({"format": FORMAT, **content}, allow_nan=False, separators=(",", ":"))
        write_atomically(FOLDER / f"{self.name}.json", text + "\n")

    def without(self, names: list[str]) -> Self:
        """Leave out some rows, and the warnings that begin with their names.

        :param names: of the rows
        :return: a new board
        """
        forms = "{} ", "{}:seed=", "This {} agent"
        starts = tuple(form.format(name) for name in names for form in forms)
        return replace(
            self,
            rows={name: row for name, row in self.rows.items() if name not in names},
            warnings=[text for text in self.warnings if not text.startswith(starts)],
            notes=[text for text in self.notes if not text.startswith(starts)],
        )

    def joined(self, new: Self) -> Self:
        """Add rows that were simulated on the same episodes, in place of any of the same names.

        :param new: a board of those rows. Its reference shows whether the episodes are the same.
        :return: a new board
        """
        before, now = np.array(self.reference.scores), np.array(new.reference.scores)
        tolerance = 0.01 + 1e-5 * np.abs(before).max()
        is_same = before.shape == now.shape and np.abs(before - now).max() <= tolerance
        if not is_same or self.bound != new.bound:
            raise ValueError(
                f"The shipped scores of {self.name} have other episodes or another bound than this "
                "installation, so nothing can be paired with them. Its code, its data or numpy's "
                f"random numbers have changed. Simulate the whole board with --scenario {self.name}"
                " --rerun all."
            )
        old = self.without(list(new.rows))
        return replace(
            new,
            reference=old.reference,
            rows=old.rows | new.rows,
            warnings=list(dict.fromkeys(old.warnings + new.warnings)),
            notes=list(dict.fromkeys(old.notes + new.notes)),
        )

    @property
    def title(self) -> str:
        """The env's id, or what the historical data are."""
        return PROTOCOL[self.name][0]

    @property
    def curves(self) -> dict[str, list[Curve]]:
        """The learning curves of each row that has any."""
        found = {
            name: [each.curve for each in row.trainings if each.curve]
            for name, row in self.rows.items()
        }
        return {name: curves for name, curves in found.items() if curves}

    def _labels(self, name: str) -> list[str]:
        """The labels that a row's training seeds have in `paired`."""
        return seed_labels(name, len(self.rows[name].scores))

    @cached_property
    def paired(self) -> PairedScores:
        """Every training seed's scores, corrected by any control variate, for the intervals."""
        reference = np.array(self.reference.scores[0])
        scores = {REFERENCE: reference}
        weekly = {REFERENCE: self.reference.weekly}
        for name, row in self.rows.items():
            for label, own in zip(self._labels(name), np.array(row.scores), strict=True):
                if self.control:
                    own = reference + controlled(own - reference, np.array(self.control))
                scores[label], weekly[label] = own, row.weekly
        metrics = pd.DataFrame(scores).rename_axis(index="episode", columns="policy")
        weeks = pd.DataFrame(weekly).rename_axis(index="week", columns="policy")
        tables = {"metrics": metrics.T.stack().to_frame("score")}
        tables["weekly"] = weeks.T.stack().to_frame("score")
        if self.weights:
            tables["weekly"]["weight"] = np.tile(self.weights, len(scores))
        return PairedScores(self.study | {"policies": list(scores)[1:]}, tables)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each policy, best first. `seeds_low` and `seeds_high` count the seeds' luck."""
        rows = {name: self._figures(name) for name in self.rows}
        table = pd.DataFrame.from_dict(rows, "index").rename_axis("policy")
        gains = table["gain"]
        foresight = gains.get("clairvoyant", np.nan)
        table["share_of_clairvoyant"] = gains / foresight if foresight > 0 else np.nan
        if self.bound:
            # A policy that is surely above the bound has no gap, and no share of it either.
            has_share = table["gap"].notna() | (table.index == "clairvoyant")
            table["share_of_bound"] = gains.where(has_share) / self.bound["gain"]
        return table.sort_values("gain", ascending=False, kind="stable")

    def _figures(self, name: str) -> dict[str, Any]:
        row = self.rows[name]
        gain, low, high = self.paired.difference(self._labels(name))
        figures = {"gain": gain, "gain_low": low, "gain_high": high}
        figures |= self.paired.over_seeds(self._labels(name))
        if self.bound:
            gap, half = row.gap or (np.nan, np.nan)
            figures |= zip(GAPS, (gap, gap - half, gap + half), strict=True)
        figures["score"] = float(np.mean(row.scores))
        figures["seconds_per_decision"] = row.seconds_per_decision
        if row.trainings:
            figures["training_steps"] = float(np.mean([each.steps for each in row.trainings]))
            figures["training_seconds"] = float(np.mean([each.seconds for each in row.trainings]))
        return figures

    @property
    def ties(self) -> list[tuple[str, str]]:
        """The neighbouring rows whose paired difference is within chance, or has no interval."""
        return [
            (upper, lower)
            for upper, lower in pairwise(self.summary.index)
            if not self.paired.difference(self._labels(upper), self._labels(lower))[1] > 0
        ]

    @property
    def scores(self) -> pd.DataFrame:
        """The `score` and the `gain` by policy, training seed and episode, best policy first."""
        reference = np.array(self.reference.scores[0])
        tables = {}
        for name in self.summary.index:
            row = self.rows[name]
            seeds = [each.seed for each in row.trainings]
            if len(set(seeds)) != len(row.scores):  # they are unknown, or do not tell runs apart
                seeds = list(range(len(row.scores)))
            for seed, scores in zip(seeds, np.array(row.scores), strict=True):
                tables[name, seed] = pd.DataFrame({"score": scores, "gain": scores - reference})
        return pd.concat(tables, names=["policy", "seed", "episode"])

    def to_dict(self) -> dict[str, Any]:
        """The board, for `leaderboard.json`.

        :return: plain values
        """
        kept = "title", "warnings", "curves", "bound", "control", "notes", "failures", "versions"
        return {
            **{name: getattr(self, name) for name in kept},
            "summary": json_rows(self.summary),
            "ties": [list(pair) for pair in self.ties],
            "scenario": self.study["scenario"],
            "episodes": self.study["episodes"],
            "interval_method": self.paired.interval_method,
        }


def controlled(gains: Array, control: Array) -> Array:
    """Take out of some gains the luck that a control variate explains.

    The gains are regressed on the control, and the intercept estimates their expectation.

    :param gains: one for each episode
    :param control: a figure for each episode, whose expectation is 0
    :return: values whose mean is that intercept, and whose mean's standard error is the intercept's
    """
    count = len(gains)
    slope, intercept = np.polyfit(control, gains, 1)
    # The slope is estimated too, which costs a degree of freedom and widens the interval.
    widening = math.sqrt((count - 1) / (count - 2) * (1 + control.mean() ** 2 / control.var()))
    return intercept + widening * (gains - intercept - slope * control)
