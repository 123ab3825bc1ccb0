"""The desk's schedule: a plan that is sold, and then followed."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog
from strategies import pick, seeds

import baselines
import wind_storage_env as ws

STEPS = 96


def desk(**settings):
    """`dk1` with one imbalance price."""
    scenario = ws.load_scenario("dk1", episode_steps=STEPS, ramp=1, power=50)
    driver = replace(scenario.driver, sell_spread=scenario.driver.buy_spread)
    return scenario.replace(driver=driver, **{"min_contract": -50, "max_contract": 150, **settings})


def days(seed, steps=STEPS):
    """Prices that repeat daily and go below zero, with their true forecast, and a noisy wind."""
    rng = np.random.default_rng(seed)
    price = np.resize(rng.normal(30, 40, 24), steps)
    forecast = rng.uniform(0, 100, steps) * (rng.random(steps) > 0.2)
    wind = (forecast + rng.normal(0, 15, steps)).clip(0, 100)
    real_time = price + rng.normal(0, 30, steps)
    episode = ws.Episode(wind, price, real_time, real_time)
    return replace(episode, wind_forecast=forecast, price_forecast=price)


def beside_the_forecast(scenario, episode):
    bare = scenario.without_battery()
    return (
        ws.rollout(scenario, baselines.make("schedule", scenario), episode),
        ws.rollout(bare, baselines.make("bid-forecast", bare), episode),
    )


@given(
    seeds,
    pick([{}, {"lead": 3, "count": 1, "gate": 0}, {"lead": 30, "count": 5, "gate": 7}]),
    pick([{}, {"min_contract": 0, "max_contract": 80}, {"curtail": True}]),
    pick([{}, {"retention": 0.9, "reserve": 10}, {"discharge_efficiency": 0.6, "cycle_cost": 5}]),
    pick([{}, {"discount": 0.98, "initial_level": "full"}]),
    pick([STEPS, 53, 130]),
)
def test_under_one_price_the_imbalance_is_the_forecasts(seed, timeline, market, cells, rest, steps):
    scenario = desk(**timeline, **market, **cells, **rest)
    run, bid = beside_the_forecast(scenario, days(seed, steps=steps))
    assert run.steps["imbalance"] == pytest.approx(bid.steps["imbalance"], abs=2e-3)
    assert run.steps["drawn"].any()


@pytest.mark.parametrize("limits", [{}, {"export_limit": 70, "import_limit": 10}], ids=str)
def test_with_true_forecasts_it_earns_what_a_plain_program_does(limits):
    scenario = desk(cycle_cost=4, **limits)
    price = np.abs(days(0).forward_price)
    wind = np.resize(days(0).wind[:24], STEPS)  # the day beyond the contracts is known too
    episode = ws.Episode(wind, price, price, price, wind_forecast=wind, price_forecast=price)
    # Charge, discharge and spill in each step of the last three days, which have contracts
    wind = wind[24:]
    price = price[24:]
    eye = np.eye(len(wind))
    level = np.tril(np.ones_like(eye)) @ np.hstack([0.95 * eye, -eye / 0.95, 0 * eye])
    export = np.hstack([-eye, eye, -eye])  # less the wind
    most = limits.get("export_limit", 150)
    least = -limits.get("import_limit", 50)
    best = linprog(
        np.concatenate([price, 4 - price, price]),
        np.vstack([level, -level, export, -export]),
        np.concatenate([100 + 0 * wind, 0 * wind, most - wind, wind - least]),
        bounds=[(0, 50)] * 2 * len(wind) + [(0, max(w - most, 0)) for w in wind],
    )
    run = ws.rollout(scenario, baselines.make("schedule", scenario), episode)
    earned = run.steps["due"][24:] @ price - run.steps["cycling_cost"].sum()
    assert earned == pytest.approx(wind @ price - best.fun, rel=1e-4)
    assert run.steps["imbalance"][24:] == pytest.approx(0, abs=2e-3)


@pytest.mark.parametrize("timeline", [{"count": 96}, {"block": 4}], ids=str)
def test_quarter_hours_earn_what_the_same_hours_do(timeline):
    hourly = desk(timing="real", discount=1)
    episode = days(1)
    episode = replace(episode, price_forecast=np.abs(episode.price_forecast))
    finer = {"step_hours": 0.25, "lead": 56, "gate": 40, "episode_steps": 4 * STEPS, **timeline}
    driver = replace(hourly.driver, day_steps=96)
    scenario = hourly.replace(driver=driver, min_contract=-12.5, max_contract=37.5, **finer)
    series = {
        name: values.repeat(4) / (4 if name.startswith("wind") else 1)
        for name, values in vars(episode).items()
        if name.startswith(("wind", "forward", "buy", "sell", "price_f"))
    }
    run, bid = beside_the_forecast(scenario, ws.Episode(**series))
    by_hour, bid_by_hour = beside_the_forecast(hourly, episode)
    assert run.steps["imbalance"] == pytest.approx(bid.steps["imbalance"], abs=1e-3)
    assert run.score - bid.score == pytest.approx(by_hour.score - bid_by_hour.score, rel=1e-3)


@pytest.mark.parametrize(
    "settings",
    [{"export_limit": 70}, {"import_limit": 0}, {"count": 6, "block": 4}],
    ids=str,
)
def test_limits_and_blocks_add_nothing_to_the_forecasts_error(settings):
    episode = days(2, steps=480)
    run, bid = beside_the_forecast(desk(**settings), episode)
    unlimited = beside_the_forecast(desk(), episode)[1]
    allowed = max(np.abs(each.steps["imbalance"]).sum() for each in (bid, unlimited))
    assert np.abs(run.steps["imbalance"]).sum() <= allowed + 0.1
    assert run.score > bid.score


@pytest.mark.parametrize("charge", [{"imbalance_fee": 60}, {"price_impact": 3}], ids=str)
def test_spare_room_cuts_an_imbalance_that_costs_and_never_adds_one(charge):
    scenario = desk(capacity=1000, initial_level=500, power=20, cycle_cost=10, **charge)
    run, bid = beside_the_forecast(scenario, days(3))
    ours, theirs = (np.abs(each.steps["imbalance"]) for each in (run, bid))
    assert (ours <= theirs + 2e-3).all()
    assert ours.sum() < 0.9 * theirs.sum()


def test_it_needs_a_forward_market():
    scenario = desk(participation="real-time")
    assert "schedule" in baselines.default_policies(desk())
    assert "schedule" not in baselines.default_policies(scenario)
    with pytest.raises(ValueError, match="participation is 'real-time'"):
        baselines.make("schedule", scenario)


def test_a_year_in_eastern_denmark(data):
    scenario = ws.load_scenario("dk2-2024")
    year = scenario.sample(0)
    for limit, least in ((0, 3_200_000), (20, 4_950_000), (50, 7_400_000)):
        run, bid = beside_the_forecast(scenario.replace(ancillary_limit=limit), year)
        assert run.score - bid.score >= least
        assert run.steps["imbalance"] == pytest.approx(bid.steps["imbalance"], abs=2e-3)
        assert not run.steps["unheld"].any()
