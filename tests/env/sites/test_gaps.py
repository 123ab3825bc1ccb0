"""Gaps that are filled, skipped or refused, and stamps that stray."""

import numpy as np
import pandas as pd
import pytest

import baselines
import wind_storage_env as ws


def lose(site, *stretches):
    wind = site.wind.copy()
    for first, stop in stretches:
        wind[first:stop] = np.nan
    site.add("wind", "Farm", wind, unit="MW")


def test_the_longest_gap_and_the_filled_share_come_first(site):
    lose(site, *((hour, hour + 1) for hour in range(5, 100, 10)), (300, 380))
    scenario = site.load(gaps="hold")
    (warning,) = scenario.driver.warnings(scenario)
    assert scenario.driver.notes(scenario)[0] == warning
    assert "19% of the data; the longest is 80 h" in warning
    assert "In UTC: 2024-03-13 12:00 (80 steps)" in warning
    assert 'gaps = "skip"' in warning


@pytest.mark.parametrize(("first", "period"), [(50, "training"), (300, "scored")])
def test_a_period_that_is_mostly_filled_is_refused_unless_allowed(site, first, period):
    lose(site, (first, first + 144))
    with pytest.raises(ValueError, match=rf"{period} period is 60% filled.*skip.*max_filled"):
        site.record(gaps="hold")
    assert site.record(gaps="hold", max_filled=1).wind[first + 100] == site.wind[first - 1]


def test_skipped_days_are_cut_out_and_the_rest_keep_their_times(site):
    lose(site, (30, 31), (300, 380))
    kept = ~np.isin(np.arange(480) // 24, [1, 12, 13, 14, 15])
    scenario = site.load(gaps="skip")
    assert site.record(gaps="skip").wind == pytest.approx(site.wind[kept])
    frame = ws.rollout(scenario, baselines.make("bid-forecast", scenario)).to_frame()
    scored = site.hours[kept][7 * 24 :]  # the later half of 15 days
    assert scenario.steps == len(scored)
    assert list(frame["time"]) == list(scored.tz_localize("UTC"))
    assert site.load(gaps="skip", train_until="2024-03-14").sample(0).start == site.hours[16 * 24]
    assert site.check(gaps="skip").split == 8 * 24


def test_nothing_of_a_skipped_day_is_learned_from_or_shown(site):
    lose(site, (30, 31), (300, 301))

    def played():
        scenario = site.load(gaps="skip")
        return scenario.driver.fingerprint(scenario), scenario.driver.model(scenario)

    before = played()
    on_skipped_days = np.isin(np.arange(480) // 24, [1, 12])
    site.add("forward_price", "Spot", site.spot + 30 * on_skipped_days)
    assert played() == before


def test_skipping_keeps_gates_that_do_not_repeat_daily_in_their_places(site):
    lose(site, (80, 81))
    record = site.record(gaps="skip", count=48)
    assert record.wind == pytest.approx(np.delete(site.wind, range(48, 96)))


def test_skipping_nearly_every_day_is_refused(site):
    lose(site, *((hour, hour + 1) for hour in range(60, 480, 24)))
    with pytest.raises(ValueError, match="leaves 2 of 20"):
        site.record(gaps="skip")


@pytest.mark.parametrize("year", [2026, 2014])
def test_a_mistyped_year_is_named_by_its_row_and_stretches_nothing(site, year):
    times = site.hours.where(np.arange(480) != 200, site.hours[200].replace(year=year))
    site.add("wind", "Farm", site.wind, times, unit="MW")
    site.add("forward_price", "Spot", site.spot, times)
    site.add("real_time_price", "Imbalance", site.imbalance, times)
    record = site.record(gaps="hold")
    assert np.delete(record.wind, 200) == pytest.approx(np.delete(site.wind, 200))
    assert f"row 202 of {site.folder / 'wind.csv'} ({year}-03-09" in site.check().warnings[0]


def test_a_stamp_off_the_grid_is_named_by_its_row(site):
    late = pd.to_timedelta(7 * (np.arange(480) == 100), "min")
    site.add("wind", "Farm", site.wind, site.hours + late, unit="MW")
    (stray,) = (finding for finding in site.check().findings if finding.kind == "stray")
    assert "row 102" in stray.text
