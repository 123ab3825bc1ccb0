"""A cvxpy program that is compiled once, and solved again and again with new data.

cvxpy takes fifty times as long to compile a day's program as HiGHS takes to solve it. So all that
changes from one problem to the next is a parameter, which is given as a function of the problem.
A linear program then goes from cvxpy's compiled form straight to HiGHS, which also lets a second
objective choose among the optimal solutions.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from baselines.planning.problem import Problem, SolverError
from wind_storage_env.support.checks import Array

Expression = Any  # of cvxpy, which is imported only when it is needed
Data = Callable[[Problem], Any]  # returns a number or an array
Values = dict[int, Array]  # of the variables, by their ids

TIE = 1e-7  # money per MWh: HiGHS's own tolerance, below which a reduced cost counts as 0
SMALL = 20_000  # variables, up to which presolve costs more time than it saves
HIGHS_OPTIONS: dict[str, Any] = {"output_flag": False}


class ParametricProgram:
    """Maximise `profit` subject to `constraints`. Whoever states the program adds to both.

    :param example: a problem of the shape that the program is for
    :param reusable: whether to make parameters of the data. Otherwise the program holds the
        example's data as constants, which compiles faster, and solves that problem alone.
    """

    def __init__(self, example: Problem, reusable: bool) -> None:
        import cvxpy

        self.cp: Any = cvxpy
        self.profit: Expression = cvxpy.Constant(0.0)
        self.constraints: list[Any] = []
        # Variables, each with its cost per unit. Of the optimal solutions, the cheapest is taken.
        self.tie_costs: list[tuple[Expression, Array]] = []
        self._example = example
        self._reusable = reusable
        self._parameters: list[tuple[Any, Data]] = []
        self._bounds: list[tuple[Any, Data | float, Data | float]] = []

    def given(self, data: Data) -> Expression:
        """Data that may differ between problems of one shape, such as prices.

        :param data: the function that reads or computes it from a problem
        :return: an expression that stands for it
        """
        value = np.asarray(data(self._example), float)
        if not self._reusable:
            return self.cp.Constant(value)
        self._parameters.append((self.cp.Parameter(value.shape), data))
        return self._parameters[-1][0]

    def between(self, lower: Data | float, upper: Data | float, shape: tuple[int, ...]) -> Any:
        """A new variable.

        :param lower: its lower bound: a number, or a function as for `given`
        :param upper: its upper bound, likewise. It may be infinite.
        :param shape: its shape, to which the bounds are broadcast
        :return: the variable
        """
        self._bounds.append((self.cp.Variable(shape), lower, upper))
        return self._bounds[-1][0]

    def _bounds_for(self, problem: Problem) -> list[tuple[Any, Any, Any]]:
        return [
            (variable, *(bound(problem) if callable(bound) else bound for bound in bounds))
            for variable, *bounds in self._bounds
        ]

    @cached_property
    def can_be_reused(self) -> bool:
        """Whether the program is linear, and multiplies no data by other data (cvxpy's DPP)."""
        return self._reusable and self.is_linear and self._stated.is_dcp(dpp=True)

    @cached_property
    def is_linear(self) -> bool:
        """Whether it is a linear program, with no integer variables."""
        sides = [self.profit, *(side for each in self.constraints for side in each.args)]
        return all(side.is_pwl() for side in sides) and not self._stated.is_mixed_integer()

    @cached_property
    def _stated(self) -> Any:
        return self.cp.Problem(self.cp.Maximize(self.profit), self.constraints)

    @cached_property
    def _compiled(self) -> "_Compiled":
        for parameter, data in self._parameters:
            parameter.value = np.asarray(data(self._example), float)
        form = self._stated.get_problem_data("CLARABEL", canon_backend="SCIPY")[0]
        return _Compiled(form, form[self.cp.settings.PARAM_PROB])

    def linear_program(self, problem: Problem) -> "LinearProgram":
        """The numbers that a solver takes, if the program is linear.

        :param problem: as for `solve`
        :return: the costs, the bounds and the matrix
        """
        lp = self._compiled.apply({each.id: data(problem) for each, data in self._parameters})
        for variable, lower, upper in self._bounds_for(problem):
            columns = self._compiled.columns[variable.id]
            lp.lower[columns] = lower
            lp.upper[columns] = upper
        return lp

    def solve(self, problem: Problem) -> tuple[float, Values]:
        """Find the optimum.

        :param problem: the example, or if `can_be_reused`, any problem of its shape
        :return: the profit, and the values of the variables that `between` made
        """
        if not self.is_linear:
            return self._solve_by_cvxpy(problem)
        lp = self.linear_program(problem)
        columns = self._compiled.columns
        tie_costs = np.zeros(len(lp.costs))
        for variable, cost in self.tie_costs:
            tie_costs[columns[variable.id]] += cost
        minimum, solution = _minimise(lp, tie_costs, problem)
        return -minimum, {key: solution[place] for key, place in columns.items()}

    def _solve_by_cvxpy(self, problem: Problem) -> tuple[float, Values]:
        """Solve a quadratic or a mixed-integer program."""
        cp = self.cp
        constraints = list(self.constraints)
        for variable, *bounds in self._bounds_for(problem):
            for sign, bound in zip((-1, 1), bounds, strict=True):
                bound = np.broadcast_to(bound, variable.shape)
                if (finite := np.isfinite(bound)).all():
                    constraints.append(sign * variable <= sign * bound)
                elif finite.any():
                    constraints.append(sign * variable[finite] <= sign * bound[finite])
        program = cp.Problem(cp.Maximize(self.profit), constraints)

        solver, options = "CLARABEL", {}
        if program.is_mixed_integer():
            solver, options = "HIGHS", {"mip_rel_gap": 1e-9}
        elif problem.scenario.price_impact:
            # The default of 1e-8 is a whole unit of money in a season of a large farm.
            options = {"tol_gap_rel": 1e-10}
        try:
            program.solve(solver=solver, canon_backend="SCIPY", **options)
        except cp.SolverError as error:
            raise SolverError(
                f"{solver} failed on a plan for {problem.scenario.name}: {error}"
            ) from None
        if program.status != cp.OPTIMAL:
            raise _no_optimum(solver, program.status, problem)
        return float(program.value), {x.id: x.value for x, _, _ in self._bounds}


def _no_optimum(solver: str, status: str, problem: Problem) -> SolverError:
    return SolverError(
        f"{solver} ended with status {status!r} on a plan for {problem.scenario.name}. "
        "Check that prices and energies are of an ordinary size."
    )


class LinearProgram(NamedTuple):
    """Minimise costs @ x + offset, with lower <= x <= upper and least <= matrix @ x <= most."""

    costs: Array
    offset: float
    lower: Array
    upper: Array
    matrix: tuple[Array, Array, Array]  # by column: where each starts, the rows and the entries
    least: Array
    most: Array


class _Compiled:
    """cvxpy's linear map from the parameters to the numbers of a linear program.

    cvxpy's own way of applying the map takes as long as a day's solve, and this takes a fiftieth.
    The form is that for Clarabel, in which the first rows of Ax + b are 0 and the rest at least 0.

    :param form: what `get_problem_data` returned first
    :param program: cvxpy's parametrised cone program, from that
    """

    def __init__(self, form: dict[str, Any], program: Any) -> None:
        from scipy import sparse

        self.columns = {
            x.id: program.var_id_to_col[x.id] + np.arange(x.size).reshape(x.shape, order="F")
            for x in program.variables
        }
        self._places = program.param_id_to_col
        height, width = form["A"].shape
        self._is_equation = np.arange(height) < form["dims"].zero
        self._to_costs = sparse.csr_array(program.q if hasattr(program, "q") else program.c)

        # `program.A` has a row for each entry of [A b], column after column. Few of them are used.
        entries = sparse.coo_array(program.A)
        used, numbers = np.unique(entries.row, return_inverse=True)
        size = len(used), entries.shape[1]
        self._to_entries = sparse.csr_array((entries.data, (numbers, entries.col)), size)
        self._rows = (used % height).astype(np.int32)
        self._starts = np.searchsorted(used // height, np.arange(width + 1)).astype(np.int32)

        # cvxpy does not promise this layout, so it is checked against the documented result.
        lp = self.apply({each.id: each.value for each in program.parameters})
        matrix = sparse.csc_array((lp.matrix[2], lp.matrix[1], self._starts), (height, width))
        differences = lp.costs - form["c"], lp.least + form["b"], (matrix + form["A"]).data
        if any((np.abs(each) > 1e-6).any() for each in differences):
            raise SolverError(
                "This version of cvxpy compiles programs to a layout that wind-storage-env does "
                'not know. Install an earlier one: pip install "cvxpy<1.10".'
            )

    def apply(self, parameters: dict[int, Any]) -> LinearProgram:
        """The linear program for values of the parameters, by their ids. Its variables are free."""
        vector = np.ones(self._to_costs.shape[1])  # the last entry stands for the constants
        for key, value in parameters.items():
            if key in self._places:
                flat = np.ravel(value, order="F")
                vector[self._places[key] : self._places[key] + len(flat)] = flat
        costs = self._to_costs @ vector
        entries = self._to_entries @ vector
        end = self._starts[-1]  # of A, where b starts
        least = np.zeros(len(self._is_equation))
        least[self._rows[end:]] = -entries[end:]
        most = np.where(self._is_equation, least, np.inf)
        free = np.full(len(costs) - 1, np.inf)
        matrix = self._starts[:-1], self._rows[:end], entries[:end]
        return LinearProgram(costs[:-1], costs[-1], -free, free, matrix, least, most)


def _minimise(lp: LinearProgram, tie_costs: Array, problem: Problem) -> tuple[float, Array]:
    """The minimum by HiGHS, and of the solutions that reach it, the one cheapest in `tie_costs`."""
    import highspy

    entries = lp.matrix[-1]
    if not all(np.isfinite(each).all() for each in (lp.costs, lp.least, entries)):
        raise _no_optimum("HiGHS", "data that is not finite", problem)
    count = len(lp.costs)
    highs = highspy.Highs()
    for option, value in {"presolve": "off" if count <= SMALL else "on", **HIGHS_OPTIONS}.items():
        highs.setOptionValue(option, value)

    def run() -> Any:
        highs.run()
        status = highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise _no_optimum("HiGHS", highs.modelStatusToString(status), problem)
        return highs.getSolution()

    none = np.empty(0, np.int32)
    highs.addRows(len(lp.least), lp.least, lp.most, 0, none, none, np.empty(0))
    highs.addCols(count, lp.costs, lp.lower, lp.upper, len(entries), *lp.matrix)
    first = run()
    solution = np.array(first.col_value)
    minimum = float(lp.costs @ solution + lp.offset)

    # By complementary slackness, the optima are the solutions that keep every variable with a
    # reduced cost at its bound, and every constraint with a dual price tight.
    fixed = np.flatnonzero(np.abs(first.col_dual) > TIE).astype(np.int32)
    highs.changeColsBounds(len(fixed), fixed, solution[fixed], solution[fixed])
    for row in np.flatnonzero((np.abs(first.row_dual) > TIE) & (lp.least < lp.most)).tolist():
        highs.changeRowBounds(row, lp.least[row], lp.least[row])
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), tie_costs)
    return minimum, np.array(run().col_value).clip(lp.lower, lp.upper)
