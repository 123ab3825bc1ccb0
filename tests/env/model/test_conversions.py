"""The conversions give the same worked values for every kind of number."""

import numba
import numpy as np
import pytest

import wind_storage_env as ws
from wind_storage_env.model import rules

BATTERY = ws.load_scenario(
    charge_efficiency=0.8, discharge_efficiency=0.5, retention=0.9, reserve=10, cycle_cost=4
)
# Each function's values at 20 and at -20.
LINEAR = {
    "retained": [19, -17],
    "retained_above_reserve": [18, -18],
    "drawn_for": [25, -25],
    "delivered_by": [10, -10],
    "rise_by": [16, -16],
    "fall_for": [40, -40],
    "rise_cost": [25, -25],
    "fall_revenue": [8, -12],
}
ALL = {**LINEAR, "drawn_by": [25, -10], "move_by": [16, -40]}


@pytest.mark.parametrize("name", ALL)
def test_floats_arrays_tensors_and_kernels_agree(name):
    import torch

    convert = getattr(rules, name)
    expected = pytest.approx(ALL[name])
    compiled = numba.njit(lambda plants, x: convert(plants[0], x))
    assert [convert(BATTERY, x) for x in (20, -20.0)] == expected
    assert convert(BATTERY.plant[0], np.array([20.0, -20.0])).tolist() == expected
    assert convert(BATTERY, torch.tensor([20.0, -20.0])).tolist() == expected
    assert [compiled(BATTERY.plant, x) for x in (20.0, -20.0)] == expected


@pytest.mark.parametrize("name", LINEAR)
def test_the_linear_ones_take_cvxpy_expressions(name):
    import cvxpy as cp

    expression = getattr(rules, name)(BATTERY, cp.Variable(2, value=[20, -20]))
    assert expression.is_affine()
    assert expression.value == pytest.approx(LINEAR[name])


def test_balancing_takes_up_the_imbalance_after_the_leak():
    level = rules.balancing_level(BATTERY, 110.0, np.array([20.0, -20.0]))
    assert level == pytest.approx([116, 60])
