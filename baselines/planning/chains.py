"""The Newton system of `decomposition`, solved path by path.

With a weight D for each variable, the system is (A D A') y = r. Leave the shared columns B out, and
the matrix M of one path is a tree: a step's market row touches its bus row, that touches its
storage row, and that touches the next storage row. So it factors as L P L' with no fill, and every
pivot can be written as a sum of positive terms, which keeps it accurate as the weights spread
apart. The shared decisions s then solve (1 / D + B' M^-1 B) s = B' M^-1 r, summed over the paths.
"""

import numpy as np

from baselines.planning.problem import SolverError
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

MARKET, BUS, STORAGE = range(3)  # the rows of a step
PIECE, EXPORT, SPILL, RISE, FALL, STORED = range(6)  # the kinds of variable in a step
KINDS = 6


@kernel
def _factor(plants: Array, weights: Array, inverse: Array, link: Array) -> None:
    """For each row, the inverse of its pivot, and minus L's entry that ties it to the next row."""
    plant = plants[0]
    into, out_of, retention = plant.charge_efficiency, plant.discharge_efficiency, plant.retention
    for k in range(weights.shape[0]):
        carried = 0.0
        for t in range(weights.shape[1]):
            piece, export, spill, rise, fall, stored = weights[k, t]
            on_market = 1 / (export + piece) if export + piece > 0 else 0.0
            outlet = spill + export * piece * on_market
            pivot = outlet + rise / into**2 + fall * out_of**2
            on_bus = 1 / pivot if pivot > 0 else 0.0
            carried += (outlet * (rise + fall) + rise * fall * (1 / into - out_of) ** 2) * on_bus
            on_storage = 1 / (carried + stored) if carried + stored > 0 else 0.0
            inverse[k, t, MARKET], link[k, t, MARKET] = on_market, -export * on_market
            inverse[k, t, BUS], link[k, t, BUS] = on_bus, (rise / into + fall * out_of) * on_bus
            inverse[k, t, STORAGE] = on_storage
            link[k, t, STORAGE] = retention * stored * on_storage
            carried *= retention**2 * stored * on_storage


@kernel
def _solve(inverse: Array, link: Array, y: Array) -> None:
    """y <- M^-1 y."""
    for k in range(y.shape[0]):
        carried = 0.0
        for t in range(y.shape[1]):
            y[k, t, BUS] += link[k, t, MARKET] * y[k, t, MARKET]
            y[k, t, STORAGE] += link[k, t, BUS] * y[k, t, BUS] + carried
            carried = link[k, t, STORAGE] * y[k, t, STORAGE]
        following = 0.0
        for t in range(y.shape[1] - 1, -1, -1):
            last = following
            for row in (STORAGE, BUS, MARKET):
                last = y[k, t, row] = inverse[k, t, row] * y[k, t, row] + link[k, t, row] * last
            following = y[k, t, STORAGE]


@kernel
def _complement(inverse: Array, link: Array, shared: Array, retention: float, out: Array) -> None:
    """Add the upper triangle of B' M^-1 B, with the first level as decision 0.

    Past its own steps, a decision's column of L^-1 B is one number carried down the storage rows.
    So a backward pass finds what a unit carried into each step adds (`ahead`), and the forward pass
    needs only a few sums for each contract.
    """
    steps, carried = len(shared), np.empty(len(out))
    ahead = np.zeros(steps + 1)
    for k in range(len(inverse)):
        for t in range(steps - 1, -1, -1):
            ahead[t] = inverse[k, t, STORAGE] + link[k, t, STORAGE] ** 2 * ahead[t + 1]
        carried[0] = -retention
        out[0, 0] += retention**2 * ahead[0]
        decay, own, cross = 1.0, 0.0, 0.0
        for t in range(steps):
            h = shared[t] + 1
            if h:
                on_bus = -link[k, t, MARKET]
                own += link[k, t, BUS] * on_bus
                out[h, h] += inverse[k, t, MARKET] + inverse[k, t, BUS] * on_bus**2
                out[h, h] += inverse[k, t, STORAGE] * own**2
                cross += inverse[k, t, STORAGE] * own * decay
            decay, own = decay * link[k, t, STORAGE], own * link[k, t, STORAGE]
            if h and (t + 1 == steps or shared[t + 1] != shared[t]):
                out[h, h] += own**2 * ahead[t + 1]
                cross += own * decay * ahead[t + 1]
                for g in range(h):
                    out[g, h] += carried[g] * cross
                    carried[g] = carried[g] * decay if abs(carried[g]) > 1e-100 else 0.0
                carried[h], decay, own, cross = own, 1.0, 0.0, 0.0


class System:
    """Vectors hold three rows a step for each path, then the contracts and the first level."""

    def __init__(self, scenario: Scenario, samples: int, shared: Array, count: int) -> None:
        self.scenario, self.shared, self.count = scenario, shared, count
        self.shape = (samples, len(shared), 3)
        self.rows = 3 * samples * len(shared)
        self.inverse, self.link = np.empty(self.shape), np.empty(self.shape)

    def spread(self, amounts: Array) -> Array:
        """B amounts."""
        out = np.zeros(self.rows + self.count + 1)
        steps = out[: self.rows].reshape(self.shape)
        steps[:, :, MARKET] = np.where(self.shared >= 0, -amounts[self.shared], 0.0)
        steps[:, 0, STORAGE] = -self.scenario.retention * amounts[-1]
        return out

    def gathered(self, vector: Array) -> Array:
        """B' vector."""
        steps = vector[: self.rows].reshape(self.shape)
        sums = np.bincount(self.shared + 1, steps[:, :, MARKET].sum(0), self.count + 1)[1:]
        return -np.append(sums, self.scenario.retention * steps[:, 0, STORAGE].sum())

    def factor(self, weights: Array) -> None:
        local = weights[: -self.count - 1].reshape(*self.shape[:2], KINDS)
        _factor(self.scenario.plant, local, self.inverse, self.link)
        upper = np.zeros((self.count + 1, self.count + 1))
        _complement(self.inverse, self.link, self.shared, self.scenario.retention, upper)
        self.stiffness = 1 / np.maximum(weights[-self.count - 1 :], 1e-60)
        matrix = np.roll(upper + np.triu(upper, 1).T, -1, (0, 1)) + np.diag(self.stiffness)
        self.scale = 1 / np.sqrt(matrix.diagonal())
        self.matrix = self.scale * matrix * self.scale[:, None]

    def _by_path(self, vector: Array) -> Array:
        _solve(self.inverse, self.link, vector[: self.rows].reshape(self.shape))
        return vector

    def solve(self, right: Array) -> Array:
        pull = right[self.rows :]
        wanted = self.gathered(self._by_path(right.copy())) - pull * self.stiffness
        try:
            amounts = self.scale * np.linalg.solve(self.matrix, self.scale * wanted)
        except np.linalg.LinAlgError as error:
            raise SolverError(f"The decomposition failed: {error}.") from None
        change = self._by_path(right - self.spread(amounts))
        change[self.rows :] = (amounts + pull) * self.stiffness
        return change
