"""Check for outliers, stuck values, and scale errors or time shifts between related series."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from wind_storage_env.reading.cells.time_zones import find_zone, may_be_clock_change
from wind_storage_env.reading.cells.timestamps import DAY
from wind_storage_env.sites.checks.metadata import overridable_error
from wind_storage_env.sites.findings import NOTE, SERIOUS, Finding, format_duration
from wind_storage_env.sites.roles import (
    ANCILLARY_ROLES,
    FORECAST_OF,
    MONEY_ROLES,
    POWER_ROLES,
    PRICE_ROLES,
    SETTLEMENT_ROLES,
)
from wind_storage_env.sites.series.loading import SeriesRows
from wind_storage_env.sites.series.resampling import Days, resampled, true_runs
from wind_storage_env.support.checks import Array

# Rows at either end are dropped if they cover at most a day and lie this far from the rest.
ISOLATION_SECONDS = 2 * DAY
ISOLATION_RATIO = 7  # times the span that they cover
# Calm, darkness or full output can last for days. Any other constant value suggests a stuck sensor.
LONGEST_CONSTANT = DAY
LONGEST_AT_A_LIMIT = 4 * DAY
# What loggers and exports write for a missing value.
PLACEHOLDERS = (-999, -9999, -99999, -999999, 99999, 999999)
SPIKE = 3  # times the 99th percentile of the output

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


def drop_isolated_rows(readings: SeriesRows) -> tuple[SeriesRows, list[Finding]]:
    """Leave out the few rows whose timestamps lie far before or after all others.

    One mistyped year would otherwise stretch the record by a gap that is most of it.
    """
    start = readings["start"]
    end = readings["end"]
    distances = start[1:] - end[:-1]
    # Each group of rows, as its first position and the one after its last.
    edges = [0, *(np.flatnonzero(distances >= ISOLATION_SECONDS) + 1), len(start)]

    def is_stray(first: int, stop: int, distance: int) -> bool:
        covered = end[stop - 1] - start[first]
        is_few = covered <= DAY and 10 * (stop - first) < len(start)
        return bool(is_few and distance >= ISOLATION_RATIO * covered)

    while len(edges) > 2 and is_stray(edges[0], edges[1], distances[edges[1] - 1]):
        edges.pop(0)
    while len(edges) > 2 and is_stray(edges[-2], edges[-1], distances[edges[-2] - 1]):
        edges.pop()
    positions = np.arange(len(start))
    kept = (positions >= edges[0]) & (positions < edges[-1])
    if kept.all():
        return readings, []
    strays = np.flatnonzero(~kept)
    more = f" and {len(strays) - 3} more" if len(strays) > 3 else ""
    text = (
        f"The {readings.role} has a stray timestamp, far from all others, in "
        f"{', '.join(map(readings.place, strays[:3]))}{more}. It was left out: correct it."
    )
    return readings.only(kept), [Finding(SERIOUS, "stray", readings.role, text)]


def check_values(readings: SeriesRows, days: Days) -> list[Finding]:
    """Check the rows within `days` for off-grid timestamps, stuck values and spikes."""
    used = readings.only((readings["end"] > days.start) & (readings["start"] < days.end))
    if len(used.rows) < 2:
        return []
    found = [*_off_the_grid(used), *_stuck(used), *_spikes(used)]
    if used.origin.source:  # a built-in data set describes itself
        found += [*_skipped_hour(used), *_averaged(used, days)]
    return found


def _skipped_hour(readings: SeriesRows) -> list[Finding]:
    """Find a clock change that looks like a gap, because local times were read at one offset."""
    source = readings.origin.source
    zone = find_zone(readings.role, source.timezone if source else None)
    offsets = {zone.utcoffset(datetime(2024, month, 15)) for month in (1, 7)} if zone else set()
    if len(offsets) != 1 or (offset := offsets.pop()) is None:
        return []
    end = readings["end"][:-1]
    skips = may_be_clock_change(end + offset.total_seconds(), readings["start"][1:] - end)
    if not skips.any():
        return []
    text = (
        f"The {readings.role} lacks an hour after {readings.place(int(skips.argmax()))}, on a "
        "night when clocks may go forward. If its timestamps follow summer time, this is no gap, "
        f"and the rows after it are an hour late: give its timezone by name, in place of {zone}."
    )
    return [Finding(SERIOUS, "shift", readings.role, text)]


def _averaged(readings: SeriesRows, days: Days) -> list[Finding]:
    """Report a price that changes within the steps, where the battery cannot follow it."""
    in_one_step = np.diff(days.step_at(readings["start"])) == 0
    changes = in_one_step & (np.diff(readings["value"]) != 0)
    if readings.role not in MONEY_ROLES or changes.mean() <= 0.01:
        return []
    seconds = np.median((readings["end"] - readings["start"])[1:][changes])
    text = (
        f"The {readings.role} changes every {format_duration(seconds)}, and is averaged over "
        f"steps of {format_duration(days.step)}. The battery earns nothing from changes within a "
        "step. A shorter step_hours keeps them; gate, clearing, lead, count and the bid limits "
        "are then to be given for those steps."
    )
    return [Finding(NOTE, "assumption", readings.role, text)]


def _off_the_grid(readings: SeriesRows) -> list[Finding]:
    start = readings["start"]
    # No market has intervals that begin between its quarters, unless they are shorter.
    phases = start % min(readings.step_seconds, 900)
    odd = np.flatnonzero(phases != np.bincount(phases).argmax())
    if not 0 < len(odd) <= 0.01 * len(start):
        return []
    text = (
        f"The {readings.role} has {len(odd)} timestamp{'s' * (len(odd) > 1)} off the regular "
        f"spacing, the first in {readings.place(odd[0])}."
    )
    return [Finding(NOTE, "stray", readings.role, text)]


def _stuck(readings: SeriesRows) -> list[Finding]:
    """Find runs of one value, in the file's own numbers: a power curve makes many speeds alike."""
    role = readings.role
    values = readings["value"]
    start = readings["start"]
    end = readings["end"]
    is_power = role in POWER_ROLES
    is_constant = np.ptp(readings["written"]) == 0
    if role in ANCILLARY_ROLES and not is_constant:
        return []  # capacity is often worth nothing for days, or is bought by the week
    # A tariff or a load may be fixed, and a plant may be left out by giving it no output.
    may_be_fixed = role in ("buy_price", "sell_price", "load") or (is_power and not values[0])
    if is_constant and may_be_fixed:
        return [Finding(NOTE, "stuck", role, f"The {role} is {values[0]:g} throughout.")]
    firsts, repeats = true_runs((np.diff(readings["written"]) == 0) & (start[1:] == end[:-1])).T
    seconds = end[firsts + repeats] - start[firsts]
    is_idle = is_power & (values[firsts] <= 0.01 * values.max())
    at_a_limit = is_idle | (is_power & (values[firsts] >= 0.95 * values.max()))
    # A few equal rows of a coarse series can occur by chance.
    is_long = seconds > np.where(at_a_limit, LONGEST_AT_A_LIMIT, LONGEST_CONSTANT)
    is_long &= repeats >= 5
    found = []
    for runs, idle in ((is_long & ~is_idle, False), (is_long & is_idle, True)):
        if not runs.any():
            continue
        longest = np.argmax(seconds * runs)
        share = seconds[runs].sum() / (end - start).sum()
        text = (
            f"The {role} {'stays' if idle else 'is stuck'} at "
            f"{readings['written'][firsts[longest]]:g} for {format_duration(seconds[longest])} "
            f"from {readings.place(firsts[longest])}, and such runs are {share:.1%} of the data. "
            + "That is correct for an outage, or a long calm or dark spell. " * idle
            + 'If those values are wrong, empty the cells and set gaps = "skip".'
        )
        is_serious = (share > 0.02 and not idle) or seconds[longest] > 7 * DAY
        found.append(Finding(SERIOUS if is_serious else NOTE, "stuck", role, text))
    return found


def _spikes(readings: SeriesRows) -> list[Finding]:
    role = readings.role
    written = readings["written"]
    size = np.abs(written)
    odd = np.isin(written, PLACEHOLDERS) & (size > 3 * np.median(size) * (written > 0))
    if role in POWER_ROLES:
        usual_peak = np.quantile(size, 0.99)
        # In kW, a placeholder's number is an ordinary output too.
        odd &= (written < 0) | (size > usual_peak)
        # Prices and loads do spike, but a plant has a rating.
        if role != "load" and usual_peak > 0:
            odd |= size > SPIKE * usual_peak
    elif odd.any() and not odd.all():
        # A market's price limit may be such a number too. Other prices then come near it.
        odd &= (written < 2 * written[~odd].min()) | (written > 2 * written[~odd].max())
    if not odd.any():
        return []
    worst = int(np.argmax(size * odd))
    text = (
        f"The {role} has {odd.sum()} value{'s' * int(odd.sum() > 1)} far outside its usual range, "
        f"such as {written[worst]:g} in {readings.place(worst)}. If that stands for a missing "
        "value, empty the cell."
    )
    return [Finding(SERIOUS, "spike", role, text)]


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
                f"{abs(best)} h {'earlier' if best > 0 else 'later'} ({gain:.0%} less error), "
                f"which {'may point' if is_slight else 'points'} to a wrong zone. Check the keys "
                "timezone and stamp of both."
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
