"""Which 95% interval a study's episodes allow, and how to say so."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.uncertainty import MIN_PERIODS, half_width, serial_half_width
from wind_storage_env.support.checks import Array

MIN_HOURS = MIN_PERIODS * 168


@dataclass(frozen=True)
class OverEpisodes:
    """Student's interval, over episodes that are independent.

    :param count: how many there are
    :param independent: how many they are worth. Only a result of release 1.0.0 has fewer: it
        kept no weekly sums of a record's stretches.
    """

    count: int
    independent: int

    def half_width(self, by_episode: ArrayLike, by_week: ArrayLike) -> float:
        """Half of the interval for a mean difference in score.

        :param by_episode: the paired differences
        :param by_week: unused
        :return: NaN if there is no interval
        """
        return half_width(by_episode, self.independent)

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
    """The interval for one episode, or for stretches of a record: each week played counts once.

    :param count: the number of episodes
    :param weights: each week's part in the mean score, by the discount and how often it is played
    """

    count: int
    weights: Array

    def half_width(self, by_episode: ArrayLike, by_week: ArrayLike) -> float:
        """Half of the interval for a mean difference in score.

        :param by_episode: unused
        :param by_week: what each week adds to the mean difference
        :return: NaN if there is no interval
        """
        return serial_half_width(by_week, self.weights)

    def __str__(self) -> str:
        weeks = len(self.weights)
        if weeks < MIN_PERIODS:
            return "There is no interval, since fewer than eight weeks were played."
        if math.isnan(serial_half_width(self.weights, self.weights)):
            return (
                "There is no interval, since the discount leaves only the first weeks any weight."
            )
        pooled = f" The {self.count:,} episodes cover no more weeks than that." * (self.count > 1)
        return (
            f"The 95% intervals come from the paired differences of {weeks} weekly sums, and allow "
            f"for one week resembling the next.{pooled}"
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
