"""The Newton system of `decomposition`, solved path by path.

With a weight D for each variable, the system is (A D A') y = r. Leave the shared columns B out, and
the matrix M of one path is a tree, in which each row touches just one later row:

    market(t) - bus(t) - storage(t) - storage(t + 1) - ...

So it factors as L P L' with no fill. Each row keeps two numbers: `inverse`, one over its pivot, and
`link`, minus the entry of L that ties it to that later row. Every pivot is written as a sum of
positive terms, which keeps it accurate as the weights spread apart.

The shared decisions s then solve (1 / D + B' M^-1 B) s = B' M^-1 r, summed over the paths: a small
dense system, the Schur complement.
"""

import numpy as np

from baselines.planning.problem import SolverError
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

MARKET, BUS, STORAGE = range(3)  # the rows of a step
PIECE, EXPORT, SPILL, RISE, FALL, STORED = range(6)  # the kinds of variable in a step
KINDS = 6
FIRST_LEVEL = 0  # its place among the decisions of `_complement`; the contracts follow


@inlined
def _inverse(pivot: float) -> float:
    """A row with no variable has no pivot, and drops out."""
    return 1 / pivot if pivot > 0 else 0.0


@kernel
def _factor(plants: Array, weights: Array, inverse: Array, link: Array) -> None:
    """Fill `inverse` and `link` from the `weights`. Each is indexed by path, step, and row or kind.

    Eliminating a row leaves its variables to the next row as one, and their weights combine like
    conductances: in parallel they add, and in series a and b give a b / (a + b).
    """
    plant = plants[0]
    into = plant.charge_efficiency
    out_of = plant.discharge_efficiency
    for path in range(weights.shape[0]):
        carried = 0.0  # the weight that earlier rows leave to the storage row
        for t in range(weights.shape[1]):
            piece, export, spill, rise, fall, stored = weights[path, t]

            on_market = _inverse(export + piece)
            inverse[path, t, MARKET] = on_market
            link[path, t, MARKET] = -export * on_market

            outlet = spill + export * piece * on_market  # the ways off the bus, but the battery
            on_bus = _inverse(outlet + rise / into**2 + fall * out_of**2)
            inverse[path, t, BUS] = on_bus
            link[path, t, BUS] = (rise / into + fall * out_of) * on_bus

            burning = rise * fall * (1 / into - out_of) ** 2  # in and out at once
            carried += (outlet * (rise + fall) + burning) * on_bus
            on_storage = _inverse(carried + stored)
            inverse[path, t, STORAGE] = on_storage
            link[path, t, STORAGE] = plant.retention * stored * on_storage
            carried *= plant.retention**2 * stored * on_storage


@kernel
def _solve(inverse: Array, link: Array, y: Array) -> None:
    """Replace y by M^-1 y."""
    for path in range(y.shape[0]):
        # Forwards through L: each row hands its share on to the row that it is tied to.
        carried = 0.0
        for t in range(y.shape[1]):
            y[path, t, BUS] += link[path, t, MARKET] * y[path, t, MARKET]
            y[path, t, STORAGE] += link[path, t, BUS] * y[path, t, BUS] + carried
            carried = link[path, t, STORAGE] * y[path, t, STORAGE]
        # Backwards through P L': each row is solved from that same row.
        next_storage = 0.0
        for t in range(y.shape[1] - 1, -1, -1):
            tied = next_storage
            for row in (STORAGE, BUS, MARKET):
                tied = inverse[path, t, row] * y[path, t, row] + link[path, t, row] * tied
                y[path, t, row] = tied
            next_storage = y[path, t, STORAGE]


@kernel
def _complement(
    inverse: Array, link: Array, shared: Array, level_step: int, retention: float, out: Array
) -> None:
    """Add the upper triangle of B' M^-1 B to `out`.

    An entry is the product of two decisions' columns of L^-1 B, weighted by `inverse`. Past its own
    steps, such a column is one number carried down the storage rows. So a backward pass finds what
    a unit carried into each step adds, and the forward pass needs only a few sums for a contract.
    """
    steps = len(shared)
    ahead = np.zeros(steps + 1)  # the weighted square of a unit that is carried into each step
    carried = np.empty(len(out))  # each earlier decision's column, as the present contract starts
    for path in range(len(inverse)):
        for t in range(steps - 1, -1, -1):
            ahead[t] = inverse[path, t, STORAGE] + link[path, t, STORAGE] ** 2 * ahead[t + 1]
        carried[FIRST_LEVEL] = -retention
        out[FIRST_LEVEL, FIRST_LEVEL] += retention**2 * ahead[level_step]
        if level_step:  # the step before the level is tied to no other
            out[FIRST_LEVEL, FIRST_LEVEL] += ahead[0]

        decay = 1.0  # what is left of a unit that was carried past the last contract
        own = 0.0  # the present contract's column, in the storage row
        cross = 0.0  # the weighted product of those two, so far
        for t in range(level_step, steps):
            contract = shared[t] + 1
            covered = shared[t] >= 0
            if covered:  # the contract enters the market row, and reaches the two below it
                on_bus = -link[path, t, MARKET]
                own += link[path, t, BUS] * on_bus
                out[contract, contract] += (
                    inverse[path, t, MARKET] + inverse[path, t, BUS] * on_bus**2
                )
                out[contract, contract] += inverse[path, t, STORAGE] * own**2
                cross += inverse[path, t, STORAGE] * own * decay
            decay *= link[path, t, STORAGE]
            own *= link[path, t, STORAGE]

            if covered and (t + 1 == steps or shared[t + 1] != shared[t]):  # its last step
                out[contract, contract] += own**2 * ahead[t + 1]
                cross += own * decay * ahead[t + 1]
                for earlier in range(contract):
                    out[earlier, contract] += carried[earlier] * cross
                    # Numbers that decay into the subnormal range are very slow.
                    matters = abs(carried[earlier]) > 1e-100
                    carried[earlier] = carried[earlier] * decay if matters else 0.0
                carried[contract] = own
                decay = 1.0
                own = 0.0
                cross = 0.0


class NewtonSystem:
    """The system of one problem. Call `factor` for each set of weights, and then `solve`.

    Its vectors hold three rows a step for each path, then the contracts, then the first level.

    :param scenario: for the battery's losses
    :param samples: the number of paths
    :param shared: `Problem.shared`, from the first step that the paths do not share
    :param count: the number of shared contracts
    :param level_step: the step that starts from the shared level: 0, or 1 if each path has its own
        copy of the step that ends there
    """

    def __init__(
        self, scenario: Scenario, samples: int, shared: Array, count: int, level_step: int
    ) -> None:
        self.level_step = level_step
        # The shared level's entries in the storage rows of a path's first steps
        self.level_entries = np.array([1.0] * level_step + [-scenario.retention])[: len(shared)]
        self.scenario = scenario
        self.shared = shared
        self.count = count
        self.shape = (samples, len(shared), 3)
        self.rows = 3 * samples * len(shared)
        self.inverse = np.empty(self.shape)
        self.link = np.empty(self.shape)

    def spread(self, amounts: Array) -> Array:
        """The product with B.

        :param amounts: the shared contracts and the first level
        :return: what they add to each row
        """
        out = np.zeros(self.rows + self.count + 1)
        steps = out[: self.rows].reshape(self.shape)
        steps[:, :, MARKET] = np.where(self.shared >= 0, -amounts[self.shared], 0.0)
        steps[:, : self.level_step + 1, STORAGE] = self.level_entries * amounts[-1]
        return out

    def gathered(self, vector: Array) -> Array:
        """The product with B'.

        :param vector: a number for each row
        :return: for each shared decision, the sum over the rows that it enters
        """
        steps = vector[: self.rows].reshape(self.shape)
        by_step = steps[:, :, MARKET].sum(0)
        # The first bin takes the steps with no shared contract.
        by_contract = np.bincount(self.shared + 1, by_step, self.count + 1)[1:]
        first_level = steps[:, : self.level_step + 1, STORAGE].sum(0) @ self.level_entries
        return np.append(-by_contract, first_level)

    def factor(self, weights: Array) -> None:
        """Factor each path's chain, and form the Schur complement.

        :param weights: D, summed by kind for each path and step, then for the shared decisions
        """
        decisions = self.count + 1
        local = weights[:-decisions].reshape(*self.shape[:2], KINDS)
        _factor(self.scenario.plant, local, self.inverse, self.link)

        upper = np.zeros((decisions, decisions))
        retention = self.scenario.retention
        _complement(self.inverse, self.link, self.shared, self.level_step, retention, upper)
        symmetric = upper + np.triu(upper, 1).T
        level_last = np.roll(symmetric, -1, (0, 1))
        self.stiffness = 1 / np.maximum(weights[-decisions:], 1e-60)
        matrix = level_last + np.diag(self.stiffness)

        # A decision at its bound has a huge stiffness, so scale the diagonal to 1.
        self.scale = 1 / np.sqrt(matrix.diagonal())
        self.matrix = self.scale * matrix * self.scale[:, None]

    def _by_path(self, vector: Array) -> Array:
        """M^-1 vector, in place."""
        _solve(self.inverse, self.link, vector[: self.rows].reshape(self.shape))
        return vector

    def solve(self, right: Array) -> Array:
        """Solve for the shared decisions, and then for each path under them.

        :param right: the right side r
        :return: y, the change in each row's multiplier
        """
        pull = right[self.rows :]
        wanted = self.gathered(self._by_path(right.copy())) - pull * self.stiffness
        try:
            amounts = self.scale * np.linalg.solve(self.matrix, self.scale * wanted)
        except np.linalg.LinAlgError as error:
            raise SolverError(f"The decomposition failed: {error}.") from None
        change = self._by_path(right - self.spread(amounts))
        change[self.rows :] = (amounts + pull) * self.stiffness
        return change
