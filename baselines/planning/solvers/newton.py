"""The Newton system: a chain of equations for each path, and the decisions that the paths share.

With a weight D for each variable, the system is (A D A') y = r. Leave the shared columns B out, and
the matrix M of one path is a tree, in which each row touches just one later row:

    market(t) - bus(t) - storage(t) - storage(t + 1) - ...

So it factors as L P L' with no fill. Each row keeps two numbers: `inverse`, one over its pivot, and
`link`, minus the entry of L that ties it to that later row. Every pivot is written as a sum of
positive terms, which keeps it accurate as the weights spread apart.

Arrays are indexed by step, then by row or kind of variable, and last by path. The paths are
independent, so a loop over them can take several at a time.

With B for the shared columns and M for the paths' matrices, the shared decisions s solve
(1 / D + B' M^-1 B) s = B' M^-1 r, summed over the paths: a small dense system, the Schur
complement. Arrays are indexed as in `chains`.
"""

import numpy as np

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

MARKET, BUS, STORAGE = range(3)  # the rows of a step
PIECE, EXPORT, CURTAILED, RISE, FALL, STORED = range(6)  # the kinds of variable in a step
ROWS = 3
KINDS = 6
Losses = tuple[float, float, float]  # the efficiencies of charge and discharge, and the retention

FIRST_LEVEL = 0  # its place among the shared decisions; the contracts follow


@inlined
def _inverse(pivot: float) -> float:
    """A row with no variable has no pivot, and drops out."""
    return 1 / pivot if pivot > 0 else 0.0


@kernel
def add_own(losses: Losses, amounts: Array, rows: Array) -> None:
    """Add to `rows` the product of A with the paths' own variables, summed by kind.

    :param losses: the battery's
    :param amounts: the variables
    :param rows: changed in place
    """
    into, out_of, retention = losses
    steps, _, paths = rows.shape
    for t in range(steps):
        for path in range(paths):
            export = amounts[t, EXPORT, path]
            rise = amounts[t, RISE, path]
            fall = amounts[t, FALL, path]
            rows[t, MARKET, path] += export - amounts[t, PIECE, path]
            rows[t, BUS, path] += export + amounts[t, CURTAILED, path] + rise / into - fall * out_of
            rows[t, STORAGE, path] += amounts[t, STORED, path] - rise + fall
        for path in range(paths if t else 0):
            rows[t, STORAGE, path] -= retention * amounts[t - 1, STORED, path]


@kernel
def own_prices(losses: Losses, rows: Array, prices: Array) -> None:
    """The transpose of `add_own`: fill `prices` with what the `rows` pay for each kind.

    :param losses: the battery's
    :param rows: a multiplier for each
    :param prices: overwritten
    """
    into, out_of, retention = losses
    steps, _, paths = rows.shape
    for t in range(steps):
        for path in range(paths):
            market = rows[t, MARKET, path]
            bus = rows[t, BUS, path]
            storage = rows[t, STORAGE, path]
            prices[t, PIECE, path] = -market
            prices[t, EXPORT, path] = market + bus
            prices[t, CURTAILED, path] = bus
            prices[t, RISE, path] = bus / into - storage
            prices[t, FALL, path] = storage - bus * out_of
            prices[t, STORED, path] = storage
        for path in range(paths if t else 0):
            prices[t - 1, STORED, path] -= retention * rows[t, STORAGE, path]


@kernel
def factor(losses: Losses, weights: Array, inverse: Array, link: Array) -> None:
    """Fill `inverse` and `link` from the `weights`.

    Eliminating a row leaves its variables to the next row as one, and their weights combine like
    conductances: in parallel they add, and in series a and b give a b / (a + b).

    :param losses: the battery's
    :param weights: D, summed by kind
    :param inverse: overwritten, by row
    :param link: the same
    """
    into, out_of, retention = losses
    steps, _, paths = weights.shape
    carried = np.zeros(paths)  # the weight that earlier rows leave to the storage row
    for t in range(steps):
        for path in range(paths):
            piece = weights[t, PIECE, path]
            export = weights[t, EXPORT, path]
            rise = weights[t, RISE, path]
            fall = weights[t, FALL, path]
            stored = weights[t, STORED, path]

            on_market = _inverse(export + piece)
            inverse[t, MARKET, path] = on_market
            link[t, MARKET, path] = -export * on_market

            # The ways off the bus, but the battery
            outlet = weights[t, CURTAILED, path] + export * piece * on_market
            on_bus = _inverse(outlet + rise / into**2 + fall * out_of**2)
            inverse[t, BUS, path] = on_bus
            link[t, BUS, path] = (rise / into + fall * out_of) * on_bus

            burning = rise * fall * (1 / into - out_of) ** 2  # in and out at once
            arriving = carried[path] + (outlet * (rise + fall) + burning) * on_bus
            on_storage = _inverse(arriving + stored)
            inverse[t, STORAGE, path] = on_storage
            link[t, STORAGE, path] = retention * stored * on_storage
            carried[path] = arriving * (retention**2 * stored * on_storage)


@kernel
def solve(inverse: Array, link: Array, y: Array) -> None:
    """Replace y by M^-1 y.

    :param inverse: from `factor`
    :param link: from `factor`
    :param y: a number for each row
    """
    steps, _, paths = y.shape
    # Forwards through L: each row hands its share on to the row that it is tied to.
    carried = np.zeros(paths)
    for t in range(steps):
        for path in range(paths):
            bus = y[t, BUS, path] + link[t, MARKET, path] * y[t, MARKET, path]
            storage = y[t, STORAGE, path] + link[t, BUS, path] * bus + carried[path]
            y[t, BUS, path] = bus
            y[t, STORAGE, path] = storage
            carried[path] = link[t, STORAGE, path] * storage
    # Backwards through P L': each row is solved from that same row.
    tied = np.zeros(paths)
    for t in range(steps - 1, -1, -1):
        for path in range(paths):
            storage = inverse[t, STORAGE, path] * y[t, STORAGE, path]
            storage += link[t, STORAGE, path] * tied[path]
            bus = inverse[t, BUS, path] * y[t, BUS, path] + link[t, BUS, path] * storage
            market = inverse[t, MARKET, path] * y[t, MARKET, path] + link[t, MARKET, path] * bus
            y[t, STORAGE, path] = storage
            y[t, BUS, path] = bus
            y[t, MARKET, path] = market
            tied[path] = storage


@kernel
def _take_shared(shared: Array, level_entries: Array, amounts: Array, rows: Array) -> None:
    """Take from `rows` the product of B with the shared decisions' `amounts`."""
    paths = rows.shape[2]
    for t, contract in enumerate(shared):
        for path in range(paths if contract >= 0 else 0):
            rows[t, MARKET, path] += amounts[contract + 1]
    for t, entry in enumerate(level_entries):
        for path in range(paths):
            rows[t, STORAGE, path] -= entry * amounts[FIRST_LEVEL]


@kernel
def _shared_prices(shared: Array, level_entries: Array, rows: Array, count: int) -> Array:
    """The product of B' with `rows`: for the first state of charge and `count` contracts."""
    paths = rows.shape[2]
    prices = np.zeros(count + 1)
    for t, contract in enumerate(shared):
        total = 0.0
        for path in range(paths if contract >= 0 else 0):
            total += rows[t, MARKET, path]
        prices[contract + 1] -= total
    for t, entry in enumerate(level_entries):
        for path in range(paths):
            prices[FIRST_LEVEL] += entry * rows[t, STORAGE, path]
    return prices


@kernel
def _complement(
    inverse: Array, link: Array, shared: Array, level_step: int, retention: float, out: Array
) -> None:
    """Put the lower triangle of B' M^-1 B into `out`, which holds zeros.

    An entry is the product of two decisions' columns of L^-1 B, weighted by `inverse`. Past its own
    steps, such a column is one number carried down the storage rows. So a backward pass finds what
    a unit carried into each step adds, and the forward pass needs only a few sums for a contract.
    """
    steps, _, paths = inverse.shape
    ahead = np.zeros((steps + 1, paths))  # the weighted square of a unit carried into each step
    for t in range(steps - 1, -1, -1):
        for p in range(paths):
            ahead[t, p] = inverse[t, STORAGE, p] + link[t, STORAGE, p] ** 2 * ahead[t + 1, p]
    carried = np.empty((paths, len(out)))  # each earlier decision's column, as a contract starts
    for p in range(paths):
        carried[p, FIRST_LEVEL] = -retention
        out[FIRST_LEVEL, FIRST_LEVEL] += retention**2 * ahead[level_step, p]
        if level_step:  # the step before the state of charge is tied to no other
            out[FIRST_LEVEL, FIRST_LEVEL] += ahead[0, p]

    decay = np.ones(paths)  # what is left of a unit that was carried past the last contract
    own = np.zeros(paths)  # the present contract's column, in the storage row
    cross = np.zeros(paths)  # the weighted product of those two, so far
    square = 0.0  # that of the contract's column with itself
    for t in range(level_step, steps):
        covered = shared[t] >= 0
        # The contract enters the market row, and reaches the two below it.
        for p in range(paths if covered else 0):
            on_bus = -link[t, MARKET, p]
            own[p] += link[t, BUS, p] * on_bus
            on_storage = inverse[t, STORAGE, p] * own[p]
            square += inverse[t, MARKET, p] + inverse[t, BUS, p] * on_bus**2 + on_storage * own[p]
            cross[p] += on_storage * decay[p]
        for p in range(paths):
            decay[p] *= link[t, STORAGE, p]
            own[p] *= link[t, STORAGE, p]
        if not covered or (t + 1 < steps and shared[t + 1] == shared[t]):
            continue

        contract = shared[t] + 1  # this is its last step
        for p in range(paths):
            square += own[p] ** 2 * ahead[t + 1, p]
            product = cross[p] + own[p] * decay[p] * ahead[t + 1, p]
            left = decay[p]
            for earlier in range(contract):
                column = carried[p, earlier]
                out[contract, earlier] += column * product
                # Numbers that decay into the subnormal range are very slow.
                carried[p, earlier] = column * left if abs(column) > 1e-100 else 0.0
            carried[p, contract] = own[p]
            decay[p] = 1.0
            own[p] = cross[p] = 0.0
        out[contract, contract] = square
        square = 0.0


@kernel
def _factor_dense(matrix: Array, stiffness: Array) -> None:
    """Add `stiffness` to the diagonal of a lower triangle, and replace it by L and P of L P L'."""
    column = np.empty(len(matrix))
    for j in range(len(matrix)):
        matrix[j, j] += stiffness[j]
        for i in range(j + 1, len(matrix)):
            column[i] = matrix[i, j]
            share = column[i] / matrix[j, j]
            matrix[i, j] = share
            for k in range(np.uint64(j + 1), np.uint64(i + 1)):
                matrix[i, k] -= share * column[k]


@kernel
def _solve_dense(factors: Array, x: Array) -> None:
    """Replace x by its product with the inverse of what `_factor_dense` was given."""
    for i in range(len(x)):
        for j in range(i):
            x[i] -= factors[i, j] * x[j]
    for i in range(len(x)):
        x[i] /= factors[i, i]
    for i in range(len(x) - 1, 0, -1):
        for j in range(i):
            x[j] -= factors[i, j] * x[i]


class NewtonSystem:
    """The system of one problem. Call `factor` for each set of weights, and then `solve`.

    A vector by slot holds each step's kinds for each path, the first state of charge and
    the contracts.

    :param scenario: for the battery's losses
    :param samples: the number of paths
    :param shared: `Problem.shared`, from the first step that the paths do not share
    :param count: the number of shared contracts
    :param level_step: the step that starts from the shared state of charge: 0, or 1 if each path
        has its own copy of the step that ends there
    """

    def __init__(
        self, scenario: Scenario, samples: int, shared: Array, count: int, level_step: int
    ) -> None:
        self.level_step = level_step
        # The shared state of charge's entries in the storage rows of a path's first steps
        self.level_entries = np.array([1.0] * level_step + [-scenario.retention])[: len(shared)]
        self.retention = float(scenario.retention)
        efficiencies = float(scenario.charge_efficiency), float(scenario.discharge_efficiency)
        self.losses = (*efficiencies, self.retention)
        self.shared = shared
        self.count = count
        self.own_shape = (len(shared), KINDS, samples)
        self.own_slots = len(shared) * KINDS * samples
        self.slots = self.own_slots + count + 1
        self.inverse = np.empty((len(shared), ROWS, samples))
        self.link = np.empty_like(self.inverse)

    def _own(self, by_slot: Array) -> Array:
        return by_slot[: self.own_slots].reshape(self.own_shape)

    def residual(self, right: Array, amounts: Array) -> Array:
        """What the rows lack.

        :param right: b
        :param amounts: x, summed by slot
        :return: b - Ax
        """
        rows = np.zeros(right.shape)
        add_own(self.losses, self._own(amounts), rows)
        np.subtract(right, rows, out=rows)
        _take_shared(self.shared, self.level_entries, amounts[self.own_slots :], rows)
        return rows

    def prices(self, rows: Array) -> Array:
        """The product with A'.

        :param rows: a multiplier for each row
        :return: by slot
        """
        prices = np.empty(self.slots)
        own_prices(self.losses, rows, self._own(prices))
        prices[self.own_slots :] = _shared_prices(self.shared, self.level_entries, rows, self.count)
        return prices

    def factor(self, weights: Array) -> None:
        """Factor each path's chain, and form the Schur complement.

        :param weights: D, summed by slot
        """
        factor(self.losses, self._own(weights), self.inverse, self.link)
        self.stiffness = 1 / np.maximum(weights[self.own_slots :], 1e-60)
        self.dense = np.zeros((self.count + 1, self.count + 1))
        _complement(
            self.inverse, self.link, self.shared, self.level_step, self.retention, self.dense
        )
        _factor_dense(self.dense, self.stiffness)

    def solve(self, residual: Array, pulls: Array) -> tuple[Array, Array]:
        """Solve for the shared decisions, and then for each path under them.

        :param residual: by row
        :param pulls: by slot. The right side is r = residual + A pulls.
        :return: y, the change in each row's multiplier, and A'y
        """
        change = residual.copy()
        add_own(self.losses, self._own(pulls), change)
        unshared = change.copy()
        solve(self.inverse, self.link, unshared)
        pull = pulls[self.own_slots :]
        amounts = _shared_prices(self.shared, self.level_entries, unshared, self.count)
        amounts -= pull * self.stiffness
        _solve_dense(self.dense, amounts)
        _take_shared(self.shared, self.level_entries, amounts, change)
        solve(self.inverse, self.link, change)
        prices = np.empty(self.slots)
        own_prices(self.losses, change, self._own(prices))
        prices[self.own_slots :] = (amounts + pull) * self.stiffness  # B'y, without its rounding
        return change, prices
