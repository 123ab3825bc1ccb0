"""Water values: the marginal value of a stored MWh, if the coming steps go as expected.

The usable capacity is divided into `CELLS` equal cells, and a backward recursion gives each cell's
value. If the battery absorbs the whole imbalance, a cell inherits the value of the cell that it
moves to. That value is clipped by the real-time prices, at which the battery could trade instead,
and by the value of the furthest cell that its power can reach.

Stored networks read these values, so they are kept apart from the baselines' exact planners.
"""

from typing import Any

import numpy as np

from wind_storage_env.model.rules import fall_revenue, move_by, rise_cost
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

Plant = Any
CELLS = 10
# The rows of an expectation, which has a column per coming step: the real-time prices, the idle
# battery's imbalance, and the limits on the change in state of charge and on its next value.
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
def _backward_recursion(
    plant: Plant, expectation: Array, steps: int, terminal_value: float, values: Array
) -> None:
    """Fill `values[t]` with the cells' values at the end of step t, for t below `steps`."""
    cell_size = _cell_size(plant)
    # No move goes below empty or above full, so those cells have infinite values.
    padded = np.full(3 * CELLS + 1, -np.inf)
    padded[:CELLS] = np.inf
    values[steps - 1] = terminal_value
    for t in range(steps - 1, 0, -1):
        buying = rise_cost(plant, expectation[BUY, t])  # to charge from the market
        storing = rise_cost(plant, expectation[SELL, t])  # to charge from a surplus
        covering = fall_revenue(plant, expectation[BUY, t])  # to discharge into a shortfall
        selling = fall_revenue(plant, expectation[SELL, t])  # to discharge into the market
        for k in range(CELLS):
            middle = plant.reserve + (k + 0.5) * cell_size
            value = values[t, k]
            if middle < expectation[FLOOR, t]:
                value = max(value, buying)
            elif middle > expectation[CEILING, t]:
                value = min(value, selling)
            padded[CELLS + k] = value

        rise = expectation[MAX_RISE, t]
        fall = expectation[MAX_FALL, t]
        balancing = min(max(move_by(plant, expectation[SURPLUS, t]), -fall), rise)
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
def water_values(plants: Array, expectations: Array, steps: Array, terminal_values: Array) -> Array:
    """The value of each cell at the end of the present step.

    :param plants: the scenario's `plant`
    :param expectations: of shape (batch, `ROWS`, horizon)
    :param steps: how many steps of each expectation count; at least 1
    :param terminal_values: the value of a stored MWh after them
    :return: of shape (batch, `CELLS`)
    """
    first = np.empty((len(expectations), CELLS))
    values = np.empty((expectations.shape[2], CELLS))
    for i in range(len(expectations)):
        _backward_recursion(plants[0], expectations[i], steps[i], terminal_values[i], values)
        first[i] = values[0]
    return first


@inlined
def _best_level(plant: Plant, values: Array, level: float, price: float) -> float:
    """The state of charge to move to, if energy trades at `price`."""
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
    plants: Array, expectations: Array, steps: Array, terminal_values: Array
) -> tuple[Array, Array]:
    """Simulate the policy of the water values from half full. The arguments are `water_values`'s.

    :return: the state of charge before each step and after the last, of shape (batch, horizon + 1);
        and the cells' values after each step, of shape (batch, horizon, `CELLS`)
    """
    plant = plants[0]
    horizon = expectations.shape[2]
    levels = np.empty((len(expectations), horizon + 1))
    values = np.zeros((len(expectations), horizon, CELLS))
    for i, expectation in enumerate(expectations):
        _backward_recursion(plant, expectation, steps[i], terminal_values[i], values[i])
        level = plant.capacity / 2
        levels[i] = level
        for t in range(steps[i]):
            lower = _best_level(plant, values[i, t], level, expectation[BUY, t])
            upper = _best_level(plant, values[i, t], level, expectation[SELL, t])
            target = min(max(level + move_by(plant, expectation[SURPLUS, t]), lower), upper)
            target = min(max(target, expectation[FLOOR, t]), expectation[CEILING, t])
            level += min(max(target - level, -expectation[MAX_FALL, t]), expectation[MAX_RISE, t])
            levels[i, t + 1 :] = level
    return levels, values
