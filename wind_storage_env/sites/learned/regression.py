"""A rolling ridge regression, which is refitted on earlier days only."""

import math

import numpy as np

from wind_storage_env.sites.learned.past import GateCalendar
from wind_storage_env.support.checks import Array

WINDOW_DAYS = 365
HALF_LIFE_DAYS = 120  # of a day's weight: a plant, its forecaster and its market all change
REFIT_DAYS = 7  # and daily in the first week, when each day adds much
MIN_DAYS = 2
PRIOR_DAYS = 3  # the ridge penalty weighs as much as this many days of data
MAX_ROWS = 10_000  # in one fit. Steps that are shorter than an hour add little but time.


def daily_weights(calendar: GateCalendar, features: Array, target: Array) -> Array:
    """Fit the regression coefficients for each day on earlier days. They start as zeros.
    :param features: a row for each step, as its gate knows it. One with a NaN is not learned from.
    :return: a row for each day
    """
    # Imported late: it takes a second, and only these forecasts need it.
    from sklearn import config_context
    from sklearn.linear_model import Ridge

    day = calendar.day
    usable = np.flatnonzero(np.isfinite(features).all(1) & (calendar.gates >= 0))
    weights = np.zeros((calendar.days, features.shape[1]))
    for day_number, known in enumerate(calendar.days_known):
        if day_number > REFIT_DAYS and day_number % REFIT_DAYS:
            continue
        first, stop = np.searchsorted(usable, [(known - WINDOW_DAYS) * day, known * day])
        if stop - first < MIN_DAYS * day:
            continue
        stride = _stride(stop - first, day)
        rows = usable[first:stop:stride]
        seen = features[rows]
        sizes = np.sqrt(np.einsum("ij,ij->j", seen, seen) / len(rows))
        sizes[sizes < 1e-9] = np.inf  # a feature that is only rounding error gets no weight
        ridge = Ridge(alpha=PRIOR_DAYS * day / stride, fit_intercept=False, copy_X=False)
        recency = 0.5 ** ((known - rows / day) / HALF_LIFE_DAYS)
        with config_context(assume_finite=True, skip_parameter_validation=True):
            weights[day_number:] = ridge.fit(seen / sizes, target[rows], recency).coef_ / sizes
    return weights


def _stride(rows: int, day: int) -> int:
    """The smallest sampling stride that leaves few enough rows and covers every time of day."""
    stride = math.ceil(rows / MAX_ROWS)
    while math.gcd(stride, day) > 1:
        stride += 1
    return stride


def rolling_prediction(calendar: GateCalendar, features: list[Array], target: Array) -> Array:
    """Predict each step's target with the coefficients of its gate's day; NaN if a feature is."""
    table = np.column_stack(features)
    return (table * daily_weights(calendar, table, target)[calendar.gate_days]).sum(1)
