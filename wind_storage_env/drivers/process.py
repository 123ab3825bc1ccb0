"""One random series with a daily shape, any distribution, and memory."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from wind_storage_env.support.checks import Array, numbers
from wind_storage_env.support.compiling import inlined, kernel

WIDEST = 3.5
SPACING = 0.25
# The normal scores at which a distribution is tabulated
SCORES = np.arange(-WIDEST, WIDEST + SPACING, SPACING)
NODES = np.linspace(-4, 4, 33)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
MOST_ORDERS = 2**17  # the numbers that are kept for one set of noise


@inlined
def _looked_up(score: float, table: Array) -> float:
    """Interpolate in `table`, and continue with slope 1 beyond its ends."""
    inside = min(max(score, -WIDEST), WIDEST)
    position = (inside + WIDEST) / SPACING
    cell = min(max(int(position), 0), len(SCORES) - 2)  # within the table even for NaN
    low = table[np.uint64(cell)]  # an unsigned index spares the check for counting from the end
    return low + (position - cell) * (table[np.uint64(cell + 1)] - low) + score - inside


@kernel
def _tabulated(scores: Array, table: Array) -> Array:
    out = np.empty(len(scores))
    for i, score in enumerate(scores):
        out[i] = _looked_up(score, table)
    return out


@kernel
def _sampled(
    centers: Array,
    deviations: Array,
    noise: Array,
    day: Array,
    shape: tuple[Array, Array, Array],
    unbiased: bool,
) -> Array:
    """`Scores.values` or `Scores.unbiased_values`, for a process of this mean, std and table."""
    means, stds, table = shape
    samples, steps = noise.shape
    out = np.empty((len(centers), samples, steps))
    for i in range(len(centers)):
        for t in range(steps):
            mean = means[int(day[t] * len(means))]
            std = stds[int(day[t] * len(stds))]
            center = centers[i, 0, t]
            deviation = deviations[t]
            total = 0.0
            for k in range(samples):
                value = _looked_up(center + deviation * noise[k, t], table)
                out[i, k, t] = mean + std * value
                total += value
            if unbiased:
                exact = 0.0
                for k in range(len(NODES)):
                    exact += WEIGHTS[k] * _looked_up(center + deviation * NODES[k], table)
                shift = std * (exact - total / samples)
                for k in range(samples):
                    out[i, k, t] += shift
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
def _scored(values: Array, day: Array, shape: tuple[Array, Array, Array]) -> Array:
    """`Process.score`, for values by row and time of `day`."""
    means, stds, table = shape
    out = np.full(values.shape, np.nan)
    for i, t in np.ndindex(values.shape):
        std = max(stds[int(day[t] * len(stds))], 1e-12)
        x = (values[i, t] - means[int(day[t] * len(means))]) / std
        if not np.isnan(x):
            sides = _score_of(x - 1e-4, table) + _score_of(x + 1e-4, table)
            score = sides / 2 + x - min(max(x, table[0]), table[-1])
            out[i, t] = min(max(score, -50.0), 50.0)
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
    """The correlation of the scores at `lags`, for a process's `memory`."""
    share, fast, slow = memory
    return share * fast ** np.abs(lags) + (1 - share) * slow ** np.abs(lags)


@lru_cache(maxsize=512)
def _conditional(
    memory: tuple[float, ...], seen: tuple[int, ...], horizon: int
) -> tuple[Array, Array, Array]:
    """Given the scores at steps `seen`: the weights for the mean, the deviations and a root of the
    covariance, for the scores of steps 0 to `horizon`."""
    known = np.array(seen, int)
    steps = np.arange(horizon)
    across = correlation(memory, known[:, None] - steps)
    among = correlation(memory, known[:, None] - known) + 1e-9 * np.eye(len(known))
    weights = np.linalg.solve(among, across)
    covariance = correlation(memory, steps[:, None] - steps) - across.T @ weights
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
    return weights, deviations, np.linalg.cholesky(covariance + 1e-7 * np.eye(horizon))


class _Noise(bytes):
    """Draws as a key. Their start tells sets apart, and hashing all would cost what is saved."""

    def __hash__(self) -> int:
        return hash(self[:256])


@lru_cache(maxsize=160)  # a planner draws its few sets of noise in turn, each for five processes
def _known_orders(noise: _Noise) -> dict[tuple[object, ...], Array]:
    """Where `_with_memory` keeps what it has worked out for this noise."""
    return {}


def _with_memory(noise: Array, root: Array, key: tuple[object, ...]) -> Array:
    """Each step's `noise` in the order of a sample whose covariance has this `root`.

    :param key: all that `root` depends on
    """
    known = _known_orders(_Noise(noise.data)) if noise.size <= MOST_ORDERS // 8 else {}
    order = known.get(key)
    if order is None:
        steps = np.arange(noise.shape[1])
        order = np.empty(noise.shape, np.min_scalar_type(noise.size))  # into the flat noise
        order[np.argsort(noise @ root.T, 0), steps] = np.argsort(noise, 0) * len(steps) + steps
        if len(known) * noise.size < MOST_ORDERS:
            known[key] = order
    return noise.take(order)


@dataclass(frozen=True)
class Process:
    """value = mean[phase] + std[phase] * quantiles(score), with a standard normal score.

    :param mean: over the day, in equal parts of it; so is `std`
    :param quantiles: at the normal scores -3.5, -3.25, ..., 3.5
    :param memory: (share, fast, slow): the score is the sum of two AR(1) series with these
        correlations from step to step, the first of which has `share` of the variance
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
    def _arrays(self) -> tuple[Array, Array, Array]:
        return np.array(self.mean), np.array(self.std), np.array(self.quantiles)

    def _shape(self, day: Array) -> tuple[Array, Array]:
        """The mean and std at times of day, which run from 0 to 1."""
        mean, std, _ = self._arrays
        return mean[(day * len(mean)).astype(int)], std[(day * len(std)).astype(int)]

    def value(self, scores: Array, day: Array) -> Array:
        """The values of normal `scores` at the times of `day`."""
        mean, std = self._shape(day)
        return mean + std * _tabulated(scores.ravel(), self._arrays[2]).reshape(scores.shape)

    def standardised(self, values: Array, day: Array) -> Array:
        """`values` without the daily shape, at the times of `day`."""
        mean, std = self._shape(day)
        return (values - mean) / np.maximum(std, 1e-12)

    def score(self, values: Array, day: Array) -> Array:
        """The inverse of `value`. A value that many scores give gets the middle one."""
        rows = np.ascontiguousarray(values).reshape(-1, day.size)
        return _scored(rows, day.reshape(-1), self._arrays).reshape(values.shape)

    def draw(self, rng: np.random.Generator, steps: int) -> Array:
        """A path of scores."""
        share, fast, slow = self.memory
        noise = rng.standard_normal((2, steps))
        scores = share**0.5 * autoregression(noise[0], fast)
        return (scores + (1 - share) ** 0.5 * autoregression(noise[1], slow)).clip(*SCORES[[0, -1]])

    def ahead(self, seen: Array, first: int, noise: Array, joint: bool) -> "Scores":
        """The coming scores, given those from step `first` on in `seen`, where they are not NaN.

        With `joint`, each step's noise is put in the order of a correlated sample, so that paths
        have the process's memory while each step stays as stratified as the noise was.
        """
        (columns,) = (~np.isnan(seen[0])).nonzero()
        given = (self.memory, tuple((columns + first).tolist()), noise.shape[1])
        weights, deviations, root = _conditional(*given)
        noise = np.ascontiguousarray(noise, float)
        if joint:
            noise = _with_memory(noise, root, given)
        mean = np.einsum("ik,kt->it", seen.take(columns, 1), weights)
        return Scores(mean[:, None], deviations, noise)


@dataclass(frozen=True)
class Scores:
    """Normal scores with a mean of shape (batch, 1, steps), and samples of their deviation."""

    mean: Array
    deviations: Array
    noise: Array

    def values(self, process: Process, day: Array) -> Array:
        """The samples as values of `process`, at the times of `day`."""
        return _sampled(self.mean, self.deviations, self.noise, day, process._arrays, False)

    def unbiased_values(self, process: Process, day: Array) -> Array:
        """The same, moved to the exact mean: a few dozen samples miss the spikes that make it."""
        return _sampled(self.mean, self.deviations, self.noise, day, process._arrays, True)
