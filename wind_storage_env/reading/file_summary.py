"""What a file holds, and which options it takes to read it."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .clocks import find_clocks, flag_columns
from .names import Unsettled, fold, listing
from .numbers import is_missing, is_number, read_numbers
from .series import utc_index
from .stamped import StampedRows, check_options, find_day_first, load_stamped_rows
from .stamps import is_date
from .tables import Table, open_tables
from .zones import find_zone, interval_lengths


@dataclass(frozen=True)
class ColumnSummary:
    """A column of numbers. ``unit`` is from its header or the unit row, as written there."""

    name: str
    unit: str | None
    min: float
    mean: float
    max: float
    missing: int


@dataclass(frozen=True)
class FileSummary:
    """What `describe_file` found.

    :param path: the path as given.
    :param encoding: the encoding of a text file; None for a workbook.
    :param separator: the separator of a text file; None for a workbook.
    :param sheets: the sheets that hold data.
    :param rows: the number of stamped rows.
    :param time: the time columns, as ``time=`` takes them.
    :param stamp: "end" if the stamps were read as their intervals' ends, else "start".
    :param needs_timezone: whether the stamps are local, so that reading them takes ``timezone=``.
    :param columns: the columns of numbers that have any.
    :param labels: in a long table, the columns that ``where=`` can pick by, and their values.
    :param step: the usual time from one interval to the next; None if there is only one.
    :param start: the first interval's start: in UTC, or with no zone while that is in question.
    :param end: the last interval's end.
    :param gaps: the start and the end of each stretch with no row.
    :param questions: for each option that must still be given, a line that says why. While there is
        one, the other fields rest on a guess at its answer.
    :param faults: a line for each column of numbers that cannot be read as it stands.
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


def describe_file(
    path: str | os.PathLike[str],
    *,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    timezone: str | None = None,
    stamp: str = "start",
    day_first: bool | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> FileSummary:
    """Summarise a file. The options are those of `read_series`.

    What `read_series` would refuse as ambiguous is reported in ``questions``, not raised.
    """
    check_options(path, stamp, day_first, decimal, where)
    where = where or {}
    zone = find_zone(path, timezone)
    tables = open_tables(path, sheet, encoding, [str(name) for name in (*where, *where.values())])
    questions: dict[str, str] = {}
    try:
        parts = load_stamped_rows(path, tables, None, time, where, stamp)
    except Unsettled as question:
        if time or question.option != "time":
            raise
        questions["time"] = str(question)
        parts = load_stamped_rows(path, tables, None, _guess_time(tables[0]), where, stamp)
    try:
        day_first = find_day_first(parts, day_first)
    except Unsettled as question:
        questions["day_first"] = str(question)
        spans = pd.concat(part.times[["day_first", "month_first"]] for part in parts).agg(np.ptp)
        day_first = bool(spans.day_first <= spans.month_first)

    numbers, texts, faults = _columns(parts, decimal, questions)
    try:
        starts = _starts(parts, day_first, zone)
    except Unsettled as question:
        questions[question.option] = str(question)
        starts = _starts(parts, day_first, None, on_the_wall=True).tz_localize(None)
    labels = _labels(starts, numbers, texts)
    table = parts[0].rows.table
    sheets = tuple(dict.fromkeys(p.rows.table.sheet for p in parts if p.rows.table.sheet))
    if labels:
        name, values = next(iter(labels.items()))
        questions["where"] = (
            f"{path}: several rows share each time; pick with where={{{name!r}: ...}}, "
            f"one of {listing(values)}"
        )
    elif len(sheets) > 1 and _sheets_overlap(starts, numbers):
        questions["sheet"] = (
            f"{path}: sheets share times; pick with sheet=, one of {listing(sheets)}"
        )

    units = {
        n: u for p in parts for n, u in zip(p.rows.table.names, p.rows.table.units, strict=True)
    }
    distinct = starts.dropna().unique().sort_values()
    if distinct.empty:
        raise ValueError(
            f"{path}: none of its times exists in timezone={timezone!r}; check the zone"
        )
    step, end, gaps = _coverage(distinct)
    return FileSummary(
        path=os.fspath(path),
        encoding=table.encoding,
        separator=table.separator,
        sheets=sheets,
        rows=int(starts.notna().sum()),
        time=parts[0].clock.names,
        stamp="end" if parts[0].times.ends.any() else "start",
        needs_timezone=any(part.times.offset.isna().any() for part in parts),
        columns=tuple(
            _summarise(name, units[name], values[starts[values.index].notna()])
            for name, values in numbers.items()
            if name not in labels and values.notna().any()
        ),
        labels=labels,
        step=step,
        start=distinct[0],
        end=end,
        gaps=gaps,
        questions=questions,
        faults=tuple(faults),
    )


def _summarise(name: str, unit: str, values: pd.Series) -> ColumnSummary:
    low, mean, high = (float(figure) for figure in values.agg(["min", "mean", "max"]))
    return ColumnSummary(name, unit or None, low, mean, high, int(values.isna().sum()))


def _guess_time(table: Table) -> tuple[str, ...]:
    return max(find_clocks(table, None, set()), key=lambda clock: len(clock.columns)).names


def _columns(
    parts: list[StampedRows], decimal: str | None, questions: dict[str, str]
) -> tuple[dict[str, pd.Series], dict[str, pd.Series], list[str]]:
    """The numbers and the text of every table, indexed by position among all rows, and faults."""
    numbers: dict[str, list[pd.Series]] = {}
    texts: dict[str, list[pd.Series]] = {}
    faults = []
    spellings = dict[str, str]()
    offset = 0
    for part in parts:
        rows = part.rows
        table = part.rows.table
        index = pd.RangeIndex(offset, offset := offset + len(rows))
        timing = {*part.clock.columns, *flag_columns(table)}
        for column in (column for column in rows.cells if column not in timing):
            name = spellings.setdefault(fold(table.names[column]), table.names[column])
            cells = rows.cells[column]
            sample = [cell for cell in pd.unique(cells)[:30] if not is_missing(cell)]
            if 2 * sum(map(is_number, sample)) < len(sample):
                if not is_date(sample[0]):
                    texts.setdefault(name, []).append(pd.Series(cells, index, object))
                continue
            try:
                try:
                    values = read_numbers(rows, column, decimal)
                except Unsettled as question:
                    questions.setdefault("decimal", str(question))
                    values = read_numbers(rows, column, ".")
                numbers.setdefault(name, []).append(pd.Series(values, index))
            except ValueError as error:
                faults.append(str(error))
    return (
        {name: pd.concat(pieces) for name, pieces in numbers.items()},
        {name: pd.concat(pieces) for name, pieces in texts.items()},
        faults,
    )


def _starts(
    parts: list[StampedRows],
    day_first: bool,
    zone: datetime.tzinfo | None,
    on_the_wall: bool = False,
) -> pd.DatetimeIndex:
    """Every row's start; NaT for an empty row at a time that never was."""
    pieces = []
    for part in parts:
        # Rows are told apart by no one column here, so only whether they are empty is passed on.
        filled = np.zeros(len(part.rows), bool)
        for column in set(part.rows.cells) - set(part.clock.columns):
            if not filled.all():
                filled[~filled] = [is_number(cell) for cell in part.rows.cells[column][~filled]]
        values = np.where(filled & (not on_the_wall), 0.0, np.nan)
        pieces.append(part.starts(day_first, datetime.UTC if on_the_wall else zone, values))
    seconds = np.concatenate(pieces)
    return utc_index(np.nan_to_num(seconds)).where(~np.isnan(seconds))


def _labels(
    starts: pd.DatetimeIndex, numbers: dict[str, pd.Series], texts: dict[str, pd.Series]
) -> dict[str, tuple[str, ...]]:
    """The columns that tell apart rows with one time, if that is usual in the table."""
    repeats = starts.value_counts()
    if repeats.median() < 2:
        return {}
    codes = {
        name: values.dropna().astype(np.int64)
        for name, values in numbers.items()
        if values.nunique() <= repeats.max() and (values.dropna().abs() % 1 == 0).all()
    }
    labels = {}
    for name, cells in (texts | codes).items():
        apart = cells.groupby(starts[cells.index]).nunique()
        # A code is a label only if it tells every row apart, which a count by chance does not.
        if apart.max() > 1 and (name in texts or (apart == repeats[apart.index]).mean() > 0.9):
            labels[name] = tuple(dict.fromkeys(str(cell).strip() for cell in cells.unique()))
    return labels


def _sheets_overlap(starts: pd.DatetimeIndex, numbers: dict[str, pd.Series]) -> bool:
    return any(v.groupby(starts[v.index]).nunique().median() > 1 for v in numbers.values())


def _coverage(
    starts: pd.DatetimeIndex,
) -> tuple[pd.Timedelta | None, pd.Timestamp, tuple[tuple[pd.Timestamp, pd.Timestamp], ...]]:
    """The usual step, the end and the gaps of intervals with these sorted starts."""
    if len(starts) < 2:
        return None, starts[0], ()
    seconds = (starts - starts[0]).total_seconds().to_numpy()
    lengths = pd.to_timedelta(interval_lengths(seconds), unit="s")
    # The length of the interval that ends where the next row starts is this row's own.
    own = lengths[1:].append(lengths[-1:])
    ends = starts + own
    open_after = (ends[:-1] < starts[1:]).nonzero()[0]
    if own.min() >= pd.Timedelta(hours=23):  # a day may have 25 hours
        open_after = open_after[(starts[1:] - ends[:-1])[open_after] > pd.Timedelta(hours=2)]
    gaps = tuple(zip(ends[open_after], starts[open_after + 1], strict=True))
    return own.value_counts().idxmax(), ends[-1], gaps
