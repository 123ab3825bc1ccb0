"""Read Excel and OpenDocument workbooks and Parquet files."""

import datetime
import io
import re
import struct
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from wind_storage_env.reading.tables.archives import RawFile, cached
from wind_storage_env.reading.tables.layouts import table_in
from wind_storage_env.reading.tables.table import (
    Chunk,
    Table,
    head_of,
    in_chunks,
    texts,
    unique_names,
)
from wind_storage_env.reading.text import matches, printable, suggest
from wind_storage_env.reading.units import unit_in_name

# A sheet is loaded as one block up to its farthest cell, at 32 bytes a cell, empty or not.
MAX_CELLS = 20_000_000

# A cell that closes itself has a style and no value, and is not loaded.
_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)[^>]*(?<!/)>""")
# A sheet with no cell past column Z or row 99,999 is within the limit.
_XLSX_FAR_CELL = re.compile(rb"""r=["'][A-Z](?:[A-Z]|\d{6})""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)((?:\s[^>]*)?)>")
_XLSB_EXTENT = re.compile(rb"\x94\x01\x10(.{16})", re.DOTALL)

# A small file can stand for billions of equal cells, so its size in bytes is no guard.
MAX_PARQUET_CELLS = 200_000_000


def sheet_tables(file: RawFile, wanted: str | int | None, column: str | None) -> list[Table]:
    """Find the tables of a workbook.

    :param wanted: a sheet's name or position; None for all
    :param column: the column that the user asks for, if any
    :return: a table for each sheet that holds data
    """
    sheets = cached(("sheets", file.name, wanted), lambda: _sheets(file, wanted))
    tables = []
    for name, chunks in sheets.items():
        if table := table_in(f"{file.name}, sheet {name!r}", partial(iter, chunks), column):
            tables.append(replace(table, optional=True, sheet=printable(name)))
    return tables


def _sheets(file: RawFile, wanted: str | int | None) -> dict[str, list[Chunk]]:
    """The rows of each wanted sheet that has any."""
    _check_extent(file)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.data))
        names = book.sheet_names
        if wanted is not None:
            found = names[wanted:][:1] if isinstance(wanted, int) else matches(wanted, names)
            if len(found) != 1:
                raise ValueError(
                    f"{file.name}: sheet={wanted!r} is not one sheet; {suggest(wanted, names)}"
                )
            names = found
        sheets = map(book.get_sheet_by_name, names)
        return {sheet.name: list(_grid(sheet)) for sheet in sheets if sheet.height}
    except CalamineError as error:
        raise _open_error(file, error) from error


def _open_error(file: RawFile, error: Exception) -> ValueError:
    return ValueError(
        f"{file.name}: the workbook cannot be opened ({printable(error)}); save it again, or as CSV"
    )


def _grid(sheet: CalamineSheet) -> Iterator[Chunk]:
    rows = (
        [sys.intern(cell) if type(cell) is str else as_cell(cell) for cell in row]
        for row in sheet.iter_rows()
    )
    return in_chunks(enumerate(rows, 1))


def as_cell(value: object) -> str | float:
    """Convert a typed value to text. A fraction stays a float, to keep its decimal mark certain."""
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else value
    if isinstance(value, datetime.timedelta):  # how a sheet holds 24:00
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def _check_extent(file: RawFile) -> None:
    """Refuse a workbook that would fill the memory, before any sheet is loaded."""
    if not file.data.startswith(b"PK"):
        return  # the old format has no room for so many cells
    try:
        extents = list(_extents(zipfile.ZipFile(io.BytesIO(file.data))))
    except Exception as error:  # each way of compressing has errors of its own
        raise _open_error(file, error) from error
    for sheet, rows, columns in extents:
        if rows * columns > MAX_CELLS:
            raise ValueError(
                f"{file.name}: {printable(sheet)} reaches to row {rows:,} and column {columns:,}, "
                f"and the limit is {MAX_CELLS:,} cells; delete any stray cell far from the data "
                "(Ctrl+End goes there), or save the sheet as CSV"
            )


def _extents(archive: zipfile.ZipFile) -> Iterator[tuple[str, int, int]]:
    """Each sheet's name in the archive, and the last row and column that hold a value."""
    for member in archive.namelist():
        part = PurePosixPath(member)
        if member == "content.xml":
            yield from _ods_extents(archive.read(member))
        elif part.parent.name == "worksheets" and part.suffix == ".xml":
            if _XLSX_FAR_CELL.search(xml := archive.read(member)):
                yield part.stem, *_xlsx_extent(xml)
        elif part.parent.name == "worksheets" and part.suffix == ".bin":
            stated = _XLSB_EXTENT.search(archive.open(member).read(2000))
            if stated:
                _, last_row, _, last_column = struct.unpack("<4I", stated[1])
                yield part.stem, last_row + 1, last_column + 1


def _xlsx_extent(xml: bytes) -> tuple[int, int]:
    # The extent that the sheet states is often wrong, so the cells themselves are looked at.
    last_row = 0
    letters: set[bytes] = set()
    piece = 1 << 22
    for start in range(0, len(xml), piece):
        cells = _XLSX_CELL.findall(xml, start, start + piece + 1000)
        letters.update(column for column, _ in cells)
        last_row = max([last_row, *map(int, {row for _, row in cells})])
    last_column = 0
    for letter in max(letters, key=lambda name: (len(name), name), default=b""):
        last_column = 26 * last_column + letter - ord("A") + 1
    return last_row, last_column


def _ods_extents(xml: bytes) -> Iterator[tuple[str, int, int]]:
    extents: list[tuple[int, int]] = []
    row = column = 0
    for found in _ODS_TAG.finditer(xml):
        tag, attributes = found.groups()
        repeated = re.search(rb'-repeated="(\d+)"', attributes)
        count = int(repeated[1]) if repeated else 1
        if tag == b"table":
            extents.append((0, 0))
            row = 0
        elif tag == b"table-row":
            row += count
            column = 0
        else:
            column += count
            if b"value-type" in attributes:
                extents[-1] = (row, max(column, extents[-1][1]))
    for number, extent in enumerate(extents, 1):
        yield f"sheet{number}", *extent


def is_parquet(file: RawFile) -> bool:
    """Whether a file begins as Parquet does."""
    return file.data.startswith(b"PAR1")


def parquet_tables(file: RawFile) -> list[Table]:
    """A Parquet file as a table; none if it has no rows. Rows are numbered from 1."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise ValueError(
            f"{file.name}: reading Parquet needs pyarrow; "
            "run pip install 'wind-storage-env[parquet]', or save the file as CSV"
        ) from None

    def open_error(error: Exception) -> ValueError:
        return ValueError(f"{file.name}: cannot be opened ({printable(error)}); save it again")

    try:
        stored = pyarrow.parquet.ParquetFile(io.BytesIO(file.data))
    except (pyarrow.ArrowException, OSError) as error:
        raise open_error(error) from error
    names = tuple(unique_names(texts(stored.schema_arrow.names)))
    if stored.metadata.num_rows * len(names) > MAX_PARQUET_CELLS:
        raise ValueError(
            f"{file.name}: {stored.metadata.num_rows:,} rows of {len(names)} columns, and the "
            f"limit is {MAX_PARQUET_CELLS:,} cells; export fewer columns, places or years"
        )

    def encoded(column: Any) -> tuple[np.ndarray, np.ndarray]:
        """A column's distinct cells, each converted once, and every row's position among them."""
        column = column.combine_chunks()
        if pyarrow.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pyarrow.types.is_decimal(column.type) or column.type == pyarrow.float16():
            column = column.cast(pyarrow.float64())
        codes = np.arange(len(column))
        if not (pyarrow.types.is_nested(column.type) or hasattr(column, "storage")):
            column = column.dictionary_encode(null_encoding="encode")
            codes, column = column.indices.fill_null(0).to_numpy(), column.dictionary
        if pyarrow.types.is_timestamp(column.type):
            # As text, which is quicker than as objects. A timestamp with a zone is written in UTC.
            in_seconds = pyarrow.timestamp("s", column.type.tz and "UTC")
            column = column.cast(in_seconds, safe=False).cast(pyarrow.string())
        cells = [cell if type(cell) is str else as_cell(cell) for cell in column.to_pylist()]
        return np.array(cells or [""], object), codes

    try:
        columns = list(map(encoded, stored.read().columns))
    except (pyarrow.ArrowException, OSError) as error:
        raise open_error(error) from error

    def chunks() -> Iterator[Chunk]:
        rows = zip(*(map(cells.__getitem__, codes) for cells, codes in columns), strict=True)
        return in_chunks(enumerate(map(list, rows), 1))

    units = tuple(map(unit_in_name, names))
    table = Table(file.name, names, units, head_of(chunks), chunks, file.packed, encoded=columns)
    return [table] if table.sample else []
