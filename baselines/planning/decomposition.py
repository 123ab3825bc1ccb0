"""Many paths that share several contracts, decomposed by path.

The paths are coupled only through the shared decisions. So each Newton step of an interior-point
method (Mehrotra's predictor and corrector) splits into one chain of equations for each path, solved
in linear time, and a small dense system for the shared decisions: their Schur complement. `chains`
does that algebra, `standard_form` builds the program, and this module runs the method on it.
"""

import numpy as np

from baselines.handling import BATTERY, FEE, GRID, IMPACT, MARKET
from baselines.planning import chains
from baselines.planning.chains import KINDS
from baselines.planning.problem import Decision, Problem, SolverError
from baselines.planning.standard_form import standard_form
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

HANDLES = BATTERY | GRID | MARKET | FEE | IMPACT
TOLERANCE = 1e-9
MAX_ITERATIONS = 150
# A variable, its distance from the upper bound, and the multipliers of the two bounds.
X, ROOM, BELOW, ABOVE = range(4)
# A variable's weight and dual residual, and the step in X, BELOW and ABOVE. Between `_aim` and
# `_direction`, the last three hold the parts of the step that do not depend on the Newton system.
WEIGHT, RESIDUAL, D_X, D_BELOW, D_ABOVE = range(5)


@kernel
def _measure(
    columns: Array, point: Array, duals: Array, work: Array, weights: Array, sums: Array
) -> tuple[float, float]:
    """Set the weights and Ax, and return the cost and the complementarity gap."""
    cost = gap = 0.0
    for j in range(len(columns)):
        c = columns[j]
        x, room, below, above = point[j]
        work[j, WEIGHT] = x * room / (below * room + above * x + c.curvature * x * room)
        slope = c.cost + c.curvature * x
        work[j, RESIDUAL] = (
            slope - c.entry * duals[c.row] - c.entry2 * duals[c.row2] - below + above
        )
        work[j, D_X] = work[j, D_BELOW] = work[j, D_ABOVE] = 0.0
        weights[c.slot] += work[j, WEIGHT]
        sums[c.row] += c.entry * x
        sums[c.row2] += c.entry2 * x
        cost = cost + (c.cost + slope) / 2 * x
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
    columns, right, constant, least, first = standard_form(problem)
    samples, _, steps = problem.paths.shape
    total = samples * (steps - first)
    count = problem.count
    n = len(columns)
    rows = 3 * total
    level_step = int(problem.first_shared) - first
    system = chains.NewtonSystem(scenario, samples, problem.shared[first:], count, level_step)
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
            if scenario.price_impact:  # curvature ties the dual residual to the primal step
                primal = dual = min(primal, dual)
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
