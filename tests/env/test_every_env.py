"""One contract for every registered env."""

import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import wind_storage_env as ws
from wind_storage_env.model.fields import INFO

IDS = [i for i, spec in gym.registry.items() if "wind_storage_env" in str(spec.entry_point)]
pytestmark = pytest.mark.parametrize("env_id", IDS)


def short(env_id):
    return {} if "Block" in env_id else {"episode_steps": 50}


def test_checkers_pass_with_no_warning(env_id):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped)
        check_for_sb3(gym.make(env_id))


def test_under_for_learning_it_passes_the_checkers_and_is_copied_whole(env_id):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    env = ws.for_learning(gym.make(env_id))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*different from the unwrapped version")
        check_env(env, skip_render_check=True)
        check_for_sb3(env)
    remade = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    for each in (env, remade):
        each.reset(seed=0)
    action = env.action_space.sample()
    twins = [remade, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    observation, reward, *_ = env.step(action)
    for twin in twins:
        result = twin.step(action)
        assert np.array_equal(result[0], observation) and result[1] == reward


def test_a_seed_fixes_the_episode_whatever_the_battery(env_id):
    env = gym.make(env_id, capacity=0.25)
    env.reset(seed=7)
    scenario = gym.make(env_id).unwrapped.scenario
    assert np.array_equal(env.unwrapped.episode.table, scenario.sample(seed=7).table)
    assert not np.array_equal(env.unwrapped.episode.table, scenario.sample(seed=8).table)


def test_sampled_episodes_are_valid_and_end_on_time(env_id):
    env = gym.make(env_id)
    env.reset(seed=0)
    episode = ws.Episode(*env.unwrapped.episode.table)
    ends = [env.step(env.action_space.sample())[2:4] for _ in range(len(episode))]
    assert ends == [(False, False)] * (env.unwrapped.scenario.episode_steps - 1) + [(True, False)]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike(env_id, clone):
    env = gym.make(env_id, **short(env_id))
    env.reset(seed=1)
    env.step(env.action_space.sample())
    twin, action = clone(env), env.action_space.sample()
    for _ in range(5):
        ours, theirs = env.step(action), twin.step(action)
        assert np.array_equal(ours[0], theirs[0])
        assert ours[1] == theirs[1]
    assert np.array_equal(env.reset()[0], twin.reset()[0])


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("limit", [None, 11, 50])
def test_the_native_vector_equals_single_envs_across_resets(env_id, mode, limit):
    settings = {**short(env_id), "max_episode_steps": limit}
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **settings)
    singles = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **settings)
    assert np.array_equal(native.reset(seed=5)[0], singles.reset(seed=5)[0])
    was_done = np.zeros(3, bool)
    for t in range(130):
        if t == 7:  # from here on the envs are out of step
            first, second = (
                e.reset(options={"reset_mask": np.array([0, 1, 0], bool)})[0]
                for e in (native, singles)
            )
            assert np.array_equal(first, second)
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        for a, b in zip(ours[:4], theirs[:4], strict=True):
            assert np.array_equal(a, b)
        # An env that was reset played no step: Gymnasium's own vector shows its reset's info.
        done = ours[2] | ours[3]
        played = ~done if mode is AutoresetMode.SAME_STEP else ~was_done
        was_done = done
        assert ours[4].keys() == theirs[4].keys()
        assert_alike(ours[4], theirs[4], played)
        if "final_obs" in theirs[4]:
            assert_alike(ours[4]["final_info"], theirs[4]["final_info"], done)
            assert np.array_equal(ours[4]["_final_obs"], done)
            finals = [np.stack(info["final_obs"][done]) for info in (ours[4], theirs[4])]
            assert np.array_equal(*finals)


def assert_alike(ours, theirs, mask):
    for key in INFO:
        assert np.array_equal(ours[f"_{key}"], mask)
        assert np.array_equal(ours[key][mask], theirs[key][mask])


def test_a_reset_and_a_step_give_infos_of_one_form(env_id):
    """Minari records them as one array for each key."""

    def form(info):
        return {key: (type(value), np.shape(value)) for key, value in info.items()}

    single = gym.make(env_id, initial_level="full")
    for env in (single, gym.make_vec(env_id, 2, initial_level="full")):
        info = env.reset(seed=0)[1]
        assert np.all(info["level"] == env.unwrapped.scenario.capacity)
        assert not np.any(info["profit"])
        assert form(info) == form(env.step(env.action_space.sample())[4])


def test_a_final_observation_is_viewed_as_one_more_step(env_id):
    env = gym.make(env_id, **short(env_id))
    env.reset(seed=0)
    ended = False
    while not ended:
        observation, _, ended, _, info = env.step(env.action_space.high)
    ((_, view),) = env.unwrapped.scenario.observations.views(observation[None])
    assert view.steps_left == 1
    assert view.level == pytest.approx([info["level"]], rel=1e-5)
    assert np.isfinite(view.wind).all()
    assert not view.due.any()


def test_it_renders(env_id):
    pictures, text = (gym.make(env_id, render_mode=mode) for mode in ("rgb_array", "ansi"))
    for env in (pictures, text):
        env.reset(seed=0)
    before = pictures.render()
    for env in (pictures, text) * 3:
        env.step(env.action_space.high)
    assert before.dtype == np.uint8
    assert before.shape == (512, 640, 3)
    assert not np.array_equal(before, pictures.render())
    assert text.render().startswith("step 3/")


def test_making_it_loads_nothing_heavy(env_id):
    code = (
        "import sys, gymnasium, wind_storage_env; assert 'numba' not in sys.modules;"
        f"gymnasium.make({env_id!r}).reset();"
        "print({'torch', 'cvxpy', 'pandas', 'matplotlib', 'baselines'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
