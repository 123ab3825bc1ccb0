"""Site files on made-up exports, and the built-in records."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import baselines
import wind_storage_env as ws
from wind_storage_env.drivers.fitting import fitted_scenario, side_by_side

SITE = """
format = 1
capacity = 10
lead = 14
count = 24
gate = 10
max_contract = 10
timing = "real"
[driver]
kind = "record"
timezone = "Europe/Berlin"
rule = "two-price"
[driver.wind]
file = "wind.csv"
column = "Wind"
unit = "kWh"
[driver.forward_price]
file = "spot.csv"
column = "Spot"
timezone = "Europe/Berlin"
[driver.real_time_price]
file = "imbalance.csv"
column = "Imbalance"
"""
DAYS = 12


def write_site(folder, hole=(), later=0.0):
    """Twelve days across the spring change, from midnight. `later` is added to the last day."""
    rng = np.random.default_rng(0)
    quarters = pd.date_range("2024-03-24 23:00", periods=96 * DAYS, freq="15min", tz="UTC")
    hours, last_day = quarters[::4], later * (np.arange(24 * DAYS) >= 24 * (DAYS - 1))
    wind = rng.uniform(0, 2500, len(quarters)) + last_day.repeat(4)
    spot = rng.uniform(20, 80, len(hours)) + last_day
    real_time = spot + rng.normal(0, 15, len(hours))
    for file, time, stamps, name, values in (
        ("wind", "Time UTC", quarters, "Wind [kWh]", wind),
        ("spot", "Time", hours.tz_convert("Europe/Berlin"), "Spot price EUR", spot),
        ("imbalance", "Time UTC", hours, "Imbalance price EUR", real_time),
    ):
        table = pd.DataFrame({time: stamps.strftime("%Y-%m-%d %H:%M"), name: values})
        table.drop(index=list(hole) if file == "wind" else []).to_csv(
            folder / f"{file}.csv", index=False
        )
    (folder / "site.toml").write_text(SITE)
    return folder / "site.toml", wind / 1000, spot, real_time


def test_a_site_is_joined_in_utc_with_energy_summed(tmp_path):
    site, wind, spot, real_time = write_site(tmp_path)
    scenario = ws.load_scenario(site, period="all")
    episode = scenario.sample(0)
    assert episode.wind == pytest.approx(wind.reshape(-1, 4).sum(1))
    assert episode.forward_price == pytest.approx(spot)
    assert episode.buy_price == pytest.approx(np.maximum(spot, real_time))
    assert episode.sell_price == pytest.approx(np.minimum(spot, real_time))
    assert scenario.replace(rule="one-price").sample(0).sell_price == pytest.approx(real_time)
    assert "standard time of Europe/Berlin" in scenario.driver.notes(scenario)[0]
    assert ws.load_scenario(site).sample(0).start == np.datetime64("2024-03-30T23:00")


def test_a_quarter_hour_market_works(tmp_path):
    site, wind, spot, _ = write_site(tmp_path)
    market = {"step_hours": 0.25, "lead": 56, "count": 96, "gate": 40, "max_contract": 2.5}
    scenario = ws.load_scenario(site, period="all", **market)
    episode = scenario.sample(0)
    assert episode.wind == pytest.approx(wind)
    assert episode.forward_price == pytest.approx(spot.repeat(4))
    policies = (baselines.make(name, scenario) for name in ("bid-forecast", "mpc"))
    bid, planned = (ws.rollout(scenario, policy, episode[:288]).score for policy in policies)
    assert bid < planned < baselines.clairvoyant_bound(scenario, episode[:288])


def test_gaps_are_listed_unless_the_file_says_how_to_fill_them(tmp_path):
    site, wind, *_ = write_site(tmp_path, hole=range(100, 108))
    with pytest.raises(ValueError, match=r"wind has gaps.*2024-03-26 00:00 \(2 steps\).*hold"):
        ws.load_scenario(site).sample(0)
    scenario = ws.load_scenario(site, gaps="hold", period="all")
    assert scenario.sample(0).wind[24:27] == pytest.approx([wind[96:100].sum()] * 3)
    assert any("Filled 2 steps of the wind" in note for note in scenario.driver.notes(scenario))


def test_a_backtest_does_not_look_ahead(tmp_path):
    """Through the files, the plain forecasts and the fitted model alike."""
    frames = []
    for later in (0.0, 40.0):
        scenario = ws.load_scenario(write_site(tmp_path, later=later)[0])
        policy = baselines.make("stochastic-mpc", scenario, samples=8)
        frames.append(ws.rollout(scenario, policy).to_frame()[["contract", "level"]])
    cleared = len(frames[0]) - 24 - 13  # when the last day's prices come out
    assert frames[0][:cleared].equals(frames[1][:cleared])
    assert not frames[0].equals(frames[1])


def test_a_site_travels_without_its_files(tmp_path):
    scenario = ws.load_scenario(write_site(tmp_path)[0])
    expected, packed = scenario.sample(0), pickle.dumps(scenario)
    (tmp_path / "wind.csv").unlink()
    assert np.array_equal(pickle.loads(packed).sample(0).table, expected.table)


def test_a_load_is_production_with_a_minus_sign(tmp_path):
    site, wind, *_ = write_site(tmp_path)
    site.write_text(SITE.replace("driver.wind", "driver.load"))
    scenario = ws.load_scenario(site, period="all", min_contract=-10)
    assert scenario.sample(0).wind == pytest.approx(-wind.reshape(-1, 4).sum(1))
    assert ws.rollout(scenario, baselines.make("newsvendor", scenario)).steps["due"].mean() < -3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('unit = "kWh"', "", "must set unit"),
        ('unit = "kWh"', 'unit = "share"', "must set nameplate"),
        ('rule = "two-price"', "", "real_time_price and a rule"),
        ('rule = "two-price"', 'rule = "two-price"\nnameplate = 1', "far above the nameplate"),
        (
            'rule = "two-price"',
            'rule = "two-price"\ntrain_until = 2030-01-01',
            "2 days on each side",
        ),
        ('column = "Wind"', 'colum = "Wind"', "Did you mean 'column'"),
    ],
)
def test_a_bad_site_is_named(old, new, message, tmp_path):
    write_site(tmp_path)[0].write_text(SITE.replace(old, new))
    with pytest.raises(ValueError, match=message):
        ws.load_scenario(tmp_path / "site.toml").sample(0)


def test_pjm_2004_meets_the_reference(data):
    scenario = ws.load_scenario("pjm-2004")
    record = scenario.driver.whole(scenario, "all")
    assert record.table.mean(1)[:2] == pytest.approx([214.997, 49.1935], rel=1e-5)
    assert baselines.clairvoyant_bound(scenario, record[:240]) == pytest.approx(1_437_099.15)
    second_year = np.datetime64("2004-12-26T05:00")
    assert all(scenario.sample(i).start >= second_year for i in range(20))
    training = scenario.for_training()
    assert all(
        training.sample(i).start <= second_year - np.timedelta64(120, "D") for i in range(20)
    )


def test_the_papers_forecasts_err_by_1_to_10_percent(data):
    episode = ws.load_scenario("pjm-2004", forecasts="paper").sample(0)
    forward = episode.signals.reshape(len(episode), 4, 40)[:, 1]
    errors = [np.std(forward[:-h, h - 1] / episode.forward_price[h:]) for h in (1, 40)]
    assert errors == pytest.approx([0.01, 0.10], rel=0.12)
    real = ws.load_scenario("pjm-2004", forecasts="recorded").sample(0)
    assert 0.6 < np.corrcoef(real.wind, real.wind_forecast)[0, 1] < 0.9


def test_denmark_meets_the_reference(data):
    scenario = ws.load_scenario("dk1-2021")
    bare, half, year = (
        scenario.without_battery(),
        scenario.sample(0),
        scenario.driver.whole(scenario, "all"),
    )

    def score(name, scenario, episode):
        return ws.rollout(scenario, baselines.make(name, scenario), episode).score

    base = score("bid-forecast", bare, half)
    lossless = scenario.replace(charge_efficiency=1, discharge_efficiency=1)
    assert year.wind.sum() == pytest.approx(189_846.5)
    assert [score("bid-forecast", bare, year), base] == pytest.approx([13_153_230, 9_622_377])
    assert score("bid-forecast", scenario, half) - base == pytest.approx(105_304, abs=1)
    bounds = [baselines.clairvoyant_bound(s, year) for s in (bare, scenario, lossless)]
    assert bounds == pytest.approx([13_868_618, 16_441_003, 17_122_545])
    assert baselines.clairvoyant_bound(scenario, half) - base == pytest.approx(2_240_777, abs=1)
    assert 1_150_000 < score("stochastic-mpc", scenario, half) - base < 2_240_777


@pytest.mark.parametrize(("record", "shipped"), [("dk1-2021", "dk1"), ("caiso-2015", "building")])
def test_the_shipped_generators_are_the_fits_to_their_records(data, record, shipped):
    recorded, scenario = ws.load_scenario(record), ws.load_scenario(shipped)
    fitted = fitted_scenario(recorded)
    assert replace(fitted, driver=scenario.driver) == scenario
    assert fitted.statistics.mean == pytest.approx(scenario.statistics.mean, rel=1e-3)
    for name, (found, modelled) in side_by_side(recorded).items():
        if name.endswith(("mean", "deviation", "at 1 h")):
            assert modelled == pytest.approx(found, rel=0.1), name
        elif name.endswith("correlation"):
            assert modelled == pytest.approx(found, abs=0.05)


@pytest.mark.parametrize("record", ["pjm-2004", "dk1-2021", "caiso-2015"])
def test_a_built_in_record_raises_no_alarm(data, record):
    scenario = ws.load_scenario(record)
    assert scenario.driver.warnings(scenario) == []


def test_the_danish_forecasts_are_not_shown_before_the_day_ahead_auction(data):
    auction = ws.load_scenario("dk1-2021")
    on_file = auction.driver.whole(auction).wind_forecast
    rolling = auction.replace(lead=24, count=1, gate=0)
    shown = rolling.driver.whole(rolling).wind_forecast
    # A day ahead of the hours before 10:00, that day's auction has not been held.
    is_out = np.arange(len(shown)) % 24 >= 10
    assert np.array_equal(shown[is_out], on_file[is_out])
    wind = auction.driver.whole(auction).wind
    assert shown[48] == pytest.approx(wind[1:25].mean())
    assert "42% of the steps" in rolling.driver.warnings(rolling)[0]
