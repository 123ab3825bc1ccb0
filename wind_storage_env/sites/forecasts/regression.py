"""Lagged features as known at gate closure, and the rolling ridge regression on them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wind_storage_env.model.timeline import Timeline
from wind_storage_env.support.checks import Array

WINDOW_DAYS = 365
HALF_LIFE_DAYS = 120  # of a day's weight: a plant, its forecaster and its market all change
REFIT_DAYS = 7  # and daily in the first week, when each day adds much
MIN_DAYS = 2
PRIOR_DAYS = 3  # the ridge penalty weighs as much as this many days of data
MAX_ROWS = 10_000  # in one fit. Steps that are shorter than an hour add little but time.


@dataclass(frozen=True, eq=False)
class GateCalendar:
    """The days of the historical data, and the gate closure of each step.
    :param clearing: the steps from a gate until its prices are known
    :param day: the steps in a day
    :param days_known: at the start of each day, the number of days whose data are all published
    :param training_days: the number of initial days that may be used to select a method
    :param clears_late: as in an `Episode`
    """

    timeline: Timeline
    clearing: int
    day: int
    is_weekend: Array
    days_known: Array
    training_days: int
    clears_late: Array | None = None

    @property
    def days(self) -> int:
        """The number of days."""
        return len(self.is_weekend)

    @cached_property
    def steps(self) -> Array:
        """Each step's number."""
        return np.arange(self.days * self.day)

    @cached_property
    def gates(self) -> Array:
        """Each step's gate. The first few lie before the record."""
        return self.timeline.signing_step(self.steps)

    @cached_property
    def gate_days(self) -> Array:
        """The day of each step's gate. The model fitted at its start forecasts that step."""
        return (self.gates // self.day).clip(0)

    @cached_property
    def last_cleared(self) -> Array:
        """For each step, the last one whose auction price is known at its gate."""
        return self.timeline.same_time_cleared(self.steps, self.clearing, 1, self.clears_late)

    def by_day(self, values: Array) -> Array:
        """A series, with a row for each day."""
        return values.reshape(self.days, self.day)

    def daily_sums(self, values: Array) -> Array:
        """Sum values by day. Values that are already daily stay as they are."""
        return values.reshape(self.days, -1).sum(1)

    def gate_means(self, values: Array) -> Array:
        """For each step, the mean of `values` over all the deliveries of its gate."""
        gate = (self.gates - self.gates[0]) // self.timeline.period
        return (np.bincount(gate, values) / np.bincount(gate))[gate]


def window_means(rows: Array, stop: Array, length: int, prior: float = 0.0) -> Array:
    """The mean of up to `length` rows before each position in `stop`; `prior` if there are none."""
    totals = np.concatenate([np.zeros_like(rows[:1], float), np.cumsum(rows, axis=0)])
    stop = stop.clip(0, len(rows))
    first = (stop - length).clip(0)
    count = (stop - first).reshape(-1, *[1] * (rows.ndim - 1))
    return np.where(count > 0, (totals[stop] - totals[first]) / count.clip(1), prior)


@dataclass(frozen=True, eq=False)
class History:
    """Lagged features of a series. Each method gives every step a value known at its gate.
    :param last: for each step, the last one whose value its gate knows
    """

    calendar: GateCalendar
    values: Array
    last: Array

    @property
    def prior(self) -> float:
        """The first day's mean, which stands in where a gate has no history yet."""
        return float(self.values[: self.calendar.day].mean())

    def of(self, values: Array) -> "History":
        """Another series that becomes known at the same times."""
        return History(self.calendar, values, self.last)

    def latest(self) -> Array:
        """The last value."""
        return window_means(self.values, self.last + 1, 1, self.prior)

    def mean(self, days: int) -> Array:
        """The mean over the last `days`."""
        return window_means(self.values, self.last + 1, days * self.calendar.day, self.prior)

    def extremes(self) -> tuple[Array, Array]:
        """The lowest and the highest value so far."""
        last = self.last.clip(0)
        return np.minimum.accumulate(self.values)[last], np.maximum.accumulate(self.values)[last]

    def same_time(self, days: int) -> Array:
        """The mean at the step's time of day over the last `days`."""
        calendar = self.calendar
        time_of_day = calendar.steps % calendar.day
        days_known = (self.last - time_of_day) // calendar.day + 1
        day_numbers = np.arange(calendar.days + 1)
        means = window_means(calendar.by_day(self.values), day_numbers, days)
        return np.where(days_known > 0, means[days_known.clip(0), time_of_day], self.mean(1))

    def same_day_type(self, days: int) -> Array:
        """As `same_time`, but over weekends for a weekend step, and otherwise over weekdays."""
        is_weekend = self.calendar.is_weekend.repeat(self.calendar.day)
        means = self.same_time(days)
        for is_kind in (is_weekend, ~is_weekend):
            share = self.of(1.0 * is_kind).same_time(days)
            total = self.of(self.values * is_kind).same_time(days)
            np.divide(total, share, out=means, where=is_kind & (share > 0))
        return means

    def decayed(self, values: Array, hours: float) -> Array:
        """`values * exp(-t / hours)`, where t is the hours since the last known step."""
        elapsed = (self.calendar.steps - self.last) * 24 / self.calendar.day
        return values * np.exp(-elapsed / hours)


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
