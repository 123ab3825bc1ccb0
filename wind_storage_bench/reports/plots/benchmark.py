"""The pictures of a benchmark and of a sweep."""

import itertools
import math
from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, DateFormatter, date2num
from matplotlib.figure import Figure

from wind_storage_bench.measuring.gain_parts import GAIN_PARTS
from wind_storage_bench.measuring.time_series import on_clock
from wind_storage_bench.reports.plots.style import (
    GREY,
    MARKERS,
    ORANGE,
    TIGHT_LEGEND,
    WIDTH,
    colours,
    error_bars,
    new_axes,
    rounded_axis,
    scale_prices,
    short,
    styled,
)
from wind_storage_bench.reports.text import benchmark as benchmark_text
from wind_storage_bench.reports.text import formatting
from wind_storage_bench.reports.text.gains import PART_NAMES
from wind_storage_bench.results.result import Result
from wind_storage_bench.results.sweep import Sweep
from wind_storage_env.scenarios.files import spell
from wind_storage_env.support.checks import Array

# Greys and hatching for the parts of a gain, since the colours belong to the policies.
PART_FILLS = (
    *(("#444444", ""), ("#DDDDDD", "///"), ("#999999", ""), ("w", "xxx")),
    *(("#BBBBBB", "..."), ("w", "---")),
)


@styled
def gains(result: Result) -> Figure:
    """Each policy's gain and interval, against the bounds.

    :param result: a benchmark
    :return: the figure
    """
    labels = [p for p in benchmark_text.ranked(result)[::-1] if p != "clairvoyant"]
    rows = result.summary.loc[labels]
    colour = colours(result.study["policies"])
    figure, axes = new_axes(1.3 + 0.3 * len(labels))
    places = np.arange(len(labels))
    error = error_bars(rows, "gain")
    axes.barh(places, rows["gain"], 0.7, color=[colour[label] for label in labels])
    axes.errorbar(rows["gain"], places, xerr=error, fmt="none", color="k", capsize=3, lw=1)
    axes.set_yticks(places, map(short, labels))
    axes.axvline(0, color=GREY, lw=0.8)
    for name, gain in result.ceilings.items():
        text = "certified bound" if name == "bound" else "clairvoyant (perfect foresight)"
        axes.axvline(gain, color="k", lw=1.2, ls="-." if name == "bound" else "--", label=text)
    top = max([0.0, *result.ceilings.values(), *rows["gain"].dropna()])
    if top > 0 and rows["gain"].min() < -top / 2:  # one heavy loss would squeeze all the gains
        axes.set_xlim(-top / 2, top * 1.08)
        for place, gain in zip(places, rows["gain"], strict=True):
            if gain < -top / 2:
                axes.text(
                    top / 50, int(place), f"{formatting.amount(gain)}, off the scale", va="center"
                )
    name = f"gain, {benchmark_text.interval_title(result)}" if error.any() else "gain"
    rounded_axis(axes.xaxis, _gain_label(result, name))
    if result.ceilings:
        figure.legend(loc="outside upper right", ncols=2)
    return figure


@styled
def dispatch(result: Result, label: str) -> Figure:
    """A week of the first episode: any output, the position, the state of charge, the prices.

    :param result: a benchmark
    :param label: one of its policies
    :return: the figure
    """
    week: Any = result.tables["dispatch"].loc[label]
    scenario = result.study["scenario"]
    hours = scenario["step_hours"]
    colour = colours(result.study["policies"])[label]
    figure = Figure(figsize=(WIDTH, 5.4))
    power, level, price = figure.subplots(3, sharex=True, height_ratios=[3, 2, 3])
    edges = _time_axis(price, week, result)

    if result.has_plant:
        source = "output" if week["wind"].sum() >= 0 else "load (negative)"
        power.stairs(week["wind"] / hours, edges, fill=True, color="#DDDDDD", label=source)
    position = week["due"] / hours
    if "imbalance" in week and not np.allclose(week["imbalance"], 0, atol=1e-3):
        export = position + week["imbalance"] / hours
        power.stairs(export, edges, baseline=None, color=GREY, lw=0.6, label="net export")
    power.stairs(position, edges, baseline=None, color=colour, lw=1.5, label="day-ahead position")
    power.use_sticky_edges = False
    power.autoscale(axis="y")
    power.set_ylabel("power\n(MW)")
    level.fill_between(edges[1:], week["level"], color=colour, lw=1, clip_on=False)
    level.set(ylabel="state of charge\n(MWh)", ylim=(0, scenario["capacity"] or 1))

    _draw_prices(price, week, edges)
    price.set(
        ylabel=f"price\n({benchmark_text.money_unit(result, 'per MWh')})", xlim=edges[[0, -1]]
    )
    for axes in (power, price):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, **TIGHT_LEGEND)
    figure.align_ylabels()
    return figure


def _draw_prices(axes: Axes, week: pd.DataFrame, edges: Array) -> None:
    """The day-ahead price, and any real-time prices: a band where there are two."""
    prices = week[["forward_price", "buy_price", "sell_price"]].to_numpy().T
    forward, buy, sell = prices
    # A result of release 1.0.0 has no real-time prices, and nor have some sites.
    if np.isfinite(buy).all() and (prices != forward).any():
        line: dict[str, Any] = {"baseline": None, "color": ORANGE, "lw": 0.7}
        axes.stairs(buy, edges, label="real time", **line)
        if (buy > sell).any():  # with its edges, since the two may be one price in most steps
            axes.stairs(sell, edges, **line)
            axes.stairs(buy, edges, baseline=sell, fill=True, color=ORANGE, alpha=0.3, lw=0)
    axes.stairs(forward, edges, baseline=None, color="k", label="day-ahead")
    scale_prices(axes, (edges[:-1] + edges[1:]) / 2, forward, prices)


def _time_axis(axes: Axes, week: pd.DataFrame, result: Result) -> Array:
    """Label the time, with dates where the episode has them, and return the steps' edges."""
    hours = result.study["scenario"]["step_hours"]
    elapsed = np.arange(len(week) + 1) * hours
    if "time" in week and week["time"].notna().all():
        zone = result.market["timezone"]
        start = on_clock(week["time"], zone).iloc[0]
        locator = AutoDateLocator(start.tz, minticks=3, maxticks=8)
        axes.xaxis.set_major_locator(locator)
        ticks = "%H:%M" if elapsed[-1] < 72 else "%d\n%b"
        axes.xaxis.set_major_formatter(DateFormatter(ticks, start.tz))
        axes.set_xlabel(f"from {start:%Y-%m-%d}, local time ({zone})")
        return date2num(start) + elapsed / 24
    unit = "days" if elapsed[-1] > 48 else "hours"
    axes.set_xlabel(f"time in the first episode ({unit})")
    return (week.index[0] * hours + elapsed) / (24 if unit == "days" else 1)


@styled
def sources(result: Result) -> Figure:
    """The parts of each policy's undiscounted gain.

    :param result: a benchmark that has them
    :return: the figure
    """
    parts = result.summary.loc[benchmark_text.ranked(result)[::-1], GAIN_PARTS]
    figure, axes = new_axes(1.6 + 0.3 * len(parts))
    places = _stack(axes.barh, parts)
    axes.plot(parts.sum(axis=1), places, "D", color="w", mec="k", label="in all")
    axes.set_yticks(places, map(short, parts.index))
    axes.use_sticky_edges = False
    rounded_axis(axes.xaxis, _gain_label(result, "undiscounted gain"))
    figure.legend(loc="outside upper right", ncols=4, columnspacing=1)
    return figure


@styled
def monthly_sources(result: Result, parts: pd.DataFrame) -> Figure:
    """The parts of one policy's gain, month by month.

    :param result: a backtest
    :param parts: the columns `GAIN_PARTS`, with a row for each month
    :return: the figure
    """
    figure, axes = new_axes(3)
    places = _stack(axes.bar, parts)
    if len(axes.containers) != 1:
        axes.plot(places, parts.sum(axis=1), "D", color="w", mec="k", label="in all")
    every = math.ceil(len(parts) / 12)
    axes.set_xticks(places[::every], parts.index[::every], rotation=45, ha="right")
    axes.use_sticky_edges = False
    rounded_axis(axes.yaxis, f"gain ({benchmark_text.money_unit(result, 'a month')})")
    figure.legend(loc="outside upper right", ncols=4, columnspacing=1)
    return figure


def _stack(bar: Callable[..., Any], parts: pd.DataFrame) -> Array:
    """Draw each row's parts end to end with `bar` or `barh`, and return the rows' places."""
    places = np.arange(len(parts))
    ends = np.zeros((2, len(parts)))  # how far each bar has got, above and below zero
    shown = formatting.sums(parts) != "0"
    for part, (fill, hatch) in zip(GAIN_PARTS, cycle(PART_FILLS)):
        values = parts[part].to_numpy()
        if shown[part].any():
            side = (values < 0).astype(int)
            style = {"fc": fill, "ec": GREY, "hatch": hatch, "lw": 0.5, "label": PART_NAMES[part]}
            bar(places, values, 0.7, ends[side, places], **style)
            ends[side, places] += values
    return places


def _gain_label(result: Result, name: str) -> str:
    """An axis's name, with the unit of a benchmark's gains where they have one."""
    unit = benchmark_text.money_unit(result, "" if result.is_backtest else "an episode")
    return f"{name} ({unit})" if unit else name


@styled
def swept_gains(sweep: Sweep) -> Figure:
    """Each policy's gain over the points of a sweep.

    :param sweep: a sweep
    :return: the figure
    """
    figure, axes = new_axes(4.2)
    (key, first), *others = sweep.points[0].items()
    numeric = not others and all(np.isreal(p[key]) and np.isfinite(p[key]) for p in sweep.points)
    places = np.arange(len(sweep.points), dtype=float)
    if numeric and not isinstance(first, bool):
        places[:] = [point[key] for point in sweep.points]
        axes.set_xlabel(f"{key} ({benchmark_text.unit_of(key, sweep.results[0])})")
    else:
        # The settings are named once, below: in every label they would leave the axes no room.
        labels = [", ".join(map(spell, point.values())) for point in sweep.points]
        axes.set_xticks(places, map(short, labels), rotation=60, ha="right", size=8)
        axes.set_xlabel(", ".join(sweep.points[0]))
    order = np.argsort(places)
    colour = colours(sweep.results[0].study["policies"])
    for label, marker in zip(colour, itertools.cycle(MARKERS)):
        rows = pd.concat([sweep.results[i].summary.reindex([label]) for i in order])
        error = error_bars(rows, "gain")
        x = places[order]
        gain = rows["gain"]
        axes.errorbar(x, gain, error, c=colour[label], marker=marker, label=short(label), capsize=2)
    rounded_axis(axes.yaxis, _gain_label(sweep.results[0], "gain"))
    figure.legend(loc="outside upper right", ncols=3)
    return figure
