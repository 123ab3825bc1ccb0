import numpy as np
import pytest
from scipy.optimize import linprog

import wind_storage_env as ws
from agents.encoding import water_values as water

STEPS = 9


def best_profit(scenario, expectation, level, terminal_value):
    """A plain LP over rises, falls, purchases and sales."""
    buy, sell, surplus, max_rise, max_fall, floor, ceiling = expectation
    steps, eye = len(buy), np.eye(len(buy))
    charge, discharge = scenario.charge_efficiency, scenario.discharge_efficiency
    wear = scenario.cycle_cost * discharge
    costs = np.r_[
        np.full(steps, -terminal_value), np.full(steps, terminal_value + wear), buy, -sell
    ]
    summed = np.tril(np.ones((steps, steps)))
    moved = np.hstack([summed, -summed, 0 * eye, 0 * eye])
    solved = linprog(
        costs,
        A_ub=np.vstack([moved, -moved]),
        b_ub=np.r_[ceiling - level, level - floor],
        A_eq=np.hstack([eye / charge, -eye * discharge, -eye, eye]),
        b_eq=surplus,
        bounds=[(0, most) for most in (*max_rise, *max_fall, *[None] * 2 * steps)],
    )
    return terminal_value * level - solved.fun


def prospect_on_the_grid(scenario, rng):
    """Every move that matters is a whole number of cells, so the cells lose nothing."""
    prices = rng.uniform(20, 80, STEPS)
    moves = 10.0 * rng.integers(-4, 5, STEPS)
    surplus = np.where(moves > 0, moves / 0.95, moves * scenario.discharge_efficiency)
    buy, sell = prices + rng.uniform(0, 15, STEPS), prices - rng.uniform(0, 15, STEPS)
    limits = np.repeat([[30.0], [50.0], [0.0], [100.0]], STEPS, axis=1)
    return np.vstack([buy, sell, surplus, limits])


@pytest.mark.parametrize("seed", range(3))
def test_water_values_are_the_slopes_of_a_plain_lp(seed):
    scenario = ws.load_scenario("dk1", discharge_efficiency=0.9, cycle_cost=3)
    expectation = prospect_on_the_grid(scenario, np.random.default_rng(seed))
    (values,) = water.water_values(
        scenario.plant, expectation[None], np.array([STEPS]), np.array([45.0])
    )
    profits = [
        best_profit(scenario, expectation[:, 1:], level, 45.0) for level in range(0, 101, 10)
    ]
    np.testing.assert_allclose(values, np.diff(profits) / 10, atol=1e-6)


def test_a_plan_charges_in_the_trough_and_discharges_at_the_peak():
    prices = np.array([50.0, 10, 11, 50, 90, 80, 50])
    limits = np.repeat([[50.0], [50.0], [0.0], [100.0]], len(prices), axis=1)
    expectation = np.vstack([prices, prices, 0 * prices, limits])
    levels, _ = water.planned_levels(
        ws.load_scenario("dk1").plant, expectation[None], np.array([7]), np.array([0.0])
    )
    assert levels[0].tolist() == [50, 0, 50, 100, 100, 50, 0, 0]
