"""The single env: what it refuses, and where it runs."""

import gymnasium as gym
import numpy as np
import pytest
from strategies import flat

import wind_storage_env as ws
from wind_storage_env.env import WindStorageEnv


@pytest.mark.parametrize("action", [[np.nan, 0], [0, np.inf], [0], [[0, 0]], "up", None])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, twin = WindStorageEnv(), WindStorageEnv()
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    assert np.array_equal(env.step([0.3, 0.1])[0], twin.step([0.3, 0.1])[0])


def test_a_step_needs_a_running_episode():
    env = WindStorageEnv(episode_steps=5)
    with pytest.raises(gym.error.ResetNeeded, match="before reset"):
        env.step([0, 0])
    env.reset()
    for _ in range(5):
        env.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="after the episode's end"):
        env.step([0, 0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: flat(wind=[1, np.nan] * 6), "wind.*NaN at step 1"),
        (lambda: flat(sell=90), "sell_price must not exceed buy_price"),
        (lambda: ws.Episode([1, 2], [1], [1], [1]), "one length"),
        (
            lambda: WindStorageEnv().reset(options={"episode": flat(steps=3)}),
            "longer than the lead of 4",
        ),
        (lambda: gym.make_vec("WindStorage-v0", 900_000), "limit is 8 GB"),
        (lambda: WindStorageEnv().reset(options={"episod": 1}), "Did you mean 'episode'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_it_runs_in_other_processes():
    from stable_baselines3.common.vec_env import SubprocVecEnv

    expected = WindStorageEnv().reset(seed=4)[0]
    ours = gym.make_vec("WindStorage-v0", 2, "async", {"context": "spawn"})
    theirs = SubprocVecEnv([WindStorageEnv] * 2)
    theirs.seed(3)
    try:
        assert np.array_equal(ours.reset(seed=3)[0][1], expected)
        assert np.array_equal(theirs.reset()[1], expected)
        actions = np.zeros((2, 2), np.float32)
        assert np.array_equal(ours.step(actions)[0], theirs.step(actions)[0])
    finally:
        ours.close(), theirs.close()


def test_record_video_writes_a_film(tmp_path):
    env = gym.make("WindStorage-v0", render_mode="rgb_array", episode_steps=6)
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "film"))
    env.reset(seed=0)
    for _ in range(6):
        env.step(env.action_space.sample())
    env.close()
    assert next((tmp_path / "film").glob("*.mp4")).stat().st_size > 5000
