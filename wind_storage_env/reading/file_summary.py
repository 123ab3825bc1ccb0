"""What a file holds, and which options it takes to read it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .column_units import unit_of
from .lengths import add_interval_ends, merge_sparse_rows, resolutions
from .names import Unsettled
from .placing import needs_zone, utc_index
from .read_options import ReadOptions
from .repeats import resolve_duplicates
from .stamps import HOUR
from .survey import FileScan
from .units import currency_in

# While one of these options is in question, a column has no single row for each time.
_ROW_OPTIONS = {"where", "sheet", "time", "timezone", "combine", "issued"}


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
