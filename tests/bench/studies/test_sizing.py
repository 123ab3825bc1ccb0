import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import baselines
import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_bench.reports.text.sizing_answer import caveats, verdict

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
    assert edge.edges == ["largest capacity"] and "edge of the range" in " ".join(caveats(edge))
    assert list(edge.results) == [(20, 30), (100, 30)]  # a range that is given is kept to
    dear = sizing.with_costs(energy_cost=1e8)
    assert dear.best == (0, 0)
    assert np.isinf(dear.summary["payback_years"][100, 30])


def test_under_three_months_there_are_figures_and_no_verdict(sizing):
    assert verdict(sizing).startswith("There is no verdict, since 40 days")
    assert "best size" not in " ".join(caveats(sizing)) and sizing.by_year is None
    assert not sizing.to_dict()["has_verdict"]


def test_with_no_cycle_life_the_free_cycles_are_counted(sizing):
    cycles = 10 * sizing.summary["cycles_per_year"][sizing.best]
    assert f"{cycles:,.0f} cycles in all are free" in " ".join(caveats(sizing))
    assert np.isinf(sizing.summary["life_years"][sizing.best])


def test_the_foresight_gain_is_the_clairvoyants_with_the_battery_less_its_own_with_none(sizing):
    def score(capacity):
        scenario = ws.load_scenario("pjm-blocks", capacity=capacity, discount=1, episode_steps=40)
        return np.mean(
            [baselines.clairvoyant_bound(scenario, scenario.sample(k)) for k in range(4)]
        )

    expected = (score(100) - score(0)) * 365 / 10
    assert sizing.summary["foresight_gain"][100, 30] == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore:Precision loss")  # some sizes differ in their cost alone
def test_sizes_are_told_from_the_best_by_their_paired_difference(sizing):
    def npv(size):
        gains = sizing.results[size].gains["small-battery"] * 365 / 10 if size[0] else np.zeros(4)
        capital = sizing.summary["capital_cost"][size]
        return sizing.costs.annuity * (gains - 0.02 * capital) - capital

    others = sizing.summary.index.drop(sizing.best)
    chance = {size: scipy.stats.ttest_rel(npv(sizing.best), npv(size)).pvalue for size in others}
    assert set(sizing.ties) == {size for size in others if chance[size] >= 0.05}
    assert 0 < len(sizing.ties) < len(others)


def test_a_sizing_of_a_later_format_is_refused(sizing, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps({**sizing.to_dict(), "format": 4}))
    with pytest.raises(ValueError, match="format 4, and this release reads format 3"):
        bench.load(tmp_path)
    content = sizing.to_dict()
    content["costs"]["subsidy"] = 1
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match="'subsidy' of a later release"):
        bench.load(tmp_path)


def test_by_default_one_long_episode_is_simulated_and_the_result_is_read_back(short, tmp_path):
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
        ({"lifetime": 1e9}, "lifetime must be at most 100"),
        ({"cycle_life": -6000}, "cycle_life must be"),
        ({"cycle_life": float("nan")}, "such as 6000"),
        ({"calendar_life": 7300}, "years that unused cells"),
        ({"end_of_life": 70}, "such as 0.7"),
        ({"depth_exponent": 0}, "depth_exponent must be"),
        ({"replacement_cost": 150_000}, "share of the energy cost"),
        ({"yearly_change": -5}, "such as -0.05"),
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
