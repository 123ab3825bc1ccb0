"""Prices of ancillary capacity in a site file, and in the generator that is fitted to it."""

from dataclasses import replace

import numpy as np
import pytest

import baselines
import wind_storage_env as ws
from wind_storage_env.model.episode import BUY, FORWARD
from wind_storage_env.simulation.rollout import simulate
from wind_storage_env.sites.roles import contradiction

UP = "ancillary_up_price"
DOWN = "ancillary_down_price"


@pytest.fixture
def prices():
    return np.random.default_rng(1).gamma(2, 5, 480).round(2)


def test_a_price_is_converted_and_forecast_from_cleared_days(site, prices):
    site.add(UP, "mFRR_UpPriceDKK", prices)
    assert "set rate" in site.check(currency="EUR").errors[0]
    site.driver[UP]["rate"] = 0.134
    record = site.record(currency="EUR")
    assert record.ancillary_up_price == pytest.approx(0.134 * prices)
    assert record.ancillary_down_price is None
    week_before = 0.134 * prices.reshape(20, 24)[12:19].mean(0)
    assert record.ancillary_up_forecast[-24:] == pytest.approx(week_before)


def test_a_price_for_a_longer_product_needs_its_unit(site, prices):
    site.add(UP, "FCR price [EUR/MW]", prices[::4], times=site.hours[::4])
    assert "its rows cover 4 h" in site.check().errors[0]
    site.driver[UP]["unit"] = "per MW and interval"
    assert site.record().ancillary_up_price == pytest.approx(prices[::4].repeat(4) / 4)
    site.driver[UP]["unit"] = "per MW and hour"
    assert site.record().ancillary_up_price == pytest.approx(prices[::4].repeat(4))


def test_its_gaps_follow_the_rule_whether_or_not_capacity_is_sold(site, prices):
    prices[300] = np.nan
    site.add(DOWN, "aFRR down price", prices)
    assert f"The {DOWN} has gaps" in site.check().errors[0]
    assert site.record(gaps="hold").ancillary_down_price[300] == prices[299]
    assert len(site.record(gaps="skip")) == len(site.record(gaps="skip", ancillary_limit=2)) == 456


@pytest.mark.parametrize(
    ("role", "column", "found"),
    [
        (UP, "mFRR_UpPriceEUR", None),
        (UP, "FCR price [EUR/MW]", None),
        (UP, "REGUP", None),
        (DOWN, "Day-ahead regulation down price", None),
        (UP, "mFRR_DownPriceEUR", "a downward reserve price"),
        (DOWN, "aFRR pos. price", "an upward reserve price"),
        (UP, "mFRR_UpPurchased", "output or a volume"),
        (UP, "SpotPriceEUR", "an energy price"),
        (UP, "BalancingPowerPriceUpDKK", "an energy price"),
        (UP, "Activated aFRR price", "an energy price"),
        ("forward_price", "mFRR_UpPriceEUR", "a reserve price"),
        ("buy_price", "mFRR activation price", None),
    ],
)
def test_a_header_that_contradicts_its_role_is_named(role, column, found):
    assert contradiction(role, column, None) == found


def test_a_fitted_generator_has_such_prices_and_the_same_other_series(site, prices):
    by_block = prices[::4].repeat(4) * np.tile(np.repeat([0, 1, 3], 8), 20)
    site.add(UP, "Reserve price", by_block)
    recorded = site.load(ancillary_limit=2, episode_steps=240)
    fitted = recorded.replace(driver=recorded.driver.model(recorded))
    without = fitted.replace(driver=replace(fitted.driver, ancillary_up_price=None))
    assert np.array_equal(fitted.sample(3).table, without.sample(3).table)
    drawn = np.array([fitted.sample(seed).ancillary_up_price for seed in range(100)])
    assert drawn.min() >= 0
    assert np.array_equal(drawn[:, ::4].repeat(4, axis=1), drawn)
    assert drawn.mean() == pytest.approx(by_block[:240].mean(), rel=0.15)
    by_hour = drawn.reshape(-1, 24).mean(0)
    assert fitted.statistics.ancillary_mean[0] == pytest.approx(by_hour, rel=0.1)
    assert by_hour[20] > 2 * by_hour[2]


def test_the_ancillary_env_expects_the_spread_that_it_draws():
    scenario = ws.load_scenario("dk2")
    drawn = np.mean([scenario.sample(seed).table.mean(1) for seed in range(400)], axis=0)
    expected = scenario.statistics.mean.mean(1)
    assert expected[BUY] - expected[FORWARD] == pytest.approx(drawn[BUY] - drawn[FORWARD], abs=1)


def test_the_ancillary_envs_fee_makes_a_bet_on_the_spread_lose():
    charged = ws.load_scenario("dk2", episode_steps=240).without_battery()
    free = charged.replace(imbalance_fee=0)
    episodes = [charged.sample(seed) for seed in range(32)]

    def played(scenario, name, planned_for):
        runs = simulate(scenario, baselines.make(name, planned_for), episodes)
        return np.mean([(run.score, np.abs(run.steps["imbalance"]).sum()) for run in runs], axis=0)

    # The newsvendor of the market with no fee is the best bet that there is.
    assert played(free, "newsvendor", free)[0] > played(free, "bid-forecast", free)[0]
    score, imbalance = played(charged, "bid-forecast", charged)
    assert played(charged, "newsvendor", free)[0] < score
    assert played(charged, "newsvendor", charged)[1] < 1.1 * imbalance
