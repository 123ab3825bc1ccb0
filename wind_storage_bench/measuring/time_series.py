"""One run in detail: every step, a week to plot, and the sums of its months and days.

Each table holds numbers alone, so that those of several training seeds have a mean.
"""

from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from wind_storage_bench.measuring.gain_parts import CASH, gain_parts, less_reference
from wind_storage_bench.selection.episodes import week_steps
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import ANCILLARY_PRICES
from wind_storage_env.model.reserve_prices import priced_directions
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable
from wind_storage_env.simulation.rollout import Run
from wind_storage_env.sites.record import Record
from wind_storage_env.sites.series.clock import wall_times
from wind_storage_env.support.checks import Array

# For a scenario that names only the fixed offset on which the market's days are cut.
ZONE_OF_DATA_SET = {
    "pjm-2004": "America/New_York",
    "caiso-2015": "America/Los_Angeles",
    "dk1-2021": "Europe/Copenhagen",
    "dk2-2024": "Europe/Copenhagen",
    "heftcom-2024": "Europe/London",
    "be-2025": "Europe/Brussels",
    "ercot-2024": "America/Chicago",
}
HOUR = 3600
DAY = 24 * HOUR

CAPACITY_SOLD = ["up_sold", "down_sold"]

# The columns of the steps that are drawn, and their names in the table `dispatch`.
DISPATCH = {
    "time": "time",
    "output": "wind",
    "contract": "due",
    "imbalance": "imbalance",
    "level": "level",
    "forward_price": "forward_price",
    "buy_price": "buy_price",
    "sell_price": "sell_price",
}


def market_clocks(scenario: Scenario, start: np.datetime64) -> dict[str, Any]:
    """The clocks of a site with historical data.

    :param scenario: what is simulated
    :param start: an episode's first step
    :return: the local `timezone`, and the `utc_offset` of the market's days in seconds. Where those
        days follow daylight saving time instead, `clock` is "local".
    """
    offset = market_offset(scenario, start)
    clocks = {"utc_offset": offset, "timezone": local_zone(scenario, offset)}
    driver = scenario.driver
    is_local = isinstance(driver, Record) and driver.clock == "local" and _is_named(driver.timezone)
    return {**clocks, "clock": "local"} if is_local else clocks


def market_offset(scenario: Scenario, start: np.datetime64) -> int:
    """How far the market's standard time is ahead of UTC.

    :param scenario: what is simulated
    :param start: an episode's first step
    :return: in seconds
    """
    extras = Extras(scenario.driver)
    if extras.is_record and not is_storable(scenario) and not extras.utc_offset(scenario):
        # A user's record need not state it, but its stretches start at the market's midnight.
        seconds = int(start.astype("datetime64[s]").astype(np.int64))
        return (seconds + DAY // 2) // DAY * DAY - seconds
    return extras.utc_offset(scenario)


def local_zone(scenario: Scenario, offset: int) -> str:
    """The zone of the clock on the site's wall, with its summer time where that is known.

    :param scenario: what is simulated
    :param offset: the market's, in seconds
    :return: an IANA name, or else that offset, such as `+01:00`
    """
    driver = scenario.driver
    if isinstance(driver, Record):
        if _is_named(driver.timezone):
            return driver.timezone
        if driver.data_set in ZONE_OF_DATA_SET:
            return ZONE_OF_DATA_SET[driver.data_set]
    hours, seconds = divmod(abs(offset), HOUR)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{seconds // 60:02}"


def _is_named(timezone: str) -> bool:
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True


def on_clock(seconds: pd.Series, zone: str) -> pd.Series:
    """Times as a clock shows them.

    :param seconds: since 1970 in UTC, which is how a task's tables hold a time
    :param zone: an IANA name, or an offset such as `+01:00`
    :return: times that know their zone
    """
    return pd.to_datetime(seconds.astype(np.int64), unit="s", utc=True).dt.tz_convert(zone)


def market_days(seconds: Any, clocks: dict[str, Any]) -> Any:
    """The market's day in which each time falls.

    :param seconds: since 1970 in UTC
    :param clocks: from `market_clocks`
    :return: an array of text such as `2024-03-31`
    """
    seconds = np.asarray(seconds, np.int64)
    if clocks.get("clock") == "local":
        wall = wall_times(seconds, ZoneInfo(clocks["timezone"]))
    else:
        wall = seconds + clocks["utc_offset"]
    return wall.astype("datetime64[s]").astype("datetime64[D]").astype(str)


def ledger(steps: pd.DataFrame, reference: str, market: dict[str, Any]) -> pd.DataFrame:
    """Complete the steps that the tasks measured.

    :param steps: a row for each policy and step
    :param reference: the label of the policy that the gains are measured from
    :param market: the `market_clocks`, if the steps have a `time`
    :return: the table of steps.csv
    """
    table = steps.copy()
    if "up_sold" in table:
        # The reference has no battery, and so was shown no market for capacity.
        table[CAPACITY_SOLD] = table[CAPACITY_SOLD].fillna(0.0)
        prices = list(table.filter(regex="^ancillary_.*_price$"))
        table[prices] = table[prices].groupby("step").transform("first")
    lead = less_reference(table[CASH], reference)
    table = table.assign(gain=lead["profit"], **gain_parts(lead))
    if "time" in table:
        seconds = table.pop("time")
        table.insert(0, "time_utc", on_clock(seconds, "UTC"))
        table.insert(1, "time_local", on_clock(seconds, market["timezone"]))
        table.insert(2, "market_day", market_days(seconds, market))
    return table.drop(columns="export_value")


def export_value(run: Run) -> Array:
    """What each step's net export is worth at the forward price.

    :param run: any run
    :return: money for each step
    """
    return (run.steps["due"] + run.steps["imbalance"]) * run.episode.forward_price


def step_table(run: Run) -> pd.DataFrame:
    """What happened in each step, with what was paid at a gate moved to the step that it is for.

    :param run: any run
    :return: the columns of steps.csv that need no other run. A `time` is seconds since 1970 in UTC.
    """
    scenario = run.scenario
    episode = run.episode
    times = episode.step_starts(scenario.step_hours)
    columns = {
        "time": None if times is None else times.astype(np.int64),
        "output": episode.wind,
        "forecast": episode.wind_forecast,
        "contract": run.steps["due"],
        "forward_price": episode.forward_price,
        "price_forecast": episode.price_forecast,
        "buy_price": episode.buy_price,
        "sell_price": episode.sell_price,
        "charge": run.steps["drawn"],
        "level": run.steps["level"],
        "spilled": run.steps["spilled"],
        "imbalance": run.steps["imbalance"],
        "unhonoured": run.steps["unhonoured"],
    }
    if scenario.limit_price is not None:
        columns["rejected"] = run.steps["rejected"]
    if scenario.ancillary_limit:
        columns |= {name: run.steps[name] for name in CAPACITY_SOLD}
        prices = [ANCILLARY_PRICES[direction] for direction in priced_directions(scenario)]
        columns |= {name: getattr(episode, name) for name in prices}
    cash = run.by_delivery()
    profit = cash.pop("profit")
    columns |= {**cash, "profit": profit, "export_value": export_value(run)}
    if scenario.discount < 1:
        columns["score"] = run.discounts * run.steps["profit"]
    known = {name: values for name, values in columns.items() if values is not None}
    return pd.DataFrame(known).rename_axis("step")


def details(run: Run) -> dict[str, pd.DataFrame]:
    """A week of dispatch, and where the run has dates, its months and its days.

    :param run: any run
    :return: the tables `dispatch`, `monthly` and `daily`, each with its index as a column
    """
    steps = step_table(run)
    week = steps.iloc[_week_to_draw(steps, run.scenario.step_hours)]
    tables = {"dispatch": week.filter(list(DISPATCH)).rename(columns=DISPATCH)}
    if run.episode.start is not None:
        clocks = market_clocks(run.scenario, run.episode.start)
        days = pd.Series(market_days(steps["time"], clocks), name="day")
        tables["monthly"] = steps.groupby(days.str[:7].rename("month"))[CASH].sum()
        tables["daily"] = steps.groupby(days)[["profit"]].sum()
    return {name: table.reset_index() for name, table in tables.items()}


def _week_to_draw(steps: pd.DataFrame, step_hours: float) -> slice:
    """A week with no skipped day in it, or else the longest stretch that has none."""
    week = week_steps(step_hours)
    first = week if len(steps) >= 3 * week else 0  # past the empty start, where there is room
    edges = np.array([first, len(steps)])
    if "time" in steps:
        jumps = np.flatnonzero(np.diff(steps["time"]) > 1.5 * 3600 * step_hours) + 1
        edges = np.union1d(edges, jumps[jumps > first])
    lengths = np.minimum(np.diff(edges), week)
    best = lengths.argmax()
    return slice(edges[best], edges[best] + lengths[best])
