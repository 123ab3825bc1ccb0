"""A sparse linear program, written a family of columns or rows at a time, and solved by HiGHS."""

from collections.abc import Sequence

import numpy as np

from baselines.planning.problem import SolverError
from wind_storage_env.support.checks import Array

ABSENT = -1  # in place of a column whose variable could only be 0
Term = tuple[Array, Array | float]  # a column for each row, and its factor


class LinearProgram:
    """Maximise a linear profit, over variables that run from 0 to an upper bound."""

    def __init__(self) -> None:
        self._count = 0
        self._uppers: list[Array] = []
        self._profits: list[Array] = []
        self._rows: list[tuple[Array, ...]] = []

    def columns(self, upper: Array, profit: Array) -> Array:
        """Add variables.

        :param upper: the bound of each
        :param profit: what a unit of each earns, in the same shape
        :return: their numbers, or `ABSENT`, in that shape
        """
        present = upper > 0
        numbers = np.full(upper.shape, ABSENT, np.int32)
        self._uppers.append(upper[present])
        self._profits.append(profit[present])
        first = self._count
        self._count += len(self._uppers[-1])
        numbers[present] = np.arange(first, self._count)
        return numbers

    def rows(
        self, low: Array | float, terms: Sequence[Term], high: Array | float, where: Array
    ) -> None:
        """Keep sums of terms within bounds.

        :param low: the least of each sum
        :param terms: what is summed. No column may stand twice in one row.
        :param high: the largest of each sum
        :param where: true for the rows that are needed
        """
        if not where.any():
            return
        numbers = np.empty((len(where), len(terms)), np.int32)
        factors = np.empty(numbers.shape)
        for k, (columns, factor) in enumerate(terms):
            numbers[:, k] = columns
            factors[:, k] = factor
        bounds = np.empty((2, len(where)))
        bounds[0] = low
        bounds[1] = high
        entries = (numbers != ABSENT) & (factors != 0) & where[:, None]
        lengths = entries.sum(1)[where]
        self._rows.append((*bounds[:, where], lengths, numbers[entries], factors[entries]))

    def solve(self, name: str) -> tuple[float, Array]:
        """Find the optimum.

        :param name: of the scenario, for an error's message
        :return: the profit, and the variables' values. The place `ABSENT` holds a 0.
        """
        import highspy

        if not self._count:
            return 0.0, np.zeros(1)
        highs = highspy.Highs()
        highs.silent()
        # What presolve would remove was never written.
        highs.setOptionValue("presolve", "off")
        costs = -np.concatenate(self._profits)
        uppers = np.concatenate(self._uppers)
        none = np.empty(0, np.int32)
        highs.addCols(self._count, costs, np.zeros(self._count), uppers, 0, none, none, np.empty(0))
        if self._rows:
            low, high, lengths, numbers, factors = map(
                np.concatenate, zip(*self._rows, strict=True)
            )
            starts = (np.cumsum(lengths) - lengths).astype(np.int32)
            highs.addRows(len(low), low, high, len(numbers), starts, numbers, factors)
        highs.run()
        status = highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolverError(
                f"HiGHS ended with status {highs.modelStatusToString(status)!r} on a plan for "
                f"{name}. Check that prices and energies are of an ordinary size."
            )
        values = np.array(highs.getSolution().col_value).clip(0, uppers)
        return -float(costs @ values), np.append(values, 0.0)
