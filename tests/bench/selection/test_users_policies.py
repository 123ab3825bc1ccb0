import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import baselines
import wind_storage_bench as bench
import wind_storage_env as ws

pytestmark = pytest.mark.usefixtures("no_report")


def rule(observation):
    """It reads every entry, so that any other scaling or stacking changes its action."""
    flat = np.ravel(observation)
    return np.tanh([flat @ np.sin(np.arange(flat.size)) / 4, flat.mean()]).astype(np.float32)


def frozen(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.mean += 0.5
    env.update_running_mean = False
    return env


class Repeat(gym.Wrapper):
    """Takes each action twice, and reports a profit of its own."""

    def step(self, action):
        self.env.step(action)
        *step, info = self.env.step(action)
        info["profit"] = 1e9
        return *step, info


WRAPPED = {
    "rescaled": (lambda o: 300 + 300 * rule(o), lambda env: wrappers.RescaleAction(env, 0, 600)),
    "discrete": (
        lambda o: int(12 + 12 * rule(o)[0]),
        lambda env: wrappers.DiscretizeAction(env, 5),
    ),
    "multi-discrete": (
        lambda o: (2.5 + 2 * rule(o)).astype(int),
        lambda env: wrappers.DiscretizeAction(env, 5, multidiscrete=True),
    ),
    "normalised": (rule, frozen),
    "stacked": (rule, lambda env: wrappers.FrameStackObservation(env, 4)),
    "sticky": (rule, lambda env: wrappers.StickyAction(env, 0.5)),
    "ours": (rule, lambda env: ws.ShapedReward(ws.BalanceAction(env))),
    "limited to the episode": (rule, lambda env: wrappers.TimeLimit(env, 24)),
}


@pytest.mark.parametrize("kind", WRAPPED)
def test_a_wrapped_policy_scores_as_in_its_own_loop(kind, scored, own_loop):
    policy, wrap = WRAPPED[kind]
    np.testing.assert_allclose(scored(bench.Wrapped(policy, wrap)), own_loop(policy, wrap))


def test_statistics_that_move_are_played_and_warned_of(scored, own_loop):
    with pytest.warns(UserWarning, match="update_running_mean"):
        scores = scored(bench.Wrapped(rule, wrappers.NormalizeObservation))
    np.testing.assert_allclose(scores, own_loop(rule, wrappers.NormalizeObservation))


def test_the_score_is_the_envs_own_whatever_a_wrapper_repeats_or_reports(scored, own_loop):
    actions = np.random.default_rng(0).uniform(-1, 1, (25, 2))

    def by_steps_left(observation, repeats=1):
        left = round(24 * observation[-3])
        return actions[left + left % repeats]

    expected = own_loop(lambda observation: by_steps_left(observation, 2))
    np.testing.assert_allclose(scored(bench.Wrapped(by_steps_left, Repeat)), expected)


def test_given_episodes_are_played_through_wrappers(short, own_loop):
    entry = bench.Wrapped(rule, ws.BalanceAction)
    result = bench.benchmark(short, entry, episodes=[short.sample(2), short.sample(0)])
    np.testing.assert_allclose(result.scores["rule"], own_loop(rule, ws.BalanceAction)[::-2])


@pytest.mark.parametrize(
    ("policy", "reason"),
    [
        (bench.Wrapped(rule, lambda env: wrappers.TimeLimit(env, 10)), "ended the episode early"),
        (lambda observation: np.array([3, 0]), "Wrapped"),
        (lambda observation: 7, "Wrapped"),
    ],
)
def test_what_cannot_be_scored_rightly_has_no_score(short, policy, reason):
    with pytest.warns(UserWarning, match=reason):
        assert bench.benchmark(short, [policy, "newsvendor"], episodes=3).policies == ["newsvendor"]


def test_a_wrap_that_makes_its_own_env_is_refused(scored):
    with pytest.raises(ValueError, match="the env that it is given"):
        scored(bench.Wrapped(rule, lambda env: gym.make("WindStorage-v0")))


class Predicts:
    def __init__(self, function):
        self.function = function

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.function(observation), None


def asserts_one(observation):
    assert observation.ndim == 1
    return rule(observation)


def misreads_a_batch(observation):
    return np.tanh(observation[..., :2] - observation.mean())


@pytest.mark.parametrize("function", [rule, asserts_one, misreads_a_batch])
def test_a_policy_for_one_observation_scores_as_in_its_own_loop(function, scored, own_loop):
    expected = own_loop(function)
    np.testing.assert_allclose(scored(function), expected)
    np.testing.assert_allclose(scored(Predicts(function)), expected)
    np.testing.assert_allclose(scored(Predicts(function).predict), expected)


def test_a_policy_for_batches_alone_can_play(scored, own_loop):
    scores = scored(Predicts(lambda batch: np.tanh(batch[:, :2])))
    np.testing.assert_allclose(scores, own_loop(lambda one: np.tanh(one[:2])))


def test_a_list_makes_one_row_with_an_interval_over_its_seeds(short, own_loop, tmp_path):
    seeds = [lambda observation, k=k: k * rule(observation) for k in (0.2, 0.6, 1)]
    bench.benchmark(short, {"mine": seeds, "mpc": "mpc"}, episodes=3, out=tmp_path)
    result = bench.load(tmp_path)
    each = [own_loop(seed) for seed in seeds]
    np.testing.assert_allclose(result.scores["mine"], np.mean(each, axis=0))
    np.testing.assert_allclose(result.metrics["score"]["mine[1]"], each[1])
    row = result.summary.loc["mine"]
    assert result.policies == ["mine", "mpc"] and row["seeds"] == 3
    assert row["seeds_low"] < row["gain_low"] < row["gain_high"] < row["seeds_high"]


class Decodes:
    def __init__(self, scenario):
        self.env = gym.make("WindStorage-v0", scenario=scenario).unwrapped

    def predict(self, observation, **_):
        seen = self.env.decode(observation)
        return self.env.to_action(150 + seen["level"] / 4, seen["level"] + seen["imbalance"]), None


class Rebuilds(Decodes):
    def for_scenario(self, scenario):
        return Rebuilds(scenario)


def test_an_object_is_rebuilt_for_other_units_or_refused(short):
    small = short.replace(capacity=50)

    def swept(policy, **grid):
        return bench.sweep(short, grid, [policy], episodes=1, ceiling=False).scores.iloc[0, 0]

    right = ws.rollout(small, Decodes(small), seed=0).score
    assert swept(Rebuilds(short), capacity=[50]) == swept(Decodes(small), capacity=[50]) == right
    assert swept(baselines.make("mpc", short), capacity=[50]) == swept("mpc", capacity=[50])
    assert swept(Decodes(short), cycle_cost=[0]) == ws.rollout(short, Decodes(short), seed=0).score
    hidden = Decodes(short)
    for policy in (hidden, lambda observation: hidden.predict(observation)[0]):
        with pytest.raises(ValueError, match=r"capacity of 200 MWh, not 50.*for_scenario"):
            swept(policy, capacity=[50])
    with pytest.raises(ValueError, match="for_scenario"):
        bench.size(short, energy_cost=1, power_cost=1, running_cost=0, policy=hidden, episodes=1)
    with pytest.warns(UserWarning, match="may misread"):
        bench.benchmark(small, hidden, episodes=1)
    with pytest.warns(UserWarning, match="changes the units"):
        swept(rule, capacity=[50])


def test_a_baseline_that_assumes_other_rules_is_benchmarked_as_it_is(short, scored, own_loop):
    mistaken = baselines.make("mpc", short.replace(charge_efficiency=0.5))
    np.testing.assert_allclose(scored(mistaken), own_loop(mistaken), 1e-6)
