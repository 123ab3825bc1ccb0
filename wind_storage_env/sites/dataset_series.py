"""The series of the built-in data sets, as their files lay them out.

A checksum fixes each file, so most are read directly, with no need to work out their layout.
"""

from typing import Any

import numpy as np
import pandas as pd

from wind_storage_env.reading import read_series
from wind_storage_env.sites.datasets import fetch
from wind_storage_env.support.checks import Array

DKK_PER_EUR = 7.46  # the Danish krone is pegged
HEFTCOM_START = "2024-02-19 23:00+00:00"


def _series(values: Array, start: str, step: str) -> pd.Series:
    index = pd.date_range(pd.Timestamp(start).tz_convert("UTC"), periods=values.size, freq=step)
    return pd.Series(values.ravel(), index)


def _pjm() -> dict[str, pd.Series]:
    """The first 720 days, paired row by row, although the wind is timestamped in GMT."""
    wind = pd.read_csv(fetch("pjm-2004", "Wind.CSV"))
    columns = {"wind": wind["OBSPWR"].to_numpy(), "wind_forecast": wind["FCSTPWR"].to_numpy()}
    for role, file in (("forward_price", "price_da.txt"), ("real_time_price", "price_rt.txt")):
        columns[role] = np.array(fetch("pjm-2004", file).read_text().split(), float)
    return {k: _series(v[: 720 * 24], "2004-01-01 00:00-05:00", "h") for k, v in columns.items()}


def _dk1() -> dict[str, pd.Series]:
    """A 100 MW farm. Every day of the files has 24 hours, so their clock is a fixed offset."""

    def read(file: str, column: str) -> pd.Series:
        return read_series(fetch("dk1-2021", file), column, timezone="+01:00", day_first=False)

    return {
        "wind": 100 * read("Winddata2021_15min.csv", "Measurement"),
        "wind_forecast": 100 * read("Winddata2021_15min.csv", "DA_1"),
        "forward_price": read("Market2021.csv", "SM_cleared"),
        "price_forecast": read("Market2021.csv", "SM_forecast_1"),
        "buy_price": read("Market2021.csv", "BM_Up_cleared"),
        "sell_price": read("Market2021.csv", "BM_Down_cleared"),
        "real_time_price": read("Market2021.csv", "reg_cleared"),
    }


def _caiso() -> dict[str, pd.Series]:
    def prices(market: str) -> Array:
        path = fetch("caiso-2015", f"data_{market}_prices_2015.csv")
        return pd.read_csv(path, header=None)[3].to_numpy()

    start = "2015-01-01 00:00-08:00"
    kilowatts = pd.read_csv(fetch("caiso-2015", "data_loads_past_1year.csv")).iloc[:, 2:367]
    return {
        "load": _series(kilowatts.to_numpy().T / 1000, start, "5min"),
        "forward_price": _series(prices("DAM"), start, "h"),
        "real_time_price": _series(prices("RTM"), start, "5min"),
    }


def _column(name: str, file: str, time: str, column: str, **options: Any) -> pd.Series:
    """One column of a file that is stamped in UTC. Of two rows for one time, the first counts."""
    table = pd.read_csv(fetch(name, file), **options)
    if "PriceArea" in table:
        table = table[table["PriceArea"] == "DK2"]
    if time.startswith("MTU"):  # ENTSO-E timestamps a row with its interval
        stamps = pd.to_datetime(table[time].str[:16], format="%d.%m.%Y %H:%M", utc=True)
    else:
        stamps = pd.to_datetime(table[time].str.removesuffix("Z"), format="ISO8601", utc=True)
    series = pd.Series(table[column].to_numpy(float), stamps)
    return series[~series.index.duplicated()].sort_index()


def _dk2() -> dict[str, pd.Series]:
    """A tenth of the zone's offshore wind, which is 100 MW, and prices in euros."""

    def offshore(kind: str, time: str, column: str) -> pd.Series:
        files = (f"{kind}_{year} - DK2.csv" for year in (2023, 2024))
        return pd.concat([_column("dk2-2024", file, time, column) for file in files]) / 10

    def in_euros(file: str, column: str) -> pd.Series:
        return _column("dk2-2024", file, "ts", column) / DKK_PER_EUR

    # The capacity market changed in June 2023, and with it the file.
    capacity_prices = [
        _column("dk2-2024", file, "HourUTC", "mFRR_UpPriceEUR", sep=";", decimal=",")
        for file in ("MfrrReservesDK2.csv", "mFRRCapacityMarket.csv")
    ]
    return {
        "wind": offshore(
            "Actual Generation per Production Type", "MTU", "Wind Offshore - Actual Aggregated [MW]"
        ),
        "wind_forecast": offshore(
            "Generation Forecasts for Wind and Solar",
            "MTU (UTC)",
            "Generation - Wind Offshore [MW] Day Ahead/ BZN|DK2",
        ),
        "forward_price": in_euros("Spot_Prices_Hourly_DK2_SYSTEM.csv", "DK2_DKK"),
        "real_time_price": in_euros("Balancing_Price_Hourly_DK2_clean.csv", "ImbalancePriceDKK"),
        "ancillary_up_price": pd.concat(capacity_prices),
    }


def _heftcom() -> dict[str, pd.Series]:
    """Wind and solar as one output, since the forecast is of their sum."""

    def read(file: str, column: str) -> pd.Series:
        return _column("heftcom-2024", f"{file}.csv", "timestamp_utc", column)

    # `boa` is the MWh in the half hour by which the system operator moved the farm.
    moved = 2 * read("wind_total_production", "boa")
    wind = read("wind_total_production", "generation_mw") - moved
    forecast = 2 * np.load(fetch("heftcom-2024", "power_pred.npy"))  # from MWh a half hour
    return {
        "wind": wind + read("solar_total_production", "generation_mw"),
        "wind_forecast": _series(forecast, HEFTCOM_START, "30min"),
        "forward_price": read("day_ahead_price", "price"),
        "real_time_price": read("imbalance_price", "imbalance_price"),
    }


READERS = {
    "pjm-2004": _pjm,
    "dk1-2021": _dk1,
    "caiso-2015": _caiso,
    "dk2-2024": _dk2,
    "heftcom-2024": _heftcom,
}


def read_data_set(name: str) -> dict[str, pd.Series]:
    """The data set's series by role, in MW, per MWh, and per MW and hour."""
    return READERS[name]()
