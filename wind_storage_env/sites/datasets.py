"""The built-in data sets: where their files are, and how they are laid out."""

import os
from dataclasses import dataclass
from pathlib import Path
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


@dataclass(frozen=True)
class DataSet:
    folder: str
    """The repository, commit and folder that the files come from."""
    files: dict[str, str]
    """Each file's path in that folder, and its SHA-256."""
    issue_hour: float = 0
    """The hour of the day before at which its forecasts count as issued, on the market's clock."""


DATA_SETS = {
    "pjm-2004": DataSet(
        "milindmrao/WindFarm_MAT/155201a65451187d22c0185b24d8b2c7a6e90b01/Input/Raw",
        {
            "Wind.CSV": "67ac6ae7b3365ca3fe2cbc75cf42864ced44de858321bc19ebdd260d9ab7e420",
            "price_da.txt": "f80b20540cf2f6890de3c6673e0cfb1f13661393927cbdff37ee89167c954678",
            "price_rt.txt": "63d6edf8a1f8a13dc8f6eb45c2ba7ca3bfe50b7017e41761d9032aea71b0e113",
        },
    ),
    "dk1-2021": DataSet(
        "DTUWindEnergy/hydesign/259b5f4f698b92c6396a2c8b819bc9a552443116"
        "/hydesign/examples/HiFiEMS_inputs",
        {
            "Market/Market2021.csv": (
                "912e06745b5f347e884546524f0f85cde4bd8539ceefc4ee6619b082acfeb657"
            ),
            "Power/Winddata2021_15min.csv": (
                "7cc2633b7b06c40ea6862fbe5ac2fa5dff61ac8e22eaabeff63612540c47c8a7"
            ),
        },
        issue_hour=10,  # they are the ones for the day-ahead auction
    ),
    "caiso-2015": DataSet(
        "ranjeet-kumar/cs719_project/0bcff8b1ffc6c74398b56e2db5471ee72a00d64f"
        "/Project/Submission_Apoorva_Ranjeet_v2/Codes",
        {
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
        },
    ),
}


class MissingDataError(FileNotFoundError):
    """A data set is neither on disk nor to be had from the network."""


def fetch(name: str, file: str) -> Path:
    """A checked copy of one file: from `WIND_STORAGE_DATA`, the cache, or else the network."""
    data = DATA_SETS[name]
    remote = next(path for path in data.files if Path(path).name == file)
    if folder := os.environ.get("WIND_STORAGE_DATA"):
        path = Path(folder) / name / file
        if path.is_file():
            if pooch.file_hash(str(path)) != data.files[remote]:
                raise ValueError(
                    f"{path} is not the file of {name}: its checksum differs. "
                    f"Replace it with {SERVER}/{data.folder}/{remote}"
                )
            return path
    try:
        cache = pooch.Pooch(
            path=cache_folder() / name,
            base_url="",
            registry={file: f"sha256:{data.files[remote]}"},
            urls={file: f"{SERVER}/{data.folder}/{quote(remote)}"},
            retry_if_failed=RETRIES,
        )
        return Path(cache.fetch(file, downloader=pooch.HTTPDownloader(timeout=TIMEOUT)))
    except (OSError, ValueError) as error:  # pooch reports a wrong checksum as a ValueError
        cause = "its checksum differs" if isinstance(error, ValueError) else type(error).__name__
        raise MissingDataError(
            f"Could not download {file} of {name} ({cause}). Get {', '.join(data.files)} from "
            f"{SERVER}/{data.folder}/, put the files in a folder DIR/{name}/ and set "
            "WIND_STORAGE_DATA=DIR."
        ) from None


def _series(values: Array, start: str, step: str) -> pd.Series:
    index = pd.date_range(pd.Timestamp(start).tz_convert("UTC"), periods=values.size, freq=step)
    return pd.Series(values.ravel(), index)


def _pjm() -> dict[str, pd.Series]:
    """The first 720 days, paired row by row, although the wind is stamped in GMT."""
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


def read_data_set(name: str) -> dict[str, pd.Series]:
    """The data set's series by role, in MW and per MWh."""
    return {"pjm-2004": _pjm, "dk1-2021": _dk1, "caiso-2015": _caiso}[name]()
