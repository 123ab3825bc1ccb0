"""An hour of the building as a stage of SDDP.

The state is the usable stored energy and the day-ahead positions that are already fixed, this
hour's first. A stage observes the hour's load, and chooses the final state of charge and the next
open position. Unlike in the wind farm's stage, the profit of these two decisions comes from a
backward recursion over the hour's steps.
"""

import numpy as np

from baselines.handling import BATTERY, GRID, MARKET
from baselines.planning.pieces import LENGTH, SLOPE, new_pieces, value_at
from baselines.planning.stage import stage
from baselines.planning.sweep import best_fall, new_values, step_back, sweep_back, usable
from baselines.sddp.cuts import (
    CUT,
    MULTIPLIER,
    best_decision,
    fix_contracts,
    new_basis,
    new_shortlist,
)
from baselines.sddp.rolling import BY_DUE, BY_STORED, CONSTANT, DUE, LATER, STORED
from wind_storage_env.model.plant import Plant
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

# `best_end` reverses time within the hour, which is not possible with self-discharge.
HANDLES = (BATTERY - {"retention"}) | GRID | MARKET
STEEP = 1e7  # per MWh: a penalty that fixes the state of charge
EPSILON = 1e-8  # the step of finite differences, as a share of a state's range


@kernel
def _recurse(
    plant: Plant, hour: Array, position: float, pieces: Array, values: Array, m: int, value: float
) -> tuple[int, float]:
    steps = hour.shape[1]
    return sweep_back(
        plant, hour, np.full(steps, position), np.zeros(steps), 0, steps, pieces, values, m, value
    )


@kernel
def best_end(
    plant: Plant,
    cuts: Array,
    constants: Array,
    state: Array,
    hour: Array,
    pay: float,
    low: float,
    high: float,
    basis: Array,
) -> tuple[float, float, float]:
    """The best final state of charge and new position in [low, high], and the stage's profit.

    Without self-discharge, the profit as a function of the final state of charge comes from the
    usual recursion with time reversed: its state is the free capacity, fixed at the hour's start.

    :param plant: the scenario's settings
    :param cuts: on the value after the stage, a column each
    :param constants: the cuts' own, from `fix_contracts`
    :param state: the stored energy and the open contracts
    :param hour: shape (4, steps): the wind, which is minus the load, and the prices
    :param pay: what a unit of the new contract earns
    :param low: the least contract
    :param high: the largest contract
    :param basis: from `new_basis`; it is left holding the multipliers
    :return: the usable stored energy, the position and the profit
    """
    top = usable(plant)
    values = new_values(hour.shape[1] + 1)
    values[LENGTH, 0] = top - state[STORED]
    values[SLOPE, 0] = STEEP
    values[LENGTH, 1] = state[STORED]
    values[SLOPE, 1] = -STEEP
    m, value = _recurse(
        plant,
        hour[:, ::-1].copy(),
        state[DUE],
        new_pieces(),
        values,
        2,
        -STEEP * (top - state[STORED]),
    )
    # The pieces that pin the start mark the levels out of reach, and become the sides of the box.
    lines = np.zeros((max(m, 1), 2))
    count = 0
    level = top
    start = value
    most = top
    for j in range(m):
        length = values[LENGTH, j]
        slope = values[SLOPE, j]
        if slope < -STEEP / 2:
            break
        if slope > STEEP / 2:
            most -= length
        else:
            lines[count, 0] = value + slope * level
            lines[count, 1] = -slope
            count += 1
        value = value + slope * length
        level = level - length
    lines = lines[: max(count, 1)]
    box = (level, most, low, high)
    x, position, _ = best_decision(cuts, constants, 1.0, lines, pay, box, basis, new_shortlist())
    return x, position, value_at(values, m, 0.0, start, top - x) + pay * position


@kernel
def _tangent(
    plant: Plant, hour: Array, level: float, position: float, end_price: float
) -> tuple[float, float, float]:
    """A tangent to the hour's value in `level` and `position`, with `end_price` on energy left.

    The value is concave and piecewise linear, and a state often lies on a kink. So the plane is
    taken from a nearby point at which the slopes to either side agree.
    """
    top = max(usable(plant), 1e-9)
    span = max(plant.max_contract - plant.min_contract, 1e-9)
    pieces = new_pieces()
    values = new_values(hour.shape[1])
    found = np.empty(3)
    constant = by_level = by_position = 0.0
    for attempt in range(1, 9):
        # Odd shares, so that the point is unlikely to land on another kink
        x = level + (top / 2 - level) * 1.37e-5 * attempt + 1e-6 * top
        c = position - (position - plant.min_contract - span / 2) * 2.23e-5 * attempt + 1e-6 * span
        for i in (0, 2, 1):  # below c, above it, and last at it, which stays in `values`
            values[LENGTH, 0] = usable(plant)
            values[SLOPE, 0] = end_price
            m, value = _recurse(
                plant, hour, c + (i - 1) * 10 * EPSILON * span, pieces, values, 1, 0.0
            )
            found[i] = value_at(values, m, 0.0, value, x)
        below = value_at(values, m, 0.0, value, x - EPSILON * top)
        above = value_at(values, m, 0.0, value, x + EPSILON * top)
        by_level = (above - below) / (2 * EPSILON * top)
        by_position = (found[2] - found[0]) / (20 * EPSILON * span)
        constant = found[1] - by_level * x - by_position * c
        bend = max(2 * found[1] - below - above, 2 * found[1] - found[0] - found[2])
        if bend < 1e-11 * (1 + abs(found[1])):
            break
    return constant, by_level, by_position


@kernel
def new_cut(
    plants: Array, cuts: Array, state: Array, hours: Array, pay: float, can_sign: bool
) -> Array:
    """A cut on the value before an hour whose load is one of `hours`, given `cuts` after it.

    The optimal multipliers mix the later cuts into one plane, which bounds the future from above
    for every state. Its slope in the state of charge prices the energy that the hour leaves.

    :param plants: `Scenario.plant`
    :param cuts: on the value after the stage, a column each
    :param state: the stored energy and the open contracts
    :param hours: the equally likely hours, each of shape (4, steps)
    :param pay: what a unit of the new contract earns
    :param can_sign: whether a contract can still be signed
    :return: its constant, then its slope in each entry of the state
    """
    plant = plants[0]
    cut = np.zeros(len(cuts))
    low = plant.min_contract * can_sign
    high = plant.max_contract * can_sign
    constants = np.empty(cuts.shape[1])
    basis = new_basis()
    fix_contracts(cuts, state[LATER:], constants)
    for hour in hours:
        best_end(plant, cuts, constants, state, hour, pay, low, high, basis)
        plane = np.zeros(len(cuts))
        total = 0.0
        for row in range(3):
            if basis[row, CUT] >= 0 and basis[row, MULTIPLIER] > 0:
                plane += basis[row, MULTIPLIER] * cuts[:, int(basis[row, CUT])]
                total += basis[row, MULTIPLIER]
        plane /= total
        constant, by_level, by_position = _tangent(
            plant, hour, state[STORED], state[DUE], plane[BY_STORED]
        )
        if hour.shape[1] == 0:
            constant = 0.0
            by_level = plane[BY_STORED]
            by_position = 0.0
        cut[CONSTANT] += (
            constant + plane[CONSTANT] + max((pay + plane[-1]) * low, (pay + plane[-1]) * high)
        )
        cut[BY_STORED] += by_level
        cut[BY_DUE] += by_position
        cut[3:] += plane[2:-1]
    return cut / len(hours)


@kernel
def advance(
    plants: Array, cuts: Array, states: Array, hours: Array, pay: float, can_sign: bool
) -> Array:
    """Move each of `states` through its own one of `hours`, in place, and return the profits.

    The other arguments are those of `new_cut`.
    """
    plant = plants[0]
    profits = np.empty(len(states))
    low = plant.min_contract * can_sign
    high = plant.max_contract * can_sign
    constants = np.empty(cuts.shape[1])
    basis = new_basis()
    for i, state in enumerate(states):
        fix_contracts(cuts, state[LATER:], constants)
        x, position, profits[i] = best_end(
            plant, cuts, constants, state, hours[i], pay, low, high, basis
        )
        state[DUE:-1] = state[LATER:].copy()
        state[STORED] = x
        state[-1] = position
    return profits


@kernel
def first_move(
    plants: Array, cuts: Array, state: Array, hour: Array, pay: float, low: float, high: float
) -> tuple[float, float]:
    """The new position, and the usable stored energy after the next step of the hour.

    `plants` is `Scenario.plant`, and the other arguments are those of `best_end`.
    """
    plant = plants[0]
    constants = np.empty(cuts.shape[1])
    fix_contracts(cuts, state[LATER:], constants)
    end, position, _ = best_end(plant, cuts, constants, state, hour, pay, low, high, new_basis())
    pieces = new_pieces()
    values = new_values(hour.shape[1] + 1)
    values[LENGTH, 0] = end
    values[SLOPE, 0] = STEEP
    values[LENGTH, 1] = usable(plant) - end
    values[SLOPE, 1] = -STEEP
    m, _ = _recurse(plant, hour[:, 1:].copy(), state[DUE], pieces, values, 2, 0.0)
    wind, forward, buy, sell = hour[:, 0]
    n, left, _ = stage(plant, wind, forward, buy, sell, state[DUE], 0.0, pieces)
    step_back(plant, pieces, n, left, values, 0, m)
    return position, state[STORED] - best_fall(pieces, n, left, state[STORED])
