"""Download, verify and read the built-in data sets.

A checksum fixes each file, so most are read directly, with no need to work out their layout.
"""

import os
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
import pooch

from wind_storage_env.reading import read_series
from wind_storage_env.support.checks import Array
from wind_storage_env.support.folders import cache_folder

SERVER = "https://raw.githubusercontent.com"
TIMEOUT = 20  # seconds of silence from the server, after which a download counts as failed
RETRIES = 2

DKK_PER_EUR = 7.46  # the Danish krone is pegged
HEFTCOM_START = "2024-02-19 23:00+00:00"
AZURE_SKY_MW = 350
WEST_TEXAS_SHARE = 0.005  # of the region's wind forecast, which is about 100 MW


@dataclass(frozen=True)
class DataSet:
    """The files of a built-in record.

    :param folders: for each repository, commit and folder, the path and SHA-256 of each file in it
    :param issue_hour: the hour of the day before delivery at which its forecasts are published
    :param bids_first_day: whether the scored period opens with a day that is only there to bid in
    :param caveats: what a reader of its results should know
    """

    folders: dict[str, dict[str, str]]
    issue_hour: float = 0
    bids_first_day: bool = False
    caveats: tuple[str, ...] = ()

    def locate(self, file: str) -> tuple[str, str]:
        """The address and the SHA-256 of the file that has this name."""
        return next(
            (f"{SERVER}/{folder}/{quote(path)}", checksum)
            for folder, files in self.folders.items()
            for path, checksum in files.items()
            if Path(path).name == file
        )


DATA_SETS = {
    "pjm-2004": DataSet(
        {
            "milindmrao/WindFarm_MAT/155201a65451187d22c0185b24d8b2c7a6e90b01/Input/Raw": {
                "Wind.CSV": "67ac6ae7b3365ca3fe2cbc75cf42864ced44de858321bc19ebdd260d9ab7e420",
                "price_da.txt": "f80b20540cf2f6890de3c6673e0cfb1f13661393927cbdff37ee89167c954678",
                "price_rt.txt": "63d6edf8a1f8a13dc8f6eb45c2ba7ca3bfe50b7017e41761d9032aea71b0e113",
            }
        },
    ),
    "dk1-2021": DataSet(
        {
            "DTUWindEnergy/hydesign/259b5f4f698b92c6396a2c8b819bc9a552443116"
            "/hydesign/examples/HiFiEMS_inputs": {
                "Market/Market2021.csv": (
                    "912e06745b5f347e884546524f0f85cde4bd8539ceefc4ee6619b082acfeb657"
                ),
                "Power/Winddata2021_15min.csv": (
                    "7cc2633b7b06c40ea6862fbe5ac2fa5dff61ac8e22eaabeff63612540c47c8a7"
                ),
            }
        },
        issue_hour=10,  # they are the ones for the day-ahead auction
    ),
    "caiso-2015": DataSet(
        {
            "ranjeet-kumar/cs719_project/0bcff8b1ffc6c74398b56e2db5471ee72a00d64f"
            "/Project/Submission_Apoorva_Ranjeet_v2/Codes": {
                "data_DAM_prices_2015.csv": (
                    "f2059780bf7dd1b1796796bc167f0f9869301d0701f6a3417cc1003d34db4c61"
                ),
                "data_RTM_prices_2015.csv": (
                    "01e3bab96f77e60c7dc934ea08fff9d3b18b608a4eaa751e4446140f2425e78e"
                ),
                "data_loads_past_1year.csv": (
                    "756f63a3711bcec78cf0902ab1bb8f05f3da3a45896259a0732faf2726db7fd1"
                ),
                "sampleloadperm.csv": (
                    "ebc2ee6edea270162b73d50ce9e53e4f1a0a4f4107e46566a55f60136341e0a7"
                ),
            }
        },
    ),
    "dk2-2024": DataSet(
        {
            "yahei-DTU/day_ahead_v2/42802a24d1640c54ddd442e01053ad0c6d5ade3e/data/raw": {
                "Actual Generation per Production Type_2023 - DK2.csv": (
                    "78f24077d1156acf3eab52ecfa616ffc886f9cdf4898f62a9a5871ff1bb097fe"
                ),
                "Actual Generation per Production Type_2024 - DK2.csv": (
                    "37ee4d133cdf3cda7b9be675b7e9fe4995506aca7d7fb6819aaef9f5ba513b62"
                ),
                "Generation Forecasts for Wind and Solar_2023 - DK2.csv": (
                    "6eedf27f8b6ea534e00b63f38eedce7a8a640488847ca4f3caa29db07103f60f"
                ),
                "Generation Forecasts for Wind and Solar_2024 - DK2.csv": (
                    "175425f016a4d8de2bbd5dfa5a6d7cfa810619b4d0bc75981b12fb1617543391"
                ),
                "MfrrReservesDK2.csv": (
                    "83d6566dac82f95f679b180d20995419a7f96830471ac5ca2a262d9dcce9738b"
                ),
                "mFRRCapacityMarket.csv": (
                    "b0e1ae8e29cf3f03fb97afae98922f505c0e928cb1983a2e3a795c67bd132691"
                ),
            },
            "jnasw/46765_ML4ES/144721665b17ceac1fbd1311f9e5f8f6e751c74f"
            "/Assignment_1/data/ProcessedData": {
                "Spot_Prices_Hourly_DK2_SYSTEM.csv": (
                    "b81de80284e7c321b7fc1ae7fd96c34456505878346ada024b8d8e8aceaac682"
                ),
                "Balancing_Price_Hourly_DK2_clean.csv": (
                    "cc0c8c191e6c930d17b4d78823395f9ccbc534907d7991235caafeb23dda2e04"
                ),
            },
        },
        issue_hour=10,
        caveats=(
            "The wind forecast is ENTSO-E's day-ahead one, which may be published after gate "
            "closure: a bidder's own could be worse.",
        ),
    ),
    "heftcom-2024": DataSet(
        {
            "P-AEL/Energy_production_price_prediction/061c368a771d4b7d4f990605ec4efa19daa3dc10"
            "/basic_files": {
                "wind_total_production.csv": (
                    "67e3e39a2273aa82e5e53318649f3fab3ad06b6e222e896380ceb838a7be21ff"
                ),
                "solar_total_production.csv": (
                    "ebf7ddcd3c5a3b313fa0980d722007d9479a2eeb38b9c346d10133ea03a811d2"
                ),
                "day_ahead_price.csv": (
                    "d5d39dfb5974a86c6b11ea33f64705c34769b7b7e3586cbbdc949884abe0791e"
                ),
                "imbalance_price.csv": (
                    "9cf3387d5fea4685adfaaeac3bf08c138c2432e94eaa4a9209b3064002601b8d"
                ),
            },
            "BigdogManLuo/HEFTcom24/a93dfb574a06fdc25c902de0cf93cd0bca75b658/data/revenues/case2": {
                "power_pred.npy": (
                    "4d92f3af799f122d184dfa8c9585eca9a9266c1491cc0b4d233abf4b69aefc86"
                ),
                "pd_pred.npy": ("b5f6bf404582dfceded79cdffe3c5c0a51a4449e8a6f00b18db55289b3ec0427"),
            },
        },
        issue_hour=9,
        bids_first_day=True,
        caveats=(
            "The output forecast is that of team GEB, which came third in trading. It covers the "
            "competition's 90 days alone.",
        ),
    ),
    "be-2025": DataSet(
        {
            "yuxin0924/NOXxGDGKUL_AIAccelerate2025/fba4361b079499454ae1b65a22bd0e9643355e63/data": {
                "dam_prices.csv": (
                    "375d56634ced9419acb038fe27b7cdad9a49c531494534368ba615ac51a483f6"
                ),
                "imbalance_actual.csv": (
                    "4a8fec806de5bd968439d27d8738873194a0b252163107628aa3e7a2de50478a"
                ),
            }
        },
        caveats=("Imbalance prices of -999 look real, and are kept.",),
    ),
    "ercot-2024": DataSet(
        {
            "MickB74/price_settlements/dfb762cc15a0451afdd9f4d51bc18dfdb1c2486c": {
                "sced_cache/AZURE_SKY_WIND_AGG_2024_full.parquet": (
                    "a36826fd8a4deaef1fc93f91b1b9eca4a89edb6d51752ceabb4dfbd7212e07fd"
                ),
                "ercot_rtm_2024.parquet": (
                    "1fd56698ccdd919848f8b86d7287b169152fa89b1ef98a35ee8417831b172115"
                ),
            },
            "cfogerty-hub/BESS_ISC_ERCOT/a0a8f2d3fc521b647cae3f691c54338dade238c2/ercot_data": {
                "DAM_Hub_Prices_2024.xlsx": (
                    "1c267b61011c91a58958c20b45dcd13225daefa00350d5fc9e2e63fdfb30df20"
                ),
                "DAM_CapPrices2024.csv": (
                    "9347f8baa6b16abb46939a1b68c33cdb87dfa5aac036d57e739a4bfb51f906fa"
                ),
            },
            "sxcben/ERCOT_DART_Trading/f471483693441f86f257a7ef1965757150c61791/Data": {
                "df_wind_2024_forecast.parquet": (
                    "2c1a3a183793ff4db809c663971b67e66eb7ab5202d30efc3790dee74b24336e"
                ),
            },
        },
        issue_hour=10,
        caveats=(
            "The farm's output is after any curtailment, and its own node has other prices than "
            "the hub HB_NORTH, at which it is settled here.",
            "ERCOT changed its market on 2025-12-05, after these data.",
        ),
    ),
}


class MissingDataError(FileNotFoundError):
    """A data set is neither on disk nor to be had from the network."""


def fetch(name: str, file: str) -> Path:
    """A checked copy of one file: from `WIND_STORAGE_DATA`, the cache, or else the network."""
    data = DATA_SETS[name]
    address, checksum = data.locate(file)
    if folder := os.environ.get("WIND_STORAGE_DATA"):
        path = Path(folder) / name / file
        if path.is_file():
            if pooch.file_hash(str(path)) != checksum:
                raise ValueError(
                    f"{path} is not the file of {name}: its checksum differs. "
                    f"Replace it with {address}"
                )
            return path
    try:
        cache = pooch.Pooch(
            path=cache_folder() / name,
            base_url="",
            registry={file: f"sha256:{checksum}"},
            urls={file: address},
            retry_if_failed=RETRIES,
        )
        return Path(cache.fetch(file, downloader=pooch.HTTPDownloader(timeout=TIMEOUT)))
    except (OSError, ValueError) as error:  # pooch reports a wrong checksum as a ValueError
        cause = "its checksum differs" if isinstance(error, ValueError) else type(error).__name__
        wanted = ", and ".join(
            f"{', '.join(files)} from {SERVER}/{remote}/" for remote, files in data.folders.items()
        )
        raise MissingDataError(
            f"Could not download {file} of {name} ({cause}). Get {wanted}, put the files in a "
            f"folder DIR/{name}/ and set WIND_STORAGE_DATA=DIR."
        ) from None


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


def _belgium() -> dict[str, pd.Series]:
    files = {"forward_price": "dam_prices.csv", "real_time_price": "imbalance_actual.csv"}
    return {
        role: _column("be-2025", file, "datetime_utc", "price_eur_mwh")
        for role, file in files.items()
    }


def _by_hour_ending(values: pd.Series, dates: Any, hours: Any, is_repeated: Any) -> pd.Series:
    """Index `values` by their start in UTC, from ERCOT's dates and hours ending on Central time."""
    local = pd.DatetimeIndex(pd.to_datetime(dates) + pd.to_timedelta(hours - 1, unit="h"))
    starts = local.tz_localize("America/Chicago", ambiguous=~np.asarray(is_repeated))
    return pd.Series(values.to_numpy(float), starts.tz_convert("UTC")).sort_index()


def _ercot() -> dict[str, pd.Series]:
    """The Azure Sky wind farm, scaled to 100 MW, with the prices of the North hub."""
    if find_spec("pyarrow") is None:
        raise ValueError(
            "The data of ercot-2024 are Parquet files, which need pyarrow: run "
            "pip install 'wind-storage-env[parquet]'. Nothing has been downloaded."
        )

    def quarter_hours(file: str, column: str, **options: Any) -> pd.Series:
        table = pd.read_parquet(fetch("ercot-2024", file), columns=["Time", column], **options)
        return table.set_index("Time")[column].tz_convert("UTC").sort_index()

    def auction_prices(table: pd.DataFrame, column: str) -> pd.Series:
        hours = table["Hour Ending"].str[:2].astype(int)
        is_repeated = table["Repeated Hour Flag"] == "Y"
        return _by_hour_ending(table[column], table["Delivery Date"], hours, is_repeated)

    workbook = fetch("ercot-2024", "DAM_Hub_Prices_2024.xlsx")
    hubs = pd.concat(pd.read_excel(workbook, sheet_name=None, engine="calamine").values())
    north = hubs[hubs["Settlement Point"] == "HB_NORTH"]
    reserves = pd.read_csv(fetch("ercot-2024", "DAM_CapPrices2024.csv")).rename(columns=str.strip)
    # The forecast has no row for the repeated hour.
    west = pd.read_parquet(fetch("ercot-2024", "df_wind_2024_forecast.parquet"))
    forecast = _by_hour_ending(
        west["STWPFWest"], west["deliveryDate"], west["hourEnding"], np.zeros(len(west), bool)
    )
    farm = quarter_hours("AZURE_SKY_WIND_AGG_2024_full.parquet", "Actual_MW")
    at_hub = [("Location", "==", "HB_NORTH")]
    return {
        "wind": farm * 100 / AZURE_SKY_MW,
        "wind_forecast": forecast * WEST_TEXAS_SHARE,
        "forward_price": auction_prices(north, "Settlement Point Price"),
        "real_time_price": quarter_hours("ercot_rtm_2024.parquet", "SPP", filters=at_hub),
        "ancillary_up_price": auction_prices(reserves, "REGUP"),
        "ancillary_down_price": auction_prices(reserves, "REGDN"),
    }


READERS = {
    "pjm-2004": _pjm,
    "dk1-2021": _dk1,
    "caiso-2015": _caiso,
    "dk2-2024": _dk2,
    "heftcom-2024": _heftcom,
    "be-2025": _belgium,
    "ercot-2024": _ercot,
}


def read_data_set(name: str) -> dict[str, pd.Series]:
    """The data set's series by role, in MW, per MWh, and per MW and hour."""
    return READERS[name]()
