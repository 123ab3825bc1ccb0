"""With clock = "local", market days, gates and blocks follow the wall clock all year."""

import numpy as np
import pandas as pd
import pytest

import wind_storage_bench as bench
import wind_storage_env as ws

# Each zone's change of the clock, which a made-up site has on its 15th day.
CHANGES = [
    ("Europe/Copenhagen", "2024-03-31"),
    ("Europe/Copenhagen", "2024-10-27"),
    ("America/Chicago", "2024-11-03"),
    ("Australia/Adelaide", "2024-04-07"),
    ("Australia/Adelaide", "2024-10-06"),
    ("America/Santiago", "2024-04-06"),  # at midnight
    ("America/Santiago", "2024-09-08"),
]


def across_a_change(site, zone, change):
    """Give `site` 19 local days with a change of the clock, and return its raw rows."""
    first = pd.Timestamp(change) - pd.Timedelta(days=14)
    ends = [day.tz_localize(zone) for day in (first, first + pd.Timedelta(days=19))]
    local = pd.date_range(*ends, freq="h", inclusive="left")
    site.hours = local.tz_convert(None)
    wind, spot, imbalance = (x[: len(local)] for x in (site.wind, site.spot, site.imbalance))
    site.add("wind", "Farm", wind, unit="MW")
    site.add("forward_price", "Spot", spot)
    site.add("real_time_price", "Imbalance", imbalance)
    site.driver |= {"timezone": zone, "clock": "local"}
    columns = {"wind": wind, "spot": spot, "imbalance": imbalance, "hour": local.hour}
    return pd.DataFrame({**columns, "day": local.strftime("%Y-%m-%d")}, site.hours)


@pytest.mark.parametrize("gaps", ["error", "skip"])
@pytest.mark.parametrize(("zone", "change"), CHANGES)
def test_every_day_but_that_of_the_change_is_kept_as_in_the_files(site, zone, change, gaps):
    raw = across_a_change(site, zone, change)
    assert (raw.day == change).sum() in (23, 25)
    kept = raw[raw.day != change]
    episode = site.record(gaps=gaps)
    assert np.array_equal(episode.times, kept.index)
    assert np.array_equal(kept.hour, np.arange(18 * 24) % 24)  # so gates keep their local time
    assert pytest.approx(kept[["wind", "spot", "imbalance"]].to_numpy()) == episode.table[:3].T
    assert episode.clears_late is None

    check = site.check(gaps=gaps)
    assert not [found for found in check.findings if found.level != "note" or found.kind == "gap"]
    assert sum("Skipped 1 of 19 days because" in found.text for found in check.findings) == 1
    assert set(check.market_days[check.skipped].astype(str)) == {change}


@pytest.mark.parametrize(("zone", "change"), [CHANGES[0], CHANGES[3]])
def test_long_steps_and_a_real_gap_follow_the_wall_clock(site, zone, change):
    raw = across_a_change(site, zone, change)
    site.add("wind", "Farm", raw.wind.mask(raw.index == raw.index[-24]), unit="MW")
    episode = site.record(step_hours=4, lead=4, count=6, gate=2, gaps="skip")
    kept = raw[~raw.day.isin([change, raw.day.iloc[-1]])]
    assert episode.wind == pytest.approx(kept.groupby(["day", kept.hour // 4]).wind.sum().values)
    assert f"{raw.index[-24]:%Y-%m-%d %H:%M} (1 step)" in site.check().errors[0]


@pytest.mark.parametrize(("zone", "change"), CHANGES[:2])
def test_a_forecast_is_the_last_one_issued_before_the_local_gate(site, zone, change):
    raw = across_a_change(site, zone, change)
    day_before = pd.DatetimeIndex(raw.day) - pd.Timedelta(days=1)
    issues = [
        (day_before + pd.Timedelta(time)).tz_localize(zone).tz_convert(None)
        for time in ("08:45:00", "09:45:00", "10:15:00")
    ]
    values = np.concatenate([raw.wind * share for share in (0.8, 0.9, 1.1)])
    more = {"issued_utc": np.concatenate(issues)}
    keys = {"unit": "MW", "issued": "issued_utc", "time": "time_utc"}
    site.add("wind_forecast", "Forecast", values, np.tile(raw.index, 3), more, **keys)
    episode = site.record()
    assert episode.wind_forecast == pytest.approx(0.9 * episode.wind)


def test_learned_forecasts_know_the_local_weekends(site):
    raw = across_a_change(site, *CHANGES[1])
    scenario = site.load(forecasts="learned")
    days = pd.DatetimeIndex(raw.day[raw.day != CHANGES[1][1]].unique())
    calendar = scenario.driver._assembled(scenario).fitted.calendar
    assert np.array_equal(calendar.is_weekend, days.day_of_week >= 5)


@pytest.mark.parametrize(("zone", "change"), [CHANGES[0], CHANGES[4]])
def test_the_tables_of_a_benchmark_are_by_local_day(site, zone, change):
    raw = across_a_change(site, zone, change)
    first = raw.day.iloc[5 * 24]
    scenario = site.load(train_until=first, capacity=0, participation="real-time")
    result = bench.benchmark(scenario, policies=["bid-forecast"], reference="bid-forecast")
    kept = raw[(raw.day != change) & (raw.day >= first)]
    earned = (kept.wind * kept.imbalance).groupby(kept.day).sum()
    assert list(result.steps.loc["bid-forecast", "market_day"]) == list(kept.day)
    assert result.daily.loc["bid-forecast", "profit"].to_dict() == pytest.approx(earned.to_dict())
    by_month = earned.groupby(earned.index.str[:7]).sum().to_dict()
    assert result.monthly.loc["bid-forecast", "profit"].to_dict() == pytest.approx(by_month)


def test_a_fixed_offset_has_no_changes_and_says_so(site):
    across_a_change(site, *CHANGES[0])
    assert site.record(timezone="+01:00").times is None
    assert any("stays at +01:00" in found.text for found in site.check(timezone="+01:00").findings)
    with pytest.raises(ValueError, match="clock"):
        site.load(clock="summer")


def test_belgium_is_its_raw_prices_on_local_days(data):
    scenario = ws.load_scenario("be-2025", forecasts="recorded")
    episode = scenario.driver.whole(scenario)
    for file, prices in (("dam_prices", "forward_price"), ("imbalance_actual", "buy_price")):
        raw = pd.read_csv(data / f"be-2025/{file}.csv", index_col=0, parse_dates=True)
        local = raw.price_eur_mwh.tz_localize("UTC").tz_convert("Europe/Brussels")
        kept = pd.concat([local["2025-01-01":"2025-03-29"], local["2025-03-31":"2025-09-30"]])
        assert np.array_equal(getattr(episode, prices), kept)
    assert len(episode) == 272 * 96
    assert scenario.driver.warnings(scenario) == []


def test_texas_is_its_raw_files_on_local_days(data):
    scenario = ws.load_scenario("ercot-2024", forecasts="recorded")
    episode = scenario.driver.whole(scenario, "all")
    farm = pd.read_parquet(data / "ercot-2024/AZURE_SKY_WIND_AGG_2024_full.parquet")
    days = farm.Time.dt.tz_convert("America/Chicago").dt.date.astype(str)
    output = farm.Actual_MW[~days.isin(["2024-03-10", "2024-11-03"])]
    assert episode.wind.sum() == pytest.approx(output.clip(0).sum() / 3.5 / 4)
    reserves = pd.read_csv(data / "ercot-2024/DAM_CapPrices2024.csv")
    dates = reserves["Delivery Date"]
    kept = reserves[(dates >= "01/24/2024") & ~dates.isin(["03/10/2024", "11/03/2024"])]
    assert np.array_equal(episode.ancillary_up_price[::4], kept["REGUP "])
    west = pd.read_parquet(data / "ercot-2024/df_wind_2024_forecast.parquet")
    dates = west.deliveryDate
    kept = west[(dates >= "2024-01-24") & ~dates.isin(["2024-03-10", "2024-11-03"])]
    assert episode.wind_forecast[::4] == pytest.approx(kept.STWPFWest.to_numpy() * 0.005 / 4)
    assert scenario.driver.warnings(scenario) == []
