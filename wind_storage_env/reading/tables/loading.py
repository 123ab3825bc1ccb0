"""Validate the reading options, and open each file with the reader for its format."""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from wind_storage_env.reading.cells.time_zones import find_zone
from wind_storage_env.reading.tables.archives import RawFile, cached, load_files
from wind_storage_env.reading.tables.binary_formats import is_parquet, parquet_tables, sheet_tables
from wind_storage_env.reading.tables.table import HEAD_ROWS, Table
from wind_storage_env.reading.tables.text_formats import is_json, json_tables, text_tables
from wind_storage_env.reading.text import find_encoding

_CHOICES: dict[str, tuple[object, ...]] = {
    "stamp": ("start", "end", None),
    "day_first": (True, False, None),
    "decimal": (".", ",", None),
    "combine": ("sum", "mean", "first", "last", None),
}


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_intervals`, which documents them, less the column."""

    path: str | os.PathLike[str]
    time: str | Sequence[str] | None
    where: Mapping[str, object]
    timezone: str | None
    stamp: str | None
    day_first: bool | None
    sheet: str | int | None
    decimal: str | None
    encoding: str | None
    combine: str | None
    issued: str | None

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if (given := getattr(self, name)) not in allowed:
                choices = " or ".join(map(repr, allowed))
                raise ValueError(f"{self.path}: {name}={given!r} must be {choices}")
        if not isinstance(self.where, Mapping):
            raise ValueError(
                f"{self.path}: where={self.where!r} must be a dict such as {{'Name': 'WEST'}}"
            )
        try:
            "a".encode(self.encoding or "ascii")
        except LookupError:
            raise ValueError(
                f"{self.path}: encoding={self.encoding!r} is unknown; give one such as 'cp1252'"
            ) from None
        find_zone(self.path, self.timezone)

    @cached_property
    def zone(self) -> datetime.tzinfo | None:
        """The zone that ``timezone`` names."""
        return find_zone(self.path, self.timezone)

    @property
    def time_columns(self) -> list[str]:
        """The columns that ``time`` names, if any."""
        return [self.time] if isinstance(self.time, str) else list(self.time or [])

    @property
    def adds_members(self) -> bool:
        """Whether the rows of one time are parts of a whole, such as a farm's turbines."""
        return self.combine in ("sum", "mean")


def open_tables(options: ReadOptions, column: str | None) -> list[Table]:
    """Open the files that ``options.path`` stands for.

    :param column: the column that the user asks for, if any
    :return: at least one table
    """
    files = load_files(options.path)
    if options.sheet is not None and not any(file.is_workbook for file in files):
        raise ValueError(
            f"{options.path}: sheet={options.sheet!r} was given, but this is no workbook; "
            "leave it out"
        )
    tables: list[Table] = []
    for file in files:
        found = _tables_of(file, options, column)
        if not (found or file.packed or file.is_workbook):
            raise _no_data(file.name)
        tables += found
    if not tables:
        sheet = "" if options.sheet is None else f", sheet {options.sheet!r}"
        raise _no_data(f"{options.path}{sheet}")
    return tables


def _tables_of(file: RawFile, options: ReadOptions, column: str | None) -> list[Table]:
    if file.is_workbook:
        key = ("tables", file.name, options.sheet, column)
        return cached(key, lambda: sheet_tables(file, options.sheet, column))
    if is_parquet(file):
        return cached(("tables", file.name), lambda: parquet_tables(file))
    # The names that the user asks for can show a code page.
    asked = [str(name) for name in (column or "", *options.where, *options.where.values())]
    encoding = find_encoding(file.data, options.encoding, asked)
    if is_json(file, encoding):
        return json_tables(file, encoding)
    return text_tables(file, encoding, column)


def _no_data(name: str) -> ValueError:
    return ValueError(
        f"{name}: no data rows with a date and a number in the first {HEAD_ROWS} rows; "
        "give a CSV, JSON or Parquet file or a workbook, with a row for each interval or day"
    )
