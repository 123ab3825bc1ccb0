"""Prevent look-ahead from forecast issue times and from series that are coarser than a step."""

import re
from typing import NamedTuple

import numpy as np

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.timeline import Timeline
from wind_storage_env.sites.checks.metadata import overridable_error
from wind_storage_env.sites.findings import ERROR, NOTE, SERIOUS, Finding, format_time
from wind_storage_env.sites.roles import INTRADAY, header_words
from wind_storage_env.sites.series.loading import SeriesOrigin, SeriesRows
from wind_storage_env.sites.series.resampling import Days
from wind_storage_env.support.checks import Array

USUAL_ISSUE_HOUR = 8  # of the day before: few day-ahead forecasts are out sooner
INTRADAY_HOURS = 6  # the furthest that an intraday forecast is taken to look ahead

NEGLIGIBLE_SHARE = 0.01  # a share of the steps that is too small to report


class SelectedIssues(NamedTuple):
    """The forecast issue selected for each interval, and the steps that precede all issues."""

    readings: SeriesRows
    before_first_issue: Array
    findings: list[Finding]


def _gate_times(steps: Array, days: Days, timeline: Timeline) -> Array:
    return days.time_of(timeline.signing_step(steps))


def _last_of_each_start(readings: SeriesRows) -> SeriesRows:
    """Keep each interval's latest issue. The reader has sorted the rows by issue time."""
    return readings.only(~readings.rows["start"].duplicated(keep="last").to_numpy())


def choose_issues(readings: SeriesRows, days: Days, timeline: Timeline | None) -> SelectedIssues:
    """Give each interval the last forecast that was issued before its gate.

    :param readings: with a row for each interval and issue
    :param timeline: None for a forecast that no gate shows, which then has its last issue
    """
    nothing = np.zeros(days.steps, bool)
    if timeline is None:
        return SelectedIssues(_last_of_each_start(readings), nothing, [])
    role = readings.role
    start = readings["start"]
    issued = readings["issued"]
    # An interval that covers several steps is first shown at the gate of the first.
    gates = _gate_times(days.step_at(start), days, timeline)
    in_time = issued < gates
    before_first_issue = _gate_times(np.arange(days.steps), days, timeline) <= issued.min()

    wanted = (start >= days.start) & (start < days.end) & (gates > issued.min())
    late = wanted & ~np.isin(start, start[in_time])
    findings = []
    if late.any() or not in_time.any():
        first = int(late.argmax())
        is_all = not (in_time & wanted).any()
        text = (
            f"By its column {readings.origin.issue_column!r}, the {role} has no issue before gate "
            f"closure for {'any' if is_all else len(np.unique(start[late]))} of its intervals: "
            f"{readings.place(first)} was issued at {format_time(issued[first])}, and gate "
            f"closure is at {format_time(gates[first])}. "
        )
        if is_all:
            text += "Give a forecast that is made further ahead, or leave this one out."
            error = Finding(ERROR, "look-ahead", role, text)
            return SelectedIssues(_last_of_each_start(readings), nothing, [error])
        findings.append(Finding(SERIOUS, "look-ahead", role, f"{text}They count as gaps."))
    if before_first_issue.any():
        text = (
            f"The gates of the first {before_first_issue.sum()} steps come before the first issue "
            f"of the {role}, so those steps use the naive forecast."
        )
        is_long = before_first_issue.mean() > 0.25
        findings.append(Finding(SERIOUS if is_long else NOTE, "look-ahead", role, text))
    return SelectedIssues(_last_of_each_start(readings.only(in_time)), before_first_issue, findings)


def _gate_hours(days: Days, timeline: Timeline) -> Array:
    """When each step's gate is, in hours from the start of the day before that step."""
    steps = np.arange(days.steps)
    day_before = (steps // days.day_steps - 1) * days.day_steps
    return (timeline.signing_step(steps) - day_before) * days.step / 3600


def not_yet_issued(
    role: str, issue_hour: float, days: Days, timeline: Timeline
) -> tuple[Array, list[Finding]]:
    """Find the steps whose gate closes before a built-in data set's forecast is published.

    It is published at `issue_hour` on the day before delivery.
    """
    early = _gate_hours(days, timeline) < issue_hour
    text = (
        f"The {role} on file is not out before {issue_hour:02g}:00 on the day before. For "
        f"{early.mean():.0%} of the steps that is too late, so they use the naive forecast."
    )
    return early, [Finding(SERIOUS, "look-ahead", role, text)] if early.any() else []


def check_issue_time(
    role: str, origin: SeriesOrigin, days: Days, timeline: Timeline
) -> list[Finding]:
    """Check that a forecast with no `issued` column can have been available at gate closure."""
    source = origin.source
    if source is None or source.issued:
        return []
    furthest = (timeline.window - 1) * days.step / 3600
    shown = f"bids would use it up to {furthest:g} h before delivery"
    if origin.issue_column:
        text = (
            f"The {role}, {origin}, has issue times in the column {origin.issue_column!r}, and "
            f"{shown}. Set issued = {origin.issue_column!r} under [driver.{role}], so that each "
            "step takes the last issue before gate closure."
        )
        return [overridable_error("look-ahead", role, origin, text)]
    if source.hours_ahead is not None:
        text = (
            f"The {role} is issued {source.hours_ahead:g} h ahead (hours_ahead), but {shown}. "
            "Give a forecast that is made further ahead, or leave this one out."
        )
        return [Finding(ERROR, "look-ahead", role, text)] if furthest > source.hours_ahead else []

    remedy = f"Under [driver.{role}], issued or hours_ahead says when it was issued."
    earliest_gate = _gate_hours(days, timeline).min()
    if furthest > INTRADAY_HOURS and re.search(INTRADAY, header_words(origin.column, None)):
        text = f"The {role}, {origin}, is named as one made on the day, but {shown}. {remedy}"
        return [overridable_error("look-ahead", role, origin, text)]
    if earliest_gate < 0:
        text = (
            f"The {role}, {origin}, has no issue times, so it counts as made on the day before, "
            f"but {shown}, which is sooner. {remedy}"
        )
        return [overridable_error("look-ahead", role, origin, text)]
    text = f"The {role} has no issue times, and is assumed to be on time: {shown}. {remedy}"
    level = SERIOUS if earliest_gate < USUAL_ISSUE_HOUR else NOTE
    return [Finding(level, "look-ahead", role, text)]


def price_lag(end_steps: Array, scenario: Scenario) -> tuple[Array | None, list[Finding]]:
    """Hold back each real-time price until its interval has ended.

    :param end_steps: for each step, the one in which its price's interval ends
    :param scenario: whose timing says whether prices are published after their interval
    :return: the `Episode.price_lag`, or None if no price is held back; and a note
    """
    steps = np.arange(len(end_steps))
    coarse = (end_steps > steps).mean()
    start = f"In {coarse:.0%} of the steps the real-time price's interval goes on after the step"
    if scenario.timing != "real":
        text = (
            f"{start}. Under {scenario.timing} timing, policies know it for all of that interval."
        )
        return None, [Finding(NOTE, "look-ahead", None, text)] if coarse > NEGLIGIBLE_SHARE else []
    if not coarse:
        return None, []
    last_published = np.searchsorted(np.maximum.accumulate(end_steps), steps, "right") - 1
    text = f"{start}. Policies see each price only once its interval has ended."
    return steps - last_published, [Finding(NOTE, "look-ahead", None, text)]


def check_coarse_output(
    role: str, origin: SeriesOrigin, end_steps: Array, scenario: Scenario
) -> list[Finding]:
    """Report the look-ahead from output data that are coarser than the steps.

    Output cannot be held back like a price, since the battery and the grid take it in every step.
    `end_steps` gives, for each step, the step in which its interval ends.
    """
    steps = np.arange(len(end_steps))
    if (end_steps > steps).mean() <= NEGLIGIBLE_SHARE:
        return []
    start = f"The {role} has one value for up to {(end_steps - steps).max() + 1} steps"
    sold_when_known = scenario.timeline.signing_step(end_steps) >= steps
    if sold_when_known.mean() > NEGLIGIBLE_SHARE and scenario.contract_range != (0, 0):
        text = (
            f"{start}, and the lead is {scenario.lead}: bids would be made for output that is "
            "already known. Use longer steps, a longer lead or finer data."
        )
        return [overridable_error("look-ahead", role, origin, text)]
    text = f"{start}. It is flat within them, so policies know it until its interval ends."
    return [Finding(NOTE, "look-ahead", role, text)]
