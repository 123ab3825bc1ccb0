"""A table of any format, from which only the columns asked for are loaded."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, islice
from operator import itemgetter

import numpy as np

from .headers import Row, is_comment
from .names import fold, listing, matches, quote, suggest, unsettled
from .stamps import is_date

HEAD_ROWS = 200
CHUNK_ROWS = 500  # short-lived lists spare the garbage collector its full passes

# Some rows with their numbers in the file. Working on many at once keeps the loops out of Python.
Chunk = tuple[Sequence[int], list[Row]]
# Iterates over a table from its first row, each time that it is called.
Chunks = Callable[[], Iterator[Chunk]]
# For some columns, whether a cell's row is wanted.
Filters = Mapping[int, Callable[[object], bool]]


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
