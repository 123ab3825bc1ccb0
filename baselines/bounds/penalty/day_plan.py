"""The battery's best plan for known forward prices and mean spreads, and that plan's duals.

Both are only features of the penalty, so they may omit rules. Steps lie along the last axis.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.planning import sweep
from baselines.planning.problem import usable_energy
from wind_storage_env.model.conversions import drawn_by, fall_revenue, move_by, rise_cost
from wind_storage_env.model.episode import BUY, FORWARD, SELL
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

DELIVERED, DRAWN, STORED = range(3)  # the columns of a plan


class Duals(NamedTuple):
    """The marginal values of energy in a plan whose bids are fixed.

    :param stored: of a MWh in the battery during each step: the water value
    :param generated: of a MWh of wind in each step, which is also the marginal cost of its bid
    """

    stored: Array
    generated: Array


def usual_spreads(scenario: Scenario) -> tuple[float, float]:
    """How far the buy price usually lies above the forward price, and the sell price below."""
    mean = scenario.statistics.mean.mean(1)
    return max(mean[BUY] - mean[FORWARD], 0), max(mean[FORWARD] - mean[SELL], 0)


def best_plan(scenario: Scenario, wind: Array, forward: Array, bids: Array | None = None) -> Array:
    """The plan for each path of prices, from half full.

    :param scenario: the battery and the market
    :param wind: expected in each step
    :param forward: the paths
    :param bids: the contracts, if they are made already
    :return: the energy `DELIVERED`, `DRAWN` and `STORED`, along a further axis
    """
    above, below = usual_spreads(scenario)
    steps = forward.shape[-1]
    unsold = wind if bids is None else wind - bids
    series = np.broadcast_arrays(unsold, forward, forward + above, forward - below)
    paths = np.stack(series, -2).reshape(-1, 4, steps)
    premium = np.full(steps, float(bids is None))
    start = usable_energy(scenario) / 2
    no_bonus = np.zeros((len(paths), steps))
    levels = sweep.plans(scenario.plant, paths, np.zeros(steps), premium, start, 0.0, no_bonus)[1]
    stored = levels.reshape(forward.shape) - scenario.reserve
    drawn = drawn_by(scenario, np.diff(stored, prepend=start))
    return np.stack([np.maximum(-drawn, 0), np.maximum(drawn, 0), stored], -1)


def duals(scenario: Scenario, wind: Array, forward: Array, bids: Array) -> Duals:
    """The duals of `best_plan`, which takes the same arguments, by complementary slackness."""
    plan = best_plan(scenario, wind, forward, bids)
    drawn = plan[..., DRAWN] - plan[..., DELIVERED]
    move = move_by(scenario, drawn)
    imbalance = wind - drawn - bids
    rounding = 1e-9 * (scenario.capacity + np.ptp(scenario.contract_range))
    rises = move > rounding
    falls = move < -rounding

    # What a little more energy would cost at the terminals, and what a little less would bring
    above, below = usual_spreads(scenario)
    buy = forward + above + scenario.imbalance_fee
    sell = forward - below - scenario.imbalance_fee
    cost = np.where(imbalance > rounding, sell, buy)
    revenue = np.where(imbalance < -rounding, buy, sell)

    # The same within the battery, as far as its power allows
    (plant,) = scenario.plant
    highest: Any = np.where(falls, fall_revenue(scenario, cost), rise_cost(scenario, cost))
    lowest: Any = np.where(rises, rise_cost(scenario, revenue), fall_revenue(scenario, revenue))
    highest = np.where(move > plant["max_rise"] - rounding, np.inf, highest)
    lowest = np.where(move < rounding - plant["max_fall"], -np.inf, lowest)

    empty = plan[..., STORED] < rounding
    full = plan[..., STORED] > usable_energy(scenario) - rounding
    stored = _water_values(lowest, highest, empty, full, forward.mean(-1))
    level_per_mwh = np.where(rises, scenario.charge_efficiency, 1 / scenario.discharge_efficiency)
    return Duals(stored, (stored * level_per_mwh).clip(revenue, cost))


def _water_values(lowest: Array, highest: Array, empty: Array, full: Array, guess: Array) -> Array:
    """Water values within each step's limits, which end at 0 and start as near `guess` as possible.

    They may fall only after an `empty` step, and rise only after a `full` one.
    """
    floors = np.empty_like(lowest)
    ceilings = np.empty_like(highest)
    floor = ceiling = np.zeros_like(guess)
    for t in reversed(range(lowest.shape[-1])):
        floor = np.maximum(lowest[..., t], np.where(full[..., t], -np.inf, floor))
        ceiling = np.minimum(highest[..., t], np.where(empty[..., t], np.inf, ceiling))
        floors[..., t] = floor
        ceilings[..., t] = ceiling
    values = np.empty_like(lowest)
    value = guess
    for t in range(lowest.shape[-1]):
        value = np.minimum(np.maximum(value, floors[..., t]), ceilings[..., t])
        values[..., t] = value
    return values
