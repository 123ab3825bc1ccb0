"""The planning problem, and three ways of solving it.

`program` states it in cvxpy. `sweep` and `decomposition` solve it much faster where they apply, and
the tests hold them equal to `program`.
"""

from contextlib import suppress

from baselines.planning import decomposition, program
from baselines.planning.problem import Decision, Problem, SolverError

SOLVERS = ("auto", "sweep", "cvxpy")


def decide(problem: Problem, solver: str) -> Decision:
    """The shared decisions, by decomposition where that applies and converges."""
    if solver != "cvxpy" and problem.tail is None:
        with suppress(SolverError):  # the general solver has the last word, and raises if it fails
            return decomposition.decide(problem)
    return program.decide(problem)
