"""Who is said to speculate, and the split of a gain into the battery's work and the bet."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from strategies import pick, seeds, with_capacity_prices

import baselines
import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_bench.measuring.speculation import GAIN_SOURCES, bid_forecast, undeliverable
from wind_storage_bench.reports.text import gains as gains_text
from wind_storage_bench.reports.text.benchmark import answer

pytestmark = pytest.mark.usefixtures("no_report")
QUICK = {"reference": "bid-forecast", "ceiling": False}
SOURCES = list(GAIN_SOURCES)
HOURS = np.arange(96)
DAY_AHEAD = 60 + 30 * np.sin(HOURS * np.pi / 12)
FORECAST = 40 + 20 * np.sin(HOURS / 7)


def farm(**changes):
    """One price, 100 MWh and 50 MW, and bids from -50 to 150."""
    plain = {"episode_steps": len(HOURS), "imbalance_fee": 0, "ancillary_limit": 0}
    return ws.load_scenario("dk2", **plain | changes)


def episode(forecast=FORECAST, spread=-10.0):
    output = forecast * np.random.default_rng(0).uniform(0.8, 1.2, len(HOURS)) * (HOURS >= 24)
    price = DAY_AHEAD + spread
    return ws.Episode(output, DAY_AHEAD, price, price, forecast, DAY_AHEAD)


def bidding(scenario, extra):
    """A user's policy that bids the forecast plus `extra`, and leaves the battery empty."""

    def policy(observation):
        ((_, view),) = scenario.observations.views(observation[None])
        return scenario.to_action(np.nan_to_num(view.wind_forecast[0, scenario.lead :]) + extra, 0)

    return policy


@pytest.mark.parametrize("forecast", [FORECAST, 0 * FORECAST], ids=["plant", "no output"])
def test_the_bettors_are_flagged_and_schedule_and_steering_are_not(forecast):
    names = ["schedule", "steering", "mpc", "newsvendor"]
    result = bench.benchmark(farm(), names, episodes=episode(forecast, spread=-60), **QUICK)
    summary = result.summary
    assert result.speculators == ["mpc", "newsvendor"]
    assert summary["imbalance_energy"]["steering"] > summary["imbalance_energy"]["schedule"] + 100
    assert not summary["gain_speculation"][:2].any()
    assert summary["gain_steering"]["schedule"] == pytest.approx(0, abs=1)
    assert summary["gain_arbitrage"]["schedule"] == pytest.approx(
        summary["gain"]["schedule"], abs=1
    )
    idle_battery = summary.loc["newsvendor", SOURCES].tolist()
    assert idle_battery == pytest.approx([0, 0, summary["gain"]["newsvendor"]], abs=1)
    assert summary[SOURCES].sum(axis=1).to_numpy() == pytest.approx(summary["gain"].to_numpy())
    assert "could not have planned to deliver. Speculation is " in answer(result)
    (table,) = gains_text.sources(result).values()
    assert table.loc["steering", "speculation"] == "0"


@pytest.mark.parametrize("fee", [0, 4])
def test_a_users_bet_is_worth_its_size_times_the_spread(fee):
    scenario = farm(imbalance_fee=fee)
    exact = replace(episode(), wind=FORECAST * (HOURS >= 24))
    result = bench.benchmark(scenario, {"mine": bidding(scenario, 30)}, episodes=exact, **QUICK)
    assert result.speculators == ["mine"]
    bet = 30 * 72 * (10 - fee)  # in each hour of three days
    assert result.summary.loc["mine", SOURCES].tolist() == pytest.approx([0, 0, bet], abs=1)


def test_a_bet_on_top_of_a_schedule_leaves_the_arbitrage_apart():
    scenario = farm(min_contract=-80)
    plain = ws.rollout(scenario, baselines.make("schedule", scenario), episode()).steps
    due = np.append(plain["due"], np.zeros(scenario.timeline.window))

    def bettor(observation):
        ((_, view),) = scenario.observations.views(observation[None])
        t = len(HOURS) - view.steps_left
        return scenario.to_action(due[t + scenario.lead :][:24] - 20, plain["level"][t])

    policies = {"schedule": "schedule", "bettor": bettor}
    result = bench.benchmark(scenario, policies, episodes=episode(), **QUICK)
    expected = [result.summary["gain"]["schedule"], 0, -20 * 72 * 10]
    assert result.summary.loc["bettor", SOURCES].tolist() == pytest.approx(expected, abs=1)
    assert result.speculators == ["bettor"]


def test_a_purchase_is_a_bet_only_beyond_what_the_battery_can_store():
    scenario = farm(charge_efficiency=0.8)

    class Buyer:
        def predict(self, observation):
            return bidding(scenario, -20)(observation)

    run = ws.rollout(scenario, Buyer(), episode())
    positions = undeliverable(run, FORECAST * (HOURS >= 24))
    # 125 MWh fill the battery, and the signed schedule would leave it full at the later gates.
    assert positions[24:] == pytest.approx([0] * 6 + [-15] + [-20] * 65, abs=1e-3)


def test_bidding_a_better_forecast_is_no_bet():
    scenario = farm(capacity=0)
    truth = replace(episode(), wind=1.5 * FORECAST * (HOURS >= 24))
    bidder = baselines.make("bid-forecast", scenario)

    def better(observation):
        action = bidder.predict(observation)[0]
        return 1.5 * (action + 0.5) - 0.5  # a bid of 0 is an action of -0.5

    result = bench.benchmark(scenario, better, episodes=truth, **QUICK)
    assert result.metrics["speculative_energy"].max() > 1000 and not result.speculators


@settings(max_examples=12)
@given(
    pick(["schedule", "steering"]),
    pick(
        [{}, {"export_limit": 60}, {"import_limit": 0}, {"limit_price": 50}, {"max_contract": 40}]
    ),
    pick([{}, {"retention": 0.95, "reserve": 10}, {"ancillary_limit": 30}, {"initial_level": 70}]),
    pick([{}, {"count": 1, "lead": 3, "gate": 0}, {"timing": "paper", "curtail": True}]),
    seeds,
)
def test_schedule_and_steering_bid_only_what_can_be_delivered(name, grid, battery, market, seed):
    scenario = with_capacity_prices(farm(episode_steps=72, **grid, **market)).replace(**battery)
    run = ws.rollout(scenario, baselines.make(name, scenario), seed=seed)
    assert abs(undeliverable(run, bid_forecast(run))).sum() <= 0.01 * abs(run.steps["due"]).sum()


def test_steerings_caveat_gives_the_true_cost_of_a_price_impact():
    scenario, prices = farm(), episode(0 * FORECAST, spread=-60)
    (warning,) = bench.benchmark(scenario, "steering", episodes=prices, **QUICK).warnings
    assert "not every system operator allows" in warning and "known one step later" in warning
    policy = baselines.make("steering", scenario)
    run = ws.rollout(scenario.replace(price_impact=0.5), policy, prices)
    assert f"would gain {run.steps['impact_cost'].sum():,.0f} EUR less" in warning
    assert not bench.benchmark(scenario, "schedule", episodes=prices, **QUICK).warnings
