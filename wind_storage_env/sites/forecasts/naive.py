"""Naive (persistence) forecasts, for episodes and historical data that have no others."""

import numpy as np

from wind_storage_env.model.timeline import Timeline
from wind_storage_env.support.checks import Array


def plain_wind_forecast(wind: Array, timeline: Timeline, day: int, prior: float) -> Array:
    """The mean wind of the day up to each delivery's gate; `prior` before any wind was seen."""
    seen = np.maximum(timeline.signing_step(np.arange(len(wind))) + 1, 0)
    first = np.maximum(seen - day, 0)
    total = np.concatenate([[0.0], np.cumsum(wind)])
    return np.where(seen > 0, (total[seen] - total[first]) / np.maximum(seen - first, 1), prior)


def plain_price_forecast(
    price: Array,
    timeline: Timeline,
    clearing: int,
    day: int,
    prior: float,
    clears_late: Array | None = None,
) -> Array:
    """The price at the same time on the last day that had cleared by each delivery's gate."""
    source = timeline.same_time_cleared(np.arange(len(price)), clearing, day, clears_late)
    return np.where(source >= 0, price[np.maximum(source, 0)], prior)


def plain_solar_forecast(solar: Array, timeline: Timeline, day: int, prior: float) -> Array:
    """The output at the same time of day, as it was last seen by each delivery's gate."""
    delivery = np.arange(len(solar))
    source = delivery + (timeline.signing_step(delivery) - delivery) // day * day
    return np.where(source >= 0, solar[np.maximum(source, 0)], prior)
