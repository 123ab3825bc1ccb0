"""One path's part of the Newton system of `decomposition`: a chain of equations.

With a weight D for each variable, the system is (A D A') y = r. Leave the shared columns B out, and
the matrix M of one path is a tree, in which each row touches just one later row:

    market(t) - bus(t) - storage(t) - storage(t + 1) - ...

So it factors as L P L' with no fill. Each row keeps two numbers: `inverse`, one over its pivot, and
`link`, minus the entry of L that ties it to that later row. Every pivot is written as a sum of
positive terms, which keeps it accurate as the weights spread apart.

Arrays are indexed by step, then by row or kind of variable, and last by path. The paths are
independent, so a loop over them can take several at a time.
"""

import numpy as np

from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

MARKET, BUS, STORAGE = range(3)  # the rows of a step
PIECE, EXPORT, CURTAILED, RISE, FALL, STORED = range(6)  # the kinds of variable in a step
ROWS = 3
KINDS = 6
Losses = tuple[float, float, float]  # the efficiencies of charge and discharge, and the retention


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
