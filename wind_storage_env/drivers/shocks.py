"""Conditional sampling of a process's future values, from a planner's noise."""

from functools import lru_cache

import numpy as np

from wind_storage_env.drivers.process import (
    MAX_SCORE,
    NODES,
    SCORES,
    SPACING,
    WEIGHTS,
    Process,
    Shape,
    correlation,
    moments_at,
)
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

MAX_CACHED_DRAWS = 2**14  # of one shock; a larger set of noise is not cached
MAX_CACHED_ORDERS = 2**19  # the indices that are cached for one set of noise
# The conditional distribution of a process's future scores: the observed steps, their weights in
# each future mean, each standard deviation, the normal draws, and which draw each sample takes.
Conditional = tuple[Array, Array, Array, Array, Array]


@kernel
def centers_of(seen: Array, ahead: Conditional) -> Array:
    """The conditional mean of the future scores, by observation and step, given those `seen`."""
    columns, weights = ahead[:2]
    centers = np.zeros((len(seen), weights.shape[1]))
    for i in range(len(seen)):
        for k in range(len(columns)):
            score = seen[i, columns[k]]
            for t in range(weights.shape[1]):
                centers[i, t] += score * weights[k, t]
    return centers


@kernel
def _quantile_segments(table: Array) -> Array:
    """The intercept and slope of `Process.value`'s curve: below `table`, in each cell, above it."""
    lines = np.empty((len(table) + 1, 2))
    for cell in range(len(lines)):
        knot = max(cell - 1, 0)
        slope = (table[cell] - table[knot]) / SPACING if 0 < cell < len(table) else 1.0
        lines[cell, 0] = table[knot] - slope * SCORES[knot]
        lines[cell, 1] = slope
    return lines


@kernel
def _quantile_values(centers: Array, deviations: Array, noise: Array, lines: Array) -> Array:
    """Evaluate the quantile curve at `centers + deviations * noise`, by step and draw."""
    values = np.empty(noise.shape)
    cells = np.empty(noise.shape, np.uint32)
    # Apart from the look-up, this loop compiles to vector instructions.
    for t in range(len(noise)):
        center = centers[t]
        deviation = deviations[t]
        for k in range(noise.shape[1]):
            score = center + deviation * noise[t, k]
            position = (score + MAX_SCORE) / SPACING + 1
            values[t, k] = score
            cells[t, k] = np.int32(min(position, len(SCORES)) if position > 0 else 0.0)  # NaN too
    for t in range(len(noise)):
        for k in range(noise.shape[1]):
            cell = cells[t, k]
            values[t, k] = lines[cell, 0] + lines[cell, 1] * values[t, k]
    return values


@kernel
def sample_values(
    centers: Array, weight: float, ahead: Conditional, day: Array, shape: Shape, unbiased: bool
) -> Array:
    """Samples of a process's coming values.

    :param centers: the mean of its scores, by observation and step
    :param weight: a factor on the scores' standard deviations
    :param ahead: from `Shocks.ahead`
    :param day: each step's time of day
    :param shape: the process
    :param unbiased: shift the samples to the exact mean, since a few dozen would miss rare spikes
    :return: by observation, step and sample
    """
    noise, order = ahead[3:]
    steps, samples = noise.shape
    lines = _quantile_segments(shape[2])
    deviations = ahead[2].copy()
    nodes = np.empty((steps, len(NODES) if unbiased else 0))
    for t in range(steps):
        deviations[t] *= weight
        for k in range(nodes.shape[1]):
            nodes[t, k] = NODES[k]
    out = np.empty((len(centers), steps, samples))
    for i in range(len(centers)):
        values = _quantile_values(centers[i], deviations, noise, lines)
        at_nodes = _quantile_values(centers[i], deviations, nodes, lines)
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
    """The normal distribution of the first `horizon` scores, given the observed ones.

    :param unseen: for each step from `first` on, whether it is unobserved
    :return: the indices of the observed scores, their weights in the mean, the standard deviations,
        and the Cholesky factor of the covariance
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
    """A planner's noise, with a cache of the conditional distributions built from it.

    :param noise: standard normal draws by sample, shock and step
    :param joint: whether paths need each process's autocorrelation, and not only its marginals. If
        so, each step's draws are reordered to the ranks of a correlated sample (Iman-Conover),
        which keeps them stratified.
    """

    def __init__(self, noise: Array, joint: bool) -> None:
        samples, _, steps = noise.shape
        self.draws = np.array(noise.transpose(1, 2, 0), float, order="C")
        self._ranked = np.argsort(self.draws) if joint else None
        index = np.promote_types(np.uint16, np.min_scalar_type(samples))
        self._as_given = np.tile(np.arange(samples, dtype=index), (steps, 1))
        self._cache: dict[tuple[object, ...], Conditional] = {}

    def ahead(self, shock: int, process: Process, seen: Array, first: int = 0) -> Conditional:
        """The conditional distribution of a process's future scores.

        :param shock: the row of the noise that drives it
        :param process: gives the autocorrelation
        :param seen: any number for each step that is observed, and NaN for the others
        :param first: the step at which `seen` starts
        :return: that of the scores from step 0 on
        """
        unseen = np.isnan(seen).tobytes()
        key = (shock, process.memory, unseen, first)
        ahead = self._cache.get(key)
        if ahead is None:
            draws = self.draws[shock]
            columns, weights, deviations, root = _conditional(*key[1:], len(draws))
            ahead = columns, weights, deviations, draws, self._order(shock, root)
            if len(self._cache) * draws.size < MAX_CACHED_ORDERS:
                self._cache[key] = ahead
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
def _cache_slot(start: bytes, shape: tuple[int, ...], joint: bool) -> list[Shocks]:
    """The cache slot for noise that begins with `start`. Hashing all of it would be too slow."""
    return []


def shocks_of(noise: Array, joint: bool) -> Shocks:
    """`Shocks(noise, joint)`, reused from an earlier call if that had the same draws."""
    if len(noise) * noise.shape[-1] > MAX_CACHED_DRAWS:
        return Shocks(noise, joint)
    noise = np.ascontiguousarray(noise, float)
    kept = _cache_slot(noise[0, 0].tobytes(), noise.shape, joint)
    shocks = kept[0] if kept else None
    if shocks is None or not _is_transposed(noise, shocks.draws):
        shocks = Shocks(noise, joint)
        kept[:] = [shocks]
    return shocks
