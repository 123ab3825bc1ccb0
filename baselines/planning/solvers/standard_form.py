"""The planning problem as `decomposition` takes it.

It is min c'x + x'Qx / 2 subject to Ax = b and 0 <= x <= width, where the diagonal Q, the curvature,
comes from a price impact. Each step of each path has three rows,

    market    export - the market's pieces - the shared contract  = const
    bus       export + curtailed + rise / charge_efficiency - fall * discharge_efficiency = wind
    storage   stored - retention * stored before - rise + fall    = 0

Variables of one kind in one step of one path, such as the market's pieces, have the same entries in
A. So a column names only that slot, and `chains` knows the entries.
"""

from typing import NamedTuple

import numpy as np

from baselines.planning.piecewise_linear import (
    LENGTH,
    MARKET_PIECES,
    MAX_PIECES,
    SLOPE,
    new_pieces,
    trim,
)
from baselines.planning.problem import Problem
from baselines.planning.solvers.backward_recursion import new_values, sweep_back, usable
from baselines.planning.solvers.newton import (
    BUS,
    CURTAILED,
    EXPORT,
    FALL,
    KINDS,
    MARKET,
    PIECE,
    RISE,
    ROWS,
    STORAGE,
    STORED,
)
from baselines.planning.stage import limits, market, stage
from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.model.rules import delivered_by, drawn_for, retained_above_reserve
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

COST, CURVATURE, WIDTH = range(3)
Columns = tuple[Array, Array]  # the first two fields of a `StandardForm`


class StandardForm(NamedTuple):
    """A problem's columns and right side.

    :param columns: the rows `COST`, `CURVATURE` and `WIDTH`, with a number for each variable
    :param slots: for each variable, its place in what `NewtonSystem` takes by slot
    :param right: b, by step, row and path
    :param constant: the paths' summed profit where x is 0
    :param least: the first state of charge above the lower margin, where its columns are 0
    :param first: the first step for which each path has rows
    :param last: the step after the last one with rows
    """

    columns: Array
    slots: Array
    right: Array
    constant: float
    least: float
    first: int
    last: int


@kernel
def _add(
    columns: Columns,
    n: int,
    slot: int,
    width: float,
    cost: float,
    curvature: float = 0.0,
) -> int:
    """Write column `n`, unless its variable cannot move, and return the new number of columns."""
    if width <= 1e-12:
        return n
    numbers, slots = columns
    slots[n] = slot
    numbers[COST, n] = cost
    numbers[CURVATURE, n] = curvature
    numbers[WIDTH, n] = width
    return n + 1


@kernel
def _add_market(
    plant: Plant,
    step: Array,
    owed: float,
    premium: float,
    weight: float,
    pieces: Array,
    columns: Columns,
    n: int,
    slot: int,
) -> tuple[int, float, float, float]:
    """Write the market's columns for one `step` of one path.

    :return: the new number of columns, the export and the revenue where they are 0, and the
        length of the longest
    """
    wind, forward, buy, sell = step
    m, left, value = market(plant, wind, buy, sell, owed, False, 0.0, pieces)
    longest = pieces[LENGTH, :m].max()

    # The impact is a parabola in the imbalance, of which each piece takes its own stretch.
    imbalance = left - owed
    value -= plant.price_impact * imbalance**2
    for j in range(m):
        slope = pieces[SLOPE, j] - 2 * plant.price_impact * imbalance
        curvature = 2 * plant.price_impact * weight
        n = _add(columns, n, slot, pieces[LENGTH, j], -weight * slope, curvature)
        imbalance += pieces[LENGTH, j]
    if premium > 0:
        span = plant.max_contract - plant.min_contract
        n = _add(columns, n, slot, span, -weight * premium * forward)
        left += plant.min_contract
        value += plant.min_contract * premium * forward
        longest = max(longest, span)
    return n, left, value, longest


@kernel
def _build(
    plants: Array,
    paths: Array,
    due: Array,
    premium: Array,
    shared: Array,
    pay: Array,
    first_shared: bool,
    first: int,
    last: int,
    stored: float,
    end_price: float,
    columns: Columns,
) -> tuple[int, Array, float, float]:
    """Columns, right side, constant and least state of charge, for rows `first` to `last`."""
    plant = plants[0]
    samples = len(paths)
    steps = paths.shape[2]
    total = samples * (last - first)
    pieces = new_pieces()
    values = new_values(steps)
    n = 0
    top = usable(plant)
    right = np.zeros((last - first, ROWS, samples))
    constant = samples * plant.min_contract * pay.sum()
    for k in range(len(pay)):
        span = plant.max_contract - plant.min_contract
        n = _add(columns, n, KINDS * total + 1 + k, span, -samples * pay[k])

    # The shared state of charge, as a rise from the least
    wind, forward, buy, sell = paths[0, :, 0]
    kept = retained_above_reserve(plant, stored)
    least = stored
    slot = KINDS * total
    if first:  # a column for each piece of the first step
        m, left, value = stage(plant, wind, forward, buy, sell, due[0], 0.0, pieces)
        m, left, value = trim(pieces, m, left, value, kept - top, kept)
        least = kept - left
        for j in range(m):
            length = pieces[LENGTH, j]
            slope = pieces[SLOPE, j]
            least = least - length
            value = value + length * slope
            n = _add(columns, n, slot, length, samples * slope)
        constant += samples * value
    elif first_shared:  # one column, at which each path's copy of the first step must end
        _, _, rise, fall = limits(plant, wind, forward)
        least = max(kept - fall, 0.0)
        n = _add(columns, n, slot, min(kept + rise, top) - least, 0.0)

    for i in range(total):
        place, path = divmod(i, samples)
        t = first + place
        step = paths[path, :, t]
        wind, forward, _, _ = step
        weight = plant.discount**t
        slot = KINDS * samples * place + path  # that of its first kind
        spare, lowest, rise, fall = limits(plant, wind, forward)
        owed = due[t] + (plant.min_contract if shared[t] >= 0 else 0.0)
        n, left, value, margin = _add_market(
            plant, step, owed, premium[t], weight, pieces, columns, n, slot + PIECE * samples
        )
        # The export needs bounds, and these are too wide to bind.
        low = wind - drawn_for(plant, rise) - spare - margin
        high = wind + delivered_by(plant, fall) + margin
        if spare > 0:
            low = max(low, lowest)
            high = min(high, plant.export_limit)
        degradation = weight * plant.cycle_cost * delivered_by(plant, 1.0)
        n = _add(columns, n, slot + EXPORT * samples, high - low, 0.0)
        n = _add(columns, n, slot + CURTAILED * samples, spare, 0.0)
        n = _add(columns, n, slot + RISE * samples, rise, 0.0)
        n = _add(columns, n, slot + FALL * samples, fall, degradation)
        right[place, MARKET, path] = left - low
        right[place, BUS, path] = wind - low
        constant += weight * value
        if first_shared and t == 0:
            right[place, STORAGE, path] = kept - least
            continue
        if t == int(first_shared):
            right[place, STORAGE, path] = retained_above_reserve(plant, least)
        if t < last - 1:
            n = _add(columns, n, slot + STORED * samples, top, 0.0)
            continue

        # What is left has a column for each piece of its value over the remaining steps.
        values[LENGTH, 0] = top
        values[SLOPE, 0] = end_price
        m, value = sweep_back(plant, paths[path], due, premium, last, steps, pieces, values, 1, 0.0)
        weight *= plant.discount
        constant += weight * value
        for j in range(m):
            cost = -weight * values[SLOPE, j]
            n = _add(columns, n, slot + STORED * samples, values[LENGTH, j], cost)
    return n, right, constant, least


def standard_form(problem: Problem) -> StandardForm:
    """Write a problem out.

    A shared first step is a piecewise linear function of the state of charge after it, and needs no
    rows. Under a price impact it is not, and each path gets a copy of it. Likewise, the steps after
    the last shared contract are a function of the state of charge before them, which backward
    recursion finds.

    :param problem: one with no tail
    :return: its columns and right side
    """
    first = int(problem.first_shared and not problem.scenario.price_impact)
    samples, _, steps = problem.paths.shape
    last = steps
    if samples > 1 and problem.count and not problem.scenario.price_impact:  # one path is quick
        last = min(max(int(np.flatnonzero(problem.shared >= 0)[-1]), first) + 1, steps)
    by_path = (last - first) * (KINDS + MARKET_PIECES) + (steps - last) * MAX_PIECES
    most = samples * by_path + problem.count + MAX_PIECES
    columns = np.empty((3, most))
    slots = np.empty(most, np.uint32)
    n, right, constant, least = _build(
        problem.scenario.plant,
        np.ascontiguousarray(problem.paths),
        problem.due,
        problem.premium,
        problem.shared,
        problem.shared_pay,
        problem.first_shared,
        first,
        last,
        problem.stored,
        float(problem.end_price),
        (columns, slots),
    )
    return StandardForm(columns[:, :n].copy(), slots[:n], right, constant, least, first, last)
