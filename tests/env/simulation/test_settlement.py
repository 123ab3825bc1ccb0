"""An env pays for an imbalance when its price is published, and reveals nothing before."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_env.env import WindStorageEnv
from wind_storage_env.model.fields import PROFIT_PARTS
from wind_storage_env.vector import WindStorageVectorEnv

STEPS = 14  # it ends within an hour
HOURLY = (np.arange(STEPS) + 1) % 4  # the lag of hourly prices on quarter-hour steps
ALL_COSTS = {
    "cycle_cost": 2,
    "imbalance_fee": 3,
    "price_impact": 0.1,
    "trade_limit": 8,
    "unmet_load_factor": 3,
    "curtail": True,
}


class HourlyPrices:
    """Quarter-hours of output or load, with an imbalance price of either sign for each hour."""

    describe = future = NotImplemented

    def statistics(self, scenario):
        return ws.Statistics(np.full((4, 1), 10.0), np.full((4, 1), 10.0), late_prices=True)

    def sample(self, scenario, rng):
        price = rng.normal(20, 60, 4).repeat(4)[:STEPS]
        wind, day_ahead = rng.normal(2, 10, (2, STEPS))
        return ws.Episode(wind, day_ahead, price + 5, price, price_lag=HOURLY)


def market(**overrides):
    bids = {"lead": 2, "max_contract": 10, "timing": "real", "step_hours": 0.25}
    return ws.Scenario(capacity=10, episode_steps=STEPS, driver=HourlyPrices(), **bids, **overrides)


class Scripted:
    """Takes the same random actions in every episode."""

    actions = np.random.default_rng(0).uniform(-1, 1, (STEPS, 2))

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        step = state or 0
        return np.tile(self.actions[step], (*observation.shape[:-1], 1)), step + 1


def simulate(env, episode):
    """All that the env returns, with a row for each step."""
    env.reset(options={"episode": episode})
    steps = [env.step(action) for action in Scripted.actions]
    seen = {key: np.array([step[4][key] for step in steps]) for key in steps[0][4]}
    seen["observation"] = np.array([step[0] for step in steps])
    seen["reward"] = np.array([step[1] for step in steps])
    return seen


def test_an_hour_is_paid_for_in_its_last_step_and_the_rest_at_the_end():
    price = np.repeat([10.0, 20, 30, 40], 4)[:STEPS]
    episode = ws.Episode(np.full(STEPS, 2.0), price, price, price, price_lag=HOURLY)
    scenario = market(participation="real-time").replace(capacity=0)
    paid = simulate(WindStorageEnv(scenario), episode)
    assert paid["profit"].tolist() == [0, 0, 0, 80, 0, 0, 0, 160, 0, 0, 0, 240, 0, 160]
    assert paid["reward"] == pytest.approx(paid["profit"] / scenario.reward_scale)
    assert paid["imbalance"].tolist() == [2] * STEPS
    assert ws.rollout(scenario, Scripted(), episode).steps["profit"] == pytest.approx(2 * price)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    lag=st.lists(st.integers(0, 5), min_size=STEPS, max_size=STEPS),
    changed=st.integers(0, STEPS - 1),
    seed=st.integers(0, 1000),
)
def test_no_price_shows_before_it_is_published_and_the_totals_are_the_runs(lag, changed, seed):
    scenario = market(discount=0.9, **ALL_COSTS)
    episode = replace(scenario.sample(seed), price_lag=lag)
    shift = np.where(np.arange(STEPS) == changed, -np.sign(episode.buy_price) * 300, 0)
    other = replace(
        episode, buy_price=episode.buy_price + shift, sell_price=episode.sell_price + shift
    )
    known_after = min([t for t in range(STEPS) if t - lag[t] >= changed], default=STEPS - 1)
    env = WindStorageEnv(scenario)
    for each in (env, ws.ShapedReward(env, "forward")):
        one, two = simulate(each, episode), simulate(each, other)
        for key in one:
            assert np.array_equal(one[key][:known_after], two[key][:known_after]), key

    paid = simulate(env, episode)
    run = ws.rollout(scenario, Scripted(), episode)
    for key in scenario.info_keys:
        assert paid[key].sum() == pytest.approx(run.steps[key].sum(), abs=1e-6), key
    parts = sum(sign * paid.get(name, 0) for name, sign in PROFIT_PARTS.items())
    assert paid["profit"] == pytest.approx(parts)
    assert run.discounts @ paid["reward"] * scenario.reward_scale == pytest.approx(run.score)


@pytest.mark.parametrize("limit", [None, 6])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_env_pays_as_single_envs_do_across_resets(mode, limit):
    scenario = market(**ALL_COSTS)

    def single():
        return gym.wrappers.TimeLimit(WindStorageEnv(scenario), limit or 99)

    native = ws.ShapedReward(WindStorageVectorEnv(3, scenario, mode, max_episode_steps=limit))
    synced = ws.ShapedReward(gym.vector.SyncVectorEnv([single] * 3, autoreset_mode=mode))
    native.reset(seed=1)
    synced.reset(seed=1)
    for actions in np.random.default_rng(0).uniform(-1, 1, (40, 3, 2)):
        assert native.step(actions)[1] == pytest.approx(synced.step(actions)[1])


def test_a_policy_in_wrappers_is_scored_by_delivery():
    policies = {"plain": Scripted(), "wrapped": bench.Wrapped(Scripted(), ws.ShapedReward)}
    scenario = market(discount=0.9)
    result = bench.benchmark(scenario, policies, episodes=1, reference="random", ceiling=False)
    plain, wrapped = (result.steps.loc[label].to_numpy() for label in policies)
    assert wrapped == pytest.approx(plain)


def test_the_picture_draws_only_published_prices():
    env = WindStorageEnv(market(), render_mode="rgb_array")
    env.reset(seed=0)
    for action in Scripted.actions[:7]:
        env.step(action)
    env.render()
    drawn = {name: len(line.get_xdata()) for name, line in env._picture.lines.items()}
    assert (drawn["wind"], drawn["buy"], drawn["sell"]) == (7, 4, 4)


def test_a_scenario_that_would_ignore_an_episodes_lag_says_so():
    with pytest.warns(UserWarning, match="price_lag"):
        WindStorageEnv(timing="real").reset(options={"episode": market().sample(0)})
