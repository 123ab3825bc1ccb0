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
from baselines.planning.pieces import LENGTH, MARKET_PIECES, MAX_PIECES, SLOPE, new_pieces, trim
from baselines.planning.problem import Decision, Problem, SolverError
from baselines.planning.stage import limits, market, stage
from baselines.planning.sweep import usable
from wind_storage_env.model.conversions import delivered_by, drawn_for, retained_above_reserve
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
# A variable's weight and dual residual, and the step in X, BELOW and ABOVE. Between `_aim` and
# `_direction`, the last three hold the parts of the step that do not depend on the Newton system.
WEIGHT, RESIDUAL, D_X, D_BELOW, D_ABOVE = range(5)


@kernel
def _add(
    columns: Array,
    n: int,
    slot: int,
    width: float,
    cost: float,
    entries: tuple[int, float, int, float],
) -> int:
    """Write column `n`, unless its variable cannot move, and return the new number of columns."""
    if width <= 1e-12:
        return n
    column = columns[n]
    column.slot = slot
    column.width = width
    column.cost = cost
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
    if first:  # the shared first step: a column for each of its pieces, as a rise from the least
        wind, forward, buy, sell = paths[0, :, 0]
        kept = retained_above_reserve(plant, stored)
        m, left, value = stage(plant, wind, forward, buy, sell, due[0], 0.0, pieces)
        m, left, value = trim(pieces, m, left, value, kept - top, kept)
        stored = kept - left
        for j in range(m):
            length = pieces[LENGTH, j]
            slope = pieces[SLOPE, j]
            stored = stored - length
            value = value + length * slope
            entries = (3 * total + len(pay), 1.0, 0, 0.0)
            n = _add(columns, n, KINDS * total + len(pay), length, samples * slope, entries)
        constant += samples * value
    for i in range(total):
        t = first + i % (steps - first)
        wind, forward, buy, sell = paths[i // (steps - first), :, t]
        weight = plant.discount**t
        row = 3 * i
        slot = KINDS * i
        final = t == steps - 1
        spare, lowest, rise, fall = limits(plant, wind, forward)
        owed = due[t] + (plant.min_contract if shared[t] >= 0 else 0.0)
        m, left, value = market(
            plant, wind, buy, sell, owed, premium[t] > 0, premium[t] * forward, pieces
        )
        # The export needs bounds, and these are too wide to bind.
        margin = pieces[LENGTH, :m].max()
        low = wind - drawn_for(plant, rise) - spare - margin
        high = wind + delivered_by(plant, fall) + margin
        if spare > 0:
            low = max(low, lowest)
            high = min(high, plant.export_limit)
        for j in range(m):
            cost = -weight * pieces[SLOPE, j]
            n = _add(
                columns, n, slot + PIECE, pieces[LENGTH, j], cost, (row + MARKET, -1.0, 0, 0.0)
            )
        bus = row + BUS
        storage = row + chains.STORAGE
        n = _add(columns, n, slot + EXPORT, high - low, 0.0, (row + MARKET, 1.0, bus, 1.0))
        n = _add(columns, n, slot + SPILL, spare, 0.0, (bus, 1.0, 0, 0.0))
        n = _add(columns, n, slot + RISE, rise, 0.0, (bus, drawn, storage, -1.0))
        wear = weight * plant.cycle_cost * delivered
        n = _add(columns, n, slot + FALL, fall, wear, (bus, -delivered, storage, 1.0))
        carried = (storage, 1.0, 0, 0.0) if final else (storage, 1.0, storage + 3, -plant.retention)
        n = _add(
            columns, n, slot + STORED, top, -weight * plant.discount * end_price * final, carried
        )
        right[row + MARKET] = left - low
        right[bus] = wind - low
        right[storage] = retained_above_reserve(plant, stored) if t == first else 0.0
        constant += weight * value
    return n, right, constant, stored


@kernel
def _measure(
    columns: Array, point: Array, duals: Array, work: Array, weights: Array, sums: Array
) -> tuple[float, float]:
    """Set the weights and Ax, and return c'x and the complementarity gap."""
    cost = gap = 0.0
    for j in range(len(columns)):
        c = columns[j]
        x, room, below, above = point[j]
        work[j, WEIGHT] = x * room / (below * room + above * x)
        work[j, RESIDUAL] = (
            c.cost - c.entry * duals[c.row] - c.entry2 * duals[c.row2] - below + above
        )
        work[j, D_X] = work[j, D_BELOW] = work[j, D_ABOVE] = 0.0
        weights[c.slot] += work[j, WEIGHT]
        sums[c.row] += c.entry * x
        sums[c.row2] += c.entry2 * x
        cost = cost + c.cost * x
        gap = gap + x * below + room * above
    return cost, gap


@kernel
def _aim(columns: Array, point: Array, work: Array, target: float, right: Array) -> None:
    """Add to `right` for a step towards complementarity `target`, corrected by the last step."""
    for j in range(len(columns)):
        c = columns[j]
        work[j, D_BELOW] = (target - work[j, D_X] * work[j, D_BELOW]) / point[j, X] - point[
            j, BELOW
        ]
        work[j, D_ABOVE] = (target + work[j, D_X] * work[j, D_ABOVE]) / point[j, ROOM] - point[
            j, ABOVE
        ]
        work[j, D_X] = work[j, WEIGHT] * (work[j, RESIDUAL] - work[j, D_BELOW] + work[j, D_ABOVE])
        right[c.row] += c.entry * work[j, D_X]
        right[c.row2] += c.entry2 * work[j, D_X]


@kernel
def _direction(columns: Array, point: Array, work: Array, change: Array) -> tuple[float, ...]:
    """Put the step into `work`. Returns the longest primal and dual step lengths,
    and the three terms of the gap's change that are linear in one of them or in both."""
    primal = dual = 1e-9
    by_primal = by_dual = by_both = 0.0
    for j in range(len(columns)):
        c = columns[j]
        x = point[j, X]
        room = point[j, ROOM]
        below = point[j, BELOW]
        above = point[j, ABOVE]
        dx = work[j, WEIGHT] * (c.entry * change[c.row] + c.entry2 * change[c.row2]) - work[j, D_X]
        down = dx / x
        up = dx / room
        d_below = work[j, D_BELOW] - below * down
        d_above = work[j, D_ABOVE] + above * up
        work[j, D_X] = dx
        work[j, D_BELOW] = d_below
        work[j, D_ABOVE] = d_above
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
        point[j, X] += primal * work[j, D_X]
        point[j, ROOM] -= primal * work[j, D_X]
        point[j, BELOW] += dual * work[j, D_BELOW]
        point[j, ABOVE] += dual * work[j, D_ABOVE]


def _central_point(columns: Array, gap: float) -> Array:
    """A dual feasible point at which every bound has the complementarity `gap`."""
    cost = columns["cost"]
    pull = 2 * gap / columns["width"]
    small = (pull + pull**2 / (np.hypot(cost, pull) + np.abs(cost))) / 2
    below = small + np.maximum(cost, 0)
    above = small + np.maximum(-cost, 0)
    return np.stack([gap / below, gap / above, below, above], axis=1)


def decide(problem: Problem) -> Decision:
    """The shared decisions. Without `first_shared`, the level is the one at the start.

    :param problem: the one to solve
    :return: the optimal value, shared contracts and first level
    """
    scenario = problem.scenario
    first = int(problem.first_shared)
    samples, _, steps = problem.paths.shape
    total = samples * (steps - first)
    count = problem.count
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
    columns = columns[:n]
    rows = 3 * total
    system = chains.NewtonSystem(scenario, samples, problem.shared[first:], count)
    energy = float(np.median(columns["width"]))
    size = energy * (np.abs(problem.paths[:, 1:]).mean() + 1e-3)
    point = _central_point(columns, size)
    duals = np.zeros(len(right))
    work = np.empty((n, 5))
    for _ in range(MAX_ITERATIONS):
        weights = np.zeros(KINDS * total + count + 1)
        sums = np.zeros(len(right))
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
            p = min(primal, 1.0)
            d = min(dual, 1.0)
            # Mehrotra's rule: the more the gap would shrink, the lower the next target.
            shrink = max(1 + (p * by_primal + d * by_dual + p * d * by_both) / gap, 0.0)
            target = max(shrink**3 * gap, 0.1 * TOLERANCE * scale) / (2 * n)
        # Stop just short of the bounds.
        p = min(0.995 * primal, 1.0)
        d = min(0.995 * dual, 1.0)
        _advance(point, work, p, d)
        duals += d * change
    raise SolverError(f"The decomposition did not converge on a plan for {scenario.name}.")
