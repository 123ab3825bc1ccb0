"""The parts of a gain follow from the ledger, and always add up to the gain."""

import numpy as np
import pandas as pd
import pytest

import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_bench.measuring import gain_parts as splitting
from wind_storage_bench.measuring.gain_parts import CASH, GAIN_PARTS, gain_parts
from wind_storage_env.model.fields import LEDGER, GainPart, Paid, ProfitPart
from wind_storage_env.model.scenario import RULES

# A value for each rule that adds a part to the profit, and for those that every scenario has.
COSTS = {
    "cycle_cost": 2,
    "trade_limit": 5,
    "imbalance_fee": 3,
    "price_impact": 0.1,
    "ancillary_limit": 10,
    "premium": 4,
    "export_fee": 1,
}


class Steady:
    """Bids 30 MWh, offers 2 MW of reserve, and in turn fills and empties the battery."""

    def __init__(self, scenario):
        self.actions = [scenario.to_action(30, level, 2) for level in (0, scenario.capacity)]

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        step = (state or 0) + 1
        return np.tile(self.actions[step % 2], (*observation.shape[:-1], 1)), step


def test_the_parts_of_a_worked_example():
    earned = {"forward_revenue": 500, "surplus_revenue": 70, "ancillary_revenue": 40}
    paid = {"shortfall_cost": 200, "cycling_cost": 9, "penalty_cost": 2, "fee_cost": 5}
    cash = dict.fromkeys(CASH, 0.0) | earned | paid | {"impact_cost": 1, "export_value": 300}
    parts = gain_parts(pd.DataFrame([cash])).iloc[0]
    assert parts[parts != 0].to_dict() == {
        "gain_day_ahead": 300,
        "gain_imbalance": 500 + 70 - 200 - 5 - 1 - 300,
        "gain_ancillary": 40,
        "gain_other": -11,
    }


def test_a_new_cost_counts_in_the_part_that_it_names(monkeypatch):
    toll = ProfitPart("toll_cost", -1, GainPart.OTHER, Paid.ON_DELIVERY)
    monkeypatch.setattr(splitting, "LEDGER", (*LEDGER, toll))
    cash = dict.fromkeys(CASH, 0.0) | {"toll_cost": 7.0}
    parts = gain_parts(pd.DataFrame([cash])).iloc[0]
    assert parts[parts != 0].to_dict() == {"gain_other": -7}


def test_with_every_entry_of_the_ledger_in_use_the_parts_add_up_to_the_gain():
    assert {rule for part in LEDGER for rule in part.rules} <= set(RULES)
    scenario = ws.load_scenario("dk2", episode_steps=72, **COSTS)
    result = bench.benchmark(scenario, {"steady": Steady(scenario)}, episodes=1)
    steps = result.steps.loc["steady"]
    for part in LEDGER:
        assert steps[part.name].any(), f"Add a setting to COSTS that turns {part.name} on."
        total = result.metrics.loc["steady", part.name].item()
        assert steps[part.name].sum() == pytest.approx(total)
    assert steps[GAIN_PARTS].sum(axis=1).to_numpy() == pytest.approx(steps["gain"].to_numpy())
    summary = result.summary.loc["steady"]
    assert summary[GAIN_PARTS].sum() == pytest.approx(summary["gain"])
