"""Read one column of a file as a time series in UTC."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wind_storage_env.reading.cells.numbers import read_numbers
from wind_storage_env.reading.rows.column_units import unit_of
from wind_storage_env.reading.rows.intervals import (
    add_interval_ends,
    find_members,
    merge_sparse_rows,
    resolve_duplicates,
    rows_in_utc,
    utc_index,
)
from wind_storage_env.reading.rows.timestamped import (
    TimestampedRows,
    detect_end_timestamps,
    find_day_first,
    load_timestamped_rows,
)
from wind_storage_env.reading.tables.loading import ReadOptions, open_tables
from wind_storage_env.reading.tables.table import find_column
from wind_storage_env.reading.units import currency_in


def read_series(
    path: str | os.PathLike[str],
    column: str,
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
) -> pd.Series:
    r"""Read one column as floats, sorted and indexed by each interval's start in UTC.

    A missing cell stays as NaN; a missing row is not filled in. A column with one value an hour
    on a finer grid gives one row an hour.

    >>> from pathlib import Path
    >>> import wind_storage_env as ws
    >>> rows = ["Time;Price", "30.06.2024 12:00;41,5", "30.06.2024 13:00;-2,25"]
    >>> _ = Path("prices.csv").write_text("\n".join(rows))
    >>> prices = ws.read_series("prices.csv", "Price", timezone="Europe/Berlin")
    >>> print(prices.index[0], prices.tolist())
    2024-06-30 10:00:00+00:00 [41.5, -2.25]

    :param path: a text, JSON or Parquet file, a workbook, a zip or gzip archive, a folder or a glob
    :param column: the header: exactly, or but for case and spaces, or a part that fits only one
    :param time: the time column, or a list such as a date and an hour. By default it is found.
    :param where: the rows to keep of a long table, such as ``{"Name": "WEST"}``
    :param timezone: the zone of stamps for which the file names none: an IANA name, or an offset
        such as "+01:00"
    :param stamp: whether each stamp is its interval's "start" or "end". By default it is the start,
        unless a header such as "Hour Ending", a period's number or the file's span says otherwise.
    :param day_first: whether 01/02/2024 is in February, where no date in the file shows it
    :param sheet: a sheet's name, or its position from 0. By default, every sheet with the column.
    :param decimal: "." or ",", where no number in the file shows what 1,234 means
    :param encoding: the code page, where names come out wrong
    :param combine: what to make of several rows for one time: their "sum" or "mean", which is NaN
        where one of them is missing; or the "first" or "last" value in the file
    :return: the values, indexed by ``time`` and named after the column's header
    :raises FileNotFoundError: nothing is at ``path``
    :raises ValueError: the file is faulty or ambiguous. The message names the row and the remedy.
    """
    options = ReadOptions(
        path, time, where or {}, timezone, stamp, day_first, sheet, decimal, encoding, combine, None
    )
    read = _read_column(column, options)
    # Only empty cells can stand between the values of a coarser grid.
    rows = merge_sparse_rows(add_interval_ends(read.rows)) if read.rows.value.hasnans else read.rows
    return pd.Series(rows.value.to_numpy(), utc_index(rows.start), name=read.name)


def read_intervals(
    path: str | os.PathLike[str],
    column: str,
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
) -> pd.DataFrame:
    """Read one column with each interval's end and each value's place in the file.

    `read_series` says more of the arguments that the two share.

    :param path: a file, an archive, a folder or a glob
    :param column: the header of the values
    :param time: the time column, or a list such as a date and an hour
    :param where: the rows to keep of a long table
    :param timezone: the zone of timestamps for which the file names none
    :param stamp: whether each timestamp is its interval's "start" or "end"
    :param day_first: whether 01/02/2024 is in February
    :param sheet: a sheet's name, or its position from 0
    :param decimal: the decimal mark, "." or ","
    :param encoding: the code page
    :param combine: "sum", "mean", "first" or "last", of several rows for one time
    :param issued: the column that says when each forecast was issued. Every issue is then kept.
    :return: a row for each interval (and issue), sorted and indexed by its start in UTC. The
        columns are ``value``, ``end``, ``file``, ``row`` and, if asked for, ``issued``. ``attrs``
        holds the ``column``'s header, its ``unit`` as written, the ISO code of its ``currency``,
        and ``issue_column``, the name of another column that looks like a time of issue. Each of
        the last three may be None.
    :raises ValueError: as `read_series` does
    """
    where = where or {}
    options = ReadOptions(
        path, time, where, timezone, stamp, day_first, sheet, decimal, encoding, combine, issued
    )
    read = _read_column(column, options)
    rows = add_interval_ends(read.rows)
    if not issued:
        rows = merge_sparse_rows(rows)
    files = np.array([part.rows.table.name for part in read.parts], object)
    row_numbers = np.concatenate([part.rows.numbers for part in read.parts])
    columns = {
        "value": rows.value.to_numpy(),
        "end": utc_index(rows.end),
        "file": files[rows.part],
        "row": row_numbers[rows.index],
    }
    if issued:
        columns["issued"] = utc_index(rows.issued)
    intervals = pd.DataFrame(columns, utc_index(rows.start))
    intervals.attrs = {
        "column": read.name,
        "unit": read.unit,
        "currency": currency_in(f"{read.unit or ''} {read.name}"),
        "issue_column": read.parts[0].issue_column,
    }
    return intervals


@dataclass(frozen=True)
class _Column:
    """A column's ``rows`` after `resolve_duplicates`, and the ``parts`` that they came from."""

    name: str
    unit: str | None
    parts: list[TimestampedRows]
    rows: pd.DataFrame


def _read_column(column: str, options: ReadOptions) -> _Column:
    tables = open_tables(options, str(column))
    name = find_column(options.path, tables, column, "column")
    parts = load_timestamped_rows(tables, name, options)
    day_first = find_day_first(parts, options.day_first)
    if options.stamp is None:
        parts = detect_end_timestamps(parts, day_first)
    places = [(part.rows, part.rows.table.position(name) or 0) for part in parts]
    values = np.concatenate([read_numbers(rows, at, options.decimal) for rows, at in places])
    unit = unit_of(places)
    member = find_members(parts, name) if options.adds_members else -1
    cells = pd.DataFrame({"value": values, "member": member})
    rows = rows_in_utc(parts, cells, day_first, options.zone)
    return _Column(name, unit, parts, resolve_duplicates(rows, parts, name, options.combine))
