"""The learned forecast of the spread: the real-time price less the forward price.

With two real-time prices it is that of their middle. Each morning has a rule for it: a value for
each part of the day, and a slope on the output forecast. That is short enough to be observed.
"""

from typing import NamedTuple

import numpy as np

from wind_storage_env.sites.learned.earnings import best_so_far, positioning
from wind_storage_env.sites.learned.past import GateCalendar, window_means
from wind_storage_env.sites.learned.regression import daily_weights
from wind_storage_env.support.checks import Array

MOST_PARTS = 96  # quarter-hours. Shorter steps get a value for each hour or so.
SPIKE = 4  # times the usual size, beyond which a spread teaches no more
LEAST_JUDGED_DAYS = 28  # a spread is mostly noise, so a lucky week proves nothing


class SpreadRules(NamedTuple):
    """spread = profile[part of the day] + slope * output forecast, with a row for each morning."""

    profile: Array
    slope: Array

    def forecast(self, calendar: GateCalendar, output_forecast: Array) -> Array:
        """The spread that each step's gate expects."""
        profile = _at_gates(calendar, self.profile)
        return profile + self.slope[calendar.gate_days] * output_forecast


def learn_spread(
    calendar: GateCalendar, spreads: Array, output_forecast: Array
) -> tuple[SpreadRules, str]:
    """The rules that earn a trader most, and their method once the training period is over.

    :param calendar: of the record
    :param spreads: the buy and the sell price less the forward price, as two rows
    :param output_forecast: as each step's gate shows it
    """
    days_known = calendar.days_known
    spread = spreads.mean(0)
    size = window_means(calendar.by_day(np.abs(spread)).mean(1), days_known, 91)
    reach = np.where(size > 0, SPIKE * size, np.inf)[:, None]
    tamed = calendar.by_day(spread).clip(-reach, reach)
    by_part = tamed.reshape(calendar.days, _parts(calendar.day), -1).mean(2)
    profiles = {days: window_means(by_part, days_known, days) for days in (28, 91, 365)}

    flat = np.zeros(calendar.days)
    nothing = np.zeros_like(by_part)
    month = nothing + profiles[28].mean(1, keepdims=True)
    simple = {
        "zero": SpreadRules(nothing, flat),
        "the mean of the last 28 days": SpreadRules(month, flat),
    }
    # Until there is evidence, one price is expected to be the forward price. Two prices may well
    # lie around another.
    has_one_price = np.array_equal(*spreads[:, : calendar.day])
    methods = simple if has_one_price else dict(reversed(simple.items()))
    methods["the last year's mean at each time of day"] = SpreadRules(profiles[365], flat)
    methods["a ridge regression"] = _regression(
        calendar, tamed.ravel(), list(profiles.values()), size, output_forecast
    )

    forecasts = [rules.forecast(calendar, output_forecast) for rules in methods.values()]
    earned = [positioning(forecast, spread) for forecast in forecasts]
    best = best_so_far(calendar, earned, LEAST_JUDGED_DAYS)
    profile = np.choose(best[:, None], [rules.profile for rules in methods.values()])
    slope = np.choose(best, [rules.slope for rules in methods.values()])
    return SpreadRules(profile, slope), list(methods)[best[-1]]


def _parts(day: int) -> int:
    """How many equal parts of the day have a value of their own."""
    if day <= MOST_PARTS:
        return day
    return max(parts for parts in range(1, 25) if day % parts == 0)


def _at_gates(calendar: GateCalendar, profile: Array) -> Array:
    """For each step, the value for its part of the day on the morning of its gate."""
    part = calendar.steps % calendar.day * profile.shape[1] // calendar.day
    return profile[calendar.gate_days, part]


def _regression(
    calendar: GateCalendar,
    spread: Array,
    profiles: list[Array],
    size: Array,
    output_forecast: Array,
) -> SpreadRules:
    """Weigh the level and the shape of each profile, and the output forecast, by what they told.

    :param spread: for each step, with its spikes cut
    :param profiles: means by morning and part of the day
    :param size: the spread's usual one, by morning
    """
    levels = [np.broadcast_to(p.mean(1, keepdims=True), p.shape) for p in profiles]
    terms = [*levels, *(profile - level for profile, level in zip(profiles, levels, strict=True))]
    usual_output = window_means(calendar.by_day(output_forecast).mean(1), calendar.days_known, 91)
    mornings = calendar.gate_days
    features = [_at_gates(calendar, term) for term in terms]
    features.append(output_forecast - usual_output[mornings])
    # Each row is counted in the size of its time, so that a crisis does not drown the rest.
    scale = np.where(size > 0, size, np.nan)[mornings]
    table = np.column_stack(features) / scale[:, None]
    weights = daily_weights(calendar, table, spread / scale)
    slope = weights[:, -1]
    profile = np.einsum("dk,kdp->dp", weights[:, :-1], terms)
    return SpreadRules(profile - (slope * usual_output)[:, None], slope)
