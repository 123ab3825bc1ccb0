"""Figures 3 to 7 of Chowdhury et al. (2016), drawn from their tables."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from wind_storage_bench.reports.plot_style import COLOURS, GREY, MARKERS, styled

GAIN = "gain over no battery (USD, discounted)"
STYLES = ("-", "--", "-.", ":")


def _draw_curve(axes: Axes, table: pd.DataFrame, column: str, **style: Any) -> None:
    axes.plot(table.index, table[column], markersize=3.5, **style)
    low = table[f"{column}_low"]
    high = table[f"{column}_high"]
    axes.fill_between(table.index, low, high, color=style["color"], alpha=0.15, linewidth=0)
    axes.set_xlabel("capacity (MWh)")
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))


def _draw_policies(axes: Axes, table: pd.DataFrame, column: str) -> None:
    for marker, (policy, part) in zip(MARKERS, table.groupby("policy", sort=False), strict=False):
        _draw_curve(
            axes,
            part.droplevel("policy"),
            column,
            color=COLOURS[policy],
            marker=marker,
            label=policy,
        )


@styled
def plot_by_capacity(table: pd.DataFrame, column: str, label: str, title: str) -> Figure:
    """One quantity against the capacity, for each policy.

    :param table: indexed by capacity and policy
    :param column: the quantity, whose interval is in `_low` and `_high`
    :param label: its name and unit
    :param title: the figure's
    :return: the figure
    """
    figure = Figure(figsize=(6, 4))
    axes = figure.subplots()
    _draw_policies(axes, table, column)
    axes.set(ylabel=label, title=title)
    axes.legend()
    return figure


@styled
def plot_gains(table: pd.DataFrame, title: str) -> Figure:
    """Two cases side by side, or else one with its bounds, and its smallest capacities enlarged.

    :param table: indexed by any case, the capacity and the policy
    :param title: the figure's
    :return: the figure
    """
    figure = Figure(figsize=(9, 3.8))
    figure.suptitle(title)
    left, right = panels = figure.subplots(1, 2)
    if "case" in table.index.names:
        for axes, (case, part) in zip(panels, table.groupby("case", sort=False), strict=True):
            _draw_policies(axes, part.droplevel("case"), "gain")
            axes.set_title(case, fontsize=10)
    else:
        small = table[table.index.get_level_values("capacity") <= 50]
        for axes, part in ((left, table), (right, small.drop("clairvoyant", level="policy"))):
            _draw_policies(axes, part, "gain")
            bounds = part.xs("small-battery", level="policy")
            axes.plot(bounds["upper_bound"], "--", color=GREY, label="upper bound")
        right.set_title("up to 50 MWh", fontsize=10)
    left.set_ylabel(GAIN)
    left.legend()
    return figure


@styled
def plot_cases(table: pd.DataFrame, title: str) -> Figure:
    """A panel for each policy, with its gain in each case.

    :param table: indexed by case, capacity and policy
    :param title: the figure's
    :return: the figure
    """
    figure = Figure(figsize=(10, 3.8))
    figure.suptitle(title)
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (policy, part) in zip(panels, table.groupby("policy", sort=False), strict=True):
        for style, (case, line) in zip(STYLES, part.groupby("case", sort=False), strict=True):
            _draw_curve(
                axes,
                line.droplevel(["case", "policy"]),
                "gain",
                color=COLOURS[policy],
                linestyle=style,
                label=case,
            )
        axes.set_title(policy, fontsize=10)
    panels[0].set_ylabel(GAIN)
    panels[0].legend()
    return figure


@styled
def plot_trace(table: pd.DataFrame) -> Figure:
    """Figure 5: the decisions of two policies, step by step.

    :param table: indexed by policy and step
    :return: the figure
    """
    figure = Figure(figsize=(7, 7))
    figure.suptitle("Figure 5: 21 steps of pjm-blocks with 30 MWh")
    price, contract, due, level = figure.subplots(4, sharex=True)
    common = table.loc["small-battery"]
    price.plot(common["price_offered"], color=GREY, marker=".")
    due.plot(common["wind"], ":", color="black", label="wind")
    for marker, (policy, part) in zip(MARKERS, table.groupby("policy", sort=False), strict=False):
        for axes, column in ((contract, "contract"), (due, "due"), (level, "level")):
            line = part[column].droplevel("policy")
            axes.plot(line, color=COLOURS[policy], marker=marker, markersize=3.5, label=policy)
    price.set_ylabel("price on offer\n(USD/MWh)")
    contract.set_ylabel("contract signed\n(MWh)")
    due.set_ylabel("wind and contract\ndue (MWh)")
    level.set(ylabel="level (MWh)", xlabel="step (6 hours)", xticks=common.index[::4])
    figure.legend(*due.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
