"""Table 1, the bounds and the figures of Sampat and Kumar's report on a building with a battery."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import wind_storage_env as ws
from baselines import building
from wind_storage_bench.reports.plots.style import BLUE, GREEN, GREY, ORANGE, styled
from wind_storage_bench.reproduce.reproduction import Reproduction
from wind_storage_bench.running.tasks import Task
from wind_storage_env.model.episode import Episode
from wind_storage_env.sites.series.datasets import fetch
from wind_storage_env.support.checks import Array

HOUR = 12  # steps
SHOWN_HOURS = 48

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


def _by_hour(columns: dict[str, Array]) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    return table.set_index(pd.Index(np.arange(len(table)) / HOUR, name="hour"))


@styled
def plot_loads(job: Reproduction, profiles: Array) -> None:
    """Draw the range of the load's profiles.

    :param job: the run's settings and its folder
    :param profiles: in MW, a row for each
    """
    table = _by_hour({"mean": profiles.mean(0), "least": profiles.min(0), "most": profiles.max(0)})
    figure = Figure(figsize=(8, 3.2))
    axes = figure.subplots()
    axes.fill_between(
        table.index,
        table["least"],
        table["most"],
        color="#CCCCCC",
        label=f"range of {len(profiles)} profiles",
    )
    axes.plot(table["mean"], color=BLUE, linewidth=0.7, label="mean")
    axes.set(xlabel="hour", ylabel="load (MW)", title="Load scenarios")
    figure.legend(loc="outside lower center", ncols=2)
    job.save("loads", table, figure)


@styled
def plot_setting(job: Reproduction, name: str, week: Episode, found: dict[str, Any]) -> None:
    """Draw the four figures of one setting.

    :param job: the run's settings and its folder
    :param name: `as-run` or `as-written`
    :param week: the prices
    :param found: each task's result, by its case
    """
    for kind, make in (
        ("revenue", _plot_revenue),
        ("dispatch", _plot_dispatch),
        ("spread", _plot_distribution),
        ("sddp", _plot_convergence),
    ):
        table, figure = make(week, found)
        figure.suptitle(f"{figure.get_suptitle()}, {name.replace('-', ' ')}")
        job.save(f"{kind}-{name}", table, figure)


def _plot_revenue(week: Episode, found: dict[str, Any]) -> tuple[pd.DataFrame, Figure]:
    figure = Figure(figsize=(9, 3.8))
    tables = {}
    figure.suptitle("Expected revenue so far")
    for axes, markets in zip(figure.subplots(1, 2), ("both", "day_ahead_only"), strict=True):
        mean = found[markets]["mean"]
        parts = {
            "day-ahead": mean["day_ahead_revenue"],
            "real-time": mean["real_time_revenue"],
            "unmet load": -mean["unmet_cost"],
        }
        tables[markets] = table = _by_hour({**parts, "total": sum(parts.values())}).cumsum()
        for column, colour, style in zip(
            table, (BLUE, GREEN, ORANGE, "black"), ("--", "-.", ":", "-"), strict=True
        ):
            axes.plot(table[column], style, color=colour, label=column)
        axes.set(xlabel="hour", ylabel="USD", title=f"markets: {markets.replace('_', ' ')}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return pd.concat(tables, names=["markets"]), figure


def _plot_dispatch(week: Episode, found: dict[str, Any]) -> tuple[pd.DataFrame, Figure]:
    first = found["both"]["first"]
    panels = {
        "USD/MWh": {"real-time price": week.buy_price, "day-ahead price": week.forward_price},
        "sold (MW)": {
            "real-time trade": HOUR * first["trade"],
            "day-ahead position": HOUR * first["position"],
        },
        "unmet load (MW)": {"unmet load": HOUR * first["unmet"].round(9)},
        "level (MWh)": {"level": first["level"]},
    }
    table = _by_hour({name: values for panel in panels.values() for name, values in panel.items()})
    figure = Figure(figsize=(9, 7))
    figure.suptitle("The first two days of one path in both markets")
    for axes, (label, panel) in zip(figure.subplots(4, sharex=True), panels.items(), strict=True):
        for name, colour, width in zip(
            panel, (GREEN if len(panel) > 1 else GREY, BLUE), (0.7, 1.8), strict=False
        ):
            axes.plot(
                table[name].loc[:SHOWN_HOURS],
                color=colour,
                linewidth=width,
                drawstyle="steps-post",
                label=name,
            )
        axes.set_ylabel(label)
        if len(panel) > 1:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    axes.set_xlabel("hour")
    return table, figure


def _plot_distribution(week: Episode, found: dict[str, Any]) -> tuple[pd.DataFrame, Figure]:
    names = {
        "mean_value": "mean-value plan",
        "restricted_states": "restricted states",
        "both": "extensive form",
        "perfect_information": "perfect information",
    }
    table = pd.DataFrame(
        {label: found[name]["revenues"] for name, label in names.items()}
    ).rename_axis("path")
    figure = Figure(figsize=(7, 3.4))
    figure.suptitle("Revenue over the load paths")
    axes = figure.subplots()
    for row, label in enumerate(table):
        axes.plot(
            table[label], row + np.linspace(-0.2, 0.2, len(table)), ".", color=BLUE, alpha=0.6
        )
        axes.plot([table[label].mean()] * 2, [row - 0.35, row + 0.35], color="black")
    axes.set_yticks(range(len(names)), list(table))
    axes.set_xlabel("USD (the bar is the mean)")
    return table, figure


def _plot_convergence(week: Episode, found: dict[str, Any]) -> tuple[pd.DataFrame, Figure]:
    history = found["sddp"]["history"]
    table = pd.DataFrame(
        history,
        pd.RangeIndex(1, len(history) + 1, name="iteration"),
        ["bound", "simulated", "half_width"],
    )
    figure = Figure(figsize=(6, 3.8))
    figure.suptitle("SDDP")
    axes = figure.subplots()
    axes.plot(table["bound"], color=BLUE, label="upper bound")
    axes.errorbar(
        table.index,
        table["simulated"],
        table["half_width"],
        fmt=".",
        color=ORANGE,
        label="simulated, 95%",
    )
    axes.axhline(found["both"]["value"], color=GREY, linestyle="--", label="extensive form")
    axes.set(xlabel="iteration", ylabel="expected revenue (USD)")
    axes.locator_params(axis="x", integer=True)
    axes.legend()
    return table, figure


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
