"""Table 1 and the bounds of Sampat and Kumar's report on a building with a battery."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import wind_storage_env as ws
from baselines import building
from wind_storage_bench.reproduce.output import Reproduction
from wind_storage_bench.reproduce.sampat_plots import HOUR, plot_loads, plot_setting
from wind_storage_bench.running.tasks import Task
from wind_storage_env.sites.datasets import fetch

WEEK = 168 * HOUR
MARKETS = {
    "both": "both",
    "day_ahead_only": "day-ahead",
    "real_time_only": "real-time",
    "none": "none",
}
# Their code has 1 MW where the text has 0.5, and leaves 1/12 hour out of the unmet load's cost.
AS_RUN: dict[str, Any] = {
    "power": 1,
    "trade_limit": 1,
    "min_contract": -1 / HOUR,
    "max_contract": 1 / HOUR,
    "unmet_load_factor": 12,
}
METHODS = ("perfect_information", "mean_value", "restricted_states", "receding_horizon")
PARTS = ("day_ahead_revenue", "real_time_revenue", "unmet_cost")
REPORTED = {
    "both": 711.08,
    "day_ahead_only": -921.73,
    "real_time_only": -31.32,
    "none": -10293.23,
    "perfect_information": 714.18,
    "mean_value": 697.61,
    "restricted_states": 698.92,
    "receding_horizon": 697.64,
    "sddp_bound": 554.88,
    "sddp": 554.79,
    "repeated": 712.99,
}


def _dispatch(
    method: Any, scenario: ws.Scenario, episodes: list[ws.Episode], **options: Any
) -> dict[str, Any]:
    plan = method(scenario, episodes, **options)
    arrays = asdict(plan)
    return {
        "value": plan.value,
        "revenues": plan.revenues,
        "first": {name: values[0] for name, values in arrays.items()},
        "mean": {name: values.mean(0) for name, values in arrays.items()},
    }


def _sddp(scenario: ws.Scenario, episodes: list[ws.Episode], **options: Any) -> dict[str, Any]:
    found = building.sddp(scenario, episodes, **options)
    return {
        name: getattr(found, name)
        for name in ("value", "interval", "bound", "converged", "history")
    }


def _repeated(
    scenario: ws.Scenario, week: ws.Episode, profiles: Any, **options: Any
) -> dict[str, Any]:
    value, *interval = building.repeated_extensive_form(scenario, week, profiles, **options)
    return {"value": value, "interval": interval}


def _summary(found: dict[str, Any]) -> dict[str, Any]:
    """The numbers of one setting, from the results of its tasks."""
    row: dict[str, Any] = {name: result["value"] for name, result in found.items()}
    row["value_of_stochastic_solution"] = row["both"] - row["mean_value"]
    row["value_of_perfect_information"] = row["perfect_information"] - row["both"]
    if "sddp" in found:
        row["sddp_bound"] = found["sddp"]["bound"]
        row["sddp_converged"] = found["sddp"]["converged"]
    row["intervals"] = {
        name: result["interval"] for name, result in found.items() if "interval" in result
    }
    row["parts"] = {
        name: {part: float(found[name]["mean"][part].sum()) for part in (*PARTS, "unhonoured")}
        for name in MARKETS
    }
    return row


def _write_tables(job: Reproduction, rows: dict[str, dict[str, Any]]) -> None:
    def text(row: dict[str, Any], name: str) -> str:
        low, high = row["intervals"].get(name, (None, None))
        return f"{row[name]:,.2f}" + ("" if low is None else f" ± {(high - low) / 2:.2f}")

    for setting, row in rows.items():
        table = pd.DataFrame(row["parts"]).T.rename(columns={"unhonoured": "unhonoured MWh"})
        table.insert(0, "total", [row[name] for name in MARKETS])
        job.save(f"table-1-{setting.replace('_', '-')}", table.rename_axis("markets"))
        job.tables[f"Table 1, {setting.replace('_', ' ')} (USD)"] = table.map("{:z,.2f}".format)
    names = [name for name, value in rows["as_run"].items() if isinstance(value, float)]
    shown = {
        setting.replace("_", " "): [text(row, name) for name in names]
        for setting, row in rows.items()
    }
    reported = [
        f"{REPORTED[name]:,.2f}" if name in REPORTED and not job.quick else "" for name in names
    ]
    job.tables["Expected revenue (USD)"] = pd.DataFrame({"their report": reported, **shown}, names)
    figures = {setting: [row[name] for name in names] for setting, row in rows.items()}
    job.save("bounds", pd.DataFrame(figures, names).rename_axis("case"))


def reproduce(job: Reproduction, table_only: bool) -> dict[str, Any]:
    """Solve the report's week in every way, as their code ran and as their text reads.

    :param job: the run's settings and its folder
    :param table_only: leave out the slow methods and the figures
    :return: the figures of each of the two settings
    """
    recorded = ws.load_scenario("caiso-2015", period="all", episode_steps=None)
    year = recorded.sample(0)
    paths = 4 if job.quick else 50
    steps = 8 * HOUR if job.quick else WEEK
    week = year[:steps]
    loads = np.loadtxt(fetch("caiso-2015", "sampleloadperm.csv")).reshape(-1, WEEK)[:paths, :steps]
    episodes = [replace(week, wind=-megawatts / HOUR) for megawatts in loads]
    settings = {
        "as_run": ws.load_scenario("building", **AS_RUN),
        "as_written": ws.load_scenario("building"),
    }

    tasks: dict[str, Task] = {}
    if not table_only:  # the longest first, so that the jobs end together
        profiles = building.weekly_profiles(-year.wind, seed=job.seed)
        for name, scenario in settings.items():
            tasks[f"{name} sddp"] = partial(_sddp, scenario, episodes, seed=job.seed)
            tasks[f"{name} restricted_states"] = partial(
                _dispatch, building.restricted_states, scenario, episodes
            )
            tasks[f"{name} receding_horizon"] = partial(
                _dispatch, building.receding_horizon, scenario, episodes, seed=job.seed
            )
            tasks[f"{name} repeated"] = partial(
                _repeated, scenario, week, profiles, paths=paths, seed=job.seed
            )
    for name, scenario in settings.items():
        for key, markets in MARKETS.items():
            tasks[f"{name} {key}"] = partial(
                _dispatch,
                building.extensive_form,
                scenario.replace(participation=markets),
                episodes,
            )
        tasks[f"{name} perfect_information"] = partial(
            _dispatch, building.perfect_information, scenario, episodes
        )
        tasks[f"{name} mean_value"] = partial(
            _dispatch, building.mean_value_plan, scenario, episodes
        )
    results = job.run("sampat", tasks)

    order = [*MARKETS, *METHODS, "sddp", "repeated"]
    found = {
        name: {key: results[f"{name} {key}"] for key in order if f"{name} {key}" in results}
        for name in settings
    }
    rows = {name: _summary(each) for name, each in found.items()}
    _write_tables(job, rows)
    if not table_only:
        plot_loads(job, profiles * HOUR)
        for name, each in found.items():
            plot_setting(job, name.replace("_", "-"), week, each)
    return rows
