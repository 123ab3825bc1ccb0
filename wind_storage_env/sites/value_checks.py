"""Faults within one series: stray timestamps, stuck values and spikes."""

import numpy as np

from wind_storage_env.reading.stamps import DAY
from wind_storage_env.sites.days import Days
from wind_storage_env.sites.findings import NOTE, SERIOUS, Finding, format_duration
from wind_storage_env.sites.resampling import true_runs
from wind_storage_env.sites.roles import ANCILLARY_ROLES, POWER_ROLES
from wind_storage_env.sites.series_rows import SeriesRows

# Rows at either end are dropped if they cover at most a day and lie this far from the rest.
ISOLATION_SECONDS = 2 * DAY
ISOLATION_RATIO = 7  # times the span that they cover
# Zero or full output can last for days. Any other constant value suggests a stuck sensor.
LONGEST_CONSTANT = DAY
LONGEST_AT_A_LIMIT = 4 * DAY
# What loggers and exports write for a missing value.
PLACEHOLDERS = (-999, -9999, -99999, -999999, 99999, 999999)
SPIKE = 3  # times the 99th percentile of the output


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
        f"The {readings.role} has a stray stamp, far from all others, in "
        f"{', '.join(map(readings.place, strays[:3]))}{more}. It was left out: correct it."
    )
    return readings.only(kept), [Finding(SERIOUS, "stray", readings.role, text)]


def check_values(readings: SeriesRows, days: Days) -> list[Finding]:
    """Check the rows within `days` for off-grid timestamps, stuck values and spikes."""
    used = readings.only((readings["end"] > days.start) & (readings["start"] < days.end))
    if len(used.rows) < 2:
        return []
    return [*_off_the_grid(used), *_stuck(used), *_spikes(used)]


def _off_the_grid(readings: SeriesRows) -> list[Finding]:
    start = readings["start"]
    # No market has intervals that begin between its quarters, unless they are shorter.
    phases = start % min(readings.step_seconds, 900)
    odd = np.flatnonzero(phases != np.bincount(phases).argmax())
    if not 0 < len(odd) <= 0.01 * len(start):
        return []
    text = (
        f"The {readings.role} has {len(odd)} stamp{'s' * (len(odd) > 1)} off the grid of the "
        f"others, the first in {readings.place(odd[0])}."
    )
    return [Finding(NOTE, "stray", readings.role, text)]


def _stuck(readings: SeriesRows) -> list[Finding]:
    role = readings.role
    values = readings["value"]
    start = readings["start"]
    end = readings["end"]
    if role in ANCILLARY_ROLES and np.ptp(values) > 0:
        return []  # capacity is often worth nothing for days, or is bought by the week
    firsts, repeats = true_runs((np.diff(values) == 0) & (start[1:] == end[:-1])).T
    seconds = end[firsts + repeats] - start[firsts]
    is_power = role in POWER_ROLES
    at_a_limit = is_power & ((values[firsts] <= 0) | (values[firsts] >= 0.95 * values.max()))
    # A few equal rows of a coarse series can occur by chance.
    stuck = (seconds > np.where(at_a_limit, LONGEST_AT_A_LIMIT, LONGEST_CONSTANT)) & (repeats >= 5)
    if not stuck.any():
        return []
    longest = np.argmax(seconds * stuck)
    share = seconds[stuck].sum() / (end - start).sum()
    text = (
        f"The {role} is stuck at {readings['written'][firsts[longest]]:g} for "
        f"{format_duration(seconds[longest])} from {readings.place(firsts[longest])}, and is "
        f"stuck for {share:.1%} of the record in all. If those are no true values, empty the "
        'cells and set gaps = "skip".'
    )
    is_serious = share > 0.02 or seconds[longest] > 7 * DAY
    return [Finding(SERIOUS if is_serious else NOTE, "stuck", role, text)]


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
    if not odd.any():
        return []
    worst = int(np.argmax(size * odd))
    text = (
        f"The {role} has {odd.sum()} value{'s' * int(odd.sum() > 1)} far outside its usual range, "
        f"such as {written[worst]:g} in {readings.place(worst)}. If that stands for a missing "
        "value, empty the cell."
    )
    return [Finding(SERIOUS, "spike", role, text)]
