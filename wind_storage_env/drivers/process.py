"""A stochastic process with a daily profile and autocorrelation, and its conditional sampling.

It is a Gaussian copula: a standard normal series, the score, is mapped through a quantile table.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from wind_storage_env.support.checks import Array, numbers
from wind_storage_env.support.compiling import inlined, kernel

MAX_SCORE = 3.5
SPACING = 0.25
# The normal scores at which a distribution is tabulated
SCORES = np.arange(-MAX_SCORE, MAX_SCORE + SPACING, SPACING)
NODES = np.linspace(-4, 4, 33)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
Shape = tuple[Array, Array, Array]  # `Process.arrays`: the mean, std and quantiles, for kernels

MAX_CACHED_DRAWS = 2**14  # of one shock; a larger set of noise is not cached
MAX_CACHED_ORDERS = 2**19  # the indices that are cached for one set of noise
# The conditional distribution of a process's future scores: the observed steps, their weights in
# each future mean, each standard deviation, the normal draws, and which draw each sample takes.
Conditional = tuple[Array, Array, Array, Array, Array]


@inlined
def _interpolate(score: float, table: Array) -> float:
    """Interpolate in `table`, and continue with slope 1 beyond its ends."""
    inside = min(max(score, -MAX_SCORE), MAX_SCORE)
    position = (inside + MAX_SCORE) / SPACING
    cell = min(max(int(position), 0), len(SCORES) - 2)  # within the table even for NaN
    low = table[np.uint64(cell)]  # an unsigned index spares the check for counting from the end
    return low + (position - cell) * (table[np.uint64(cell + 1)] - low) + score - inside


@kernel
def _tabulated(scores: Array, table: Array) -> Array:
    out = np.empty(len(scores))
    for i, score in enumerate(scores):
        out[i] = _interpolate(score, table)
    return out


@kernel
def _score_of(value: float, table: Array) -> float:
    """`np.interp(value, table, SCORES)`."""
    cell = int(np.searchsorted(table, value, side="right")) - 1
    if not 0 <= cell < len(table) - 1:
        return SCORES[max(cell, 0)]
    slope = (SCORES[cell + 1] - SCORES[cell]) / (table[cell + 1] - table[cell])
    return slope * (value - table[cell]) + SCORES[cell]


@kernel
def moments_at(day: float, shape: Shape) -> tuple[float, float]:
    """The mean and std at a time of `day`, for a process of this `shape`."""
    means, stds, _ = shape
    return means[int(day * len(means))], stds[int(day * len(stds))]


@kernel
def score_at(value: float, day: float, shape: Shape) -> float:
    """The inverse of `Process.value`. If many scores give `value`, return the middle one."""
    table = shape[2]
    mean, std = moments_at(day, shape)
    x = (value - mean) / max(std, 1e-12)
    if np.isnan(x):
        return np.nan
    sides = _score_of(x - 1e-4, table) + _score_of(x + 1e-4, table)
    score = sides / 2 + x - min(max(x, table[0]), table[-1])
    return min(max(score, -50.0), 50.0)


@kernel
def scores_of(values: Array, day: Array, shape: Shape) -> Array:
    """`score_at`, for values by row and time of `day`."""
    out = np.empty(values.shape)
    for i in range(len(values)):
        for t in range(values.shape[1]):
            out[i, t] = score_at(values[i, t], day[t], shape)
    return out


@kernel
def autoregression(noise: Array, correlation: float) -> Array:
    """A stationary AR(1) series of unit variance."""
    out = noise.copy()
    fresh = np.sqrt(1 - correlation**2)
    for t in range(1, len(out)):
        out[t] = correlation * out[t - 1] + fresh * noise[t]
    return out


def correlation(memory: tuple[float, ...], lags: Array) -> Array:
    """The autocorrelation of the scores at `lags`, for a process with this `memory`."""
    share, fast, slow = memory
    return share * fast ** np.abs(lags) + (1 - share) * slow ** np.abs(lags)


class Tilt(NamedTuple):
    """A third AR(1) series in a score, whose weight depends on the step within the hour.

    With weights of opposite signs at the hour's two ends, it makes the score rise or fall within
    each hour and jump back at the next. The score's variance stays 1.

    :param weights: for each step of an hour, each between -1 and 1
    :param memory: the series' coefficient
    """

    weights: tuple[float, ...]
    memory: float

    def loadings(self, steps: Array) -> tuple[Array, Array]:
        """The weights of a process's own score and of this series, in each of `steps`."""
        weights = np.take(self.weights, steps, mode="wrap")
        return np.sqrt(1 - weights**2), weights


def covariance(memory: tuple[float, ...], tilt: Tilt | None, first: Array, second: Array) -> Array:
    """The covariance of the scores of the steps `first` and `second`, which broadcast together."""
    plain = correlation(memory, first - second)
    if tilt is None:
        return plain
    (own_first, tilt_first), (own_second, tilt_second) = tilt.loadings(first), tilt.loadings(second)
    tilted = tilt.memory ** np.abs(first - second)
    return own_first * own_second * plain + tilt_first * tilt_second * tilted


@dataclass(frozen=True)
class Process:
    """value = mean[phase] + std[phase] * quantiles(score), with a standard normal score.

    :param mean: over the day, in equal parts of it; so is `std`
    :param quantiles: at the normal scores -3.5, -3.25, ..., 3.5
    :param memory: the score's autocorrelation, as (share, fast, slow). The score is the sum of two
        AR(1) series with the coefficients fast and slow, and the first has `share` of the variance.
    """

    mean: tuple[float, ...]
    std: tuple[float, ...]
    quantiles: tuple[float, ...]
    memory: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", numbers("mean", self.mean))
        object.__setattr__(self, "std", numbers("std", self.std, 0))
        object.__setattr__(
            self, "quantiles", numbers("quantiles", self.quantiles, length=len(SCORES))
        )
        object.__setattr__(self, "memory", numbers("memory", self.memory, 0, length=3))
        if max(self.memory) > 1 or (np.diff(self.quantiles) < 0).any():
            raise ValueError("A process needs rising quantiles, and a memory of numbers up to 1.")

    @cached_property
    def arrays(self) -> Shape:
        """The mean, the std and the quantiles."""
        return np.array(self.mean), np.array(self.std), np.array(self.quantiles)

    def _shape(self, day: Array) -> tuple[Array, Array]:
        """The mean and std at times of day, which run from 0 to 1."""
        mean, std, _ = self.arrays
        return mean[(day * len(mean)).astype(int)], std[(day * len(std)).astype(int)]

    def value(self, scores: Array, day: Array) -> Array:
        """The values of normal `scores` at the times of `day`."""
        mean, std = self._shape(day)
        return mean + std * _tabulated(scores.ravel(), self.arrays[2]).reshape(scores.shape)

    def standardised(self, values: Array, day: Array) -> Array:
        """`values` without the daily shape, at the times of `day`."""
        mean, std = self._shape(day)
        return (values - mean) / np.maximum(std, 1e-12)

    def normal_scores(self, rng: np.random.Generator, steps: int, tilt: Tilt | None) -> Array:
        """Sample a path of scores, which are exactly normal."""
        share, fast, slow = self.memory
        noise = rng.standard_normal((2, steps))
        scores = share**0.5 * autoregression(noise[0], fast)
        scores += (1 - share) ** 0.5 * autoregression(noise[1], slow)
        if tilt is None:
            return scores
        own, weights = tilt.loadings(np.arange(steps))
        return own * scores + weights * autoregression(rng.standard_normal(steps), tilt.memory)

    def draw(self, rng: np.random.Generator, steps: int, tilt: Tilt | None = None) -> Array:
        """Sample a path of scores, clipped to the range of the quantile table."""
        return self.normal_scores(rng, steps, tilt).clip(-MAX_SCORE, MAX_SCORE)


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
    memory: tuple[float, ...], tilt: Tilt | None, unseen: bytes, first: int, horizon: int
) -> tuple[Array, Array, Array, Array]:
    """The normal distribution of the first `horizon` scores, given the observed ones.

    :param unseen: for each step from `first` on, whether it is unobserved
    :return: the indices of the observed scores, their weights in the mean, the standard deviations,
        and the Cholesky factor of the covariance
    """
    columns = np.flatnonzero(~np.frombuffer(unseen, bool))
    known = columns + first
    steps = np.arange(horizon)
    across = covariance(memory, tilt, known[:, None], steps)
    among = covariance(memory, tilt, known[:, None], known) + 1e-9 * np.eye(len(known))
    weights = np.linalg.solve(among, across)
    remaining = covariance(memory, tilt, steps[:, None], steps) - across.T @ weights
    deviations = np.sqrt(np.maximum(remaining.diagonal(), 0))
    return columns, weights, deviations, np.linalg.cholesky(remaining + 1e-7 * np.eye(horizon))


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

    def ahead(
        self, shock: int, process: Process, seen: Array, first: int = 0, tilt: Tilt | None = None
    ) -> Conditional:
        """The conditional distribution of a process's future scores.

        :param shock: the row of the noise that drives it
        :param process: gives the autocorrelation
        :param seen: any number for each step that is observed, and NaN for the others
        :param first: the step at which `seen` starts
        :param tilt: of the scores, with the weight of step 0 first
        :return: that of the scores from step 0 on
        """
        unseen = np.isnan(seen).tobytes()
        key = (shock, process.memory, tilt, unseen, first)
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
