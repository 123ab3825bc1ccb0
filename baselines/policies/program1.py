"""Chowdhury's Program 1: the optimal policy as the capacity goes to zero."""

import numpy as np

from baselines.planning.newsvendor import quantile_contracts
from baselines.policy import Policy
from baselines.statistics import PRICE_NODES
from baselines.supported_rules import ANCILLARY, BATTERY, FEE, GRID, MARKET
from wind_storage_env.model.episode import BUY, FORWARD, SELL, View
from wind_storage_env.model.rules import balancing_level, clip, fall_revenue, rise_cost
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

LOOK_BEYOND = 16  # steps past the pipeline; each one forgets most of the value that follows it


@kernel
def stored_worth(plants: Array, chance: Array, mean: Array, std: Array, end: Array) -> Array:
    """What a unit stored in this step is worth now: the paper's -beta alpha.

    A unit is worth a_t = E[clip(beta a_(t+1), eta- m, eta+ m)] before step t, where m is the buy
    price in a shortfall, which has probability `chance`, and the sell price in a surplus.

    :param plants: `Scenario.plant`
    :param chance: of a shortfall, by row and step
    :param mean: of the prices, in the shape (batch, 4, steps)
    :param std: their standard deviation
    :param end: the worth of a unit after the last step, for each row
    :return: one for each row
    """
    plant = plants[0]
    worth = end.copy()
    carry = plant.discount * plant.retention
    for i in range(len(worth)):
        for t in range(chance.shape[1] - 1, 0, -1):
            total = 0.0
            for row, weight in ((BUY, chance[i, t]), (SELL, 1 - chance[i, t])):
                for node in PRICE_NODES:
                    price = mean[i, row, t] + node * std[i, row, t]
                    used = fall_revenue(plant, price)
                    bought = rise_cost(plant, price)
                    total += weight * clip(carry * worth[i], used, bought)
            worth[i] = total / len(PRICE_NODES)
    return carry * worth


class Program1(Policy):
    """The newsvendor's contracts, and a battery that trades against the value of stored energy.

    :param scenario: the battery, the market and the driver
    :param seed: for whatever is drawn at random
    :param literal: go to full or empty, as printed. By default the battery stops where the
        imbalance changes sign, unless the move pays at the other price too.
    """

    name = "program1"
    # It is optimal only in the paper's model, as the capacity goes to zero. Under the limits of the
    # grid and the market it is a rule of thumb, whose moves the env cuts.
    handles = BATTERY | GRID | MARKET | FEE | ANCILLARY

    def __init__(self, scenario: Scenario, seed: int = 0, literal: bool = False) -> None:
        super().__init__(scenario, seed)
        if not isinstance(literal, bool):
            raise ValueError(f"literal must be true or false, got {literal!r}.")
        self.literal = literal
        self._options = {"literal": literal}

    def decide(self, view: View) -> tuple[Array, Array]:
        scenario = self.scenario
        timeline = self.scenario.timeline.seen_from(view.since_gate)
        horizon = timeline.window + LOOK_BEYOND
        outlook = scenario.driver.describe(scenario, view, horizon)
        mean = view.with_known(outlook.mean)
        steps = np.arange(horizon)
        # The pipeline as it is, then the contracts that this policy expects to sign.
        due = np.zeros((len(view), horizon))
        due[:, : view.due.shape[1]] = view.due
        unsigned = steps[timeline.contractable(steps, min(horizon, view.steps_left))]
        if len(unsigned):
            signing = timeline.signing_step(unsigned)
            due[:, unsigned] = quantile_contracts(scenario, outlook, mean, unsigned, signing)
        # To the battery, a fee is a wider spread between the buy and the sell price.
        mean[:, BUY] += scenario.imbalance_fee
        mean[:, SELL] -= scenario.imbalance_fee
        chance = outlook.shortfall_chance(due, steps)[:, : view.steps_left]
        end = mean[:, FORWARD, -1] * (view.steps_left > horizon)
        std = outlook.std * (scenario.timing == "paper")  # hidden or known prices do not surprise
        worth = stored_worth(scenario.plant, np.ascontiguousarray(chance), mean, std, end)
        contracts = due[:, timeline.lead : timeline.window : timeline.block]
        return contracts, self._level(view, worth, mean[:, BUY, 0], mean[:, SELL, 0])

    def _level(self, view: View, worth: Array, buy: Array, sell: Array) -> Array:
        scenario = self.scenario
        imbalance = view.wind - view.due[:, 0]
        price = np.where(imbalance < 0, buy, sell)

        def charging_pays(price: Array) -> Array:
            return worth > rise_cost(scenario, price)

        def discharging_pays(price: Array) -> Array:
            return worth < fall_revenue(scenario, price)

        full = charging_pays(price if self.literal else buy)
        empty = discharging_pays(price if self.literal else sell)
        balance = np.where(imbalance < 0, discharging_pays(price), charging_pays(price))
        balanced = balancing_level(scenario, view.level, imbalance)
        return np.select(
            [full, empty, balance], [scenario.capacity, 0, balanced], self.idle_level(view)
        )
