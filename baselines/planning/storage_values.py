"""The marginal value of stored energy when real-time prices follow a Markov chain.

This is the backward recursion of `solvers/backward_recursion.py`, run for each state of the chain.
To average over the next state, every value function is kept on one grid: the battery's usable range
is cut into equal cells, and each cell has a marginal value per MWh. Moves are not tied to the grid.

A `path` has a column for each step from now on. Its rows are the four series and those below.
"""

import numpy as np

from baselines.planning.piecewise_linear import (
    LENGTH,
    MAX_PIECES,
    SLOPE,
    add_point,
    trim,
    upper_hull,
    value_at,
)
from baselines.planning.solvers.backward_recursion import SECOND, best_fall, step_back, usable
from baselines.planning.stage import stage
from wind_storage_env.model.episode import BUY, FORWARD, SELL, SERIES, WIND
from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.model.reserve import Headroom, curtailable_for, moves_for_reserve
from wind_storage_env.model.rules import (
    curtailable,
    drawn_by,
    imbalance_charges,
    retained,
    spilled_when_rejected,
)
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

# The position that is signed; `Problem.premium`, which is 0 unless the position is still open; the
# unit of the chain's deviations, which is 0 where prices are known; the MW of reserve capacity that
# are sold; and the range of states of charge after the step from which all reserve can be held.
DUE, OPEN, UNCERTAIN, UP_SOLD, DOWN_SOLD, FLOOR, CEILING, ROWS = range(len(SERIES), len(SERIES) + 8)
# The parts into which the range of a move is cut, to follow the quadratic cost of a price impact
PARTS_AHEAD = 8
PARTS_NOW = 64


@kernel
def _workspace(cells: int) -> tuple[Array, Array]:
    """Room for a step's profit, and for the two value functions of `step_back`."""
    most = 2 * MAX_PIECES + PARTS_NOW
    return np.empty((4, most)), np.empty((4, cells + most))


@kernel
def _less_impact(
    plant: Plant, step: Array, pieces: Array, count: int, left: float, parts: int
) -> int:
    """Take the price impact off a step's profit, and return its new count of pieces."""
    span = pieces[LENGTH, :count].sum()
    kink = left
    points = 0
    for j in range(count + parts):
        if j < count:
            fall = kink = kink + pieces[LENGTH, j]
        else:
            fall = left + span * (j - count) / parts
        drawn = drawn_by(plant, -fall)
        export = step[WIND] - drawn
        if step[FORWARD] < plant.limit_price:
            export -= spilled_when_rejected(plant, step[WIND], drawn, step[DUE])
        export = min(export, plant.export_limit)
        cost = imbalance_charges(plant, export - step[DUE])[1]
        points = add_point(pieces, points, fall, value_at(pieces, count, left, 0.0, fall) - cost)
    return upper_hull(pieces, points, 1e-9 * span)[0]


@kernel
def _profit(
    plant: Plant, step: Array, buy: float, sell: float, pieces: Array, parts: int
) -> tuple[int, float]:
    """Write a step's profit by the fall in the state of charge; return its count and left end."""
    wind, forward = step[WIND], step[FORWARD]
    count, left, _ = stage(plant, wind, forward, buy, min(sell, buy), step[DUE], step[OPEN], pieces)
    if step[UP_SOLD] + step[DOWN_SOLD] > 0:
        sold = Headroom(step[UP_SOLD], step[DOWN_SOLD])
        spare = curtailable_for(plant, wind, curtailable(plant, wind, forward), sold)
        # Only the limits on power count here. The env makes any move that they force.
        least = min(moves_for_reserve(plant, np.inf, wind, spare, sold)[0], 0.0)
        most = max(moves_for_reserve(plant, -np.inf, wind, spare, sold)[1], 0.0)
        count, left, _ = trim(pieces, count, left, 0.0, -most, -least)
    if plant.price_impact > 0 and count and not step[OPEN]:
        count = _less_impact(plant, step, pieces, count, left, parts)
    return count, left


@kernel
def _merge(
    plant: Plant, pieces: Array, count: int, left: float, after: Array, values: Array
) -> int:
    """`step_back` from the marginal values `after` a step, into the second function of `values`."""
    width = usable(plant) / len(after)
    for cell in range(len(after)):
        values[LENGTH, cell] = width
        values[SLOPE, cell] = after[cell]
    return step_back(plant, pieces, count, left, values, 0, len(after))[0]


@kernel
def _onto_grid(values: Array, count: int, width: float, marginal: Array) -> None:
    """Write the mean slope of the second function of `values` over each cell into `marginal`."""
    j = 0
    remaining = values[SECOND + LENGTH, 0]  # of piece j
    for cell in range(len(marginal)):
        needed = width
        total = 0.0
        while remaining < needed and j < count - 1:
            total += remaining * values[SECOND + SLOPE, j]
            needed -= remaining
            j += 1
            remaining = values[SECOND + LENGTH, j]
        marginal[cell] = (total + needed * values[SECOND + SLOPE, j]) / width
        remaining -= needed


@kernel
def _keep_reserve(plant: Plant, step: Array, after: Array) -> None:
    """Put the breach penalty on empty cells below the floor, and on full ones above the ceiling."""
    cells = after.shape[1]
    width = usable(plant) / cells
    for cell in range(cells):
        middle = plant.reserve + (cell + 0.5) * width
        if middle < step[FLOOR]:
            after[:, cell] = max(after.max(), plant.breach_penalty)
        elif middle > step[CEILING]:
            after[:, cell] = min(after.min(), -plant.breach_penalty)


@kernel
def fill_values(
    plants: Array,
    path: Array,
    states: Array,
    transitions: Array,
    quarters: Array,
    end_price: float,
    marginal: Array,
) -> None:
    """Compute the expected marginal value of the energy that is left after each step.

    The values after a step depend on the later steps of `path` alone, and on its own band.

    :param plants: `Scenario.plant`
    :param path: shape (`ROWS`, steps)
    :param states: `SpreadModel.states`
    :param transitions: `SpreadModel.transitions`
    :param quarters: which transitions follow each step
    :param end_price: the worth of a MWh that is left after the last step
    :param marginal: receives the values, by step, that step's state and cell. It may have fewer
        steps than `path`.
    """
    plant = plants[0]
    cells = marginal.shape[2]
    pieces, values = _workspace(cells)
    after = np.full((len(states), cells), end_price)
    before = np.empty_like(after)
    for t in range(path.shape[1] - 1, -1, -1):
        step = path[:, t].copy()
        _keep_reserve(plant, step, after)
        if t < len(marginal):
            for state in range(len(states)):
                for cell in range(cells):
                    marginal[t, state, cell] = after[state, cell]
        if t == 0:
            break
        for state in range(len(states)):
            buy = step[BUY] + step[UNCERTAIN] * states[state, 0]
            sell = step[SELL] + step[UNCERTAIN] * states[state, 1]
            count, left = _profit(plant, step, buy, sell, pieces, PARTS_AHEAD)
            count = _merge(plant, pieces, count, left, after[state], values)
            _onto_grid(values, count, usable(plant) / cells, before[state])
        after[:] = 0.0
        for state in range(len(states)):
            for following in range(len(states)):
                chance = transitions[quarters[t - 1], state, following]
                for cell in range(cells):
                    after[state, cell] += chance * before[following, cell]


@kernel
def best_levels(
    plants: Array, levels: Array, steps: Array, positions: Array, marginal: Array
) -> Array:
    """The best state of charge after this step, for each observation of a batch.

    :param plants: `Scenario.plant`
    :param levels: before this step
    :param steps: shape (batch, `ROWS`): this step, with its expected real-time prices
    :param positions: where each deviation lies among the chain's states, as a fractional index
    :param marginal: the values after this step, by observation, state and cell
    :return: in MWh
    """
    plant = plants[0]
    _, states, cells = marginal.shape
    pieces, values = _workspace(cells)
    after = np.empty(cells)
    targets = np.empty(len(levels))
    for i in range(len(levels)):
        lower = int(positions[i])
        upper = min(lower + 1, states - 1)
        for cell in range(cells):
            rise = marginal[i, upper, cell] - marginal[i, lower, cell]
            after[cell] = marginal[i, lower, cell] + (positions[i] - lower) * rise
        step = steps[i]
        count, left = _profit(plant, step, step[BUY], step[SELL], pieces, PARTS_NOW)
        _merge(plant, pieces, count, left, after, values)
        kept = retained(plant, levels[i])
        targets[i] = kept - best_fall(pieces, count, left, kept - plant.reserve)
    return targets
