"""The synthetic world's draws."""

import numpy as np
import pytest
from scipy.special import ndtri

import wind_storage_env as ws
from wind_storage_env.drivers.periodic import normal_from


def test_synthetic_draws_have_the_stated_distribution():
    u = np.concatenate([np.linspace(1e-9, 1 - 1e-9, 20_001), np.geomspace(1e-8, 0.01, 2000)])
    assert [normal_from(x) for x in u] == pytest.approx(ndtri(u).clip(-5, 5), abs=2e-4)
    scenario = ws.load_scenario("pjm-blocks", episode_steps=200_000)
    draws = scenario.sample(0).table.reshape(4, -1, 4)
    assert draws.mean(1)[:, 0] == pytest.approx([259.974, 29.478, 60.36, 15.09], rel=3e-3)
    assert draws.std(1)[:, 0] == pytest.approx([70.927, 2.6895, 3.6955, 1.4782], rel=1e-2)
    assert np.corrcoef(draws[:, :, 0]) == pytest.approx(np.eye(4), abs=0.015)
