"""Numbers as people write them: either decimal mark, thousands marks, units, missing cells."""

import re
import unicodedata
from itertools import chain, repeat
from math import nan
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .names import quote, unsettled

if TYPE_CHECKING:
    from .tables import Rows

_MONEY = r"(?:[€$£¥]|eur(?:os?)?|usd|gbp|dkk|sek|nok|pln|chf|czk|huf|ron|aud|cad|kr\.?|zł|ct)"
_ENERGY = r"[kmg]?w(?:hr?)?"
UNIT = rf"(?:{_MONEY}(?:\s*(?:/|per)\s*{_ENERGY})?|{_ENERGY}|%|m/s|p\.?u\.?|°c)"

_MISSING = re.compile(
    r"|[-\u2013\u2014\u2212.?]+|n[/.]?[aev]\.?|nan|null|none|nil|missing|k\.a\.|<na>|#[\w/]+[!?]?"
)
# The usual case, kept quick: one mark at most. The first group is one that may mark thousands.
_PLAIN = re.compile(r"-?(?:[1-9][0-9]{0,2}([.,])[0-9]{3}|[0-9]+(?:([.,])[0-9]+)?)")
_DRESSED = re.compile(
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


def _readings(cell: object, units: dict[str, object]) -> tuple[float, float]:
    """A cell's value with a decimal point and with a decimal comma; NaN where it has none."""
    if not isinstance(cell, str):
        return (cell, cell) if isinstance(cell, float) else (nan, nan)
    if plain := _PLAIN.fullmatch(cell):
        doubtful, mark = plain.groups()
        value = float(cell.replace(",", "."))
        other = float(cell.replace(doubtful, "")) if doubtful else nan if mark else value
        return (other, value) if "," in cell else (value, other)
    text = _normal(cell)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    parts = _DRESSED.fullmatch(text)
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


def is_number(cell: object) -> bool:
    """Whether a cell is a number with one decimal mark or the other."""
    point, comma = _readings(cell, {})
    return point == point or comma == comma


def read_numbers(rows: "Rows", column: int, decimal: str | None) -> np.ndarray:
    """A column as floats, with NaN for missing cells. Any other text is an error."""
    cells = rows.cells[column]
    name = quote(rows.table.names[column])
    codes, distinct = pd.factorize(cells)
    units: dict[str, object] = {}
    pairs = map(_readings, distinct.tolist(), repeat(units))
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
    doubtful = fits["."] & fits[","] & (readings["."] != readings[","])
    if decimal is None and not only[mark].any() and doubtful.any():
        cell = distinct[doubtful][0]
        mark = _mark_of_table(rows, cell)
        if not mark:
            point, comma = both[doubtful][0]
            raise unsettled(
                "decimal",
                f"{place(cell)} is ambiguous; pass decimal='.' for {point:g} "
                f"or decimal=',' for {comma:g}",
            )
    return readings[mark][codes]


def _mark_of_table(rows: "Rows", doubtful: str) -> str:
    """The decimal mark that the other columns show, or nothing."""
    marks = set()
    for row in rows.table.sample:
        # A leading zero belongs to a time such as 00.15, and so does the rest of its column.
        for column, cell in enumerate(row):
            point, comma = _readings(cell, {})
            if (point == point) != (comma == comma):
                marks.add((column, "time" if re.match(r"0\d", str(cell)) else ".,"[comma == comma]))
    shown = {mark for column, mark in marks if (column, "time") not in marks}
    if len(shown) == 1:
        return shown.pop()
    # Those who separate fields with commas do not group thousands with points.
    return "." if not shown and rows.table.separator == "," and "." in doubtful else ""
