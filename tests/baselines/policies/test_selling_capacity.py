"""The planners and policies in an ancillary market."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import (
    ancillary_scenarios,
    episodes,
    flat,
    pick,
    priced,
    seeds,
    with_capacity_prices,
)

import baselines
import wind_storage_env as ws
from wind_storage_env.env import WindStorageEnv

PENALTIES = pick([10_000.0, 12.0, 0.0])  # below the price of capacity, a breach pays
SELLERS = ("schedule", "mpc", "clairvoyant")


def auction(**settings):
    scenario = with_capacity_prices(ws.load_scenario("dk1", episode_steps=72))
    defaults = {"ramp": 1, "power": 50, "min_contract": -50, "ancillary_limit": 20}
    return scenario.replace(**{**defaults, **settings})


@settings(max_examples=30)
@given(ancillary_scenarios(), episodes(), PENALTIES, pick([0, 8]), seeds)
def test_no_actions_beat_the_clairvoyant(scenario, episode, penalty, fee, seed):
    scenario = scenario.replace(breach_penalty=penalty, imbalance_fee=fee)
    episode = priced(episode, seed)
    bound = baselines.clairvoyant_bound(scenario, episode)
    by_program = baselines.clairvoyant_bound(scenario, episode, solver="cvxpy")
    assert bound == pytest.approx(by_program, rel=1e-7, abs=1e-3)
    clairvoyant = baselines.make("clairvoyant", scenario, episode=episode)
    rng = np.random.default_rng(seed)

    class Perturbed:
        def __init__(self, share):
            self.share = share

        def predict(self, observation, **_):
            action = clairvoyant.predict(observation)[0]
            changed = rng.random(action.shape) < self.share
            return action + rng.normal(0, 1, action.shape) * changed, None

    for share in (0, 0.03, 0.2, 1):
        # The env forgives a breach as small as an action's rounding.
        assert ws.rollout(scenario, Perturbed(share), episode).score <= bound + 0.5


@settings(max_examples=20)
@given(ancillary_scenarios(), episodes(prices=["positive"]), PENALTIES, seeds)
def test_the_exact_clairvoyant_plays_its_bound(scenario, episode, penalty, seed):
    # With a grid limit, the env holds capacity that the plan would rather pay for.
    limits = {} if penalty > 1000 else {"export_limit": np.inf, "import_limit": np.inf}
    scenario = scenario.replace(trade_limit=np.inf, unmet_load_factor=1, timing="paper", **limits)
    episode = priced(episode[:10], seed)
    if penalty < 1000:  # so the battery is too small to hold any
        scenario = scenario.replace(capacity=0, reserve=0, initial_level=0, breach_penalty=penalty)
    run = ws.rollout(scenario, baselines.make("clairvoyant", scenario, exact=True), episode)
    bound = baselines.clairvoyant_bound(scenario, episode, exact=True)
    assert run.score == pytest.approx(bound, rel=1e-6, abs=0.5)


@pytest.mark.parametrize("name", SELLERS)
@pytest.mark.parametrize(
    ("settings", "up", "down"),
    [
        ({}, 20, 20),
        ({"power": 8}, 8, 8),
        ({"ancillary_hours": 4}, 20, 5),  # 100 MWh, and upward pays more
        ({"ancillary_hours": 4, "ancillary_symmetric": True}, 12.5, 12.5),
    ],
    ids=str,
)
def test_at_flat_prices_all_that_can_be_held_is_sold(name, settings, up, down):
    ideal = {"charge_efficiency": 1, "discharge_efficiency": 1, "cycle_cost": 60}
    scenario = auction(initial_level=80 if down == 5 else 50, **ideal, **settings)
    constant = {"wind_forecast": 30, "price_forecast": 40}
    constant |= {"ancillary_up_price": 15, "ancillary_down_price": 6}
    series = {key: np.full(72, value) for key, value in constant.items()}
    episode = replace(flat(30, 40, 60, 20, 72), **series)
    run = ws.rollout(scenario, baselines.make(name, scenario), episode)
    assert run.steps["up_sold"][48:60] == pytest.approx(up, abs=1e-3)
    assert run.steps["down_sold"][48:60] == pytest.approx(down, abs=1e-3)


@pytest.mark.parametrize("name", SELLERS)
@pytest.mark.parametrize(
    "settings",
    [
        {"ancillary_block": 5, "ancillary_limit": 70},
        {"ancillary_symmetric": True, "count": 6, "block": 4, "retention": 0.99},
        {"import_limit": 0, "initial_level": 60, "reserve": 5},
        {"export_limit": 40, "curtail": True, "imbalance_fee": 10},
        {"lead": 2, "count": 1, "gate": 0, "timing": "paper", "discount": 0.99},
    ],
    ids=str,
)
def test_capacity_adds_to_the_score_and_is_never_breached(name, settings):
    scenario = auction(**settings)
    run = ws.rollout(scenario, baselines.make(name, scenario), seed=1)
    assert not run.steps["unheld"].any()
    without = scenario.replace(ancillary_limit=0)
    assert run.score > ws.rollout(without, baselines.make(name, without), run.episode).score + 1000


@settings(max_examples=25)
@given(ancillary_scenarios(), seeds, st.booleans())
def test_mpc_has_one_objective_with_either_solver(scenario, seed, cheap_breach):
    scenario = scenario.replace(breach_penalty=12 if cheap_breach else 10_000)
    env = WindStorageEnv(scenario)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    for _ in range(1 + seed % 20):
        observation = env.step(env.action_space.sample())[0]
    ((_, view),) = scenario.observations.views(observation[None])
    fast, plain = (
        baselines.make("mpc", scenario, horizon=12, solver=solver).solve(view)[0, 0]
        for solver in ("auto", "cvxpy")
    )
    assert fast == pytest.approx(plain, rel=1e-7, abs=1e-3)


@pytest.mark.parametrize("name", ["random", "small-battery", "program1", "lq", "stochastic-mpc"])
def test_the_other_policies_play_as_if_there_were_no_such_market(name):
    scenario = auction(episode_steps=30)
    without = scenario.replace(ancillary_limit=0)
    run, plain = (ws.rollout(s, baselines.make(name, s), seed=0) for s in (scenario, without))
    assert not run.steps["up_sold"].any()
    assert run.score == pytest.approx(plain.score)


def test_a_users_policy_may_return_offers():
    class Standby(baselines.Policy):
        def decide(self, view):
            return self.no_contracts(view), np.full(len(view), 50.0), 7.0, 3.0

    scenario = auction(episode_steps=30)
    run = ws.rollout(scenario, Standby(scenario), seed=0)
    assert (run.steps["up_sold"][-1], run.steps["down_sold"][-1]) == pytest.approx((7, 3), abs=1e-4)
