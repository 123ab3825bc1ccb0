"""`reset` takes a first state of charge and another scenario, in every kind of env."""

import gymnasium as gym
import numpy as np
import pytest

import wind_storage_env as ws

FIRST = ws.load_scenario("pjm-blocks", episode_steps=8)
OTHER = FIRST.replace(capacity=50, max_contract=400, imbalance_fee=3, discount=0.9, episode_steps=6)
WRAPS = {
    "bare": lambda env: env,
    "released": lambda env: ws.BalanceAction(ws.ShapedReward(env)),
    "for_learning": ws.for_learning,
}


def make(kind, scenario):
    if kind == "single":
        return gym.make("WindStorage-v0", scenario=scenario)
    return gym.make_vec("WindStorage-v0", 2, kind, scenario=scenario)


def trace(env, steps, **options):
    """All that an env returns in some steps, as one flat array."""
    observation, info = env.reset(seed=3, options=options or None)
    seen = [observation, *info.values()]
    rng = np.random.default_rng(0)
    for _ in range(steps):
        *results, info = env.step(rng.uniform(-1, 1, env.action_space.shape).astype(np.float32))
        seen += [*results, *info.values()]
    return np.concatenate([np.ravel(values).astype(float) for values in seen])


@pytest.mark.parametrize("wrap", WRAPS.values(), ids=WRAPS)
@pytest.mark.parametrize("kind", ["single", "vector_entry_point", "sync"])
def test_each_option_gives_the_env_that_was_made_so(kind, wrap):
    env = wrap(make(kind, FIRST))
    usual = trace(env, 5)
    charged = wrap(make(kind, FIRST.replace(initial_level=70)))
    np.testing.assert_array_equal(trace(env, 5, initial_level=70), trace(charged, 5))
    np.testing.assert_array_equal(trace(env, 5), usual)  # the level was for one episode

    steps = 6 if kind == "single" else 15  # through two autoresets
    expected = trace(wrap(make(kind, OTHER)), steps)
    np.testing.assert_array_equal(trace(env, steps, scenario=OTHER), expected)
    np.testing.assert_array_equal(trace(env, steps), expected)  # the scenario stays


def test_each_env_of_a_vector_takes_its_own_level():
    envs = gym.make_vec("WindStorage-v0", 3, scenario=FIRST)
    _, info = envs.reset(seed=0, options={"initial_level": [5.0, "full", None]})
    assert info["level"].tolist() == [5, 200, 0]
    observations, _ = envs.reset(options={"initial_level": 9, "reset_mask": np.arange(3) == 2})
    levels = FIRST.observations.decode(observations)[:, FIRST.observations.index["level"]]
    assert levels == pytest.approx([5, 200, 9], abs=1e-4)


@pytest.mark.parametrize("kind", ["single", "vector_entry_point"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial_level": 201}, "initial_level"),
        ({"initial_level": np.nan}, "initial_level"),
        ({"initial_level": 70, "scenario": OTHER}, "initial_level"),
        ({"scenario": "dk1"}, "its action is.*Make a new env"),
        ({"scenario": FIRST.replace(lead=5)}, "due_4.*Make a new env"),
    ],
)
def test_a_bad_option_is_refused_and_the_episode_goes_on(kind, options, message):
    env, twin = make(kind, FIRST), make(kind, FIRST)
    for each in (env, twin):
        each.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.reset(options=options)
    action = np.zeros(env.action_space.shape, np.float32)
    np.testing.assert_array_equal(env.step(action)[0], twin.step(action)[0])


def test_the_envs_of_a_vector_share_their_scenario():
    for envs in (make("vector_entry_point", FIRST), ws.for_learning(make("sync", FIRST))):
        envs.reset(seed=0)
        with pytest.raises(ValueError, match="share one scenario"):
            envs.reset(options={"scenario": [FIRST, OTHER]})
        with pytest.raises(ValueError, match="reset them all"):
            envs.reset(options={"scenario": OTHER, "reset_mask": np.array([True, False])})


def test_for_learning_refuses_a_scenario_whose_live_entries_differ():
    env = ws.for_learning(make("single", FIRST))
    with pytest.raises(ValueError, match="differ in battery, level"):
        env.reset(options={"scenario": FIRST.without_battery()})
    assert env.unwrapped.scenario == FIRST


def test_stable_baselines3s_vector_env_takes_the_options():
    vec_env = pytest.importorskip("agents.vec_env")
    moved, made = (vec_env.WindStorageVecEnv(s, 2, shaped=True) for s in (FIRST, OTHER))
    moved.set_options({"scenario": OTHER, "initial_level": 20})
    made.set_options({"initial_level": 20})
    for envs in (moved, made):
        envs.seed(0)
        envs.reset()
    ours, expected = (envs.step(np.full((2, 2), 0.5)) for envs in (moved, made))
    assert ours[1].tolist() == expected[1].tolist() and ours[3] == expected[3]
