"""Water values: what one more stored MWh is worth, if the coming steps go as expected.

The usable capacity is cut into `CELLS` equal cells, each with its marginal value m. A step back
follows from the best move. A battery that takes up the whole imbalance hands on the value of the
level that it reaches. It trades instead where a price beats that value, so the prices clip it.
Where the power cuts a move short, the value is that of the level at the limit.

This is an input of stored networks, and so is kept apart from the baselines' exact planners.
"""

from typing import Any

import numpy as np

from wind_storage_env.model.conversions import fall_revenue, move_by, rise_cost
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

Plant = Any
CELLS = 10
# The rows of a prospect, which has a column for each coming step. The first three are the expected
# real-time prices and the imbalance of an idle battery. The rest limit the move and the next level.
BUY, SELL, SURPLUS, MAX_RISE, MAX_FALL, FLOOR, CEILING = range(7)
ROWS = 7


@inlined
def _cell_size(plant: Plant) -> float:
    return max(plant.capacity - 2 * plant.reserve, 1e-9) / CELLS


@inlined
def _shift(move: float, cell_size: float) -> tuple[int, float]:
    """Where a move takes cell 0 in a padded row, and the share of it that lands in the next."""
    position = CELLS + min(max(move / cell_size, -CELLS), CELLS)
    return int(position), position - int(position)


@kernel
def _sweep(plant: Plant, prospect: Array, steps: int, last_value: float, values: Array) -> None:
    """Fill `values[t]` with the cells' values at the end of step t, for t below `steps`."""
    cell_size = _cell_size(plant)
    # No move goes below empty or above full, as if energy there were priceless or a burden.
    padded = np.full(3 * CELLS + 1, -np.inf)
    padded[:CELLS] = np.inf
    values[steps - 1] = last_value
    for t in range(steps - 1, 0, -1):
        buying = rise_cost(plant, prospect[BUY, t])  # to charge from the market
        storing = rise_cost(plant, prospect[SELL, t])  # to charge from a surplus
        covering = fall_revenue(plant, prospect[BUY, t])  # to discharge into a shortfall
        selling = fall_revenue(plant, prospect[SELL, t])  # to discharge into the market
        for k in range(CELLS):
            middle = plant.reserve + (k + 0.5) * cell_size
            value = values[t, k]
            if middle < prospect[FLOOR, t]:
                value = max(value, buying)
            elif middle > prospect[CEILING, t]:
                value = min(value, selling)
            padded[CELLS + k] = value

        rise = prospect[MAX_RISE, t]
        fall = prospect[MAX_FALL, t]
        balancing = min(max(move_by(plant, prospect[SURPLUS, t]), -fall), rise)
        balanced, balanced_share = _shift(balancing, cell_size)
        highest, highest_share = _shift(rise, cell_size)
        lowest, lowest_share = _shift(-fall, cell_size)
        for k in range(CELLS):
            idle = padded[CELLS + k]
            if balancing >= 0:
                most = buying
                least = min(max(idle, selling), storing)
            else:
                most = min(max(idle, covering), buying)
                least = selling
            value = (1 - balanced_share) * min(max(padded[balanced + k], least), most)
            value += balanced_share * min(max(padded[balanced + k + 1], least), most)
            near = max(value, padded[highest + k])
            value = near + highest_share * (max(value, padded[highest + k + 1]) - near)
            near = min(value, padded[lowest + k])
            value = near + lowest_share * (min(value, padded[lowest + k + 1]) - near)
            values[t - 1, k] = plant.retention * value


@kernel
def water_values(plants: Array, prospects: Array, steps: Array, last_values: Array) -> Array:
    """The value of each cell at the end of the present step.

    :param plants: the scenario's `plant`
    :param prospects: of shape (batch, `ROWS`, horizon)
    :param steps: how many steps of each prospect count; at least 1
    :param last_values: what a stored MWh is worth after them
    :return: of shape (batch, `CELLS`)
    """
    first = np.empty((len(prospects), CELLS))
    values = np.empty((prospects.shape[2], CELLS))
    for i in range(len(prospects)):
        _sweep(plants[0], prospects[i], steps[i], last_values[i], values)
        first[i] = values[0]
    return first


@inlined
def _best_level(plant: Plant, values: Array, level: float, price: float) -> float:
    """The level to move to, if energy trades at `price`."""
    worth_charging = 0
    worth_keeping = 0
    for value in values:
        worth_charging += value > rise_cost(plant, price)
        worth_keeping += value > fall_revenue(plant, price)
    cell_size = _cell_size(plant)
    stored = min(max(level - plant.reserve, worth_charging * cell_size), worth_keeping * cell_size)
    return plant.reserve + stored


@kernel
def planned_levels(
    plants: Array, prospects: Array, steps: Array, last_values: Array
) -> tuple[Array, Array]:
    """Follow the water values through each prospect, from half full.

    :param plants: the scenario's `plant`
    :param prospects: of shape (batch, `ROWS`, horizon)
    :param steps: how many steps of each prospect count; at least 1
    :param last_values: what a stored MWh is worth after them
    :return: the level before each step and after the last, of shape (batch, horizon + 1); and the
        cells' values after each step, of shape (batch, horizon, `CELLS`)
    """
    plant = plants[0]
    horizon = prospects.shape[2]
    levels = np.empty((len(prospects), horizon + 1))
    values = np.zeros((len(prospects), horizon, CELLS))
    for i, prospect in enumerate(prospects):
        _sweep(plant, prospect, steps[i], last_values[i], values[i])
        level = plant.capacity / 2
        levels[i] = level
        for t in range(steps[i]):
            lower = _best_level(plant, values[i, t], level, prospect[BUY, t])
            upper = _best_level(plant, values[i, t], level, prospect[SELL, t])
            target = min(max(level + move_by(plant, prospect[SURPLUS, t]), lower), upper)
            target = min(max(target, prospect[FLOOR, t]), prospect[CEILING, t])
            level += min(max(target - level, -prospect[MAX_FALL, t]), prospect[MAX_RISE, t])
            levels[i, t + 1 :] = level
    return levels, values
