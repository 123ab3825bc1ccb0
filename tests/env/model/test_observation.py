"""What an observation shows, and when."""

from dataclasses import replace

import numpy as np
import pytest
from strategies import flat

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
