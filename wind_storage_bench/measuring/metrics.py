"""The metrics of a run: its cash, its energy, and how it uses the battery and the contracts."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import rainflow

from baselines import Penalty
from wind_storage_bench.measuring import speculation
from wind_storage_bench.measuring.time_series import details, export_value, step_table
from wind_storage_bench.selection.episodes import Weeks, idle_steps
from wind_storage_bench.selection.policy_loading import PreparedPolicy
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.fields import PROFIT_PARTS
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.rollout import Run
from wind_storage_env.support.checks import Array

Measure = Callable[[Sequence[Run]], Any]
MEASURED = "measured"
CHUNK_DECISIONS = 8192  # enough to share out the cost of a step, and few enough to balance the jobs
MAX_UNDATED_STEPS = 100_000  # a longer sampled episode is not audited, and would fill the disk

DEPTH_DIGITS = 4  # so that at most 10,000 depths are kept, however long the runs
AT_LIMIT = 1e-5  # of the contracts' range: an action is float32


def chunks(lengths: Sequence[int]) -> list[range]:
    """The episodes that are simulated side by side. They never depend on the number of jobs.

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
    prepared: PreparedPolicy,
    episodes: Sequence[Episode | int],
    seed: int,
    detailed: bool,
    weeks: Weeks | None = None,
    every_step: bool = False,
    measure: Measure | None = None,
    penalty: Penalty | None = None,
) -> dict[str, Any]:
    """Simulate a chunk of episodes, and measure each run.

    :param scenario: what to simulate
    :param prepared: the policy
    :param episodes: of one length, or their seeds
    :param seed: that of the first, for what draws random numbers of its own
    :param detailed: add the first episode's dispatch, its weeks, its months and its days
    :param weeks: where the episodes lie in the historical data, to add up their scores by week
    :param every_step: add all the steps of the first episode, unless it is a very long draw
    :param measure: add what this makes of the runs, under `MEASURED`
    :param penalty: add each run's `charge` under it. The episodes must then be given by seeds.
    :return: the tables by name, as `Result.tables` has them for one policy
    """
    cpu_start = time.process_time()
    wall_start = time.perf_counter()
    runs = prepared.simulate(scenario, episodes, seed)
    # A run times its decisions by the wall clock, since the CPU's is too slow to read at each step.
    # This takes out the time that went to other processes.
    cpu_share = (time.process_time() - cpu_start) / (time.perf_counter() - wall_start)
    metrics = pd.DataFrame([_metrics(run) for run in runs])
    metrics["seconds_per_decision"] *= cpu_share
    if penalty is not None:
        metrics["charge"] = penalty.charges(range(seed, seed + len(runs)), runs)
    tables = {"metrics": metrics}
    if weeks is not None:
        tables["weekly"] = _weekly(runs, weeks)
    elif detailed:
        own_weeks = Weeks.covering([0], [len(runs[0].episode)], scenario.step_hours)
        tables["weekly"] = _weekly(runs[:1], own_weeks)
    if detailed:
        tables |= details(runs[0])
    first = runs[0].episode
    if every_step and (first.start is not None or len(first) <= MAX_UNDATED_STEPS):
        tables["steps"] = step_table(runs[0]).reset_index()
    if measure is not None:
        tables[MEASURED] = measure(runs)
    return tables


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
        "export_value": export_value(run).sum(),
        # A load is negative output, and counts by its size.
        "output_energy": np.abs(run.episode.wind).sum(),
        "peak_output": np.abs(run.episode.wind).max() / scenario.step_hours,
        "position_energy": np.abs(steps["due"]).sum(),
        "squared_imbalance": (steps["imbalance"] ** 2).sum(),
        **speculation.measure(run),
    }


def _weekly(runs: Sequence[Run], weeks: Weeks) -> pd.DataFrame:
    scores = weeks.sums([run.discounts * run.by_delivery()["profit"] for run in runs])
    return pd.DataFrame({"week": np.arange(len(scores)), "score": scores})


def rainflow_cycles(levels: Array, capacity: float) -> dict[float, float]:
    """Count charge cycles by the rainflow method of ASTM E1049.

    :param levels: MWh, in the order of time
    :param capacity: the depth of a full cycle
    :return: the count at each depth, as a share of the capacity. A half cycle counts 0.5.
    """
    counted = rainflow.count_cycles((levels / capacity).tolist(), ndigits=DEPTH_DIGITS)
    return {depth: count for depth, count in counted if depth}


def usage(runs: Sequence[Run]) -> dict[str, Any]:
    """Measure a chunk of runs.

    :param runs: of one scenario
    :return: sums over them: the `counts` of cycles at `depths`, the `steps`, and those of the steps
        whose contract is `at_limit`
    """
    scenario = runs[0].scenario
    cycles: Counter[float] = Counter()
    for run in runs if scenario.capacity else ():
        levels = np.concatenate([[scenario.start_level], run.steps["level"]])
        cycles.update(rainflow_cycles(levels, scenario.capacity))
    due = np.concatenate([run.steps["due"] for run in runs])
    lowest, highest = scenario.contract_range
    margin = AT_LIMIT * (highest - lowest)
    at_limit = (due <= lowest + margin) | (due >= highest - margin)
    return {
        "depths": np.array(list(cycles), float),
        "counts": np.array(list(cycles.values()), float),
        "steps": len(due),
        "at_limit": int(at_limit.sum()),
    }
