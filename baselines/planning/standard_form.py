"""The planning problem as `decomposition` takes it.

It is min c'x + x'Qx / 2 subject to Ax = b and 0 <= x <= width, where the diagonal Q, the curvature,
comes from a price impact. Each step of each path has three rows,

    market    export - the market's pieces - the shared contract  = const
    bus       export + spill + rise / charge_efficiency - fall * discharge_efficiency = wind
    storage   stored - retention * stored before - rise + fall    = 0

and no column has more than two entries, apart from the shared ones. Each of those has one entry in
a row of its own after the others, which stands for all the rows that it really enters.
"""

from typing import NamedTuple

import numpy as np

from baselines.planning.chains import (
    BUS,
    EXPORT,
    FALL,
    KINDS,
    MARKET,
    PIECE,
    RISE,
    SPILL,
    STORAGE,
    STORED,
)
from baselines.planning.pieces import LENGTH, MARKET_PIECES, MAX_PIECES, SLOPE, new_pieces, trim
from baselines.planning.problem import Problem
from baselines.planning.stage import limits, market, stage
from baselines.planning.sweep import usable
from wind_storage_env.model.conversions import delivered_by, drawn_for, retained_above_reserve
from wind_storage_env.model.plant import Plant
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

COLUMN = np.dtype(
    [("row", np.uint32), ("row2", np.uint32), ("slot", np.uint64)]
    + [(name, np.float64) for name in ("entry", "entry2", "cost", "curvature", "width")]
)


class StandardForm(NamedTuple):
    """A problem's columns and right side.

    :param columns: a record of `COLUMN` for each variable
    :param right: b
    :param constant: the paths' summed profit where x is 0
    :param least: the first level above the reserve, where its columns are 0
    :param first: the first step for which each path has rows
    """

    columns: Array
    right: Array
    constant: float
    least: float
    first: int


@kernel
def _add(
    columns: Array,
    n: int,
    slot: int,
    width: float,
    cost: float,
    entries: tuple[int, float, int, float],
    curvature: float = 0.0,
) -> int:
    """Write column `n`, unless its variable cannot move, and return the new number of columns."""
    if width <= 1e-12:
        return n
    column = columns[n]
    column.slot = slot
    column.width = width
    column.cost = cost
    column.curvature = curvature
    column.row, column.entry, column.row2, column.entry2 = entries
    return n + 1


@kernel
def _add_market(
    plant: Plant,
    step: Array,
    owed: float,
    premium: float,
    weight: float,
    pieces: Array,
    columns: Array,
    n: int,
    i: int,
) -> tuple[int, float, float, float]:
    """Write the market's columns for `step`, which is number `i` among those of all the paths.

    :return: the new number of columns, the export and the revenue where they are 0, and the
        length of the longest
    """
    wind, forward, buy, sell = step
    slot = KINDS * i + PIECE
    entries = (3 * i + MARKET, -1.0, 0, 0.0)
    m, left, value = market(plant, wind, buy, sell, owed, False, 0.0, pieces)
    longest = pieces[LENGTH, :m].max()

    # The impact is a parabola in the imbalance, of which each piece takes its own stretch.
    imbalance = left - owed
    value -= plant.price_impact * imbalance**2
    for j in range(m):
        slope = pieces[SLOPE, j] - 2 * plant.price_impact * imbalance
        curvature = 2 * plant.price_impact * weight
        n = _add(columns, n, slot, pieces[LENGTH, j], -weight * slope, entries, curvature)
        imbalance += pieces[LENGTH, j]
    if premium > 0:
        span = plant.max_contract - plant.min_contract
        n = _add(columns, n, slot, span, -weight * premium * forward, entries)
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
    stored: float,
    end_price: float,
    columns: Array,
) -> tuple[int, Array, float, float]:
    """The program of the steps from `first` on: columns, right side, constant and least level."""
    plant = plants[0]
    samples = len(paths)
    steps = paths.shape[2]
    total = samples * (steps - first)
    pieces = new_pieces()
    n = 0
    drawn = drawn_for(plant, 1.0)
    delivered = delivered_by(plant, 1.0)
    top = usable(plant)
    right = np.zeros(3 * total + len(pay) + 1)
    constant = samples * plant.min_contract * pay.sum()
    for k in range(len(pay)):
        span = plant.max_contract - plant.min_contract
        entries = (3 * total + k, 1.0, 0, 0.0)
        n = _add(columns, n, KINDS * total + k, span, -samples * pay[k], entries)

    # The shared level, as a rise from the least
    wind, forward, buy, sell = paths[0, :, 0]
    kept = retained_above_reserve(plant, stored)
    least = stored
    entries = (3 * total + len(pay), 1.0, 0, 0.0)
    slot = KINDS * total + len(pay)
    if first:  # a column for each piece of the first step
        m, left, value = stage(plant, wind, forward, buy, sell, due[0], 0.0, pieces)
        m, left, value = trim(pieces, m, left, value, kept - top, kept)
        least = kept - left
        for j in range(m):
            length = pieces[LENGTH, j]
            slope = pieces[SLOPE, j]
            least = least - length
            value = value + length * slope
            n = _add(columns, n, slot, length, samples * slope, entries)
        constant += samples * value
    elif first_shared:  # one column, at which each path's copy of the first step must end
        _, _, rise, fall = limits(plant, wind, forward)
        least = max(kept - fall, 0.0)
        n = _add(columns, n, slot, min(kept + rise, top) - least, 0.0, entries)

    for i in range(total):
        t = first + i % (steps - first)
        step = paths[i // (steps - first), :, t]
        wind, forward, _, _ = step
        weight = plant.discount**t
        row = 3 * i
        slot = KINDS * i
        spare, lowest, rise, fall = limits(plant, wind, forward)
        owed = due[t] + (plant.min_contract if shared[t] >= 0 else 0.0)
        n, left, value, margin = _add_market(
            plant, step, owed, premium[t], weight, pieces, columns, n, i
        )
        # The export needs bounds, and these are too wide to bind.
        low = wind - drawn_for(plant, rise) - spare - margin
        high = wind + delivered_by(plant, fall) + margin
        if spare > 0:
            low = max(low, lowest)
            high = min(high, plant.export_limit)
        bus = row + BUS
        storage = row + STORAGE
        n = _add(columns, n, slot + EXPORT, high - low, 0.0, (row + MARKET, 1.0, bus, 1.0))
        n = _add(columns, n, slot + SPILL, spare, 0.0, (bus, 1.0, 0, 0.0))
        n = _add(columns, n, slot + RISE, rise, 0.0, (bus, drawn, storage, -1.0))
        wear = weight * plant.cycle_cost * delivered
        n = _add(columns, n, slot + FALL, fall, wear, (bus, -delivered, storage, 1.0))
        right[row + MARKET] = left - low
        right[bus] = wind - low
        constant += weight * value
        if first_shared and t == 0:
            right[storage] = kept - least
            continue
        if t == int(first_shared):
            right[storage] = retained_above_reserve(plant, least)
        final = t == steps - 1
        carried = (storage, 1.0, 0, 0.0) if final else (storage, 1.0, storage + 3, -plant.retention)
        n = _add(
            columns, n, slot + STORED, top, -weight * plant.discount * end_price * final, carried
        )
    return n, right, constant, least


def standard_form(problem: Problem) -> StandardForm:
    """Write a problem out.

    A shared first step is a piecewise linear function of the level after it, and needs no rows.
    Under a price impact it is not, and each path gets a copy of it.

    :param problem: one with no tail
    :return: its columns and right side
    """
    first = int(problem.first_shared and not problem.scenario.price_impact)
    samples, _, steps = problem.paths.shape
    most = samples * (steps - first) * (KINDS + MARKET_PIECES) + problem.count + MAX_PIECES
    columns = np.empty(most, COLUMN)
    n, right, constant, least = _build(
        problem.scenario.plant,
        np.ascontiguousarray(problem.paths),
        problem.due,
        problem.premium,
        problem.shared,
        problem.shared_pay,
        problem.first_shared,
        first,
        problem.stored,
        float(problem.end_price),
        columns,
    )
    return StandardForm(columns[:n], right, constant, least, first)
