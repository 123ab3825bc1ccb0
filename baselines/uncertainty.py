"""The error of a sample's mean, and 95% intervals. Tests hold each method's coverage to 95%."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

MIN_PERIODS = 8  # fewer cannot show how much one period says about the next
MAX_CORRELATION = 0.9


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


def serial_half_width(parts: ArrayLike, weights: ArrayLike | None = None) -> float:
    """Half of the interval for a sum over consecutive periods, each of which may follow the last.

    The periods are taken as a first-order autoregression. With a correlation r, the sum varies
    (1 + r) / (1 - r) times as much as one of independent periods, and has that many times fewer
    degrees of freedom.

    :param parts: what each period adds to the sum
    :param weights: how much each counts, as by a discount, so that its part is expected to be in
        proportion to this; by default all count alike
    :return: NaN for fewer than `MIN_PERIODS`, or if one period has nearly all the weight
    """
    values = np.asarray(parts, float)
    shares = np.ones(len(values)) if weights is None else np.asarray(weights, float)
    shares = shares / shares.sum()
    squares = shares @ shares
    count = squares**2 / (shares**4).sum()  # the equal periods that these are worth (Satterthwaite)
    if len(values) < MIN_PERIODS or count < 2:
        return math.nan
    residuals = values - shares * values.sum()
    spread = residuals @ residuals
    if spread == 0:
        return 0.0
    # Residuals about the sample's own mean are too small. For n equal periods this is 1 - 1 / n.
    variance = spread / (1 - 2 * (shares**3).sum() / squares + squares)
    correlation = residuals[1:] @ residuals[:-1] / spread
    correlation += (1 + 4 * correlation) / len(values)  # a short series shows too little of it
    # A negative estimate is mostly chance, and must not narrow the interval.
    correlation = min(max(correlation, 0.0), MAX_CORRELATION)
    inflation = (1 + correlation) / (1 - correlation)
    freedom = max((count - 1) / inflation, min(count - 1, 2))
    return _student(freedom) * math.sqrt(variance * inflation)


def seed_interval(gains: ArrayLike, over_episodes: float | None = None) -> tuple[float, float]:
    """The interval for what a way of training gains, over new training seeds and new episodes.

    Seeds and episodes are crossed random effects. Each has its own Student's factor, since there
    are few seeds and many episodes; a bootstrap over so few seeds would be far too narrow.

    :param gains: a row for each of two or more training seeds, and a column for each episode
    :param over_episodes: half of the interval for these seeds' mean, where the episodes are not
        independent
    :return: the two ends
    """
    table = np.asarray(gains, float)
    seeds, episodes = table.shape
    mean = float(table.mean())
    if over_episodes is None:
        over_episodes = half_width(table.mean(0))
    over_seeds = half_width(table.mean(1))
    # What is peculiar to one seed on one episode is in both of these, and should count once.
    counted_twice = 0.0
    if episodes > 1:
        residuals = table - table.mean(0) - table.mean(1, keepdims=True) + mean
        variance = (residuals**2).sum() / ((seeds - 1) * (episodes - 1) * table.size)
        counted_twice = _student(episodes - 1) ** 2 * variance
    squared = over_seeds**2 + np.maximum(over_episodes**2 - counted_twice, 0)
    half = float(np.maximum(np.sqrt(squared), over_episodes))
    return mean - half, mean + half
