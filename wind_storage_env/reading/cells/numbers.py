"""Parse numbers with either decimal mark, thousands separators, units and missing values."""

import re
import unicodedata
from functools import lru_cache
from itertools import chain, repeat
from math import isnan, nan
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wind_storage_env.reading.text import quote, unsettled
from wind_storage_env.reading.units import UNIT

if TYPE_CHECKING:
    from wind_storage_env.reading.tables.table import Rows

_MISSING = re.compile(
    r"|[-\u2013\u2014\u2212.?]+|n[/.]?[aev]\.?|nan|null|none|nil|missing|k\.a\.|<na>|#[\w/]+[!?]?"
)
_USUAL_BLANKS = dict.fromkeys(
    ("", "-", "n/e", "N/A", "n/a", "NA", "#N/A", "NaN", "null", "NULL", "--"), "nan"
)
_BATCH = 5000  # cells that stay in the processor's cache from one pass to the next
# The usual case, kept quick: one mark at most. The first group is one that may mark thousands.
_PLAIN = re.compile(r"-?(?:[1-9][0-9]{0,2}([.,])[0-9]{3}|[0-9]+(?:([.,])[0-9]+)?)")
_FORMATTED = re.compile(
    rf"(?P<lead>[-+]?)(?P<before>{UNIT})?\s*(?P<sign>[-+]?)"
    rf"(?P<digits>[0-9.,][0-9.,' ]*?(?:e[-+]?[0-9]+)?)(?P<trail>-?)\s*(?P<after>{UNIT})?"
)
_GRAMMAR = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{group}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
        rf"(?:(?<=[0-9])|(?=[{mark}][0-9]))(?:[{mark}][0-9]*)?(?:e[-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


def _normal(cell: object) -> str:
    text = unicodedata.normalize("NFKC", str(cell)).strip().lower()
    return text.replace("\u2212", "-").replace("\u2013", "-").replace("\u2019", "'")


def is_missing(cell: object) -> bool:
    """Whether a cell is one of the ways to write that there is no value."""
    return _MISSING.fullmatch(_normal(cell)) is not None


def _parse_both_marks(cell: object, units: dict[str, object]) -> tuple[float, float]:
    """A cell's value with a decimal point and with a decimal comma; NaN where it has none.

    :param units: gathers each unit met, with the first cell that has it
    """
    if not isinstance(cell, str):
        return (cell, cell) if isinstance(cell, float) else (nan, nan)
    if plain := _PLAIN.fullmatch(cell):
        ambiguous, mark = plain.groups()
        value = float(cell.replace(",", "."))
        if not ambiguous and not mark:
            return value, value
        other = float(cell.replace(ambiguous, "")) if ambiguous else nan
        return (other, value) if "," in cell else (value, other)
    text = _normal(cell)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    parts = _FORMATTED.fullmatch(text)
    if parts is None or len(signs := parts["lead"] + parts["sign"] + parts["trail"]) > 1:
        return nan, nan
    if unit := parts["before"] or parts["after"]:
        units.setdefault(unit, cell)
    digits = parts["digits"].strip()
    bare = signs + digits.replace(" ", "").replace("'", "")
    return (
        float(bare.replace(",", "")) if _GRAMMAR["."].fullmatch(digits) else nan,
        float(bare.replace(".", "").replace(",", ".")) if _GRAMMAR[","].fullmatch(digits) else nan,
    )


@lru_cache(maxsize=4096, typed=True)
def is_number(cell: object) -> bool:
    """Whether a cell is a number with one decimal mark or the other."""
    point, comma = _parse_both_marks(cell, {})
    return not (isnan(point) and isnan(comma))


def read_numbers(rows: "Rows", column: int, decimal: str | None) -> np.ndarray:
    """Read a column as floats. Text that is neither a number nor a missing value is an error.

    :param column: the column's position in the table
    :param decimal: the decimal mark, or None to find it
    :return: a float for each row, with NaN for missing cells
    """
    plain = _read_plain(rows.cells[column].tolist(), decimal)
    return _read_any(rows, column, decimal) if plain is None else plain


def _read_plain(cells: list[Any], decimal: str | None) -> np.ndarray | None:
    """The fast path, for bare numbers with one unambiguous decimal mark; otherwise None."""
    values = np.empty(len(cells))
    marks: set[str] = set()
    is_shown = False
    for start in range(0, len(cells), _BATCH):
        batch = cells[start : start + _BATCH]
        try:
            text = "\n".join(map(_USUAL_BLANKS.get, batch, batch))
            numbers = text.replace(",", ".").split("\n") if "," in text or "nan" in text else batch
            values[start : start + _BATCH] = np.fromiter(map(float, numbers), float)
        except (TypeError, ValueError):  # a sheet's floats, or other than bare numbers
            return None
        # Python's float takes more than a file may hold, such as "inf" and "1_000".
        marks.update(
            text.replace("nan", "").encode().translate(None, b"0123456789-+eE \n").decode()
        )
        # A mark that is not followed by exactly three digits cannot be a thousands separator.
        is_shown = is_shown or re.search(r"[.,](?![0-9]{3}(?![0-9]))", text) is not None
    allowed = [{decimal}] if decimal else [{"."}, {","}] if is_shown else []
    return values if (not marks or marks in allowed) and not np.isinf(values).any() else None


def _read_any(rows: "Rows", column: int, decimal: str | None) -> np.ndarray:
    """Read each distinct cell with both decimal marks, and let the column decide between them."""
    cells = rows.cells[column]
    name = quote(rows.table.names[column])
    codes, distinct = pd.factorize(cells)
    units: dict[str, object] = {}
    pairs = map(_parse_both_marks, distinct.tolist(), repeat(units))
    both = np.fromiter(chain.from_iterable(pairs), float).reshape(-1, 2)
    readings = {".": both[:, 0], ",": both[:, 1]}
    fits = {mark: np.isfinite(values) for mark, values in readings.items()}

    def place(cell: object) -> str:
        return f"{rows.place(int(np.argmax(cells == cell)))}: {quote(cell)} in column {name}"

    for cell in distinct[~fits["."] & ~fits[","]]:
        if not is_missing(cell):
            raise ValueError(f"{place(cell)} is not a number; correct it, or leave the cell empty")
    if len(units) > 1:
        first, second, *_ = units.values()
        raise ValueError(f"{place(second)} has another unit than {quote(first)}; use one unit")

    only = {".": fits["."] & ~fits[","], ",": fits[","] & ~fits["."]}
    mark = decimal or max(only, key=lambda mark: only[mark].sum())
    other = "," if mark == "." else "."
    if only[other].any():
        remedy = f"pass decimal={other!r}" if decimal else "write the column with one mark"
        raise ValueError(
            f"{place(distinct[only[other]][0])} does not have the decimal mark {mark!r}; {remedy}"
        )
    ambiguous = fits["."] & fits[","] & (readings["."] != readings[","])
    if decimal is None and not only[mark].any() and ambiguous.any():
        cell = distinct[ambiguous][0]
        mark = _mark_of_table(rows, cell)
        if not mark:
            point, comma = both[ambiguous][0]
            raise unsettled(
                "decimal",
                f"{place(cell)} is ambiguous; pass decimal='.' for {point:g} "
                f"or decimal=',' for {comma:g}",
            )
    return readings[mark][codes]


def _mark_of_table(rows: "Rows", ambiguous: str) -> str:
    """The decimal mark that the other columns use, or "" if they do not show one."""
    marks = set()
    clock_columns = set()
    for row in rows.table.sample:
        for column, cell in enumerate(row):
            point, comma = _parse_both_marks(cell, {})
            if isnan(point) == isnan(comma):
                continue
            marks.add((column, "," if isnan(point) else "."))
            # A leading zero belongs to a time such as 00.15, and so does the rest of its column.
            if re.match(r"0\d", str(cell)):
                clock_columns.add(column)
    shown = {mark for column, mark in marks if column not in clock_columns}
    if len(shown) == 1:
        return shown.pop()
    # Those who separate fields with commas do not group thousands with points.
    return "." if not shown and rows.table.separator == "," and "." in ambiguous else ""
