"""The points of a sweep, and the limits on their number."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from wind_storage_bench.results.swept import point_name

Grid = Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]]


MAX_POINTS = 1_000
MAX_PLAYS = 10_000_000  # points times episodes


def listed(name: str, values: Iterable[Any]) -> list[Any]:
    """A user's values as a list, without reading an endless series to its end.

    :param name: what they are values of
    :param values: any series
    :return: at most `MAX_POINTS`; more are an error
    """
    found = list(itertools.islice(values, MAX_POINTS + 1))
    if len(found) > MAX_POINTS:
        raise ValueError(f"A study takes at most {MAX_POINTS:,} values of {name}: give fewer.")
    return found


def check_extent(kind: str, points: int, episodes: Any) -> None:
    """Refuse a grid that is too large, before any of it is built.

    :param kind: what to call the study
    :param points: how many it has
    :param episodes: those at each point, as they were given
    """
    if points > MAX_POINTS:
        raise ValueError(
            f"This {kind} has {points:,} points, and the limit is {MAX_POINTS:,}: give fewer "
            "values, and then look closer around the best."
        )
    count = len(episodes) if isinstance(episodes, list | tuple) else episodes
    if isinstance(count, Real) and points * float(count) > MAX_PLAYS:
        raise ValueError(
            f"This {kind} has {points:,} points of {count:,} episodes, and the limit is "
            f"{MAX_PLAYS:,} episodes in all: give fewer of either."
        )


def points_of(grid: Grid, episodes: Any) -> list[dict[str, Any]]:
    """Each point of a sweep.

    :param grid: the values of each setting, or the points themselves
    :param episodes: those at each point, as they were given
    :return: the overrides at each point, in plain values
    """
    if isinstance(grid, Mapping):
        for key, values in grid.items():
            if isinstance(values, str) or not isinstance(values, Iterable):
                raise ValueError(f"The sweep needs a list of values for {key}, got {values!r}.")
        axes = [listed(key, values) for key, values in grid.items()]
        check_extent("sweep", math.prod(map(len, axes)), episodes)
        grid = [dict(zip(grid, each, strict=True)) for each in itertools.product(*axes)]
    elif isinstance(grid, Iterable):
        grid = listed("the sweep's points", grid)
        check_extent("sweep", len(grid), episodes)
    if not grid or not all(isinstance(p, Mapping) and p and set(p) == set(grid[0]) for p in grid):
        raise ValueError(
            "A sweep needs one or more values of the same settings, such as "
            f"{{'capacity': [0, 50]}}, got {grid!r:.80}."
        )
    points = [{k: v.item() if isinstance(v, np.generic) else v for k, v in p.items()} for p in grid]
    for index, point in enumerate(points):
        if point in points[:index]:
            raise ValueError(f"The sweep has the point {point_name(point)} twice: keep one.")
    return points
