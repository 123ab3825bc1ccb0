"""What Gymnasium's clients ask of `gym.make` and `gym.make_vec`."""

import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_env.env import WindStorageEnv

WINDS = np.linspace(0, 1, 200)
makers = pytest.mark.parametrize("make", [gym.make, gym.make_vec])


@makers
@pytest.mark.parametrize("keyword", ["frameskip", "from_pixels"])
def test_a_strange_keyword_is_refused_in_the_words_that_torchrl_looks_for(make, keyword):
    with pytest.raises(TypeError, match=f"unexpected keyword argument '{keyword}'") as caught:
        make("WindStorage-v0", **{keyword: 1})
    assert isinstance(caught.value, ValueError)


@makers
@pytest.mark.parametrize(
    "arguments",
    [
        {"scenario": ws.load_scenario("dk1", capacity=5), "power": 2},
        {"driver": ws.load_scenario("pjm-constant").driver},
        {"scenario": "block", "record": WINDS, "period": "train"},
        {"capacity": np.int64(3), "max_episode_steps": 9},
    ],
)
def test_a_spec_survives_json(make, arguments):
    env = make("WindStorage-v0", **arguments)
    again = make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    assert again.spec == env.spec


def test_a_spec_keeps_its_wrappers_and_needs_no_scenario_file(tmp_path):
    path = tmp_path / "own.toml"
    ws.load_scenario(capacity=7).save(path)
    env = ws.BalanceAction(ws.ShapedReward(gym.make("WindStorage-v0", scenario=path), 30))
    path.unlink()
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    env.reset(seed=0)
    again.reset(seed=0)
    assert again.step(np.zeros(2, np.float32))[1] == env.step(np.zeros(2, np.float32))[1]


@makers
def test_the_scored_period_of_a_record_is_warned_of(make):
    with pytest.warns(UserWarning, match='test period.*period="train"') as caught:
        make("WindStorageBlock-v0", record=WINDS)
    assert caught[0].filename == __file__


@makers
def test_a_period_that_was_chosen_is_not(make):
    scenario = ws.load_scenario("block", record=WINDS)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        make(make("WindStorage-v0", scenario=scenario, period="test").spec)
        make("WindStorage-v0", scenario=scenario.for_training())
        make("WindStorageBlock-v0")
        WindStorageEnv(scenario)


@pytest.mark.parametrize("mode", [None, "sync", "vector_entry_point"])
def test_an_env_refuses_another_scenario(mode):
    other = ws.load_scenario(capacity=20)
    if mode is None:
        env = gym.make("WindStorage-v0")
        assign = env.set_wrapper_attr
    else:
        env = gym.make_vec("WindStorage-v0", 2, vectorization_mode=mode)
        assign = env.set_attr if mode == "sync" else partial(setattr, env)
    with pytest.raises(AttributeError, match="Make a new env"):
        assign("scenario", other)
    core = env.envs[0] if mode == "sync" else env
    assert core.unwrapped.scenario == ws.load_scenario()


@pytest.mark.parametrize(("lead", "count", "block", "gate"), [(14, 24, 1, 10), (2, 3, 4, 0)])
def test_an_episode_warns_exactly_if_no_bid_can_be_delivered(lead, count, block, gate):
    scenario = ws.load_scenario(lead=lead, count=count, block=block, gate=gate)
    for steps in range(lead + 1, scenario.timeline.first_round + 1):
        env = WindStorageEnv(scenario)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            env.reset(options={"episode": scenario.sample(0)[:steps]})
        due = sum(env.step(env.action_space.high)[4]["due"] for _ in range(steps))
        assert len(caught) == (due == 0)


def test_envs_and_benchmarks_warn_of_a_day_too_short_for_the_auction():
    day = ws.load_scenario("dk1", episode_steps=24)
    for make in (gym.make, gym.make_vec):
        with pytest.warns(UserWarning, match="needs 25 steps"):
            make("WindStorageDayAhead-v0", episode_steps=24)
    with pytest.warns(UserWarning, match="needs 25 steps"):
        result = bench.benchmark(day, ["random"], episodes=1, reference="random", ceiling=False)
    assert "needs 25 steps" in str(result)
    with warnings.catch_warnings(action="error"):
        WindStorageEnv(day, participation="real-time").reset()
