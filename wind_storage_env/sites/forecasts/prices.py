"""Learned forecasts of the day-ahead price, reserve prices and the real-time spread.

With two real-time prices, their mean is used. Each day has its own coefficients: a value for
each part of the day, and a slope on the output forecast. These are few enough to observe.
"""

from typing import NamedTuple

import numpy as np

from wind_storage_env.sites.forecasts import selection
from wind_storage_env.sites.forecasts.regression import (
    GateCalendar,
    History,
    daily_weights,
    rolling_prediction,
    window_means,
)
from wind_storage_env.sites.forecasts.selection import (
    SelectedForecast,
    best_method,
    best_so_far,
    spread_value,
)
from wind_storage_env.support.checks import Array

PRICE_CLIP = 4  # prices are clipped at this many mean deviations for fitting

MAX_PARTS = 96  # quarter-hours. Shorter steps get a value for each hour or so.
SPREAD_CLIP = 4  # spreads are clipped at this multiple of their usual size for fitting
MIN_SPREAD_DAYS = 28  # a spread is mostly noise, so a lucky week proves nothing


def fit_day_ahead_forecast(
    calendar: GateCalendar, price: Array, output_forecast: Array, on_file: Array | None
) -> SelectedForecast:
    """Fit the day-ahead price forecasts, and select the one that earns a battery most.

    `on_file` is a recorded forecast, with NaN where none is available at gate closure.
    """
    history = History(calendar, price, calendar.last_cleared)
    methods = _methods(history, [output_forecast], on_file)
    by_day = calendar.by_day
    return best_method(calendar, methods, lambda f: selection.arbitrage(by_day(f), by_day(price)))


def fit_reserve_forecast(
    calendar: GateCalendar, price: Array, forecasts: list[Array]
) -> SelectedForecast:
    """Fit the reserve price forecasts, and select the one that earns a seller most.

    `forecasts` are those of the output and the day-ahead price, which serve as features.
    """
    history = History(calendar, price, calendar.last_cleared)
    lowest, _ = history.extremes()
    methods = {
        name: np.maximum(forecast, np.minimum(lowest, 0))
        for name, forecast in _methods(history, forecasts, on_file=None).items()
    }
    usual = history.mean(28)
    return best_method(calendar, methods, lambda f: selection.reserve_value(f, price, usual))


def _methods(history: History, forecasts: list[Array], on_file: Array | None) -> dict[str, Array]:
    """Each method's forecast, by name. The first is the default where data are too few."""
    week = history.same_time(7)
    regression = _price_regression(history, week, forecasts)
    recorded = {}
    if on_file is not None:
        is_missing = np.isnan(on_file)
        corrected = _price_regression(history, on_file, forecasts)
        regression = np.where(np.isnan(corrected), regression, corrected)
        recorded["the one on file"] = np.where(is_missing, regression, on_file)
    # A day's mean price hardly affects arbitrage, so only the shape is blended.
    difference = week - regression
    blend = regression + (difference - history.calendar.gate_means(difference)) / 2
    return {
        "a ridge regression": regression,
        "a ridge regression, with its daily shape halfway to that of the last 7 days": blend,
        **recorded,
        "the mean of the last 7 days": week,
        "the last cleared day": history.same_time(1),
    }


def _price_regression(history: History, base: Array, forecasts: list[Array]) -> Array:
    """Correct the forecast `base` by regressing its error on past prices and other `forecasts`."""
    calendar = history.calendar
    # Prices are scaled by their recent deviation, so that a fit on a calm year holds in a
    # volatile one. Spikes are clipped before they are averaged.
    scale = _deviation(history)
    usual = history.same_time(28)
    limit = PRICE_CLIP * scale
    clipped = history.of(history.values.clip(usual - limit, usual + limit))
    profile = clipped.same_time(28)

    prices = [clipped.same_time(1), clipped.same_time(3), history.same_time(7)]
    prices += [clipped.same_time(7), profile, clipped.same_day_type(7), clipped.same_day_type(28)]
    features = [(price - base) / scale for price in prices]
    anomaly = history.of(clipped.values - usual).latest()
    features += [history.decayed(anomaly, hours) / scale for hours in (4, 24)]
    shape = (profile - clipped.mean(28)) / scale
    for forecast in forecasts:
        earlier = history.of(forecast)
        deviation = _deviation(earlier)
        # The recent prices already hold the effect of the recent weather.
        features += [(forecast - earlier.same_time(days)) / deviation for days in (1, 7, 28)]
        features.append(shape * (forecast - earlier.mean(28)) / deviation)

    # A day's mean and its shape get separate coefficients, since arbitrage depends on the shape.
    levels = [calendar.gate_means(feature) for feature in features]
    shapes = [feature - level for feature, level in zip(features, levels, strict=True)]
    trends = [(clipped.mean(days) - clipped.mean(28)) / scale for days in (1, 7)]
    bounded = [
        feature.clip(-2 * PRICE_CLIP, 2 * PRICE_CLIP) for feature in (*levels, *shapes, *trends)
    ]
    error = ((history.values - base) / scale).clip(-PRICE_CLIP, PRICE_CLIP)
    return base + scale * rolling_prediction(calendar, bounded, error)


def _deviation(history: History) -> Array:
    """The mean absolute deviation from the weekly mean over four weeks. It is never 0."""
    distance = history.of(np.abs(history.values - history.mean(7))).mean(28)
    return np.maximum(distance, 0.01 * np.abs(history.mean(28)) + 1e-6)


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
