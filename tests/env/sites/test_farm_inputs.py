"""Turbines, wind speeds, solar, lists of files and changes of resolution."""

import numpy as np
import pandas as pd
import pytest

import wind_storage_env as ws

CURVE = [[3, 0], [13, 1], [25, 1]]


def test_turbines_are_summed_and_a_missing_one_makes_a_gap(site):
    names = {"Turbine": np.tile(["A", "B"], 480)}
    kilowatts = np.outer(site.wind, [250, 750]).ravel()
    site.add("wind", "P_avg", kilowatts, site.hours.repeat(2), names, unit="kW", combine="sum")
    assert site.record().wind == pytest.approx(site.wind)
    kilowatts[201] = np.nan
    site.add("wind", "P_avg", kilowatts, site.hours.repeat(2), names, unit="kW", combine="sum")
    with pytest.raises(ValueError, match=r"wind has gaps.*2024-03-05 04:00 \(1 step\)"):
        site.record()


@pytest.mark.parametrize(("unit", "factor"), [("m/s", 1), ("km/h", 3.6)])
def test_a_power_curve_is_applied_before_speeds_are_averaged(site, unit, factor):
    halves = pd.date_range("2024-03-01", periods=960, freq="30min")
    speeds = factor * np.resize([2, 8, 13, 20, 26, 5.5], 960)
    site.add("wind", f"Speed ({unit})", speeds, halves, unit=unit, power_curve=CURVE)
    assert site.record(nameplate=20).wind[:3] == pytest.approx([5, 20, 2.5])
    assert "above 25 m/s" in site.check(nameplate=20).warnings[0]
    with pytest.raises(ValueError, match="must set nameplate"):
        site.record()


@pytest.mark.parametrize(
    ("role", "keys", "message"),
    [
        ("wind", {"power_curve": [[3, 0], [12, 2000]]}, "shares of the nameplate"),
        ("wind", {"power_curve": [[12, 1], [3, 0]]}, "must rise"),
        ("wind", {"power_curve": [3, 12]}, "list of 2 numbers"),
        ("wind", {"unit": "m/s"}, "needs a power curve"),
        ("wind", {"rate": 2}, "cannot take rate"),
        ("wind", {"issued": "Made"}, "cannot take issued"),
        ("wind", {"file": []}, "list of texts"),
        ("forward_price", {"rate": 0}, "above 0"),
    ],
)
def test_a_key_that_makes_no_sense_is_named(site, role, keys, message):
    site.driver[role] |= keys
    with pytest.raises(ValueError, match=message):
        site.record()


def test_solar_is_added_to_the_wind_and_to_its_forecast(site):
    day = np.arange(480) // 24
    solar = (30 + day) * np.sin((np.arange(480) % 24 - 6) / 12 * np.pi).clip(0).round(3)
    site.add("solar", "PV", solar, unit="MW")
    site.add("wind_forecast", "Forecast", 0.9 * site.wind, unit="MW")
    record = site.record(nameplate=20)  # which is the wind's alone
    assert record.wind == pytest.approx(site.wind + solar)
    # At the gate, 09:00 of that day has been seen, and noon only of the day before.
    steps = np.array([5 * 24 + 9, 5 * 24 + 12])
    expected = 0.9 * site.wind[steps] + solar[steps - [24, 48]]
    assert record.wind_forecast[steps] == pytest.approx(expected)
    site.add("solar_forecast", "Forecast", 0.8 * solar, unit="MW")
    assert site.record().wind_forecast == pytest.approx(0.9 * site.wind + 0.8 * solar)


def test_a_change_of_resolution_is_no_gap(site):
    quarters = pd.date_range("2024-03-11", periods=960, freq="15min")
    energy = np.concatenate([site.wind[:240], site.wind[240:].repeat(4) / 4])
    site.add("wind", "Farm", energy, site.hours[:240].append(quarters), unit="MWh")
    assert site.record().wind == pytest.approx(site.wind)


def test_listed_files_follow_one_another_whatever_their_layout(site, tmp_path):
    early = pd.DataFrame({"time_utc": site.hours, "Spot": site.spot})[:300]
    late = pd.DataFrame({"Zone": "A", "Hour UTC": site.hours, "Spot": site.spot})[290:]
    early.to_csv(tmp_path / "a.csv", index=False)
    pd.concat([late, late.assign(Zone="B", Spot=0)]).to_csv(tmp_path / "b.csv", index=False)
    files = [str(tmp_path / "b.csv"), str(tmp_path / "a.csv")]
    site.driver["forward_price"] = {"file": files, "column": "Spot", "where": {"Zone": "A"}}
    assert site.record().forward_price == pytest.approx(site.spot)
    site.driver["forward_price"]["where"] = {"Zone": "B"}
    with pytest.raises(ValueError, match="for the same time"):
        site.record()


def test_the_new_keys_are_saved_and_read_back(site, tmp_path):
    site.add("wind", "Speed", site.wind, power_curve=CURVE, trust=True, gaps="skip")
    site.driver["forward_price"] |= {"rate": 0.5, "file": [str(tmp_path / "forward_price.csv")]}
    scenario = site.load(nameplate=20, max_filled=0.2, clip_sell_price=True, timezone="+13:00")
    scenario.save(tmp_path / "site.toml")
    assert ws.load_scenario(tmp_path / "site.toml") == scenario
    assert scenario.driver.utc_offset(scenario) == 13 * 3600
