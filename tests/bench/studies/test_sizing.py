import numpy as np
import pandas as pd
import pytest

import baselines
import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_bench.reports import (
    sizing_wording,
)

pytestmark = pytest.mark.usefixtures("no_report")
COSTS = {"energy_cost": 20_000, "power_cost": 50_000, "running_cost": 0.02, "lifetime": 10}
SIZES = {"capacities": [20, 100, 3000], "powers": [2, 30, 400], "policy": "small-battery"}


@pytest.fixture(scope="module")
def sizing():
    scenario = ws.load_scenario("pjm-blocks", episode_steps=40, ramp=0.01, initial_level="full")
    return bench.size(scenario, **COSTS, **SIZES, episodes=4)


def test_the_yearly_gain_is_undiscounted_cash_over_real_hours_with_no_ramp(sizing):
    def cash(capacity):
        settings = {"capacity": capacity, "power": 30, "discount": 1, "episode_steps": 40}
        scenario = ws.load_scenario("pjm-blocks", **settings)
        policy = baselines.make("small-battery", scenario)
        return np.mean(
            [ws.rollout(scenario, policy, seed=k).steps["profit"].sum() for k in range(4)]
        )

    for capacity in (100, 3000):  # the power limits only the second
        expected = (cash(capacity) - cash(0)) * 365 / 10
        assert sizing.summary["yearly_gain"][capacity, 30] == pytest.approx(expected)
    assert (sizing.summary["clairvoyant_ceiling"] >= sizing.summary["yearly_gain"]).all()


@pytest.mark.parametrize("rate", [0, 0.07])
def test_money_agrees_with_a_table_of_cash_flows(sizing, rate):
    row = sizing.with_costs(interest_rate=rate).summary.loc[100, 30]

    def npv(capital):
        net = row["yearly_gain"] - 0.02 * capital
        return sum(net / (1 + rate) ** year for year in range(1, 11)) - capital

    assert row["npv"] == pytest.approx(npv(3.5e6))
    assert npv(row["break_even_cost"]) == pytest.approx(0, abs=1e-3)
    assert row["payback_years"] * (row["yearly_gain"] - 70_000) == pytest.approx(3.5e6)


def test_the_answer_can_be_a_size_an_edge_or_no_battery(sizing, short):
    assert sizing.best == (100, 30) and not sizing.edges
    narrow = {**SIZES, "capacities": [20, 100], "powers": [30]}
    edge = bench.size(short, **COSTS, **narrow, episodes=4)
    assert edge.edges == [
        "largest capacity"
    ] and "edge of the range" in sizing_wording.sizing_answer(edge)
    dear = sizing.with_costs(energy_cost=1e8)
    assert dear.best == (0, 0) and sizing_wording.sizing_answer(dear).startswith("No battery")
    assert np.isinf(dear.summary["payback_years"][100, 30])


def test_by_default_one_long_episode_is_played_and_the_result_is_read_back(short, tmp_path):
    options = {"capacities": [50], "powers": [9], "policy": "small-battery", "out": tmp_path}
    sizing = bench.size(short, **COSTS, **options)
    assert sizing.results[50, 9].metrics["hours"].min() > 8760
    pd.testing.assert_frame_equal(bench.load(tmp_path).summary, sizing.summary, check_exact=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"energy_cost": -1}, "energy_cost must be"),
        ({"power_cost": None}, "power_cost must be"),
        ({"running_cost": 5000}, "share of the capital"),
        ({"interest_rate": 7}, "such as 0.07"),
        ({"lifetime": 0}, "lifetime must be"),
        ({"capacities": []}, "range of capacity is empty"),
        ({"powers": [0]}, "range of power is empty"),
        ({"capacities": [-5]}, "Each capacity"),
        ({"capacities": range(1, 101), "powers": range(1, 101)}, "10,000 points"),
        ({"powers": range(10**12)}, "at most 1,000"),
        ({"policy": "clairvoyant"}, "cannot see the future"),
    ],
)
def test_bad_terms_are_named(short, change, message):
    with pytest.raises(ValueError, match=message):
        bench.size(short, **{**COSTS, **SIZES, **change})
