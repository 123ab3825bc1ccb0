"""A model whose `predict` is not Stable-Baselines3's scores as its rule does, or is refused."""

import gymnasium as gym
import numpy as np
import pytest

import wind_storage_bench as bench
import wind_storage_env as ws

pytestmark = pytest.mark.usefixtures("no_report")


def rule(observation):
    return np.tanh(observation[..., :2])


class BatchesOnly:
    def predict(self, x):
        return np.array([rule(row) for row in x])


class OneAtATime:
    def predict(self, state, **options):
        return np.tanh(state[0]), np.tanh(state[1])


class NoState:
    def predict(self, observation, deterministic=False):
        return rule(observation) * deterministic, None


class AnyKeyword:
    def predict(self, observation, **options):
        return rule(observation)


class WrongSize:
    def predict(self, x):
        return np.zeros(5)


class PassesOn:
    def predict(self, x, **options):
        return BatchesOnly().predict(x, **options)


@pytest.mark.parametrize("model", [BatchesOnly(), OneAtATime(), NoState(), AnyKeyword()])
def test_it_scores_as_the_same_rule_given_as_a_function(short, model):
    wrapped = bench.Wrapped(model, gym.wrappers.RecordEpisodeStatistics)
    entries = {"function": rule, "model": model, "wrapped": wrapped}
    scores = bench.benchmark(short, entries, episodes=3, ceiling=False).scores
    np.testing.assert_allclose(scores[["model", "wrapped"]], scores[["function"] * 2], rtol=1e-5)
    assert ws.rollout(short, model, seed=1).score == pytest.approx(scores["function"][1], rel=1e-5)


@pytest.mark.parametrize("model", [WrongSize(), PassesOn()])
def test_one_that_cannot_be_run_is_refused_with_the_remedy(short, model):
    with pytest.raises(ValueError, match="plain function"):
        ws.rollout(short, model, seed=0)
    with pytest.warns(UserWarning, match="plain function"):
        bench.benchmark(short, {"mine": model}, episodes=1, ceiling=False)
