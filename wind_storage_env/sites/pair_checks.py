"""Faults between series that should move together: another unit, or a shift in time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wind_storage_env.sites.days import Days
from wind_storage_env.sites.findings import NOTE, SERIOUS, Finding
from wind_storage_env.sites.resampling import resampled
from wind_storage_env.sites.role_checks import overridable_error
from wind_storage_env.sites.roles import FORECAST_OF, PRICE_ROLES, SETTLEMENT_ROLES
from wind_storage_env.sites.series_rows import SeriesRows
from wind_storage_env.support.checks import Array

# For each series, the one that it should correlate with.
REFERENCE_ROLES = {**FORECAST_OF, **dict.fromkeys(SETTLEMENT_ROLES, "forward_price")}
MIN_HOURS = 48
# Ratios of typical magnitudes: above the first is a warning, and above the second an error.
ODD_RATIO = 2.5
WRONG_RATIO = 4
UNRELATED = 0.1  # a correlation of ranks
MAX_SHIFT = 15  # hours: a little more than any zone is from UTC
# A shift must cut the misfit by this share, and by this many standard errors over the days.
SHIFT_GAIN = 0.03
SHIFT_CERTAINTY = 3.5
# Prices change so much from hour to hour that a wrong hour costs them more than this. Less may
# come from how a market or a forecast works.
WRONG_HOUR_GAIN = 0.1
SUMMER = range(4, 11)  # daylight-saving months in the north, and standard time in the south


def check_pairs(readings: dict[str, SeriesRows], days: Days) -> list[Finding]:
    """Compare each forecast with its outcome, and each real-time price with the day-ahead price."""
    hours = replace(days, step=3600)
    found = []
    for role, reference_role in REFERENCE_ROLES.items():
        if role not in readings or reference_role not in readings:
            continue
        own = resampled(readings[role], hours)
        reference = resampled(readings[reference_role], hours)
        both = ~np.isnan(own + reference)
        if both.sum() < MIN_HOURS or not (np.ptp(own[both]) and np.ptp(reference[both])):
            continue
        own_ranks = _ranks(own)
        reference_ranks = _ranks(reference)
        correlation = float(np.corrcoef(own_ranks[both], reference_ranks[both])[0, 1])
        found += _check_size(readings[role], own[both], reference[both], correlation)
        shifted = _check_shift(role, own_ranks, reference_ranks, hours)
        found += shifted
        if correlation < UNRELATED and not shifted:
            text = (
                f"The {role}, {readings[role].origin}, hardly moves with the {reference_role} (a "
                f"correlation of {correlation:.2f}). Check both columns, their dates and zones."
            )
            found.append(Finding(SERIOUS, "role", role, text))
    return found


def _ranks(values: Array) -> Array:
    """Standardised ranks, which are insensitive to spikes and units."""
    ranks = pd.Series(values).rank()
    return ((ranks - ranks.mean()) / ranks.std()).to_numpy()


def _check_size(
    readings: SeriesRows, own: Array, reference: Array, correlation: float
) -> list[Finding]:
    role = readings.role
    # Prices spike, and output is often zero.
    typical = np.median if role in PRICE_ROLES else np.mean
    own_size = typical(np.abs(own))
    reference_size = typical(np.abs(reference))
    if not own_size or not reference_size:
        return []
    ratio = own_size / reference_size
    # A tariff may well buy far above the day-ahead price, and sell far below it.
    if (role == "buy_price" and ratio > 1) or (role == "sell_price" and ratio < 1):
        return []
    factor = max(ratio, 1 / ratio)
    if factor < ODD_RATIO:
        return []
    remedy = "currency, rate and unit" if role in PRICE_ROLES else "unit and scale"
    text = (
        f"The {role}, {readings.origin}, is typically {own_size:.4g} where the "
        f"{REFERENCE_ROLES[role]} is {reference_size:.4g}, a factor of {factor:.3g}. Check the "
        f"{remedy} of both."
    )
    if factor >= WRONG_RATIO and (correlation > 0.5 or role not in FORECAST_OF):
        return [overridable_error("unit", role, readings.origin, text)]
    return [Finding(SERIOUS, "unit", role, text)]


def _check_shift(role: str, own: Array, reference: Array, hours: Days) -> list[Finding]:
    """Look for a time shift between two series of hourly ranks, all year or in one season.

    A shift in one season is what a fixed offset gives to data that follow daylight saving.
    """
    shifts = np.arange(-MAX_SHIFT, MAX_SHIFT + 1)
    padded = np.pad(own, MAX_SHIFT, constant_values=np.nan)
    moved = np.lib.stride_tricks.sliding_window_view(padded, len(own))
    # By shift and day. A day counts only if no shift draws on a gap in it.
    squared_error = ((moved - reference) ** 2).reshape(len(shifts), hours.count, 24)
    complete = ~np.isnan(squared_error).any(0)
    daily = np.where(complete, squared_error, 0.0).sum(2)
    counted = complete.any(1)
    months = pd.DatetimeIndex(hours.times[12::24]).month
    in_summer = months.isin(SUMMER)
    seasons = {"": True, " from April to October": in_summer, " from November to March": ~in_summer}
    for season, in_season in seasons.items():
        chosen = counted & in_season
        best = _best_shift(daily[:, chosen], complete[chosen].sum())
        if best:
            totals = daily[:, chosen].sum(1)
            gain = 1 - totals[MAX_SHIFT + best] / totals[MAX_SHIFT]
            is_slight = role in PRICE_ROLES and abs(best) == 1 and gain < WRONG_HOUR_GAIN
            text = (
                f"The {role} fits the {REFERENCE_ROLES[role]} better{season} when it is moved "
                f"{abs(best)} h {'earlier' if best > 0 else 'later'} ({gain:.0%} less misfit), "
                f"which {'may point' if is_slight else 'points'} to a wrong zone. Check the "
                "timezone and the stamp of both."
            )
            return [Finding(NOTE if is_slight else SERIOUS, "shift", role, text)]
    return []


def _best_shift(daily: Array, hours: int) -> int:
    """The hours by which a series is late, or 0 if no shift fits significantly better.

    :param daily: the squared differences of the ranks, summed by shift and day
    :param hours: how many hours those sums hold
    """
    if daily.shape[1] < 3:
        return 0
    totals = daily.sum(1)
    best = int(totals.argmin())
    gains = daily[MAX_SHIFT] - daily[best]
    standard_error = gains.std(ddof=1) / np.sqrt(len(gains))
    # Ranks that differ by a mean square of 1 have a correlation of a half.
    fits = totals[best] < hours
    # A best shift at the edge of the range is no true optimum; persistence forecasts give one.
    is_peak = 0 < best < 2 * MAX_SHIFT
    is_plain = gains.sum() > SHIFT_GAIN * totals[MAX_SHIFT]
    is_certain = gains.mean() > SHIFT_CERTAINTY * standard_error
    return best - MAX_SHIFT if fits and is_peak and is_plain and is_certain else 0
