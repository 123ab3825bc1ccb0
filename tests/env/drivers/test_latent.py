"""A generator's factors: they make its episodes, and nothing shows before they say that it does."""

from dataclasses import replace

import numpy as np
import pytest
from generators import GENERATORS, Nudged, first_change, nudges, revealed
from scipy.special import ndtri

import wind_storage_env as ws
from wind_storage_env.drivers.kalman import Factor, Filtered
from wind_storage_env.drivers.latent_checks import latent_model
from wind_storage_env.drivers.process import Tilt, correlation


def seen(scenario, episode):
    """By step: the observation, and the reward that came with it."""

    class Spy:
        def predict(self, observation, **_):
            observations.append(observation.copy())
            return np.full(scenario.actions.size, 0.3), None

    observations = []
    profits = ws.rollout(scenario, Spy(), episode).steps["profit"]
    return np.column_stack([observations, [0, *profits[:-1]]])


@pytest.mark.parametrize("scenario", GENERATORS.values(), ids=GENERATORS)
def test_no_observation_or_reward_tells_of_a_score_before_it_is_revealed(scenario):
    latent = latent_model(scenario)

    def drawn(*nudge):
        episode = scenario.driver.sample(scenario, Nudged(np.random.default_rng(0), *nudge))
        scores = latent.draw(Nudged(np.random.default_rng(0), *nudge), episode)
        latent.check(scores, episode)
        return scores, seen(scenario, episode)

    scores, usual = drawn()
    margins = []
    for nudge in nudges(scenario, 40):
        other_scores, other = drawn(*nudge)
        if (shown := first_change(usual, other)) < np.inf:
            margins.append(shown - max(revealed(latent, scores, other_scores), 0))
    assert min(margins) == 0


def test_a_generator_that_draws_otherwise_is_noticed():
    scenario = GENERATORS["auction"]
    latent = latent_model(scenario)
    with pytest.raises(RuntimeError, match="no longer draws"):
        latent.check(latent.draw(np.random.default_rng(1), None), scenario.sample(0))


@pytest.mark.parametrize("tilt", [None, Tilt((-0.5, 0.1, 0.7), 0.8)])
def test_the_filter_is_the_conditioning_of_a_normal_vector(tilt):
    memory = (0.6, 0.5, 0.97)
    steps = np.arange(12)
    scores = np.random.default_rng(0).standard_normal((3, 12))
    filtered = Filtered(Factor("market", steps, steps // 4 * 4, memory, tilt), scores)
    covariance = correlation(memory, steps[:, None] - steps)
    if tilt:
        weights = np.resize(tilt.weights, 12)
        covariance *= np.sqrt(np.outer(1 - weights**2, 1 - weights**2))
        covariance += np.outer(weights, weights) * 0.8 ** np.abs(steps[:, None] - steps)

    def given(count):
        weights = np.linalg.solve(covariance[:count, :count], covariance[:count])
        return scores[:, :count] @ weights, covariance - covariance[:, :count] @ weights

    mean, left = given(4)
    found_mean, deviation = filtered.forecast(steps, np.array(3))
    np.testing.assert_allclose(found_mean, mean, atol=1e-9)
    np.testing.assert_allclose(deviation**2, left.diagonal(), atol=1e-9)
    (responses,) = filtered.responses(steps[None], np.array([3]))
    np.testing.assert_allclose(responses.T @ responses, left - given(8)[1], atol=1e-9)
    surprise, _ = filtered.surprise(steps[4:], np.array(3))
    np.testing.assert_allclose(surprise, (scores - mean)[:, 4:] / deviation[4:])


@pytest.mark.parametrize("name", ["auction", "building", "periodic auction", "quarter-hours"])
def test_the_expected_real_time_prices_are_the_mean_of_the_prices(name):
    scenario = GENERATORS[name]
    if name == "periodic auction":  # so that the sell price is often lowered to the buy price
        driver = scenario.driver
        scenario = scenario.replace(driver=replace(driver, sell_mean=driver.buy_mean))
    latent = latent_model(scenario)
    steps = np.arange(2)

    def prices(scores, deviation):
        forward = np.full(scores["wind"].shape, 50.0)
        return latent.real_time(scores, np.full(2, deviation), forward, steps)

    means = {name: np.full((1, 2), 0.7) for name in latent.factors}
    nodes = 0.8 * ndtri((np.arange(20_000) + 0.5) / 20_000)
    rng = np.random.default_rng(0)
    drawn = {
        name: means[name] + (factor.role == "real-time") * rng.permutation(nodes)[:, None]
        for name, factor in latent.factors.items()
    }
    np.testing.assert_allclose(prices(means, 0.8)[:, 0], prices(drawn, 0.0).mean(1), rtol=1e-3)
