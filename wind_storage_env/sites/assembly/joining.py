"""Join the aligned series into one episode, and report every change made to the data."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.sites.assembly import gaps
from wind_storage_env.sites.assembly.alignment import Grid
from wind_storage_env.sites.checks.look_ahead import (
    check_coarse_output,
    check_issue_time,
    not_yet_issued,
    price_lag,
)
from wind_storage_env.sites.checks.metadata import check_against_contracts, check_currencies
from wind_storage_env.sites.findings import ERROR, NOTE, SERIOUS, Finding
from wind_storage_env.sites.forecasts.fitting import Columns, FittedForecasts, with_forecasts
from wind_storage_env.sites.roles import ANCILLARY_ROLES, FORECAST_OF, POWER_ROLES, SETTLEMENT_ROLES
from wind_storage_env.sites.series.clock import midnight
from wind_storage_env.sites.series.datasets import DATA_SETS
from wind_storage_env.sites.series.resampling import MIN_DAYS, Days, repeated_value_end_steps
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from wind_storage_env.sites.record import Record


@dataclass(frozen=True, eq=False)
class Joined:
    """Historical data that are ready to simulate.

    :param episode: the whole days that are kept; None if a finding is an error
    :param split: the number of its steps that are the training period, if that can be told
    :param skipped: for each step of the grid, whether it is left out
    :param findings: those of the grid too
    :param fitted: the learned forecasts, if the site uses them
    """

    episode: Episode | None
    split: int | None
    skipped: Array | None
    findings: tuple[Finding, ...]
    fitted: FittedForecasts | None = None


def join(record: "Record", scenario: Scenario, grid: Grid) -> Joined:
    """Fill or skip gaps, prevent look-ahead, and derive the imbalance prices.
    :param scenario: gives the gates, the timing and the currency
    :return: the episode and the findings. An error is returned as a finding, and is not raised.
    """
    days = grid.days
    findings = list(grid.findings)
    if days is None:
        return Joined(None, None, None, tuple(findings))
    origins = {role: series.origin for role, series in grid.series.items()}
    findings += check_currencies(origins, scenario.currency)

    for_clock = gaps.skipped_steps(days.clock_changes, days, scenario.timeline)
    skipped = for_clock | gaps.skipped_steps(
        _missing(record, grid, "skip"), days, scenario.timeline
    )
    kept = np.flatnonzero(~skipped)
    findings += gaps.report_clock_changes(for_clock, days)
    findings += gaps.report_skipped(skipped & ~for_clock, days)
    split = _split(record, days, kept, findings)
    periods = {} if split is None else {"training": kept[:split], "scored": kept[split:]}
    columns = _without_gaps(record, scenario, grid, days, periods, findings)
    _hide_unissued(record, scenario, grid, days, columns, findings)
    lag = _check_resolution(scenario, grid, days, columns, findings)

    columns = {role: values[kept] for role, values in columns.items()}
    for role in POWER_ROLES:
        if role in columns and len(kept):
            nameplate = None if role.startswith("solar") else record.nameplate
            power = _clip_output(role, columns[role], nameplate, findings)
            columns[role] = scenario.step_hours * power
    if "wind" in columns and len(kept) and not record.data_set:
        findings += check_against_contracts(columns["wind"], scenario.contract_range[1])
    if record.rule is None and {"buy_price", "sell_price"} <= set(columns):
        findings += _check_crossed(columns, record.clip_sell_price)
    if split is None or any(finding.level == ERROR for finding in findings):
        return Joined(None, split, skipped, tuple(findings))

    buy_price, sell_price = _settlement(record.rule, columns)
    output = columns.get("wind", np.zeros(len(kept))) + columns.get("solar", 0.0)
    episode = Episode(
        wind=np.subtract(output, columns.get("load", 0.0)),
        forward_price=columns["forward_price"],
        buy_price=buy_price,
        sell_price=sell_price,
        start=days.times[kept[0]],
        times=days.times[kept] if skipped.any() else None,
        price_lag=None if lag is None else lag[kept],
        clears_late=_clears_late(scenario, grid, kept, findings),
        **{role: columns[role] for role in ANCILLARY_ROLES if role in columns},
    )
    dates = days.dates[kept][:: days.day_steps]
    episode, notes, fitted = with_forecasts(record, scenario, episode, columns, split, dates)
    if record.data_set:
        data_set = DATA_SETS[record.data_set]
        findings += [Finding(NOTE, "assumption", None, text) for text in data_set.caveats]
        if data_set.bids_first_day:
            episode = _zero_output_on(episode, slice(split, split + days.day_steps), findings)
    return Joined(episode, split, skipped, (*findings, *notes), fitted)


def _clears_late(
    scenario: Scenario, grid: Grid, kept: Array, findings: list[Finding]
) -> Array | None:
    """Whether each of the `kept` steps has a price of the next local day; None if none has."""
    timeline = scenario.timeline
    has_daily_auction = scenario.timing == "real" and timeline.period % scenario.day_steps == 0
    if grid.local_steps is None or not has_daily_auction:
        return None
    auction = timeline.signing_step(np.maximum.accumulate(grid.local_steps)[kept])
    is_late = auction > timeline.signing_step(kept)
    if not is_late.any():
        return None
    text = (
        f"In {is_late.mean():.1%} of the steps the day-ahead and reserve prices belong to the next "
        "local day. Policies see their forecasts until that day's auction has cleared."
    )
    findings.append(Finding(NOTE, "assumption", None, text))
    return is_late


def _zero_output_on(episode: Episode, day: slice, findings: list[Finding]) -> Episode:
    """Set the output to zero on a day that is simulated only to bid for the next."""
    is_counted = np.ones(len(episode))
    is_counted[day] = 0
    text = "The first scored day is only there to bid for the next: its output counts as zero."
    findings.append(Finding(NOTE, "assumption", None, text))
    forecast = None if episode.wind_forecast is None else is_counted * episode.wind_forecast
    return replace(episode, wind=is_counted * episode.wind, wind_forecast=forecast)


def _missing(record: "Record", grid: Grid, rule: str) -> Array:
    """Whether each step is in a gap of any series that has this rule."""
    masks = [s.missing & (record.gap_rule(role) == rule) for role, s in grid.series.items()]
    return np.any(masks, axis=0)


def _split(record: "Record", days: Days, kept: Array, findings: list[Finding]) -> int | None:
    """The number of `kept` steps in the training period, or None after an error."""
    count = len(kept) // days.day_steps
    if count < MIN_DAYS:
        text = (
            f"A site needs {MIN_DAYS} whole days, and skipping those with a gap leaves {count} of "
            f'{days.count}. Give more data, or fill a series whose gaps are short: gaps = "hold" '
            "under its own table."
        )
        if days.clock_changes.any():
            text += ' A day on which the clock changes is skipped too, unless clock = "standard".'
        findings.append(Finding(ERROR, "gap", None, text))
        return None
    training_days = count // 2
    if record.train_until:
        before = days.wall_start + kept * days.step < midnight(record.train_until)
        training_days = int(before.sum()) // days.day_steps
    if not 2 <= training_days <= count - 2:
        not_skipped = " that are not skipped" if count < days.count else ""
        text = (
            f"train_until ({record.train_until}) must leave at least 2 days on each side"
            f"{not_skipped}, within {days.dates[0]} to {days.dates[-1] + 1}."
        )
        findings.append(Finding(ERROR, "span", None, text))
        return None
    return training_days * days.day_steps


def _without_gaps(
    record: "Record",
    scenario: Scenario,
    grid: Grid,
    days: Days,
    periods: dict[str, Array],
    findings: list[Finding],
) -> Columns:
    """Each series with its gaps filled. A forecast stays NaN before its first issue."""
    gates = scenario.timeline.signing_step(np.arange(days.steps))
    columns = {}
    is_filled = {}
    reports = []
    for role, series in grid.series.items():
        rule = record.gap_rule(role)
        reports += gaps.report_gaps(role, series.missing, rule, days, periods)
        filled = gaps.filled(series.values, rule, gates if role in FORECAST_OF else None)
        columns[role] = np.where(series.missing, filled, series.values)
        is_used = role not in FORECAST_OF or role in record.shown_forecasts(scenario)
        is_filled[role] = series.missing & (is_used and rule != "error")
    findings += gaps.check_filled_share(is_filled, periods, record.max_filled, days)
    findings += sorted(reports, key=lambda report: -grid.series[str(report.role)].missing.sum())
    return columns


def _hide_unissued(
    record: "Record",
    scenario: Scenario,
    grid: Grid,
    days: Days,
    columns: Columns,
    findings: list[Finding],
) -> None:
    """Blank out the forecasts that are published after gate closure, and check issue times."""
    for role in record.shown_forecasts(scenario):
        if role not in columns:
            continue
        findings += check_issue_time(role, grid.series[role].origin, days, scenario.timeline)
        if record.data_set:
            issue_hour = DATA_SETS[record.data_set].issue_hour
            early, notes = not_yet_issued(role, issue_hour, days, scenario.timeline)
            columns[role] = np.where(early, np.nan, columns[role])
            findings += notes


def _check_resolution(
    scenario: Scenario, grid: Grid, days: Days, columns: Columns, findings: list[Finding]
) -> Array | None:
    """Check the series that are coarser than the steps, and return `Episode.price_lag`."""

    def end_steps(roles: list[str]) -> Array:
        by_rows = [grid.series[role].end_steps for role in roles]
        by_values = repeated_value_end_steps(np.array([columns[role] for role in roles]), days)
        return np.max([by_values, *(steps for steps in by_rows if steps is not None)], axis=0)

    for role in ("wind", "solar", "load"):
        if role in columns:
            findings += check_coarse_output(
                role, grid.series[role].origin, end_steps([role]), scenario
            )
    prices = [role for role in SETTLEMENT_ROLES if role in columns]
    if not prices and "forward_price" not in columns:  # it could not be read
        return None
    # With no real-time prices the day-ahead price stands in, and is held back as they would be.
    lag, notes = price_lag(end_steps(prices or ["forward_price"]), scenario)
    findings += notes if prices else []
    return lag


def _clip_output(
    role: str, power: Array, nameplate: float | None, findings: list[Finding]
) -> Array:
    """Clip `power` between 0 and the nameplate, and report how much that changes."""
    bounded = power.clip(0, nameplate)
    if (power < 0).mean() > 0.5 and np.nansum(power) < 0:  # an idle plant draws a little
        text = f"The {role} is mostly negative. Give it as positive, or set scale = -1."
        findings.append(Finding(ERROR, "role", role, text))
    elif nameplate is not None and (power > 1.05 * nameplate).mean() > 0.01:
        text = (
            f"The {role} reaches {np.nanmax(power):g} MW, far above the nameplate of "
            f"{nameplate:g} MW. Check its unit and scale, and the nameplate."
        )
        findings.append(Finding(ERROR, "unit", role, text))
    elif changed := int((np.abs(bounded - power) > 1e-9).sum()):
        limits = "0" if nameplate is None else f"0 or {nameplate:g} MW"
        text = f"Clipped {changed} steps of the {role} to {limits}."
        # An idle plant draws a little, and a good day passes its rating by a little.
        is_much = np.nansum(np.abs(bounded - power)) > 0.02 * np.nansum(bounded)
        if is_much:
            text += " That is over 2% of its energy: check its column."
        findings.append(Finding(SERIOUS if is_much else NOTE, "assumption", role, text))
    if role == "wind" and nameplate is not None and 0 < power.max() < 0.05 * nameplate:
        text = (
            f"The wind never passes {power.max():g} MW, far below the nameplate of {nameplate:g} "
            "MW. Check its unit and scale, and the nameplate."
        )
        findings.append(Finding(SERIOUS, "unit", role, text))
    return bounded


def _check_crossed(columns: Columns, may_clip: bool) -> list[Finding]:
    excess = columns["sell_price"] - columns["buy_price"]
    crossed = int((excess > 0).sum())
    if not crossed:
        return []
    if may_clip:
        text = f"Clipped the sell price to the buy price in {crossed} steps."
        level = SERIOUS if crossed > 0.1 * len(excess) else NOTE
        return [Finding(level, "assumption", "sell_price", text)]
    text = (
        f"The sell price is above the buy price in {crossed} steps, by up to {excess.max():g}. "
        "Check that the two are not swapped, or set clip_sell_price = true under [driver]."
    )
    return [Finding(ERROR, "role", "sell_price", text)]


def _settlement(rule: str | None, columns: Columns) -> tuple[Array, Array]:
    """The buy and the sell price. With no real-time prices, both are the day-ahead price."""
    if "buy_price" in columns:
        return columns["buy_price"], np.minimum(columns["sell_price"], columns["buy_price"])
    forward = columns["forward_price"]
    price = columns.get("real_time_price", forward)
    if rule == "two-price":
        return np.maximum(price, forward), np.minimum(price, forward)
    if rule == "double-half":
        return price + np.abs(price), price - np.abs(price) / 2
    return price, price
