"""A record shows nothing before it can have been known."""

import numpy as np
import pandas as pd
import pytest

from wind_storage_env.env import WindStorageEnv

QUARTERS = {"step_hours": 0.25, "lead": 56, "count": 96, "gate": 40, "max_contract": 5}


def add_issues(site, hours, **keys):
    """A forecast from each of `hours` of the day before, which is too high by a tenth of that."""
    times = site.hours.repeat(len(hours))
    hour = np.tile(hours, 480)
    issued = times.floor("D") + pd.to_timedelta(hour - 24, "h")
    values = site.wind.repeat(len(hours)) + hour / 10
    site.add("wind_forecast", "Forecast", values, times, {"issued_utc": issued}, unit="MW", **keys)


@pytest.mark.parametrize(("gate", "issue"), [(5, 0), (10, 6), (12, 6), (13, 12), (20, 18)])
def test_each_step_takes_the_last_issue_before_its_gate(site, gate, issue):
    add_issues(site, [0, 6, 12, 18], issued="issued_utc")
    record = site.record(gate=gate, lead=24 - gate)
    assert record.wind_forecast == pytest.approx(site.wind + issue / 10)


def test_one_record_chooses_again_for_another_gate(site):
    add_issues(site, [6, 18], issued="issued_utc")
    morning = site.load(period="all")
    evening = morning.replace(gate=20, lead=4)
    assert morning.sample(0).wind_forecast == pytest.approx(site.wind + 0.6)
    assert evening.sample(0).wind_forecast == pytest.approx(site.wind + 1.8)


@pytest.mark.parametrize("keys", [{"time": "time_utc"}, {"issued": "issued_utc"}])
def test_a_forecast_that_is_issued_after_its_gate_stops_the_run(site, keys):
    add_issues(site, [23], **keys)
    with pytest.raises(ValueError, match="'issued_utc'"):
        site.record()
    assert site.record(forecasts="none").wind_forecast is None


def test_a_forecast_with_no_issue_times_counts_as_made_the_day_before(site):
    site.add("wind_forecast", "Forecast", 0.9 * site.wind, unit="MW")
    assert site.check().warnings == []
    with pytest.raises(ValueError, match=r"up to 61 h before delivery.*hours_ahead"):
        site.record(lead=38)
    site.driver["wind_forecast"]["hours_ahead"] = 61
    assert site.record(lead=38).wind_forecast == pytest.approx(0.9 * site.wind)
    with pytest.raises(ValueError, match="issued 61 h ahead"):
        site.record(lead=39)


def test_an_intraday_forecast_is_not_shown_at_a_day_ahead_gate(site):
    site.add("wind_forecast", "Wind [MW] Intraday", 0.9 * site.wind, unit="MW")
    with pytest.raises(ValueError, match="made on the day"):
        site.record()
    assert site.check(lead=1, count=1, gate=0).errors == []


def test_no_line_is_drawn_to_a_forecast_of_a_later_gate(site):
    forecast = 0.9 * site.wind
    forecast[[30, 47]] = np.nan
    site.add("wind_forecast", "Forecast", forecast, unit="MW", gaps="interpolate")
    shown = site.record().wind_forecast
    assert shown[[30, 47]] == pytest.approx([(forecast[29] + forecast[31]) / 2, forecast[46]])


@pytest.mark.parametrize("repeated", [False, True])
def test_an_hourly_price_is_shown_once_its_hour_has_ended(site, repeated):
    if repeated:
        quarters = pd.date_range("2024-03-01", periods=4 * 480, freq="15min")
        site.add("real_time_price", "Imbalance", site.imbalance.repeat(4), quarters)
    env = WindStorageEnv(site.load(**QUARTERS))
    observation, _ = env.reset(seed=0)
    shown = []
    for _ in range(24):
        shown.append(env.decode(observation)["last_buy_price"])
        observation = env.step(env.to_action())[0]
    assert shown[4:] == pytest.approx(site.imbalance[240:245].repeat(4), abs=1e-3)
    assert shown[:4] == pytest.approx([shown[0]] * 4)
    assert env.episode.buy_price[:8] == pytest.approx(site.imbalance[240:242].repeat(4))


def test_a_price_of_each_step_is_not_held_back(site):
    assert site.record().price_lag is None


def test_output_is_not_sold_within_the_interval_that_shows_it(site):
    with pytest.raises(ValueError, match="output that is already known"):
        site.record(step_hours=0.25, lead=3, count=1, gate=0)
    assert site.check(step_hours=0.25, lead=4, count=1, gate=0).errors == []
