"""One run in detail: every step, a week to draw, and the sums of its months and days.

Each table holds numbers alone, so that those of several training seeds have a mean.
"""

import numpy as np
import pandas as pd

from wind_storage_bench.results.gain_parts import CASH
from wind_storage_bench.results.ledger import CAPACITY_SOLD, market_days
from wind_storage_bench.scoring.local_time import market_offset
from wind_storage_bench.scoring.overlaps import week_steps
from wind_storage_env.model.ancillary_prices import priced_directions
from wind_storage_env.model.episode import ANCILLARY_PRICES
from wind_storage_env.simulation.playing import Run
from wind_storage_env.support.checks import Array

# The columns of the steps that are drawn, and their names in the table `dispatch`.
DISPATCH = {
    "time": "time",
    "output": "wind",
    "contract": "due",
    "level": "level",
    "forward_price": "forward_price",
    "buy_price": "buy_price",
    "sell_price": "sell_price",
}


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
        offset = market_offset(run.scenario, run.episode.start)
        days = pd.Series(market_days(steps["time"], offset), name="day")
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
