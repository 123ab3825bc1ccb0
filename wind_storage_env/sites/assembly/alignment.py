"""Read and check a site's series, and align them on a common time grid."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from wind_storage_env.model.driver import NO_REAL_TIME_PRICES
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.reading import printable
from wind_storage_env.reading.cells.time_zones import find_zone
from wind_storage_env.reading.tables.archives import caching_files
from wind_storage_env.sites.checks.look_ahead import choose_issues
from wind_storage_env.sites.checks.metadata import check_copies, check_role, check_unit
from wind_storage_env.sites.checks.values import check_pairs, check_values, drop_isolated_rows
from wind_storage_env.sites.findings import ERROR, NOTE, SERIOUS, Finding, Gap, SeriesFacts
from wind_storage_env.sites.roles import AUCTION_ROLES, FORECAST_OF, unit_of
from wind_storage_env.sites.series.clock import market_clock
from wind_storage_env.sites.series.datasets import read_data_set
from wind_storage_env.sites.series.loading import (
    SeriesOrigin,
    SeriesRows,
    data_set_rows,
    read_source,
)
from wind_storage_env.sites.series.resampling import (
    Days,
    days_around,
    interval_end_steps,
    local_steps,
    resampled,
    shared_days,
    step_seconds,
    true_runs,
)
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from wind_storage_env.sites.record import Record


@dataclass(frozen=True, eq=False)
class AlignedSeries:
    """One series, resampled onto the time grid.
    :param values: in MW or per MWh; NaN where there is none
    :param missing: whether each step is in a gap. One before a forecast's first issue is not,
        nor is one on a day when the clock changes.
    :param end_steps: for each step, the step in which its interval ends; None if never later
    """

    origin: SeriesOrigin
    values: Array
    missing: Array
    end_steps: Array | None


@dataclass(frozen=True, eq=False)
class Grid:
    """All of a site's series on their common time grid, with the gaps still unfilled.

    :param days: those that the series share; None if they are too few, which is then an error
    :param series: by role; empty with no days
    :param findings: those that do not depend on the market's settings
    :param offset: the seconds by which the market's standard time is ahead of UTC
    :param local_steps: the latest `local_steps` of the auction prices; None if no step is ahead
    """

    days: Days | None
    series: dict[str, AlignedSeries]
    findings: tuple[Finding, ...]
    offset: int
    local_steps: Array | None = None


@caching_files()
def read_roles(record: "Record", failures: list[Finding] | None = None) -> dict[str, SeriesRows]:
    """Read the series that the site's settlement rule needs, by role.
    :param failures: if given, it gets an error for each series that cannot be read, and the others
        are still returned
    """
    unused = ["buy_price", "sell_price"] if record.rule else ["real_time_price"]
    if name := record.data_set:
        series = read_data_set(name)
        return {
            role: data_set_rows(series[role], role, name) for role in series if role not in unused
        }
    readings = {}
    for role, source in record.sources.items():
        if role in unused:
            continue
        try:
            readings[role] = read_source(source, role, record.nameplate)
        except (ValueError, OSError, ImportError) as error:
            if failures is None:
                raise
            failures.append(Finding(ERROR, "reading", role, printable(error)))
    return readings


def _check_set_up(record: "Record", scenario: Scenario, roles: set[str]) -> list[Finding]:
    """Say what a site lacks, and refuse real-time prices that do not match its rule."""
    findings = []
    if not roles & {"wind", "solar", "load"}:
        text = "The site is a standalone battery: it has no plant and no load."
        findings.append(Finding(NOTE, "assumption", None, text))
    if record.rule and "real_time_price" not in roles:
        text = (
            f"The rule {record.rule!r} needs a [driver.real_time_price]. Without the rule, "
            "imbalances are settled at the day-ahead price."
        )
    elif not record.has_real_time_prices(scenario):
        return [*findings, Finding(SERIOUS, "assumption", None, NO_REAL_TIME_PRICES)]
    elif not record.rule and not {"buy_price", "sell_price"} <= roles:
        text = "A site needs buy_price and sell_price, or real_time_price and a rule."
    else:
        return findings
    return [*findings, Finding(ERROR, "reading", None, text)]


def align_series(
    record: "Record", scenario: Scenario, readings: dict[str, SeriesRows]
) -> tuple[Grid, dict[str, SeriesFacts]]:
    """Check the series, and resample them onto the scenario's steps.
    :param scenario: gives the step length, and the gates where a forecast has issue times
    :param readings: one or more series, by role
    :return: the grid, and the facts of each series
    """
    step = step_seconds(scenario.step_hours)
    findings = _check_set_up(record, scenario, {*readings, *record.sources})
    readings = dict(readings)
    for role in readings:
        readings[role], strays = drop_isolated_rows(readings[role])
        findings += [*strays, *check_role(readings[role])]
        findings += check_unit(readings[role], record.nameplate)

    # A built-in data set's forecast may begin late, and does not then shorten the record.
    may_begin_late = set(FORECAST_OF) if record.data_set else set()
    spans = {role: series.span for role, series in readings.items() if role not in may_begin_late}
    clock, offset, notes = market_clock(record.timezone, record.clock == "local", [*spans.values()])
    findings += notes
    days = None
    try:
        days, notes = shared_days(spans, step, clock, record.start, record.end)
        findings += notes
    except ValueError as error:
        findings.append(Finding(ERROR, "span", None, str(error)))

    aligned = {}
    facts = {}
    for role, whole in list(readings.items()):
        own_days = days or days_around(whole.span, step, clock)
        not_a_gap = np.zeros(own_days.steps, bool)
        if role in may_begin_late:
            not_a_gap = own_days.time_of(np.arange(own_days.steps)) < whole.span[0]
        if "issued" in whole.rows:
            timeline = scenario.timeline if role in record.shown_forecasts(scenario) else None
            readings[role], not_a_gap, notes = choose_issues(whole, own_days, timeline)
            findings += notes
        aligned[role] = _align(readings[role], own_days, not_a_gap | own_days.clock_changes)
        facts[role] = _facts(readings[role], aligned[role], own_days, record.gap_rule(role))
        findings += check_values(readings[role], own_days)
    findings += check_copies(readings)
    if record.data_set:  # its extreme values are known to be real
        findings = [finding for finding in findings if finding.kind != "spike"]
    if days is None:
        return Grid(None, {}, tuple(findings), offset), facts
    if not record.data_set:  # users cannot change how built-in series are aligned
        findings += check_pairs(readings, days)
    return Grid(days, aligned, tuple(findings), offset, _local_steps(record, readings, days)), facts


def _local_steps(record: "Record", readings: dict[str, SeriesRows], days: Days) -> Array | None:
    """Place the auction prices by the market's zone, or by their own where that is further east."""
    steps = latest = np.arange(days.steps)
    for role in readings.keys() & AUCTION_ROLES:
        source = readings[role].origin.source
        market = find_zone(role, record.timezone)
        own = find_zone(role, source.timezone if source else None)
        # Timestamps in UTC say nothing of where the market's day begins.
        is_local = own and any(own.utcoffset(datetime(2024, month, 15)) for month in (1, 7))
        for zone in filter(None, {market, own if is_local else None}):
            latest = np.maximum(latest, local_steps(readings[role], days, zone))
    return latest if (latest > steps).any() else None


def _align(readings: SeriesRows, days: Days, not_a_gap: Array) -> AlignedSeries:
    values = resampled(readings, days)
    end_steps = interval_end_steps(readings, days)
    aligned = AlignedSeries(readings.origin, values, np.isnan(values) & ~not_a_gap, end_steps)
    # A record is pickled for every worker, so a trivial array is dropped.
    return (
        aligned if (end_steps > np.arange(days.steps)).any() else replace(aligned, end_steps=None)
    )


def _facts(readings: SeriesRows, aligned: AlignedSeries, days: Days, gap_rule: str) -> SeriesFacts:
    values = readings["value"]
    start, end = readings.span
    times = days.times
    gaps = (
        Gap(times[first], float(steps * days.step / 3600))
        for first, steps in true_runs(aligned.missing)
    )
    return SeriesFacts(
        role=readings.role,
        file=readings.origin.file,
        column=readings.origin.column,
        file_unit=readings.origin.unit,
        unit=unit_of(readings.role),
        start=np.datetime64(start, "s"),
        end=np.datetime64(end, "s"),
        step_seconds=readings.step_seconds,
        rows=len(values),
        low=float(values.min()),
        mean=float(np.average(values, weights=readings["end"] - readings["start"])),
        high=float(values.max()),
        gap_rule=gap_rule,
        missing_share=float(aligned.missing.mean()),
        gaps=tuple(gaps),
        times=times,
        values=aligned.values,
    )
