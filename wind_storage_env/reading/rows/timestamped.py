"""Load the selected rows with their times, and detect the conventions of those times.

These are whether the day or the month comes first, and whether a stamp starts or ends its interval.
Where the rows do not show it, the user is asked.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wind_storage_env.reading.cells.numbers import is_number
from wind_storage_env.reading.cells.time_zones import with_zone_column
from wind_storage_env.reading.cells.timestamp_arrays import lengths_between
from wind_storage_env.reading.cells.timestamps import DAY, HOUR, PERIOD_WORDS, is_date, product_name
from wind_storage_env.reading.rows.column_units import unit_columns
from wind_storage_env.reading.rows.time_columns import (
    TimeColumns,
    choose_time_columns,
    find_issue_column,
    find_time_columns,
    flag_columns,
    given_time_columns,
    period_columns,
    whole_numbers,
)
from wind_storage_env.reading.tables.layouts import MIN_PERIODS, NOT_A_TIME
from wind_storage_env.reading.tables.loading import ReadOptions
from wind_storage_env.reading.tables.table import Rows, Table, find_column
from wind_storage_env.reading.text import Unsettled, fold, quote, suggest, unsettled, words

_TOTAL_OR_NOTE = re.compile(
    r"\W*(sub|grand |off-?)?(tota|sum|mean|average|avg|min|max|base|peak|count|rows|records"
    r"|number of|gesamt|mittel|durchschnitt|i alt|gennemsnit|source|quelle|note|copyright"
    r"|end of|eof\b|ftr\b|footer|trailer|checksum)",
    re.IGNORECASE,
)

# The headers of the Australian market operator (AEMO), whose timestamps end their intervals.
AEMO_HEADERS = (("SETTLEMENTDATE",), ("INTERVAL_DATETIME",))


@dataclass(frozen=True, eq=False)
class TimestampedRows:
    """The rows of one table that have a time.

    :param times: what `TimeColumns.read` made of them
    :param letters: the codes of their timestamps' suffixes, such as zone abbreviations
    :param issues: the same rows by their time of issue, if the user names its column
    """

    rows: Rows
    clock: TimeColumns
    times: pd.DataFrame
    letters: frozenset[float]
    issues: "TimestampedRows | None" = None

    @property
    def issue_column(self) -> str | None:
        """The column of issue times: the one that the user names, or one that looks like it."""
        return self.issues.clock.names[0] if self.issues else find_issue_column(self.clock)

    def place(self, position: int) -> str:
        """The file, the row and its timestamp, to begin a message."""
        return f"{self.rows.place(position)}: {self.clock.cell(self.rows, position)}"

    def days(self, day_first: bool) -> pd.Series:
        """The start of each row's day. A date that fits only one order is read in that."""
        if day_first:
            return self.times.day_first.fillna(self.times.month_first)
        return self.times.month_first.fillna(self.times.day_first)


class _LabelFilter:
    """Tests whether a cell equals the label that ``where=`` asks for, and caches the results."""

    def __init__(self, wanted: object) -> None:
        self.wanted = wanted
        self.key = self._key(wanted)
        self.seen: dict[object, bool] = {}

    @staticmethod
    def _key(label: object) -> str:
        return re.sub(r"^(\d+)\.0+$", r"\1", fold(label))

    def __call__(self, cell: object) -> bool:
        if cell not in self.seen:
            self.seen[cell] = self.key in (self._key(cell), fold(product_name(cell)) or None)
        return self.seen[cell]


def load_timestamped_rows(
    tables: list[Table], column: str | None, options: ReadOptions
) -> list[TimestampedRows]:
    """Load the rows that ``options.where`` picks, and read their times.

    :param column: the header of the column to load; None for every column
    :return: a part for each table that has such rows; at least one
    """
    path = options.path
    values = [] if column is None else [column]
    tables = _tables_with(tables, values)
    labels = {
        find_column(path, tables, name, "where"): _LabelFilter(wanted)
        for name, wanted in options.where.items()
    }
    time = [find_column(path, tables, name, "time") for name in options.time_columns]
    issued = [find_column(path, tables, options.issued, "issued")] if options.issued else []
    if issued and issued[0] in time:
        raise ValueError(
            f"{path}: {quote(issued[0])} is given as both time= and issued=; "
            "time= is the column of the delivery"
        )

    parts = []
    errors = []
    for table in _tables_with(tables, [*labels, *time, *issued]):
        wanted = _positions(table, values)
        issue = _positions(table, issued)
        try:
            given = _positions(table, time)
            clocks = (
                [given_time_columns(table, given)]
                if given
                else find_time_columns(table, {*wanted, *issue})
            )
        except Unsettled as error:
            if not table.optional:
                raise
            errors.append(error)  # a sheet of notes or totals
            continue
        needed = {*wanted, *issue, *_metadata_columns(table, clocks, options)}
        keep = dict(zip(_positions(table, list(labels)), labels.values(), strict=True))
        rows = table.load(needed if wanted else range(len(table.names)), keep)
        if len(rows):
            parts.append(_stamped(rows, clocks, options.stamp, wanted, issue))
    if parts:
        return parts
    for name, label in labels.items():
        if label.seen and not any(label.seen.values()):
            raise ValueError(
                f"{path}: no row has {quote(label.wanted)} in column {quote(name)}, as where= "
                f"asks; {suggest(label.wanted, map(str, label.seen))}"
            )
    if errors:
        raise errors[0]
    raise ValueError(f"{path}: no row has all of where={dict(options.where)}")


def _positions(table: Table, names: list[str]) -> list[int]:
    return [position for position in map(table.position, names) if position is not None]


def _metadata_columns(table: Table, clocks: list[TimeColumns], options: ReadOptions) -> set[int]:
    """The columns that may give a value's time, its unit, or its member, such as a turbine."""
    columns = {column for clock in clocks for column in clock.columns}
    columns |= {*flag_columns(table), *period_columns(table), *unit_columns(table).values()}
    if options.adds_members:
        columns |= set(label_columns(table))
    return columns


def label_columns(table: Table) -> list[int]:
    """The columns that begin with text or a whole number, as a turbine's name does."""
    cells = [str(cell).strip() for cell in table.sample[0]]
    return [
        column
        for column, cell in enumerate(cells)
        if cell.isdigit() or (cell and not is_number(cell) and not is_date(cell))
    ]


def _tables_with(tables: list[Table], names: list[str]) -> list[Table]:
    """The tables that have these columns. Only an `optional` table may lack them."""
    complete = [table for table in tables if None not in map(table.position, names)]
    for table in tables:
        for name in names:
            if table.position(name) is None and not (table.optional and complete):
                raise ValueError(
                    f"{table.name}: no column {quote(name)}; {suggest(name, table.names)}"
                )
    return complete


def _stamped(
    rows: Rows, clocks: list[TimeColumns], stamp: str | None, values: list[int], issue: list[int]
) -> TimestampedRows:
    """Read the rows' times, and drop notes, totals and repeated headers.

    :param clocks: the columns that could be the time
    :param stamp: the user's "start" or "end", if given
    :param values: the column asked for; none for every column
    :param issue: the column of issue times; none if the user names none
    """
    clock, closing = choose_time_columns(clocks, rows, stamp)
    times = clock.read(rows, stamp)
    if closing:
        times["length"] = lengths_between(times, closing.read(rows, stamp))
    stamped = times.seconds.notna().to_numpy()
    _check_unstamped(rows, clock, stamped, values)
    for column in flag_columns(rows.table):
        times = with_zone_column(times, rows.cells[column])
    letters = frozenset(times.mark.unique())
    for column in flag_columns(rows.table):
        # One code for each pair of letters and flag.
        flags = pd.factorize(rows.cells[column])[0]
        times["mark"] = pd.factorize(times.mark)[0] * len(rows) + flags
    if not stamped.all():
        rows = rows.take(stamped)
        times = times[stamped].reset_index(drop=True)
    if _closes_days_at_zero(times):
        times["seconds"] = times.seconds.replace(0, DAY)
    issues = _by_issue(rows, issue[0]) if issue else None
    return TimestampedRows(rows, clock, times, letters, issues)


def _closes_days_at_zero(times: pd.DataFrame) -> bool:
    """Whether every 0:00 follows the last times of its own date, and so stands for 24:00."""
    wall = (times.day_first.fillna(times.month_first) + times.seconds).to_numpy()
    wall = wall[np.diff(wall, prepend=np.nan) != 0]
    midnights = np.flatnonzero(wall % DAY == 0)
    if not len(midnights) or midnights[0] < 2 or times.ranged.any() or times.counted.any():
        return False
    before = wall[midnights - np.array([[1], [2]])] - wall[midnights]
    return bool(((before >= 22 * HOUR) & (before < DAY)).all())


def find_period_column(part: TimestampedRows) -> str | None:
    """The column that counts through each day, under any header, if the rows have only dates."""
    if part.times.seconds.any():
        return None
    table = part.rows.table
    rows_a_day = part.days(True).value_counts().max()
    for column, cells in table.load(label_columns(table), {}).cells.items():
        name = table.names[column]
        numbers = pd.Series(whole_numbers(cells)).dropna()
        count = numbers.nunique()
        counts_up = numbers.min() <= 1 and numbers.max() - numbers.min() + 1 == count
        is_place = NOT_A_TIME.search(words(name)) or NOT_A_TIME.search(words(str(cells[0])))
        if counts_up and MIN_PERIODS <= count <= rows_a_day and not is_place:
            return name
    return None


def period_question(part: TimestampedRows, name: str) -> Unsettled:
    """Ask whether a column numbers periods, since 48 turbines would look just the same."""
    return unsettled(
        "time",
        f"{part.rows.table.name}: several rows share each date, and {quote(name)} seems to number "
        f"the periods of a day; pass time={[*part.clock.names, name]}; or, if they are turbines, "
        "pass combine='sum'",
    )


def _by_issue(rows: Rows, column: int) -> TimestampedRows:
    clock = TimeColumns(rows.table, (column,))
    times = clock.read(rows, "start")
    issues = TimestampedRows(rows, clock, times, frozenset(times.mark.unique()))
    if times.seconds.isna().any():
        raise ValueError(
            f"{issues.place(int(times.seconds.isna().argmax()))} in {quote(clock.names[0])} is "
            "not a date and time; correct or remove the row, or name another column with issued="
        )
    return issues


def _check_unstamped(
    rows: Rows, clock: TimeColumns, stamped: np.ndarray, values: list[int]
) -> None:
    """Refuse a number with no time, unless its row is a total or a note."""
    last = np.flatnonzero(stamped).max(initial=-1)
    values = values or [column for column in rows.cells if column not in clock.columns]
    for position in np.flatnonzero(~stamped).tolist():
        has_value = any(is_number(rows.cells[column][position]) for column in values)
        if last < 0 or (has_value and not _is_total_or_note(rows, clock, position, last)):
            raise ValueError(
                f"{rows.place(position)}: {clock.cell(rows, position)} in "
                f"{' and '.join(map(quote, clock.names))} is not a date and time; "
                "correct or remove the row, or name the time column with time="
            )


def _is_total_or_note(rows: Rows, clock: TimeColumns, position: int, last: int) -> bool:
    """Whether a row with no time is a total, a note or a footer below the ``last`` timed row."""
    texts = [str(rows.cells[column][position]).strip() for column in clock.columns]
    if any(map(_TOTAL_OR_NOTE.match, texts)):
        return True
    if position < last:
        return False
    cells = rows.table.row(rows.numbers[position]).values()
    if any(_TOTAL_OR_NOTE.match(str(cell)) for cell in list(cells)[: clock.columns[0]]):
        return True
    if texts[0][:1].isdigit():
        return False
    after_empty_row = rows.numbers[position] - rows.numbers[last] > position - last
    is_short_trailer = not any(texts) and 2 * len(cells) <= len(rows.table.names)
    return (
        after_empty_row
        or is_short_trailer
        or any(_TOTAL_OR_NOTE.match(str(cell)) for cell in cells)
    )


def find_day_first(parts: list[TimestampedRows], given: bool | None) -> bool:
    """Find whether dates have the day first. One date that shows it settles all the files.

    :param given: the user's answer, which the dates must not contradict
    """
    for part in parts:
        days = np.sort(part.times.day_first.dropna().unique())
        if len(days) > 2 and part.times.seconds.any() and np.median(np.diff(days)) >= 365 * DAY:
            raise ValueError(
                f"{part.place(0)} may have the year first; write years with four digits"
            )
    parts = parts + [part.issues for part in parts if part.issues]

    def first_row(test: Callable[[pd.DataFrame], pd.Series]) -> str | None:
        masks = ((part, test(part.times)) for part in parts)
        return next((part.place(int(mask.argmax())) for part, mask in masks if mask.any()), None)

    only_day_first = first_row(lambda times: times.month_first.isna())
    only_month_first = first_row(lambda times: times.day_first.isna())
    either = first_row(lambda times: (times.day_first - times.month_first).abs() > 0)
    if given is not None:
        if against := only_month_first if given else only_day_first:
            raise ValueError(
                f"{against} is no date with day_first={given}; pass day_first={not given}"
            )
        return bool(given)
    if either and only_day_first and only_month_first:
        raise ValueError(
            f"{only_day_first} has the day first, but {only_month_first} has the month first, "
            "so no day_first= fits; write the dates in one order"
        )
    if either and not only_day_first and not only_month_first:
        raise unsettled(
            "day_first",
            f"{either} could have the day or the month first; pass day_first=True or False",
        )
    return only_day_first is not None


def detect_end_timestamps(parts: list[TimestampedRows], day_first: bool) -> list[TimestampedRows]:
    """Mark timestamps as interval ends where the file proves it. If it only suggests it, ask."""
    undecided = [part for part in parts if _is_undecided(part)]
    if not undecided:
        return parts
    walls = [(part.days(day_first) + part.times.seconds).to_numpy() for part in undecided]
    spacings = np.diff(np.unique(walls[0][:5000] if len(walls[0]) > 1 else np.concatenate(walls)))
    if not len(spacings) or (step := float(pd.Series(spacings).mode()[0])) >= DAY:
        return parts
    shown = [_ends_by_period(part, step) for part in undecided]
    if True not in shown:
        for part, hint in zip(undecided, shown, strict=True):
            if hint:
                raise _question(part.place(0), f"ends the period that {quote(hint)} numbers")
        if not _ends_by_span(undecided, walls, step):
            if undecided[0].clock.names in AEMO_HEADERS:
                raise _question(undecided[0].place(0), "is under AEMO's header for an end")
            return parts
    return [
        replace(part, times=part.times.assign(ends=True)) if part in undecided else part
        for part in parts
    ]


def _is_undecided(part: TimestampedRows) -> bool:
    times = part.times
    return part.clock.side is None and not (times.ranged.any() or times.counted.any())


def _question(place: str, evidence: str) -> ValueError:
    return unsettled(
        "stamp",
        f"{place} {evidence}; pass stamp='end' if the times mark interval ends, or else "
        "stamp='start'",
    )


def _ends_by_period(part: TimestampedRows, step: float) -> bool | str:
    """Whether period n is timestamped n steps after midnight.

    :return: True if that proves the stamps to be ends; the column's name if it only suggests so
    """
    table = part.rows.table
    for column in set(period_columns(table)) - set(part.clock.columns):
        number = whole_numbers(part.rows.cells[column])
        fits = (number * step - part.times.seconds.to_numpy()) % DAY == 0
        # Periods counted from 0 fit starts. The days on which the clock changes may not fit.
        if fits.mean() < 0.9 or (number == 0).any():
            continue
        if (number[fits] * step == DAY).any():
            return True
        if re.search(PERIOD_WORDS, words(table.names[column])):
            return table.names[column]
    return False


def _ends_by_span(parts: list[TimestampedRows], walls: list[np.ndarray], step: float) -> bool:
    """Whether midnight is written as 24:00, and never as 00:00. If it may close the file, ask."""
    seconds = np.concatenate([part.times.seconds for part in parts])
    if seconds.all() and (seconds == DAY).any() and not (seconds % step).any():
        return True
    first = min(wall.min() for wall in walls)
    last = max(wall.max() for wall in walls)
    if first % DAY != step or last % DAY != 0 or last - first < DAY - step:
        return False
    part, wall = next(pair for pair in zip(parts, walls, strict=True) if pair[1].min() == first)
    raise _question(
        part.place(int(wall.argmin())), "begins one step into the day and the last is at midnight"
    )
