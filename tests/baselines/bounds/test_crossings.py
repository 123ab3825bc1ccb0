"""Bitar, Khargonekar and Poolla's results."""

import numpy as np
import pandas as pd
import pytest

import baselines
import wind_storage_env as ws
from wind_storage_env.simulation.rollout import simulate

MARKET = (40, 80, 10)
LOSSY = {"retention": 0.95, "charge_efficiency": 0.8, "discharge_efficiency": 0.9}


def block_wind(intervals, autocorrelation=0.0):
    scenario = ws.load_scenario(
        "block", autocorrelation=autocorrelation, episode_steps=1 + 12 * intervals
    )
    return scenario.sample(0).wind[1:].reshape(-1, 12)


def finite_difference(wind, market=MARKET, capacity=1e-6, **store):
    with_it, without = (
        baselines.optimal_offer(wind, *market, capacity=b, **store).profit for b in (capacity, 0)
    )
    return (with_it - without) / capacity


@pytest.mark.parametrize(
    ("autocorrelation", "store", "expected"), [(0, {}, 248.7), (0, LOSSY, 226.5), (0.9, {}, 75.0)]
)
def test_crossings_give_the_finite_difference(autocorrelation, store, expected):
    wind = block_wind(20_000, autocorrelation)
    found = baselines.crossing_value(wind, *MARKET, **store)
    assert found.value == pytest.approx(finite_difference(wind, **store), rel=1e-3)
    assert abs(found.value - expected) < found.interval[1] - found.interval[0] < 6
    assert found.contract == pytest.approx(5 / 9, abs=0.02)


def test_the_interval_holds_the_true_value_about_95_times_in_100():
    rng = np.random.default_rng(0)
    intervals = [
        baselines.crossing_value(rng.random((400, 12)), *MARKET).interval for _ in range(300)
    ]
    assert 0.91 < np.mean([low < 248.89 < high for low, high in intervals]) < 0.99


def test_corollary_5_6_holds_for_any_independent_wind():
    skewed = np.random.default_rng(0).exponential(size=(20_000, 5))
    expected = finite_difference(skewed, (20, 80, 10))
    assert baselines.independent_crossing_value(5, 20, 80, 10) == pytest.approx(expected, rel=0.02)
    assert baselines.independent_crossing_value(12, *MARKET) == pytest.approx(248.89, abs=0.005)


@pytest.mark.parametrize("store", [{}, LOSSY])
@pytest.mark.parametrize(("price", "level"), [(5, 0), (70, 1)])
def test_wind_that_rests_on_the_contract(price, level, store):
    wind, market = (3 * block_wind(3000, 0.8) - 1).clip(0, 1), (price, 80, 10)
    found = baselines.crossing_value(wind, *market, **store)
    assert (found.contract, found.crossings) == (level, 0)  # the formula alone would give nothing
    assert found.value == pytest.approx(
        finite_difference(wind, market, **store), rel=1e-3, abs=1e-3
    )


@pytest.mark.parametrize("price", [1, 40, 78])
def test_real_wind_meets_the_finite_difference(data, price):
    danish = pd.read_csv(data / "dk1-2021/Winddata2021_15min.csv")["Measurement"]
    pjm = pd.read_csv(data / "pjm-2004/Wind.CSV")["OBSPWR"] / 100
    for record in (danish, pjm):
        wind, market = record.to_numpy().reshape(-1, 12), (price, 80, 10)
        assert baselines.crossing_value(wind, *market).value == pytest.approx(
            finite_difference(wind, market), rel=2e-3
        )


def test_the_supply_curve_of_uniform_wind_is_the_price_ratio():
    prices = np.linspace(0, 80, 9)
    assert baselines.quantile_contract(block_wind(5000), prices, 80, 10) == pytest.approx(
        (prices + 10) / 90, abs=0.01
    )
    assert ws.rollout("block", baselines.make("newsvendor", "block"), seed=0).steps["due"][
        1:
    ] == pytest.approx(5 / 9, abs=1e-4)


def test_profit_is_concave_in_the_contract_the_capacity_and_the_rate():
    scenario, wind, grid = (
        ws.load_scenario("block", penalty_spread=0),
        block_wind(500),
        np.linspace(0, 1, 9),
    )
    drawn = [scenario.sample(i) for i in range(100)]
    by_contract = [
        np.mean(
            [
                r.score
                for r in simulate(
                    scenario, baselines.make("threshold", scenario, contract=x), drawn
                )
            ]
        )
        for x in grid
    ]
    by_capacity = [
        baselines.optimal_offer(wind, *MARKET, capacity=b, rate=0.3).profit for b in grid
    ]
    by_rate = [baselines.optimal_offer(wind, *MARKET, capacity=0.5, rate=r).profit for r in grid]
    for profits in (by_contract, by_capacity, by_rate):
        assert np.diff(profits, 2).max() < 1e-4 < np.ptp(profits)
    assert min(np.diff(by_capacity).min(), np.diff(by_rate).min()) > -1e-6


def test_threshold_earns_what_dynamic_programming_does():
    grid, wind = np.linspace(0, 0.5, 51), (np.arange(200) + 0.5) / 200
    move = grid - grid[:, None]

    def optimum(contract):
        imbalance, value = wind - move[:, :, None] - contract, np.zeros(51)
        profit = (
            np.minimum(80 * imbalance, -10 * imbalance) - 1e9 * (abs(move) > 0.2001)[:, :, None]
        )
        for _ in range(12):
            value = (profit + value[:, None]).max(1).mean(1)
        return 12 * 40 * contract + value[0]

    scenario = ws.load_scenario("block", power=0.2)
    policy = baselines.make("threshold", scenario)
    scores = [
        run.score for run in simulate(scenario, policy, [scenario.sample(i) for i in range(20_000)])
    ]
    best = max(optimum(contract) for contract in np.linspace(0.4, 0.7, 16))
    assert optimum(policy.contract) > best - 0.1
    assert np.mean(scores) == pytest.approx(best, abs=4 * np.std(scores) / 20_000**0.5)


@pytest.mark.parametrize(
    ("wind", "market", "message"),
    [
        ([0.1, 0.2], MARKET, "intervals by slots"),
        ([[np.nan]], MARKET, "finite"),
        ([[0.5]], (90, 80, 10), "Assumption 1"),
    ],
)
def test_bad_input_is_named(wind, market, message):
    with pytest.raises(ValueError, match=message):
        baselines.crossing_value(wind, *market)
