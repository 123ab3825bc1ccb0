"""The model of a quarter-hourly imbalance price: its fit, its forecasts and the scenario `be`."""

from dataclasses import replace

import numpy as np
import pytest

import wind_storage_env as ws
from baselines.bounds.penalty.information import Information
from wind_storage_env.drivers.calibration import misfits, summary
from wind_storage_env.drivers.fitting import fitted_scenario, side_by_side
from wind_storage_env.drivers.latent_checks import latent_model
from wind_storage_env.drivers.process import Process, Tilt, covariance
from wind_storage_env.env import WindStorageEnv
from wind_storage_env.vector import WindStorageVectorEnv

BE = ws.load_scenario("be")


def test_tilted_scores_have_the_covariance_that_planners_assume():
    process = Process((0,), (1,), BE.driver.buy_spread.quantiles, (0.7, 0.5, 0.9))
    tilt = Tilt((-0.6, 0.0, 0.3, 0.8), 0.7)
    scores = process.normal_scores(np.random.default_rng(0), 200_000, tilt).reshape(-1, 8)
    steps = np.arange(8)
    expected = covariance(process.memory, tilt, steps[:, None], steps)
    assert expected.diagonal() == pytest.approx(1)
    assert np.cov(scores.T) == pytest.approx(expected, abs=0.035)


def test_be_is_what_the_fit_makes_and_keeps_the_spikes_of_the_data(data):
    settings = {"participation": "real-time", "price_history": 8, "episode_steps": BE.steps}
    record = ws.load_scenario("be-2025", **settings)
    fitted = fitted_scenario(record)
    assert fitted.replace(driver=BE.driver) == BE
    assert fitted.sample(0).table == pytest.approx(BE.sample(0).table, abs=5)
    comparison = side_by_side(record, fitted=BE)
    assert misfits(comparison) == []
    for name, (recorded, modelled) in comparison.items():
        if name.startswith("share of the widest") or name.endswith("deviation"):
            assert modelled == pytest.approx(recorded, rel=0.2), name


def test_the_statistics_of_spikes_are_those_of_a_made_up_series():
    spread = np.tile([1.0, -2.0, 3.0, -4.0], 240)
    spread[np.arange(960) % 40 < 2] = 500  # 5% of the steps, in pairs
    forward = np.full(960, 80.0)
    found = summary(BE, ws.Episode(0 * forward, forward, forward + spread, forward + spread))
    assert found["share of the widest 5% with another 0.25 h later"] == 0.5
    assert found["share of the widest 5% with another 1 h later"] == 0
    assert found["spread in quarter 3: deviation"] == 0


def test_a_planner_forecasts_the_spread_without_bias_and_better_with_a_longer_history():
    scenario = BE.replace(episode_steps=96)
    envs = WindStorageVectorEnv(200, scenario)
    observations, _ = envs.reset(seed=0)
    real = np.array([episode.buy_price - episode.forward_price for episode in envs.episodes])
    forecasts = []
    for _ in range(32):
        [(_, view)] = scenario.observations.views(observations)
        seen = (view, replace(view, price_history=None))
        means = [scenario.driver.describe(scenario, each, 1).mean[..., 0] for each in seen]
        forecasts.append([mean[:, 2] - mean[:, 1] for mean in means])
        observations = envs.step(np.zeros((200, 25)))[0]
    with_history, without = np.array(forecasts)[8:].transpose(1, 2, 0).reshape(2, -1)
    real = real[:, 8:32].ravel()
    assert np.polyfit(with_history, real, 1)[0] == pytest.approx(1, abs=0.1)
    assert (real - with_history).std() < (real - without).std() < 0.85 * real.std()


def test_the_env_takes_no_bids_and_shows_two_hours_of_prices():
    env = WindStorageEnv("be")
    assert (env.observation_space.shape, env.action_space.shape) == ((95,), (25,))
    env.reset(seed=0)
    infos = [env.step(np.ones(25, np.float32))[4] for _ in range(BE.steps)]
    assert not any(info["due"] or info["forward_revenue"] for info in infos)


@pytest.mark.parametrize("wrong", [{"spread_tilt": (0.1, 0.2)}, {"spread_per_ramp": (0, 0, 0, 1)}])
def test_a_pattern_needs_a_weight_below_one_for_each_step_of_the_hour(wrong):
    with pytest.raises(ValueError, match="for each step of an hour"):
        replace(BE.driver, **wrong)


def test_the_bound_replaces_each_price_by_its_mean_given_the_past():
    info = Information(latent_model(BE.replace(episode_steps=96)), range(300))
    expected = info.as_seen()[:, 2]
    errors = info.paths[:, 2] - expected
    forward = info.paths[:, 1]
    ramps = (np.roll(forward, -4, 1) - forward) * np.resize([-1, 0, 0, 1], 96)
    for known in (1 + 0 * forward, expected - forward, ramps, np.roll(errors, 1, 1)):
        products = (errors * known)[:, 1:-4].sum(1)
        assert abs(products.mean()) < 3.5 * products.std() / np.sqrt(len(products))
