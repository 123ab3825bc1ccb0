"""One column of a file as a series in UTC."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .names import Unsettled, listing, quote, unsettled
from .numbers import is_missing, is_number, read_numbers
from .stamped import StampedRows, check_options, find_day_first, load_stamped_rows
from .stamps import is_date
from .tables import find_column, open_tables
from .zones import find_zone


def read_series(
    path: str | os.PathLike[str],
    column: str,
    *,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    timezone: str | None = None,
    stamp: str = "start",
    day_first: bool | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read one column as floats, sorted and indexed by each interval's start in UTC.

    A missing cell stays as NaN; a missing row is not filled in.

    :param path: a text file, a workbook, a zip or gzip archive, a folder or a glob.
    :param column: the header: exactly, or but for case and spaces, or a part that fits only one.
    :param time: the time column, or a list such as a date and an hour. By default it is found.
    :param where: the rows to keep of a long table, such as ``{"Name": "WEST"}``.
    :param timezone: the zone of stamps that give none: an IANA name, or an offset such as "+01:00".
        It is not applied to stamps with an offset, or under a header that says UTC or GMT.
    :param stamp: "end" if each stamp is its interval's end. A header like "Hour Ending" says so.
    :param day_first: whether 01/02/2024 is in February, where no date in the file shows it.
    :param sheet: a sheet's name, or its position from 0. By default, every sheet with the column.
    :param decimal: "." or ",", where no number in the file shows what 1,234 means.
    :param encoding: the code page, where names come out wrong.
    :return: floats, indexed by ``time`` and named after the column's header.
    :raises FileNotFoundError: nothing is at ``path``.
    :raises ValueError: the file is faulty or ambiguous. The message names the row and the remedy.
    """
    check_options(path, stamp, day_first, decimal, where)
    where = where or {}
    zone = find_zone(path, timezone)
    names = [str(name) for name in (column, *where, *where.values())]
    tables = open_tables(path, sheet, encoding, names)
    name = find_column(path, tables, column, "column")
    parts = load_stamped_rows(path, tables, name, time, where, stamp)
    day_first = find_day_first(parts, day_first)
    frames = []
    for part in parts:
        values = read_numbers(part.rows, part.rows.table.position(name) or 0, decimal)
        frames.append(
            pd.DataFrame({"start": part.starts(day_first, zone, values), "value": values})
        )
    # Sorting puts NaN last, so that of two rows for one interval the filled one is kept.
    rows = pd.concat(frames, keys=range(len(parts))).dropna(subset="start")
    if not (rows.start.is_monotonic_increasing and rows.start.is_unique):
        rows = rows.iloc[np.lexsort((rows.value.isna(), rows.start))]
        again = rows.start.diff() == 0
        clashes = again & (rows.value.diff().abs() > 0)
        if clashes.any():
            at = int(clashes.argmax())
            raise _conflict(parts, name, rows.iloc[at - 1 : at + 1])
        rows = rows[~again]
    return pd.Series(rows.value.to_numpy(), utc_index(rows.start.to_numpy()), name=name)


def utc_index(seconds: np.ndarray) -> pd.DatetimeIndex:
    """Seconds since 1970 as an index in UTC."""
    instants = seconds.astype(np.int64).astype("datetime64[s]").astype("datetime64[us]")
    return pd.DatetimeIndex(instants, name="time").tz_localize("UTC")


def _conflict(parts: list[StampedRows], name: str, pair: pd.DataFrame) -> Unsettled:
    """The error for two values at one time, with the option that would tell their rows apart."""
    (one, first), (other, second) = [(parts[part], position) for part, position in pair.index]
    table = one.rows.table
    other_table = other.rows.table
    there = f"row {other.rows.numbers[second]}" if one is other else other.rows.place(second)
    problem = (
        f"{one.place(first)} has {pair.value.iloc[0]:.12g} for {quote(name)}, but {there} has a "
        f"conflicting duplicate, {pair.value.iloc[1]:.12g}"
    )
    cells = [table.row(one.rows.numbers[first]), other_table.row(other.rows.numbers[second])]
    differing = [
        key
        for key, cell in cells[0].items()
        if key != name
        and cell != cells[1].get(key, cell)
        and not (is_missing(cell) or is_date(cell))
    ]
    # Text makes a better label than a whole number, and a fraction is a measurement.
    labels = [key for key in differing if not is_number(cells[0][key])]
    labels += [key for key in differing if str(cells[0][key]).strip().isdigit()]
    labels = [key for key in labels if key not in one.clock.names]
    if labels:
        label = labels[0]
        known = table.load([table.names.index(label)], {}).cells.popitem()[1]
        example = {label: str(cells[0][label]).strip()}
        remedy = f"pick rows with where={example} (of {listing(pd.unique(known))})"
        if is_number(cells[0][label]):
            remedy += f", or pass time={[*one.clock.names, label]} if it counts hours or periods"
        return unsettled("where", f"{problem}; {remedy}")
    if table.sheet != other_table.sheet:
        return unsettled("sheet", f"{problem}; pick one with sheet={table.sheet!r}")
    return unsettled(
        "time",
        f"{problem}; remove one, or check time=, where= and timezone= "
        "(an hour repeats only in a zone with daylight saving)",
    )
