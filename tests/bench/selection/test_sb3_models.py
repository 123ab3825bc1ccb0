import copy
import warnings
from collections import OrderedDict
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import wind_storage_bench as bench
import wind_storage_env as ws

sb3 = pytest.importorskip("stable_baselines3")
vec = pytest.importorskip("stable_baselines3.common.vec_env")
pytestmark = pytest.mark.usefixtures("no_report")


def small():
    return {"policy_kwargs": {"net_arch": [8]}, "seed": 0}


@pytest.fixture
def make(short):
    return lambda wrap=lambda env: env: wrap(gym.make("WindStorage-v0", scenario=short))


def trained(algorithm, env):
    if algorithm == "PPO":
        model = sb3.PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, **small())
        model.policy.action_net.weight.data *= 50  # so that what it sees matters
    else:
        model = getattr(sb3, algorithm)("MlpPolicy", env, buffer_size=16, **small())
    return model.learn(8)


def vector_loop(model, scenario):
    """The scores of the first three episodes in the model's own VecEnv."""
    envs = model.get_env()
    model.get_vec_normalize_env().training = False
    scores = np.zeros(3)
    for seed in range(3):
        envs.seed(seed)
        observations = envs.reset()
        for step in range(scenario.steps):
            observations, _, _, infos = envs.step(
                model.predict(observations, deterministic=True)[0]
            )
            scores[seed] += scenario.discount**step * infos[0]["profit"]
    return scores


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
def test_a_model_scores_the_same_as_an_object_and_from_its_file(
    algorithm, make, scored, own_loop, tmp_path
):
    model = trained(algorithm, make(ws.ShapedReward))
    model.save(tmp_path / "model")
    for entry in (model, tmp_path / "model.zip", tmp_path):
        np.testing.assert_allclose(scored(entry), own_loop(model), 1e-5)
    with pytest.raises(ValueError, match="shapes"):
        bench.benchmark("pjm-hourly", [tmp_path / "model.zip"])


@pytest.mark.parametrize(
    ("algorithm", "wrap"),
    [
        ("DQN", lambda env: wrappers.DiscretizeAction(env, 3)),
        ("PPO", lambda env: wrappers.DiscretizeAction(env, 5, multidiscrete=True)),
        ("PPO", lambda env: wrappers.RescaleAction(env, 0, 1)),
        ("PPO", lambda env: wrappers.FrameStackObservation(env, 4)),
        ("PPO", lambda env: wrappers.TransformObservation(env, np.tanh, env.observation_space)),
    ],
)
def test_a_model_under_wrappers_is_played_through_them_or_not_at_all(
    algorithm, wrap, make, scored, own_loop, tmp_path
):
    model = trained(algorithm, make(wrap))
    model.save(tmp_path / "model")
    for entry in (model, tmp_path / "model.zip"):
        with pytest.raises(ValueError, match=r"Wrapped\(policy, wrap\)"):
            scored(entry)
        np.testing.assert_allclose(scored(bench.Wrapped(entry, wrap)), own_loop(model, wrap), 1e-5)


def test_a_live_model_keeps_balance_action(short, make, scored, own_loop):
    from agents.vec_env import WindStorageVecEnv

    for env in (make(ws.BalanceAction), WindStorageVecEnv(short, 1, balance=True)):
        model = trained("PPO", env)
        np.testing.assert_allclose(scored(model), own_loop(model, ws.BalanceAction), 1e-5)


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
def test_a_model_under_for_learning_is_run_under_it(algorithm, short, scored, own_loop, tmp_path):
    yaml = pytest.importorskip("yaml")
    longer = gym.make("WindStorage-v0", scenario=short, episode_steps=40)
    model = trained(algorithm, ws.for_learning(longer))
    model.save(file := tmp_path / "WindStorage-v0.zip")
    with pytest.raises(ValueError, match=r"Wrapped\(policy, wrap\)"):
        scored(file)  # although both of its spaces have the shapes of the env's own
    wrapped = bench.Wrapped(type(model).load(file), ws.for_learning)
    (tmp_path / "WindStorage-v0").mkdir()
    config = {"env_wrapper": ["wind_storage_env.for_learning"]}
    (tmp_path / "WindStorage-v0" / "config.yml").write_text(yaml.dump(config))
    expected = own_loop(model, ws.for_learning)
    with warnings.catch_warnings(action="error"):
        for entry in (model, wrapped, tmp_path):
            np.testing.assert_allclose(scored(entry), expected, 1e-5)


def test_the_wrappers_of_envs_in_other_processes_are_seen(make, scored):
    envs = vec.SubprocVecEnv([lambda: wrappers.StickyAction(make(), 0.5)], "fork")
    try:
        with pytest.raises(ValueError, match=r"change it: StickyAction\."):
            scored(sb3.PPO("MlpPolicy", envs, **small()))
    finally:
        envs.close()


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
def test_vec_normalize_is_used_and_a_zip_without_it_is_refused(
    algorithm, short, make, scored, tmp_path
):
    model = trained(algorithm, vec.VecNormalize(vec.DummyVecEnv([make])))
    model.save(file := tmp_path / "model.zip")
    model.get_env().save(statistics := tmp_path / "vecnormalize.pkl")
    expected = vector_loop(model, short)

    def wrap(env):
        envs = vec.VecNormalize.load(statistics, vec.DummyVecEnv([lambda: env]))
        envs.training = False
        return envs

    for entry in (model, tmp_path, bench.Wrapped(file, wrap)):
        np.testing.assert_allclose(scored(entry), expected, 1e-5)
    for entry in (file, type(model).load(file), bench.Wrapped(file, lambda env: env)):
        with pytest.raises(ValueError, match="trained under VecNormalize"):
            scored(entry)


def test_a_zip_whose_rewards_alone_were_normalised_plays(make, scored, own_loop, tmp_path):
    model = trained("PPO", vec.VecNormalize(vec.DummyVecEnv([make]), norm_obs=False))
    model.save(tmp_path / "model")
    np.testing.assert_allclose(scored(tmp_path / "model.zip"), own_loop(model), 1e-5)


def test_a_run_of_rl_zoo_loads_with_its_wrappers_and_statistics(short, make, scored, tmp_path):
    yaml = pytest.importorskip("yaml")
    envs = vec.DummyVecEnv([lambda: wrappers.RescaleAction(make(ws.BalanceAction), 0, 1)])
    model = trained("PPO", vec.VecFrameStack(vec.VecNormalize(envs), 3))
    settings = tmp_path / "WindStorage-v0"
    settings.mkdir()
    model.save(tmp_path / "WindStorage-v0.zip")
    model.get_vec_normalize_env().save(settings / "vecnormalize.pkl")
    rescale = {"gymnasium.wrappers.RescaleAction": {"min_action": 0, "max_action": 1}}
    config = OrderedDict(normalize=True, frame_stack=3, env_kwargs={"episode_steps": 24})
    config["env_wrapper"] = ["wind_storage_env.BalanceAction", rescale]
    (settings / "config.yml").write_text(yaml.dump(config))

    expected = vector_loop(model, short)
    for entry in (tmp_path, tmp_path / "WindStorage-v0.zip"):
        np.testing.assert_allclose(scored(entry), expected, 1e-5)
    with pytest.raises(ValueError, match="capacity of 200 MWh"):
        bench.sweep(short, {"capacity": [50]}, [tmp_path])
    (settings / "vecnormalize.pkl").unlink()
    with pytest.raises(ValueError, match=r"vecnormalize\.pkl is missing"):
        scored(tmp_path)


def test_a_live_models_frame_stack_is_used(short, make, scored):
    model = trained("PPO", vec.VecNormalize(vec.VecFrameStack(vec.DummyVecEnv([make]), 3)))
    np.testing.assert_allclose(scored(model), vector_loop(model, short), 1e-5)


def test_the_shipped_hyperparameters_build_a_model_for_each_env(request):
    yaml = pytest.importorskip("yaml")
    file = request.config.rootpath / "examples/rl_zoo/ppo.yml"
    configs = yaml.safe_load(file.read_text())
    ours = {name for name, spec in gym.registry.items() if "wind_storage" in str(spec.entry_point)}
    assert ours <= set(configs)
    for name in ours:
        options = dict(configs[name])
        env = gym.make(name)
        for wrapper in options.pop("env_wrapper"):
            env = getattr(ws, wrapper.removeprefix("wind_storage_env."))(env)
        for own in ("n_envs", "n_timesteps", "normalize", "learning_rate"):  # RL Zoo reads these
            del options[own]
        envs = vec.DummyVecEnv([lambda env=env: env, partial(copy.deepcopy, env)])
        assert sb3.PPO(env=envs, **options).gamma <= env.unwrapped.scenario.discount
