"""Confidence intervals for the differences between policies on shared episodes."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from baselines.statistics import MIN_PERIODS, half_width, period_interval, seed_interval
from wind_storage_bench.selection.policies import CEILING, REFERENCE, seed_labels
from wind_storage_env.support.checks import Array, choice

MIN_HOURS = MIN_PERIODS * 168
PERIOD_SCOPE = (
    "The interval covers chance within this period, given its trend and seasons, and says nothing "
    "of other years."
)


@dataclass(frozen=True)
class OverEpisodes:
    """Student's interval, over episodes that are independent.

    :param count: how many there are
    :param independent: how many they are worth. Only a result of release 1.0.0 has fewer: it
        kept no weekly sums of stretches of historical data.
    """

    count: int
    independent: int

    def interval(self, by_episode: ArrayLike, by_week: ArrayLike) -> tuple[float, float]:
        """The interval for a mean difference in score.

        :param by_episode: the paired differences
        :param by_week: unused
        :return: its ends; NaN if there is no interval
        """
        mean = float(np.mean(np.asarray(by_episode)))
        half = half_width(by_episode, self.independent)
        return mean - half, mean + half

    def __str__(self) -> str:
        if self.independent < 2:
            return "These stretches overlap too much for an interval: run the study again for one."
        if self.independent < self.count:
            return (
                f"The 95% intervals are paired over {self.count} stretches of the data, which "
                f"overlap and so count as {self.independent} independent ones."
            )
        return f"The 95% intervals are paired over {self.count:,} episodes."


@dataclass(frozen=True)
class OverWeeks:
    """The interval for one episode, or for stretches of historical data. Each week counts once.

    :param count: the number of episodes
    :param weights: each week's part in the mean score, by the discount and how often it is run
    """

    count: int
    weights: Array

    def interval(self, by_episode: ArrayLike, by_week: ArrayLike) -> tuple[float, float]:
        """The interval for a mean difference in score.

        :param by_episode: the paired differences
        :param by_week: what each week adds to the mean difference
        :return: its ends; NaN if there is no interval
        """
        low, high = period_interval(by_week, self.weights)
        # Where the weeks are all alike, rounding alone could leave the mean outside.
        mean = np.mean(np.asarray(by_episode))
        return float(np.minimum(low, mean)), float(np.maximum(high, mean))

    def __str__(self) -> str:
        weeks = len(self.weights)
        if weeks < MIN_PERIODS:
            return "There is no interval, since fewer than eight weeks were simulated."
        if math.isnan(period_interval(self.weights, self.weights)[0]):
            return (
                "There is no interval, since the discount leaves only the first weeks any weight."
            )
        pooled = f" The {self.count:,} episodes cover no more weeks than that." * (self.count > 1)
        return (
            "The 95% intervals cover chance within this period, given its trend and seasons, and "
            f"say nothing of other years. They come from the paired differences of {weeks} weekly "
            f"sums, and allow for skew and autocorrelation.{pooled}"
        )


def method_for(
    study: dict[str, Any], weeks: int, weights: Array | None
) -> OverEpisodes | OverWeeks:
    """Choose the interval.

    :param study: a benchmark's
    :param weeks: the number of its weekly sums
    :param weights: theirs, which a study has where its episodes are not independent
    :return: the method
    """
    count = study["episodes"]
    if weights is not None or count == 1:
        return OverWeeks(count, np.ones(weeks) if weights is None else weights)
    independent = study["independent"]
    scenario = study["scenario"]
    if scenario["driver"]["kind"] == "record" and not study["given"]:
        # Release 1.0.0 counted two stretches even where only one fitted.
        hours = independent * scenario["episode_steps"] * scenario["step_hours"]
        if independent <= 2 or hours < MIN_HOURS:
            independent = 1
    return OverEpisodes(count, independent)


@dataclass(frozen=True, eq=False, repr=False)
class PairedScores:
    """The part of a `Result` that compares its policies.

    :param study: the whole scenario, the policies, the reference and the seeds
    :param tables: by policy, `metrics` of each episode and `weekly` sums of the score
    :param failures: the reason for each policy that has no scores
    """

    study: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    failures: dict[str, str] = field(default_factory=dict)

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

    def members(self, label: str) -> list[str]:
        """What was run for a policy.

        :param label: the policy's
        :return: the labels that its training seeds have in `metrics`, or else its own
        """
        count = self.study.get("training_seeds", {}).get(label)
        return seed_labels(label, count) if count else [label]

    @cached_property
    def _labels(self) -> list[str]:
        """All that was simulated, or asked for beside the policies."""
        members = [member for label in self.policies for member in self.members(label)]
        return list(dict.fromkeys([*self.policies, *members, REFERENCE, CEILING]))

    def _by_policy(self, table: str, column: str = "score") -> pd.DataFrame:
        return self.tables[table][column].unstack("policy").reindex(columns=self._labels)

    def _known(self, policy: str | list[str]) -> list[str]:
        """One label or several as a list, if they are all this study's."""
        labels = [policy] if isinstance(policy, str) else policy
        return [choice("policy", label, self._labels) for label in labels]

    @cached_property
    def _method(self) -> OverEpisodes | OverWeeks:
        weekly = self.tables["weekly"].groupby("week").first()
        weights = weekly["weight"].to_numpy() if "weight" in weekly else None
        return method_for(self.study, len(weekly), weights)

    def difference(
        self, policy: str | list[str], other: str | list[str] = REFERENCE
    ) -> tuple[float, float, float]:
        """How much more one policy scores than another, on the same episodes.

        :param policy: its label. A list, such as an agent's training seeds, stands for their mean.
        :param other: the one to subtract, given likewise; by default the reference with no battery
        :return: the mean difference, and the ends of its 95% interval: NaN if there is none.
            On one period the interval need not be symmetric.
        """
        labels = self._known(policy)
        others = self._known(other)

        def paired(table: str) -> pd.Series:
            scores = self._by_policy(table)
            return scores[labels].mean(axis=1) - scores[others].mean(axis=1)

        by_episode = paired("metrics")
        return float(by_episode.mean()), *self._method.interval(by_episode, paired("weekly"))

    def over_seeds(self, policies: list[str]) -> dict[str, float]:
        """The 95% interval of an agent's gain, with the luck of its training counted too.

        :param policies: the labels of its training seeds, or that of an entry that was a list
        :return: `seeds`, `seeds_low` and `seeds_high`; nothing if there is but one seed
        """
        labels = [member for label in policies for member in self.members(label)]
        if len(labels) < 2:
            return {}
        over_episodes = self.difference(labels)[1:]
        scores = self._by_policy("metrics")
        low, high = seed_interval(scores[labels].sub(scores[REFERENCE], axis=0).T, over_episodes)
        return {"seeds": len(labels), "seeds_low": low, "seeds_high": high}

    @property
    def is_one_period(self) -> bool:
        """Whether the intervals are over the weeks of one period, not over independent episodes."""
        return isinstance(self._method, OverWeeks)

    @property
    def interval_method(self) -> str:
        """How the intervals were found, or why there are none, in a sentence or two."""
        return str(self._method)
