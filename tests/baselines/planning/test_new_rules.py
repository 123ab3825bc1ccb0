"""Made-up rules, added to the scenario and the program as CONTRIBUTING.md describes."""

from dataclasses import dataclass, fields

import numpy as np
import pytest

import baselines
import wind_storage_env as ws
from baselines.planning import program
from wind_storage_env.model.scenario import RULES, rule

STEPS = 96
OUTPUT = 40.0
PRICES = np.resize(np.repeat([20.0, 60.0, 30.0, 50.0], 6), STEPS)
SOLD = slice(24, 72)  # two whole days under contract


# With `None` for off, the settings stay out of the kernels' record, so nothing is compiled again.
@dataclass(frozen=True, kw_only=True)
class WithNewRules(ws.Scenario):
    charging_levy: float | None = rule(off=None)  # per MWh drawn
    peak_export_tax: float | None = rule(off=None)  # per MWh exported at a price above 55
    position_limit: float | None = rule(off=None)  # MW, day-ahead


def new_rules(stated):
    scenario = stated.scenario
    if scenario.charging_levy:
        stated.earn(-scenario.charging_levy, stated.drawn)
    if scenario.peak_export_tax:  # data times data, which cvxpy cannot compile once
        stated.earn(lambda p: -scenario.peak_export_tax * (p.forward > 55), stated.export)
    if scenario.position_limit:
        stated.constraints.append(stated.contracts <= scenario.position_limit * scenario.step_hours)


@pytest.fixture(autouse=True)
def add_rules(monkeypatch):
    for name in ("charging_levy", "peak_export_tax", "position_limit"):
        monkeypatch.setitem(RULES, name, None)
    monkeypatch.setattr(program, "PARTS", [*program.PARTS, new_rules])


def simulate(name, prices=PRICES, **settings):
    """A lossless battery of 60 MWh and 20 MW beside a steady plant, with true forecasts."""
    cells = {"capacity": 60, "power": 20, "ramp": 1, "charge_efficiency": 1}
    base = ws.load_scenario("dk1", episode_steps=STEPS, discharge_efficiency=1, **cells)
    given = {each.name: getattr(base, each.name) for each in fields(base)}
    scenario = WithNewRules(**{**given, **settings})
    output = np.full(STEPS, OUTPUT)
    forecasts = {"wind_forecast": output, "price_forecast": prices}
    episode = ws.Episode(output, prices, prices, prices, **forecasts)
    assert name in baselines.default_policies(scenario)
    return ws.rollout(scenario, baselines.make(name, scenario), episode).steps


@pytest.mark.parametrize(("levy", "cycles_a_day"), [(1, 2), (25, 1), (45, 0)])
def test_schedule_drops_the_cycles_that_a_new_cost_makes_unprofitable(levy, cycles_a_day):
    steps = simulate("schedule", charging_levy=levy)  # the day's spreads are 40 and 20
    assert -steps["drawn"][48:72].clip(None, 0).sum() == pytest.approx(60 * cycles_a_day, abs=0.01)
    assert steps["imbalance"][SOLD] == pytest.approx(0, abs=0.01)


def test_schedule_follows_a_cost_that_depends_on_each_days_prices():
    prices = PRICES.copy()
    prices[48:72] = np.repeat([20.0, 50.0, 30.0, 60.0], 6)
    steps = simulate("schedule", prices, peak_export_tax=35)  # 60 is then worth 25
    assert steps["drawn"][30:36].sum() == pytest.approx(0, abs=0.01)
    assert steps["drawn"][54:60].sum() == pytest.approx(-60, abs=0.01)


@pytest.mark.parametrize("timeline", [{}, {"count": 12, "block": 2}], ids=str)
def test_schedule_spreads_its_sales_under_a_new_limit(timeline):
    steps = simulate("schedule", position_limit=45, **timeline)
    assert steps["due"][SOLD][PRICES[SOLD] == 60] == pytest.approx(45, abs=0.01)
    assert steps["due"].max() < 45.01
    assert steps["imbalance"][SOLD] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("name", ["schedule", "bid-forecast"])
def test_a_new_limit_below_the_output_cuts_the_bids(name):
    steps = simulate(name, position_limit=25)
    assert steps["due"][SOLD] == pytest.approx(25, abs=0.01)


@pytest.mark.parametrize("name", ["schedule", "bid-forecast"])
@pytest.mark.parametrize("settings", [{}, {"export_limit": 35, "charge_efficiency": 0.8}], ids=str)
def test_a_new_rule_that_never_binds_changes_no_bid(name, settings):
    prices = PRICES - 25  # at negative prices a lossy battery's plan burns energy
    ruled, plain = (simulate(name, prices, position_limit=x, **settings) for x in (500, None))
    assert ruled["due"] == pytest.approx(plain["due"], abs=0.01)
