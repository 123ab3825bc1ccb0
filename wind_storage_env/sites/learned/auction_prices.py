"""Learned forecasts of the prices that clear at a gate: of energy, and of capacity."""

import numpy as np

from wind_storage_env.sites.learned import earnings
from wind_storage_env.sites.learned.earnings import SelectedForecast, best_method
from wind_storage_env.sites.learned.past import GateCalendar, History
from wind_storage_env.sites.learned.regression import rolling_prediction
from wind_storage_env.support.checks import Array

PRICE_CLIP = 4  # prices are clipped at this many mean deviations for fitting


def fit_day_ahead_forecast(
    calendar: GateCalendar, price: Array, output_forecast: Array, on_file: Array | None
) -> SelectedForecast:
    """Fit the day-ahead price forecasts, and select the one that earns a battery most.

    `on_file` is a recorded forecast, with NaN where none is available at gate closure.
    """
    history = History(calendar, price, calendar.last_cleared)
    methods = _methods(history, [output_forecast], on_file)
    by_day = calendar.by_day
    return best_method(calendar, methods, lambda f: earnings.arbitrage(by_day(f), by_day(price)))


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
    return best_method(calendar, methods, lambda f: earnings.reserve_value(f, price, usual))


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
