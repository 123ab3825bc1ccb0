"""What only a backtest has, in words and tables of text."""

import pandas as pd

from wind_storage_bench.reports.rounding import money_table
from wind_storage_bench.reports.wording import ranking
from wind_storage_bench.results.result import Result


def months(result: Result) -> dict[str, pd.DataFrame]:
    """For a backtest, each policy's profit and its parts by month, with their totals, as text.

    :param result: a benchmark
    :return: a table for each policy, or none if it is no backtest
    """
    if (monthly := result.monthly) is None:
        return {}
    tables = {label: monthly.loc[label].copy() for label in ranking(result).index}
    for table in tables.values():
        table.loc["total"] = table.sum()
    return {label: money_table(table) for label, table in tables.items()}
