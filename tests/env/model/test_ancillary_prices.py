"""The prices of ancillary capacity: where they come from, and when a policy sees them."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import ancillary_scenarios, flat, seeds, with_capacity_prices

import wind_storage_env as ws
from wind_storage_env.env import WindStorageEnv
from wind_storage_env.model.reserve_prices import expected_prices, weekly_mean_forecast

AUCTION = with_capacity_prices(ws.load_scenario("dk1"), down=0).replace(ancillary_limit=20)
STEPS = np.arange(96.0)
RISING = replace(flat(steps=96), ancillary_up_price=100 + STEPS)


def views(scenario, episode, steps, **offers):
    env = WindStorageEnv(scenario)
    observations = [env.reset(options={"episode": episode})[0]]
    observations += [env.step(env.to_action(**offers))[0] for _ in range(steps - 1)]
    return [next(scenario.observations.views(each[None]))[1] for each in observations]


def test_a_price_is_forecast_at_its_gate_and_known_once_it_has_cleared():
    seen = views(AUCTION, replace(RISING, ancillary_up_forecast=np.full(96, 60)), 14)
    forecast = [seen[t].ancillary_forecast[0, 0, 24 - t] for t in (9, 10, 12, 13)]
    known = [seen[t].ancillary_known[0, 0, 24 - t] for t in (9, 10, 12, 13)]
    assert forecast == pytest.approx([np.nan, 60, 60, np.nan], nan_ok=True, rel=1e-5)
    assert known == pytest.approx([np.nan, np.nan, np.nan, 124], nan_ok=True, rel=1e-5)


def test_a_planner_expects_the_cleared_price_then_the_forecast_then_that_again():
    prices = expected_prices(AUCTION, views(AUCTION, RISING, 11)[10], 70)[0]
    first_day = 100 + STEPS[:24]  # all that has cleared, and so the forecast of the next
    assert prices[0] == pytest.approx(np.tile(first_day, 4)[10:80], rel=1e-5)
    assert not prices[1].any()


def test_where_nothing_is_shown_a_planner_expects_the_mean():
    rolling = ws.load_scenario("pjm-hourly", lead=2, ancillary_limit=5)
    for scenario, mean in ((with_capacity_prices(rolling), 15), (rolling, 102)):
        prices = expected_prices(scenario, views(scenario, RISING, 1)[0], 4)
        assert prices[0, 0] == pytest.approx([mean, mean, 102, mean], rel=1e-5)


def test_the_plain_forecast_is_the_mean_of_seven_cleared_days():
    days = np.repeat(np.arange(10.0), 24)
    forecast = weekly_mean_forecast(days, AUCTION.timeline, 3, 24, prior=-1)
    assert forecast[5::24].tolist() == [-1, 0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5]


@given(ancillary_scenarios(), st.integers(1, 6), st.integers(0, 20), seeds)
def test_no_price_is_seen_before_it_has_cleared(scenario, clearing, now, seed):
    scenario = scenario.replace(timing="real", clearing=clearing)
    episode = scenario.sample(seed)
    cleared = scenario.timeline.signing_step(np.arange(24)) + min(clearing, scenario.lead) <= now
    other = replace(
        episode,
        ancillary_up_price=episode.ancillary_up_price + 50 * ~cleared,
        ancillary_down_price=episode.ancillary_down_price + 50 * ~cleared,
    )
    envs = gym.make_vec("WindStorage-v0", 2, scenario=scenario)
    observations, _ = envs.reset(options={"episode": [episode, other]})
    for _ in range(now):
        observations = envs.step(np.zeros(envs.action_space.shape))[0]
    assert np.array_equal(*observations)


@given(ancillary_scenarios(), seeds)
def test_a_view_shows_what_the_env_will_ask_for_and_has_paid(scenario, seed):
    env = WindStorageEnv(scenario)
    observation, _ = env.reset(seed=seed)
    seen = []
    sold = []
    for action in np.random.default_rng(seed).uniform(-1, 1, (24, scenario.actions.size)):
        seen.append(next(scenario.observations.views(observation[None]))[1])
        observation, _, _, _, info = env.step(action)
        sold.append([info["up_sold"], info["down_sold"]])
    prices = scenario.timeline.block_means(env.episode.ancillary_up_price)
    for t, view in enumerate(seen):
        steps = np.arange(t, min(t + scenario.timeline.window - 1, 24))
        signed = scenario.timeline.signing_step(steps) < t
        wanted = np.array(sold)[steps].T * signed
        assert view.ancillary_sold[0, :, : len(steps)] == pytest.approx(wanted, abs=1e-4)
        (ahead,) = np.nonzero(np.isfinite(view.ancillary_known[0, 0]))
        ahead = ahead[scenario.timeline.contractable(t + ahead, 24)]
        assert view.ancillary_known[0, 0, ahead] == pytest.approx(prices[t + ahead], abs=1e-4)


def test_each_env_of_a_vector_sells_by_its_own_episodes_prices():
    envs = gym.make_vec("WindStorageHourly-v0", 2, lead=1, ancillary_limit=5)
    downward = replace(flat(), ancillary_down_price=np.full(12, 3))
    envs.reset(options={"episode": [RISING, downward]})
    paid, held = (envs.step(np.ones((2, 4)))[4] for _ in range(2))
    assert paid["ancillary_revenue"].tolist() == [5 * 101, 5 * 3]
    assert (held["up_sold"].tolist(), held["down_sold"].tolist()) == ([5, 0], [0, 5])
    assert held["_up_sold"].all()


def test_a_market_with_no_price_is_refused():
    with pytest.raises(ValueError, match="no ancillary_up_price or ancillary_down_price, so"):
        WindStorageEnv("dk1", ancillary_limit=20).reset(seed=0)
    downward = with_capacity_prices(ws.load_scenario("dk1"), up=0)
    with pytest.raises(ValueError, match="no ancillary_up_price, so"):
        WindStorageEnv(downward, ancillary_limit=20, ancillary_symmetric=True).reset(seed=0)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"ancillary_up_price": [1, 2]}, "ancillary_up_price has 2 steps"),
        ({"ancillary_down_price": [np.nan] * 12}, "ancillary_down_price must be finite"),
        ({"ancillary_up_forecast": [1] * 12}, "but not the ancillary_up_price"),
    ],
)
def test_a_bad_series_is_refused_by_name(series, message):
    with pytest.raises(ValueError, match=message):
        replace(flat(), **series)


def test_a_stretch_of_an_episode_keeps_its_prices():
    assert RISING[10:13].ancillary_up_price.tolist() == [110, 111, 112]


@pytest.mark.parametrize("std", [None, np.ones((2, 5)), np.full((2, 24), np.inf)])
def test_statistics_need_both_moments_for_each_phase(std):
    with pytest.raises(ValueError, match="finite ancillary_std of shape"):
        replace(AUCTION.statistics, ancillary_std=std)
