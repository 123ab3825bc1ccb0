"""Faults between series that should move together: another unit, or a shift in time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wind_storage_env.sites.days import Days
from wind_storage_env.sites.findings import NOTE, SERIOUS, Finding
from wind_storage_env.sites.resampling import resampled
from wind_storage_env.sites.role_checks import doubt
from wind_storage_env.sites.roles import FORECAST_OF, PRICE_ROLES, SETTLEMENT_ROLES
from wind_storage_env.sites.series_rows import Readings
from wind_storage_env.support.checks import Array

# Each series that follows another.
LEADERS = {**FORECAST_OF, **dict.fromkeys(SETTLEMENT_ROLES, "forward_price")}
LEAST_HOURS = 48
# Ratios of size: past the first something is odd, and past the second it cannot be the market.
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
SUMMER = range(4, 11)  # the months in which most clocks are changed, or in the south are not


def check_pairs(readings: dict[str, Readings], days: Days) -> list[Finding]:
    """Compare each forecast with its outcome, and each real-time price with the day-ahead price."""
    hours = replace(days, step=3600)
    found = []
    for role, leader in LEADERS.items():
        if role not in readings or leader not in readings:
            continue
        own = resampled(readings[role], hours)
        lead = resampled(readings[leader], hours)
        both = ~np.isnan(own + lead)
        if both.sum() < LEAST_HOURS or not (np.ptp(own[both]) and np.ptp(lead[both])):
            continue
        own_ranks = _ranks(own)
        lead_ranks = _ranks(lead)
        correlation = float(np.corrcoef(own_ranks[both], lead_ranks[both])[0, 1])
        found += _check_size(readings[role], own[both], lead[both], correlation)
        shifted = _check_shift(role, own_ranks, lead_ranks, hours)
        found += shifted
        if correlation < UNRELATED and not shifted:
            text = (
                f"The {role}, {readings[role].origin}, hardly moves with the {leader} (a "
                f"correlation of {correlation:.2f}). Check both columns, their dates and zones."
            )
            found.append(Finding(SERIOUS, "role", role, text))
    return found


def _ranks(values: Array) -> Array:
    """Ranks of unit variance, which no spike and no unit can sway."""
    ranks = pd.Series(values).rank()
    return ((ranks - ranks.mean()) / ranks.std()).to_numpy()


def _check_size(readings: Readings, own: Array, lead: Array, correlation: float) -> list[Finding]:
    role = readings.role
    # Prices spike, and output is often zero.
    typical = np.median if role in PRICE_ROLES else np.mean
    own_size = typical(np.abs(own))
    lead_size = typical(np.abs(lead))
    if not own_size or not lead_size:
        return []
    ratio = own_size / lead_size
    # A tariff may well buy far above the day-ahead price, and sell far below it.
    if (role == "buy_price" and ratio > 1) or (role == "sell_price" and ratio < 1):
        return []
    factor = max(ratio, 1 / ratio)
    if factor < ODD_RATIO:
        return []
    remedy = "currency, rate and unit" if role in PRICE_ROLES else "unit and scale"
    text = (
        f"The {role}, {readings.origin}, is typically {own_size:.4g} where the {LEADERS[role]} is "
        f"{lead_size:.4g}, a factor of {factor:.3g}. Check the {remedy} of both."
    )
    if factor >= WRONG_RATIO and (correlation > 0.5 or role not in FORECAST_OF):
        return [doubt("unit", role, readings.origin, text)]
    return [Finding(SERIOUS, "unit", role, text)]


def _check_shift(role: str, own: Array, lead: Array, hours: Days) -> list[Finding]:
    """Look for the shift that fits best: all year, or else in one season, as a fixed offset gives.

    :param own: the series' ranks in each hour, and `lead` those of the one that it follows
    """
    shifts = np.arange(-MAX_SHIFT, MAX_SHIFT + 1)
    padded = np.pad(own, MAX_SHIFT, constant_values=np.nan)
    moved = np.lib.stride_tricks.sliding_window_view(padded, len(own))
    # By shift and day. A day counts only if no shift draws on a gap in it.
    misfit = ((moved - lead) ** 2).reshape(len(shifts), hours.count, 24)
    complete = ~np.isnan(misfit).any(0)
    daily = np.where(complete, misfit, 0.0).sum(2)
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
                f"The {role} fits the {LEADERS[role]} better{season} when it is moved "
                f"{abs(best)} h {'earlier' if best > 0 else 'later'} ({gain:.0%} less misfit), "
                f"which {'may point' if is_slight else 'points'} to a wrong zone. Check the "
                "timezone and the stamp of both."
            )
            return [Finding(NOTE if is_slight else SERIOUS, "shift", role, text)]
    return []


def _best_shift(daily: Array, hours: int) -> int:
    """The hours by which a series' stamps are late, or 0 if no shift is plainly better than none.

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
    # At the edge the fit is still getting better, as that of a forecast made from the past does.
    is_peak = 0 < best < 2 * MAX_SHIFT
    is_plain = gains.sum() > SHIFT_GAIN * totals[MAX_SHIFT]
    is_certain = gains.mean() > SHIFT_CERTAINTY * standard_error
    return best - MAX_SHIFT if fits and is_peak and is_plain and is_certain else 0
