"""Gaps in a record: how they are filled or skipped, and what is said of them."""

import math

import numpy as np
import pandas as pd

from wind_storage_env.model.timeline import Timeline
from wind_storage_env.sites.days import DAY, Days
from wind_storage_env.sites.findings import ERROR, NOTE, SERIOUS, Finding, duration, stamp
from wind_storage_env.sites.resampling import runs
from wind_storage_env.support.checks import Array

LISTED = 4  # gaps in a message
# Filling more than this share of a period, or more than a day at once, can move a result.
SERIOUS_SHARE = 0.02
SERIOUS_SKIPPED = 0.1
SKIP = 'gaps = "skip" leaves out the days that have a gap'


def filled(values: Array, rule: str, gates: Array | None = None) -> Array:
    """A series with a value in every step.

    :param values: NaN in the gaps
    :param rule: "zero" or "interpolate". Any other holds, for steps that will not be played.
    :param gates: of a forecast's steps. No line is drawn to a value that a later gate shows first.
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
    gaps = runs(missing)
    listed = [
        f"{stamp(days.start + first * days.step)} ({steps} step{'s' * int(steps > 1)})"
        for first, steps in gaps[:LISTED]
    ]
    more = f" and {len(gaps) - LISTED} shorter" if len(gaps) > LISTED else ""
    longest = f"{duration(gaps[0, 1] * days.step)} ({_percent(gaps[0, 1] / days.steps)})"
    return f"the longest is {longest}. In UTC: {', '.join(listed)}{more}"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def report_gaps(
    role: str, missing: Array, rule: str, days: Days, periods: dict[str, Array]
) -> list[Finding]:
    """What to say of one series' gaps.

    :param role: the series'
    :param missing: whether each step is in a gap
    :param rule: what is done with them
    :param days: the steps
    :param periods: the steps of each period that is kept, by its name
    """
    if rule != "skip" and periods:  # a gap on a day that is skipped does no harm
        missing = missing & np.isin(np.arange(days.steps), np.concatenate([*periods.values()]))
    if not missing.any():
        return []
    extent = f"{_percent(missing.mean())} of the record; {_longest(missing, days)}"
    if rule == "error" or missing.all():
        text = (
            f"The {role} has gaps in {extent}. Under [driver] or [driver.{role}], {SKIP}, and "
            '"hold", "interpolate" or "zero" fills them. start and end shorten the record.'
        )
        return [Finding(ERROR, "gap", role, text)]
    if rule == "skip":
        return [Finding(NOTE, "gap", role, f"The {role} has gaps in {extent}.")]
    text = f"Filled {missing.sum()} steps of the {role} ({rule}), {extent}."
    if rule == "interpolate":
        text += " Each line leads to the value after its gap, which policies thus glimpse early."
    share = max([missing.mean(), *(missing[steps].mean() for steps in periods.values())])
    if share > SERIOUS_SHARE or runs(missing)[0, 1] * days.step > DAY:
        return [Finding(SERIOUS, "gap", role, f"{text} Filled values are made up: {SKIP}.")]
    return [Finding(NOTE, "gap", role, text)]


def check_filled_share(
    filled_steps: dict[str, Array], periods: dict[str, Array], most: float, days: Days
) -> list[Finding]:
    """Refuse a period in which too many steps have a filled value.

    :param filled_steps: by role, whether each step is filled
    :param periods: the steps of each period, by its name
    :param most: the largest share that is allowed
    :param days: the steps
    """
    found = []
    for name, steps in periods.items():
        within = {role: missing[steps] for role, missing in filled_steps.items()}
        share = np.any(list(within.values()), axis=0).mean()
        if share > most:
            role = max(within, key=lambda role: within[role].sum())
            missing = filled_steps[role]
            text = (
                f"The {name} period is {_percent(share)} filled. The {role} has gaps in "
                f"{_percent(missing.mean())} of the record; {_longest(missing, days)}. Under "
                f"[driver], {SKIP}, and max_filled = 1 plays the filled values all the same."
            )
            found.append(Finding(ERROR, "gap", role, text))
    return found


def skipped_steps(missing: Array, days: Days, timeline: Timeline) -> Array:
    """Whether each step is on a day that has a gap.

    Where the gates do not repeat daily, as many days go together as keep them in their places.

    :param missing: whether each step has a gap in a series whose rule is to skip
    :param days: the steps
    :param timeline: their gates
    """
    group = np.arange(days.steps) // math.lcm(days.day_steps, timeline.period)
    return np.isin(group, group[missing])


def report_skipped(skipped: Array, days: Days) -> list[Finding]:
    """What to say of the days that are left out."""
    if not skipped.any():
        return []
    seams = sum(first > 0 and first + steps < days.steps for first, steps in runs(skipped))
    text = (
        f"Skipped {skipped.sum() // days.day_steps} of {days.count} days for their gaps "
        f"({_percent(skipped.mean())}): they are neither learned from nor scored."
    )
    if seams:
        text += (
            f" The battery rests through them, and keeps its charge across {seams} "
            f"such break{'s' * int(seams > 1)}."
        )
    return [Finding(SERIOUS if skipped.mean() > SERIOUS_SKIPPED else NOTE, "gap", None, text)]
