"""Series of any resolution, put on one grid of steps."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from wind_storage_env.reading.stamps import DAY
from wind_storage_env.sites.days import Days
from wind_storage_env.sites.series_rows import SeriesRows
from wind_storage_env.support.checks import Array


class _Pieces(NamedTuple):
    """The intervals, cut at the steps' edges: each piece's row, its step, and its length."""

    row: Array
    step: Array
    seconds: Array


def _pieces(readings: SeriesRows, days: Days) -> _Pieces:
    start = readings["start"].clip(days.start, days.end)
    end = readings["end"].clip(days.start, days.end)
    first_step = days.step_at(start)
    counts = np.where(end > start, days.step_at(end - 1) - first_step + 1, 0)
    row = np.repeat(np.arange(len(start)), counts)
    within_row = np.arange(len(row)) - (counts.cumsum() - counts)[row]
    step = first_step[row] + within_row
    piece_start = np.maximum(start[row], days.time_of(step))
    piece_end = np.minimum(end[row], days.time_of(step + 1))
    return _Pieces(row, step, piece_end - piece_start)


def resampled(readings: SeriesRows, days: Days) -> Array:
    """The time-weighted mean in each step; NaN if any of the step is missing."""
    pieces = _pieces(readings, days)
    weighted = readings["value"][pieces.row] * (pieces.seconds / days.step)
    means = np.bincount(pieces.step, weighted, days.steps)
    covered = np.bincount(pieces.step, pieces.seconds, days.steps)
    return np.where(covered == days.step, means, np.nan)


def interval_end_steps(readings: SeriesRows, days: Days) -> Array:
    """For each step, the step in which the last interval that overlaps it ends."""
    pieces = _pieces(readings, days)
    end_steps = np.arange(days.steps)
    # A timestamp that is a little late does not make its interval a coarse one.
    ends = readings["end"][pieces.row] - days.step // 4
    np.maximum.at(end_steps, pieces.step, days.step_at(ends - 1))
    return end_steps


def local_steps(readings: SeriesRows, days: Days, zone: tzinfo) -> Array:
    """For each step, the step at which the market's clock reads the local time of its price.

    A price's local time is the middle of its interval, or of the first day of a longer one. In
    summer it is an hour ahead of a market's clock that stays on standard time.

    :param readings: a price that is set by a daily auction
    :param zone: the local time zone
    :return: never less than the step itself. Of several prices in a step, the latest counts.
    """
    middle = readings["start"] + np.minimum(readings["end"] - readings["start"], DAY) // 2
    local = pd.to_datetime(middle, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    by_row = days.step_at(local.as_unit("s").asi8 - days.offset)
    pieces = _pieces(readings, days)
    steps = np.arange(days.steps)
    np.maximum.at(steps, pieces.step, by_row[pieces.row])
    return steps


def repeated_value_end_steps(values: Array, days: Days) -> Array:
    """As `interval_end_steps`, for a file that repeats each hour's value in finer rows.

    `values` has a row for each series, with no gaps. All of them must repeat.
    """
    steps = np.arange(days.steps)
    changes = (np.diff(values, prepend=values[:, :1]) != 0).any(0).reshape(days.count, -1)
    block = np.ones(days.count, int)
    for seconds in (900, 1800, 3600):
        if seconds > days.step and seconds % days.step == 0:
            length = seconds // days.step
            inside_block = np.arange(days.day_steps) % length != 0
            # A value that hardly changes all day says nothing of its resolution.
            repeats = ~changes[:, inside_block].any(1) & (changes.sum(1) > 3)
            block[repeats] = length
    block = block.repeat(days.day_steps)
    return steps - steps % block + block - 1


def true_runs(mask: Array) -> Array:
    """The first position and the length of each run of true values, the longest first."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    firsts = edges[::2]
    lengths = edges[1::2] - firsts
    return np.column_stack([firsts, lengths])[np.argsort(-lengths, kind="stable")]
