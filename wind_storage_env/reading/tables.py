"""Text files and sheets as tables, from which only the columns asked for are loaded."""

import csv
import datetime
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from .headers import Row, find_header, is_comment
from .names import fold, listing, matches, quote, suggest, unsettled
from .numbers import is_number
from .raw_files import RawFile, find_encoding, load_files
from .stamps import is_date

_HEAD_ROWS = 200
_CHUNK_ROWS = 500  # short-lived lists spare the garbage collector its full passes
_SEPARATORS = "\t;,| "

RowSource = Callable[[], Iterator[tuple[int, Row]]]


@dataclass(frozen=True, eq=False)
class Table:
    """A text file or a sheet. ``records`` yields its rows of data with their numbers."""

    name: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    sample: list[Row]
    records: RowSource
    optional: bool  # a part of an archive or a workbook, which may be about something else
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None

    def position(self, name: str) -> int | None:
        """Where the column of this name is, if the table has it."""
        return next((c for c, own in enumerate(self.names) if fold(own) == fold(name)), None)

    def row(self, number: int) -> dict[str, str | float]:
        """The cells of one row, by column."""
        cells = next(row for at, row in self.records() if at == number)
        return dict(zip(self.names, cells, strict=False))

    def load(self, columns: Iterable[int], keep: Mapping[int, Callable[[object], bool]]) -> "Rows":
        """These columns of the rows whose cells pass ``keep``, less comments and empty rows."""
        parts: dict[int, list[np.ndarray]] = {column: [np.empty(0, object)] for column in columns}
        numbers: list[int] = []
        records = self.records()
        width = len(self.names)
        while chunk := list(islice(records, _CHUNK_ROWS)):
            rows = []
            for number, row in chunk:
                # Comparing strings is the quick way to rule out a comment in most rows.
                if not any(row) or (str(row[0]) < "0" and is_comment(row)):
                    continue
                if len(row) != width:
                    self._check_width(number, row)
                    row = row + [""] * (width - len(row))
                for column, passes in keep.items():
                    if not passes(row[column]):
                        break
                else:
                    numbers.append(number)
                    rows.append(row)
            for column, part in parts.items():
                cells = [row[column] for row in rows]
                shared: dict[object, object] = {}  # one object for each repeated label
                part.append(np.array(list(map(shared.setdefault, cells, cells)), object))
        whole = {column: np.concatenate(part) for column, part in parts.items()}
        return Rows(self, np.array(numbers, int), whole)

    def _check_width(self, number: int, row: Row) -> None:
        extra = any(str(cell).strip() for cell in row[len(self.names) :])
        # A footnote may hold separators too, but has no date and begins with no digit.
        if extra and (str(row[0]).strip()[:1].isdigit() or any(map(is_date, row))):
            raise ValueError(
                f"{self.name}, row {number}: {len(row)} fields under a header of "
                f"{len(self.names)}; put quotes round cells that hold {self.separator!r}, "
                "or save with another separator"
            )


@dataclass(frozen=True, eq=False)
class Rows:
    """Some columns of some rows of a table, with the rows' numbers in the file."""

    table: Table
    numbers: np.ndarray
    cells: dict[int, np.ndarray]

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, which: np.ndarray) -> "Rows":
        """The rows at these positions, or under this mask."""
        cells = {column: cells[which] for column, cells in self.cells.items()}
        return Rows(self.table, self.numbers[which], cells)

    def place(self, position: int) -> str:
        """The file and the row, as a message names them."""
        return f"{self.table.name}, row {self.numbers[position]}"


def open_tables(
    path: str | os.PathLike[str], sheet: str | int | None, encoding: str | None, names: list[str]
) -> list[Table]:
    """Every table under ``path``. ``names`` are those asked for, which can show a code page."""
    tables: list[Table] = []
    raw_files = load_files(path)
    if sheet is not None and not any(file.is_workbook for file in raw_files):
        raise ValueError(
            f"{path}: sheet={sheet!r} was given, but this is no workbook; leave it out"
        )
    for file in raw_files:
        if file.is_workbook:
            tables += _sheets(file, sheet)
        elif table := _text_table(file, find_encoding(file, encoding, names)):
            tables.append(table)
        elif not file.packed:
            raise _no_data(file.name)
    if not tables:
        raise _no_data(path if sheet is None else f"{path}, sheet {sheet!r}")
    return tables


def _no_data(name: object) -> ValueError:
    return ValueError(
        f"{name}: no data rows with a date and a number in the first {_HEAD_ROWS} rows; "
        "give a CSV file or a workbook with a row for each interval"
    )


def find_column(path: object, tables: Sequence[Table], wanted: str, option: str) -> str:
    """The header that ``wanted`` means: the same one in every table."""
    names = {fold(name): name for table in tables for name in table.names}.values()
    found = matches(str(wanted), names)
    if len(found) > 1:
        message = (
            f"{path}: {quote(wanted)} fits the columns {listing(found)}; give one as {option}="
        )
        raise unsettled(option, message)
    if not found:
        pages = {
            table.encoding for table in tables if table.encoding and "utf" not in table.encoding
        }
        note = f" (read as {pages.pop()}; if names look wrong, pass encoding=)" if pages else ""
        raise ValueError(f"{path}: no column {quote(wanted)}; {suggest(wanted, names)}{note}")
    return found[0]


def _table(name: str, records: RowSource, optional: bool, **origin: str) -> Table | None:
    head = [row for _, row in islice(records(), _HEAD_ROWS)]
    layout = find_header(head)
    if layout is None:
        return None
    width = len(layout.names)
    sample = [(row + [""] * width)[:width] for row in head[layout.start :] if not is_comment(row)]
    return Table(
        name,
        layout.names,
        layout.units,
        sample,
        lambda: islice(records(), layout.start, None),
        optional,
        **origin,
    )


def _text_table(file: RawFile, encoding: str) -> Table | None:
    def lines() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(file.data), encoding, errors="replace", newline="")

    def records(separator: str) -> Iterator[tuple[int, Row]]:
        reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
        number = 1
        try:
            for row in reader:
                if reader.line_num > number and _swallowed_rows(row, separator):
                    raise csv.Error
                yield number, row  # type: ignore[misc]
                number = reader.line_num + 1
        except csv.Error:
            raise ValueError(
                f"{file.name}, row {number}: a cell has no end; close or remove its quote"
            ) from None

    try:
        start = lines().read(100_000)
    except UnicodeError as error:
        raise ValueError(f"{file.name}: not in {encoding}; leave out encoding=") from error
    is_binary = len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > len(start) / 20
    if is_binary or start.lstrip().startswith(("%PDF", "<?xml", "<!", "<html", "{", "[{")):
        return None
    if "\n".encode(encoding).count(0) == 0 and (at := file.data.find(0)) >= 0:
        row = len(file.data[: at + 1].splitlines())
        raise ValueError(f"{file.name}, row {row}: a NUL byte, as in a damaged file; remove it")
    separator = _find_separator(start.splitlines()[:_HEAD_ROWS])
    origin = {"encoding": encoding, "separator": separator}
    return _table(file.name, partial(records, separator), file.packed, **origin)


def _swallowed_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds rows of data, as after a stray quote."""
    lines = [line for cell in row for line in cell.splitlines()[1:]]
    return any(separator in line and any(map(is_number, line.split(separator))) for line in lines)


def _find_separator(lines: list[str]) -> str:
    """The separator that leaves the most dates and numbers standing alone in their cells."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)):
        return declared[1]

    def merit(separator: str) -> tuple[int, int]:
        rows = (next(csv.reader([line], delimiter=separator), []) for line in lines[-30:])
        cells = [[cell.strip(' "') for cell in row] for row in rows if len(row) > 1]
        clean = [row for row in cells if not any("\t" in cell for cell in row)]
        dated = sum(any(map(is_date, row)) for row in clean)
        return dated, sum(is_number(cell) for row in clean for cell in row)

    # A space also splits a date from its time, and a comma a number, so they come last.
    merits = {separator: merit(separator) for separator in _SEPARATORS[:-1]}
    best = max(merits, key=merits.__getitem__)
    if best == "," and merits[";"][0] >= merits[","][0] > 0:
        return ";"
    return best if any(merits[best]) else " "


def _sheets(file: RawFile, wanted: str | int | None) -> list[Table]:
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
        sheets = {name: book.get_sheet_by_name(name) for name in names}
    except CalamineError as error:
        raise ValueError(
            f"{file.name}: the workbook cannot be opened ({error}); save it again, or as CSV"
        ) from error
    tables = (
        _table(f"{file.name}, sheet {name!r}", partial(_sheet_records, sheet), True, sheet=name)
        for name, sheet in sheets.items()
        if sheet.height
    )
    return [table for table in tables if table]


def _sheet_records(sheet: CalamineSheet) -> Iterator[tuple[int, Row]]:
    for number, row in enumerate(sheet.iter_rows(), 1):
        yield number, [cell if type(cell) is str else _cell(cell) for cell in row]


def _cell(value: object) -> str | float:
    """A sheet's cell as text; a fraction stays a float, whose decimal mark is not in doubt."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else value
    if isinstance(value, datetime.timedelta):  # how a sheet holds 24:00
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
