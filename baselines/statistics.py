"""Sampling that covers a distribution evenly, and confidence intervals for a sample's mean."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import matmul_toeplitz
from scipy.special import ndtri, stdtrit

from wind_storage_env.support.checks import Array

MIN_PERIODS = 8  # fewer cannot show how much one week says about the next
KNOT_WEEKS = 8  # the least distance between the knots of the fitted trend and seasons
# The week-to-week correlations that are allowed for. A negative estimate is mostly chance and must
# not narrow the interval, and a higher correlation cannot be told from a season.
CORRELATIONS = np.linspace(0, 0.8, 9)


def strata(count: int) -> Array:
    """The middles of `count` equally likely parts of the standard normal distribution.

    :param count: how many
    :return: in rising order
    """
    return ndtri((np.arange(count) + 0.5) / count)


PRICE_NODES = strata(15)  # equally likely deviations of a price


def latin_hypercube(rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
    """Draws whose first axis holds every stratum once, in a new order for each other index.

    :param rng: for the draws
    :param shape: (samples, shocks, steps)
    :return: standard normal draws in that shape
    """
    return rng.permuted(np.broadcast_to(strata(shape[0])[:, None, None], shape), axis=0)


def _student(freedom: float) -> float:
    """The standard errors in half of a 95% interval, for so many degrees of freedom."""
    return float(stdtrit(freedom, 0.975))


def mean_and_error(values: ArrayLike) -> tuple[float, float]:
    """The mean of independent values, and its standard error.

    :param values: two or more
    :return: the mean and the error
    """
    sample = np.asarray(values, float)
    return float(sample.mean()), float(sample.std(ddof=1) / math.sqrt(len(sample)))


def half_width(values: ArrayLike, independent: int | None = None) -> float:
    """Half of Student's interval for the mean.

    :param values: the sample
    :param independent: how many independent values it is worth, if fewer than it has
    :return: NaN for fewer than two
    """
    sample = np.asarray(values, float)
    count = min(len(sample), independent or len(sample))
    if count < 2:
        return math.nan
    return float(_student(count - 1) * sample.std(ddof=1) / math.sqrt(count))


def period_interval(parts: ArrayLike, weights: ArrayLike | None = None) -> tuple[float, float]:
    """The interval for the expected sum of consecutive weeks, given their own trend and seasons.

    A regression spline takes out the trend and the seasons. The residuals are treated as a
    first-order autoregression, and Student's interval is corrected for their skewness, so it is
    longer on the side of the spikes. It never reaches beyond a period made of the worst week
    alone, or of the best.

    :param parts: what each week adds to the sum
    :param weights: how much each week counts, as by a discount, so that its part is expected to be
        in proportion to this; by default all count alike
    :return: its ends; NaN for fewer than `MIN_PERIODS`, or if one week has nearly all the weight
    """
    values = np.asarray(parts, float)
    shares = np.ones(len(values)) if weights is None else np.asarray(weights, float)
    shares = shares / shares.sum()
    if len(values) < MIN_PERIODS or _effective_weeks(shares) < 2 or not np.isfinite(values).all():
        return math.nan, math.nan
    basis, expected_correlations, variance_ratios = _trend_model(tuple(shares))
    total = float(values.sum())
    residuals = values - basis @ (basis.T @ values)
    squares = residuals @ residuals
    if squares == 0:
        return total, total
    correlation = residuals[1:] @ residuals[:-1] / squares
    error = math.sqrt(squares * np.interp(correlation, expected_correlations, variance_ratios))
    # The fit pulls each residual towards zero by its leverage, which hides some of the skewness.
    kept = 1 - (basis**2).sum(axis=1)
    third_moment = (residuals**3).sum() * (shares**3).sum() / ((shares * kept) ** 3).sum()
    skewness = third_moment / (squares * variance_ratios[0]) ** 1.5
    quantile = _student(_effective_weeks(shares) - basis.shape[1])
    ends = [total - error * _skewed_quantile(side, skewness) for side in (quantile, -quantile)]
    as_whole_period = values[shares > 0] / shares[shares > 0]
    low, high = np.clip(ends, as_whole_period.min(), as_whole_period.max())
    return float(low), float(high)


def _effective_weeks(shares: Array) -> float:
    """The number of equal weeks that would estimate a variance as well (Satterthwaite)."""
    return round(float((shares @ shares) ** 2 / (shares**4).sum()), 6)


def _skewed_quantile(quantile: float, skewness: float) -> float:
    """A quantile of the t statistic of a skewed sum, by inverting Hall's cubic transformation.

    The transformation is `t + skewness * (t**2 / 3 + 1 / 6) + skewness**2 * t**3 / 27`.
    """
    shifted = quantile - skewness / 6
    root = math.cbrt(1 + skewness * shifted)
    return 3 * shifted / (root**2 + root + 1)


def _trend_basis(shares: Array) -> Array:
    """Orthonormal columns that span the trends and seasons which these weeks can show.

    That is a quadratic spline, or a straight line for a short period, or a constant where a
    discount leaves only a few weeks any weight.
    """
    weeks = _effective_weeks(shares)
    degree = min(int(weeks // MIN_PERIODS), 2)
    pieces = max(int(weeks / KNOT_WEEKS - 0.5), 1)
    time = np.linspace(0, 1, len(shares))
    # Each piece has the same part of the variance.
    variances = shares**2 / (shares @ shares)
    knots = np.interp(np.arange(1, pieces) / pieces, variances.cumsum() - variances / 2, time)
    columns = [time**power for power in range(degree + 1)]
    columns += [np.maximum(time - knot, 0) ** degree for knot in knots]
    return np.linalg.qr(shares[:, None] * np.column_stack(columns))[0]


@lru_cache(maxsize=8)
def _trend_model(weights: tuple[float, ...]) -> tuple[Array, Array, Array]:
    """The trend's basis, and what its residuals are expected to show at each of `CORRELATIONS`.

    Residuals are both smaller and less correlated than the noise itself, since the fit absorbs the
    noise's slow part. With `S` the noise's covariance and `M` the projection onto the residuals,
    their covariance is `M S M`, whose two main diagonals are summed here without forming it.

    :return: the basis; the residuals' lag-one correlation; and the variance of the period's sum
        over the residuals' sum of squares
    """
    shares = np.array(weights)
    basis = _trend_basis(shares)
    padded = np.pad(basis, ((1, 1), (0, 0)))
    neighbours = (padded[2:] + padded[:-2]) / 2
    correlations = []
    ratios = []
    for correlation in CORRELATIONS:
        by_lag = correlation ** np.arange(len(shares))
        spread = shares[:, None] * matmul_toeplitz(by_lag, shares[:, None] * basis)
        absorbed = basis.T @ spread
        squares = shares @ shares - np.trace(absorbed)
        products = correlation * shares[1:] @ shares[:-1] - 2 * (neighbours * spread).sum()
        products += (basis.T @ neighbours * absorbed).sum()
        correlations.append(products / squares)
        ratios.append(shares @ matmul_toeplitz(by_lag, shares) / squares)
    return basis, np.maximum.accumulate(correlations), np.array(ratios)


def seed_interval(
    gains: ArrayLike, over_episodes: tuple[float, float] | None = None
) -> tuple[float, float]:
    """The interval for what a way of training gains, over new training seeds and new episodes.

    Seeds and episodes are crossed random effects. Each has its own Student's factor, since there
    are few seeds and many episodes; a bootstrap over so few seeds would be far too narrow.

    :param gains: a row for each of two or more training seeds, and a column for each episode
    :param over_episodes: the interval for these seeds' mean, where the episodes are not independent
    :return: the two ends
    """
    table = np.asarray(gains, float)
    seeds, episodes = table.shape
    mean = float(table.mean())
    if over_episodes is None:
        margins = np.full(2, half_width(table.mean(0)))
    else:
        margins = np.abs(np.subtract(over_episodes, mean))
    over_seeds = half_width(table.mean(1))
    # What is peculiar to one seed on one episode is in both of these, and should count once.
    counted_twice = 0.0
    if episodes > 1:
        residuals = table - table.mean(0) - table.mean(1, keepdims=True) + mean
        variance = (residuals**2).sum() / ((seeds - 1) * (episodes - 1) * table.size)
        counted_twice = _student(episodes - 1) ** 2 * variance
    squared = over_seeds**2 + np.maximum(margins**2 - counted_twice, 0)
    below, above = np.maximum(np.sqrt(squared), margins)
    return mean - float(below), mean + float(above)
