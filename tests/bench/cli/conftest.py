"""Made-up exports of ten days, in the working folder."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def exports(tmp_path, monkeypatch):
    """wind.csv, spot.csv and imbalance.csv, their values, and `write` for more files."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-03-14", periods=240, freq="h")
    wind = (20 + 15 * np.sin(np.arange(240) / 9) + rng.uniform(-4, 4, 240)).round(2)
    spot = (60 + 20 * np.sin(np.arange(240) * np.pi / 12) + rng.normal(0, 5, 240)).round(2)
    imbalance = (spot + rng.normal(0, 8, 240)).round(2)

    def write(file, columns, rows=slice(None), time="time_utc"):
        pd.DataFrame({time: times, **columns}).iloc[rows].to_csv(file, index=False)
        return file

    return SimpleNamespace(
        times=times,
        wind=wind,
        spot=spot,
        imbalance=imbalance,
        write=write,
        files=[
            write("wind.csv", {"wind_mw": wind}),
            write("spot.csv", {"price_eur": spot}),
            write("imbalance.csv", {"price_eur": imbalance}),
        ],
    )
