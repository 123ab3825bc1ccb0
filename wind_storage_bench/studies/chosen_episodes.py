"""The episodes of a benchmark, and how far they are independent of each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from wind_storage_bench.scoring.measuring import idle_steps
from wind_storage_bench.scoring.overlaps import Weeks, first_steps
from wind_storage_env.drivers.interval import Interval
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable
from wind_storage_env.support.checks import Array, whole

MAX_EPISODES = 1_000_000
Episodes = int | Episode | Sequence[Episode]


@dataclass(frozen=True)
class ChosenEpisodes:
    """The episodes that all the policies of a benchmark share.

    :param items: the episodes that were given, or the seeds of those to draw
    :param are_given: which of the two
    :param are_sealed: whether they depend on no code of a user's, as through a driver
    :param independent: the most of them that fit side by side into the time that they cover
    :param weeks: that time, if an interval must come from its weeks and not from the episodes
    :param weights: each of those weeks' part in the mean score
    """

    items: Sequence[Any]
    are_given: bool
    are_sealed: bool
    independent: int
    weeks: Weeks | None
    weights: Array | None


def chosen_episodes(scenario: Scenario, episodes: Episodes, seed: int) -> ChosenEpisodes:
    """Check a user's choice of episodes, and find where they overlap.

    :param scenario: what is simulated
    :param episodes: how many to draw, or the episodes themselves
    :param seed: that of the first to draw
    :return: the episodes, with what their interval needs
    """
    items: Sequence[Any]
    if isinstance(episodes, Episode):
        episodes = [episodes]
    if isinstance(episodes, list | tuple):
        if not episodes or not all(isinstance(episode, Episode) for episode in episodes):
            raise ValueError("episodes must be a number, or a list of one or more Episodes.")
        items = list(episodes)
        lengths = [len(episode) for episode in items]
        scenario.check_length(min(lengths))
    else:
        count = whole("episodes", episodes, 1, MAX_EPISODES)
        if scenario.episode_steps is None:
            count = 1
        items = range(seed, seed + count)
        lengths = [scenario.steps] * count

    weeks = _weeks(scenario, items, lengths)
    weights = None
    independent = len(items)
    if weeks is not None:
        discounts = cache(lambda steps: scenario.discount ** np.arange(steps))
        weights = weeks.sums([discounts(steps) for steps in lengths]) / len(items)
        independent = min(independent, int(max(weeks.starts + lengths)) // min(lengths))
    are_given = isinstance(items, list)
    return ChosenEpisodes(items, are_given, is_storable(scenario), independent, weeks, weights)


def _weeks(scenario: Scenario, items: Sequence[Any], lengths: list[int]) -> Weeks | None:
    """The weeks that the episodes cover, unless they are several independent draws."""
    if len(items) == 1:
        return Weeks.covering([0], lengths, scenario.step_hours)
    driver = scenario.driver
    is_recorded = Extras(driver).is_record or (
        isinstance(driver, Interval) and driver.record is not None
    )
    if isinstance(items, range) and not is_recorded:
        return None
    # A record has only so many stretches, however many are drawn: one copy of each will do.
    distinct: dict[Any, Episode] = {}
    episodes = []
    for item in items:
        episode = item if isinstance(item, Episode) else scenario.sample(item)
        episodes.append(distinct.setdefault((episode.start, hash(episode.wind.tobytes())), episode))
    starts = first_steps(episodes, scenario.step_hours, idle_steps(scenario))
    weeks = Weeks.covering(starts, lengths, scenario.step_hours)
    overlap = max(weeks.starts + lengths) < sum(lengths)
    are_dated = all(episode.start is not None for episode in episodes)
    return weeks if is_recorded or are_dated or overlap else None
