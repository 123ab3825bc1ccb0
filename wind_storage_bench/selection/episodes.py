"""The episodes of a benchmark, and the weeks of historical data that they cover."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from wind_storage_env.drivers.interval import Interval
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable
from wind_storage_env.support.checks import Array, whole

WEEK_HOURS = 168
PROBE = 4  # the steps of wind by which a stretch is looked for in another

MAX_EPISODES = 1_000_000
Episodes = int | Episode | Sequence[Episode]


def week_steps(step_hours: float) -> int:
    """The length of a week.

    :param step_hours: that of a step
    :return: in whole steps, and at least one
    """
    return max(round(WEEK_HOURS / step_hours), 1)


@dataclass(frozen=True)
class Weeks:
    """The time that some episodes cover between them, cut into equal parts of a week or more.

    :param starts: each episode's first step. Time that no episode covers is not counted.
    :param edges: each week's first step
    """

    starts: Array
    edges: Array

    @classmethod
    def covering(cls, starts: Sequence[int], lengths: Sequence[int], step_hours: float) -> Self:
        """The weeks of episodes that may overlap.

        :param starts: each episode's first step in the record
        :param lengths: each episode's steps
        :param step_hours: the length of a step
        :return: the weeks
        """
        order = np.argsort(starts, kind="stable")
        first = np.asarray(starts)[order]
        reached = np.maximum.accumulate(first + np.asarray(lengths)[order])
        skipped = np.cumsum([first[0], *np.maximum(first[1:] - reached[:-1], 0)])
        closed_up = np.empty_like(first)
        closed_up[order] = first - skipped
        steps = int(reached[-1] - skipped[-1])
        count = max(steps // week_steps(step_hours), 1)
        # The steps that are left over go to the first weeks, one each.
        weeks = np.arange(count)
        return cls(closed_up, weeks * (steps // count) + np.minimum(weeks, steps % count))

    def of(self, episodes: range) -> Self:
        """The same weeks, for some of the episodes.

        :param episodes: their places among all
        :return: weeks whose first episode is the first of these
        """
        return replace(self, starts=self.starts[episodes.start : episodes.stop])

    def sums(self, values: Sequence[Array]) -> Array:
        """Add up what falls in each week, over all the episodes.

        :param values: for each episode, a number for each of its steps
        :return: a sum for each week
        """
        total = np.zeros(len(self.edges))
        for start, steps in zip(self.starts, values, strict=True):
            weeks = np.searchsorted(self.edges, start + np.arange(len(steps)), side="right") - 1
            total += np.bincount(weeks, steps, len(total))
        return total


def first_steps(episodes: Sequence[Episode], step_hours: float, idle: int = 0) -> list[int]:
    """Place episodes on one line of time: by their dates, or else by the wind that they share.

    :param episodes: a slice of historical data may have lost its date
    :param step_hours: the length of a step
    :param idle: the steps at the start of each that have no wind
    :return: each one's first step. Episodes that share nothing follow end to end.
    """
    if all(episode.start is not None for episode in episodes):
        # Steps are counted among those that are simulated, since a record may skip days.
        once = {id(episode): episode for episode in episodes}.values()
        times = [episode.step_starts(step_hours) for episode in once]
        simulated = np.unique(np.concatenate([each for each in times if each is not None]))
        firsts = np.array([episode.start for episode in episodes], simulated.dtype)
        return [int(step) for step in np.searchsorted(simulated, firsts)]
    # Constant wind is made up, and no sign that two episodes are one stretch of weather.
    keys = [e.wind.tobytes() if np.ptp(e.wind) else i for i, e in enumerate(episodes)]
    distinct = dict(zip(keys, episodes, strict=True))
    shifts = _shifts([episode.wind[idle:] for episode in distinct.values()])
    lengths = [len(episode) for episode in distinct.values()]
    placed: dict[int, int] = {}
    free = 0  # the first step after all that is placed
    for root in range(len(distinct)):
        if root not in placed:
            group = _linked(root, shifts)
            earliest = min(group.values())
            placed |= {member: free + step - earliest for member, step in group.items()}
            free = max(placed[member] + lengths[member] for member in group)
    by_key = {key: placed[index] for index, key in enumerate(distinct)}
    return [by_key[key] for key in keys]


def _shifts(winds: Sequence[Array]) -> list[dict[int, int]]:
    """For each series, the others that overlap it, with the steps by which each starts later."""
    probes = defaultdict(list)
    for index, wind in enumerate(winds):
        changes = np.flatnonzero(np.diff(wind))  # a calm would match every other calm
        if changes.size:
            probes[wind[changes[0] : changes[0] + PROBE].tobytes()].append((index, changes[0]))
    openings = np.sort([np.frombuffer(probe)[0] for probe in probes] + [np.inf])
    shifts: list[dict[int, int]] = [{} for _ in winds]
    for index, wind in enumerate(winds):
        for step in np.flatnonzero(openings[np.searchsorted(openings, wind)] == wind):
            for other, offset in probes.get(wind[step : step + PROBE].tobytes(), ()):
                shift = int(step - offset)
                own = wind[max(shift, 0) :]
                theirs = winds[other][max(-shift, 0) :]
                if other != index and np.array_equal(own[: len(theirs)], theirs[: len(own)]):
                    shifts[index][other] = shift
                    shifts[other][index] = -shift
    return shifts


def _linked(root: int, shifts: Sequence[dict[int, int]]) -> dict[int, int]:
    """All that a chain of overlaps joins to `root`, each with its first step counted from there."""
    steps = {root: 0}
    waiting = [root]
    while waiting:
        member = waiting.pop()
        for other, shift in shifts[member].items():
            if other not in steps:
                steps[other] = steps[member] + shift
                waiting.append(other)
    return steps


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


def idle_steps(scenario: Scenario) -> int:
    """The steps at an episode's start that stand for no time, and so count in no yearly figure.

    :param scenario: any scenario
    :return: for contract intervals, which follow end to end, those in which the first is signed
    """
    return scenario.gate + scenario.lead if isinstance(scenario.driver, Interval) else 0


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
