"""Many paths that share several contracts, decomposed by path.

The paths are coupled only through the shared decisions. So each Newton step of an interior-point
method (Mehrotra's predictor and corrector) splits into one chain of equations for each path, solved
in linear time, and a small dense system for the shared decisions: their Schur complement. `chains`
does that algebra; this module builds the LP and runs the method on it.

The LP is min c'x subject to Ax = b and 0 <= x <= width. Each step of each path has three rows,

    market    export - the market's pieces - the shared contract  = const
    bus       export + spill + rise / charge_efficiency - fall * discharge_efficiency = wind
    storage   stored - retention * stored before - rise + fall    = 0

and no column has more than two entries, apart from the shared ones. Each of those has one entry in
a row of its own after the others, which stands for all the rows that it really enters.
"""

import numpy as np

from baselines import handling
from baselines.planning import chains
from baselines.planning.chains import BUS, EXPORT, FALL, KINDS, MARKET, PIECE, RISE, SPILL, STORED
from baselines.planning.problem import Decision, Problem, SolverError
from baselines.planning.stage import (
    LENGTH,
    MARKET_PIECES,
    MAX_PIECES,
    SLOPE,
    limits,
    market,
    new_pieces,
    stage,
    trim,
)
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

HANDLES = handling.BATTERY | handling.GRID | handling.MARKET
TOLERANCE = 1e-9
MAX_ITERATIONS = 150
COLUMN = np.dtype(
    [("row", np.uint32), ("row2", np.uint32), ("slot", np.uint64)]
    + [(name, np.float64) for name in ("entry", "entry2", "cost", "width")]
)
# A variable, its distance from the upper bound, and the multipliers of the two bounds.
X, ROOM, BELOW, ABOVE = range(4)


@kernel
def _add(
    columns: Array,
    n: int,
    slot: int,
    width: float,
    cost: float,
    entries: tuple[int, float, int, float],
) -> int:
    if width <= 1e-12:
        return n
    column = columns[n]
    column.slot, column.width, column.cost = slot, width, cost
    column.row, column.entry, column.row2, column.entry2 = entries
    return n + 1


@kernel
def _build(
    plants: Array,
    paths: Array,
    due: Array,
    premium: Array,
    shared: Array,
    pay: Array,
    first: int,
    stored: float,
    end_price: float,
    columns: Array,
) -> tuple[int, Array, float, float]:
    """The LP of the steps from `first` on: columns, right side, constant and least first level."""
    plant, samples, steps = plants[0], len(paths), paths.shape[2]
    total, pieces, n = samples * (steps - first), new_pieces(), 0
    into, out_of, top = plant.charge_efficiency, plant.discharge_efficiency, plant.capacity
    top -= 2 * plant.reserve
    right, constant = np.zeros(3 * total + len(pay) + 1), samples * plant.min_contract * pay.sum()
    for k in range(len(pay)):
        span, entries = plant.max_contract - plant.min_contract, (3 * total + k, 1.0, 0, 0.0)
        n = _add(columns, n, KINDS * total + k, span, -samples * pay[k], entries)
    if first:  # the shared first step: a column for each of its pieces, as a rise from the least
        wind, forward, buy, sell = paths[0, :, 0]
        kept = plant.retention * stored
        m, left, value = stage(plant, wind, forward, buy, sell, due[0], 0.0, pieces)
        m, left, value = trim(pieces, m, left, value, kept - top, kept)
        stored = kept - left
        for j in range(m):
            length, slope = pieces[LENGTH, j], pieces[SLOPE, j]
            stored, value = stored - length, value + length * slope
            entries = (3 * total + len(pay), 1.0, 0, 0.0)
            n = _add(columns, n, KINDS * total + len(pay), length, samples * slope, entries)
        constant += samples * value
    for i in range(total):
        t = first + i % (steps - first)
        wind, forward, buy, sell = paths[i // (steps - first), :, t]
        weight, row, slot, final = plant.discount**t, 3 * i, KINDS * i, t == steps - 1
        spare, lowest, rise, fall = limits(plant, wind, forward)
        owed = due[t] + (plant.min_contract if shared[t] >= 0 else 0.0)
        m, left, value = market(
            plant, wind, buy, sell, owed, premium[t] > 0, premium[t] * forward, pieces
        )
        margin = pieces[LENGTH, :m].max()
        low, high = wind - rise / into - spare - margin, wind + fall * out_of + margin
        if spare > 0:
            low, high = max(low, lowest), min(high, plant.export_limit)
        for j in range(m):
            cost = -weight * pieces[SLOPE, j]
            n = _add(
                columns, n, slot + PIECE, pieces[LENGTH, j], cost, (row + MARKET, -1.0, 0, 0.0)
            )
        bus, storage = row + BUS, row + chains.STORAGE
        n = _add(columns, n, slot + EXPORT, high - low, 0.0, (row + MARKET, 1.0, bus, 1.0))
        n = _add(columns, n, slot + SPILL, spare, 0.0, (bus, 1.0, 0, 0.0))
        n = _add(columns, n, slot + RISE, rise, 0.0, (bus, 1 / into, storage, -1.0))
        wear = weight * plant.cycle_cost * out_of
        n = _add(columns, n, slot + FALL, fall, wear, (bus, -out_of, storage, 1.0))
        carried = (storage, 1.0, 0, 0.0) if final else (storage, 1.0, storage + 3, -plant.retention)
        n = _add(
            columns, n, slot + STORED, top, -weight * plant.discount * end_price * final, carried
        )
        right[row + MARKET], right[bus] = left - low, wind - low
        right[storage] = plant.retention * stored if t == first else 0.0
        constant += weight * value
    return n, right, constant, stored


@kernel
def _measure(
    columns: Array, point: Array, duals: Array, work: Array, weights: Array, sums: Array
) -> tuple[float, float]:
    """Set the weights and Ax, and return c'x and the complementarity gap."""
    cost = gap = 0.0
    for j in range(len(columns)):
        c, (x, room, below, above) = columns[j], point[j]
        work[j, 0] = x * room / (below * room + above * x)
        work[j, 1] = c.cost - c.entry * duals[c.row] - c.entry2 * duals[c.row2] - below + above
        work[j, 2] = work[j, 3] = work[j, 4] = 0.0
        weights[c.slot] += work[j, 0]
        sums[c.row] += c.entry * x
        sums[c.row2] += c.entry2 * x
        cost, gap = cost + c.cost * x, gap + x * below + room * above
    return cost, gap


@kernel
def _aim(columns: Array, point: Array, work: Array, target: float, right: Array) -> None:
    """Add to `right` for a step towards complementarity `target`, corrected by the last step."""
    for j in range(len(columns)):
        c = columns[j]
        work[j, 3] = (target - work[j, 2] * work[j, 3]) / point[j, X] - point[j, BELOW]
        work[j, 4] = (target + work[j, 2] * work[j, 4]) / point[j, ROOM] - point[j, ABOVE]
        work[j, 2] = work[j, 0] * (work[j, 1] - work[j, 3] + work[j, 4])
        right[c.row] += c.entry * work[j, 2]
        right[c.row2] += c.entry2 * work[j, 2]


@kernel
def _direction(columns: Array, point: Array, work: Array, change: Array) -> tuple[float, ...]:
    """Put the step into columns 2-4 of `work`. Returns the longest primal and dual step lengths,
    and the three terms of the gap's change that are linear in one of them or in both."""
    primal = dual = 1e-9
    by_primal = by_dual = by_both = 0.0
    for j in range(len(columns)):
        c = columns[j]
        x, room, below, above = point[j, X], point[j, ROOM], point[j, BELOW], point[j, ABOVE]
        dx = work[j, 0] * (c.entry * change[c.row] + c.entry2 * change[c.row2]) - work[j, 2]
        down, up = dx / x, dx / room
        d_below, d_above = work[j, 3] - below * down, work[j, 4] + above * up
        work[j, 2], work[j, 3], work[j, 4] = dx, d_below, d_above
        primal = max(primal, -down, up)
        if -d_below > dual * below or -d_above > dual * above:
            dual = max(-d_below / below, -d_above / above)
        by_primal += dx * (below - above)
        by_dual += x * d_below + room * d_above
        by_both += dx * (d_below - d_above)
    return 1 / primal, 1 / dual, by_primal, by_dual, by_both


@kernel
def _advance(point: Array, work: Array, primal: float, dual: float) -> None:
    for j in range(len(point)):
        point[j, X] += primal * work[j, 2]
        point[j, ROOM] -= primal * work[j, 2]
        point[j, BELOW] += dual * work[j, 3]
        point[j, ABOVE] += dual * work[j, 4]


def _central_point(columns: Array, gap: float) -> Array:
    """A dual feasible point at which every bound has the complementarity `gap`."""
    cost, pull = columns["cost"], 2 * gap / columns["width"]
    small = (pull + pull**2 / (np.hypot(cost, pull) + np.abs(cost))) / 2
    below, above = small + np.maximum(cost, 0), small + np.maximum(-cost, 0)
    return np.stack([gap / below, gap / above, below, above], axis=1)


def decide(problem: Problem) -> Decision:
    """The shared decisions. Without `first_shared`, the level is the one at the start."""
    scenario, first = problem.scenario, int(problem.first_shared)
    samples, _, steps = problem.paths.shape
    total, count = samples * (steps - first), problem.count
    columns = np.empty(total * (KINDS + MARKET_PIECES) + count + MAX_PIECES, COLUMN)
    n, right, constant, least = _build(
        scenario.plant,
        np.ascontiguousarray(problem.paths),
        problem.due,
        problem.premium,
        problem.shared,
        problem.shared_pay,
        first,
        problem.stored,
        float(problem.end_price),
        columns,
    )
    columns, rows = columns[:n], 3 * total
    system = chains.System(scenario, samples, problem.shared[first:], count)
    energy = float(np.median(columns["width"]))
    size = energy * (np.abs(problem.paths[:, 1:]).mean() + 1e-3)
    point, duals, work = _central_point(columns, size), np.zeros(len(right)), np.empty((n, 5))
    for _ in range(MAX_ITERATIONS):
        weights, sums = np.zeros(KINDS * total + count + 1), np.zeros(len(right))
        duals[rows:] = system.gathered(duals)
        cost, gap = _measure(columns, point, duals, work, weights, sums)
        amounts = sums[rows:].copy()
        residual = right - sums - system.spread(amounts)
        residual[rows:] = 0.0
        scale = abs(constant - cost) + 1e-3 * size * total
        if gap <= TOLERANCE * scale and np.abs(residual).max() <= 1e-5 * energy:
            contracts = scenario.contract_range[0] + amounts[:count]
            level = scenario.reserve + least + amounts[count]
            return Decision((constant - cost) / samples, contracts, level)
        if not np.isfinite(gap):
            break
        system.factor(weights)
        target = 0.0
        for _ in ("predictor", "corrector"):
            aim = residual.copy()
            _aim(columns, point, work, target, aim)
            change = system.solve(aim)
            primal, dual, by_primal, by_dual, by_both = _direction(columns, point, work, change)
            p, d = min(primal, 1.0), min(dual, 1.0)
            shrink = max(1 + (p * by_primal + d * by_dual + p * d * by_both) / gap, 0.0)
            target = max(shrink**3 * gap, 0.1 * TOLERANCE * scale) / (2 * n)
        p, d = min(0.995 * primal, 1.0), min(0.995 * dual, 1.0)
        _advance(point, work, p, d)
        duals += d * change
    raise SolverError(f"The decomposition did not converge on a plan for {scenario.name}.")
