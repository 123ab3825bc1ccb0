"""The first step of stochastic MPC by the sweep: one shared level and at most one shared contract.

For a given contract, each sample's sweep gives its value as a function of the level after the first
step. Their mean is concave and piecewise linear, so one more step back finds the best level. The
result is concave in the contract, which is found by a search on its values. The steps after the
contract's delivery are swept only once.
"""

import numpy as np

from baselines.handling import BATTERY, GRID, MARKET
from baselines.planning.problem import Problem
from baselines.planning.stage import LENGTH, MAX_PIECES, SLOPE, new_pieces, stage, value_at
from baselines.planning.sweep import best_fall, new_values, step_back, sweep_back, usable
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.rules import Plant, clip
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

HANDLES = BATTERY | GRID | MARKET
TOLERANCE = 1e-9
MAX_TRIALS = 200


@kernel
def _next_trial(xs: Array, ys: Array, n: int) -> tuple[float, float]:
    """Where a concave function through the sorted points could be highest, and how high.

    Between two points it lies below the extended chords of the neighbouring intervals. On a
    piecewise linear function those meet at the very kink, so the search ends exactly.
    """
    best, trial, ceiling = int(np.argmax(ys[:n])), 0.0, -np.inf
    for i in range(max(best - 1, 0), min(best + 1, n - 1)):
        width = xs[i + 1] - xs[i]
        if width <= 1e-10 * (xs[n - 1] - xs[0]):
            continue
        up = (ys[i] - ys[i - 1]) / (xs[i] - xs[i - 1]) if i > 0 else 0.0
        down = (ys[i + 2] - ys[i + 1]) / (xs[i + 2] - xs[i + 1]) if i + 2 < n else 0.0
        if i == 0:
            share, height = 0.1 if best == 0 else 0.6, ys[1] - down * width
        elif i + 2 == n:
            share, height = 0.9 if best == n - 1 else 0.4, ys[i] + up * width
        elif up > down:
            share = clip(((ys[i + 1] - ys[i]) / width - down) / (up - down), 0.0, 1.0)
            share, height = clip(share, 0.01, 0.99), ys[i] + up * share * width
        else:
            continue
        if height > ceiling:
            trial, ceiling = xs[i] + share * width, height
    return trial, ceiling


@kernel
def _mean_function(kinks: Array, n: int, slope: float, top: float, values: Array) -> int:
    """Pieces from the slope at 0 and `n` kinks, each a position and a drop in slope."""
    m, position = 0, 0.0
    for j in np.argsort(kinks[0, :n]):
        if kinks[0, j] > position:
            values[LENGTH, m], values[SLOPE, m] = kinks[0, j] - position, slope
            m, position = m + 1, kinks[0, j]
        slope -= kinks[1, j]
    values[LENGTH, m], values[SLOPE, m] = max(top - position, 0.0), slope
    return m + 1


@kernel
def _decide(
    plant: Plant,
    paths: Array,
    due: Array,
    premium: Array,
    first: int,
    last: int,
    pay: float,
    stored: float,
    end_price: float,
) -> tuple[float, float, float]:
    """The value, contract and level, where the contract covers the steps from `first` to `last`."""
    samples, steps, due = len(paths), paths.shape[2], due.copy()
    pieces, values = new_pieces(), new_values(samples * steps)
    # What does not depend on the contract: the value after its delivery, and the stages before.
    later, later_ends = np.empty((samples * steps * MAX_PIECES, 2)), np.zeros(samples + 1, np.int64)
    later_values, m_total = np.empty(samples), 0
    early, early_ends = np.empty((samples * first * MAX_PIECES, 2)), np.empty((samples, first, 3))
    cursor = 0
    for k in range(samples):
        path = paths[k]
        values[LENGTH, 0], values[SLOPE, 0] = usable(plant), end_price
        m, later_values[k] = sweep_back(
            plant, path, due, premium, last, steps, pieces, values, 1, 0.0
        )
        for j in range(m):
            later[m_total + j, 0], later[m_total + j, 1] = values[LENGTH, j], values[SLOPE, j]
        m_total += m
        later_ends[k + 1] = m_total
        for t in range(first - 1, 0, -1):
            wind, forward, buy, sell = path[WIND, t], path[FORWARD, t], path[BUY, t], path[SELL, t]
            n, left, profit = stage(plant, wind, forward, buy, sell, due[t], premium[t], pieces)
            early_ends[k, t, 0], early_ends[k, t, 1], early_ends[k, t, 2] = n, left, profit
            for j in range(n):
                early[cursor + j, 0], early[cursor + j, 1] = pieces[LENGTH, j], pieces[SLOPE, j]
            cursor += n
    now = new_pieces()
    wind, forward, buy, sell = paths[0, :, 0]
    now_n, now_left, now_profit = stage(plant, wind, forward, buy, sell, due[0], 0.0, now)

    kinks = np.empty((2, samples * steps * MAX_PIECES))
    xs, ys, levels = np.empty(MAX_TRIALS), np.empty(MAX_TRIALS), np.empty(MAX_TRIALS)
    low, high = (plant.min_contract, plant.max_contract) if last > first else (0.0, 0.0)
    contract, trials = (low + high) / 2, 0
    while True:
        due[first:last] = contract
        mean_value = mean_slope = 0.0
        count = cursor = 0
        for k in range(samples):
            m, value = later_ends[k + 1] - later_ends[k], later_values[k]
            for j in range(m):
                values[LENGTH, j] = later[later_ends[k] + j, 0]
                values[SLOPE, j] = later[later_ends[k] + j, 1]
            m, value = sweep_back(
                plant, paths[k], due, premium, first, last, pieces, values, m, value
            )
            side = 0
            for t in range(first - 1, 0, -1):
                n = int(early_ends[k, t, 0])
                for j in range(n):
                    pieces[LENGTH, j], pieces[SLOPE, j] = early[cursor + j, 0], early[cursor + j, 1]
                m, gain = step_back(plant, pieces, n, early_ends[k, t, 1], values, side, m)
                side, value = 2 - side, plant.discount * value + early_ends[k, t, 2] + gain
                cursor += n
            mean_value += value / samples
            mean_slope += values[side + SLOPE, 0] / samples if m else 0.0
            position = 0.0
            for j in range(m - 1):
                position += values[side + LENGTH, j]
                drop = values[side + SLOPE, j] - values[side + SLOPE, j + 1]
                kinks[0, count], kinks[1, count] = position, drop / samples
                count += 1
        m = _mean_function(kinks, count, mean_slope, usable(plant), values)
        m, gain = step_back(plant, now, now_n, now_left, values, 0, m)
        value = pay * contract + plant.discount * mean_value + now_profit + gain
        kept, j = plant.retention * stored, trials
        while j > 0 and xs[j - 1] > contract:
            xs[j], ys[j], levels[j] = xs[j - 1], ys[j - 1], levels[j - 1]
            j -= 1
        xs[j], ys[j] = contract, value_at(values[2:], m, 0.0, value, stored)
        levels[j] = clip(kept - best_fall(now, now_n, now_left, kept), 0.0, usable(plant))
        trials += 1

        best = int(np.argmax(ys[:trials]))
        if trials < 3:
            contract, ceiling = low if trials == 1 else high, np.inf
        else:
            contract, ceiling = _next_trial(xs, ys, trials)
        if low == high or ceiling <= ys[best] + TOLERANCE * abs(ys[best]) or trials == MAX_TRIALS:
            return ys[best], xs[best], plant.reserve + levels[best]


@kernel
def decide_batch(
    plants: Array,
    paths: Array,
    due: Array,
    premium: Array,
    first: int,
    last: int,
    stored: Array,
    end_price: float,
) -> Array:
    """The value, contract and level for each row of `paths`, `due` and `stored`."""
    out = np.empty((len(paths), 3))
    for i in range(len(paths)):
        pay = paths[i, :, FORWARD, first:last].sum() / paths.shape[1]
        out[i, 0], out[i, 1], out[i, 2] = _decide(
            plants[0], paths[i], due[i], premium, first, last, pay, stored[i], end_price
        )
    return out


def decide_alike(problem: Problem, paths: Array, due: Array, levels: Array) -> Array:
    """`decide_batch` for problems that differ from `problem` only in these three."""
    scenario, covered = problem.scenario, np.flatnonzero(problem.shared == 0)
    first, last = (int(covered[0]), int(covered[-1]) + 1) if len(covered) else (1, 1)
    stored = np.clip(levels - scenario.reserve, 0.0, scenario.capacity - 2 * scenario.reserve)
    end_price = float(problem.end_price)
    return decide_batch(scenario.plant, paths, due, problem.premium, first, last, stored, end_price)
