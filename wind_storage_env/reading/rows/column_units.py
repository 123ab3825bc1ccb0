"""Find a column's unit in its header, a unit or currency column, its cells or the title."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from wind_storage_env.reading.cells.numbers import is_missing, is_number
from wind_storage_env.reading.tables.table import Rows, Table
from wind_storage_env.reading.text import fold, listing, printable, quote, unsettled, words
from wind_storage_env.reading.units import currency_in, may_be_money, unit_in_cell, unit_in_title

_HEADERS = {
    "unit": r"(?:\w+[ .])*(units?|uom|einheit|enhed|enhet|unidad)( of measure(ment)?| name)?",
    "currency": r"(?:\w+[ .])*(currency|währung|valuta|moneda|devise|ccy)( unit| code| name)*",
}
# "Unit" is also the word for a turbine or a plant, so the cells must look like one of measure.
_MEASURE = re.compile(r"[kmg]?wh?|.*/ ?[kmg]?wh?|(kilo|mega)watt.*|m/s|%|maw", re.IGNORECASE)


def unit_columns(table: Table) -> dict[str, int]:
    """The positions of the columns that give each row's "unit" and "currency", if there are any."""
    found: dict[str, int] = {}
    for column, kind in _named_as_units(table.names):
        cells = {str(row[column]).strip() for row in table.sample}
        if any(map(_MEASURE.fullmatch if kind == "unit" else currency_in, cells)):
            found.setdefault(kind, column)
    return found


@lru_cache(maxsize=16)  # asked again for each column, of which there may be thousands
def _named_as_units(names: tuple[str, ...]) -> list[tuple[int, str]]:
    return [
        (column, kind)
        for column, name in enumerate(names)
        for kind, pattern in _HEADERS.items()
        if re.fullmatch(pattern, words(name))
    ]


def unit_of(parts: list[tuple[Rows, int]]) -> str | None:
    """Find the one unit of a column of numbers. Rows in several units are an error.

    :param parts: the rows from each table, and the column's position there
    :return: the unit as the file writes it, or None if it gives none
    """
    units = {fold(unit): (unit, rows) for rows, column in parts if (unit := _unit(rows, column))}
    if len(units) > 1:
        (first, rows), (second, other_rows), *_ = units.values()
        raise ValueError(
            f"{rows.table.name} is in {quote(first)}, but {other_rows.table.name} is in "
            f"{quote(second)}; read them apart, and convert one"
        )
    return next((unit for unit, _ in units.values()), None)


def _unit(rows: Rows, column: int) -> str:
    table = rows.table
    name = table.names[column]
    columns = unit_columns(table)
    unit = table.units[column]
    if not unit and "unit" in columns:
        unit = _stated(rows, columns["unit"], column)
    if not unit:
        numbers = filter(is_number, rows.cells[column][:200])
        unit = printable(unit_in_cell(next(numbers, "")))
    if "currency" in columns and currency_in(f"{unit} {name}") is None:
        if "currency" in unit.lower():  # "[Currency/MWh]"
            return re.sub(
                "(?i)currency", lambda _: _stated(rows, columns["currency"], column), unit
            )
        if not table.units[column] and may_be_money(name):
            currency = _stated(rows, columns["currency"], column)
            unit = "/".join(filter(None, (currency, unit)))
    return unit or unit_in_title(table.title, name)


def _stated(rows: Rows, unit_column: int, value_column: int) -> str:
    """The single unit or currency that `unit_column` gives for all rows that have a value."""

    def distinct(cells: np.ndarray) -> list[str]:
        texts = (printable(str(cell).strip()) for cell in pd.unique(cells) if not is_missing(cell))
        return list({fold(text): text for text in texts}.values())

    cells = rows.cells[unit_column]
    stated = distinct(cells)
    if len(stated) > 1:
        stated = distinct(cells[list(map(is_number, rows.cells[value_column]))])
    if len(stated) > 1:
        names = rows.table.names
        raise unsettled(
            "where",
            f"{rows.table.name}: {quote(names[value_column])} is in {listing(stated)}; pick rows "
            f"with where={ ({names[unit_column]: stated[0]}) }",
        )
    return stated[0] if stated else ""
