"""Parse each row's local date and time from its time columns."""

import re
from dataclasses import dataclass
from math import nan

import numpy as np
import pandas as pd

from .file_tables import Rows, Table
from .names import quote, words
from .stamp_columns import as_frame, parse_distinct, parse_timestamps
from .stamps import (
    DAY,
    HOUR,
    HOUR_WORDS,
    MIDNIGHT,
    PERIOD_WORDS,
    day_start,
    offset_seconds,
    parse_time_cell,
)
from .zone_names import named_offsets

MINUTE_WORDS = r"^min(ute[sn]?)?$"
QUARTER_OF_HOUR = r"[hH](\d\d?) ?[qQ]([1-4])"
_END = r"ending|\bend|(time|date|interval|period|hour)end|\b(to|bis|until|til|fin|he)\b"
_START = r"begin|start|\b(from|von|fra)\b"
_UTC = r"(?:(?<!o)utc|(?<!m)gmt)(?: ?[-+] ?\d\d?(?::?\d\d)?)?"
_WHOLE = re.compile(r"(?:h[er]?|hour|hora|sp|p|qh?|period)? ?([0-9]{1,4})(?:[.,]0)? ?[abx*]?")
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class TimeColumns:
    """The columns of a table that together give a row's time.

    :param date: a column of dates or timestamps, or those of the year, the month and the day
    :param time: none; or a column of times, hours or periods, and maybe one that counts within it
    """

    table: Table
    date: tuple[int, ...]
    time: tuple[int, ...] = ()

    @property
    def columns(self) -> tuple[int, ...]:
        """The positions of all its columns."""
        return self.date + self.time

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all its columns."""
        return tuple(self.table.names[column] for column in self.columns)

    @property
    def header(self) -> str:
        """Their names and units, as lower-case words."""
        return " ".join(words(f"{self.table.names[c]} {self.table.units[c]}") for c in self.columns)

    @property
    def side(self) -> str | None:
        """ "start" or "end", if the header says which end of its interval a timestamp marks."""
        if re.search(_START, self.header):
            return "start"
        return "end" if re.search(_END, self.header) else None

    def cell(self, rows: Rows, position: int) -> str:
        """A row's time as it is written in the file."""
        return quote(" ".join(str(rows.cells[column][position]) for column in self.columns))

    def read(self, rows: Rows, stamp: str | None) -> pd.DataFrame:
        """Parse each row's local date and time.

        :param stamp: "end" if the user says that timestamps end their intervals
        :return: the `FIELDS`, of which ``seconds`` is NaN where the time cannot be read;
            ``ends``, where the timestamp is its interval's end; and ``counted``, where the time
            came from a period's number
        """
        ends = stamp == "end" or self.side == "end"
        times = self._dates(rows).assign(counted=False)
        if self.time:
            of_day = self._times_of_day(rows, ends)
            # A report may give the date only in each day's first row.
            blank = (rows.cells[self.date[0]] == "") & of_day.seconds.notna()
            dated_row = np.maximum.accumulate(np.where(blank, 0, np.arange(len(rows))))
            days = ["day_first", "month_first"]
            of_day[days] = times[days].to_numpy()[dated_row]
            times = of_day
        if times.offset.nunique() > 1:
            # "00:00-01:00" is a range, not a UTC offset, if its halves are a constant time apart.
            length = (-times.offset - times.seconds) % DAY
            if length.nunique() == 1:
                times = times.assign(offset=nan, ranged=1.0, length=length)
        if (named := named_offsets(times.mark)) is not None:
            times["offset"] = times.offset.fillna(named)
        if (zone := re.search(_UTC, self.header)) and not re.search("bst|local", self.header):
            times["offset"] = times.offset.fillna(offset_seconds(zone[0].replace(" ", "")))
        undated = times.day_first.isna() & times.month_first.isna()
        times["seconds"] = times.seconds.mask(undated)
        times["ends"] = ends & (times.ranged == 0) & ~times.counted
        return times

    def _dates(self, rows: Rows) -> pd.DataFrame:
        if len(self.date) == 1:
            return parse_timestamps(rows.cells[self.date[0]])
        parts = [whole_numbers(rows.cells[column]) for column in self.date]
        year_month_day = np.nan_to_num(parts).astype(int).T
        distinct, codes = np.unique(year_month_day, axis=0, return_inverse=True)
        days = [day_start(*map(int, date)) for date in distinct]
        return as_frame(np.array([(day, day, *MIDNIGHT) for day in days])[codes.ravel()].T)

    def _times_of_day(self, rows: Rows, ends: bool) -> pd.DataFrame:
        cells = rows.cells[self.time[0]]
        times = as_frame(parse_distinct(cells, parse_time_cell)).assign(counted=False)
        number = whole_numbers(cells)
        has_written_times = (times.seconds.notna().to_numpy() & np.isnan(number)).any()
        are_numbers = not has_written_times and not np.isnan(number).all()
        distinct = pd.Series(pd.unique(cells)).astype(str)
        length = HOUR
        if distinct.str.fullmatch(r"0[.,]\d{3,}").any():  # a spreadsheet's share of a day
            share = pd.to_numeric(pd.Series(cells).astype(str).str.replace(",", "."), "coerce")
            times["seconds"] = (share.where(share <= 1) * 24 * 60).round() * 60
        elif are_numbers and (np.nanmax(number) > 300 or distinct.str.fullmatch(r"0\d{3}").any()):
            hours, minutes = np.divmod(number, 100)  # 1430
            is_time = (minutes < 60) & (number <= 2400)
            times["seconds"] = np.where(is_time, hours * HOUR + minutes * 60, nan)
        elif are_numbers:
            length, first = self._numbering(rows, number, ends)
            times["seconds"] = (number - first) * length
            times["counted"] = first == 1 or not ends
        if len(self.time) > 1:
            times["seconds"] += self._seconds_within(rows, length)
            times["length"] = nan
        return times

    def _has_minutes(self) -> bool:
        return any(re.search(MINUTE_WORDS, words(self.table.names[c])) for c in self.time)

    def _seconds_within(self, rows: Rows, length: int) -> np.ndarray:
        """The seconds that a second time column adds: minutes, or parts of a period."""
        part = whole_numbers(rows.cells[self.time[1]])
        if self._has_minutes():
            return part * 60
        first = min(np.nanmin(part), 1)
        return (part - first) * length / (np.nanmax(part) - first + 1)

    def _numbering(self, rows: Rows, number: np.ndarray, ends: bool) -> tuple[int, int]:
        """The length of a numbered period in seconds, and the number of the day's first period."""
        name = self.table.names[self.time[0]]
        first = min(int(np.nanmin(number)), 1)
        last = int(np.nanmax(number))
        if last <= 25 and not re.search(PERIOD_WORDS, words(name)):
            # Hours such as 8 to 17 are times of day, but a day that begins with 1 numbers them.
            counted = last >= 24 or ends or (np.nanmin(number) == 1 and not self._has_minutes())
            return HOUR, first if counted else 0
        # Settlement periods are half hours in Britain, so 24 of them may be only a morning.
        is_one_day = len(set(rows.cells[self.date[-1]])) == 1
        may_be_part = is_one_day and re.search(r"settlement|\bsp\b", words(name))
        for count in _PERIODS_A_DAY[1:] if may_be_part else _PERIODS_A_DAY:
            # A day on which the clock changes has an hour's periods more or less.
            if abs(last + 1 - first - count) <= count // 24:
                return DAY // count, first
        if last <= 25 and re.search(HOUR_WORDS, words(name)):
            return HOUR, first
        raise ValueError(
            f"{rows.place(int(np.nanargmax(number)))}: {quote(name)} goes up to {last}, which "
            "does not show how long a period is; give a whole day, or a column of clock times as "
            "time="
        )


def whole_numbers(cells: np.ndarray) -> np.ndarray:
    """Whole numbers, also as ``HE01``, ``Hour 4`` or ``3B``; NaN for other cells.

    ``H2Q1``, the first quarter of the second hour, is the day's fifth.
    """

    def number(text: str) -> float:
        if quarter := re.fullmatch(QUARTER_OF_HOUR, text):
            return 4 * (int(quarter[1]) - 1) + int(quarter[2])
        whole = _WHOLE.fullmatch(text)
        return int(whole[1]) if whole else nan

    codes, distinct = pd.factorize(cells)
    return np.array([number(str(cell).strip().lower()) for cell in distinct], float)[codes]
