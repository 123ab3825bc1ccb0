"""The learned forecast of a plant's output, net of any load."""

import numpy as np

from wind_storage_env.sites.forecasts import selection
from wind_storage_env.sites.forecasts.regression import GateCalendar, History, rolling_prediction
from wind_storage_env.sites.forecasts.selection import SelectedForecast, best_method
from wind_storage_env.support.checks import Array

SMOOTHING_HOURS = 2  # to each side: forecasts often mistime a change in the weather


def fit_output_forecast(
    calendar: GateCalendar, output: Array, spreads: Array, on_file: Array | None, plain: Array
) -> SelectedForecast:
    """Fit the output forecasts, and select the one with the lowest imbalance cost.
    :param output: the actual output
    :param spreads: the buy and the sell price less the day-ahead price, as two rows
    :param on_file: a forecast of the output, with NaN where the gate has none
    :param plain: the forecast that needs no learning
    """
    history = History(calendar, output, calendar.gates)
    autoregressive = _autoregression(history)
    if on_file is None:
        methods = {
            "a ridge regression": autoregressive,
            "the mean of similar days in the last week": history.same_day_type(7),
            "the naive one": plain,
        }
    else:
        # The uncorrected forecast comes first, as the default while there is too little history.
        recorded = np.where(np.isnan(on_file), autoregressive, on_file)
        corrected = _corrected(history, on_file, autoregressive)
        methods = {
            "the one on file": recorded,
            "the one on file, corrected by a ridge regression": np.where(
                np.isnan(corrected), recorded, corrected
            ),
        }
    return best_method(calendar, methods, lambda f: selection.imbalance_value(f, output, *spreads))


def _autoregression(history: History) -> Array:
    """Forecast the output by a ridge regression on its own history."""
    base = history.same_time(28)
    means = [
        history.same_time(1),
        history.same_time(7),
        history.same_day_type(7),
        history.same_day_type(28),
    ]
    features = [mean - base for mean in (*means, history.mean(1), history.mean(28))]
    features.append(history.mean(365) - history.mean(28))
    anomaly = history.of(history.values - base).latest()
    features += [history.decayed(anomaly, hours) for hours in (3, 24)]
    return _within_extremes(
        history, base, rolling_prediction(history.calendar, features, history.values - base)
    )


def _corrected(history: History, on_file: Array, autoregressive: Array) -> Array:
    """Correct the recorded forecast for its bias and its recent errors."""
    calendar = history.calendar
    errors = history.of(np.nan_to_num(history.values - on_file))
    lowest, highest = history.extremes()
    span = highest - lowest
    # The forecast scaled to [-1, 1]. A cubic in it can correct a wrong power curve.
    position = (2 * (on_file - lowest) / np.maximum(span, 1e-9) - 1).clip(-1, 1)
    features = [span * position**power for power in range(4)]
    features += [autoregressive - on_file, calendar.gate_means(on_file) - on_file]
    features += [_smoothed(calendar, on_file) - on_file, errors.mean(7), errors.same_time(28)]
    features += [history.decayed(errors.latest(), hours) for hours in (3, 24)]
    return _within_extremes(history, on_file, rolling_prediction(calendar, features, errors.values))


def _smoothed(calendar: GateCalendar, forecast: Array) -> Array:
    """The mean of each step and its neighbours, as far as its gate shows them."""
    reach = round(SMOOTHING_HOURS * calendar.day / 24)
    last_shown = calendar.gates + calendar.timeline.window - 1
    stop = np.minimum(last_shown, len(forecast) - 1)
    neighbours = (calendar.steps + offset for offset in range(-reach, reach + 1))
    return sum(forecast[steps.clip(0, stop)] for steps in neighbours) / (2 * reach + 1)


def _within_extremes(history: History, base: Array, correction: Array) -> Array:
    """`base + correction`, clipped to the range of `base` and all values seen so far."""
    lowest, highest = history.extremes()
    return (base + correction).clip(np.minimum(lowest, base), np.maximum(highest, base))
