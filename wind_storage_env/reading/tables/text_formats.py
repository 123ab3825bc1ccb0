"""Read delimited text (CSV, TSV) and JSON files."""

import csv
import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from wind_storage_env.reading.cells.numbers import is_number
from wind_storage_env.reading.cells.timestamps import is_date
from wind_storage_env.reading.tables.archives import RawFile
from wind_storage_env.reading.tables.binary_formats import as_cell
from wind_storage_env.reading.tables.layouts import table_in
from wind_storage_env.reading.tables.table import (
    CHUNK_ROWS,
    HEAD_ROWS,
    Chunk,
    Chunks,
    Row,
    Table,
    head_of,
    in_chunks,
    numbered_rows,
    texts,
    unique_names,
)
from wind_storage_env.reading.units import unit_in_name

_LINE_END = re.compile(r"\r\n?|\n")

Record = dict[str, Any]

_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_DESCRIBES_VALUES = re.compile(r"(unit|currency)$", re.IGNORECASE)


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


def is_json(file: RawFile, encoding: str) -> bool:
    """Whether a text file begins as a JSON object or a list of them does."""
    return _START.match(file.data[:4000].decode(encoding, errors="ignore")) is not None


def json_tables(file: RawFile, encoding: str) -> list[Table]:
    """The longest run of records in a JSON or JSON Lines file, as a table; none if it has none.

    A row's number is its record's, from 1.
    """
    try:
        records = _records(_documents(file.data.decode(encoding, errors="replace")))
    except (json.JSONDecodeError, RecursionError) as error:
        if file.packed and not file.name.lower().endswith((".json", ".jsonl")):
            return []
        raise ValueError(f"{file.name}: not valid JSON ({error}); download it again") from error
    keys = list(dict.fromkeys(key for record in records for key in record))
    if len(keys) < 2:
        return []
    rows: list[Row] = [[as_cell(record.get(key)) for key in keys] for record in records]
    names = tuple(unique_names(texts(list(keys))))
    table = Table(
        file.name,
        names,
        units=tuple(map(unit_in_name, names)),
        sample=rows[:HEAD_ROWS],
        chunks=lambda: in_chunks(enumerate(rows, 1)),
        optional=file.packed,
        encoding=encoding,
    )
    return [table]


def _documents(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in text.split("\n") if line.strip()]


def _is_scalar(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _fields(node: Record, prefix: str = "") -> Record:
    """An object's plain values. Those of inner objects get names such as ``price.EUR``."""
    fields: Record = {}
    for key, value in node.items():
        if isinstance(value, dict):
            fields |= _fields(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            fields[f"{prefix}{key}"] = value
    return fields


def _records(node: Any) -> list[Record]:
    """The longest run of records in a list or an object."""
    if isinstance(node, list):
        return [record for item in node for record in _records_of_item(item)]
    if not isinstance(node, dict) or not node:
        return []
    if by_time := _keyed_by_time(node):
        return by_time
    inner = {key: _records(value) for key, value in node.items()}
    longest = max(
        [_split_frame(node), _parallel_lists(node), _by_group(inner), *inner.values()],
        key=_record_score,
    )
    # Of an API response's metadata, only the unit and the currency are copied to each record.
    shared = {key: value for key, value in node.items() if _DESCRIBES_VALUES.search(key)}
    return [_fields(shared) | record for record in longest] if shared else longest


def _record_score(records: list[Record]) -> tuple[bool, int]:
    """Rank lists of records: those with a time beat a longer list without, such as a schema."""
    cells = (str(cell) for record in records[:3] for cell in record.values())
    has_time = any(is_date(cell, counts=True) for cell in cells)
    return has_time, len(records)


def _records_of_item(item: Any) -> list[Record]:
    """One item of a list as a record, or as several if it is a group such as a zone or a day."""
    if isinstance(item, list):
        if not all(map(_is_scalar, item)):
            return _records(item)
        if len(item) == 2:
            return [{"time": item[0], "value": item[1]}]
        return [{f"column {at}" if at > 1 else "time": cell for at, cell in enumerate(item, 1)}]
    if not isinstance(item, dict):
        return []
    if all(map(_is_scalar, item.values())):
        return [item]
    fields = _fields(item)
    has_list = any(isinstance(value, list) for value in _leaves(item))
    return [fields | record for record in _records(item)] or [fields] if has_list else [fields]


def _leaves(node: Record) -> list[Any]:
    inner = (_leaves(value) if isinstance(value, dict) else [value] for value in node.values())
    return [leaf for leaves in inner for leaf in leaves]


def _by_group(inner: dict[str, list[Record]]) -> list[Record]:
    """Merge ``{"DK1": [...], "DK2": [...]}`` into one long table with a ``group`` column."""
    longest = max(inner.values(), key=_record_score)
    alike = {key: run for key, run in inner.items() if run and run[0].keys() == longest[0].keys()}
    if len(alike) < 2:
        return []
    return [{"group": key} | record for key, run in alike.items() for record in run]


def _parallel_lists(node: Record) -> list[Record]:
    """``{"time": [...], "price": [...]}``, also with lists of ``{"name": ..., "data": [...]}``."""
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    columns = {key: value for key, value in lists.items() if all(map(_is_scalar, value))}
    for item in (item for key, value in lists.items() if key not in columns for item in value):
        if isinstance(item, dict) and "name" in item and isinstance(item.get("data"), list):
            columns[str(item["name"])] = item["data"]
    length = max(map(len, columns.values()), default=0)
    columns = {key: value for key, value in columns.items() if len(value) == length}
    if len(columns) < 2:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _split_frame(node: Record) -> list[Record]:
    """``{"columns": [...], "data": [[...], ...]}``, with or without an ``index`` of times."""
    names = node.get("columns")
    rows = node.get("data")
    if not isinstance(names, list) or not isinstance(rows, list):
        return []
    if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
        return []
    records = [dict(zip(map(str, names), row, strict=True)) for row in rows]
    index = node.get("index")
    if isinstance(index, list) and len(index) == len(rows) and _are_times(index):
        return [{"time": time} | record for time, record in zip(index, records, strict=True)]
    return records


def _are_times(keys: Any) -> bool:
    return bool(keys) and is_date(str(next(iter(keys))), counts=True)


def _keyed_by_time(node: Record) -> list[Record]:
    """``{time: value}``, ``{time: {name: value}}`` or ``{name: {time or row number: value}}``."""
    values = list(node.values())
    if _are_times(node) and not any(isinstance(value, list) for value in values):
        fields = (_fields(v) if isinstance(v, dict) else {"value": v} for v in values)
        return [{"time": time} | record for time, record in zip(node, fields, strict=True)]
    if not all(isinstance(v, dict) and v and all(map(_is_scalar, v.values())) for v in values):
        return []
    keys = dict.fromkeys(key for column in values for key in column)
    by_time = _are_times(keys)
    if not by_time and not all(key.isdigit() for key in keys):
        return []
    records = [{name: column.get(key) for name, column in node.items()} for key in keys]
    return [{"time": k} | r for k, r in zip(keys, records, strict=True)] if by_time else records
