"""Read a site's series from one or several files, and convert them to MW or prices per MWh."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wind_storage_env.reading import printable, read_intervals
from wind_storage_env.reading.tables.loading import ReadOptions, open_tables
from wind_storage_env.reading.text import fold, matches
from wind_storage_env.sites.findings import format_time
from wind_storage_env.sites.remedies import as_keys
from wind_storage_env.sites.source import (
    CAPACITY_UNITS,
    ENERGY_UNITS,
    PER_INTERVAL,
    POWER_UNITS,
    PRICE_UNITS,
    SPEED_UNITS,
    Source,
)
from wind_storage_env.support.checks import Array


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


@dataclass(frozen=True)
class SeriesOrigin:
    """The file and column of a series, with their metadata. The texts are safe to print.

    :param file: the path in the site file, or the name of a built-in data set
    :param unit: the unit that the file states
    :param issue_column: a column that looks like the time at which each row was issued
    :param source: the site's table for the series; None in a built-in data set
    """

    file: str
    column: str
    unit: str | None = None
    issue_column: str | None = None
    source: Source | None = None

    def __str__(self) -> str:
        return f"{self.column!r} of {self.file}"


@dataclass(frozen=True, eq=False)
class SeriesRows:
    """The rows of one series that have a value, sorted by their start.

    :param role: one of `roles.ROLES`
    :param origin: where they come from
    :param rows: `start`, `end` and perhaps `issued`, in seconds since 1970; the `value` in MW or
        per MWh, and as `written` in the file; and the `file` and `row` where it stands
    """

    role: str
    origin: SeriesOrigin
    rows: pd.DataFrame

    def __getitem__(self, column: str) -> Array:
        return self.rows[column].to_numpy()

    @property
    def span(self) -> tuple[int, int]:
        """The first interval's start and the last one's end."""
        return int(self["start"][0]), int(self["end"].max())

    @property
    def step_seconds(self) -> int:
        """The usual length of an interval."""
        return int(np.median(self["end"] - self["start"]))

    def only(self, rows: Array) -> "SeriesRows":
        """The same series with the rows that a mask picks."""
        return replace(self, rows=self.rows[rows])

    def place(self, position: int) -> str:
        """A row's location in its file and its time, for a message."""
        row = self.rows.iloc[position]
        return f"row {row['row']} of {row['file']} ({format_time(row['start'])} UTC)"


def _seconds(times: Any) -> Array:
    return pd.DatetimeIndex(times).as_unit("s").asi8


def read_source(source: Source, role: str, nameplate: float | None) -> SeriesRows:
    """Read one of a site's own series, which must have two rows or more. `nameplate` is in MW."""
    unit = source.unit_for(role)
    if unit == "share" and role.startswith("solar"):
        raise ValueError(
            f'The nameplate is the wind farm\'s, so the {role} cannot be a share: set unit = "MW", '
            "and scale to the solar plant's MW."
        )
    if nameplate is None and (unit == "share" or source.power_curve):
        raise ValueError(f"The {role} is a share, so [driver] must set nameplate, in MW.")
    try:
        intervals = read_files(source)
    except ValueError as error:
        error.args = (as_keys(str(error), role),)
        raise
    metadata = intervals.attrs
    origin = SeriesOrigin(
        file=printable(", ".join(source.files)),
        column=printable(metadata["column"]),
        unit=metadata["unit"],
        issue_column=metadata["issue_column"],
        source=source,
    )
    intervals = intervals.dropna(subset="value")
    if intervals.index.nunique() < 2:
        how_many = "a single row" if len(intervals) else "no values"
        raise ValueError(f"The {role}, {origin}, has {how_many}: a site needs days of data.")
    rows = pd.DataFrame(
        {
            "start": _seconds(intervals.index),
            "end": _seconds(intervals["end"]),
            "written": intervals["value"].to_numpy(),
            "file": intervals["file"].to_numpy(),
            "row": intervals["row"].to_numpy(),
        }
    )
    if source.issued:
        rows["issued"] = _seconds(intervals["issued"])
    if unit == "share" and rows["written"].max() * source.scale > 1.5:
        raise ValueError(
            f"The {role} is given as a share, but reaches {rows['written'].max():g} in "
            f"{origin.file}. For percentages set scale = 0.01; otherwise correct the unit."
        )
    rows["value"] = _converted(rows, source, unit, nameplate or 0.0)
    return SeriesRows(role, origin, rows)


def _converted(rows: pd.DataFrame, source: Source, unit: str, nameplate: float) -> Array:
    """The values in MW, or in the site's currency per MWh or per MW and hour."""
    written = rows["written"].to_numpy()
    if source.power_curve:
        speeds, shares = np.transpose(source.power_curve)
        # Below the curve's first speed the turbines have not cut in, and above its last they stop.
        share = np.interp(written * SPEED_UNITS[unit], speeds, shares, left=0.0, right=0.0)
        return share * nameplate * source.scale
    factors = {**POWER_UNITS, **ENERGY_UNITS, **PRICE_UNITS, **CAPACITY_UNITS, "share": nameplate}
    values = written * (factors[unit] * source.scale * (source.rate or 1.0))
    hours = (rows["end"] - rows["start"]).to_numpy() / 3600
    return values / hours if unit in (*ENERGY_UNITS, PER_INTERVAL) else values


def data_set_rows(series: pd.Series, role: str, data_set: str) -> SeriesRows:
    """The non-empty rows of a built-in series, which is evenly indexed by interval start."""
    start = _seconds(series.index)
    values = series.to_numpy(float)
    columns = {"start": start, "end": start + np.diff(start).min(), "written": values}
    rows = pd.DataFrame({**columns, "value": values, "file": data_set, "row": range(len(start))})
    return SeriesRows(role, SeriesOrigin(data_set, role), rows.dropna(subset="value"))


def slot_winds(table: dict[str, Any], folder: Path) -> Array:
    """The wind series in an interval scenario's `[driver.record]`, as a share of its maximum."""
    source = Source.from_table(table, "record", folder)
    source.check_keys("record")
    readings = read_source(source, "record", nameplate=1.0)
    breaks = np.flatnonzero(np.diff(readings["start"]) != readings.step_seconds)
    if len(breaks):
        raise ValueError(
            f"{readings.origin} has a gap at {format_time(readings['end'][breaks[0]])} UTC "
            f"({len(breaks)} in all). Read it with read_series, and pass the values that you want."
        )
    wind = readings["value"].clip(0)
    is_share = source.unit == "share" or source.power_curve
    return wind if is_share else wind / (wind.max() or 1.0)
