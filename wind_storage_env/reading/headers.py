"""Find the header and the first row of data among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from .names import fold, printable
from .numbers import is_number
from .stamps import is_date
from .units import UNIT, unit_in_name

Row = list[str | float]

_TIME_OF_DAY = re.compile(r"\d\d?(:\d\d|\s?-\s?\d\d?$)")
# What stands in a row of units: a unit, a zone, or the pattern of a date.
_UNIT_CELL = re.compile(
    rf"[(\[].*[)\]]|(?:in )?{UNIT}|units?:?|-|utc|gmt|ces?t|local"
    r"|[ymdhs]{2,4}[-/.:][-/.:ymdhst ]+"
)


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
