"""The first step of stochastic MPC, whose samples share a state of charge and at most one contract.

For a given contract, backward recursion gives each sample's value as a function of the state of
charge after the first step. Their mean is concave and piecewise linear, so one more step back finds
the best state of charge. The result is concave in the contract, which is found by a search on its
values. The steps after the contract's delivery are solved only once.
"""

import numpy as np

from baselines.planning.piecewise_linear import LENGTH, MAX_PIECES, SLOPE, new_pieces, value_at
from baselines.planning.problem import Problem, stored_energy
from baselines.planning.solvers.backward_recursion import (
    SECOND,
    best_fall,
    new_values,
    step_back,
    sweep_back,
    usable,
)
from baselines.planning.stage import stage
from baselines.supported_rules import BATTERY, FEE, GRID, GRID_FEES, MARKET, SUPPORT
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.model.rules import clip, retained_above_reserve
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

HANDLES = BATTERY | GRID | MARKET | FEE | SUPPORT | GRID_FEES
TOLERANCE = 1e-9
MAX_TRIALS = 200
POSITION, DROP = range(2)  # of a kink in a value function
COUNT, LEFT, PROFIT = range(3)  # what `stage` returns


@kernel
def _next_trial(xs: Array, ys: Array, n: int) -> tuple[float, float]:
    """Where a concave function through the sorted points could be highest, and how high.

    Between two points it lies below the extended chords of the neighbouring intervals. On a
    piecewise linear function those meet at the very kink, so the search ends exactly.
    """
    best = int(np.argmax(ys[:n]))
    trial = 0.0
    ceiling = -np.inf
    for i in range(max(best - 1, 0), min(best + 1, n - 1)):
        width = xs[i + 1] - xs[i]
        if width <= 1e-10 * (xs[n - 1] - xs[0]):
            continue
        up = (ys[i] - ys[i - 1]) / (xs[i] - xs[i - 1]) if i > 0 else 0.0
        down = (ys[i + 2] - ys[i + 1]) / (xs[i + 2] - xs[i + 1]) if i + 2 < n else 0.0
        if i == 0:
            share = 0.1 if best == 0 else 0.6
            height = ys[1] - down * width
        elif i + 2 == n:
            share = 0.9 if best == n - 1 else 0.4
            height = ys[i] + up * width
        elif up > down:
            share = clip(((ys[i + 1] - ys[i]) / width - down) / (up - down), 0.0, 1.0)
            height = ys[i] + up * share * width
            share = clip(share, 0.01, 0.99)  # a trial at an end would tell nothing new
        else:
            continue
        if height > ceiling:
            trial = xs[i] + share * width
            ceiling = height
    return trial, ceiling


@kernel
def _mean_function(kinks: Array, n: int, slope: float, top: float, values: Array) -> int:
    """Pieces from the slope at 0 and `n` kinks, each a position and a drop in slope."""
    m = 0
    position = 0.0
    for j in np.argsort(kinks[POSITION, :n]):
        if kinks[POSITION, j] > position:
            values[LENGTH, m] = kinks[POSITION, j] - position
            values[SLOPE, m] = slope
            m = m + 1
            position = kinks[POSITION, j]
        slope -= kinks[DROP, j]
    values[LENGTH, m] = max(top - position, 0.0)
    values[SLOPE, m] = slope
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
    """The value, contract and state of charge, for a contract over steps `first` to `last`."""
    samples = len(paths)
    steps = paths.shape[2]
    due = due.copy()
    pieces = new_pieces()
    values = new_values(samples * steps)

    # What does not depend on the contract is found once: each sample's value after the delivery
    # (`later`), and its stages before it (`early`). The samples' pieces lie end to end.
    later = np.empty((samples * steps * MAX_PIECES, 2))
    later_ends = np.zeros(samples + 1, np.int64)
    later_values = np.empty(samples)
    later_count = 0
    early = np.empty((samples * first * MAX_PIECES, 2))
    early_stages = np.empty((samples, first, 3))
    cursor = 0
    for k in range(samples):
        path = paths[k]
        values[LENGTH, 0] = usable(plant)
        values[SLOPE, 0] = end_price
        m, later_values[k] = sweep_back(
            plant, path, due, premium, last, steps, pieces, values, 1, 0.0
        )
        for j in range(m):
            later[later_count + j, LENGTH] = values[LENGTH, j]
            later[later_count + j, SLOPE] = values[SLOPE, j]
        later_count += m
        later_ends[k + 1] = later_count
        for t in range(first - 1, 0, -1):
            wind = path[WIND, t]
            forward = path[FORWARD, t]
            buy = path[BUY, t]
            sell = path[SELL, t]
            n, left, profit = stage(plant, wind, forward, buy, sell, due[t], premium[t], pieces)
            early_stages[k, t, COUNT] = n
            early_stages[k, t, LEFT] = left
            early_stages[k, t, PROFIT] = profit
            for j in range(n):
                early[cursor + j, LENGTH] = pieces[LENGTH, j]
                early[cursor + j, SLOPE] = pieces[SLOPE, j]
            cursor += n
    now = new_pieces()  # the first step, which is the same in every sample
    wind, forward, buy, sell = paths[0, :, 0]
    now_n, now_left, now_profit = stage(plant, wind, forward, buy, sell, due[0], 0.0, now)

    # The search: `xs` are the contracts tried, in order, and `ys` their values.
    kinks = np.empty((2, samples * steps * MAX_PIECES))
    xs = np.empty(MAX_TRIALS)
    ys = np.empty(MAX_TRIALS)
    levels = np.empty(MAX_TRIALS)
    low, high = (plant.min_contract, plant.max_contract) if last > first else (0.0, 0.0)
    contract = (low + high) / 2
    trials = 0
    while True:
        due[first:last] = contract
        mean_value = mean_slope = 0.0
        count = cursor = 0
        for k in range(samples):
            # Back through the delivery, and then through the early stages to the second step
            m = later_ends[k + 1] - later_ends[k]
            value = later_values[k]
            for j in range(m):
                values[LENGTH, j] = later[later_ends[k] + j, LENGTH]
                values[SLOPE, j] = later[later_ends[k] + j, SLOPE]
            m, value = sweep_back(
                plant, paths[k], due, premium, first, last, pieces, values, m, value
            )
            side = 0
            for t in range(first - 1, 0, -1):
                n = int(early_stages[k, t, COUNT])
                for j in range(n):
                    pieces[LENGTH, j] = early[cursor + j, LENGTH]
                    pieces[SLOPE, j] = early[cursor + j, SLOPE]
                m, gain = step_back(plant, pieces, n, early_stages[k, t, LEFT], values, side, m)
                side = SECOND - side
                value = plant.discount * value + early_stages[k, t, PROFIT] + gain
                cursor += n
            # The mean of such functions has the mean slope at 0, and a share of every kink.
            mean_value += value / samples
            mean_slope += values[side + SLOPE, 0] / samples if m else 0.0
            position = 0.0
            for j in range(m - 1):
                position += values[side + LENGTH, j]
                drop = values[side + SLOPE, j] - values[side + SLOPE, j + 1]
                kinks[POSITION, count] = position
                kinks[DROP, count] = drop / samples
                count += 1
        m = _mean_function(kinks, count, mean_slope, usable(plant), values)
        m, gain = step_back(plant, now, now_n, now_left, values, 0, m)
        value = pay * contract + plant.discount * mean_value + now_profit + gain

        # Put the trial in its place.
        kept = retained_above_reserve(plant, stored)
        j = trials
        while j > 0 and xs[j - 1] > contract:
            xs[j] = xs[j - 1]
            ys[j] = ys[j - 1]
            levels[j] = levels[j - 1]
            j -= 1
        xs[j] = contract
        ys[j] = value_at(values[SECOND:], m, 0.0, value, stored)
        levels[j] = clip(kept - best_fall(now, now_n, now_left, kept), 0.0, usable(plant))
        trials += 1

        best = int(np.argmax(ys[:trials]))
        if trials < 3:  # the middle and both ends come first
            contract = low if trials == 1 else high
            ceiling = np.inf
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
    """The value, contract and state of charge for each row of `paths`, `due` and `stored`.

    :param plants: `Scenario.plant`
    :param paths: shape (batch, samples, 4, steps)
    :param due: the contracts that are already signed, by step
    :param premium: `Problem.premium`
    :param first: the first step that the shared contract covers
    :param last: the step after its last
    :param stored: the energy above the lower margin at the start
    :param end_price: the worth of a MWh that is left at the end
    :return: shape (batch, 3)
    """
    out = np.empty((len(paths), 3))
    for i in range(len(paths)):
        pay = paths[i, :, FORWARD, first:last].sum() / paths.shape[1]
        found = _decide(
            plants[0], paths[i], due[i], premium, first, last, pay, stored[i], end_price
        )
        for column, number in enumerate(found):
            out[i, column] = number
    return out


def decide_alike(problem: Problem, paths: Array, due: Array, levels: Array) -> Array:
    """`decide_batch` for problems that differ from `problem` only in these three.

    :param problem: the one to solve
    :param paths: shape (batch, samples, 4, steps)
    :param due: the contracts that are already signed, by step
    :param levels: at the start, for each row
    :return: a row of the value, the contract and the state of charge for each
    """
    scenario = problem.scenario
    (covered,) = (problem.shared == 0).nonzero()
    first, last = (int(covered[0]), int(covered[-1]) + 1) if len(covered) else (1, 1)
    stored = stored_energy(scenario, levels)
    end_price = float(problem.end_price)
    return decide_batch(scenario.plant, paths, due, problem.premium, first, last, stored, end_price)
