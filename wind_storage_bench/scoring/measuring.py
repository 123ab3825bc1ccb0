"""The task of a benchmark: one policy plays a chunk of episodes, and each run is measured."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from wind_storage_bench.scoring.entrants import Entrant
from wind_storage_bench.scoring.overlaps import Weeks, week_steps
from wind_storage_env.drivers.interval import Interval
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.fields import PROFIT_PARTS
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable
from wind_storage_env.simulation.playing import Run
from wind_storage_env.support.checks import Array

DISPATCH = ["wind", "due", "level", "forward_price"]
CHUNK_DECISIONS = 8192  # enough to share out the cost of a step, and few enough to balance the jobs


def chunks(lengths: Sequence[int]) -> list[range]:
    """The episodes that are played side by side. They never depend on the number of jobs.

    :param lengths: each episode's steps
    :return: the episodes of each chunk, by their places
    """
    found = []
    first = 0
    for steps, alike in groupby(lengths):
        last = first + len(list(alike))
        size = 2 ** int(np.log2(max(CHUNK_DECISIONS / steps, 1)))
        found += [range(i, min(i + size, last)) for i in range(first, last, size)]
        first = last
    return found


def score_chunk(
    scenario: Scenario,
    entrant: Entrant,
    episodes: Sequence[Episode | int],
    seed: int,
    detailed: bool,
    weeks: Weeks | None = None,
) -> dict[str, pd.DataFrame]:
    """Play a chunk of episodes, and measure each run.

    :param scenario: what to play
    :param entrant: the policy
    :param episodes: of one length, or their seeds
    :param seed: that of the first, for what draws random numbers of its own
    :param detailed: add the first episode's dispatch, its weeks and its months
    :param weeks: where the episodes lie in a record, to add up all their scores by its weeks
    :return: the tables by name, as `Result.tables` has them for one policy
    """
    runs = entrant.play(scenario, episodes, seed)
    tables = {"metrics": pd.DataFrame([_metrics(run) for run in runs])}
    if weeks is not None:
        tables["weekly"] = _weekly(runs, weeks)
    elif detailed:
        own_weeks = Weeks.covering([0], [len(runs[0].episode)], scenario.step_hours)
        tables["weekly"] = _weekly(runs[:1], own_weeks)
    return tables | _details(runs[0]) if detailed else tables


def idle_steps(scenario: Scenario) -> int:
    """The steps at an episode's start that stand for no time, and so count in no yearly figure.

    :param scenario: any scenario
    :return: for contract intervals, which follow end to end, those in which the first is signed
    """
    return scenario.gate + scenario.lead if isinstance(scenario.driver, Interval) else 0


def _metrics(run: Run) -> dict[str, Any]:
    steps = run.steps
    scenario = run.scenario
    discounts = run.discounts
    taken = np.maximum(-steps["drawn"], 0).sum() / scenario.discharge_efficiency
    real_time = steps["surplus_revenue"] - steps["shortfall_cost"]
    return {
        "score": run.score,
        **{name: steps[name].sum() for name in ("profit", *PROFIT_PARTS)},
        **{f"discounted_{name}": (discounts * steps[name]).sum() for name in PROFIT_PARTS},
        "discounted_contracts": (discounts * steps["contract"]).sum(),
        "discounted_real_time_cash": (discounts * np.abs(real_time)).sum(),
        "imbalance_energy": np.abs(steps["imbalance"]).sum(),
        "unhonoured_energy": steps["unhonoured"].sum(),
        "spilled_energy": steps["spilled"].sum(),
        "cycles": taken / scenario.capacity if scenario.capacity else 0.0,
        "hours": (len(run.episode) - idle_steps(scenario)) * scenario.step_hours,
        "seconds_per_decision": run.seconds_per_decision,
    }


def _by_delivery(run: Run) -> dict[str, Array]:
    """The profit and its parts, with each contract in the period of its delivery and imbalance."""
    parts = {name: run.steps[name] for name in PROFIT_PARTS}
    parts["forward_revenue"] = run.steps["due"] * run.episode.forward_price
    return {
        "profit": np.sum([sign * parts[name] for name, sign in PROFIT_PARTS.items()], 0),
        **parts,
    }


def _weekly(runs: Sequence[Run], weeks: Weeks) -> pd.DataFrame:
    scores = weeks.sums([run.discounts * _by_delivery(run)["profit"] for run in runs])
    return pd.DataFrame({"week": np.arange(len(scores)), "score": scores})


def _details(run: Run) -> dict[str, pd.DataFrame]:
    """A week of dispatch, and on a record the profit month by month."""
    frame = run.to_frame().assign(**_by_delivery(run))
    scenario = run.scenario
    week = week_steps(scenario.step_hours)
    first = week if len(frame) >= 3 * week else 0  # past the empty start, where there is room
    tables = {"dispatch": frame[DISPATCH].iloc[first : first + week]}
    if "time" in frame:
        local = frame["time"] + _market_offset(scenario, frame["time"].iloc[0])
        month = local.dt.strftime("%Y-%m").rename("month")
        tables["monthly"] = frame.groupby(month)[["profit", *PROFIT_PARTS]].sum()
    return {name: table.reset_index() for name, table in tables.items()}


def _market_offset(scenario: Scenario, start: pd.Timestamp) -> pd.Timedelta:
    """How far the market's clock is ahead of UTC, for an episode that begins at `start`."""
    extras = Extras(scenario.driver)
    if extras.is_record and not is_storable(scenario) and not extras.utc_offset(scenario):
        # A user's record need not state it, but its stretches start at the market's midnight.
        return (start + pd.Timedelta(hours=12)).floor("D") - start
    return pd.Timedelta(seconds=extras.utc_offset(scenario))
