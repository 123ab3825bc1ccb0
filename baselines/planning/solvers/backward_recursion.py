"""Exact backward recursion: the value of stored energy along a known path, in one pass backwards.

Let V(x) be the value of x MWh above the lower margin before a step, and g(n) the step's profit
when the state of charge falls by n. Then

    V(x) = max over n of g(n) + discount * V_next(retention * x - n),

a sup-convolution of two concave piecewise linear functions. Its pieces are theirs, merged by slope,
and the place of each piece of g in the merged order says how far the state of charge falls from
any x.
"""

import numpy as np

from baselines.planning.piecewise_linear import LENGTH, MAX_PIECES, SLOPE, new_pieces, value_at
from baselines.planning.problem import Plan, Problem
from baselines.planning.stage import best_imbalance, stage
from baselines.supported_rules import BATTERY, FEE, GRID, GRID_FEES, MARKET, SUPPORT
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.model.rules import (
    clip,
    curtailable,
    drawn_by,
    lowest_export,
    retained_above_reserve,
)
from wind_storage_env.model.terms import support_rate
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

HANDLES = BATTERY | GRID | MARKET | FEE | SUPPORT | GRID_FEES
U = np.uint64  # an unsigned index saves numba's check for a negative one
SECOND = 2  # the first row of the second function in `new_values`
START, WIDTH = range(2)  # of a step's piece in the merged order, as `plans` notes it
PLACE = 2  # the row of a step's pieces in which `step_back` leaves where each one starts


@kernel
def usable(plant: Plant) -> float:
    """`usable_energy`, for kernels.

    :param plant: the scenario's settings
    :return: in MWh
    """
    return plant.capacity - 2 * plant.reserve


@kernel
def new_values(steps: int) -> Array:
    """Room for two value functions of up to `steps` steps, rows 0-1 and 2-3, used in turn.

    A step adds at most its own pieces, so this cannot overflow. Memory that is never touched costs
    nothing.

    :param steps: the length of the horizon
    :return: an empty array
    """
    return np.empty((4, MAX_PIECES * (steps + 1)))


@inlined
def step_back(
    plant: Plant, pieces: Array, n: int, left: float, values: Array, side: int, m: int
) -> tuple[int, float]:
    """Merge a step's `n` pieces with the `m` of `values` at row `side`, into its other side.

    :param plant: the scenario's settings
    :param pieces: a step's function
    :param n: the number of its pieces
    :param left: its left end
    :param values: from `new_values`
    :param side: 0 or `SECOND`
    :param m: the number of pieces in `values`
    :return: the number of new pieces, and what to add to the two left values to get V(0)
    """
    discount = plant.discount
    retention = plant.retention
    top = plant.retention * usable(plant)
    old = U(side)
    new = U(SECOND - side)
    stretch = 1 / retention
    i = j = count = 0  # the pieces taken from the value and from the step, and those written
    position = left
    fall = left
    gain = 0.0
    while j < n or (i < m and position < top):
        later = discount * values[old + U(SLOPE), U(i)] if i < m else -np.inf
        now = pieces[SLOPE, U(j)] if j < n else -np.inf
        # On a tie the battery stays idle.
        if now > later or (now == later and fall < -1e-9 * top):
            length = pieces[LENGTH, U(j)]
            slope = now
            pieces[PLACE, U(j)] = position
            fall += length
            j += 1
        else:
            length = values[old, U(i)]
            slope = later
            i += 1
        end = position + length
        # What lies below 0 goes into V(0), and what lies in the battery's range is V's piece.
        gain += slope * (min(end, 0.0) - min(position, 0.0))
        inside = min(end, top) - max(position, 0.0)
        if inside > 0:
            if count and values[new + U(SLOPE), U(count - 1)] == slope * retention:
                values[new, U(count - 1)] += inside * stretch
            else:
                values[new, U(count)] = inside * stretch
                values[new + U(SLOPE), U(count)] = slope * retention
                count += 1
        position = end
    return count, gain


@kernel
def best_fall(pieces: Array, n: int, left: float, kept: float) -> float:
    """The best fall from `kept`, the energy after the leak, once `step_back` has run.

    :param pieces: a step's function
    :param n: the number of its pieces
    :param left: its left end
    :param kept: the energy above the lower margin after the leak
    :return: in MWh, and negative for a rise
    """
    for j in range(n):
        left += clip(kept - pieces[PLACE, j], 0.0, pieces[LENGTH, j])
    return left


@kernel
def sweep_back(
    plant: Plant,
    path: Array,
    due: Array,
    premium: Array,
    first: int,
    last: int,
    pieces: Array,
    values: Array,
    m: int,
    value: float,
) -> tuple[int, float]:
    """Take the function in rows 0-1 of `values` from after step `last - 1` to before `first`.

    :param plant: the scenario's settings
    :param path: shape (4, steps)
    :param due: the contracts that are already signed, by step
    :param premium: `Problem.premium`
    :param first: the first step of the span
    :param last: the step after its end
    :param pieces: room to work in
    :param values: from `new_values`
    :param m: the number of pieces in `values`
    :param value: the function's value at 0
    :return: the new number of pieces, and the new value at 0
    """
    side = 0
    for t in range(last - 1, first - 1, -1):
        s = U(t)
        wind = path[WIND, s]
        forward = path[FORWARD, s]
        buy = path[BUY, s]
        sell = path[SELL, s]
        n, left, profit = stage(plant, wind, forward, buy, sell, due[s], premium[s], pieces)
        m, gain = step_back(plant, pieces, n, left, values, side, m)
        side = SECOND - side
        value = plant.discount * value + profit + gain
    for j in range(m if side else 0):
        values[LENGTH, j] = values[SECOND + LENGTH, j]
        values[SLOPE, j] = values[SECOND + SLOPE, j]
    return m, value


@kernel
def path_values(
    plants: Array, paths: Array, due: Array, premium: Array, stored: float, end_price: float
) -> Array:
    """The best discounted profit on each path.

    :param plants: `Scenario.plant`
    :param paths: shape (paths, 4, steps)
    :param due: the contracts that are already signed, by step
    :param premium: `Problem.premium`
    :param stored: the energy above the lower margin at the start
    :param end_price: the worth of a MWh that is left at the end
    :return: one for each path
    """
    plant = plants[0]
    steps = paths.shape[2]
    pieces = new_pieces()
    values = new_values(steps)
    out = np.empty(len(paths))
    for k in range(len(paths)):
        values[LENGTH, 0] = usable(plant)
        values[SLOPE, 0] = end_price
        m, value = sweep_back(plant, paths[k], due, premium, 0, steps, pieces, values, 1, 0.0)
        out[k] = value_at(values, m, 0.0, value, stored)
    return out


@kernel
def _best_contract(
    plant: Plant, path: Array, t: int, drawn: float, due: float, premium: float
) -> float:
    """The best free contract for a step in which the battery draws `drawn`."""
    wind = path[WIND, t]
    forward = path[FORWARD, t]
    pay = premium * forward
    imbalance = best_imbalance(plant, wind, path[BUY, t], path[SELL, t], pay)
    spare = curtailable(plant, wind, forward)
    # Wind that is worth less than nothing in the contract is curtailed instead.
    worth = pay + support_rate(plant, forward)
    wanted = 0.0 if worth >= plant.export_fee else spare
    if worth + plant.import_fee >= 0:  # then no more is curtailed than would be exported
        wanted = min(wanted, wind - drawn)
    most = max(min(spare, wind - drawn - lowest_export(plant, wind)), 0.0)
    curtailed = clip(max(wanted, wind - drawn - plant.export_limit), 0.0, most)
    return clip(wind - curtailed - drawn - due - imbalance, plant.min_contract, plant.max_contract)


@kernel
def plans(
    plants: Array,
    paths: Array,
    due: Array,
    premium: Array,
    stored: float,
    end_price: float,
    bonus: Array,
) -> tuple[Array, Array, Array]:
    """Each path's value, states of charge and contracts.

    :param plants: `Scenario.plant`
    :param paths: shape (paths, 4, steps)
    :param due: the contracts that are already signed, by step
    :param premium: `Problem.premium`
    :param stored: the energy above the lower margin at the start
    :param end_price: the worth of a MWh that is left at the end
    :param bonus: what is paid for each MWh by which the state of charge falls, by path and step
    :return: the values, then the states of charge and the contracts by path and step
    """
    plant = plants[0]
    count = len(paths)
    steps = paths.shape[2]
    pieces = new_pieces()
    values = new_values(steps)
    placed = np.empty((steps * MAX_PIECES, 2))
    starts = np.zeros(steps + 1, np.int64)
    lefts = np.empty(steps)
    totals = np.empty(count)
    levels = np.empty((count, steps))
    contracts = np.zeros((count, steps))
    for k in range(count):
        path = paths[k]
        m = 1
        value = 0.0
        values[LENGTH, 0] = usable(plant)
        values[SLOPE, 0] = end_price
        # Backwards, noting where each step's pieces fall in the merged order
        for t in range(steps - 1, -1, -1):
            wind = path[WIND, t]
            forward = path[FORWARD, t]
            buy = path[BUY, t]
            sell = path[SELL, t]
            n, lefts[t], profit = stage(plant, wind, forward, buy, sell, due[t], premium[t], pieces)
            profit += bonus[k, t] * lefts[t]
            for j in range(n):
                pieces[SLOPE, j] += bonus[k, t]
            m, gain = step_back(
                plant, pieces, n, lefts[t], values, SECOND * ((steps - 1 - t) % 2), m
            )
            value = plant.discount * value + profit + gain
            starts[t] = starts[t + 1] + n
            for j in range(n):
                placed[starts[t + 1] + j, START] = pieces[PLACE, j]
                placed[starts[t + 1] + j, WIDTH] = pieces[LENGTH, j]
        totals[k] = value_at(values[SECOND * (steps % 2) :], m, 0.0, value, stored)

        # Forwards, reading each step's best fall from those places
        x = stored
        for t in range(steps):
            kept = retained_above_reserve(plant, x)
            fall = lefts[t]
            for j in range(starts[t + 1], starts[t]):
                fall += clip(kept - placed[j, START], 0.0, placed[j, WIDTH])
            x = clip(kept - fall, 0.0, usable(plant))
            levels[k, t] = plant.reserve + x
            if premium[t] > 0:
                drawn = drawn_by(plant, x - kept)
                contracts[k, t] = _best_contract(plant, path, t, drawn, due[t], premium[t])
    return totals, levels, contracts


def _arguments(problem: Problem) -> tuple[Array, Array, Array, Array, float, float]:
    paths = np.ascontiguousarray(problem.paths)
    plant = problem.scenario.plant
    return plant, paths, problem.due, problem.premium, problem.stored, float(problem.end_price)


def values(problem: Problem) -> Array:
    """The optimum on each path of a problem with no shared decision.

    :param problem: the one to solve
    :return: one for each path
    """
    return path_values(*_arguments(problem))


def solve(problem: Problem) -> Plan:
    """The optimal plan for a problem with no shared decision.

    :param problem: the one to solve
    :return: the value, and each path's states of charge and contracts
    """
    totals, levels, contracts = plans(*_arguments(problem), np.zeros_like(problem.paths[:, 0]))
    return Plan(float(totals.mean()), levels, contracts)
