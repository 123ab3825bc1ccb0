"""Find the header and the first row of data among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .names import fold
from .numbers import UNIT, is_number
from .stamps import is_date

Row = list[str | float]

_UNIT_CELL = re.compile(
    rf"[(\[].*[)\]]|(?:in )?{UNIT}|units?:?|-|utc|gmt|ces?t|local"
    r"|[ymdhs]{2,4}[-/.:][-/.:ymdhst ]+"
)
_UNIT_IN_NAME = re.compile(rf"(?:^|[\s_(\[,])({UNIT})(?:$|[\s_)\]])", re.IGNORECASE)
_UNIT_AT_END = re.compile(r"(?<=[a-z])(EUR|DKK|USD|GBP|SEK|NOK|[kMG]Wh?)$")


@dataclass(frozen=True)
class Layout:
    """The columns' names and units, and the position of the first row of data."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    start: int


def is_comment(row: Row) -> bool:
    """Whether a row is a remark; a spreadsheet's ``#N/A`` is not one."""
    return bool(row) and re.match(r"\s*(#(?![A-Z/0]+[!?]?$)|//)", str(row[0])) is not None


def _texts(row: Row) -> list[str]:
    return [" ".join(str(cell).split()) for cell in row]


def _filled(row: Row) -> list[str]:
    return [text for text in _texts(row) if text]


def find_layout(head: Sequence[Row]) -> Layout | None:
    """The layout of a table that begins with these rows, or None if they hold no data."""
    start = _first_data_row(head)
    if start is None:
        return None
    above = [row for row in head[:start] if _filled(row)]
    width = len(_filled(head[start]))
    plain = [row for row in above if not is_comment(row) and (len(row) > 1 or width == 1)]
    if not plain:  # the header itself may be written as a comment
        plain = [row for row in above if len(row) == len(head[start])][-1:]
        plain = [[str(row[0]).lstrip("#/ ") or row[0], *row[1:]] for row in plain]
    unit_row: list[str] = []
    while len(plain) > 1 and _is_under_header(plain[-1], plain[-2]):
        unit_row = _texts(plain.pop())
    header = _texts(plain[-1]) if plain else [""] * max(map(len, head[start:]))
    names = _complete(header, _texts(plain[-2]) if len(plain) > 1 else [])
    unit_row += [""] * len(names)
    units = [unit.strip("()[]") or _unit(name) for name, unit in zip(names, unit_row, strict=False)]
    return Layout(tuple(names), tuple(units), start)


def _first_data_row(head: Sequence[Row]) -> int | None:
    rows = {n: row for n, row in enumerate(head) if len(row) > 1 and not is_comment(row)}
    numbers = {n: sum(map(is_number, row)) for n, row in rows.items()}
    dates = {n: [c for c, cell in enumerate(row) if is_date(cell)] for n, row in rows.items()}
    counts = Counter(column for columns in dates.values() for column in columns)
    numeric = [n for n in rows if numbers[n] >= 2]
    if counts and 2 * max(counts.values()) >= len(numeric):
        anchor = counts.most_common(1)[0][0]
        dated = [n for n in rows if anchor in dates[n]]
        # "Exported on, 2024-01-05" has a date too, but no number beside it.
        start = next((n for n in dated if numbers[n]), dated[-1])
        for n in reversed([n for n in rows if n < start and _filled(rows[n])]):
            # A row whose date is misspelt must stay among the data, to be reported.
            under_header = numbers.get(n - 1) == 0 and len(_filled(rows[n - 1])) == len(rows[n])
            in_digits = "".join(_texts(rows[n])[anchor:])[:1].isdigit()
            if n in dated or (numbers[n] and (in_digits or under_header)):
                start = n
            elif len(_filled(rows[n])) > 1 or anchor == 0:
                break
        return start
    # The times are numbers too. Details of the export may be, but have another width.
    if not numeric:
        return None
    width = Counter(len(_filled(rows[n])) for n in numeric).most_common(1)[0][0]
    start = next(n for n in numeric if len(_filled(rows[n])) == width)
    while numbers.get(start - 1):
        start -= 1
    return start


def _is_under_header(row: Row, above: Row) -> bool:
    """Whether ``row`` holds units or a note, and ``above`` is nearer to being the header."""
    cells, upper = _filled(row), _filled(above)
    units = sum(_UNIT_CELL.fullmatch(cell.lower()) is not None for cell in cells)
    if len(cells) == 1 and str(row[0]).strip():
        return len(upper) > 1
    # "time,MW" is a header in its own right.
    named = re.search(r"time|date|datum", cells[0].lower()) and units == len(cells) - 1 == 1
    return len(upper) >= max(len(cells), 2) and 2 * units >= len(cells) and not named


def _complete(header: list[str], groups: list[str]) -> list[str]:
    """Give every column a name of its own, from the row of group names above if need be."""
    repeats = Counter(map(fold, header))
    names, group = [], ""
    for column, name in enumerate(header):
        over = groups[column] if len(groups) == len(header) else ""
        group = over or group
        if not name:
            name = over or f"column {column + 1}"
        elif repeats[fold(name)] > 1:
            name = f"{group} {name}".strip()
        names.append(name)
    repeats = Counter(map(fold, names))
    return [f"{n} (column {c})" if repeats[fold(n)] > 1 else n for c, n in enumerate(names, 1)]


def _unit(name: str) -> str:
    found = _UNIT_IN_NAME.search(name) or _UNIT_AT_END.search(name)
    found = found or re.search(r"\[(.+?)\]", name)
    return found[1] if found else ""
