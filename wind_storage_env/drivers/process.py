"""A stochastic process with a daily profile, any marginal distribution, and autocorrelation.

It is a Gaussian copula: a standard normal series, the score, is mapped through a quantile table.
"""

from dataclasses import dataclass
from functools import cached_property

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

    def draw(self, rng: np.random.Generator, steps: int) -> Array:
        """Sample a path of scores, clipped to the range of the quantile table."""
        share, fast, slow = self.memory
        noise = rng.standard_normal((2, steps))
        scores = share**0.5 * autoregression(noise[0], fast)
        return (scores + (1 - share) ** 0.5 * autoregression(noise[1], slow)).clip(*SCORES[[0, -1]])
