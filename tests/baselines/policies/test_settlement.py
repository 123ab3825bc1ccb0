"""The policies under one imbalance price, a fee and a price impact."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from strategies import flat

import baselines
import wind_storage_env as ws
from wind_storage_env.simulation.rollout import simulate


def one_price_auction(**settings):
    """`dk1` with one imbalance price, whose expected gap to the forward price changes sign."""
    scenario = ws.load_scenario("dk1", episode_steps=96, **settings)
    spread = scenario.driver.buy_spread
    either_way = replace(spread, quantiles=tuple(np.linspace(-2, 2, len(spread.quantiles))))
    driver = replace(scenario.driver, buy_spread=either_way, sell_spread=either_way)
    return scenario.replace(driver=driver)


@pytest.mark.parametrize("capacity", [0, 100])
def test_stochastic_mpc_bids_as_the_newsvendor_under_one_price(capacity):
    scenario = one_price_auction(capacity=capacity)
    newsvendor = ws.rollout(scenario, baselines.make("newsvendor", scenario), seed=0)
    assert set(newsvendor.steps["due"][24:].round(3)) == {0, 100}
    for seed in range(2):
        run = ws.rollout(scenario, baselines.make("stochastic-mpc", scenario, seed=seed), seed=0)
        assert np.array_equal(run.steps["due"], newsvendor.steps["due"])
        assert run.steps["level"].any() == bool(capacity)


@pytest.mark.parametrize(
    "rules",
    [
        {"imbalance_fee": 12},
        {"price_impact": 0.1},
        {"imbalance_fee": 12, "price_impact": 0.05, "block": 2},
        {"price_impact": 0.3, "curtail": True},
        {"price_impact": 0.1, "export_limit": 40},
    ],
    ids=str,
)
def test_no_contract_earns_more_than_the_newsvendors(rules):
    scenario = ws.load_scenario("pjm-constant", capacity=0, lead=1, discount=1, **rules)
    driver = scenario.driver
    winds = np.linspace(driver.wind_low[0], driver.wind_high[0], 1001)
    _, forward, buy, sell = scenario.statistics.mean[:, 0]
    episode = flat(np.r_[0, (winds[1:] + winds[:-1]) / 2], forward, buy, sell, 1001)

    class Fixed:
        def __init__(self, contract):
            self.action = scenario.to_action(contract, 0)

        def predict(self, observation, **_):
            return self.action, None

    def loss(contract):
        return -ws.rollout(scenario, Fixed(contract), episode).score

    best = minimize_scalar(loss, bounds=scenario.contract_range, options={"xatol": 0.1}).x
    run = ws.rollout(scenario, baselines.make("newsvendor", scenario), episode[:5])
    assert run.steps["contract"][0] == pytest.approx(best, abs=1)


def test_the_clairvoyant_bids_the_closed_form_under_a_price_impact():
    scenario = ws.load_scenario(
        "pjm-hourly", capacity=0, discount=1, lead=1, max_contract=1800, price_impact=0.07
    )
    rng = np.random.default_rng(0)
    wind = np.r_[0, rng.uniform(0, 900, 999)]
    forward, price = rng.normal(60, 40, (2, 1000))
    bids = np.r_[0, (wind + (forward - price) / 0.14).clip(0, 1800)[1:]]
    revenue = bids @ forward + (wind - bids) @ (price - 0.07 * (wind - bids))
    episode = ws.Episode(wind, forward, price, price)
    assert baselines.clairvoyant_bound(scenario, episode) == pytest.approx(revenue, abs=0.05)
    run = ws.rollout(scenario, baselines.make("clairvoyant", scenario), episode)
    assert run.score == pytest.approx(revenue, abs=0.05)
    with pytest.raises(ValueError, match=r"exact=True.*price_impact"):
        baselines.clairvoyant_bound(scenario, episode, exact=True)


@pytest.mark.parametrize("name", ["newsvendor", "mpc", "stochastic-mpc"])
@pytest.mark.parametrize("rule", [{"imbalance_fee": 40}, {"price_impact": 2}], ids=str)
def test_a_charge_on_the_imbalance_ends_the_bet_on_the_spread(name, rule):
    def imbalance(scenario):
        options = {"samples": 4} if name == "stochastic-mpc" else {}
        policy = baselines.make(name, scenario, **options)
        (run,) = simulate(scenario, policy, [scenario.sample(0)[:48]])
        return np.abs(run.steps["imbalance"][24:]).sum()

    assert imbalance(one_price_auction(**rule)) < 0.5 * imbalance(one_price_auction())


@pytest.mark.parametrize("name", ["newsvendor", "mpc", "stochastic-mpc"])
def test_with_no_gap_between_the_markets_the_expected_wind_is_bid(name):
    scenario = one_price_auction(capacity=0)
    none = replace(scenario.driver.buy_spread, mean=(0.0,), std=(0.0,))
    scenario = scenario.replace(driver=replace(scenario.driver, buy_spread=none, sell_spread=none))
    run = ws.rollout(scenario, baselines.make(name, scenario), seed=0)
    assert run.steps["due"][24:] == pytest.approx(run.episode.wind_forecast[24:], abs=12)


def test_the_clairvoyant_earns_the_competitions_perfect_score(data):
    scenario = ws.load_scenario("heftcom-2024")
    run = ws.rollout(scenario, baselines.make("clairvoyant", scenario))
    assert run.score == pytest.approx(104_532_256, abs=1)
    assert baselines.clairvoyant_bound(scenario, run.episode) == pytest.approx(104_532_256, abs=1)
