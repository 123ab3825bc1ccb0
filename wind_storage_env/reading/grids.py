"""From the bare grid of a text file or a sheet to a table with names."""

import re
from collections.abc import Iterator
from dataclasses import replace

from .file_tables import Chunk, Chunks, Table, head_of
from .headers import Header, Row, find_header, is_comment, texts
from .hour_columns import is_period_label, title_date, unpivot
from .names import matches, words
from .stamps import HOUR_WORDS, PERIOD_WORDS, is_date


def table_in(name: str, grid: Chunks, column: str | None) -> Table | None:
    """Find the table in a grid of cells.

    :param name: the file and the sheet, as messages name them
    :param grid: every row, titles included
    :param column: the column that the user asks for, if any
    :return: a table with a row for each interval; None if the grid holds no data
    """
    head = head_of(grid)
    unpivoted = unpivot(name, grid, head)
    if unpivoted and (column is None or matches(column, unpivoted.names)):
        return unpivoted
    header = find_header(head)
    if header is None:
        return unpivoted
    table = _table_under(name, grid, head, header)
    if unpivoted is None:
        return _with_title_date(table, head[: header.start])
    if not matches(str(column), table.names):
        return unpivoted
    # One hour's column, or the day's mean beside the hours, is a daily series.
    hours = tuple(at for at, name in enumerate(table.names) if is_period_label(name))
    return replace(table, values=hours)


def _table_under(name: str, grid: Chunks, head: list[Row], header: Header) -> Table:
    def chunks() -> Iterator[Chunk]:
        to_skip = header.start
        for numbers, rows in grid():
            yield numbers[to_skip:], rows[to_skip:]
            to_skip = max(to_skip - len(rows), 0)

    width = len(header.names)
    sample = [(row + [""] * width)[:width] for row in head[header.start :] if not is_comment(row)]
    return Table(name, header.names, header.units, sample, chunks, title=header.title)


def _with_title_date(table: Table, above: list[Row]) -> Table:
    """Add a date column to a one-day report whose date appears only in its title."""
    if not re.search(f"{HOUR_WORDS}|{PERIOD_WORDS}|time|zeit", words(table.names[0])):
        return table
    first_cells = [texts(row)[0] for row in table.sample]
    is_dated = any(is_date(cell) for row in table.sample for cell in row)
    calendar = any(re.fullmatch(r"day|tag|dag|dd", words(name)) for name in table.names)
    if is_dated or calendar or 2 * sum(map(is_period_label, first_cells)) <= len(first_cells):
        return table
    date = title_date(above)
    if date is None:
        return table

    def dated(rows: list[Row]) -> list[Row]:
        # A total or a note gets no date, so that it is later recognised and dropped.
        return [
            [*row[:1], date * is_period_label(texts(row[:1] or [""])[0]), *row[1:]] for row in rows
        ]

    return Table(
        table.name,
        names=(table.names[0], "date in the title", *table.names[1:]),
        units=(table.units[0], "", *table.units[1:]),
        sample=dated(table.sample),
        chunks=lambda: ((numbers, dated(rows)) for numbers, rows in table.chunks()),
        title=table.title,
    )
