"""Many paths that share several contracts, decomposed by path.

The paths are coupled only through the shared decisions. So each Newton step of an interior-point
method (Mehrotra's predictor and corrector) splits into one chain of equations for each path, solved
in linear time, and a small dense system for the shared decisions: their Schur complement. `newton`
does that algebra, `standard_form` builds the program, and this module runs the method on it.

The kernels that divide have no sum and no look-up by slot, so that they compile to vector
instructions. Those are left to passes of their own.
"""

import numpy as np

from baselines.planning.problem import Decision, Problem, SolverError
from baselines.planning.solvers.newton import NewtonSystem
from baselines.planning.solvers.standard_form import COST, CURVATURE, WIDTH, standard_form
from baselines.supported_rules import BATTERY, FEE, GRID, IMPACT, MARKET
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

HANDLES = BATTERY | GRID | MARKET | FEE | IMPACT
TOLERANCE = 1e-9
MAX_ITERATIONS = 150
# A variable, its distance from the upper bound, and the multipliers of the two bounds.
X, ROOM, BELOW, ABOVE = range(4)
# A variable's weight and dual residual, and the step in X, BELOW and ABOVE. Before `_direction`,
# the last three hold the parts of the step that do not depend on the Newton system.
WEIGHT, RESIDUAL, D_X, D_BELOW, D_ABOVE = range(5)
PRIMAL, DUAL = range(2)


@kernel
def _by_slot(slots: Array, values: Array, size: int) -> Array:
    sums = np.zeros(size)
    for j in range(len(slots)):
        sums[slots[j]] += values[j]
    return sums


@kernel
def _by_variable(slots: Array, values: Array) -> Array:
    out = np.empty(len(slots))
    for j in range(len(slots)):
        out[j] = values[slots[j]]
    return out


@kernel
def _weigh(columns: Array, point: Array, prices: Array, work: Array) -> None:
    """Set the weights and the dual residuals, and prepare a step towards no gap at all.

    :param prices: what the rows pay for each variable
    """
    for j in range(len(prices)):
        x = point[X, j]
        room = point[ROOM, j]
        below = point[BELOW, j]
        above = point[ABOVE, j]
        curvature = columns[CURVATURE, j]
        slope = columns[COST, j] + curvature * x
        weight = x * room / (below * room + above * x + curvature * x * room)
        work[WEIGHT, j] = weight
        work[RESIDUAL, j] = slope - prices[j] - below + above
        work[D_X, j] = weight * (slope - prices[j])
        work[D_BELOW, j] = -below
        work[D_ABOVE, j] = -above


@kernel
def _measure(
    columns: Array, slots: Array, point: Array, work: Array, size: int
) -> tuple[float, float, Array, Array, Array]:
    """The cost, the complementarity gap, and the sums by slot of X, WEIGHT and D_X."""
    cost = gap = 0.0
    amounts = np.zeros(size)
    weights = np.zeros(size)
    pulls = np.zeros(size)
    for j in range(len(slots)):
        x = point[X, j]
        cost += (columns[COST, j] + columns[CURVATURE, j] * x / 2) * x
        gap += x * point[BELOW, j] + point[ROOM, j] * point[ABOVE, j]
        slot = slots[j]
        amounts[slot] += x
        weights[slot] += work[WEIGHT, j]
        pulls[slot] += work[D_X, j]
    return cost, gap, amounts, weights, pulls


@kernel
def _aim(point: Array, work: Array, target: float) -> None:
    """Prepare a step towards complementarity `target`, corrected by the last step."""
    for j in range(point.shape[1]):
        dx = work[D_X, j]
        d_below = (target - dx * work[D_BELOW, j]) / point[X, j] - point[BELOW, j]
        d_above = (target + dx * work[D_ABOVE, j]) / point[ROOM, j] - point[ABOVE, j]
        work[D_X, j] = work[WEIGHT, j] * (work[RESIDUAL, j] - d_below + d_above)
        work[D_BELOW, j] = d_below
        work[D_ABOVE, j] = d_above


@kernel
def _direction(point: Array, work: Array, price_changes: Array, shares: Array) -> None:
    """Put the step into `work`, and into `shares` how much of the way to a bound it goes."""
    for j in range(len(price_changes)):
        below = point[BELOW, j]
        above = point[ABOVE, j]
        dx = work[WEIGHT, j] * price_changes[j] - work[D_X, j]
        down = dx / point[X, j]
        up = dx / point[ROOM, j]
        d_below = work[D_BELOW, j] - below * down
        d_above = work[D_ABOVE, j] + above * up
        work[D_X, j] = dx
        work[D_BELOW, j] = d_below
        work[D_ABOVE, j] = d_above
        shares[PRIMAL, j] = max(-down, up)
        shares[DUAL, j] = max(-d_below / below, -d_above / above)


@kernel
def _gaps_after(point: Array, work: Array, primal: float, dual: float) -> Array:
    """Each variable's complementarity gap after steps of these lengths."""
    gaps = np.empty(point.shape[1])
    for j in range(len(gaps)):
        dx = primal * work[D_X, j]
        below = point[BELOW, j] + dual * work[D_BELOW, j]
        above = point[ABOVE, j] + dual * work[D_ABOVE, j]
        gaps[j] = (point[X, j] + dx) * below + (point[ROOM, j] - dx) * above
    return gaps


@kernel
def _advance(point: Array, work: Array, primal: float, dual: float) -> None:
    for j in range(point.shape[1]):
        point[X, j] += primal * work[D_X, j]
        point[ROOM, j] -= primal * work[D_X, j]
        point[BELOW, j] += dual * work[D_BELOW, j]
        point[ABOVE, j] += dual * work[D_ABOVE, j]


def _central_point(columns: Array, gap: float) -> Array:
    """A dual feasible point at which every bound has the complementarity `gap`."""
    cost = columns[COST]
    pull = 2 * gap / columns[WIDTH]
    small = (pull + pull**2 / (np.sqrt(cost**2 + pull**2) + np.abs(cost))) / 2
    below = small + np.maximum(cost, 0)
    above = small + np.maximum(-cost, 0)
    return np.stack([gap / below, gap / above, below, above])


def decide(problem: Problem) -> Decision:
    """The shared decisions. Without `first_shared`, the state of charge is the one at the start.

    :param problem: the one to solve
    :return: the optimal value, shared contracts and first state of charge
    """
    scenario = problem.scenario
    columns, slots, right, constant, least, first, last = standard_form(problem)
    samples = len(problem.paths)
    total = samples * (last - first)
    count = problem.count
    n = len(slots)
    level_step = int(problem.first_shared) - first
    system = NewtonSystem(scenario, samples, problem.shared[first:last], count, level_step)
    # The recursion's many short pieces would pull the median down, and too small a start diverges.
    has_recursion = last < problem.paths.shape[2]
    energy = float(np.mean(columns[WIDTH]) if has_recursion else np.median(columns[WIDTH]))
    size = energy * (np.abs(problem.paths[:, 1:]).mean() + 1e-3)
    point = _central_point(columns, size)
    duals = np.zeros_like(right)
    work = np.empty((5, n))
    shares = np.empty((2, n))

    def newton_step(residual: Array, pulls: Array) -> tuple[Array, float, float]:
        """Put a step into `work`. Returns that of the duals, and the longest lengths."""
        change, prices = system.solve(residual, pulls)
        _direction(point, work, _by_variable(slots, prices), shares)
        primal = 1 / float(shares[PRIMAL].max(initial=1e-9))
        dual = 1 / float(shares[DUAL].max(initial=1e-9))
        if scenario.price_impact:  # curvature ties the dual residual to the primal step
            primal = dual = min(primal, dual)
        return change, primal, dual

    for _ in range(MAX_ITERATIONS):
        _weigh(columns, point, _by_variable(slots, system.prices(duals)), work)
        cost, gap, amounts, weights, pulls = _measure(columns, slots, point, work, system.slots)
        residual = system.residual(right, amounts)
        scale = abs(constant - cost) + 1e-3 * size * total
        if gap <= TOLERANCE * scale and np.abs(residual).max(initial=0) <= 1e-5 * energy:
            contracts = scenario.contract_range[0] + amounts[system.own_slots + 1 :]
            level = scenario.reserve + least + amounts[system.own_slots]
            return Decision((constant - cost) / samples, contracts, level)
        if not np.isfinite(gap):
            break
        system.factor(weights)

        # Mehrotra's rule: the more the predictor would shrink the gap, the lower the target.
        _, primal, dual = newton_step(residual, pulls)
        shrink = _gaps_after(point, work, min(primal, 1.0), min(dual, 1.0)).sum() / gap
        target = max(shrink**3 * gap, 0.1 * TOLERANCE * scale) / (2 * n)
        _aim(point, work, target)
        change, primal, dual = newton_step(residual, _by_slot(slots, work[D_X], system.slots))

        # Stop just short of the bounds.
        primal = min(0.995 * primal, 1.0)
        dual = min(0.995 * dual, 1.0)
        _advance(point, work, primal, dual)
        duals += dual * change
    raise SolverError(f"The decomposition did not converge on a plan for {scenario.name}.")
