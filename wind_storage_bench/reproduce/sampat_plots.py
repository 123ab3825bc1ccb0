"""The figures of Sampat and Kumar's report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from wind_storage_bench.reports.plot_style import BLUE, GREEN, GREY, ORANGE, styled
from wind_storage_bench.reproduce.output import Reproduction
from wind_storage_env.model.episode import Episode
from wind_storage_env.support.checks import Array

HOUR = 12  # steps
SHOWN_HOURS = 48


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
