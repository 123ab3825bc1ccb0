"""The records of a JSON file, wherever an API has put them."""

import json
import re
from typing import Any

from .file_tables import HEAD_ROWS, Table, in_chunks
from .headers import Row, texts, unique_names
from .raw_files import RawFile
from .stamps import is_date
from .units import unit_in_name
from .workbooks import as_cell

Record = dict[str, Any]

_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_DESCRIBES_VALUES = re.compile(r"(unit|currency)$", re.IGNORECASE)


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
    has_time = any(is_date(cell, counts=True) for record in records[:3] for cell in record.values())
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
    return bool(keys) and is_date(next(iter(keys)), counts=True)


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
