"""The task of a benchmark: one policy plays a chunk of episodes, and each run is measured."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from wind_storage_bench.scoring.entrants import Entrant
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.playing import Run, play

# The parts of the profit, each with its sign.
PARTS = {
    "forward_revenue": 1,
    "surplus_revenue": 1,
    "shortfall_cost": -1,
    "cycling_cost": -1,
    "penalty_cost": -1,
}
DISPATCH = ["wind", "due", "level", "forward_price"]
CHUNK_DECISIONS = 8192  # enough to share out the cost of a step, and few enough to balance the jobs
WEEK_HOURS = 168


def chunks(lengths: Sequence[int]) -> list[range]:
    """The episodes that are played side by side. They never depend on the number of jobs."""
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
) -> dict[str, pd.DataFrame]:
    """The tables of `episodes`, which may be given by their seeds. `detailed` adds the first's."""
    drawn = [e if isinstance(e, Episode) else scenario.sample(e) for e in episodes]
    try:
        runs = play(scenario, entrant.fresh(scenario, seed), drawn)
    except (ValueError, IndexError, TypeError):
        if entrant.baseline:
            raise
        # A user's predict may take one observation only. Any other fault shows again here.
        policy = entrant.fresh(scenario, seed)
        runs = [play(scenario, policy, [episode], batched=False)[0] for episode in drawn]
    metrics = pd.DataFrame([_metrics(run) for run in runs])
    return {"metrics": metrics, **(_details(runs[0]) if detailed else {})}


def _metrics(run: Run) -> dict[str, Any]:
    steps = run.steps
    scenario = run.scenario
    discounts = run.discounts
    taken = np.maximum(-steps["drawn"], 0).sum() / scenario.discharge_efficiency
    real_time = steps["surplus_revenue"] - steps["shortfall_cost"]
    length = len(run.episode)
    timeline = scenario.timeline
    if length == timeline.first_round:  # single contract intervals follow end to end
        length = timeline.period
    return {
        "score": run.score,
        **{name: steps[name].sum() for name in ("profit", *PARTS)},
        **{f"discounted_{name}": (discounts * steps[name]).sum() for name in PARTS},
        "discounted_contracts": (discounts * steps["contract"]).sum(),
        "discounted_real_time_cash": (discounts * np.abs(real_time)).sum(),
        "imbalance_energy": np.abs(steps["imbalance"]).sum(),
        "unhonoured_energy": steps["unhonoured"].sum(),
        "spilled_energy": steps["spilled"].sum(),
        "cycles": taken / scenario.capacity if scenario.capacity else 0.0,
        "hours": length * scenario.step_hours,
        "seconds_per_decision": run.seconds_per_decision,
    }


def _details(run: Run) -> dict[str, pd.DataFrame]:
    """A week of dispatch, the score week by week, and on a record the profit month by month."""
    frame = run.to_frame()
    scenario = run.scenario
    # A contract counts when it is delivered, so that it falls in one period with its imbalance.
    frame["forward_revenue"] = frame["due"] * frame["forward_price"]
    frame["profit"] = sum(sign * frame[name] for name, sign in PARTS.items())

    week = max(round(WEEK_HOURS / scenario.step_hours), 1)
    weeks = np.array_split(run.discounts * frame["profit"].to_numpy(), max(len(frame) // week, 1))
    first = week if len(frame) >= 3 * week else 0  # past the empty start, where there is room
    tables = {
        "weekly": pd.DataFrame({"score": [part.sum() for part in weeks]}).rename_axis("week"),
        "dispatch": frame[DISPATCH].iloc[first : first + week],
    }
    if "time" in frame:
        local = frame["time"]
        start = frame["time"].iloc[0]
        if hasattr(
            scenario.driver, "length"
        ):  # a record's stretches start at the market's midnight
            local = local + ((start + pd.Timedelta(hours=12)).floor("D") - start)
        month = local.dt.strftime("%Y-%m").rename("month")
        tables["monthly"] = frame.groupby(month)[["profit", *PARTS]].sum()
    return {name: table.reset_index() for name, table in tables.items()}
