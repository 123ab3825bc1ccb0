"""A draft's one currency, and the rate that each price in another needs."""

import re

from wind_storage_env.reading import ColumnSummary
from wind_storage_env.reading.units import currency_in
from wind_storage_env.sites.drafting.command_words import flag
from wind_storage_env.sites.drafting.lines import Draft
from wind_storage_env.sites.drafting.series_tables import SeriesTable
from wind_storage_env.sites.drafting.wishes import Overrides
from wind_storage_env.sites.unit_checks import DOLLARS, KRONER


def site_currency(tables: dict[str, SeriesTable], overrides: Overrides) -> str | None:
    """The currency that the user set, or else that of the first price with no exchange rate."""
    label = str(overrides.settings.get("currency", ""))
    if currency_in(label) or re.fullmatch("[A-Z]{3}", label):
        return label
    priced = [table for table in tables.values() if table.series.column.currency]
    for table in priced:
        if _rate(table, overrides) is None:
            return table.series.column.currency
    if priced:
        raise ValueError(
            "The prices have a rate, but none is in the currency that it converts them to: "
            "name that, as --set currency=EUR."
        )
    return None


def write_rate(
    draft: Draft, table: SeriesTable, currency: str | None, overrides: Overrides
) -> None:
    """Write the exchange rate from a price's currency to the site's `currency`, or ask for it."""
    column = table.series.column
    if currency is None or "rate" in table.given:
        return
    if column.currency is None:
        draft.comment(f"CHECK: the file names no currency. If it is not {currency}, add a rate.")
    elif _may_be_in(column, currency):
        return
    elif rate := _rate(table, overrides):
        draft.set("rate", rate, f"{currency} per {column.currency}")
    elif table.given.get("scale", 1) == 1:
        draft.ask(
            f"The site is in {currency}, but it has prices in {column.currency}. Give the rate, in "
            f"{currency} per {column.currency}: {flag('rate', f'{column.currency}=RATE')}"
        )
        draft.comment("rate = ...")


def _rate(table: SeriesTable, overrides: Overrides) -> float | None:
    own = table.series.column.currency or ""
    return table.given.get("rate") or overrides.rates.get(own.upper())


def _may_be_in(column: ColumnSummary, currency: str) -> bool:
    """Whether the column can be in `currency`. Several share the signs "kr" and "$"."""
    site = currency_in(currency) or currency
    codes = {column.currency, site}
    is_krone = "kr" in codes and bool(codes & KRONER)
    is_dollar = "$" in f"{column.name}{column.unit}" and site in DOLLARS
    return len(codes) == 1 or is_krone or is_dollar
