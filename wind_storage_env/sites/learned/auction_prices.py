"""Learned forecasts of the prices that clear at a gate: of energy, and of capacity."""

import numpy as np

from wind_storage_env.sites.learned import earnings
from wind_storage_env.sites.learned.earnings import Learned, best_method
from wind_storage_env.sites.learned.past import GateCalendar, Past
from wind_storage_env.sites.learned.regression import regressed
from wind_storage_env.support.checks import Array

SPIKE = 4  # usual deviations, beyond which a price teaches no more


def learn_forward_price(
    calendar: GateCalendar, price: Array, output_forecast: Array, on_file: Array | None
) -> Learned:
    """The forecast of the forward price that earns a battery most.

    :param calendar: of the record
    :param price: as it cleared
    :param output_forecast: as each step's gate shows it
    :param on_file: a forecast of the price, with NaN where the gate has none
    """
    past = Past(calendar, price, calendar.last_cleared)
    methods = _methods(past, [output_forecast], on_file)
    by_day = calendar.by_day
    return best_method(calendar, methods, lambda f: earnings.arbitrage(by_day(f), by_day(price)))


def learn_capacity_price(calendar: GateCalendar, price: Array, forecasts: list[Array]) -> Learned:
    """The forecast of a price of capacity that earns its seller most.

    :param calendar: of the record
    :param price: as it cleared
    :param forecasts: of the output and of the forward price, as each step's gate shows them
    """
    past = Past(calendar, price, calendar.last_cleared)
    lowest, _ = past.extremes()
    methods = {
        name: np.maximum(forecast, np.minimum(lowest, 0))
        for name, forecast in _methods(past, forecasts, on_file=None).items()
    }
    usual = past.mean(28)
    return best_method(calendar, methods, lambda f: earnings.offering(f, price, usual))


def _methods(past: Past, forecasts: list[Array], on_file: Array | None) -> dict[str, Array]:
    """Each method's forecast, with the one for a short record first."""
    week = past.same_time(7)
    regression = _regression(past, week, forecasts)
    filed = {}
    if on_file is not None:
        is_missing = np.isnan(on_file)
        corrected = _regression(past, on_file, forecasts)
        regression = np.where(np.isnan(corrected), regression, corrected)
        filed["the one on file"] = np.where(is_missing, regression, on_file)
    # The level hardly changes what a battery earns, so there the better forecast is kept.
    difference = week - regression
    blend = regression + (difference - past.calendar.gate_means(difference)) / 2
    return {
        "a ridge regression": regression,
        "a ridge regression, with its daily shape halfway to that of the last 7 days": blend,
        **filed,
        "the mean of the last 7 days": week,
        "the last cleared day": past.same_time(1),
    }


def _regression(past: Past, base: Array, forecasts: list[Array]) -> Array:
    """`base`, corrected by what the past prices and the other `forecasts` say of its error."""
    calendar = past.calendar
    # Prices are counted in their recent deviation, so that what a calm year taught holds in a
    # wild one. A spike is cut down before it is averaged.
    scale = _deviation(past)
    usual = past.same_time(28)
    reach = SPIKE * scale
    tamed = past.of(past.values.clip(usual - reach, usual + reach))
    profile = tamed.same_time(28)

    prices = [tamed.same_time(1), tamed.same_time(3), past.same_time(7), tamed.same_time(7)]
    prices += [profile, tamed.like_days(7), tamed.like_days(28)]
    features = [(price - base) / scale for price in prices]
    surprise = past.of(tamed.values - usual).latest()
    features += [past.fading(surprise, hours) / scale for hours in (4, 24)]
    shape = (profile - tamed.mean(28)) / scale
    for forecast in forecasts:
        earlier = past.of(forecast)
        deviation = _deviation(earlier)
        # The recent prices already hold the effect of the recent weather.
        features += [(forecast - earlier.same_time(days)) / deviation for days in (1, 7, 28)]
        features.append(shape * (forecast - earlier.mean(28)) / deviation)

    # A day's level and its shape follow rules of their own, and a battery lives on the shape.
    levels = [calendar.gate_means(feature) for feature in features]
    shapes = [feature - level for feature, level in zip(features, levels, strict=True)]
    trends = [(tamed.mean(days) - tamed.mean(28)) / scale for days in (1, 7)]
    bounded = [feature.clip(-2 * SPIKE, 2 * SPIKE) for feature in (*levels, *shapes, *trends)]
    error = ((past.values - base) / scale).clip(-SPIKE, SPIKE)
    return base + scale * regressed(calendar, bounded, error)


def _deviation(past: Past) -> Array:
    """The mean distance from the week's mean, over four weeks. It is never 0."""
    distance = past.of(np.abs(past.values - past.mean(7))).mean(28)
    return np.maximum(distance, 0.01 * np.abs(past.mean(28)) + 1e-6)
