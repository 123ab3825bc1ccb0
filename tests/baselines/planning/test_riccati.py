"""LQ control against scipy and a simulation."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from simulated import agrees

import wind_storage_env as ws
from baselines.planning.linear_quadratic import Riccati

AUCTION = {"lead": 14, "count": 24, "gate": 10}


def test_one_phase_equals_scipys_riccati_solution():
    model = Riccati(ws.load_scenario("pjm-constant"))
    stage, x, u, root = model.stages[0], slice(0, 5), slice(7, 9), 0.99**0.5
    a, b = root * stage.transition[x, x], root * stage.transition[x, u]
    expected = solve_discrete_are(a, b, stage.cost[x, x], stage.cost[u, u], s=stage.cost[x, u])
    assert model.values[0][x, x] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("name", "overrides"), [("pjm-blocks", {}), ("pjm-hourly", AUCTION)])
def test_the_lq_value_is_what_its_model_costs_in_simulation(name, overrides):
    model, rng = Riccati(ws.load_scenario(name, **overrides)), np.random.default_rng(0)
    y, cost = np.tile(np.eye(len(model.values[0]))[-1], (400, 1)), np.zeros(400)
    for t in range(1200):
        k = t % len(model.stages)
        stage = model.stages[k]
        seen = np.insert(y, -1, rng.normal(stage.wind_mean, stage.wind_variance**0.5, 400), axis=1)
        z = np.hstack([seen, seen @ model.gains[k].T])
        cost, y = cost + 0.99**t * ((z @ stage.cost) * z).sum(1), z @ stage.transition.T
    assert agrees(cost, model.values[0][-1, -1])
