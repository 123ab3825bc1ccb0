"""On a vector env, each wrapper does what it does on the single envs."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from strategies import LATE, with_capacity_prices

import wind_storage_env as ws

SCENARIOS = {
    "rolling": {"episode_steps": 9, "retention": 0.9, "initial_level": "full"},
    "auction": {
        "scenario": "dk1",
        "episode_steps": 16,
        "lead": 2,
        "count": 2,
        "block": 3,
        "gate": 1,
        "discount": 0.9,
    },
    "ancillary": {
        "scenario": with_capacity_prices(ws.load_scenario("pjm-hourly", lead=2, count=3)),
        "episode_steps": 13,
        "ancillary_limit": 30,
        "ancillary_block": 2,
    },
    "truncated": {"episode_steps": 30, "max_episode_steps": 8},
}


def wrapped(env):
    return ws.BalanceAction(ws.ShapedReward(env))


def assert_equal_to_single_wrappers(kind, mode, settings, wrapped=wrapped):
    options = {"autoreset_mode": mode}
    if kind == "native":
        ours = wrapped(gym.make_vec("WindStorage-v0", 3, **options, **settings))
    else:
        ours = wrapped(gym.make_vec("WindStorage-v0", 3, kind, options, **settings))
    theirs = gym.make_vec("WindStorage-v0", 3, "sync", options, [wrapped], **settings)
    rng = np.random.default_rng(0)
    try:
        for envs in (ours, theirs):
            envs.reset(seed=0)
        for t in range(40):
            actions = rng.uniform(-1, 1, ours.action_space.shape)
            got, expected = (envs.step(actions) for envs in (ours, theirs))
            for a, b in zip(got[:4], expected[:4], strict=True):
                assert a == pytest.approx(b, abs=1e-9 if a.dtype != np.float32 else 1e-6)
            for i in np.flatnonzero(got[4].get("_final_obs", [])):
                assert got[4]["final_obs"][i] == pytest.approx(
                    expected[4]["final_obs"][i], abs=1e-6
                )
            mask = (got[2] | got[3]) & (mode is AutoresetMode.DISABLED)
            mask[1] |= t == 2  # from here on the envs are out of step
            for envs in (ours, theirs) if mask.any() else ():
                envs.reset(options={"reset_mask": mask})
    finally:
        ours.close()


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", ["native", "sync"])
def test_the_wrappers_equal_the_single_ones(kind, mode, scenario):
    assert_equal_to_single_wrappers(kind, mode, SCENARIOS[scenario])


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("native", SCENARIOS["ancillary"]),
        ("native", {"scenario": LATE, "max_episode_steps": 7}),
        ("sync", SCENARIOS["auction"]),
    ],
)
def test_for_learning_equals_the_single_one(kind, mode, settings):
    assert_equal_to_single_wrappers(kind, mode, settings, ws.for_learning)


@pytest.mark.parametrize("wrap", [wrapped, ws.for_learning])
def test_they_reach_envs_in_other_processes(wrap):
    assert_equal_to_single_wrappers("async", AutoresetMode.SAME_STEP, SCENARIOS["truncated"], wrap)


def test_bad_input_is_still_refused():
    envs = gym.make_vec("WindStorage-v0", 2)
    with pytest.raises(ValueError, match="price"):
        ws.ShapedReward(envs, price="spot")
    envs = wrapped(envs)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="finite"):
        envs.step(np.full((2, 2), np.inf))


def test_a_wrapped_env_can_be_copied():
    env = wrapped(gym.make("WindStorage-v0"))
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    action = np.array([0.5, 0.1], np.float32)
    assert [twin.step(action)[1] for _ in range(3)] == [env.step(action)[1] for _ in range(3)]
