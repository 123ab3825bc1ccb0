"""`ForecastAction` and `for_learning`. Their vector forms are in test_vector_wrappers.py."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from strategies import LATE, ancillary_scenarios, scenarios, with_capacity_prices, with_terms

import wind_storage_env as ws
from wind_storage_env.env import WindStorageEnv


def simulated(env, policy, **reset):
    """The observations, rewards and infos of an episode. `policy` is given the step's number."""
    env.reset(**reset)
    steps = [env.step(policy(t)) for t in range(len(env.unwrapped.episode))]
    observations, rewards, _, _, infos = zip(*steps, strict=True)
    return np.array(observations), np.array(rewards), infos


def at_random(env, seed):
    rng = np.random.default_rng(seed)
    return lambda t: rng.uniform(-1, 1, env.action_space.shape)


def column(infos, key):
    return np.array([info[key] for info in infos])


@pytest.mark.parametrize(("action", "reach"), [(0, 0.15), (1, 0.15), (-0.5, 0.4), (7, 0.15)])
def test_a_bid_is_the_forecast_plus_the_offset(action, reach):
    scenario = ws.load_scenario("dk1", episode_steps=48, count=12, block=2)
    env = ws.ForecastAction(WindStorageEnv(scenario), reach)
    _, _, infos = simulated(env, lambda t: np.full(13, action), seed=1)
    forecast = env.unwrapped.episode.wind_forecast[24:].reshape(12, 2).mean(1)
    expected = np.clip(forecast + min(action, 1) * reach * 100, 0, 100)
    assert infos[10]["contract"] == pytest.approx(expected, abs=1e-4)


def test_with_no_forecast_a_bid_is_the_mean_output_at_its_delivery():
    env = ws.ForecastAction(WindStorageEnv("pjm-blocks", lead=3, episode_steps=9))
    _, _, infos = simulated(env, lambda t: np.zeros(2), seed=0)
    driver = env.unwrapped.scenario.driver
    means = np.add(driver.wind_low, driver.wind_high) / 2
    assert column(infos, "due")[4:8] == pytest.approx(means)


@settings(max_examples=25)
@given(with_terms(st.one_of(scenarios(), ancillary_scenarios())))
def test_the_return_is_the_score_less_a_constant(scenario):
    assume(scenario.lead + scenario.gate + scenario.block < scenario.steps)
    bare, wrapped = WindStorageEnv(scenario), ws.for_learning(WindStorageEnv(scenario))
    discounts = scenario.discount ** np.arange(scenario.steps)
    gaps = []
    for seed in range(3):
        wrapped.reset(seed=0)
        bare.reset(seed=0)
        policy, gap = at_random(wrapped, seed), 0.0
        for t, discount in enumerate(discounts):
            gap += discount * wrapped.step(policy(t))[1] * wrapped.reward_scale
            gap -= discount * bare.step(wrapped.unwrapped.simulator.actions[0])[1] * 10_000
        gaps.append(gap)
    assert gaps == pytest.approx([gaps[0]] * 3, rel=1e-9, abs=1e-5)


def test_a_bid_is_paid_in_the_step_in_which_it_costs():
    """No discount can then favour a bid that loses money."""
    env = ws.for_learning(WindStorageEnv("dk1", episode_steps=72, capacity=0))
    _, rewards, infos = simulated(env, lambda t: np.ones(24), seed=0)
    episode = env.unwrapped.episode

    def profit(bids):
        surplus = episode.wind - bids
        price = np.where(surplus > 0, episode.sell_price, episode.buy_price)
        return episode.forward_price * bids + price * surplus

    gain = profit(column(infos, "due")) - profit(episode.wind_forecast * (np.arange(72) >= 24))
    assert np.abs(gain).max() > 50
    assert rewards * env.reward_scale == pytest.approx(gain, abs=1e-6)


def test_a_late_price_changes_no_reward_until_it_is_published():
    env = ws.for_learning(WindStorageEnv(LATE))
    episode = LATE.sample(0)
    dearer = episode.buy_price + 100 * (np.arange(24) >= 8)
    other = replace(episode, buy_price=dearer, sell_price=dearer)
    runs = [simulated(env, at_random(env, 0), options={"episode": e}) for e in (episode, other)]
    assert np.flatnonzero(runs[0][1] != runs[1][1])[0] == 11
    assert not runs[0][1].reshape(6, 4)[:, :3].any()  # stored energy and sales wait as well

    _, rewards, infos = simulated(env, at_random(env, 1), options={"episode": episode})
    difference = column(infos, "profit").sum() - column(runs[0][2], "profit").sum()
    assert (rewards - runs[0][1]).sum() * env.reward_scale == pytest.approx(difference)


@pytest.mark.parametrize(
    ("name", "overrides", "actions"),
    [
        ("dk2", {}, 49),
        ("dk1", {"participation": "real-time", "price_history": 3}, 1),
        ("dk1", {"capacity": 0}, 24),
        ("pjm-blocks", {"participation": "day-ahead"}, 1),
        ("pjm-hourly", {"timing": "known-prices"}, 2),
        ("pjm-constant", {}, 2),
        ("block", {}, 2),
    ],
)
def test_no_entry_is_dead(name, overrides, actions):
    steps = {} if name == "block" else {"episode_steps": 72}
    env = ws.for_learning(WindStorageEnv(name, **steps, **overrides))
    assert env.action_space.shape == (actions,)
    observations, _, infos = simulated(env, at_random(env, 0), seed=0)
    observations = np.vstack([observations, simulated(env, at_random(env, 1), seed=1)[0]])
    assert np.array(env.observation_names)[np.ptp(observations, axis=0) < 1e-4].tolist() == []
    for entry in range(0, actions, 8):
        policy, flip = at_random(env, 0), np.where(np.arange(actions) == entry, -1, 1)
        _, _, flipped = simulated(env, lambda t, p=policy, f=flip: f * p(t), seed=0)
        assert (column(flipped, "profit") != column(infos, "profit")).any()


def test_the_battery_balances_at_zero_and_moves_all_that_it_can_at_the_ends():
    env = ws.for_learning(WindStorageEnv("pjm-blocks", capacity=4000, initial_level=2000, ramp=0.2))
    env.reset(seed=0)
    assert env.step(np.zeros(2))[4]["imbalance"] == pytest.approx(0, abs=1e-3)
    levels = [env.step(np.array([0, push]))[4]["level"] for push in (-1, -1, -1, -1, 1, 1)]
    assert levels[3:] == pytest.approx([0, 800, 1600], abs=1e-3)


@pytest.mark.parametrize("symmetric", [False, True])
def test_all_capacity_that_is_offered_is_held(symmetric):
    market = {"ancillary_limit": 20, "ancillary_hours": 4, "ancillary_symmetric": symmetric}
    scenario = with_capacity_prices(ws.load_scenario("dk1", episode_steps=96)).replace(**market)
    env = ws.for_learning(WindStorageEnv(scenario))
    _, _, infos = simulated(env, at_random(env, 0), seed=0)
    assert column(infos, "up_sold").max() > 10 and not column(infos, "unheld").any()


def test_bad_input_is_refused():
    env = gym.make("WindStorage-v0", disable_env_checker=True)
    with pytest.raises(ValueError, match="reach"):
        ws.ForecastAction(env, -1)
    for altered in (
        ws.BalanceAction(env),
        ws.for_learning(env),
        gym.wrappers.RescaleAction(env, 0, 1),
    ):
        with pytest.raises(ValueError, match="Apply for_learning first"):
            ws.for_learning(altered)
    with pytest.raises(ValueError, match="an env of this package"):
        ws.for_learning(gym.make("CartPole-v1"))
    with pytest.raises(ValueError, match="nothing to learn"):
        ws.for_learning(gym.make("WindStorage-v0", capacity=0, participation="real-time"))
    with pytest.raises(gym.error.ResetNeeded):
        ws.for_learning(env).step(np.zeros(2))
    for wrapped in (ws.for_learning(env), ws.ForecastAction(env)):
        wrapped.reset(seed=0)
        for action in ([np.inf, 0], [0, np.nan], [0]):
            with pytest.raises(ValueError, match="action must"):
                wrapped.step(np.array(action))
