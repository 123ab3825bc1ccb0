"""Formatting numbers for a reader, and tables as CSV that is safe to open in a spreadsheet."""

import math
from typing import Any

import pandas as pd

MISSING = "n/a"
HALF_CENT = 0.005


def amount(value: float) -> str:
    """Whole units, or cents where the whole figure is small.

    :param value: money or energy
    :return: such as `12,345` or `6.78`
    """
    if not math.isfinite(value):
        return MISSING
    return f"{value:z,.0f}" if abs(value) >= 1000 or abs(value) < HALF_CENT else f"{value:,.2f}"


def sums(table: pd.DataFrame) -> pd.DataFrame:
    """Sums of money as text, all in whole units if any of them is large.

    :param table: numbers
    :return: the same rows and columns
    """
    if not (table.abs() >= 1000).any(axis=None):
        return table.map(amount)
    return table.map(lambda value: f"{value:z,.0f}" if math.isfinite(value) else MISSING)


def named_currency(label: str) -> str:
    """A scenario's currency, for a reader.

    :param label: its setting `currency`
    :return: the same, or nothing if the scenario names none
    """
    return "" if label == "currency" else label


def span(low: float, high: float) -> str:
    """An interval.

    :param low: its lower end
    :param high: its upper end
    :return: such as `1,000 to 2,000`
    """
    return f"{amount(low)} to {amount(high)}" if math.isfinite(low) else MISSING


def share(value: float) -> str:
    """A share as a percentage.

    :param value: 1 for the whole
    :return: such as `12.3%`
    """
    return f"{value:z.1%}" if math.isfinite(value) else MISSING


def tenths(value: float) -> str:
    """A figure with one decimal.

    :param value: any number
    :return: such as `1,234.5`
    """
    return f"{value:z,.1f}" if math.isfinite(value) else MISSING


def duration(seconds: float) -> str:
    """A time to two digits, in the unit that suits it.

    :param seconds: the time
    :return: such as `1.2 ms`
    """
    rounded = float(f"{seconds:.2g}")
    if seconds < 1e-3:
        return f"{rounded * 1e6:g} µs"
    return f"{rounded * 1e3:g} ms" if seconds < 1 else f"{rounded:g} s"


def money_table(table: pd.DataFrame) -> pd.DataFrame:
    """Sums of money as text, without the parts that a scenario does not have.

    :param table: a column for each part of the profit
    :return: the same rows, as text
    """
    used = table.loc[:, (table.abs() >= HALF_CENT).any()]
    return used.map(amount).rename(columns=lambda name: name.replace("_", " "))


def to_csv(table: pd.DataFrame) -> str:
    """A table in which no name can be taken for a formula by a spreadsheet.

    :param table: it is written with its index
    :return: the file's text
    """

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    flat = table.reset_index(allow_duplicates=True).rename(columns=as_text)
    for place, kind in enumerate(flat.dtypes):
        if kind.kind == "O":  # a year of steps has too many numbers to look at each
            flat.isetitem(place, flat.iloc[:, place].map(as_text).to_numpy())
    return str(flat.to_csv(index=False, lineterminator="\r\n"))
