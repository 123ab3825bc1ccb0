"""Find and parse the columns that give each row's delivery time and issue time."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from math import isnan, nan

import numpy as np
import pandas as pd

from wind_storage_env.reading.cells.numbers import is_missing
from wind_storage_env.reading.cells.time_zones import named_offsets
from wind_storage_env.reading.cells.timestamp_arrays import (
    as_frame,
    parse_distinct,
    parse_timestamps,
)
from wind_storage_env.reading.cells.timestamps import (
    DAY,
    HOUR,
    HOUR_WORDS,
    MIDNIGHT,
    PERIOD_WORDS,
    day_start,
    is_date,
    offset_seconds,
    parse_time_cell,
    product_name,
)
from wind_storage_env.reading.tables.table import Rows, Table
from wind_storage_env.reading.text import listing, quote, unsettled, words

MINUTE_WORDS = r"^min(ute[sn]?)?$"
QUARTER_OF_HOUR = r"[hH](\d\d?) ?[qQ]([1-4])"
_END = r"ending|\bend|(time|date|interval|period|hour)end|\b(to|bis|until|til|fin|he)\b"
_START = r"begin|start|\b(from|von|fra)\b"
_UTC = r"(?:(?<!o)utc|(?<!m)gmt)(?: ?[-+] ?\d\d?(?::?\d\d)?)?"
_WHOLE = re.compile(r"(?:[^\W\d]{1,8}[ -]?)?([0-9]{1,4})(?:[.,]0)? ?[abx*]?")
_PERIODS_A_DAY = (24, 48, 96, 144, 288)

_TIME_PARTS = {
    "flag": r"repeated|\bdst|dst\b|summer|sommer|(time ?|zeit|tids)zone|^tz$|offset",
    "year": r"^(year|yr|yyyy|jahr|år|año|ano|anno)$",
    "month": r"^(month|mo|mm|monat|måned|mes|mese)$",
    "day": r"^(day|dd|tag|dag|d[ií]a|giorno)$",
    "minute": MINUTE_WORDS,
}
_TIME_HEADER = (
    r"time|dat[eoua]|\bday\b|zeit|\btid|stamp|epoch|unix|fecha|utc|gmt|^(ts?|dt|start|from)$"
    rf"|{HOUR_WORDS}|{PERIOD_WORDS}"
)
_MEASURE = r"price|preis|pris|cost|wind|power|load|[kmg]wh?\b|volume|energy|ahead|real.?time|lmp"
_CLOCK_LIKE = re.compile(r"\d:\d|\d\s?[-_]\s?\d")
_COUNT_OR_SHARE = re.compile(rf"\D{{0,7}}\d{{1,4}}([.,]0)?\D?|0[.,]\d+|{QUARTER_OF_HOUR}")
# When a database last touched the row. That is never the time of delivery.
_AUDIT_HEADER = r"chang|updat|modif|creat|insert"
_ISSUE = (
    rf"issu|publi|\brun|\binit|\bref(erence|time)?\b|origin|vintage|\bas ?of\b|{_AUDIT_HEADER}"
    r"|generated|\bposted|evaluated|erstell|(forecast|made) (at|on)\b|\bbase ?time"
)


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
        undated = times.day_first.isna() & times.month_first.isna()
        if self.time:
            # A report may give the date only in each day's first row. Other text marks a total.
            blank = rows.cells[self.date[0]] == ""
            cells = np.where(blank | ~undated, rows.cells[self.time[0]], "")
            of_day = self._times_of_day(rows, cells, ends)
            blank &= of_day.seconds.notna().to_numpy()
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
        times["seconds"] = times.seconds.where(times.day_first.notna() | times.month_first.notna())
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

    def _times_of_day(self, rows: Rows, cells: np.ndarray, ends: bool) -> pd.DataFrame:
        times = as_frame(parse_distinct(cells, parse_time_cell)).assign(counted=False)
        number = whole_numbers(cells)
        has_written_times = (times.seconds.notna().to_numpy() & np.isnan(number)).any()
        are_numbers = not has_written_times and not np.isnan(number).all()
        distinct = pd.Series(pd.unique(cells)).astype(str)
        # One high number among periods that count 1, 2, ... is their sum, and no time like 1430.
        is_high = (number > 300).sum() > (2 in number)
        length = HOUR
        if distinct.str.fullmatch(r"0[.,]\d{3,}").any():  # a spreadsheet's share of a day
            share = pd.to_numeric(pd.Series(cells).astype(str).str.replace(",", "."), "coerce")
            times["seconds"] = (share.where(share <= 1) * 24 * 60).round() * 60
        elif are_numbers and (is_high or distinct.str.fullmatch(r"0\d{3}").any()):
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
        if last <= 25 and not re.search(rf"{PERIOD_WORDS}|block|\befa\b", words(name)):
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


def _time_part(table: Table, column: int) -> str | None:
    """Which part of a row's time a column could give, judged by its name and its first cells."""
    if column in table.values:
        return None
    header = words(table.names[column])
    for role, pattern in _TIME_PARTS.items():
        if re.search(pattern, header) and not is_date(table.sample[0][column], counts=True):
            return role
    counts = Counter(str(row[column]).strip() for row in table.sample)
    cells = [cell for cell in counts if re.search(r"\d", cell) and not is_missing(cell)][:20]

    def most(fits: Callable[[str], object]) -> bool:
        return sum(counts[cell] if fits(cell) else -counts[cell] for cell in cells) > 0

    # A bare number can be a date or a time only under a header that says so.
    has_time_header = bool(re.search(_TIME_HEADER, header)) and not re.search(_MEASURE, header)
    if most(lambda cell: is_date(cell, counts=has_time_header)):
        return "date"
    # Products cover the day from midnight, whereas WTG_01_02 is a turbine.
    is_named = most(lambda cell: product_name(cell) or "_" in cell)
    if is_named and not has_time_header and not any(re.search("00[_-]|24$", c) for c in cells):
        return None
    if most(
        lambda cell: (
            (has_time_header or _CLOCK_LIKE.search(cell)) and not isnan(parse_time_cell(cell)[2])
        )
    ):
        return "time"
    return "time" if has_time_header and most(_COUNT_OR_SHARE.fullmatch) else None


def _named(table: Table, pattern: str) -> list[int]:
    return [column for column, name in enumerate(table.names) if re.search(pattern, words(name))]


def flag_columns(table: Table) -> list[int]:
    """The columns that may distinguish the two occurrences of a repeated daylight-saving hour."""
    named = _named(table, _TIME_PARTS["flag"])
    few = [column for column in named if len({row[column] for row in table.sample}) <= 4]
    return [column for column in few if _time_part(table, column) == "flag"]


def period_columns(table: Table) -> list[int]:
    """The columns that may number the hours or the periods of a day."""
    named = _named(table, f"{HOUR_WORDS}|{PERIOD_WORDS}")
    return [column for column in named if _time_part(table, column) == "time"]


def given_time_columns(table: Table, given: list[int]) -> TimeColumns:
    """Combine the columns that the user named with ``time=``."""
    roles = {column: _time_part(table, column) for column in given}
    date = _calendar(roles) or next(iter(_date_columns(table, roles)), (given[0],))
    rest = tuple(column for column in given if column not in date and roles[column] != "flag")
    if len(rest) > 2 or any(roles[column] == "date" for column in rest):
        raise ValueError(
            f"{table.name}: time= lists {listing(table.names[c] for c in given)}; give one column "
            "of timestamps, or a date with an hour or period"
        )
    return TimeColumns(table, date, rest)


def find_time_columns(table: Table, taken: set[int]) -> list[TimeColumns]:
    """Each set of columns that could be the time, among those not ``taken`` for another use."""
    roles = {c: _time_part(table, c) for c in range(len(table.names)) if c not in taken}
    dates = _date_columns(table, roles)
    audit_columns = _named(table, _AUDIT_HEADER)
    calendar = [date for date in [_calendar(roles)] if date]
    dates = [date for date in dates if date[0] not in audit_columns] or calendar or dates
    if not dates:
        raise unsettled(
            "time",
            f"{table.name}: no column of dates among {listing(table.names)}; name it with time=",
        )
    leads = _named(table, r"\blead|horizon")
    if leads and all(_is_issue(TimeColumns(table, date)) for date in dates):
        raise ValueError(
            f"{table.name}: {quote(table.names[dates[0][0]])} looks like a time of issue, and "
            f"{quote(table.names[leads[0]])} like the time from then to delivery; add a column "
            "with their sum, or pass time= if the first is the time of delivery"
        )
    times = [column for column, role in roles.items() if role == "time"]
    hours = [column for column in _named(table, HOUR_WORDS) if column in times]
    quarters = [c for c in times if hours and c not in hours and _counts_within_hour(table, c)]
    minutes = [column for column, role in roles.items() if role == "minute"]
    within_hour = (minutes or quarters)[:1]

    clocks = [TimeColumns(table, date) for date in dates]
    for column in times:
        if column not in quarters:
            # A time of day goes with the nearest date to its left, or with the first of a pair.
            date = next((date for date in reversed(dates) if date[0] < column), dates[0])
            sides = [TimeColumns(table, (c,)).side for c in (date[0] - 1, date[0], column)]
            if (date[0] - 1,) in dates and sides[:2] == ["start", "end"] and sides[2] != "end":
                date = (date[0] - 1,)
            time = (column, *within_hour) if column in hours else (column,)
            clocks.append(TimeColumns(table, date, time))
    return clocks


def _calendar(roles: dict[int, str | None]) -> tuple[int, ...]:
    """The columns of the year, the month and the day, if there are all three."""
    first_with = {role: column for column, role in reversed(roles.items())}
    parts = ("year", "month", "day")
    return tuple(first_with[part] for part in parts) if set(parts) <= set(first_with) else ()


def _date_columns(table: Table, roles: dict[int, str | None]) -> list[tuple[int, ...]]:
    columns = [column for column, role in roles.items() if role == "date"]
    # Beside a written date, a number that could be a spreadsheet's date is just a number.
    written = [column for column in columns if any(is_date(row[column]) for row in table.sample)]
    return [(column,) for column in written or columns]


def _counts_within_hour(table: Table, column: int) -> bool:
    return all(re.fullmatch(r"0?\d|1[0-2]|\D*", str(row[column]).strip()) for row in table.sample)


def _is_issue(clock: TimeColumns) -> bool:
    return re.search(_ISSUE, clock.header) is not None


def likeliest_time_columns(clocks: list[TimeColumns]) -> TimeColumns:
    """The best guess among conflicting time columns, for use while the user is asked."""
    return max(clocks, key=lambda clock: (not _is_issue(clock), len(clock.columns)))


def choose_time_columns(
    clocks: list[TimeColumns], rows: Rows, stamp: str | None
) -> tuple[TimeColumns, TimeColumns | None]:
    """Choose among equivalent sets of time columns. If they give different times, ask.

    :param rows: the rows, with every column of those clocks
    :param stamp: the user's "start" or "end", if given
    :return: the best, which has a zone and is at the start if it can; and the clock that gives
        the same intervals' ends, if there is one
    """
    if len(clocks) == 1:
        return clocks[0], None
    spread = np.linspace(0, len(rows) - 1, 300).astype(int)
    sample = rows.take(np.union1d(spread, np.arange(min(len(rows), 300))))
    read = {}
    errors = []
    for clock in clocks:
        try:
            read[clock] = clock.read(sample, stamp)
        except ValueError as error:
            errors.append(error)
    # A column of whole days is only the date of a finer clock; one of timestamps needs no second.
    stamped = {clock.date for clock in read if not clock.time and read[clock].seconds.any()}
    complete = [clock for clock in read if (clock.date in stamped) != bool(clock.time)]
    if errors and not complete:
        raise errors[0]

    def is_local(clock: TimeColumns) -> bool:
        return bool(read[clock].offset.isna().all())

    def rank(clock: TimeColumns) -> tuple[bool, ...]:
        is_other_side = (clock.side or "start") != (stamp or "start")
        return _is_issue(clock), is_local(clock), is_other_side, bool(clock.time)

    best, *others = sorted(complete or read, key=rank)
    closing = None
    for other in others:
        if (best.side, other.side) == ("start", "end") and is_local(best) == is_local(other):
            closing = closing or other
        elif not _agree(read[best], read[other], rank(best) == rank(other) or _is_issue(other)):
            in_order = sorted((best, other), key=lambda clock: clock.columns)
            options = " or ".join(f"time={_option(clock)}" for clock in in_order)
            cells = " and ".join(clock.cell(rows, 0) for clock in in_order)
            raise unsettled(
                "time", f"{rows.place(0)}: both {cells} could be the time; pass {options}"
            )
    return best, closing


def _option(clock: TimeColumns) -> str:
    return repr(list(clock.names) if len(clock.names) > 1 else clock.names[0])


def _leads(later: pd.DataFrame, earlier: pd.DataFrame) -> list[pd.Series]:
    """The seconds between two sets of parsed times, for each order of day and month that fits."""
    shift = later.seconds - later.offset.fillna(0) - earlier.seconds + earlier.offset.fillna(0)
    orders = ("day_first", "month_first")
    leads = [(later[order] - earlier[order] + shift).dropna() for order in orders]
    return [lead for lead in leads if len(lead) == shift.count()]


def _agree(one: pd.DataFrame, other: pd.DataFrame, exactly: bool) -> bool:
    """Whether two sets of times differ by no more than a zone and an interval length explain."""
    for apart in _leads(one, other):
        steady = not len(apart) or apart.max() - apart.min() <= 2 * HOUR
        if not apart.any() or (not exactly and steady and (apart.abs() <= DAY + HOUR).all()):
            return True
    return False


def find_issue_column(delivery: TimeColumns) -> str | None:
    """The name of another column of times that seems to say when each row was issued."""
    table = delivery.table
    others = [
        TimeColumns(table, (column,))
        for column in range(len(table.names))
        if column not in delivery.columns
        and any(is_date(row[column], counts=True) for row in table.sample[:5])
        and _time_part(table, column) == "date"
    ]
    issues = [other for other in others if _is_issue(other)]
    issues = issues or [other for other in others if _precedes_delivery(other, delivery)]
    return issues[0].names[0] if issues else None


def _precedes_delivery(other: TimeColumns, delivery: TimeColumns) -> bool:
    """Whether a column precedes delivery by more than a time zone or a trading day explains."""
    if delivery.time or other.side:
        return False
    rows = delivery.table.sample_rows({*other.columns, *delivery.columns})
    times = other.read(rows, "start")
    is_whole_days = not times.seconds.any()
    for lead in _leads(delivery.read(rows, "start"), times):
        if len(lead) and lead.min() >= 0:
            varies = lead.max() - lead.min() > 2 * HOUR or lead.min() > 14 * HOUR
            return bool(lead.max() > 30 * HOUR if is_whole_days else varies)
    return False
