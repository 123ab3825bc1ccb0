"""Summarise a file's columns, time span and gaps, and the options needed to read it."""

import datetime
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wind_storage_env.reading.cells.numbers import is_missing, is_number, read_numbers
from wind_storage_env.reading.cells.time_zones import may_be_clock_change
from wind_storage_env.reading.cells.timestamps import HOUR, is_date, product_name
from wind_storage_env.reading.rows.column_units import unit_of
from wind_storage_env.reading.rows.intervals import (
    add_interval_ends,
    find_members,
    merge_sparse_rows,
    needs_zone,
    resolutions,
    resolve_duplicates,
    rows_in_utc,
    utc_index,
)
from wind_storage_env.reading.rows.time_columns import (
    find_time_columns,
    flag_columns,
    likeliest_time_columns,
)
from wind_storage_env.reading.rows.timestamped import (
    TimestampedRows,
    detect_end_timestamps,
    find_day_first,
    find_period_column,
    load_timestamped_rows,
    period_question,
)
from wind_storage_env.reading.tables.archives import cached
from wind_storage_env.reading.tables.loading import ReadOptions, open_tables
from wind_storage_env.reading.tables.table import Rows
from wind_storage_env.reading.text import Unsettled, fold, listing, printable, words
from wind_storage_env.reading.units import currency_in

_LOCATION = r"area|zone|region|node|\bhub|location|country|turbine"

# While one of these options is in question, a column has no single row for each time.
_ROW_OPTIONS = {"where", "sheet", "time", "timezone", "combine", "issued"}


class FileScan:
    """The contents of a whole file. Its series and frames are indexed by row position.

    :ivar questions: for each option that must still be given, why
    :ivar faults: a line for each column of numbers that cannot be read
    :ivar parts: the timestamped rows of each table
    :ivar numbers: the columns of numbers, by name
    :ivar places: for each of them, its rows and its position in each table
    :ivar rows: what `rows_in_utc` gives
    :ivar is_local_time: whether the times are still local, because the zone is unknown
    :ivar labels: the columns that tell places apart, and their values
    """

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.questions: dict[str, str] = {}
        self.faults: list[str] = []
        self.parts = self._load()
        day_first = self._day_first()
        if options.stamp is None:
            try:
                self.parts = detect_end_timestamps(self.parts, day_first)
            except Unsettled as question:
                self._note(question)
        self.numbers: dict[str, pd.Series] = {}
        self.places: dict[str, list[tuple[Rows, int]]] = {}
        self._texts: dict[str, pd.Series] = {}
        self._read_columns()
        self.is_local_time = False
        self.rows = self._to_utc(day_first)
        self.labels = self._labels()

    @property
    def sheets(self) -> tuple[str, ...]:
        """The sheets that hold data."""
        sheets = (part.rows.table.sheet for part in self.parts)
        return tuple(dict.fromkeys(sheet for sheet in sheets if sheet))

    @property
    def value_columns(self) -> list[str]:
        """The columns of numbers that are no labels."""
        return [name for name in self.numbers if name not in self.labels]

    def _note(self, question: Unsettled) -> None:
        self.questions.setdefault(question.option, str(question))

    def _load(self) -> list[TimestampedRows]:
        tables = open_tables(self.options, None)
        # These options do not change which rows are loaded, so an answer to them costs no reload.
        key = ("rows", replace(self.options, timezone=None, day_first=None, decimal=None))
        try:
            return cached(key, lambda: load_timestamped_rows(tables, None, self.options))
        except Unsettled as question:
            if self.options.time or question.option != "time":
                raise
            self._note(question)
        guess = likeliest_time_columns(find_time_columns(tables[0], set()))
        return load_timestamped_rows(tables, None, replace(self.options, time=guess.names))

    def _day_first(self) -> bool:
        try:
            return find_day_first(self.parts, self.options.day_first)
        except Unsettled as question:
            self._note(question)
        # The wrong order scatters a few days over the year.
        days = pd.concat(part.times[["day_first", "month_first"]] for part in self.parts)
        spans = days.max() - days.min()
        return bool(spans.day_first <= spans.month_first)

    def _read_columns(self) -> None:
        numbers: dict[str, list[pd.Series]] = {}
        texts: dict[str, list[pd.Series]] = {}
        spellings: dict[str, str] = {}
        first = 0
        for part in self.parts:
            rows = part.rows
            index = pd.RangeIndex(first, first + len(rows))
            first = index.stop
            timing = {*part.clock.columns, *flag_columns(rows.table)}
            timing |= set(part.issues.clock.columns if part.issues else ())
            for column, loaded in rows.cells.items():
                cells = loaded
                # A stray cell far to the right gives a sheet thousands of empty columns.
                is_blank = rows.table.names[column].startswith("column ") and (cells == "").all()
                if column in part.clock.time and product_name(cells[0]):
                    cells = np.array(list(map(product_name, cells)), object)
                elif column in timing or is_blank:
                    continue
                name = spellings.setdefault(
                    fold(rows.table.names[column]), rows.table.names[column]
                )
                sample = [cell for cell in pd.unique(cells)[:30] if not is_missing(cell)]
                if 2 * sum(map(is_number, sample)) < len(sample):
                    if not is_date(sample[0]):
                        texts.setdefault(name, []).append(pd.Series(cells, index, object))
                elif (values := self._read_numbers(rows, column)) is not None:
                    numbers.setdefault(name, []).append(pd.Series(values, index))
                    self.places.setdefault(name, []).append((rows, column))
        self.numbers = {name: pd.concat(pieces) for name, pieces in numbers.items()}
        self._texts = {name: pd.concat(pieces) for name, pieces in texts.items()}

    def _read_numbers(self, rows: Rows, column: int) -> np.ndarray | None:
        try:
            return read_numbers(rows, column, self.options.decimal)
        except Unsettled as question:
            self._note(question)
            return read_numbers(rows, column, ".")
        except ValueError as error:
            self.faults.append(str(error))
            return None

    def _to_utc(self, day_first: bool) -> pd.DataFrame:
        # No one column is read here, so only whether a row has any value is passed on.
        filled = np.zeros(sum(len(part.rows) for part in self.parts), bool)
        for values in self.numbers.values():
            filled[values.dropna().index] = True
        member = find_members(self.parts, None) if self.options.adds_members else -1
        cells = pd.DataFrame({"value": np.where(filled, 0.0, np.nan), "member": member})
        try:
            return rows_in_utc(self.parts, cells, day_first, self.options.zone)
        except Unsettled as question:
            self._note(question)
        self.is_local_time = True
        parts = [_without_zone(part) for part in self.parts]
        return rows_in_utc(parts, cells.assign(value=np.nan), day_first, datetime.UTC)

    def _labels(self) -> dict[str, tuple[str, ...]]:
        """Find the columns that identify locations, and ask for one if several share timestamps."""
        time = self.rows.groupby(["start", "issued"], sort=False).ngroup()
        time = time[time >= 0]
        rows_at = time.value_counts()
        shared = time[rows_at[time].to_numpy() > 1]
        labels = {}
        for name, cells in self._candidates(rows_at).items():
            apart = cells.groupby(shared.reindex(cells.index)).nunique()
            # An integer column is a label only if it distinguishes nearly all rows of each time.
            if name in self._texts:
                is_label = (apart > 1).mean() > 0.5 or (rows_at.median() > 1 and apart.max() > 1)
            else:
                is_label = (apart == rows_at[apart.index]).mean() > 0.9
            # While the zone is unknown, duplicates may just be the repeated daylight-saving hour.
            if is_label and (not self.is_local_time or len(apart) > len(rows_at) / 20):
                labels[name] = _distinct(cells)
        path = self.options.path
        is_open = len(shared) and not self.options.combine
        if is_open and (period := find_period_column(self.parts[0])):
            self._note(period_question(self.parts[0], period))
            rows = self.parts[0].rows
            numbers = pd.Series(rows.cells[rows.table.names.index(period)])
            labels = {period: _distinct(numbers)} | labels
        elif labels and not self.options.combine:
            name, values = next(iter(labels.items()))
            self.questions["where"] = (
                f"{path}: several rows share each time; pick one of {listing(values)}, as with "
                f"where={ ({name: values[0]}) }; or, if they are turbines, pass combine='sum'"
            )
        elif len(self.sheets) > 1 and not self.options.combine and self._values_clash(time):
            self.questions["sheet"] = (
                f"{path}: sheets share times; pick one of {listing(self.sheets)}, as with "
                f"sheet={self.sheets[0]!r}"
            )
        # Places that follow one another need no choice, but the user should see them.
        for name, cells in self._texts.items():
            if re.search(_LOCATION, words(name)) and len(_distinct(cells)) > 1:
                labels.setdefault(name, _distinct(cells))
        return labels

    def _candidates(self, rows_at: pd.Series) -> dict[str, pd.Series]:
        """The columns of text, and those of whole numbers that are few enough to be codes."""
        if rows_at.empty or rows_at.max() < 2:
            return {}
        if rows_at.median() < 2:
            return self._texts
        codes = {
            name: values.dropna().astype(np.int64)
            for name, values in self.numbers.items()
            if values.nunique() <= rows_at.max() and (values.dropna().abs() % 1 == 0).all()
        }
        return self._texts | codes

    def _values_clash(self, time: pd.Series) -> bool:
        columns = self.numbers.values()
        return any(v.groupby(time.reindex(v.index)).nunique().median() > 1 for v in columns)


def _distinct(cells: pd.Series) -> tuple[str, ...]:
    return tuple(dict.fromkeys(printable(str(cell).strip()) for cell in cells.unique()))


def _without_zone(part: TimestampedRows) -> TimestampedRows:
    """The rows, with their local timestamps treated as UTC."""
    issues = part.issues and _without_zone(part.issues)
    return replace(part, times=part.times.assign(offset=part.times.offset.fillna(0)), issues=issues)


@dataclass(frozen=True)
class ColumnSummary:
    """A column of numbers.

    :param name: its header
    :param unit: as its header, a row or a column of units, its cells or the title writes it
    :param min: its lowest value
    :param mean: its mean, weighted by time
    :param max: its highest value
    :param missing: the number of its empty cells
    :param step: the usual time between its values, if that is longer than the file's step
    """

    name: str
    unit: str | None
    min: float
    mean: float
    max: float
    missing: int
    step: pd.Timedelta | None = None

    @property
    def currency(self) -> str | None:
        """The ISO code of the currency that the unit or the name gives, or "kr" for a krone."""
        return currency_in(f"{self.unit or ''} {self.name}")


@dataclass(frozen=True)
class FileSummary:
    """What `describe_file` found. All text in it that comes from the file is safe to print.

    :param path: the path as given
    :param encoding: the encoding of a text file; else None
    :param separator: the separator of a delimited file; else None
    :param sheets: the sheets that hold data
    :param rows: the number of timestamped rows
    :param time: the time columns, as ``time=`` takes them
    :param stamp: "end" if the timestamps were read as their intervals' ends, else "start"
    :param needs_timezone: whether the stamps are local, so that reading them takes ``timezone=``
    :param columns: the columns of numbers that have any
    :param labels: in a long table, the columns that ``where=`` can pick by, and their values
    :param step: the usual time from one interval to the next; None if there is only one
    :param start: the first interval's start: in UTC, or with no zone while that is in question
    :param end: the last interval's end
    :param gaps: the start and the end of each stretch with no row
    :param questions: for each option that must still be given, a line that says why. While there
        is one, the other fields rest on a guess at its answer.
    :param faults: a line for each column of numbers that cannot be read as it stands
    :param steps: each resolution that the file has, in the order in which they first come
    :param issue_column: a second column of times, which seems to say when a row was issued
    """

    path: str
    encoding: str | None
    separator: str | None
    sheets: tuple[str, ...]
    rows: int
    time: tuple[str, ...]
    stamp: str
    needs_timezone: bool
    columns: tuple[ColumnSummary, ...]
    labels: dict[str, tuple[str, ...]]
    step: pd.Timedelta | None
    start: pd.Timestamp
    end: pd.Timestamp
    gaps: tuple[tuple[pd.Timestamp, pd.Timestamp], ...]
    questions: dict[str, str]
    faults: tuple[str, ...]
    steps: tuple[pd.Timedelta, ...] = ()
    issue_column: str | None = None


def describe_file(
    path: str | os.PathLike[str],
    *,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    timezone: str | None = None,
    stamp: str | None = None,
    day_first: bool | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    combine: str | None = None,
    issued: str | None = None,
) -> FileSummary:
    """Summarise a file: its columns, its span, and the options that it still needs.

    `read_series` says more of each option.

    :param path: a file, an archive, a folder or a glob
    :param time: the time column, or a list such as a date and an hour
    :param where: the rows to keep of a long table
    :param timezone: the zone of timestamps for which the file names none
    :param stamp: whether each timestamp is its interval's "start" or "end"
    :param day_first: whether 01/02/2024 is in February
    :param sheet: a sheet's name, or its position from 0
    :param decimal: the decimal mark, "." or ","
    :param encoding: the code page
    :param combine: "sum", "mean", "first" or "last", of several rows for one time
    :param issued: the column that says when each forecast was issued
    :return: the summary. What `read_series` would refuse as ambiguous is in its ``questions``.
    :raises ValueError: the file's times cannot be read, or an option does not fit it
    """
    where = where or {}
    options = ReadOptions(
        path, time, where, timezone, stamp, day_first, sheet, decimal, encoding, combine, issued
    )
    scan = FileScan(options)
    placed = scan.rows.dropna(subset="start")
    if placed.empty:
        raise ValueError(
            f"{path}: none of its times exists in timezone={timezone!r}; check the zone"
        )
    grid = add_interval_ends(placed.drop_duplicates("start").sort_values("start"))
    step = _usual_length(grid)
    columns = [_summarise(scan, name, step) for name in scan.value_columns]

    def times(seconds: pd.Series) -> pd.DatetimeIndex:
        index = utc_index(seconds)
        return index.tz_localize(None) if scan.is_local_time else index

    time_to_next = grid.start.shift(-1) - grid.end
    # A day may have 25 hours.
    gap_after = time_to_next > (2 * HOUR if (grid.end - grid.start).min() >= 23 * HOUR else 0)
    if scan.is_local_time:
        # Until the zone is known, the hour that a clock skips cannot be told from a gap.
        is_dated = "day_first" not in scan.questions
        gap_after &= ~may_be_clock_change(grid.end.to_numpy(), time_to_next.to_numpy(), is_dated)
    gap_starts = times(grid.end[gap_after])
    gap_ends = times(grid.start.shift(-1)[gap_after])
    spacings = np.diff(grid.start)
    steps = pd.unique(resolutions(spacings)) if len(spacings) else []
    first = scan.parts[0]
    return FileSummary(
        path=os.fspath(path),
        encoding=first.rows.table.encoding,
        separator=first.rows.table.separator,
        sheets=scan.sheets,
        rows=len(placed),
        time=first.clock.names,
        stamp="end" if first.times.ends.any() else "start",
        needs_timezone=any(map(needs_zone, scan.parts)),
        columns=tuple(column for column in columns if column),
        labels=scan.labels,
        step=step,
        start=times(grid.start[:1])[0],
        end=times(grid.end.fillna(grid.start)[-1:])[0],
        gaps=tuple(zip(gap_starts, gap_ends, strict=True)),
        questions=scan.questions,
        faults=tuple(scan.faults),
        steps=tuple(pd.Timedelta(seconds=seconds) for seconds in steps),
        issue_column=first.issue_column,
    )


def _usual_length(rows: pd.DataFrame) -> pd.Timedelta | None:
    lengths = (rows.end - rows.start).mode()
    return pd.Timedelta(seconds=lengths[0]) if len(lengths) else None


def _summarise(scan: FileScan, name: str, file_step: pd.Timedelta | None) -> ColumnSummary | None:
    """Summarise a column as `read_series` gives it, or its raw rows while a question is open."""
    values = scan.numbers[name]
    rows = scan.rows if len(values) == len(scan.rows) else scan.rows.loc[values.index]
    rows = rows.assign(value=values)[rows.start.notna()]
    unit = None
    weights = None
    step = None
    try:
        unit = unit_of(scan.places[name])
        if not scan.questions.keys() & _ROW_OPTIONS:
            rows = add_interval_ends(
                resolve_duplicates(rows, scan.parts, name, scan.options.combine)
            )
            if not scan.options.issued:
                rows = merge_sparse_rows(rows)
            step = _usual_length(rows)
            weights = (rows.end - rows.start)[rows.value.notna()] if step else None
    except Unsettled as question:
        scan.questions.setdefault(question.option, str(question))
    except ValueError as error:
        scan.faults.append(str(error))
    filled = rows.value.dropna()
    if filled.empty:
        return None
    summary = ColumnSummary(
        name,
        unit,
        min=float(filled.min()),
        mean=float(np.average(filled, weights=weights)),
        max=float(filled.max()),
        missing=len(rows) - len(filled),
    )
    return replace(summary, step=step) if step and file_step and step > file_step else summary
