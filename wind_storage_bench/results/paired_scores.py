"""Policies' scores on shared episodes, and the intervals of the differences between them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from baselines.uncertainty import seed_interval
from wind_storage_bench.results.confidence import OverEpisodes, OverWeeks, method_for
from wind_storage_bench.results.labels import CEILING, REFERENCE, seed_labels
from wind_storage_env.support.checks import choice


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
