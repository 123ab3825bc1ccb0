"""The choice of a planner: a fast one where it applies, or else the cvxpy program."""

from contextlib import suppress

from baselines.handling import unhandled
from baselines.planning import decomposition, program, simplex, sweep
from baselines.planning.problem import Decision, Plan, Problem, SolverError
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import choice

SOLVERS = ("auto", "sweep", "cvxpy")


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
    :return: the optimal value, shared contracts and first level
    """
    if may_use(decomposition.HANDLES, problem.scenario, solver) and problem.tail is None:
        with suppress(SolverError):  # the general solver has the last word, and raises if it fails
            return decomposition.decide(problem)
    return Decision.of_plan(problem, _general_plan(problem, solver, exact=False))


def _general_plan(problem: Problem, solver: str, exact: bool) -> Plan:
    """The plan of a general solver, which gets a path with an ancillary market without cvxpy."""
    is_linear = not exact and problem.tail is None
    if problem.ancillary and is_linear and may_use(simplex.HANDLES, problem.scenario, solver):
        return simplex.solve(problem, problem.ancillary)
    return program.solve(problem, exact)


def _sweeps(problem: Problem, solver: str, exact: bool) -> bool:
    return may_use(sweep.HANDLES, problem.scenario, solver) and not exact and not problem.count


def best_plan(problem: Problem, solver: str = "auto", exact: bool = False) -> Plan:
    """The optimal plan, by the sweep where no contract spans several steps or paths.

    :param problem: one with no shared first step and no tail
    :param solver: one of `SOLVERS`
    :param exact: forbid charging and discharging at once, by a mixed-integer program
    :return: the value, and each path's levels and contracts
    """
    if _sweeps(problem, solver, exact):
        return sweep.solve(problem)
    return _general_plan(problem, solver, exact)


def best_value(problem: Problem, solver: str = "auto", exact: bool = False) -> float:
    """The value of `best_plan`, which the sweep finds faster than the plan itself.

    :param problem: as for `best_plan`, with one path
    :param solver: one of `SOLVERS`
    :param exact: as for `best_plan`
    :return: the discounted profit
    """
    if _sweeps(problem, solver, exact):
        return float(sweep.values(problem)[0])
    return _general_plan(problem, solver, exact).value
