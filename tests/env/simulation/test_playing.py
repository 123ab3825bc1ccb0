"""A run holds what the env gave, and a policy plays in the scenario's own units."""

from dataclasses import dataclass

import numpy as np
import pytest
from strategies import with_capacity_prices

import wind_storage_env as ws
from wind_storage_env.env import WindStorageEnv
from wind_storage_env.model.episode import SERIES
from wind_storage_env.model.fields import INFO, PROFIT_PARTS


@dataclass
class Steady:
    """Offers 30 MWh and all the upward capacity that it may, and keeps the battery at 20."""

    scenario: ws.Scenario

    def predict(self, observation, **_):
        return self.scenario.to_action(30, 20, self.scenario.ancillary_limit), None

    def for_scenario(self, scenario):
        return Steady(scenario)


def test_a_run_has_every_entry_of_info_and_its_parts_make_the_profit():
    costs = {"trade_limit": 5, "cycle_cost": 2, "imbalance_fee": 3, "price_impact": 0.1}
    scenario = with_capacity_prices(ws.load_scenario("dk1", episode_steps=72, **costs))
    scenario = scenario.replace(ancillary_limit=10, premium=4, export_fee=1)
    run = ws.rollout(scenario, Steady(scenario), seed=1)
    env = WindStorageEnv(scenario)
    env.reset(seed=1)
    infos = [env.step(scenario.to_action(30, 20, 10))[4] for _ in range(72)]
    assert not run.steps.pop("rejected").any()  # which needs a limit price
    assert run.steps.keys() == infos[0].keys()
    for key, values in run.steps.items():
        assert values == pytest.approx([np.sum(info[key]) for info in infos])
    assert all(run.steps[part].any() for part in PROFIT_PARTS)
    parts = sum(sign * run.steps[part] for part, sign in PROFIT_PARTS.items())
    assert parts == pytest.approx(run.steps["profit"])

    delivered = run.by_delivery()
    for name, values in delivered.items():
        assert values.sum() == pytest.approx(run.steps[name].sum())
    earned = 10 * run.episode.ancillary_up_price * (np.arange(72) >= 24)
    assert delivered["ancillary_revenue"] == pytest.approx(earned)
    assert {"ancillary_up_price", "up_sold", "fee_cost"} <= set(run.to_frame())


def test_a_frame_leaves_out_the_rules_that_are_not_used():
    scenario = ws.load_scenario(episode_steps=8)
    run = ws.rollout(scenario, Steady(scenario), seed=0)
    assert not run.steps["ancillary_revenue"].any()
    assert set(run.to_frame()) == {*SERIES, *INFO}


def test_a_policy_for_other_units_is_rebuilt():
    small = ws.load_scenario(capacity=50, episode_steps=8)
    run = ws.rollout(small.replace(capacity=500), Steady(small), seed=0)
    assert run.steps["level"] == pytest.approx(20, rel=1e-5)
