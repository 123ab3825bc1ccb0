"""What an observation shows, and when."""

from dataclasses import replace

import numpy as np
import pytest
from strategies import flat

from wind_storage_env import load_scenario
from wind_storage_env.env import WindStorageEnv


@pytest.mark.parametrize("spike", [9e3, 1e6, 1e300])
def test_observations_stay_in_the_box_at_a_spike_and_decode(spike):
    env = WindStorageEnv()
    env.reset(options={"episode": flat(123, 45, spike, -spike, steps=5000)})
    observation = env.step(env.to_action(77, 50))[0]
    assert observation in env.observation_space
    expected = {"wind": 123, "forward_price": 45, "level": 50, "due_3": 77, "time_left": 4999}
    if spike < 1e7:
        expected.update(buy_price=spike, sell_price=-spike)
    assert {name: env.decode(observation)[name] for name in expected} == pytest.approx(
        expected, rel=1e-5
    )


def test_real_timing_shows_prices_only_as_they_arrive():
    steps = np.arange(96.0)
    episode = replace(
        flat(50, 100 + steps, 300 + steps, steps, 96), price_forecast=np.full(96, 60.0)
    )
    env = WindStorageEnv("dk1")
    seen = [env.decode(env.reset(options={"episode": episode})[0])]
    seen += [env.decode(env.step(env.to_action())[0]) for _ in range(13)]
    midnight = [seen[t][f"forward_price_{24 - t}"] for t in (9, 10, 12, 13)]
    assert midnight[0] == pytest.approx(env.scenario.statistics.mean[1].mean())
    assert midnight[1:] == pytest.approx([60, 60, 124], rel=1e-5)
    assert seen[5]["last_buy_price"] == pytest.approx(304, rel=1e-5)
    assert [entry["gate_open"] for entry in seen] == [t == 10 for t in range(14)]


def test_known_prices_show_a_day_ahead():
    env = WindStorageEnv("building", timing="known-prices")
    seen = env.decode(env.reset(seed=0)[0])
    assert seen["buy_price_287"] == pytest.approx(env.episode.buy_price[287], abs=1e-2)


class HourlyImbalancePrices:
    """dk1's driver, declared to have real-time prices that cover several steps."""

    def statistics(self, scenario):
        return replace(load_scenario("dk1").statistics, late_prices=True, late_clearing=True)

    sample = describe = future = statistics  # never called here


@pytest.mark.parametrize("covered", [1, 4])
def test_the_price_history_has_the_last_published_prices_and_no_others(covered):
    steps = np.arange(48)
    prices = 200.0 + steps // covered
    lag = (steps + 1) % covered if covered > 1 else None
    episode = replace(flat(50, 100, prices, prices - 150, 48), price_lag=lag)
    driver = {"driver": HourlyImbalancePrices()} if covered > 1 else {}
    env = WindStorageEnv("dk1", price_history=3, **driver)
    means = env.scenario.statistics.mean[2:].mean(1)
    observation = env.reset(options={"episode": episode})[0]
    for t in range(20):
        published = [t // covered - age for age in (1, 2, 3)]
        expected = np.array([[200 + k, 50 + k] if k >= 0 else means for k in published]).T
        [(_, view)] = env.scenario.observations.views(observation[None])
        assert view.price_history[0] == pytest.approx(expected, abs=1e-3)
        assert view.last_prices[0] == pytest.approx(expected[:, 0], abs=1e-3)
        assert env.decode(observation)["last_sell_price_3"] == pytest.approx(
            expected[1, 2], abs=1e-3
        )
        observation = env.step(env.to_action())[0]


def test_a_price_history_is_stored_only_where_it_is_used():
    assert "price_history" not in load_scenario("dk1").to_toml()
    assert "price_history = 4" in load_scenario("dk1", price_history=4).to_toml()
    with pytest.raises(ValueError, match="price_history"):
        load_scenario("dk1", price_history=0)
