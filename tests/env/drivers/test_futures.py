from dataclasses import replace

import numpy as np
import pytest

import wind_storage_env as ws
from baselines.statistics import latin_hypercube
from wind_storage_env.drivers.process import Shocks, sample_values, shocks_of
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND, View


def test_samples_are_the_process_at_their_scores():
    process = ws.load_scenario("dk1").driver.buy_spread
    noise = 3 * np.random.default_rng(0).standard_normal((50, 1, 24))  # some beyond the table
    day = (np.arange(24) + 0.5) / 24
    ahead = Shocks(noise, joint=False).ahead(0, process, np.empty(0))
    values = sample_values(np.full((1, 24), 0.3), 0.8, ahead, day, process.arrays, False)
    wanted = process.value(0.3 + 0.8 * noise[:, 0], day)
    assert np.abs(values[0].T - wanted).max() < 1e-9


def test_noise_that_starts_like_an_earlier_set_is_not_taken_for_it():
    noise = np.random.default_rng(1).standard_normal((6, 5, 10))
    first = shocks_of(noise, joint=True)
    assert shocks_of(noise.copy(), joint=True) is first
    noise[-1, -1, -1] += 1
    assert np.array_equal(shocks_of(noise, joint=True).draws, noise.transpose(1, 2, 0))


@pytest.mark.parametrize("name", ["dk1", "dk2"])
def test_futures_follow_the_formulas_of_episodes(name):
    scenario = ws.load_scenario(name)
    # With no memory and nothing seen, a step's scores are its noise.
    processes = ("wind", "wind_error", "price", "price_error", "buy_spread", "sell_spread")
    forgetful = {
        key: replace(process, memory=(1, 0, 0))
        for key in processes
        if (process := getattr(scenario.driver, key))
    }
    driver = replace(scenario.driver, **forgetful)
    noise = latin_hypercube(np.random.default_rng(2), (2000, 5, 3))
    paths = driver.future(scenario, View.blind(), noise)[0]

    day = driver._day(np.arange(3))
    forecast = driver._bounded(driver.wind.value(noise[:, 0], day))
    mean, std = driver._given_forecast(forecast)
    wind = driver._bounded(mean + std * driver.wind_error.value(noise[:, 1], day))
    price = driver.price.value(noise[:, 2], day) + driver.price_per_wind * forecast
    price += driver.price_error.value(noise[:, 3], day) + driver._surprise_effect(wind, forecast)
    assert paths[:, WIND] == pytest.approx(wind)
    # Prices and spreads are moved to their exact means, which so many samples nearly have.
    assert np.abs(paths[:, FORWARD] - driver._as_recorded(price)).mean() < 0.01 * price.std()
    pull, own = driver._pull(forecast.mean(0), day)
    for row, process in ((BUY, driver.buy_spread), (SELL, driver.sell_spread)):
        spread = (paths[:, row] - paths[:, FORWARD]) / driver.spread_size(paths[:, FORWARD])
        wanted = process.value(pull + own * noise[:, 4], day)
        assert np.abs(spread - wanted).mean() < 0.1 * wanted.std()
