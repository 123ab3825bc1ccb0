"""The market's clock: a fixed offset from UTC, or a zone's wall clock with daylight saving time.

Times are seconds since 1970. A wall time is counted in the same way from what the clock reads, so
that every day has 24 hours of wall time.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from wind_storage_env.reading.cells.timestamps import DAY
from wind_storage_env.sites.findings import NOTE, Finding
from wind_storage_env.support.checks import Array

QUARTER_HOUR = 900  # seconds. Every zone changes its clock at a multiple of this.


@dataclass(frozen=True)
class Clock:
    """Converts between UTC and wall time.

    :param offsets: the seconds by which the clock is ahead of UTC, at first and after each change
    :param changes: when the offset changes, in UTC
    """

    offsets: tuple[int, ...]
    changes: tuple[int, ...] = ()

    def wall(self, times: Any) -> Array:
        """What the clock reads at `times`."""
        return times + np.take(self.offsets, np.searchsorted(self.changes, times, "right"))

    def wall_end(self, times: Any) -> Array:
        """What the clock reads at the end of an interval, before any change at that moment."""
        return self.wall(times - 1) + 1

    def utc(self, wall_times: Any) -> Array:
        """When the clock first reaches or passes each of `wall_times`."""
        passed = np.searchsorted(np.add(self.changes, self.offsets[:-1]), wall_times, "right")
        last_change = np.take([np.iinfo(np.int64).min, *self.changes], passed)
        return np.maximum(wall_times - np.take(self.offsets, passed), last_change)


def midnight(date: str) -> int:
    """The wall time at which an ISO date starts."""
    return int(np.datetime64(date, "s").astype(np.int64))


def wall_times(times: Array, zone: tzinfo) -> Array:
    """What the clock of `zone` reads at `times`."""
    local = pd.to_datetime(times.ravel(), unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return local.as_unit("s").asi8.reshape(times.shape)


def _local_clock(zone: tzinfo, first: int, last: int) -> Clock:
    """The wall clock of `zone`, with its changes from a little before `first` to after `last`."""
    days = np.arange(first // DAY - 2, last // DAY + 3) * DAY
    offsets = wall_times(days, zone) - days
    before = np.flatnonzero(np.diff(offsets))
    quarters = days[before, None] + np.arange(0, DAY + 1, QUARTER_HOUR)
    has_changed = wall_times(quarters, zone) - quarters != offsets[before, None]
    changes = days[before] + QUARTER_HOUR * has_changed.argmax(1)
    return Clock(tuple(offsets[[0, *(before + 1)]].tolist()), tuple(changes.tolist()))


def market_clock(
    timezone: str, is_local: bool, spans: list[tuple[int, int]]
) -> tuple[Clock, int, list[Finding]]:
    """Find the clock on which a market's days, gates and blocks fall.

    :param timezone: an IANA name or an offset
    :param is_local: whether the market follows daylight saving time
    :param spans: the first start and the last end of each series
    :return: the clock; the offset of standard time, in the year when all series have begun; and a
        note if the clock ignores daylight saving time
    """
    if fixed := re.fullmatch(r"(?:UTC)?([+-])(\d\d?)(?::(\d\d))?", timezone):
        sign = -1 if fixed[1] == "-" else 1
        offset = sign * (3600 * int(fixed[2]) + 60 * int(fixed[3] or 0))
        text = (
            f"The market's clock stays at {timezone} all year. If the market follows daylight "
            "saving time, give its zone's name as the timezone, such as Europe/Copenhagen."
        )
        notes = [Finding(NOTE, "assumption", None, text)] if is_local else []
        return Clock((offset,)), offset, notes
    try:
        zone = ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"Unknown timezone {timezone!r}: give a name such as Europe/Copenhagen, or +01:00."
        ) from None
    firsts, lasts = zip(*spans, strict=True)
    year = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=max(firsts))).year
    offsets = {zone.utcoffset(datetime(year, month, 15)) or timedelta() for month in (1, 7)}
    standard = int(min(offsets).total_seconds())
    if is_local:
        return _local_clock(zone, min(firsts), max(lasts)), standard, []
    text = (
        f"The market's clock stays on the standard time of {timezone} "
        f"(UTC{standard / 3600:+g}), so that every day has 24 hours. In summer, days and "
        'gates fall an hour later on the local clock. With clock = "local" they follow it.'
    )
    notes = [Finding(NOTE, "assumption", None, text)] if len(offsets) > 1 else []
    return Clock((standard,)), standard, notes
