"""The pictures of a benchmark and of a sweep."""

import itertools

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from wind_storage_bench.reports import rounding, wording
from wind_storage_bench.reports.plot_style import (
    GREY,
    MARKERS,
    WIDTH,
    colours,
    new_axes,
    rounded_axis,
    short,
    styled,
)
from wind_storage_bench.results.result import REFERENCE, Result
from wind_storage_bench.results.swept import Sweep
from wind_storage_env.model.fields import PROFIT_PARTS
from wind_storage_env.scenarios.flags import spell


@styled
def gains(result: Result) -> Figure:
    """Each policy's gain and interval, against the bounds.

    :param result: a benchmark
    :return: the figure
    """
    labels = [p for p in wording.ranking(result).index[::-1] if p != "clairvoyant"]
    rows = result.summary.loc[labels]
    colour = colours(result.study["policies"])
    figure, axes = new_axes(1.3 + 0.3 * len(labels))
    places = np.arange(len(labels))
    error = (rows["gain_high"] - rows["gain"]).fillna(0)
    axes.barh(places, rows["gain"], 0.7, color=[colour[label] for label in labels])
    axes.errorbar(rows["gain"], places, xerr=error, fmt="none", color="k", capsize=3, lw=1)
    axes.set_yticks(places, map(short, labels))
    axes.axvline(0, color=GREY, lw=0.8)
    for name, gain in result.ceilings.items():
        text = "certified bound" if name == "bound" else "clairvoyant (sees the future)"
        axes.axvline(gain, color="k", lw=1.2, ls="-." if name == "bound" else "--", label=text)
    top = max([0.0, *result.ceilings.values(), *rows["gain"].dropna()])
    if top > 0 and rows["gain"].min() < -top / 2:  # one heavy loss would squeeze all the gains
        axes.set_xlim(-top / 2, top * 1.08)
        for place, gain in zip(places, rows["gain"], strict=True):
            if gain < -top / 2:
                axes.text(
                    top / 50, int(place), f"{rounding.amount(gain)}, off the scale", va="center"
                )
    rounded_axis(axes.xaxis, f"gain and 95% interval ({wording.currency(result)} an episode)")
    if result.ceilings:
        figure.legend(loc="outside upper right", ncols=2)
    return figure


@styled
def dispatch(result: Result, label: str) -> Figure:
    """A week of the first episode: wind against contracts, the battery's level, and the price.

    :param result: a benchmark
    :param label: one of its policies
    :return: the figure
    """
    week = result.tables["dispatch"].loc[label]
    scenario = result.study["scenario"]
    hours = scenario["step_hours"]
    colour = colours(result.study["policies"])[label]
    unit = "days" if len(week) * hours > 48 else "hours"
    edges = (week.index[0] + np.arange(len(week) + 1)) * hours / (24 if unit == "days" else 1)
    figure = Figure(figsize=(WIDTH, 4))
    power, level, price = figure.subplots(3, sharex=True, height_ratios=[3, 2, 2])
    source = "wind" if week["wind"].sum() >= 0 else "load (negative)"
    power.stairs(week["wind"] / hours, edges, fill=True, color="#DDDDDD", label=source)
    power.stairs(week["due"] / hours, edges, baseline=None, color=colour, lw=1.5, label="contracts")
    power.set_ylabel("power\n(MW)")
    power.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2)
    level.fill_between(edges[1:], week["level"], color=colour, lw=1, clip_on=False)
    level.set(ylabel="battery\n(MWh)", ylim=(0, scenario["capacity"] or 1))
    price.stairs(week["forward_price"], edges, baseline=None, color=GREY)
    price.set(ylabel=f"forward price\n({wording.currency(result)}/MWh)", xlim=edges[[0, -1]])
    price.set_xlabel(f"time in the first episode ({unit})")
    figure.align_ylabels()
    return figure


@styled
def sources(result: Result) -> Figure:
    """What each part of the profit adds to a policy's undiscounted gain.

    :param result: a benchmark
    :return: the figure
    """
    means = result.metrics.groupby("policy")[list(PROFIT_PARTS)].mean()
    labels = list(wording.ranking(result).index[::-1])
    added = (means.loc[labels] - means.loc[REFERENCE]) * pd.Series(PROFIT_PARTS)
    figure, axes = new_axes(1.6 + 0.3 * len(labels))
    places = np.arange(len(labels))
    ends = np.zeros((2, len(labels)))  # how far each bar has got, to the right and to the left
    # Greys and hatching, since the colours belong to the policies.
    fills = [("#444444", ""), ("#DDDDDD", "///"), ("#999999", "")]
    fills += [("w", hatch) for hatch in ("xxx", "...", "|||", "---", "ooo")]
    for part, (fill, hatch) in zip(PROFIT_PARTS, itertools.cycle(fills)):
        if (values := added[part].to_numpy()).any():
            side = (values < 0).astype(int)
            name = part.replace("_", " ")
            left = ends[side, places]
            axes.barh(places, values, 0.7, left, fc=fill, ec=GREY, hatch=hatch, lw=0.5, label=name)
            ends[side, places] += values
    axes.plot(added.sum(axis=1), places, "D", color="w", mec="k", label="in all")
    axes.set_yticks(places, map(short, labels))
    axes.use_sticky_edges = False
    rounded_axis(axes.xaxis, f"effect on profit ({wording.currency(result)} an episode)")
    figure.legend(loc="outside upper right", ncols=3)
    return figure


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
        axes.set_xlabel(f"{key} ({wording.unit_of(key, sweep.results[0])})")
    else:
        # The settings are named once, below: in every label they would leave the axes no room.
        labels = [", ".join(map(spell, point.values())) for point in sweep.points]
        axes.set_xticks(places, map(short, labels), rotation=60, ha="right", size=8)
        axes.set_xlabel(", ".join(sweep.points[0]))
    order = np.argsort(places)
    colour = colours(sweep.results[0].study["policies"])
    for label, marker in zip(colour, itertools.cycle(MARKERS)):
        rows = pd.concat([sweep.results[i].summary.reindex([label]) for i in order])
        error = (rows["gain_high"] - rows["gain"]).fillna(0)
        x = places[order]
        gain = rows["gain"]
        axes.errorbar(x, gain, error, c=colour[label], marker=marker, label=short(label), capsize=2)
    rounded_axis(axes.yaxis, f"gain ({wording.currency(sweep.results[0])} an episode)")
    figure.legend(loc="outside upper right", ncols=3)
    return figure
