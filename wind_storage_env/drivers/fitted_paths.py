"""Compiled kernels that sample future paths of a `Fitted` model, by its formulas.

For each process, the observed values are converted to normal scores, future scores are drawn
conditionally on them, and those are converted back to values. Paths are indexed by observation,
step and sample, observed values by observation and step, and `day` (the time of day) by step.
Planners call these in every step, where numpy's overhead would cost more than the arithmetic.
"""

import numpy as np

from wind_storage_env.drivers.process import (
    MAX_SCORE,
    Conditional,
    Shape,
    centers_of,
    moments_at,
    sample_values,
    score_at,
    scores_of,
)
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.rules import clip
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

Pair = tuple[float, float]


@kernel
def _mean(paths: Array, i: int, t: int) -> float:
    total = 0.0
    for k in range(paths.shape[2]):
        total += paths[i, t, k]
    return total / paths.shape[2]


@kernel
def insert_observed(paths: Array, seen: Array) -> None:
    """Overwrite each sample of `paths` with what is not NaN in `seen`."""
    for i in range(len(paths)):
        for t in range(min(paths.shape[1], seen.shape[1])):
            value = seen[i, t]
            for k in range(0 if np.isnan(value) else paths.shape[2]):
                paths[i, t, k] = value


@kernel
def forecast_paths(
    seen: Array, day: Array, shape: Shape, ahead: Conditional, bounds: Pair
) -> Array:
    """Paths of the wind forecast: `seen` where that is observed, and sampled beyond it."""
    paths = sample_values(
        centers_of(scores_of(seen, day, shape), ahead), 1.0, ahead, day, shape, False
    )
    flat = paths.reshape(-1)
    for j in range(len(flat)):
        flat[j] = clip(flat[j], bounds[0], bounds[1])
    insert_observed(paths, seen)
    return paths


@inlined
def _between_knots(position: float, table: Array) -> Pair:
    """The two rows of `table`, at a `position` that counts its columns."""
    last = table.shape[1] - 1
    position = min(position, last) if position > 0 else 0.0
    left = np.uint64(position)
    right = np.uint64(min(position + 1, last))
    share = position - left
    mean = table[0, left] + share * (table[0, right] - table[0, left])
    return mean, table[1, left] + share * (table[1, right] - table[1, left])


@kernel
def wind_paths(
    forecast: Array,
    now: Array,
    day: Array,
    shape: Shape,
    ahead: Conditional,
    table: Array,
    bounds: Pair,
) -> tuple[Array, Array]:
    """Paths of the wind around each forecast path. The current forecast error decays.

    :param forecast: its paths
    :param now: by observation, this step's wind
    :param day: the times of day
    :param shape: the process `wind_error`
    :param ahead: the distribution of its future scores
    :param table: the rows `Fitted.wind_mean` and `Fitted.wind_std`
    :param bounds: `Fitted.wind_bounds`
    :return: paths of the wind, and of the wind less its mean given the forecast
    """
    low, high = bounds
    knots_per_mwh = (table.shape[1] - 1) / (high - low)
    scores = np.empty((len(now), 1))
    for i in range(len(now)):
        mean, std = _between_knots((forecast[i, 0, 0] - low) * knots_per_mwh, table)
        score = score_at((now[i] - mean) / (std + 1e-12), day[0], shape)
        scores[i, 0] = clip(score, -MAX_SCORE, MAX_SCORE)
    errors = sample_values(centers_of(scores, ahead), 1.0, ahead, day, shape, False).reshape(-1)
    forecasts = forecast.reshape(-1)
    wind = np.empty(len(errors))
    surprise = np.empty(len(errors))
    for j in range(len(errors)):
        mean, std = _between_knots((forecasts[j] - low) * knots_per_mwh, table)
        wind[j] = clip(mean + std * errors[j], low, high)
        surprise[j] = wind[j] - mean
    return wind.reshape(forecast.shape), surprise.reshape(forecast.shape)


@kernel
def price_paths(
    seen: Array, forecast: Array, day: Array, shape: Shape, ahead: Conditional, per_wind: float
) -> Array:
    """Paths of the price forecast: `seen` where that is observed, and sampled beyond it.

    :param seen: the forward prices that have cleared, and the forecasts of others
    :param forecast: the paths of the wind forecast
    :param day: the times of day
    :param shape: the process `price`
    :param ahead: the distribution of its future scores
    :param per_wind: `Fitted.price_per_wind`
    :return: paths
    """
    # The price's own process is what is left without the wind's effect. Where the view reaches
    # beyond the paths, their last step stands in.
    own_part = np.empty(seen.shape)
    for i in range(len(seen)):
        for t in range(seen.shape[1]):
            expected_wind = _mean(forecast, i, min(t, forecast.shape[1] - 1))
            own_part[i, t] = seen[i, t] - per_wind * expected_wind
    paths = sample_values(
        centers_of(scores_of(own_part, day, shape), ahead), 1.0, ahead, day, shape, False
    )
    prices = paths.reshape(-1)
    winds = forecast.reshape(-1)
    for j in range(len(prices)):
        prices[j] += per_wind * winds[j]
    insert_observed(paths, seen)
    return paths


@kernel
def latest_scores(
    latest: Array, forward: Array, stale: bool, day: Array, shapes: tuple[Shape, Shape], size: Pair
) -> Array:
    """The normal score of the spreads in the latest real-time prices.

    If those prices are a step old, their forward price is no longer observed. Under two-price
    settlement one of them equals it, and the one nearer to the current forward price is taken.

    :param latest: by observation, the buy and the sell price, and step
    :param forward: its paths
    :param stale: whether the last of `latest` is a step old
    :param day: their times of day
    :param shapes: the processes `buy_spread` and `sell_spread`
    :param size: `Fitted.spread_base` and `Fitted.spread_per_price`
    :return: by observation and step
    """
    buy_shape, sell_shape = shapes
    two_price = buy_shape[2][0] == 0 == sell_shape[2][-1]
    scores = np.empty((len(latest), len(day)))
    for i, t in np.ndindex(scores.shape):
        buy = latest[i, 0, t]
        sell = latest[i, 1, t]
        price = _mean(forward, i, 0)
        if stale and two_price:
            price = buy if abs(buy - price) < abs(sell - price) else sell
        above = (buy - price) / (size[0] + size[1] * abs(price))
        below = (sell - price) / (size[0] + size[1] * abs(price))
        # The wider spread tells the score. With no spread at all, it is the middle one.
        if abs(above) + abs(below) < 1e-3:
            score = 0.0
        elif abs(below) > abs(above):
            score = score_at(below, float(day[t]), sell_shape)
        else:
            score = score_at(above, float(day[t]), buy_shape)
        scores[i, t] = clip(score, -MAX_SCORE, MAX_SCORE)
    return scores


@kernel
def spread_centers(
    latest: Array, forecast: Array, day: Array, wind: Shape, ahead: Conditional, per_wind: float
) -> Array:
    """The mean of the score that both spreads share: a wind effect plus a process of its own.

    :param latest: from `latest_scores`
    :param forecast: the paths of the wind forecast
    :param day: the times of day
    :param wind: the process `wind`
    :param ahead: the coming scores of the spreads' own process
    :param per_wind: `Fitted.spread_per_wind`
    :return: by observation and step
    """
    batch, steps, _ = forecast.shape
    weight = np.sqrt(1 - per_wind**2)
    pull = np.empty((batch, steps))
    own_scores = np.empty(latest.shape)
    for i in range(batch):
        for t in range(steps):
            mean, std = moments_at(day[t], wind)
            pull[i, t] = per_wind * (_mean(forecast, i, t) - mean) / max(std, 1e-12)
        for t in range(latest.shape[1]):
            own_scores[i, t] = (latest[i, t] - pull[i, 0]) / weight
    centers = centers_of(own_scores, ahead)
    for i in range(batch):
        for t in range(steps):
            centers[i, t] = pull[i, t] + weight * centers[i, t]
    return centers


@kernel
def _sampling_bias(sizes: Array, spreads: Array) -> float:
    """The `sizes`-weighted mean of the sampled `spreads`, less their plain mean."""
    total = weighted = plain = 0.0
    for k in range(len(sizes)):
        total += sizes[k]
        weighted += sizes[k] * spreads[k]
        plain += spreads[k]
    return weighted / total - plain / len(sizes)


@kernel
def assemble_series(
    wind: Array, forward: Array, spreads: tuple[Array, Array], bounds: Pair, size: Pair, exact: bool
) -> Array:
    """The wind and the forward, buy and sell prices, by observation, sample, series and step.

    :param wind: its paths
    :param forward: its paths
    :param spreads: the paths of `buy_spread` and `sell_spread`
    :param bounds: `Fitted.wind_bounds`
    :param size: `Fitted.spread_base` and `Fitted.spread_per_price`
    :param exact: `Fitted.exact_spread`
    :return: as `Driver.future` does
    """
    buy_spread, sell_spread = spreads
    batch, steps, samples = wind.shape
    table = np.empty((batch, samples, 4, steps))
    sizes = np.empty(samples)
    for i in range(batch):
        for t in range(steps):
            for k in range(samples):
                sizes[k] = size[0] + size[1] * abs(forward[i, t, k])
            buy_bias = _sampling_bias(sizes, buy_spread[i, t]) if exact else 0.0
            sell_bias = _sampling_bias(sizes, sell_spread[i, t]) if exact else 0.0
            for k in range(samples):
                price = forward[i, t, k]
                above = buy_spread[i, t, k] - buy_bias
                below = min(sell_spread[i, t, k] - sell_bias, above)
                table[i, k, WIND, t] = clip(wind[i, t, k], bounds[0], bounds[1])
                table[i, k, FORWARD, t] = price
                table[i, k, BUY, t] = price + sizes[k] * above
                table[i, k, SELL, t] = price + sizes[k] * below
    return table
