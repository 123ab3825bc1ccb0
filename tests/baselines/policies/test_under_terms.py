"""The planners under support, grid fees, a limit price and a cycle limit."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from strategies import episodes, flat, pick, scenarios, seeds, with_capacity_prices, with_terms

import baselines
import wind_storage_env as ws
from baselines.bounds.perfect_day_ahead import perfect_gain
from wind_storage_env.simulation.rollout import simulate
from wind_storage_env.vector import WindStorageVectorEnv

# With each case's output and prices in a step, and then in the next: the gain of 10 MWh.
CASES = {
    "curtailed output": ([30, 0], [50, 50], {"export_limit": 20}, 500),
    "earns the premium": ([30, 0], [50, 50], {"export_limit": 20, "premium": 7}, 570),
    "from the grid": ([0, 0], [10, 50], {"min_contract": -50, "import_fee": 15}, 250),
    "from the plant": ([30, 0], [10, 50], {"min_contract": -50, "import_fee": 15}, 400),
    "a fee beyond the spread": ([0, 0], [10, 50], {"min_contract": -50, "import_fee": 45}, 0),
    "avoids a sale at a loss": ([30, 0], [-20, 50], {}, 700),
    "which a limit price avoids too": ([30, 0], [-20, 50], {"limit_price": 0}, 500),
}


@pytest.mark.parametrize("case", CASES)
def test_the_terms_change_what_a_battery_is_worth(case):
    wind, price, terms, gain = CASES[case]
    auction = {"lead": 1, "count": 2, "step_hours": 1, "episode_steps": 3, "discount": 1}
    scenario = ws.load_scenario("pjm-constant", capacity=10, imbalance_fee=200, **auction, **terms)
    certain = {"wind_low": (0, *wind), "wind_high": (0, *wind)}
    for market in ("forward", "buy", "sell"):
        certain |= {f"{market}_mean": (60, *price), f"{market}_std": (0, 0, 0)}
    scenario = scenario.replace(driver=replace(scenario.driver, **certain))
    episode = scenario.sample(0)
    bare = scenario.without_battery()
    reference = ws.rollout(bare, baselines.make("bid-forecast", bare), episode).score
    assert perfect_gain(scenario, episode) == pytest.approx(gain, abs=0.01)
    for name in ("schedule", "steering", "mpc", "clairvoyant"):
        run = ws.rollout(scenario, baselines.make(name, scenario), episode)
        assert run.score - reference == pytest.approx(gain, abs=0.5), name


@given(with_terms(scenarios(), limit_price=False), episodes())
@settings(max_examples=15)
def test_under_support_and_fees_the_recursion_equals_the_program(scenario, episode):
    scenario = scenario.replace(block=1)
    plain = baselines.clairvoyant_bound(scenario, episode, solver="cvxpy")
    assert baselines.clairvoyant_bound(scenario, episode) == pytest.approx(plain, 1e-6, abs=1e-3)
    if scenario.timing == "paper" and scenario.charge_efficiency == scenario.discharge_efficiency:
        run = ws.rollout(scenario, baselines.make("clairvoyant", scenario), episode)
        assert run.score == pytest.approx(plain, 1e-5, abs=20)  # with no losses nothing is burnt


@given(with_terms(scenarios()), episodes(), pick(["random", "schedule", "clairvoyant"]))
@settings(max_examples=12)
def test_no_policy_beats_the_program(scenario, episode, name):
    run = ws.rollout(scenario, baselines.make(name, scenario), episode)
    bound = baselines.clairvoyant_bound(scenario, episode)
    assert run.score <= bound + 1e-6 * abs(bound) + 0.01


def test_bidding_the_forecast_leaves_an_idle_battery_and_no_trade_below_the_limit():
    market = {"count": 12, "block": 2, "min_contract": -50, "initial_level": 50}
    scenario = ws.load_scenario("dk1", episode_steps=48, limit_price=0, **market)
    episode = replace(flat(20, -5, steps=48), wind_forecast=np.full(48, 30))
    steps = ws.rollout(scenario, baselines.make("bid-forecast", scenario), episode).steps
    assert steps["level"] == pytest.approx(50, abs=0.01)
    assert steps["profit"] == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(
    ("terms", "profit"),
    [
        ({"strike_price": 80, "support_at_negative_prices": False}, 27_987_520),
        ({"limit_price": 0}, 20_065_726),
    ],
)
def test_a_danish_year_of_support_equals_the_direct_sum(data, terms, profit):
    scenario = ws.load_scenario("dk2-2024", forecasts="recorded", **terms).without_battery()
    run = ws.rollout(scenario, baselines.make("bid-forecast", scenario), seed=0)
    assert run.score == pytest.approx(profit, rel=1e-6)


def test_a_danish_year_of_perfect_trading_equals_a_plain_lp(data):
    scenario = ws.load_scenario("dk2-2024", forecasts="recorded")
    episode = scenario.sample(0)
    assert perfect_gain(scenario.replace(import_fee=20), episode) == pytest.approx(3_474_280, 1e-5)
    assert perfect_gain(scenario, episode, max_cycles=1) == pytest.approx(3_110_973, 1e-5)


def daily_cycles(scenario, drawn):
    taken = np.maximum(-drawn, 0) / scenario.discharge_efficiency
    return taken.reshape(-1, scenario.day_steps).sum(1) / scenario.capacity


MARKETS = [
    {},
    {"count": 6, "block": 4, "retention": 0.99},
    {"count": 1, "lead": 3, "gate": 0, "episode_steps": 48, "capacity": 20},
    {"export_limit": 50, "import_limit": 0, "limit_price": 60, "premium": 10},
    {"ancillary_limit": 10, "ancillary_symmetric": True},
]


@pytest.mark.parametrize("market", MARKETS)
@given(seeds)
@settings(max_examples=1)
def test_schedule_keeps_its_cycle_limit_as_simulated(market, seed):
    battery = {"capacity": 40, "power": 20, "min_contract": -50, "episode_steps": 96}
    scenario = with_capacity_prices(ws.load_scenario("dk1", **battery | market))
    drawn = [scenario.sample(seed), scenario.sample(seed + 1)]
    for run in simulate(scenario, baselines.make("schedule", scenario, max_cycles=0.3), drawn):
        assert 0.2 < daily_cycles(scenario, run.steps["drawn"]).max() <= 0.3
        assert run.steps["unheld"].sum() == 0


def test_under_a_cycle_limit_schedule_takes_the_best_cycle_of_each_day_and_delivers_it():
    ideal = {"charge_efficiency": 1, "discharge_efficiency": 1, "capacity": 10, "min_contract": -10}
    scenario = ws.load_scenario("dk1", timing="paper", **ideal)
    price = np.tile(np.repeat([20, 50, 20, 90], 6), 3)
    episode = replace(flat(0, price, price, price, steps=72), wind_forecast=np.zeros(72))
    assert perfect_gain(scenario, episode, max_cycles=1) == pytest.approx(3 * 700)
    for cycles, gain in ((1, 700), (1.5, 850), (None, 1000)):
        run = ws.rollout(scenario, baselines.make("schedule", scenario, max_cycles=cycles), episode)
        assert run.score == pytest.approx(2 * gain, abs=0.1)  # nothing is bid for the first day
        assert run.steps["imbalance"] == pytest.approx(0, abs=1e-3)


def test_the_count_of_cycles_starts_again_with_each_episode_of_a_vector_env():
    envs = WindStorageVectorEnv(2, "dk1", episode_steps=48, capacity=20)
    policy = baselines.make("schedule", envs.scenario, max_cycles=0.5)
    observations, _ = envs.reset(seed=0)
    drawn = []
    for _ in range(48 + 1 + 48):  # one step resets
        observations, *_, info = envs.step(policy.predict(observations)[0])
        drawn.append(info["drawn"].copy())
    cycles = daily_cycles(envs.scenario, np.delete(drawn, 48, axis=0).T)
    assert cycles.max() <= 0.5
    assert cycles[1::2] == pytest.approx(0.5, abs=0.1)  # the second day of each episode


@pytest.mark.parametrize(
    ("cycles", "market", "reason"),
    [
        (0, {}, "max_cycles must be"),
        (1, {"participation": "day-ahead"}, "forces the battery"),
        (1, {"count": 1, "block": 36}, "counts by the day"),
    ],
)
def test_a_cycle_limit_that_cannot_be_kept_is_refused(cycles, market, reason):
    with pytest.raises(ValueError, match=reason):
        baselines.make("schedule", ws.load_scenario("dk1", **market), max_cycles=cycles)
