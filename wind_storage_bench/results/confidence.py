"""Which 95% interval a study's episodes allow, and how to say so."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.uncertainty import MIN_PERIODS, half_width, period_interval
from wind_storage_env.support.checks import Array

MIN_HOURS = MIN_PERIODS * 168
PERIOD_SCOPE = (
    "The interval covers the luck of this period, given its own trend and seasons, and says "
    "nothing of other years."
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
                f"The 95% intervals are paired over {self.count} stretches of the record, which "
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
            return "There is no interval, since fewer than eight weeks were played."
        if math.isnan(period_interval(self.weights, self.weights)[0]):
            return (
                "There is no interval, since the discount leaves only the first weeks any weight."
            )
        pooled = f" The {self.count:,} episodes cover no more weeks than that." * (self.count > 1)
        return (
            "The 95% intervals cover the luck of this period, given its own trend and seasons, and "
            f"say nothing of other years. They come from the paired differences of {weeks} weekly "
            f"sums, and allow for skew and for one week resembling the next.{pooled}"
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
