"""What every policy shares: it plays in a vector env, and is rebuilt for another scenario."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import baselines
import wind_storage_env as ws

OPTIONS = {
    "threshold": {"samples": 50},
    "program1": {"literal": True},
    "lq": {"level_weight": 50},
    "mpc": {"horizon": 3, "terminal": "none"},
    "stochastic-mpc": {"samples": 3, "stratified": False},
    "receding-horizon": {"samples": 3},
    "sddp": {"cuts": 16, "samples": 4},
}
every_policy = pytest.mark.parametrize("name", baselines.policy_names())


def scenario_for(name):
    if name == "threshold":
        return ws.load_scenario("block")
    return ws.load_scenario("pjm-blocks", lead=2, episode_steps=6)


@every_policy
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
def test_a_policy_plays_a_vector_env_as_it_plays_one(name, mode, kind):
    scenario = scenario_for(name)
    autoreset = {"autoreset_mode": mode}
    settings = {"vector_kwargs": autoreset} if kind == "sync" else autoreset
    envs = gym.make_vec("WindStorage-v0", 2, kind, scenario=scenario, **settings)
    options = {"env": envs} if name == "clairvoyant" else OPTIONS.get(name, {})
    policy = baselines.make(name, scenario, **options)

    observations, _ = envs.reset(seed=0)
    rewards = []
    for step in range(2 * scenario.steps + 3):
        observations, reward, ended, _, info = envs.step(policy.predict(observations)[0])
        rewards.append(reward[0])
        for i in np.flatnonzero(ended):
            final = info["final_obs"][i] if mode == AutoresetMode.SAME_STEP else observations[i]
            assert policy.predict(final)[0] in envs.single_action_space
        restart = ended & (mode == AutoresetMode.DISABLED)
        restart[1] |= step == 1  # so that the two envs are at different steps
        if restart.any():
            observations, _ = envs.reset(options={"reset_mask": restart})

    if name != "random":
        alone = ws.rollout(
            scenario, baselines.make(name, scenario, **OPTIONS.get(name, {})), seed=0
        )
        expected = alone.steps["profit"] / scenario.reward_scale
        assert rewards[: scenario.steps] == pytest.approx(expected, abs=1e-3)


@every_policy
def test_a_baseline_is_rebuilt_with_its_options(name):
    scenario = scenario_for(name)
    other = scenario.replace(capacity=scenario.capacity / 4)
    options = {"seed": 3, **OPTIONS.get(name, {})}
    policy = baselines.make(name, scenario, **options)
    assert policy.for_scenario(scenario.replace(name="renamed")) is policy
    rebuilt = ws.rollout(other, policy.for_scenario(other), seed=0)
    assert rebuilt.score == ws.rollout(other, baselines.make(name, other, **options), seed=0).score


class Fixed(baselines.Policy):
    def decide(self, view):
        return self.no_contracts(view) + 100, view.level + 10


class HalfFull(Fixed):
    def __init__(self, scenario):
        super().__init__(scenario)
        self.target = scenario.capacity / 2


def test_a_users_policy_is_rebuilt_only_if_it_has_no_state():
    scenario = scenario_for("own")
    other = scenario.replace(capacity=50)
    run = ws.rollout(other, Fixed(scenario).for_scenario(other), seed=0)
    assert run.steps["level"][:3] == pytest.approx([10, 20, 30], abs=1e-3)
    changed = Fixed(scenario)
    changed.target = 100
    for policy in (HalfFull(scenario), changed):
        assert policy.for_scenario(scenario) is policy
        with pytest.raises(ValueError, match=r"wrong units.*for_scenario"):
            policy.for_scenario(other)
