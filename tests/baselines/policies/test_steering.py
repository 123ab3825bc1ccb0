"""The policy `steering`, on made-up prices whose best moves are known."""

import numpy as np
import pytest
from strategies import with_capacity_prices

import baselines
import wind_storage_env as ws
from baselines.planning.spread_model import Ahead, Latest, SpreadModel, expected_path
from baselines.planning.storage_values import CEILING, ROWS, UNCERTAIN, fill_values
from wind_storage_env.env import WindStorageEnv
from wind_storage_env.model.driver import Outlook, Statistics
from wind_storage_env.model.episode import BUY, SELL
from wind_storage_env.simulation.rollout import simulate

DAY = 96
DAY_AHEAD = (60 + 30 * np.sin(2 * np.pi * np.arange(24) / 24)).repeat(4)
NOISE = 40.0


class Autoregressive:
    """No plant. The spread is `memory` times that of `lag` steps ago, plus noise."""

    def __init__(self, memory=0.8, lag=1):
        self.memory, self.lag = memory, lag

    def statistics(self, scenario):
        mean = np.array([0 * DAY_AHEAD, DAY_AHEAD, DAY_AHEAD, DAY_AHEAD])
        return Statistics(mean, np.tile([[0], [0], [NOISE], [NOISE]], DAY))

    def sample(self, scenario, rng):
        spread = NOISE * rng.standard_normal(scenario.steps)
        for t in range(self.lag, len(spread)):
            spread[t] += self.memory * spread[t - self.lag]
        price = np.resize(DAY_AHEAD, len(spread))
        return ws.Episode(0 * price, price, price + spread, price + spread, price_forecast=price)

    def describe(self, scenario, view, horizon):
        return Outlook.of_paths(self.future(scenario, view, np.zeros((2, 4, horizon))))

    def future(self, scenario, view, noise):
        mean = scenario.statistics.mean[:, (view.phase + np.arange(noise.shape[-1])) % DAY]
        return np.tile(mean, (len(view), len(noise), 1, 1))


def battery(driver=None, **changes):
    """20 MWh and 10 MW, with hourly bids and quarter-hourly settlement."""
    timeline = {"lead": 48, "count": 24, "block": 4, "gate": 48, "clearing": 4, "timing": "real"}
    limits = {"capacity": 20, "power": 10, "min_contract": -2.5, "max_contract": 2.5}
    losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "cycle_cost": 5}
    settings = {"step_hours": 0.25, "episode_steps": 3 * DAY, **timeline, **limits, **losses}
    return ws.Scenario(driver=driver or Autoregressive(), **settings | changes)


def runs(scenario, name="steering", count=4):
    episodes = [scenario.sample(seed) for seed in range(count)]
    return simulate(scenario, baselines.make(name, scenario), episodes)


def mean_score(found):
    return np.mean([run.score for run in found])


def observations(scenario, policy, seed=0):
    """Each observation of an episode, with the policy's action."""
    env = WindStorageEnv(scenario)
    observation, ended = env.reset(seed=seed)[0], False
    while not ended:
        action = policy.predict(observation)[0]
        yield observation, action
        observation, _, ended, _, _ = env.step(action)


@pytest.mark.parametrize("lag", [1, 3])
def test_the_expected_spread_is_that_of_the_true_model(lag):
    scenario = battery(Autoregressive(0.8, lag), price_history=lag, episode_steps=2 * DAY)
    model = SpreadModel(scenario)
    errors = []
    for observation, _ in observations(scenario, baselines.make("random", scenario)):
        ((_, view),) = scenario.observations.views(observation[None])
        path = expected_path(scenario, view, DAY)
        seen = Ahead.of_path(scenario, view.phase, path, 1), Latest.of_view(view, path)
        truth = 0.8 * (view.price_history[0, 0, -1] - DAY_AHEAD[view.phase - lag])
        errors.append(model.expected(*seen)[0, 0] - truth)
    assert np.sqrt(np.mean(np.square(errors[lag:]))) < 0.15 * NOISE


def test_the_values_of_stored_energy_are_those_of_a_plain_dynamic_program():
    cells, most, steps = 8, 3, 6
    scenario = battery(capacity=cells, power=4 * most, charge_efficiency=1, discharge_efficiency=1)
    rng = np.random.default_rng(0)
    prices = rng.uniform(20, 90, steps)
    deviations = np.array([-70.0, 0.0, 45.0])
    transitions = rng.dirichlet(np.ones(3), (2, 3))
    quarters = np.arange(steps) % 2
    path = np.zeros((ROWS, steps))
    path[[BUY, SELL]] = prices
    path[UNCERTAIN] = 1
    path[CEILING] = cells
    marginal = np.empty((steps, 3, cells), np.float32)
    states = np.column_stack([deviations, deviations])
    fill_values(scenario.plant, path, states, transitions, quarters, 30.0, marginal)

    levels = np.arange(cells + 1)
    falls = levels[:, None] - levels
    after = np.tile(30.0 * levels, (3, 1))
    for t in reversed(range(steps)):
        assert marginal[t] == pytest.approx(np.diff(after), abs=1e-3)
        profits = (prices[t] + deviations)[:, None, None] * falls - 5 * falls.clip(0)
        before = np.where(abs(falls) <= most, profits + after[:, None], -np.inf).max(-1)
        after = transitions[quarters[t - 1]] @ before


def test_it_earns_from_a_spread_that_lasts_and_loses_little_where_none_does():
    lasting, noise = battery(), battery(Autoregressive(0.0))
    assert mean_score(runs(lasting)) > 2 * mean_score(runs(lasting, "schedule"))

    def at_day_ahead_prices(name):  # which is what a move is expected to earn
        found = runs(noise, name)
        prices = found[0].episode.forward_price
        return np.mean(
            [-run.steps["drawn"] @ prices - run.steps["cycling_cost"].sum() for run in found]
        )

    assert at_day_ahead_prices("steering") > 0.95 * at_day_ahead_prices("schedule")


def test_it_trades_in_real_time_alone_where_no_contract_is_allowed():
    scenario = battery(participation="real-time", price_history=4)
    assert mean_score(runs(scenario)) > 0.8 * mean_score(runs(battery()))


@pytest.mark.parametrize("charge", [{"imbalance_fee": 40}, {"price_impact": 10}], ids=str)
def test_a_charge_on_imbalances_makes_it_steer_less_and_earn_more_than_if_it_did_not(charge):
    scenario = battery(**charge)
    aware = runs(scenario)
    unaware = simulate(scenario, baselines.make("steering", battery()), [r.episode for r in aware])
    energies = [sum(abs(r.steps["imbalance"]).sum() for r in found) for found in (aware, unaware)]
    assert energies[0] < 0.8 * energies[1]
    assert mean_score(aware) > max(mean_score(unaware), mean_score(runs(scenario, "schedule")))


@pytest.mark.parametrize(
    "scenario",
    [
        battery(episode_steps=2 * DAY),
        ws.load_scenario("dk2", episode_steps=90),
        ws.load_scenario("dk1", episode_steps=90, timing="paper"),
        with_capacity_prices(ws.load_scenario("dk1", episode_steps=90, timing="known-prices")),
    ],
    ids=["quarter-hours", "reserve", "paper", "known-prices"],
)
def test_it_bids_as_schedule_and_its_cache_changes_no_decision(scenario):
    policy, schedule = (baselines.make(name, scenario) for name in ("steering", "schedule"))
    seen, actions = map(np.array, zip(*observations(scenario, policy), strict=True))
    bids = scenario.actions.contracts
    assert np.array_equal(actions[:, bids], schedule.predict(seen)[0][:, bids])
    # Backwards in time, no values can be reused. Then those of another episode are in the cache.
    backwards = [policy.predict(observation)[0] for observation in seen[::-7]]
    assert np.array_equal(backwards, actions[::-7])
    other = np.array([each for each, _ in observations(scenario, schedule, seed=1)])
    for t in range(30, 40):
        policy.predict(other[t - 1])
        assert np.array_equal(policy.predict(seen[t])[0], actions[t])
    assert np.array_equal(policy.predict(np.array([other[50], seen[50]]))[0][1], actions[50])


def test_with_known_prices_it_comes_close_to_perfect_foresight():
    scenario = battery(timing="known-prices", participation="real-time", episode_steps=DAY)
    (run,) = runs(scenario, count=1)
    assert run.score > 0.99 * baselines.clairvoyant_bound(scenario, run.episode)


def test_under_two_prices_it_earns_at_least_what_schedule_does():
    scenario = ws.load_scenario("dk1", episode_steps=240)
    bare = mean_score(runs(scenario.without_battery(), "bid-forecast", 8))
    steering, schedule = (mean_score(runs(scenario, n, 8)) - bare for n in ("steering", "schedule"))
    assert steering > schedule > 0


def test_it_learns_nothing_from_the_scored_period():
    class Recorded(Autoregressive):
        def for_training(self, scenario):
            return scenario.replace(driver=Autoregressive())

        def sample(self, scenario, rng):
            raise AssertionError("the scored period was read")

    assert np.array_equal(SpreadModel(battery(Recorded())).states, SpreadModel(battery()).states)
