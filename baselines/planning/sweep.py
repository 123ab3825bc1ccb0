"""The exact sweep: the value of stored energy along a known path, in one pass backwards.

Let V(x) be the value of x MWh above the reserve before a step, and g(n) the step's profit when the
level falls by n. Then

    V(x) = max over n of g(n) + discount * V_next(retention * x - n),

a sup-convolution of two concave piecewise linear functions. Its pieces are theirs, merged by slope,
and the place of each piece of g in the merged order says how far the level falls from any x.
"""

import numpy as np

from baselines.handling import BATTERY, GRID, MARKET
from baselines.planning.problem import Plan, Problem
from baselines.planning.stage import LENGTH, MAX_PIECES, SLOPE, new_pieces, stage, value_at
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.rules import Plant, clip, drawn_by, spillable, spilled
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

HANDLES = BATTERY | GRID | MARKET
U = np.uint64
PLACE = 2  # the row of a step's pieces in which `step_back` leaves where each one starts


@kernel
def usable(plant: Plant) -> float:
    return plant.capacity - 2 * plant.reserve


@kernel
def new_values(steps: int) -> Array:
    """Room for two value functions of up to `steps` steps, rows 0-1 and 2-3, used in turn.

    A step adds at most its own pieces, so this cannot overflow. Memory that is never touched costs
    nothing.
    """
    return np.empty((4, MAX_PIECES * (steps + 1)))


@inlined
def step_back(
    plant: Plant, pieces: Array, n: int, left: float, values: Array, side: int, m: int
) -> tuple[int, float]:
    """Merge a step's `n` pieces with the `m` of `values` at row `side`, into its other side.

    Returns the number of new pieces, and what to add to the two left values to get V(0).
    """
    discount, retention, top = plant.discount, plant.retention, plant.retention * usable(plant)
    old, new, stretch = U(side), U(2 - side), 1 / retention
    i = j = count = 0
    position, fall, gain = left, left, 0.0
    while j < n or (i < m and position < top):
        later = discount * values[old + U(SLOPE), U(i)] if i < m else -np.inf
        now = pieces[SLOPE, U(j)] if j < n else -np.inf
        # On a tie the battery stays idle.
        if now > later or (now == later and fall < -1e-9 * top):
            length, slope = pieces[LENGTH, U(j)], now
            pieces[PLACE, U(j)] = position
            fall += length
            j += 1
        else:
            length, slope = values[old, U(i)], later
            i += 1
        end = position + length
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
    """The best fall from `kept`, the energy after the leak, once `step_back` has run."""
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
    """Take the function in rows 0-1 of `values` from after step `last - 1` to before `first`."""
    side = 0
    for t in range(last - 1, first - 1, -1):
        s = U(t)
        wind, forward, buy, sell = path[WIND, s], path[FORWARD, s], path[BUY, s], path[SELL, s]
        n, left, profit = stage(plant, wind, forward, buy, sell, due[s], premium[s], pieces)
        m, gain = step_back(plant, pieces, n, left, values, side, m)
        side, value = 2 - side, plant.discount * value + profit + gain
    for j in range(m if side else 0):
        values[LENGTH, j], values[SLOPE, j] = values[2, j], values[3, j]
    return m, value


@kernel
def path_values(
    plants: Array, paths: Array, due: Array, premium: Array, stored: float, end_price: float
) -> Array:
    """The best discounted profit on each path."""
    plant, steps = plants[0], paths.shape[2]
    pieces, values, out = new_pieces(), new_values(steps), np.empty(len(paths))
    for k in range(len(paths)):
        values[LENGTH, 0], values[SLOPE, 0] = usable(plant), end_price
        m, value = sweep_back(plant, paths[k], due, premium, 0, steps, pieces, values, 1, 0.0)
        out[k] = value_at(values, m, 0.0, value, stored)
    return out


@kernel
def _best_contract(
    plant: Plant, path: Array, t: int, drawn: float, due: float, premium: float
) -> float:
    """The best free contract for a step in which the battery draws `drawn`."""
    wind, forward, buy, sell = path[WIND, t], path[FORWARD, t], path[BUY, t], path[SELL, t]
    pay, limit, load = premium * forward, plant.trade_limit, max(-wind, 0.0)
    # The contract leaves to real time just the imbalance that real time pays better for.
    imbalance = limit if sell > pay else 0.0 if buy >= pay else -limit
    if load > 0 and plant.unmet_load_factor * buy < pay:
        imbalance -= load
    if not sell - plant.breach_penalty <= pay <= buy + plant.breach_penalty:
        imbalance = np.inf if pay < sell else -np.inf
    spare = spillable(plant, wind, forward)
    # Wind that is worth less than nothing in the contract is spilled instead.
    wanted = 0.0 if pay >= 0 else spare
    spill = spilled(plant, wind, drawn, wind - drawn - wanted, spare, 0.0, -1.0)
    return clip(wind - spill - drawn - due - imbalance, plant.min_contract, plant.max_contract)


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
    """Each path's value, levels and contracts. `bonus` is paid on each MWh of fall in the level."""
    plant, count, steps = plants[0], len(paths), paths.shape[2]
    pieces, values = new_pieces(), new_values(steps)
    placed, starts = np.empty((steps * MAX_PIECES, 2)), np.zeros(steps + 1, np.int64)
    lefts, totals = np.empty(steps), np.empty(count)
    levels, contracts = np.empty((count, steps)), np.zeros((count, steps))
    for k in range(count):
        path, m, value = paths[k], 1, 0.0
        values[LENGTH, 0], values[SLOPE, 0] = usable(plant), end_price
        for t in range(steps - 1, -1, -1):
            wind, forward, buy, sell = path[WIND, t], path[FORWARD, t], path[BUY, t], path[SELL, t]
            n, lefts[t], profit = stage(plant, wind, forward, buy, sell, due[t], premium[t], pieces)
            profit += bonus[k, t] * lefts[t]
            for j in range(n):
                pieces[SLOPE, j] += bonus[k, t]
            m, gain = step_back(plant, pieces, n, lefts[t], values, 2 * ((steps - 1 - t) % 2), m)
            value, starts[t] = plant.discount * value + profit + gain, starts[t + 1] + n
            for j in range(n):
                placed[starts[t + 1] + j, 0] = pieces[PLACE, j]
                placed[starts[t + 1] + j, 1] = pieces[LENGTH, j]
        totals[k] = value_at(values[2 * (steps % 2) :], m, 0.0, value, stored)
        x = stored
        for t in range(steps):
            kept, fall = plant.retention * x, lefts[t]
            for j in range(starts[t + 1], starts[t]):
                fall += clip(kept - placed[j, 0], 0.0, placed[j, 1])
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
    """The optimum on each path of a problem with no shared decision."""
    return path_values(*_arguments(problem))


def solve(problem: Problem) -> Plan:
    """The optimal plan for a problem with no shared decision."""
    totals, levels, contracts = plans(*_arguments(problem), np.zeros_like(problem.paths[:, 0]))
    return Plan(float(totals.mean()), levels, contracts)
