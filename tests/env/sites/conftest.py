"""A made-up site whose series a test can change before it is loaded."""

import numpy as np
import pandas as pd
import pytest

import wind_storage_env as ws
from wind_storage_env.sites.screening import check_site


class Site:
    """Twenty days from 1 March 2024, in UTC, of a 20 MW farm in a daily auction."""

    def __init__(self, folder):
        self.folder = folder
        self.hours = pd.date_range("2024-03-01", periods=20 * 24, freq="h")
        self.rng = np.random.default_rng(0)
        weather = np.convolve(self.rng.normal(size=480 + 11), np.ones(12) / 12**0.5, "valid")
        self.wind = (20 / (1 + np.exp(-1.5 * weather))).round(3)
        shape = 20 * np.sin(np.arange(480) / 12 * np.pi)
        self.spot = (60 + shape - 10 * weather + self.noise(4)).round(2)
        self.imbalance = (self.spot + self.noise(8)).round(2)
        self.driver = {"kind": "record", "timezone": "UTC", "rule": "one-price"}
        self.add("wind", "Farm", self.wind, unit="MW")
        self.add("forward_price", "Spot", self.spot)
        self.add("real_time_price", "Imbalance", self.imbalance)

    def noise(self, deviation, size=480):
        return self.rng.normal(0, deviation, size)

    def add(self, role, column, values, times=None, more=None, **keys):
        """Write a file with one series and any `more` columns, and give it a role."""
        path = self.folder / f"{role}.csv"
        stamps = self.hours if times is None else times
        pd.DataFrame({"time_utc": stamps, **(more or {}), column: values}).to_csv(path, index=False)
        self.driver[role] = {"file": str(path), "column": column, **keys}

    def load(self, **overrides):
        market = {"lead": 14, "count": 24, "gate": 10, "max_contract": 20, "timing": "real"}
        settings = {"format": 1, "capacity": 10, **market, "driver": self.driver}
        return ws.load_scenario(settings, **overrides)

    def record(self, **overrides):
        """All the days that are kept."""
        scenario = self.load(**overrides)
        return scenario.driver.whole(scenario, "all")

    def check(self, **overrides):
        return check_site(self.load(**overrides))


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)
