import gymnasium as gym
import numpy as np
import pytest

import wind_storage_env as ws


def discounted_return(env, episode_seed, policy_seed):
    rng, total, weight, ended = np.random.default_rng(policy_seed), 0.0, 1.0, False
    env.reset(seed=episode_seed)
    while not ended:
        _, reward, ended, _, _ = env.step(rng.uniform(-1, 1, env.action_space.shape))
        total, weight = total + weight * reward, weight * env.unwrapped.scenario.discount
    return total


@pytest.mark.parametrize("price", [None, 37.0, "forward"])
@pytest.mark.parametrize("name", ["pjm-blocks", "pjm-hourly", "dk1", "building", "block"])
def test_shaping_changes_every_policys_return_by_the_same_amount(name, price):
    def make():
        return gym.make("WindStorage-v0", scenario=name, episode_steps=70, initial_level="full")

    plain, shaped = make(), ws.ShapedReward(make(), price)
    returns = np.array([[discounted_return(e, 3, k) for e in (plain, shaped)] for k in range(4)])
    assert np.ptp(returns[:, 0]) > 1e-3
    assert np.ptp(returns[:, 1] - returns[:, 0]) < 1e-9


def test_shaping_takes_away_the_worth_of_the_wind_and_of_the_first_charge():
    scenario = ws.load_scenario("pjm-blocks", episode_steps=30, initial_level=50)
    plain, shaped = (gym.make("WindStorage-v0", scenario=scenario) for _ in range(2))
    change = discounted_return(ws.ShapedReward(shaped, 40), 0, 0) - discounted_return(plain, 0, 0)
    wind = scenario.sample(0).wind @ 0.99 ** np.arange(30)
    assert change == pytest.approx(-40 * (wind + 50) / scenario.reward_scale)


def test_shaping_at_the_forward_price_pays_stored_energy_each_change_of_that_price():
    settings = {"initial_level": "full", "discount": 1, "reward_scale": 1}
    env = ws.ShapedReward(gym.make("WindStorage-v0", **settings), "forward")
    price = [30, 50, 45, 45, 45, 45]
    episode = ws.Episode(wind=[10] * 6, forward_price=price, buy_price=price, sell_price=price)
    env.reset(options={"episode": episode})
    rewards = [env.step(np.array([-1.0, 1.0]))[1] for _ in range(3)]
    assert rewards == pytest.approx([200 * 20, 200 * -5, 0])


def test_shaping_refuses_a_price_that_is_no_number():
    with pytest.raises(ValueError, match='price \\(or "forward"\\)'):
        ws.ShapedReward(gym.make("WindStorage-v0"), "mean")


def test_a_balance_action_of_zero_leaves_no_imbalance_while_the_battery_has_room():
    room = {"capacity": 40_000, "initial_level": 20_000, "retention": 0.999, "reserve": 100}
    env = ws.BalanceAction(gym.make("WindStorage-v0", **room))
    env.reset(seed=0)
    infos = [env.step(np.array([contract, 0.0]))[4] for contract in np.linspace(0.5, -1, 30)]
    assert max(abs(info["imbalance"]) for info in infos) < 1e-6
    assert min(info["drawn"] for info in infos) < -50 < 50 < max(info["drawn"] for info in infos)


@pytest.mark.parametrize(("offset", "level"), [(-1, 0), (1, 200)])
def test_a_balance_action_still_reaches_both_ends(offset, level):
    env = ws.BalanceAction(gym.make("WindStorage-v0", initial_level=100))
    env.reset(seed=0)
    for _ in range(8):
        assert env.step(np.array([1.0, offset]))[4]["level"] == pytest.approx(level)


@pytest.mark.parametrize("action", [[0, np.nan], [0, np.inf], [0, 0, 0]])
def test_a_bad_balance_action_is_refused(action):
    env = ws.BalanceAction(gym.make("WindStorage-v0", disable_env_checker=True))
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action must"):
        env.step(np.array(action))
