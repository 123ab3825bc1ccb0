"""Every step of a backtest, as an auditor wants it: with its times, and its part in the gain."""

from typing import Any

import numpy as np
import pandas as pd

from wind_storage_bench.results.gain_parts import CASH, gain_parts, less_reference

CAPACITY_SOLD = ["up_sold", "down_sold"]


def on_clock(seconds: pd.Series, zone: str) -> pd.Series:
    """Times as a clock shows them.

    :param seconds: since 1970 in UTC, which is how a task's tables hold a time
    :param zone: an IANA name, or an offset such as `+01:00`
    :return: times that know their zone
    """
    return pd.to_datetime(seconds.astype(np.int64), unit="s", utc=True).dt.tz_convert(zone)


def market_days(seconds: Any, offset: int) -> Any:
    """The market's day in which each time falls.

    :param seconds: since 1970 in UTC
    :param offset: the seconds by which the market's clock is ahead of UTC
    :return: an array of text such as `2024-03-31`
    """
    on_market_clock = (np.asarray(seconds, np.int64) + offset).astype("datetime64[s]")
    return on_market_clock.astype("datetime64[D]").astype(str)


def ledger(steps: pd.DataFrame, reference: str, market: dict[str, Any]) -> pd.DataFrame:
    """Complete the steps that the tasks measured.

    :param steps: a row for each policy and step
    :param reference: the label of the policy that the gains are measured from
    :param market: the `timezone` and the `utc_offset`, if the steps have a `time`
    :return: the table of steps.csv
    """
    table = steps.copy()
    if "up_sold" in table:
        # The reference has no battery, and so was shown no market for capacity.
        table[CAPACITY_SOLD] = table[CAPACITY_SOLD].fillna(0.0)
        prices = list(table.filter(regex="^ancillary_.*_price$"))
        table[prices] = table[prices].groupby("step").transform("first")
    lead = less_reference(table[CASH], reference)
    table = table.assign(gain=lead["profit"], **gain_parts(lead))
    if "time" in table:
        seconds = table.pop("time")
        table.insert(0, "time_utc", on_clock(seconds, "UTC"))
        table.insert(1, "time_local", on_clock(seconds, market["timezone"]))
        table.insert(2, "market_day", market_days(seconds, market["utc_offset"]))
    return table.drop(columns="export_value")
