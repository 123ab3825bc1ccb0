"""A series whose `file` is a list: files that follow one another, each in a layout of its own."""

from typing import Any

import numpy as np
import pandas as pd

from wind_storage_env.reading import printable, read_intervals
from wind_storage_env.reading.formats import open_tables
from wind_storage_env.reading.names import fold, matches
from wind_storage_env.reading.read_options import ReadOptions
from wind_storage_env.sites.source import Source


def read_files(source: Source) -> pd.DataFrame:
    """Read all files of a series, into one frame like that of `read_intervals`."""
    if len(source.files) == 1:
        return read_intervals(source.files[0], source.column, **source.read_options)
    parts = [
        read_intervals(file, source.column, **{**source.read_options, "where": where})
        for file, where in zip(source.files, _where_by_file(source), strict=True)
    ]
    metadata: dict[str, Any] = {"column": parts[0].attrs["column"]}
    for key in ("unit", "currency", "issue_column"):
        stated = {fold(part.attrs[key]): part.attrs[key] for part in parts if part.attrs[key]}
        if len(stated) > 1 and key != "issue_column":
            raise ValueError(
                f"The files of {source.column!r} differ in their {key}: "
                f"{' and '.join(stated.values())}. Convert one of them."
            )
        metadata[key] = next(iter(stated.values()), None)
    intervals = _without_repeats(pd.concat(parts).dropna(subset="value"), source)
    intervals.attrs = metadata
    return intervals


def _where_by_file(source: Source) -> list[dict[str, Any]]:
    """Each key of `where` picks rows in those files that have its column."""
    where = source.where or {}
    if not where:
        return [{} for _ in source.files]
    present = []
    for file in source.files:
        options = ReadOptions(file, **{**source.read_options, "where": where})
        names = [name for table in open_tables(options, source.column) for name in table.names]
        present.append({key for key in where if matches(key, names)})
    # A key that no file has is passed on, for the reader to name what was meant.
    nowhere = set(where).difference(*present)
    return [{key: where[key] for key in where if key in keys | nowhere} for keys in present]


def _without_repeats(intervals: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Sort the intervals, and keep one row for a time that several files contain."""
    rows = intervals.rename_axis("start").reset_index()
    keys = ["start", "issued"] if source.issued else ["start"]
    rows = rows.sort_values(keys, kind="stable")
    again = rows.duplicated(keys).to_numpy()
    # Repeats that a sum should add must not pass as copies, even where they agree.
    adds = source.combine in ("sum", "mean")
    clashes = again & (adds | ~np.isclose(rows["value"], rows["value"].shift(), 1e-9, 0))
    if clashes.any() and source.combine not in ("first", "last"):
        at = int(clashes.argmax())
        one, other = (row for _, row in rows.iloc[at - 1 : at + 1].iterrows())
        raise ValueError(
            printable(
                f"Row {one['row']} of {one['file']} has {one['value']:g} for {source.column!r}, "
                f"and row {other['row']} of {other['file']} has {other['value']:g} for the same "
                'time. Keep one with combine = "first" or "last". To add up files, name them by '
                'one glob, such as "turbine-*.csv".'
            )
        )
    keep: Any = "last" if source.combine == "last" else "first"
    return rows.drop_duplicates(keys, keep=keep).set_index("start")
