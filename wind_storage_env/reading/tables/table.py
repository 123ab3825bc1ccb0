"""A lazily loaded table, and the detection of its header row and first data row."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, islice, takewhile
from operator import itemgetter

import numpy as np

from wind_storage_env.reading.cells.numbers import is_number
from wind_storage_env.reading.cells.timestamps import is_date
from wind_storage_env.reading.text import (
    fold,
    listing,
    matches,
    printable,
    quote,
    suggest,
    unsettled,
)
from wind_storage_env.reading.units import UNIT, unit_in_name

Row = list[str | float]

_TIME_OF_DAY = re.compile(r"\d\d?(:\d\d|\s?-\s?\d\d?$)")
# What stands in a row of units: a unit, a zone, or the pattern of a date.
_UNIT_CELL = re.compile(
    rf"[(\[].*[)\]]|(?:in )?{UNIT}|units?:?|-|utc|gmt|ces?t|local"
    r"|[ymdhs]{2,4}[-/.:][-/.:ymdhst ]+"
)

HEAD_ROWS = 200
CHUNK_ROWS = 500  # short-lived lists spare the garbage collector its full passes

# Some rows with their numbers in the file. Working on many at once keeps the loops out of Python.
Chunk = tuple[Sequence[int], list[Row]]
# Iterates over a table from its first row, each time that it is called.
Chunks = Callable[[], Iterator[Chunk]]
# For some columns, whether a cell's row is wanted.
Filters = Mapping[int, Callable[[object], bool]]


@dataclass(frozen=True)
class Header:
    """The column names, units and title above a table's data.

    :param names: a name for each column, no two alike
    :param units: each column's unit as written, or ""
    :param start: the position of the first row of data, from 0
    :param title: the text above the names
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    start: int
    title: str


def is_comment(row: Row) -> bool:
    """Whether a row is a comment. A spreadsheet's ``#N/A`` is not one."""
    return bool(row) and re.match(r"\s*(#(?![A-Z/0]+[!?]?$)|//)", str(row[0])) is not None


def texts(row: Row) -> list[str]:
    """A row's cells as text that is safe to print, each on one line."""
    return [printable(" ".join(str(cell).split())) for cell in row]


def _filled(row: Row) -> list[str]:
    return [text for text in texts(row) if text]


def find_header(head: Sequence[Row]) -> Header | None:
    """Find the names, the units and the start of the data.

    :param head: the first rows of a file or a sheet
    :return: None if these rows hold no data
    """
    start = _first_data_row(head)
    if start is None:
        return None
    above = _header_candidates(head[:start], head[start])
    if head[0][:1] == ["TOA5"]:  # a mast's logger: names, units, and how each was sampled
        above = above[1:3]
    unit_row: list[str] = []
    while len(above) > 1 and _is_under_header(above[-1], above[-2]):
        unit_row = texts(above.pop())
    written = texts(above[-1]) if above else [""] * max(map(len, head[start:]))
    groups = texts(above[-2]) if len(above) > 1 else []
    if len(_filled(list(written))) <= 1 and (calendar := _calendar_names(head, start)):
        written = calendar + [""] * (len(head[start]) - len(calendar))
    names = unique_names(written, groups)
    unit_row += [""] * len(names)
    unit_row = ["" if unit in ("String", "Number", "TS", "RN") else unit for unit in unit_row]
    units = [unit_row[at].strip("()[]") or unit_in_name(name) for at, name in enumerate(names)]
    titles = takewhile(lambda row: texts(row) != written, head[:start])
    title = " ".join(cell for row in titles for cell in _filled(row))
    return Header(tuple(names), tuple(units), start, title)


def _header_candidates(above: Sequence[Row], first_data: Row) -> list[Row]:
    """The rows above the data that could be the header: not empty, a comment or a title."""
    above = [row for row in above if _filled(row)]
    one_column = len(_filled(first_data)) == 1
    plain = [row for row in above if not is_comment(row) and (len(row) > 1 or one_column)]
    plain = [row for row in plain if row[0] != "HDR"]  # Elexon's title
    if plain:
        return plain
    # The header itself may be written as a comment.
    commented = [row for row in above if len(row) == len(first_data)][-1:]
    return [[str(row[0]).lstrip("#/ ") or row[0], *row[1:]] for row in commented]


def _first_data_row(head: Sequence[Row]) -> int | None:
    rows = {at: row for at, row in enumerate(head) if len(row) > 1 and not is_comment(row)}
    top = next((at for at, row in rows.items() if _filled(row[1:])), -1)
    if top in rows and _is_numbered_header(rows[top], rows.get(top + 1, [])):
        rows = {at: row for at, row in rows.items() if at > top}
    numbers = {at: sum(map(is_number, row)) for at, row in rows.items()}
    dates = {at: [c for c, cell in enumerate(row) if is_date(cell)] for at, row in rows.items()}
    dates_in_column = Counter(column for columns in dates.values() for column in columns)
    # A time of day or a range of hours counts as a second number.
    timed = [at for at, row in rows.items() if numbers[at] and _TIME_OF_DAY.match(str(row[0]))]
    numeric = [at for at in rows if numbers[at] >= 2 or at in timed]
    if dates_in_column and 2 * max(dates_in_column.values()) >= len(numeric):
        date_column = dates_in_column.most_common(1)[0][0]
        dated = [at for at in rows if date_column in dates[at]]
        return _first_dated_row(rows, numbers, dated, date_column)
    if not numeric:
        return None
    # The times are numbers too. Details of the export may be, but have another width.
    width = Counter(len(_filled(rows[at])) for at in numeric).most_common(1)[0][0]
    start = next(at for at in numeric if len(_filled(rows[at])) == width)
    while numbers.get(start - 1):
        start -= 1
    return start


def _is_numbered_header(row: Row, below: Row) -> bool:
    """Whether a table's top row names its columns by numbers, as pandas does in ``,0``."""
    cells = _filled(row)
    is_over_an_index = not _filled(row[:1]) and bool(_filled(below[:1]))
    counts_from_zero = cells == list(map(str, range(len(cells))))
    return counts_from_zero or (is_over_an_index and all(map(str.isdigit, cells)))


def _first_dated_row(
    rows: dict[int, Row], numbers: dict[int, int], dated: list[int], date_column: int
) -> int:
    """Where the data begin in a table that has a column of dates.

    :param rows: the rows of two cells or more, by position
    :param numbers: how many numbers each of them holds
    :param dated: the positions of those with a date in `date_column`
    """
    # "Exported on, 2024-01-05" has a date too, but no number beside it.
    start = next((at for at in dated if numbers[at]), dated[-1])
    # Look upward: a row whose date is misspelt must stay among the data, to be reported.
    for at in reversed([at for at in rows if at < start and _filled(rows[at])]):
        row = rows[at]
        under_header = numbers.get(at - 1) == 0 and len(_filled(rows[at - 1])) == len(row)
        in_digits = "".join(texts(row)[date_column:])[:1].isdigit()
        if at in dated or (numbers[at] and (in_digits or under_header)):
            start = at
        elif len(_filled(row)) > 1 or date_column == 0:
            break
    return start


def _is_under_header(row: Row, above: Row) -> bool:
    """Whether ``row`` holds units or a note, so that the header is ``above`` it."""
    cells = _filled(row)
    cells_above = _filled(above)
    if len(cells) == 1 and str(row[0]).strip():
        return len(cells_above) > 1
    # A logger's units, or a row of types.
    if cells[:2] == ["TS", "RN"] or {"String", "Number"} <= set(cells):
        return len(cells_above) >= len(cells)
    units = sum(_UNIT_CELL.fullmatch(cell.lower()) is not None for cell in cells)
    # "time,MW" is a header in its own right.
    named = re.search(r"time|date|datum", cells[0].lower()) and units == len(cells) - 1 == 1
    return len(cells_above) >= max(len(cells), 2) and 2 * units >= len(cells) and not named


def unique_names(written: list[str], groups: Sequence[str] = ()) -> list[str]:
    """Give every column a name of its own.

    :param written: the header's cells, of which some may be empty or alike
    :param groups: the row above it, where a name may stand over several columns
    :return: the names, completed by their group or else by their column's number
    """
    repeats = Counter(map(fold, written))
    names = []
    group = ""
    for column, name in enumerate(written):
        over = groups[column] if len(groups) == len(written) else ""
        group = over or group
        if not name:
            name = over or f"column {column + 1}"
        elif repeats[fold(name)] > 1:
            name = f"{group} {name}".strip()
        names.append(name)
    repeats = Counter(map(fold, names))
    return [
        f"{name} (column {number})" if repeats[fold(name)] > 1 else name
        for number, name in enumerate(names, 1)
    ]


def _calendar_names(head: Sequence[Row], start: int) -> list[str]:
    """Names for the first columns of a table with no header, if they are a date and a period."""
    rows = [texts(row)[:4] for row in head[start:] if len(row) > 4]
    pattern = r"(19|20)\d\d (0?[1-9]|1[0-2]) ([0-2]?\d|3[01]) \d{1,3}"
    if rows and all(re.fullmatch(pattern, " ".join(row)) for row in rows):
        return ["year", "month", "day", "period"]
    return []


def in_chunks(rows: Iterable[tuple[int, Row]]) -> Iterator[Chunk]:
    """Gather numbered rows into chunks."""
    remaining = iter(rows)
    while chunk := list(islice(remaining, CHUNK_ROWS)):
        yield [number for number, _ in chunk], [row for _, row in chunk]


def numbered_rows(chunks: Chunks) -> Iterator[tuple[int, Row]]:
    """Each row with its number."""
    for numbers, rows in chunks():
        yield from zip(numbers, rows, strict=True)


def head_of(chunks: Chunks) -> list[Row]:
    """The first `HEAD_ROWS` rows."""
    return [row for _, row in islice(numbered_rows(chunks), HEAD_ROWS)]


@dataclass(frozen=True, eq=False)
class Table:
    """A text file, a sheet, or the records of a JSON or Parquet file.

    :param name: the file and the sheet, as messages name them
    :param names: the columns' names
    :param units: their units, or ""
    :param sample: the first rows of data
    :param chunks: all rows of data
    :param optional: whether it is a part of an archive or a workbook, which may be about
        something else
    :param title: the text above the header
    :param values: columns that are known not to tell the time, whatever they are called
    :param encoded: if the file is stored by column, each column's distinct cells and every row's
        position among them
    """

    name: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    sample: list[Row]
    chunks: Chunks
    optional: bool = False
    title: str = ""
    values: tuple[int, ...] = ()
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    encoded: Sequence[tuple[np.ndarray, np.ndarray]] = ()

    def position(self, name: str) -> int | None:
        """Where the column of this name is, if the table has it."""
        key = fold(name)
        return next((column for column, own in enumerate(self.names) if fold(own) == key), None)

    def row(self, number: int) -> dict[str, str | float]:
        """The cells of one row, by column."""
        cells = next(row for at, row in numbered_rows(self.chunks) if at == number)
        return dict(zip(self.names, cells, strict=False))

    def load(self, columns: Iterable[int], keep: Filters) -> "Rows":
        """Load some columns, less comments and empty rows.

        :param columns: their positions
        :param keep: the tests that a row must pass
        """
        if self.encoded:
            return self._decode(columns, keep)
        cells: dict[int, list[object]] = {column: [] for column in columns}
        repetitive = [column for column in cells if self._is_repetitive(column)]
        shared: dict[object, object] = {}  # one object for each repeated label saves memory
        row_numbers = [np.empty(0, int)]
        for numbers, rows in self.chunks():
            if not self._are_plain(rows):
                numbers, rows = self._clean_rows(numbers, rows)
            for column, passes in keep.items():
                wanted = list(map(passes, map(itemgetter(column), rows)))
                numbers = list(compress(numbers, wanted))
                rows = list(compress(rows, wanted))
            row_numbers.append(np.fromiter(numbers, int, len(rows)))
            for column, loaded in cells.items():
                new = list(map(itemgetter(column), rows))
                loaded += map(shared.setdefault, new, new) if column in repetitive else new
        arrays = {
            column: np.fromiter(loaded, object, len(loaded)) for column, loaded in cells.items()
        }
        return Rows(self, np.concatenate(row_numbers), arrays)

    def _decode(self, columns: Iterable[int], keep: Filters) -> "Rows":
        """As `load`, from the `encoded` columns, which takes no loop over the rows."""
        kept = np.arange(len(self.encoded[0][1]))
        for column, passes in keep.items():
            distinct, codes = self.encoded[column]
            kept = kept[np.array(list(map(passes, distinct)))[codes[kept]]]
        cells = {c: self.encoded[c][0][self.encoded[c][1][kept]] for c in columns}
        return Rows(self, kept + 1, cells)

    def _is_repetitive(self, column: int) -> bool:
        return 2 * len({row[column] for row in self.sample}) < len(self.sample)

    def _are_plain(self, rows: list[Row]) -> bool:
        """Whether all rows have the header's width, and none can be a comment or empty."""
        if set(map(len, rows)) != {len(self.names)}:
            return False
        # Nothing, a space, "#" and "/" all sort before "0".
        return min(map(str, map(itemgetter(0), rows))) >= "0"

    def _clean_rows(self, numbers: Sequence[int], rows: list[Row]) -> Chunk:
        """Drop empty rows and comments, and pad the other rows to the header's width."""
        width = len(self.names)
        kept_numbers = []
        kept_rows = []
        for number, row in zip(numbers, rows, strict=True):
            is_empty = not any(row) and 0.0 not in row
            if is_empty or (str(row[0]) < "0" and is_comment(row)):
                continue
            if len(row) != width:
                self._check_width(number, row)
                row = row + [""] * (width - len(row))
            kept_numbers.append(number)
            kept_rows.append(row)
        return kept_numbers, kept_rows

    def _check_width(self, number: int, row: Row) -> None:
        extra = any(str(cell).strip() for cell in row[len(self.names) :])
        # A footnote may hold separators too, but has no date and begins with no digit.
        if extra and (str(row[0]).strip()[:1].isdigit() or any(map(is_date, row))):
            raise ValueError(
                f"{self.name}, row {number}: {len(row)} fields under a header of "
                f"{len(self.names)}; put quotes round cells that hold {self.separator!r}, "
                "or save with another separator"
            )

    def sample_rows(self, columns: Iterable[int]) -> "Rows":
        """Some columns of the `sample`, numbered from 1."""
        cells = {c: np.array([row[c] for row in self.sample], object) for c in columns}
        return Rows(self, np.arange(1, len(self.sample) + 1), cells)


@dataclass(frozen=True, eq=False)
class Rows:
    """Some columns of some rows of a table.

    :param numbers: each row's number in the file, from 1
    :param cells: the loaded columns, by position
    """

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


def find_column(path: object, tables: Sequence[Table], wanted: str, option: str) -> str:
    """Find the header that matches the user's name for a column, in every table.

    :param path: the files, as messages name them
    :param wanted: the name as the user gave it
    :param option: the argument that it was given as
    :return: the name as the file has it
    """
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
        if unpivoted := next((table for table in tables if table.values), None):
            value_names = listing(unpivoted.names[column] for column in unpivoted.values)
            note += f". Its columns for each hour or period are read as {value_names}"
        raise ValueError(f"{path}: no column {quote(wanted)}; {suggest(wanted, names)}{note}")
    return found[0]
