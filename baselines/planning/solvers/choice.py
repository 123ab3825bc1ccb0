"""The choice of a planner: a fast one where it applies, or else the cvxpy program."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from baselines.planning import program
from baselines.planning.problem import Decision, DischargeLimit, Plan, Problem, SolverError
from baselines.planning.solvers import backward_recursion, interior_point
from baselines.supported_rules import ANCILLARY, BATTERY, FEE, GRID, MARKET, TERMS, unhandled
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, choice

SOLVERS = ("auto", "sweep", "cvxpy")
# Under these rules, steps with no output and no prices at the end of a plan leave it as it is.
PADDING_HANDLES = BATTERY | GRID | MARKET | FEE | ANCILLARY | TERMS
PADDED_TO = 24  # steps


def may_use(handles: frozenset[str], scenario: Scenario, solver: str) -> bool:
    """Whether a fast planner may stand in for the program.

    :param handles: the rules that the planner declares
    :param scenario: the one to plan for
    :param solver: the user's choice, one of `SOLVERS`
    :return: False if the user wants cvxpy, or the scenario has a rule that the planner lacks
    """
    return choice("solver", solver, SOLVERS) != "cvxpy" and not unhandled(scenario, handles)


def decide(problem: Problem, solver: str = "auto") -> Decision:
    """The shared decisions, by decomposition where that applies and converges.

    :param problem: any problem
    :param solver: one of `SOLVERS`
    :return: the optimal value, shared contracts and first state of charge
    """
    if may_use(interior_point.HANDLES, problem.scenario, solver) and problem.tail is None:
        with suppress(SolverError):  # the general solver has the last word, and raises if it fails
            return interior_point.decide(problem)
    return Decision.of_plan(problem, _by_program(problem, solver, exact=False))


def _by_program(problem: Problem, solver: str, exact: bool) -> Plan:
    """The plan of the cvxpy program.

    Near an episode's end each plan is shorter than the last, and compiling a program for each
    length would take far longer than solving them. So lengths are rounded up with idle steps.
    """
    steps = len(problem.due)
    extra = -steps % PADDED_TO
    ends = not (problem.end_price or problem.tail)
    if exact or not (extra and ends and may_use(PADDING_HANDLES, problem.scenario, solver)):
        return program.solve(problem, exact)

    def padded(values: Array, filler: int = 0) -> Array:
        return np.concatenate([values, np.full((*values.shape[:-1], extra), filler)], axis=-1)

    market = problem.ancillary
    if market is not None:
        market = replace(market, offer=padded(market.offer, -1), sold=padded(market.sold))
    limit = problem.discharge_limit
    longer = replace(
        problem,
        paths=padded(problem.paths),
        due=padded(problem.due),
        signing=padded(problem.signing, -1),
        shared=padded(problem.shared, -1),
        ancillary=market,
        plant_offers=None if problem.plant_offers is None else padded(problem.plant_offers),
        discharge_limit=limit and DischargeLimit(padded(limit.day, -1), padded(limit.most)),
    )
    plan = program.solve(longer)
    offers = None if plan.offers is None else plan.offers[:, :steps]
    return Plan(plan.value, plan.levels[:, :steps], plan.contracts[:, :steps], offers)


def _by_recursion(problem: Problem, solver: str, exact: bool) -> bool:
    return (
        may_use(backward_recursion.HANDLES, problem.scenario, solver)
        and not exact
        and not problem.count
        and problem.discharge_limit is None
    )


def best_plan(problem: Problem, solver: str = "auto", exact: bool = False) -> Plan:
    """The optimal plan, by backward recursion where no contract spans several steps or paths.

    :param problem: one with no shared first step and no tail
    :param solver: one of `SOLVERS`
    :param exact: forbid charging and discharging at once, by a mixed-integer program
    :return: the value, and each path's states of charge and contracts
    """
    if _by_recursion(problem, solver, exact):
        return backward_recursion.solve(problem)
    return _by_program(problem, solver, exact)


def best_value(problem: Problem, solver: str = "auto", exact: bool = False) -> float:
    """The value of `best_plan`, which the backward recursion finds faster than the plan itself.

    :param problem: as for `best_plan`, with one path
    :param solver: one of `SOLVERS`
    :param exact: as for `best_plan`
    :return: the discounted profit
    """
    if _by_recursion(problem, solver, exact):
        return float(backward_recursion.values(problem)[0])
    return _by_program(problem, solver, exact).value
