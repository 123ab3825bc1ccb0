"""A process's coming values, given what has been seen of it and a planner's noise."""

from functools import lru_cache

import numpy as np

from wind_storage_env.drivers.process import (
    NODES,
    SCORES,
    SPACING,
    WEIGHTS,
    WIDEST,
    Process,
    Shape,
    correlation,
    moments_at,
)
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

MOST_DRAWS = 2**14  # of one shock, in a set of noise that is kept
MOST_ORDERS = 2**19  # the numbers that are kept for one set of noise
# A process's coming scores: which steps are seen, their weights in each coming step's mean, each
# step's deviation, its standard normal draws, and which of those each sample takes.
Ahead = tuple[Array, Array, Array, Array, Array]


@kernel
def centers_of(seen: Array, ahead: Ahead) -> Array:
    """The mean of the scores `ahead`, by observation and step, given the scores `seen`."""
    columns, weights = ahead[:2]
    centers = np.zeros((len(seen), weights.shape[1]))
    for i in range(len(seen)):
        for k in range(len(columns)):
            score = seen[i, columns[k]]
            for t in range(weights.shape[1]):
                centers[i, t] += score * weights[k, t]
    return centers


@kernel
def _lines(table: Array) -> Array:
    """The intercept and slope of `Process.value`'s curve: below `table`, in each cell, above it."""
    lines = np.empty((len(table) + 1, 2))
    for cell in range(len(lines)):
        knot = max(cell - 1, 0)
        slope = (table[cell] - table[knot]) / SPACING if 0 < cell < len(table) else 1.0
        lines[cell, 0] = table[knot] - slope * SCORES[knot]
        lines[cell, 1] = slope
    return lines


@kernel
def _on_lines(centers: Array, deviations: Array, noise: Array, lines: Array) -> Array:
    """By step, the curve at that step's center plus its deviation times each of its draws."""
    values = np.empty(noise.shape)
    cells = np.empty(noise.shape, np.uint32)
    # Apart from the look-up, this loop compiles to vector instructions.
    for t in range(len(noise)):
        center = centers[t]
        deviation = deviations[t]
        for k in range(noise.shape[1]):
            score = center + deviation * noise[t, k]
            position = (score + WIDEST) / SPACING + 1
            values[t, k] = score
            cells[t, k] = np.int32(min(position, len(SCORES)) if position > 0 else 0.0)  # NaN too
    for t in range(len(noise)):
        for k in range(noise.shape[1]):
            cell = cells[t, k]
            values[t, k] = lines[cell, 0] + lines[cell, 1] * values[t, k]
    return values


@kernel
def sampled(
    centers: Array, weight: float, ahead: Ahead, day: Array, shape: Shape, unbiased: bool
) -> Array:
    """Samples of a process's coming values.

    :param centers: the mean of its scores, by observation and step
    :param weight: what their deviations are multiplied by
    :param ahead: from `Shocks.ahead`
    :param day: each step's time of day
    :param shape: the process
    :param unbiased: move them to the exact mean: a few dozen samples miss the spikes that make it
    :return: by observation, step and sample
    """
    noise, order = ahead[3:]
    steps, samples = noise.shape
    lines = _lines(shape[2])
    deviations = ahead[2].copy()
    nodes = np.empty((steps, len(NODES) if unbiased else 0))
    for t in range(steps):
        deviations[t] *= weight
        for k in range(nodes.shape[1]):
            nodes[t, k] = NODES[k]
    out = np.empty((len(centers), steps, samples))
    for i in range(len(centers)):
        values = _on_lines(centers[i], deviations, noise, lines)
        at_nodes = _on_lines(centers[i], deviations, nodes, lines)
        for t in range(steps):
            mean, std = moments_at(day[t], shape)
            exact = total = 0.0
            if unbiased:
                for k in range(len(NODES)):
                    exact += WEIGHTS[k] * at_nodes[t, k]
                for k in range(samples):
                    total += values[t, k]
            shift = std * (exact - total / samples)
            for k in range(samples):
                out[i, t, k] = mean + std * values[t, order[t, k]] + shift
    return out


@lru_cache(maxsize=512)
def _conditional(
    memory: tuple[float, ...], unseen: bytes, first: int, horizon: int
) -> tuple[Array, Array, Array, Array]:
    """The scores of steps 0 to `horizon`, given some of those from step `first` on.

    :param unseen: a truth value for each of those
    :return: the places of the seen ones, their weights in the mean, the deviations, and a root of
        the covariance
    """
    columns = np.flatnonzero(~np.frombuffer(unseen, bool))
    known = columns + first
    steps = np.arange(horizon)
    across = correlation(memory, known[:, None] - steps)
    among = correlation(memory, known[:, None] - known) + 1e-9 * np.eye(len(known))
    weights = np.linalg.solve(among, across)
    covariance = correlation(memory, steps[:, None] - steps) - across.T @ weights
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
    return columns, weights, deviations, np.linalg.cholesky(covariance + 1e-7 * np.eye(horizon))


class Shocks:
    """A set of noise, which remembers the orders that it has been put in.

    :param noise: standard normal draws by sample, shock and step
    :param joint: whether paths need each process's memory, or only each step's distribution. If
        so, each step's draws are put in the order of a correlated sample. That gives paths the
        memory, while each step stays as stratified as the noise was.
    """

    def __init__(self, noise: Array, joint: bool) -> None:
        samples, _, steps = noise.shape
        self.draws = np.array(noise.transpose(1, 2, 0), float, order="C")
        self._ranked = np.argsort(self.draws) if joint else None
        index = np.promote_types(np.uint16, np.min_scalar_type(samples))
        self._as_given = np.tile(np.arange(samples, dtype=index), (steps, 1))
        self._aheads: dict[tuple[object, ...], Ahead] = {}

    def ahead(self, shock: int, process: Process, seen: Array, first: int = 0) -> Ahead:
        """The coming scores of a process.

        :param shock: the row of the noise that drives it
        :param process: for its memory
        :param seen: a number for each step that shows it, and NaN for any other
        :param first: the step at which `seen` starts
        :return: those from step 0 on
        """
        unseen = np.isnan(seen).tobytes()
        key = (shock, process.memory, unseen, first)
        ahead = self._aheads.get(key)
        if ahead is None:
            draws = self.draws[shock]
            columns, weights, deviations, root = _conditional(*key[1:], len(draws))
            ahead = columns, weights, deviations, draws, self._order(shock, root)
            if len(self._aheads) * draws.size < MOST_ORDERS:
                self._aheads[key] = ahead
        return ahead

    def _order(self, shock: int, root: Array) -> Array:
        """Which draw each sample takes in each step, for a covariance with this `root`."""
        if self._ranked is None:
            return self._as_given
        order = np.empty_like(self._as_given)
        steps = np.arange(len(order))[:, None]
        order[steps, np.argsort(root @ self.draws[shock])] = self._ranked[shock]
        return order


@kernel
def _is_transposed(noise: Array, draws: Array) -> bool:
    """Whether `draws` is `noise` with the samples last."""
    same = True
    for k in range(noise.shape[0]):
        for shock in range(noise.shape[1]):
            for t in range(noise.shape[2]):
                same &= noise[k, shock, t] == draws[shock, t, k]
    return same


@lru_cache(maxsize=40)  # a planner draws its few sets of noise in turn
def _kept(start: bytes, shape: tuple[int, ...], joint: bool) -> list[Shocks]:
    """Where the set with this `start` is kept. To hash all its draws would cost what is saved."""
    return []


def shocks_of(noise: Array, joint: bool) -> Shocks:
    """`Shocks(noise, joint)`, which is the one of an earlier call if that had the same draws."""
    if len(noise) * noise.shape[-1] > MOST_DRAWS:
        return Shocks(noise, joint)
    noise = np.ascontiguousarray(noise, float)
    kept = _kept(noise[0, 0].tobytes(), noise.shape, joint)
    shocks = kept[0] if kept else None
    if shocks is None or not _is_transposed(noise, shocks.draws):
        shocks = Shocks(noise, joint)
        kept[:] = [shocks]
    return shocks
