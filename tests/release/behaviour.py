"""What the envs, the policies and the closed forms do on fixed seeds, by public names alone."""

import tomllib

import gymnasium as gym
import numpy as np

import agents
import baselines
import wind_storage_env as ws
from baselines import building

# For each env, the steps of a short episode that still has deliveries.
SHORT = {
    "WindStorage-v0": 24,
    "WindStorageHourly-v0": 40,
    "WindStorageDayAhead-v0": 56,
    "WindStorageAncillary-v0": 56,
    "WindStorageBlock-v0": 13,
    "BuildingBattery-v0": 48,
}
# Overrides of `WindStorageHourly-v0` that between them use every released rule.
RULES = {
    "losses": {"reserve": 10, "retention": 0.98, "cycle_cost": 3, "initial_level": "full"},
    "power": {"power": 12, "ramp": 1, "initial_level": 30, "step_hours": 0.5},
    "grid": {"export_limit": 60, "import_limit": 0, "curtail": True},
    "trade-limit": {"trade_limit": 15, "unmet_load_factor": 2, "min_contract": -40},
    "auction": {"lead": 5, "count": 3, "block": 2, "gate": 1, "timing": "real", "clearing": 2},
    "known-prices": {"timing": "known-prices"},
    "day-ahead": {"participation": "day-ahead"},
    "real-time": {"participation": "real-time"},
    "fees": {"imbalance_fee": 4, "price_impact": 0.1, "curtail": True},
    "reserve-blocks": {"scenario": "dk2", "ancillary_block": 4, "ancillary_hours": 2, "power": 15},
    "reserve-grid": {"scenario": "dk2", "export_limit": 60, "breach_penalty": 500},
    "reserve-symmetric": {"scenario": "dk2", "ancillary_symmetric": True, "import_limit": 10},
}
AUTORESET_MODES = ("NextStep", "SameStep", "Disabled")
SERIES = ("wind", "forward_price", "buy_price", "sell_price", "wind_forecast", "price_forecast")
SERIES += ("ancillary_up_price", "ancillary_down_price")


def weighted(values):
    """One number for each row, which changes if any entry changes or two swap places."""
    values = np.asarray(values, float).reshape(len(values), -1)
    return values @ np.linspace(1, 2, values.shape[1])


def digest(values):
    """A long series in three numbers: sums of its positive and negative parts, and its length."""
    values = np.asarray(values, float).ravel()
    return [*weighted([values.clip(0), values.clip(None, 0)]), len(values)]


def space(box):
    return {"shape": box.shape, "dtype": str(box.dtype), "ends": [box.low.min(), box.high.max()]}


def played(env, seed=7):
    """A whole episode under seeded actions, some of which lie outside the box."""
    rng = np.random.default_rng(seed)
    observation, _ = env.reset(seed=seed)
    observations = [observation]
    rewards = []
    infos = []
    terminated = truncated = False
    while not (terminated or truncated):
        action = rng.uniform(-1.1, 1.1, env.action_space.shape).astype(np.float32)
        observation, reward, terminated, truncated, info = env.step(action)
        observations.append(observation)
        rewards.append(reward)
        infos.append(info)
    middle = observations[len(observations) // 2]
    return {
        "observation_space": space(env.observation_space),
        "action_space": space(env.action_space),
        "observation_names": " ".join(env.unwrapped.observation_names),
        "middle_observation": middle,
        "middle_decoded": digest(list(env.unwrapped.decode(middle).values())),
        "observations": digest(observations),
        "first_rewards": rewards[:24],
        "rewards": digest(rewards),
        "info": {key: digest([info[key] for info in infos]) for key in infos[0]},
        "ending": [terminated, truncated],
        "next_episode": digest(env.reset()[0]),
    }


def single(env_id):
    env = gym.make(env_id)
    scenario = env.unwrapped.scenario
    action = env.unwrapped.to_action(scenario.max_contract / 4, scenario.capacity / 5)
    return {**played(env), "to_action": digest(action), "wind": digest(env.unwrapped.episode.wind)}


def wrapped(env_id):
    env = gym.make(env_id, episode_steps=SHORT[env_id])
    return played(ws.BalanceAction(ws.ShapedReward(env)))


def under_rules(name):
    return played(gym.make("WindStorageHourly-v0", episode_steps=60, **RULES[name]))


def vector(env_id):
    """Three envs, through the end of an episode and into the next, in each way of resetting."""
    return {mode: _vector(env_id, gym.vector.AutoresetMode(mode)) for mode in AUTORESET_MODES}


def _vector(env_id, mode):
    envs = gym.make_vec(env_id, num_envs=3, autoreset_mode=mode, episode_steps=SHORT[env_id])
    rng = np.random.default_rng(3)
    seen = {"observations": [envs.reset(seed=3)[0].copy()], "rewards": [], "terminated": []}
    infos = []
    for _ in range(SHORT[env_id] + 5):
        actions = rng.uniform(-1, 1, envs.action_space.shape).astype(np.float32)
        observations, rewards, terminated, _, info = envs.step(actions)
        for history, value in zip(seen.values(), (observations, rewards, terminated), strict=True):
            history.append(value.copy())
        infos.append({key: np.copy(value) for key, value in info.items()})
        if mode is gym.vector.AutoresetMode.DISABLED and terminated.all():
            envs.reset(options={"reset_mask": terminated})
    keys = [key for key in infos[0] if not key.startswith("_")]
    return {
        "observation_space": space(envs.observation_space),
        "action_space": space(envs.action_space),
        "single_action_space": space(envs.single_action_space),
        "scenario": envs.scenario.name,
        "observed": len(envs.observation_names),
        **{name: digest(history) for name, history in seen.items()},
        "info": {key: digest([info[key] for info in infos if key in info]) for key in keys},
    }


def short_scenario(env_id):
    return gym.make(env_id, episode_steps=SHORT[env_id]).unwrapped.scenario


def baseline_score(env_id, name):
    scenario = short_scenario(env_id)
    return ws.rollout(scenario, baselines.make(name, scenario, seed=1), seed=5).score


def shipped_scores(env_id):
    scenario = short_scenario(env_id)
    return {
        name: ws.rollout(scenario, agents.load(name, scenario, seed=1), seed=5).score
        for name in agents.ALGORITHMS
    }


def actions(policy, scenario):
    """What a policy does with made-up observations, which depend on no simulation."""
    shape = gym.make("WindStorage-v0", scenario=scenario).observation_space.shape
    observations = np.random.default_rng(0).uniform(-1, 1, (3, *shape)).astype(np.float32)
    return policy.predict(observations, deterministic=True)[0]


def agent_score(path, home):
    """A stored agent's score. Made-up observations seldom open a gate, and an episode does."""
    scenario = ws.load_scenario(home, episode_steps=56)
    return ws.rollout(scenario, agents.load(path, scenario), seed=5).score


def settings(scenario):
    """Every setting of a scenario as its file has it, less the words that describe it."""
    found = tomllib.loads(scenario.to_toml())
    del found["format"]
    found.pop("description", None)
    return _condensed(found)


def _condensed(value):
    if isinstance(value, dict):
        # A data file's folder is wherever the tests happen to run.
        return {key: _condensed(part) for key, part in value.items() if key != "file"}
    if isinstance(value, list) and value and not isinstance(value[0], str | dict):
        return digest(np.hstack(value))
    return value


def opened(path):
    """A scenario file's settings, and an episode of it."""
    scenario = ws.load_scenario(path)
    episode = scenario.sample(seed=2)
    series = {name: getattr(episode, name) for name in SERIES}
    return {
        "settings": settings(scenario),
        "episode": {name: digest(values) for name, values in series.items() if values is not None},
    }


def closed_forms():
    scenario = ws.load_scenario("pjm-constant", episode_steps=24)
    wind = np.random.default_rng(0).random((200, 12))
    crossing = baselines.crossing_value(wind, 40, 80, 10, retention=0.95)
    house = ws.load_scenario("building")
    year = -house.replace(episode_steps=12 * 288).sample(0).wind
    profiles = building.weekly_profiles(year, 4, week_steps=288)
    episodes = building.load_paths(house.sample(1)[:48], profiles, 3)
    return {
        "marginal_value": baselines.marginal_value(scenario),
        "linear_bound": baselines.linear_bound(scenario),
        "infinite_battery_bound": baselines.infinite_battery_bound(scenario),
        "clairvoyant_bound": baselines.clairvoyant_bound(scenario, scenario.sample(0)),
        "crossing_value": vars(crossing),
        "independent_crossing_value": baselines.independent_crossing_value(12, 40, 80, 10),
        "quantile_contract": baselines.quantile_contract(wind, [20, 40, 60], 80, 10),
        "optimal_offer": vars(baselines.optimal_offer(wind, 40, 80, 10, capacity=0.5, rate=0.2)),
        "extensive_form": building.extensive_form(house, episodes).value,
        "deterministic": building.deterministic(house, episodes[0]).value,
        "values_of_information": building.values_of_information(house, episodes),
    }
