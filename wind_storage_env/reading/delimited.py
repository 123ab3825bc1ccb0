"""Text files with a separator between their fields."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from .file_tables import (
    CHUNK_ROWS,
    HEAD_ROWS,
    Chunk,
    Chunks,
    Table,
    head_of,
    in_chunks,
    numbered_rows,
)
from .grids import table_in
from .headers import Row
from .numbers import is_number
from .raw_files import RawFile
from .stamps import is_date

_LINE_END = re.compile(r"\r\n?|\n")


def text_tables(file: RawFile, encoding: str, column: str | None) -> list[Table]:
    """Find the tables in a text file: one, unless it is a report in several sections.

    :param encoding: the file's encoding
    :param column: the column that the user asks for, if any
    :return: no table if the file holds no data
    """
    try:
        start = _lines(file, encoding).read(100_000)
    except UnicodeError as error:
        raise ValueError(f"{file.name}: not in {encoding}; leave out encoding=") from error
    is_binary = len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > len(start) / 20
    if is_binary or start.lstrip().startswith(("%PDF", "<?xml", "<!", "<html")):
        return []
    has_wide_characters = 0 in "\n".encode(encoding)
    if not has_wide_characters and (at := file.data.find(0)) >= 0:
        row = len(file.data[: at + 1].splitlines())
        raise ValueError(f"{file.name}, row {row}: a NUL byte, as in a damaged file; remove it")
    separator = _find_separator(start.splitlines()[:HEAD_ROWS])
    grids = _sections(partial(_grid, file, encoding, separator))
    optional = file.packed or len(grids) > 1
    tables = (table_in(file.name, grid, column) for grid in grids)
    return [
        replace(table, optional=optional, encoding=encoding, separator=separator)
        for table in tables
        if table
    ]


def _lines(file: RawFile, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(file.data), encoding, errors="replace", newline="")


def _grid(file: RawFile, encoding: str, separator: str) -> Iterator[Chunk]:
    """Every row, numbered by the line that it begins on."""
    reader = csv.reader(_lines(file, encoding), delimiter=separator, skipinitialspace=True)

    def no_end(number: int) -> ValueError:
        return ValueError(
            f"{file.name}, row {number}: a cell has no end; close or remove its quote"
        )

    def numbered(first: int, rows: list[list[str]]) -> list[int]:
        """The line of each row, and of the next, where cells hold line ends."""
        numbers = [first]
        for row in rows:
            if _has_unclosed_quote(row, separator):
                raise no_end(numbers[-1])
            numbers.append(numbers[-1] + 1 + len(_LINE_END.findall(separator.join(row))))
        return numbers

    while True:
        first = reader.line_num + 1
        rows: list[Any] = []
        try:
            rows.extend(islice(reader, CHUNK_ROWS))
        except csv.Error:
            raise no_end(numbered(first, rows)[-1]) from None
        if not rows:
            return
        lines = range(first, reader.line_num + 1)
        yield (lines if len(lines) == len(rows) else numbered(first, rows)[:-1]), rows


def _has_unclosed_quote(row: list[str], separator: str) -> bool:
    """Whether a multi-line cell contains rows of data, as happens after an unclosed quote."""
    lines = [line for cell in row for line in cell.splitlines()[1:]]
    return any(separator in line and any(map(is_number, line.split(separator))) for line in lines)


def _sections(grid: Chunks) -> list[Chunks]:
    """Split a report that marks headers with I, data with D and comments with C, as AEMO's do."""
    marks = [row[0] for row in head_of(grid) if any(row)]
    if set(marks) - {"C"} != {"I", "D"} or marks.index("D") < marks.index("I"):
        return [grid]
    headers = {tuple(row): row for _, row in numbered_rows(grid) if row[:1] == ["I"]}

    def section(header: Row) -> Iterator[tuple[int, Row]]:
        inside = False
        for number, row in numbered_rows(grid):
            if row[:1] == ["I"]:
                inside = row == header
            if inside and row[:1] != ["C"]:
                yield number, row

    def chunks(header: Row) -> Iterator[Chunk]:
        return in_chunks(section(header))

    return [partial(chunks, header) for header in headers.values()]


def _find_separator(lines: list[str]) -> str:
    """The separator under which the most cells parse as dates and numbers."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)):
        return declared[1]

    def score(separator: str) -> tuple[int, int]:
        rows = (next(csv.reader([line], delimiter=separator), []) for line in lines[-30:])
        cells = [[cell.strip(' "') for cell in row] for row in rows if len(row) > 1]
        clean = [row for row in cells if not any("\t" in cell for cell in row)]
        dated = sum(any(map(is_date, row)) for row in clean)
        return dated, sum(is_number(cell) for row in clean for cell in row)

    # A comma also splits a number, and a space a date from its time, so they come last.
    scores = {separator: score(separator) for separator in "\t;,|"}
    best = max(scores, key=scores.__getitem__)
    if best == "," and scores[";"][0] >= scores[","][0] > 0:
        return ";"
    return best if any(scores[best]) else " "
