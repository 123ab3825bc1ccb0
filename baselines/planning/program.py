"""The planning problem written as a program: Chowdhury's (12) and (19), and the clairvoyant LP.

With losses, charging and discharging at once burns energy, which pays at a negative price. The LP
allows it, so there it is a relaxation; `exact=True` forbids it with a binary variable per step.
"""

from typing import Any

import numpy as np

from baselines.planning.capacity_market import CapacityMarket, sales
from baselines.planning.problem import (
    Decision,
    Plan,
    Problem,
    SolverError,
    usable_energy,
)
from baselines.planning.stage import stage_limits
from wind_storage_env.model.ancillary import crowding, room_for, stored_for
from wind_storage_env.model.conversions import delivered_by, drawn_for, retained_above_reserve
from wind_storage_env.model.episode import DOWN, UP
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array


def solve(problem: Problem, exact: bool = False, shared_levels: Array | None = None) -> Plan:
    """The optimal plan.

    :param problem: the one to solve
    :param exact: forbid charging and discharging at once
    :param shared_levels: steps after which all paths must be at one level
    :return: the value, and each path's levels and contracts
    """
    import cvxpy

    cp: Any = cvxpy
    program, stored, contracts, offers = formulate(problem, exact)
    if shared_levels is not None:
        level = np.ones((stored.shape[0], 1)) @ cp.Variable((1, len(shared_levels)))
        program = cp.Problem(
            program.objective, [*program.constraints, stored[:, shared_levels] == level]
        )
    solver, options = _solver(problem, exact)
    try:
        program.solve(solver=solver, canon_backend="SCIPY", **options)
    except cp.SolverError as error:
        raise SolverError(
            f"{solver} failed on a plan for {problem.scenario.name}: {error}"
        ) from None
    if program.status != cp.OPTIMAL:
        raise SolverError(
            f"{solver} ended with status {program.status!r} on a plan for {problem.scenario.name}. "
            "Check that prices and energies are of an ordinary size."
        )
    levels = stored.value + problem.scenario.reserve
    offered = None if offers is None else offers.value
    return Plan(float(program.value), levels, contracts.value, offered)


def _solver(problem: Problem, exact: bool) -> tuple[str, dict[str, float]]:
    """The solver that takes the program, and its options."""
    if problem.scenario.price_impact:
        if exact:
            raise ValueError(
                f"exact=True needs a linear program, and the price_impact of "
                f"{problem.scenario.name} makes it quadratic. Leave one of them unset."
            )
        # The default of 1e-8 is a whole unit of money in a season of a large farm.
        return "CLARABEL", {"tol_gap_rel": 1e-10}
    if problem.tail:
        return "CLARABEL", {}
    return "HIGHS", {"mip_rel_gap": 1e-9}


def decide(problem: Problem) -> Decision:
    """The shared part of the optimal plan.

    :param problem: the one to solve
    :return: the optimal value, shared contracts and first level
    """
    return Decision.of_plan(problem, solve(problem))


def _capacity(cp: Any, scenario: Scenario, market: CapacityMarket) -> tuple[Any, Any, Any, Any]:
    """The MW offered and the MW held, by direction and step; what they earn; and constraints."""
    steps = len(market.offer)
    weights = scenario.discount ** np.arange(steps)
    # One more offer, of nothing, stands for the steps that none covers.
    most = np.pad(market.most, ((0, 0), (0, 1)))
    offers = cp.Variable(most.shape, bounds=[np.zeros(most.shape), most])
    offered = offers[:, market.offer % most.shape[1]]
    profit = cp.sum(cp.multiply(np.pad(market.pay, ((0, 0), (0, 1))), offers))
    held = cp.Variable((2, steps), nonneg=True)
    constraints = []
    for row, directions in sales(scenario).items():
        breach = market.sold[row] + offered[row] - held[row]
        profit -= scenario.breach_penalty * scenario.step_hours * (weights @ breach)
        constraints.append(breach >= 0)
        constraints += [held[other] == held[row] for other in directions[1:]]
    return offered, held, profit, constraints


def formulate(problem: Problem, exact: bool = False) -> tuple[Any, Any, Any, Any]:
    """The cvxpy problem, with its expressions for the stored energy, the contracts and the offers.

    :param problem: the one to solve
    :param exact: forbid charging and discharging at once
    :return: those four. The first two expressions are by path and step, and the offers are by
        direction and step, or None.
    """
    import cvxpy

    cp: Any = cvxpy
    scenario = problem.scenario
    plant = problem.scenario.plant[0]
    wind, forward, buy, sell = problem.paths.transpose(1, 0, 2)
    shape = paths, steps = wind.shape
    low, high = scenario.contract_range

    def between(lower: Any, upper: Any, size: tuple[int, ...] = shape) -> Any:
        return cp.Variable(size, bounds=[np.broadcast_to(x, size) * 1.0 for x in (lower, upper)])

    def by_step(weights: Array, expression: Any) -> Any:
        return cp.sum(cp.multiply(weights * scenario.discount ** np.arange(steps), expression))

    # The battery
    spare, lowest, most_rise, most_fall = stage_limits(scenario.plant, wind, forward)
    ancillary = problem.ancillary
    makes_room = ancillary is not None and np.isfinite(plant["export_limit"])  # by spilling wind
    if makes_room:
        most_fall = np.full(shape, plant["max_fall"])
    stored = between(0, usable_energy(scenario))
    rise = between(0, most_rise)
    fall = between(0, most_fall)
    start = np.full((paths, 1), problem.stored)
    before = cp.hstack([start, stored[:, :-1]]) if steps > 1 else start
    constraints = [stored == retained_above_reserve(scenario, before) + rise - fall]
    if problem.first_shared and paths > 1:
        constraints.append(stored[1:, 0] == stored[0, 0])
    if exact:
        charging = cp.Variable(shape, boolean=True)
        constraints.append(rise <= cp.multiply(most_rise, charging))
        constraints.append(fall <= cp.multiply(most_fall, 1 - charging))
    delivered = delivered_by(scenario, fall)
    profit = -by_step(np.full(shape, scenario.cycle_cost), delivered)

    # The grid
    export = wind - drawn_for(scenario, rise) + delivered
    if spare.any() or makes_room:
        spill = between(0, np.maximum(wind, 0) if makes_room else spare)
        export = export - spill
        if np.isfinite(plant["export_limit"]):
            constraints.append(export <= plant["export_limit"])
        if np.isfinite(plant["import_limit"]):
            constraints.append(export >= lowest)

    # The ancillary market
    offered = None
    if ancillary is not None:
        offered, held, payments, sale = _capacity(cp, scenario, ancillary)
        profit += payments
        constraints += sale
        for energy in (before[0], stored[0]):
            constraints.append(energy >= stored_for(scenario, held[UP]))
            constraints.append(energy <= usable_energy(scenario) - room_for(scenario, held[DOWN]))
        up, down = (scenario.step_hours * held[row] for row in (UP, DOWN))  # in MWh
        if np.isfinite(plant["power"]):
            drawn = drawn_for(scenario, rise[0]) - delivered[0]
            counted = delivered_by(scenario, rise[0] - fall[0]) if ancillary.firm else drawn
            constraints += [up - counted <= plant["power"], down + drawn <= plant["power"]]
        if makes_room:
            sold = scenario.step_hours * (ancillary.sold[UP] + offered[UP])
            constraints.append(spill[0] <= spare[0] + cp.multiply(crowding(plant, wind[0]), sold))
            constraints.append(export[0] + up <= plant["export_limit"])
        if np.isfinite(plant["import_limit"]):
            constraints.append(export[0] - down >= lowest[0])

    # The forward market
    premium = problem.premium
    own = between(low * (premium > 0), high * (premium > 0))
    contracts = own
    profit += by_step(forward * premium, own)
    if problem.count:
        shared = between(low, high, (problem.count,))
        covered = cp.multiply(problem.shared >= 0, shared[np.maximum(problem.shared, 0)])
        contracts = own + np.ones((paths, 1)) @ cp.reshape(covered, (1, steps), order="C")
        profit += paths * problem.shared_pay @ shared

    # The real-time market
    surplus = between(0, plant["trade_limit"])
    shortfall = between(0, plant["trade_limit"])
    settled = surplus - shortfall
    size = surplus + shortfall  # of the imbalance, since the best plan never has both
    profit += by_step(sell, surplus) - by_step(buy, shortfall)
    if np.isfinite(plant["trade_limit"]):
        unmet = between(0, np.maximum(-wind, 0))
        over = between(0, np.inf)
        under = between(0, np.inf)
        settled += over - under - unmet
        size = cp.abs(settled)
        penalty = scenario.breach_penalty
        profit += by_step(sell - penalty, over) - by_step(buy + penalty, under)
        profit -= by_step(scenario.unmet_load_factor * buy, unmet)
    if scenario.imbalance_fee:
        profit -= by_step(np.full(shape, scenario.imbalance_fee), size)
    if scenario.price_impact:
        profit -= by_step(np.full(shape, scenario.price_impact), cp.square(size))
    constraints.append(settled == export - contracts - np.broadcast_to(problem.due, shape))

    # What the plan leaves behind
    left = problem.end_price * cp.sum(stored[:, -1])
    if tail := problem.tail:
        pipeline = between(low * tail.signable, high * tail.signable, tail.pay.shape)
        state = cp.hstack([stored[:, -1:] + scenario.reserve, pipeline])
        values, vectors = np.linalg.eigh(tail.quadratic)
        root = vectors * np.sqrt(np.maximum(values, 0))
        left -= cp.sum_squares(state @ root) + 2 * cp.sum(state @ tail.linear)
        profit += cp.sum(cp.multiply(tail.pay, pipeline))
    objective = cp.Maximize((profit + scenario.discount**steps * left) / paths)
    return cp.Problem(objective, constraints), stored, contracts, offered
