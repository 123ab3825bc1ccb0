"""The time grid of whole market days, and resampling onto it."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from wind_storage_env.model.episode import MAX_STEPS
from wind_storage_env.reading.cells.timestamps import DAY
from wind_storage_env.sites.findings import NOTE, Finding, format_time
from wind_storage_env.sites.series.clock import Clock, midnight, wall_times
from wind_storage_env.sites.series.loading import SeriesRows
from wind_storage_env.support.checks import Array

SHORTEST_STEP = 1 / 60  # hours. A year of minutes is half the longest episode.
MIN_DAYS = 4  # two to learn from, and two to score
Spans = dict[str, tuple[int, int]]


@dataclass(frozen=True)
class Days:
    """A time grid of whole market days. Times are in seconds since 1970, in UTC.

    The steps are even in wall time, so every day has the same number of them. On a day when the
    clock changes, some steps never happen or happen twice. Such a day cannot be simulated.

    :param wall_start: the wall time of the first midnight
    :param count: the number of days
    :param step: in seconds
    """

    wall_start: int
    count: int
    step: int
    clock: Clock

    @property
    def day_steps(self) -> int:
        """The number of steps in a day."""
        return DAY // self.step

    @property
    def steps(self) -> int:
        """The total number of steps."""
        return self.count * self.day_steps

    @property
    def start(self) -> int:
        """The first midnight."""
        return int(self.clock.utc(self.wall_start))

    @property
    def end(self) -> int:
        """The midnight after the last day."""
        return int(self.clock.utc(self.wall_start + self.count * DAY))

    @property
    def dates(self) -> Array:
        """The market day of each step, as datetime64."""
        first = np.datetime64(self.wall_start // DAY, "D")
        return first + np.arange(self.steps) // self.day_steps

    @property
    def clock_changes(self) -> Array:
        """Whether each step is on a day that does not have 24 hours."""
        midnights = self.time_of(np.arange(self.count + 1) * self.day_steps)
        return (np.diff(midnights) != DAY).repeat(self.day_steps)

    @property
    def times(self) -> Array:
        """The start of each step, as datetime64."""
        return self.time_of(np.arange(self.steps)).astype("datetime64[s]")

    def time_of(self, steps: Array) -> Array:
        """The start of each of `steps`."""
        return self.clock.utc(self.wall_start + steps * self.step)

    def step_at(self, times: Array) -> Array:
        """The step in which each of `times` falls."""
        return (self.clock.wall(times) - self.wall_start) // self.step


def step_seconds(step_hours: float) -> int:
    """The step length in seconds, which must divide a day."""
    if step_hours < 0.99 * SHORTEST_STEP:
        raise ValueError(
            f"A site's steps must be a minute or longer, got step_hours = {step_hours:g}: set it "
            f"to {SHORTEST_STEP:.6f} or more."
        )
    step = round(step_hours * 3600)
    if DAY % step or abs(step - step_hours * 3600) > 0.5:
        raise ValueError(f"A site needs a step_hours that divides a day, got {step_hours:g}.")
    return step


def shared_days(
    spans: Spans, step: int, clock: Clock, start: str | None, end: str | None
) -> tuple[Days, list[Finding]]:
    """Find the whole days that all series cover, with a note on the data that are dropped.

    :param spans: each series' first start and last end, by role
    :param start: the first date to use, if any
    :param end: the date after the last
    """
    # A day whose midnight is skipped by a change of the clock still begins at that wall time.
    first = int(clock.wall_end(max(first for first, _ in spans.values())))
    last = int(clock.wall(min(last for _, last in spans.values())))
    first += -first % DAY
    last -= last % DAY
    if start:
        first = max(first, midnight(start))
    if end:
        last = min(last, midnight(end))
    days = Days(first, max((last - first) // DAY, 0), step, clock)
    covers = "; ".join(
        f"{role} {format_time(a)} to {format_time(b)}" for role, (a, b) in spans.items()
    )
    if days.count < MIN_DAYS:
        raise ValueError(
            f"A site needs {MIN_DAYS} whole days that all its series share, between start and "
            f"end, and has {days.count}. In UTC they cover: {covers}."
        )
    if days.steps > MAX_STEPS:
        raise ValueError(
            f"A site may have {MAX_STEPS:,} steps, and this has {days.steps:,}: set start and "
            f"end, or longer steps. In UTC its series cover: {covers}."
        )
    first, last = days.start, days.end
    dropped = {role: (b - a - (last - first)) / 3600 for role, (a, b) in spans.items()}
    listed = ", ".join(f"{hours:,.0f} h of the {role}" for role, hours in dropped.items() if hours)
    text = (
        f"Kept the {days.count} whole days from {format_time(first)} to {format_time(last)} UTC; "
        f"dropped {listed}."
    )
    return days, [Finding(NOTE, "span", None, text)] if listed else []


def days_around(span: tuple[int, int], step: int, clock: Clock) -> Days:
    """The grid that covers one series' `span`. Its steps are days if they would be too many."""
    first, last = int(clock.wall(span[0])), int(clock.wall_end(span[1]))
    first -= first % DAY
    count = -((first - last) // DAY)
    return Days(first, count, step if count * DAY // step <= MAX_STEPS else DAY, clock)


class _Pieces(NamedTuple):
    """The intervals, cut at the steps' edges: each piece's row, its step, and its length."""

    row: Array
    step: Array
    seconds: Array


def _pieces(readings: SeriesRows, days: Days) -> _Pieces:
    # In seconds of wall time since the first midnight.
    start = (days.clock.wall(readings["start"]) - days.wall_start).clip(0, days.count * DAY)
    end = (days.clock.wall_end(readings["end"]) - days.wall_start).clip(0, days.count * DAY)
    first_step = start // days.step
    counts = np.where(end > start, (end - 1) // days.step - first_step + 1, 0)
    row = np.repeat(np.arange(len(start)), counts)
    within_row = np.arange(len(row)) - (counts.cumsum() - counts)[row]
    step = first_step[row] + within_row
    piece_start = np.maximum(start[row], step * days.step)
    piece_end = np.minimum(end[row], (step + 1) * days.step)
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
    by_row = (wall_times(middle, zone) - days.wall_start) // days.step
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
