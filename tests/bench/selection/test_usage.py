import numpy as np
import pytest

import baselines
import wind_storage_env as ws
from wind_storage_bench.measuring.metrics import rainflow_cycles, usage


def test_rainflow_counts_the_example_of_astm_e1049():
    loads = np.array([-2, 1, -3, 5, -1, 3, -4, 4, -2])
    counted = rainflow_cycles(loads + 4, capacity=10)
    assert counted == {0.3: 0.5, 0.4: 1.5, 0.6: 0.5, 0.8: 1.0, 0.9: 0.5}


def test_a_battery_at_rest_has_no_cycles():
    assert rainflow_cycles(np.full(9, 3.0), capacity=10) == {}


def test_the_cycles_add_up_to_half_of_the_levels_travel_from_the_start(short):
    full = short.replace(initial_level="full")
    runs = [ws.rollout(full, baselines.make("random", full), seed=seed) for seed in range(2)]
    travel = sum(np.abs(np.diff([full.capacity, *run.steps["level"]])).sum() for run in runs)
    found = usage(runs)
    assert found["counts"] @ found["depths"] == pytest.approx(travel / 2 / full.capacity, rel=1e-3)
