"""The error of a sample's mean, and its 95% interval."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

RESAMPLES = 2000


def mean_and_error(values: ArrayLike) -> tuple[float, float]:
    """The mean of independent values, and its standard error."""
    sample = np.asarray(values, float)
    return float(sample.mean()), float(sample.std(ddof=1) / math.sqrt(len(sample)))


def half_width(values: ArrayLike, independent: int | None = None) -> float:
    """Half of Student's interval for the mean, if only `independent` of the values are so."""
    sample = np.asarray(values, float)
    count = min(len(sample), independent or len(sample))
    if count < 2:
        return math.nan
    return float(stdtrit(count - 1, 0.975) * sample.std(ddof=1) / math.sqrt(count))


def seed_interval(gains: ArrayLike) -> tuple[float, float]:
    """The percentile bootstrap of the mean over training seeds (rows) and episodes (columns)."""
    table, rng = np.asarray(gains, float), np.random.default_rng(0)
    seeds, episodes = (rng.multinomial(n, np.full(n, 1 / n), RESAMPLES) / n for n in table.shape)
    low, high = np.quantile(((seeds @ table) * episodes).sum(1), [0.025, 0.975])
    return float(low), float(high)
