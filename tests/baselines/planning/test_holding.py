"""No planner offers reserve that it cannot hold, and none is kept from offering what it can."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import pick, seeds, with_capacity_prices

import baselines
import wind_storage_env as ws
from baselines.planning.reserve_offers import ReserveLimits

STEPS = 24
OUTPUTS = {"plant": (0.0, 60.0), "load": (-40.0, 0.0), "both": (-40.0, 30.0)}  # MWh a step
SETTINGS = {
    # The timeline
    "lead": [1, 2, 3, 5],
    "count": [1, 3, 4],
    "block": [1, 2, 4],
    "gate": [0, 1, 3],
    "step_hours": [1, 0.5, 2],
    "timing": ["paper", "real", "known-prices"],
    # The battery and its losses
    "capacity": [35, 10, 100, 1],
    "power": [12, 4, np.inf],
    "ramp": [1, 0.3, 0.05],
    "charge_efficiency": [1, 0.7],
    "discharge_efficiency": [1, 0.7],
    "retention": [1, 0.98, 0.8],
    "initial_level": ["empty", "full"],
    # The grid and the market
    "export_limit": [np.inf, 30, 8],
    "import_limit": [np.inf, 60, 5, 0],
    "curtail": [False, True],
    "min_contract": [-100, -30, 0],
    "max_contract": [150, 20],
    "trade_limit": [np.inf, np.inf, 20, 0],
    "imbalance_fee": [0, 7],
    "ancillary_limit": [20, 3, 45],
    "ancillary_hours": [1, 0.25, 3],
    "ancillary_symmetric": [False, True],
}


def site(outputs=OUTPUTS["plant"], **changes):
    scenario = ws.load_scenario("pjm-constant", episode_steps=STEPS)
    low, high = outputs
    driver = replace(scenario.driver, wind_low=(low,), wind_high=(high,))
    return with_capacity_prices(scenario.replace(driver=driver), 40, 30).replace(**changes)


@st.composite
def sites_and_weather(draw):
    """A scenario, and an episode whose output is random or jumps between its extremes."""
    chosen = {name: draw(pick(values)) for name, values in SETTINGS.items()}
    chosen["reserve"] = chosen["capacity"] * draw(pick([0, 0.1]))
    chosen["ancillary_block"] = draw(st.integers(1, chosen["count"]))
    outputs = OUTPUTS[draw(pick(list(OUTPUTS)))]
    scenario = site(outputs, **chosen)
    seed = draw(seeds)
    episode = scenario.sample(seed)
    if spell := draw(pick([0, 1, 4, STEPS])):
        extremes = np.random.default_rng(seed).choice(outputs, STEPS // spell)
        episode = replace(episode, wind=extremes.repeat(spell))
    return scenario, episode


class Reckless(baselines.Policy):
    """Wants random positions and states of charge and far too much reserve, and is then checked."""

    def __init__(self, scenario, wanted=None):
        super().__init__(scenario)
        self.holding = ReserveLimits(scenario)
        self.rng = np.random.default_rng(0)
        self.wanted = wanted

    def decide(self, view):
        scenario = self.scenario
        contracts = self.rng.uniform(*scenario.contract_range, (1, scenario.count))
        levels = self.rng.choice([0.0, scenario.capacity], 1)
        offers = self.rng.uniform(0, 2 * scenario.ancillary_limit, (1, 2, scenario.actions.offers))
        if self.wanted is not None:
            offers[:] = np.reshape(self.wanted, (2, 1))
        return self.holding.secured(view, contracts, levels, offers)


@settings(max_examples=100)
@given(sites_and_weather())
def test_whatever_a_planner_wants_the_secured_offers_are_held(case):
    scenario, episode = case
    assert not ws.rollout(scenario, Reckless(scenario), episode).steps["unheld"].any()


@pytest.mark.parametrize(
    ("name", "examples"), [("schedule", 25), ("steering", 12), ("mpc", 10), ("clairvoyant", 25)]
)
def test_a_planner_holds_all_that_it_sells(name, examples):
    @settings(max_examples=examples)
    @given(sites_and_weather())
    def check(case):
        scenario, episode = case
        options = {"horizon": scenario.timeline.window + 2} if name == "mpc" else {}
        run = ws.rollout(scenario, baselines.make(name, scenario, **options), episode)
        assert not run.steps["unheld"].any()

    check()


@pytest.mark.parametrize(
    ("changes", "wanted", "first_sale"),
    [
        ({}, (45, 45), (45, 45)),
        # Two steps of charging at 4 MW store 8 MWh, but 4 MW of charging back at most 8 MW.
        ({"power": 4, "initial_level": 0, "ancillary_hours": 2}, (45, 0), (4, 0)),
        ({"power": 4}, (45, 0), (8, 0)),
        ({"ancillary_hours": 2, "ancillary_symmetric": True}, (45, 45), (25, 25)),
        # The output is 60 until the gate has passed, and may then drop to nothing.
        ({"import_limit": 0, "initial_level": 0, "ancillary_hours": 2}, (45, 0), (30, 0)),
        # Output may fill the connection, so only the room that is there already can be sold.
        ({"export_limit": 30, "initial_level": 90}, (0, 45), (0, 10)),
        # The connection's 35 MW go to the direction that pays more.
        ({"export_limit": 30, "import_limit": 5}, (28, 45), (28, 7)),
    ],
    ids=str,
)
def test_an_offer_is_cut_no_further_than_it_must_be(changes, wanted, first_sale):
    ideal = {"charge_efficiency": 1, "discharge_efficiency": 1, "ramp": 1, "step_hours": 1}
    plain = {"capacity": 100, "initial_level": 50, "lead": 2, "ancillary_limit": 45}
    scenario = site(**{**ideal, **plain, **changes})
    prices = {"ancillary_up_price": np.full(STEPS, 40), "ancillary_down_price": np.full(STEPS, 30)}
    episode = replace(scenario.sample(0), wind=np.full(STEPS, 60), **prices)
    steps = ws.rollout(scenario, Reckless(scenario, wanted), episode).steps
    assert (steps["up_sold"][2], steps["down_sold"][2]) == pytest.approx(first_sale, abs=1e-3)


def test_a_limit_above_the_power_does_not_make_schedule_breach():
    """Charging is upward reserve too, but only for as long as the battery has room."""
    auction = with_capacity_prices(ws.load_scenario("dk1", episode_steps=240), 60, 0)
    auction = auction.replace(count=6, block=4, capacity=25, power=12.5, min_contract=-50, ramp=1)
    low, high = (auction.replace(ancillary_limit=limit) for limit in (12.5, 20))
    within, beyond = (ws.rollout(s, baselines.make("schedule", s), seed=0) for s in (low, high))
    assert not beyond.steps["unheld"].any()
    assert beyond.steps["up_sold"].max() > 13
    assert beyond.score > 0.99 * within.score  # either plan may be the luckier


@pytest.mark.parametrize("name", ["dk1", "building"])
def test_any_wind_covers_the_tails_of_a_stochastic_model(name):
    scenario = with_capacity_prices(ws.load_scenario(name)).replace(ancillary_limit=1)
    lowest, highest, _ = ReserveLimits(scenario)._any_weather[0, :, 0]
    outputs = np.concatenate([scenario.sample(seed).wind for seed in range(20)])
    assert lowest <= outputs.min() < outputs.max() <= highest
