"""The learned forecast of the spread: the real-time price less the day-ahead price.

With two real-time prices, their mean is used. Each day has its own coefficients: a value for
each part of the day, and a slope on the output forecast. These are few enough to observe.
"""

from typing import NamedTuple

import numpy as np

from wind_storage_env.sites.learned.earnings import best_so_far, spread_value
from wind_storage_env.sites.learned.past import GateCalendar, window_means
from wind_storage_env.sites.learned.regression import daily_weights
from wind_storage_env.support.checks import Array

MAX_PARTS = 96  # quarter-hours. Shorter steps get a value for each hour or so.
SPREAD_CLIP = 4  # spreads are clipped at this multiple of their usual size for fitting
MIN_SPREAD_DAYS = 28  # a spread is mostly noise, so a lucky week proves nothing


class SpreadCoefficients(NamedTuple):
    """`spread = profile[part of the day] + slope * output forecast`, with a row for each day."""

    profile: Array
    slope: Array

    def forecast(self, calendar: GateCalendar, output_forecast: Array) -> Array:
        """The spread that each step's gate expects."""
        profile = _at_gates(calendar, self.profile)
        return profile + self.slope[calendar.gate_days] * output_forecast


def fit_spread_forecast(
    calendar: GateCalendar, spreads: Array, output_forecast: Array
) -> tuple[SpreadCoefficients, str]:
    """Fit the spread forecasts, and return the most profitable with the name of its method.
    :param spreads: the buy and the sell price less the day-ahead price, as two rows
    :param output_forecast: the output forecast at each step's gate closure
    """
    days_known = calendar.days_known
    spread = spreads.mean(0)
    size = window_means(calendar.by_day(np.abs(spread)).mean(1), days_known, 91)
    limit = np.where(size > 0, SPREAD_CLIP * size, np.inf)[:, None]
    clipped = calendar.by_day(spread).clip(-limit, limit)
    by_part = clipped.reshape(calendar.days, _parts(calendar.day), -1).mean(2)
    profiles = {days: window_means(by_part, days_known, days) for days in (28, 91, 365)}

    flat = np.zeros(calendar.days)
    nothing = np.zeros_like(by_part)
    month = nothing + profiles[28].mean(1, keepdims=True)
    simple = {
        "zero": SpreadCoefficients(nothing, flat),
        "the mean of the last 28 days": SpreadCoefficients(month, flat),
    }
    # The default spread is zero under one-price settlement. Under two-price settlement the mean
    # of the two prices may well differ from the day-ahead price.
    has_one_price = np.array_equal(*spreads[:, : calendar.day])
    methods = simple if has_one_price else dict(reversed(simple.items()))
    methods["the last year's mean at each time of day"] = SpreadCoefficients(profiles[365], flat)
    methods["a ridge regression"] = _spread_regression(
        calendar, clipped.ravel(), list(profiles.values()), size, output_forecast
    )

    forecasts = [
        coefficients.forecast(calendar, output_forecast) for coefficients in methods.values()
    ]
    earned = [spread_value(forecast, spread) for forecast in forecasts]
    best = best_so_far(calendar, earned, MIN_SPREAD_DAYS)
    profile = np.choose(best[:, None], [coefficients.profile for coefficients in methods.values()])
    slope = np.choose(best, [coefficients.slope for coefficients in methods.values()])
    return SpreadCoefficients(profile, slope), list(methods)[best[-1]]


def _parts(day: int) -> int:
    """How many equal parts of the day have a value of their own."""
    if day <= MAX_PARTS:
        return day
    return max(parts for parts in range(1, 25) if day % parts == 0)


def _at_gates(calendar: GateCalendar, profile: Array) -> Array:
    """For each step, the profile's value at its time of day, as fitted on its gate's day."""
    part = calendar.steps % calendar.day * profile.shape[1] // calendar.day
    return profile[calendar.gate_days, part]


def _spread_regression(
    calendar: GateCalendar,
    spread: Array,
    profiles: list[Array],
    size: Array,
    output_forecast: Array,
) -> SpreadCoefficients:
    """Regress the spread on each profile's mean and shape, and on the output forecast.

    :param spread: the spread in each step, with spikes clipped
    :param profiles: the spread's recent means, by day and part of the day
    :param size: the spread's recent mean absolute value, for each day
    """
    levels = [np.broadcast_to(p.mean(1, keepdims=True), p.shape) for p in profiles]
    terms = [*levels, *(profile - level for profile, level in zip(profiles, levels, strict=True))]
    usual_output = window_means(calendar.by_day(output_forecast).mean(1), calendar.days_known, 91)
    day_numbers = calendar.gate_days
    features = [_at_gates(calendar, term) for term in terms]
    features.append(output_forecast - usual_output[day_numbers])
    # Rows are scaled by the recent size of the spread, so that a crisis does not dominate the fit.
    scale = np.where(size > 0, size, np.nan)[day_numbers]
    table = np.column_stack(features) / scale[:, None]
    weights = daily_weights(calendar, table, spread / scale)
    slope = weights[:, -1]
    profile = np.einsum("dk,kdp->dp", weights[:, :-1], terms)
    return SpreadCoefficients(profile - (slope * usual_output)[:, None], slope)
