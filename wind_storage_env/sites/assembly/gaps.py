"""Fill or skip the gaps in historical data, and report them."""

import math

import numpy as np
import pandas as pd

from wind_storage_env.model.timeline import Timeline
from wind_storage_env.reading.cells.timestamps import DAY
from wind_storage_env.sites.findings import (
    ERROR,
    NOTE,
    SERIOUS,
    Finding,
    format_duration,
    format_time,
)
from wind_storage_env.sites.series.resampling import Days, true_runs
from wind_storage_env.support.checks import Array

GAPS_LISTED = 4  # gaps in a message
# Filling more than this share of a period, or more than a day at once, can move a result.
SERIOUS_SHARE = 0.02
SERIOUS_SKIPPED = 0.1
SKIP = 'gaps = "skip" leaves out the days that have a gap'


def filled(values: Array, rule: str, gates: Array | None = None) -> Array:
    """Fill the gaps of a series.

    :param values: NaN in the gaps
    :param rule: "zero" or "interpolate". Any other rule repeats the last value.
    :param gates: for a forecast, each step's gate. Interpolation never uses a later gate's value.
    """
    series = pd.Series(values)
    if rule == "zero":
        return series.fillna(0.0).to_numpy()
    result = series.ffill()
    if rule == "interpolate":
        line = series.interpolate()
        if gates is not None:
            next_gate = pd.Series(gates).where(series.notna()).bfill()
            line = line.where(next_gate == gates, result)
        result = line
    return result.bfill().fillna(0.0).to_numpy()


def _longest(missing: Array, days: Days) -> str:
    gaps = true_runs(missing)
    listed = [
        f"{format_time(int(days.time_of(first)))} ({steps} step{'s' * int(steps > 1)})"
        for first, steps in gaps[:GAPS_LISTED]
    ]
    more = f" and {len(gaps) - GAPS_LISTED} shorter" if len(gaps) > GAPS_LISTED else ""
    longest = f"{format_duration(gaps[0, 1] * days.step)} ({_percent(gaps[0, 1] / days.steps)})"
    return f"the longest is {longest}. In UTC: {', '.join(listed)}{more}"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def report_gaps(
    role: str, missing: Array, rule: str, days: Days, periods: dict[str, Array]
) -> list[Finding]:
    """Report the gaps (`missing`) of one series. `periods` has the kept steps, by period."""
    if rule != "skip" and periods:  # a gap on a day that is skipped does no harm
        missing = missing & np.isin(np.arange(days.steps), np.concatenate([*periods.values()]))
    if not missing.any():
        return []
    extent = f"{_percent(missing.mean())} of the data; {_longest(missing, days)}"
    if rule == "error" or missing.all():
        lost = int(missing.reshape(days.count, -1).any(axis=1).sum())
        # Short gaps on most days are better filled: skipping would discard the good data too.
        is_scattered = lost > days.count / 2 and missing.mean() < SERIOUS_SKIPPED
        skip = "" if is_scattered else f"{SKIP} ({lost} of {days.count}), and "
        text = (
            f"The {role} has gaps in {extent}. Under [driver] or [driver.{role}], {skip}gaps = "
            '"hold", "interpolate" or "zero" fills them. start and end select a shorter period.'
        )
        return [Finding(ERROR, "gap", role, text)]
    if rule == "skip":
        return [Finding(NOTE, "gap", role, f"The {role} has gaps in {extent}.")]
    text = f"Filled {missing.sum()} steps of the {role} ({rule}), {extent}."
    if rule == "interpolate":
        text += " Interpolation uses the value after each gap, so policies see a little ahead."
    share = max([missing.mean(), *(missing[steps].mean() for steps in periods.values())])
    if share > SERIOUS_SHARE or true_runs(missing)[0, 1] * days.step > DAY:
        return [Finding(SERIOUS, "gap", role, f"{text} Filled values are made up: {SKIP}.")]
    return [Finding(NOTE, "gap", role, text)]


def check_filled_share(
    filled_steps: dict[str, Array], periods: dict[str, Array], most: float, days: Days
) -> list[Finding]:
    """Refuse a period in which the share of steps with a filled value is above `most`."""
    found = []
    for name, steps in periods.items():
        within = {role: missing[steps] for role, missing in filled_steps.items()}
        share = np.any(list(within.values()), axis=0).mean()
        if share > most:
            role = max(within, key=lambda role: within[role].sum())
            missing = filled_steps[role]
            text = (
                f"The {name} period is {_percent(share)} filled. The {role} has gaps in "
                f"{_percent(missing.mean())} of the data; {_longest(missing, days)}. Under "
                f"[driver], {SKIP}, and max_filled = 1 accepts the filled values."
            )
            found.append(Finding(ERROR, "gap", role, text))
    return found


def skipped_steps(missing: Array, days: Days, timeline: Timeline) -> Array:
    """Whether each step is on a day that has a `missing` step.

    If the gates do not repeat daily, days are skipped in groups that keep the gates' phase.
    """
    group = np.arange(days.steps) // math.lcm(days.day_steps, timeline.period)
    return np.isin(group, group[missing])


def report_clock_changes(skipped: Array, days: Days) -> list[Finding]:
    """Report the days that are `skipped` because the clock changes on them."""
    if not skipped.any():
        return []
    dates = days.dates[skipped][:: days.day_steps].astype(str)
    more = f" and {len(dates) - GAPS_LISTED} more" if len(dates) > GAPS_LISTED else ""
    text = (
        f"Skipped {len(dates)} of {days.count} days because the local clock changes "
        f"({', '.join(dates[:GAPS_LISTED])}{more}): they are neither trained on nor scored. The "
        "battery is idle on them, and keeps its charge."
    )
    return [Finding(NOTE, "assumption", None, text)]


def report_skipped(skipped: Array, days: Days) -> list[Finding]:
    """Report the days that are `skipped` for their gaps."""
    if not skipped.any():
        return []
    breaks = sum(first > 0 and first + steps < days.steps for first, steps in true_runs(skipped))
    text = (
        f"Skipped {skipped.sum() // days.day_steps} of {days.count} days for their gaps "
        f"({_percent(skipped.mean())}): they are neither trained on nor scored."
    )
    if breaks:
        text += (
            f" The battery is idle on them, and keeps its charge across {breaks} such "
            f"break{'s' * int(breaks > 1)}."
        )
    return [Finding(SERIOUS if skipped.mean() > SERIOUS_SKIPPED else NOTE, "gap", None, text)]
