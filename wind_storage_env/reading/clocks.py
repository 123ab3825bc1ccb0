"""Which columns of a table tell the time, and what the clock on the wall read in each row."""

import re
from dataclasses import dataclass
from math import nan

import numpy as np
import pandas as pd

from .names import listing, quote, unsettled, words
from .numbers import is_missing
from .stamps import (
    DAY,
    FIELDS,
    HOUR,
    day_start,
    is_date,
    offset_seconds,
    read_all,
    read_clock,
    read_stamp_or_count,
)
from .tables import Rows, Table

_HOUR = r"hour|stunde|heure|\b(h?ora|he|hr|h|uur|timme|godzina)\b"
_PERIOD = r"period|interval|quarter|\b(sp|isp|ptu|mtu|slot)\b"
_ROLES = {
    "flag": r"repeated|\bdst|dst\b|summer|sommer|time ?zone|^tz$|offset",
    "year": r"^(year|yr|yyyy|jahr|år)$",
    "month": r"^(month|mo|mm|monat|måned)$",
    "day": r"^(day|dd|tag|dag)$",
    "minute": r"^min(ute[sn]?)?$",
}
_TIMELY = (
    rf"time|dat[eoua]|\bday\b|zeit|\btid|stamp|epoch|unix|fecha|utc|gmt|^ts?$|{_HOUR}|{_PERIOD}"
)
_MEASURE = r"price|preis|pris|cost|wind|power|load|[kmg]wh?\b|volume|energy|ahead|real.?time|lmp"
_END = r"ending|\bend|(time|date|interval|period|hour)end|\b(to|bis|until|til|fin|he)\b"
_START = r"begin|start|\b(from|von|fra)\b"
_UTC = r"(?:(?<!o)utc|(?<!m)gmt)(?: ?[-+] ?\d\d?(?::?\d\d)?)?"
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class Clock:
    """The columns that together give a row's time: the date's first, then the time of day's."""

    table: Table
    date: tuple[int, ...]
    time: tuple[int, ...] = ()

    @property
    def columns(self) -> tuple[int, ...]:
        return self.date + self.time

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.table.names[column] for column in self.columns)

    @property
    def header(self) -> str:
        return " ".join(words(f"{self.table.names[c]} {self.table.units[c]}") for c in self.columns)

    @property
    def side(self) -> str | None:
        """Which end of its interval the header says that a stamp is, if it does."""
        start = re.search(_START, self.header)
        end = re.search(_END, self.header)
        return "start" if start else "end" if end else None

    def cell(self, rows: Rows, position: int) -> str:
        """A row's time as the file has it."""
        return quote(" ".join(str(rows.cells[column][position]) for column in self.columns))

    def read(self, rows: Rows, stamp: str) -> pd.DataFrame:
        """The `FIELDS` of each row, with ``ends`` (the stamp is its interval's end) and
        ``counted`` (the time came from a period's number). ``seconds`` is NaN if unreadable."""
        ends = stamp == "end" or self.side == "end"
        times = self._dates(rows).assign(counted=False)
        if self.time:
            of_day = self._times_of_day(rows, ends)
            # A report may give the date only in each day's first row.
            blank = (rows.cells[self.date[0]] == "") & of_day.seconds.notna()
            source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(rows))))
            days = ["day_first", "month_first"]
            of_day[days] = times[days].to_numpy()[source]
            times = of_day
        # "00:00-01:00" is a range, not an offset, if its second half keeps pace with its first.
        length = ((-times.offset - times.seconds) % DAY).dropna()
        if length.nunique() == 1 and times.offset.nunique() > 1:
            times = times.assign(offset=nan, ranged=1.0)
        if (zone := re.search(_UTC, self.header)) and not re.search("bst|local", self.header):
            times["offset"] = times.offset.fillna(offset_seconds(zone[0].replace(" ", "")))
        undated = times.day_first.isna() & times.month_first.isna()
        times["seconds"] = times.seconds.mask(undated)
        times["ends"] = ends & (times.ranged == 0) & ~times.counted
        return times

    def _dates(self, rows: Rows) -> pd.DataFrame:
        if len(self.date) == 1:
            return read_all(rows.cells[self.date[0]], read_stamp_or_count)
        parts = np.nan_to_num([_whole(rows.cells[column]) for column in self.date]).astype(int)
        distinct, codes = np.unique(parts.T, axis=0, return_inverse=True)
        days = np.array([day_start(*map(int, date)) for date in distinct])[codes.ravel()]
        return pd.DataFrame(dict(zip(FIELDS, (days, days, 0.0, nan, 0.0, 0.0), strict=True)))

    def _times_of_day(self, rows: Rows, ends: bool) -> pd.DataFrame:
        cells = rows.cells[self.time[0]]
        times = read_all(cells, read_clock).assign(counted=False)
        number = _whole(cells)
        written = times.seconds.notna().to_numpy() & np.isnan(number)
        distinct = pd.Series(pd.unique(cells)).astype(str)
        length = HOUR
        if distinct.str.fullmatch(r"0[.,]\d{3,}").any():  # a spreadsheet's share of a day
            share = pd.to_numeric(pd.Series(cells).astype(str).str.replace(",", "."), "coerce")
            times["seconds"] = (share.where(share <= 1) * 24 * 60).round() * 60
        elif written.any() or np.isnan(number).all():
            pass
        elif np.nanmax(number) > 300 or distinct.str.fullmatch(r"0\d{3}").any():  # hhmm
            valid = (number % 100 < 60) & (number <= 2400)
            times["seconds"] = np.where(valid, number // 100 * HOUR + number % 100 * 60, nan)
        else:
            length, first = self._numbering(rows, number, ends)
            times["seconds"] = (number - first) * length
            times["counted"] = first == 1 or not ends
        if len(self.time) > 1:
            part = _whole(rows.cells[self.time[1]])
            if _role(self.table, self.time[1]) == "minute":
                times["seconds"] += part * 60
            else:
                first = min(np.nanmin(part), 1)
                times["seconds"] += (part - first) * length / (np.nanmax(part) - first + 1)
        return times

    def _numbering(self, rows: Rows, number: np.ndarray, ends: bool) -> tuple[int, int]:
        """The seconds in a numbered period, and the number of the day's first."""
        header = words(self.table.names[self.time[0]])
        first = min(int(np.nanmin(number)), 1)
        last = int(np.nanmax(number))
        if last <= 25 and not re.search(_PERIOD, header):
            # Hours from 8 to 17 are those of the clock; a day that begins with 1 is counted.
            minutes = any(_role(self.table, column) == "minute" for column in self.time)
            counted = last >= 24 or ends or (np.nanmin(number) == 1 and not minutes)
            return HOUR, first if counted else 0
        for count in _PERIODS_A_DAY:
            if abs(last + 1 - first - count) <= count // 24:
                return DAY // count, first
        if last <= 25 and re.search(_HOUR, header):
            return HOUR, first
        raise ValueError(
            f"{rows.place(int(np.nanargmax(number)))}: {quote(self.names[len(self.date)])} goes up "
            f"to {last}, which does not show how long a period is; give a whole day, "
            "or a column of clock times as time="
        )


def _whole(cells: np.ndarray) -> np.ndarray:
    """Whole numbers, also as ``HE01`` or ``3B``; NaN for other cells."""
    codes, distinct = pd.factorize(cells)
    pattern = re.compile(r"(?:he?|sp|p|q)? ?([0-9]{1,4})(?:[.,]0)? ?[abx*]?")
    found = (pattern.fullmatch(str(cell).strip().lower()) for cell in distinct)
    return np.array([float(match[1]) if match else nan for match in found])[codes]


def _role(table: Table, column: int) -> str | None:
    """What a column could give of a row's time, going by its name and its first cells."""
    header = words(table.names[column])
    for role, pattern in _ROLES.items():
        if re.search(pattern, header) and not is_date(table.sample[0][column], counts=True):
            return role
    cells = list(dict.fromkeys(str(row[column]).strip() for row in table.sample))
    cells = [cell for cell in cells if re.search(r"\d", cell) and not is_missing(cell)][:20]
    timely = bool(re.search(_TIMELY, header)) and not re.search(_MEASURE, header)
    if 2 * sum(is_date(cell, counts=timely) for cell in cells) > len(cells):
        return "date"
    clocks = [cell for cell in cells if not np.isnan(read_clock(cell)[2])]
    if 2 * sum(timely or re.search(r"\d:\d|\d ?- ?\d", c) is not None for c in clocks) > len(cells):
        return "time"
    counts = sum(re.fullmatch(r"\D{0,3}\d{1,4}([.,]0)?\D?|0[.,]\d+", c) is not None for c in cells)
    return "time" if timely and 2 * counts > len(cells) else None


def flag_columns(table: Table) -> list[int]:
    """The columns that may tell the two runs of a repeated hour apart."""
    named = [c for c, name in enumerate(table.names) if re.search(_ROLES["flag"], words(name))]
    few = [column for column in named if len({row[column] for row in table.sample}) <= 4]
    return [column for column in few if _role(table, column) == "flag"]


def find_clocks(table: Table, given: list[int] | None, taken: set[int]) -> list[Clock]:
    """Each set of columns that could be the time: of those ``given``, or of all not ``taken``."""
    columns = given or [column for column in range(len(table.names)) if column not in taken]
    roles = {column: _role(table, column) for column in columns}
    by_role = {role: column for column, role in reversed(roles.items())}
    dates: list[tuple[int, ...]] = [(column,) for column in columns if roles[column] == "date"]
    # Beside a written date, a number that could be a spreadsheet's date is just a number.
    dates = [date for date in dates if any(is_date(r[date[0]]) for r in table.sample)] or dates
    calendar: tuple[int, ...] = tuple(
        by_role[part] for part in ("year", "month", "day") if part in by_role
    )
    if given:
        date = calendar if len(calendar) == 3 else dates[0] if dates else (given[0],)
        rest = tuple(c for c in given if c not in date and roles[c] != "flag")
        if len(rest) > 2 or any(roles[column] == "date" for column in rest):
            raise ValueError(
                f"{table.name}: time= lists {listing(table.names[c] for c in given)}; give one "
                "column of stamps, or a date with an hour or period"
            )
        return [Clock(table, date, rest)]
    every = dates if dates or len(calendar) < 3 else [calendar]
    if not every:
        raise unsettled(
            "time",
            f"{table.name}: no column of dates among {listing(table.names)}; name it with time=",
        )
    clocks = [Clock(table, date) for date in every]
    times = [column for column in columns if roles[column] == "time"]
    hours = [column for column in times if re.search(_HOUR, words(table.names[column]))]
    within = [c for c in times if hours and c not in hours and _counts_within_hour(table, c)]
    part = tuple([by_role["minute"]] if "minute" in by_role else within[:1])
    for column in (column for column in times if column not in within):
        date = next((date for date in reversed(every) if date[0] < column), every[0])
        clocks.append(Clock(table, date, (column, *part) if column in hours else (column,)))
    return clocks


def _counts_within_hour(table: Table, column: int) -> bool:
    return all(re.fullmatch(r"0?\d|1[0-2]|\D*", str(row[column]).strip()) for row in table.sample)


def choose_clock(clocks: list[Clock], rows: Rows, stamp: str) -> Clock:
    """The best of several clocks that tell the same instants: with a zone, and at the start."""
    if len(clocks) == 1:
        return clocks[0]
    spread = np.linspace(0, len(rows) - 1, 300).astype(int)
    sample = rows.take(np.union1d(spread, np.arange(min(len(rows), 300))))
    read = {}
    errors = []
    for clock in clocks:
        try:
            read[clock] = clock.read(sample, stamp)
        except ValueError as error:
            errors.append(error)
    # A column of whole days is only the date of a finer clock; one of stamps needs no second.
    fine = {clock.date for clock in read if not clock.time and read[clock].seconds.any()}
    whole = [c for c in read if (c.date in fine) != bool(c.time)]
    if errors and not whole:
        raise errors[0]

    def rank(clock: Clock) -> tuple[bool, bool, bool]:
        side = clock.side or "start"
        return bool(read[clock].offset.isna().all()), side != stamp, bool(clock.time)

    best, *others = sorted(whole or read, key=rank)
    for other in others:
        if not _agree(read[best], read[other], exactly=rank(best) == rank(other)):
            options = " or ".join(f"time={_option(clock)}" for clock in (best, other))
            raise unsettled(
                "time",
                f"{rows.place(0)}: both {best.cell(rows, 0)} and {other.cell(rows, 0)} could be "
                f"the time; pass {options}",
            )
    return best


def _option(clock: Clock) -> str:
    return repr(list(clock.names) if len(clock.names) > 1 else clock.names[0])


def _agree(one: pd.DataFrame, other: pd.DataFrame, exactly: bool) -> bool:
    """Whether two clocks differ by no more than a zone and an interval's length explain."""
    shift = one.seconds - one.offset.fillna(0) - other.seconds + other.offset.fillna(0)
    for order in ("day_first", "month_first"):
        apart = (one[order] - other[order] + shift).dropna()
        if len(apart) < shift.count():
            continue
        if exactly and not apart.any():
            return True
        steady = not len(apart) or apart.max() - apart.min() <= 2 * HOUR
        if not exactly and steady and (apart.abs() <= DAY + HOUR).all():
            return True
    return False
