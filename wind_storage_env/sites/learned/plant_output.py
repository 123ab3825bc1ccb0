"""The learned forecast of a plant's output, less any load."""

import numpy as np

from wind_storage_env.sites.learned import earnings
from wind_storage_env.sites.learned.earnings import Learned, best_method
from wind_storage_env.sites.learned.past import GateCalendar, Past
from wind_storage_env.sites.learned.regression import regressed
from wind_storage_env.support.checks import Array

SMOOTHING_HOURS = 2  # to each side: a forecast often has the weather right, and its hour wrong


def learn_output(
    calendar: GateCalendar, output: Array, spreads: Array, on_file: Array | None, plain: Array
) -> Learned:
    """The forecast that costs least to bid.

    :param calendar: of the record
    :param output: as it was
    :param spreads: the buy and the sell price less the forward price, as two rows
    :param on_file: a forecast of the output, with NaN where the gate has none
    :param plain: the forecast that needs no learning
    """
    past = Past(calendar, output, calendar.gates)
    made = _from_past(past)
    if on_file is None:
        methods = {
            "a ridge regression": made,
            "the mean of like days in the last week": past.like_days(7),
            "the plain one": plain,
        }
    else:
        # With no days to judge by, as where it begins late, a forecast on file is taken as it is.
        filed = np.where(np.isnan(on_file), made, on_file)
        corrected = _corrected(past, on_file, made)
        methods = {
            "the one on file": filed,
            "the one on file, corrected by a ridge regression": np.where(
                np.isnan(corrected), filed, corrected
            ),
        }
    return best_method(calendar, methods, lambda f: earnings.bidding(f, output, *spreads))


def _from_past(past: Past) -> Array:
    """A forecast from the output's own past."""
    base = past.same_time(28)
    means = [past.same_time(1), past.same_time(7), past.like_days(7), past.like_days(28)]
    features = [mean - base for mean in (*means, past.mean(1), past.mean(28))]
    features.append(past.mean(365) - past.mean(28))
    surprise = past.of(past.values - base).latest()
    features += [past.fading(surprise, hours) for hours in (3, 24)]
    return _within_extremes(past, base, regressed(past.calendar, features, past.values - base))


def _corrected(past: Past, on_file: Array, made: Array) -> Array:
    """The forecast on file without its bias, and with what its latest errors say."""
    calendar = past.calendar
    errors = past.of(np.nan_to_num(past.values - on_file))
    lowest, highest = past.extremes()
    span = highest - lowest
    # From -1 to 1. Its powers bend the forecast, as a wrong power curve needs.
    position = (2 * (on_file - lowest) / np.maximum(span, 1e-9) - 1).clip(-1, 1)
    features = [span * position**power for power in range(4)]
    features += [made - on_file, calendar.gate_means(on_file) - on_file]
    features += [_smoothed(calendar, on_file) - on_file, errors.mean(7), errors.same_time(28)]
    features += [past.fading(errors.latest(), hours) for hours in (3, 24)]
    return _within_extremes(past, on_file, regressed(calendar, features, errors.values))


def _smoothed(calendar: GateCalendar, forecast: Array) -> Array:
    """The mean of each step and its neighbours, as far as its gate shows them."""
    reach = round(SMOOTHING_HOURS * calendar.day / 24)
    last_shown = calendar.gates + calendar.timeline.window - 1
    stop = np.minimum(last_shown, len(forecast) - 1)
    neighbours = (calendar.steps + offset for offset in range(-reach, reach + 1))
    return sum(forecast[steps.clip(0, stop)] for steps in neighbours) / (2 * reach + 1)


def _within_extremes(past: Past, base: Array, correction: Array) -> Array:
    """The corrected forecast, kept from going beyond both its base and all that has been seen."""
    lowest, highest = past.extremes()
    return (base + correction).clip(np.minimum(lowest, base), np.maximum(highest, base))
