"""The plots of a sizing: its sizes compared, and the best size's cash flows and sensitivity."""

import itertools
import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from wind_storage_bench.reports.plots.style import (
    BLUE,
    GREEN,
    GREY,
    MARKERS,
    ORANGE,
    WIDTH,
    new_axes,
    rounded_axis,
    styled,
)
from wind_storage_bench.reports.text import benchmark as benchmark_text
from wind_storage_bench.results.finance import CASH_SIGNS
from wind_storage_bench.results.sensitivity import FINANCE_TERMS, GAIN, Swing, swings
from wind_storage_bench.results.sizing import NO_BATTERY, Sizing

# Okabe and Ito's palette, from the least power to the greatest.
POWER_COLOURS = "#56B4E9", "#0072B2", "#009E73", "#E69F00", "#D55E00", "#CC79A7", "#222222"
WIDE_RANGE = 16  # capacities that span more than this ratio are drawn on a log scale
BEST_FRAME: dict[str, Any] = {"lw": 2.5}
TIE_FRAME: dict[str, Any] = {"lw": 1, "ls": "--"}
LABELLED_CELLS = 12  # the most columns that leave room for a figure in each

# Each kind of cash, with its name, colour and hatching.
BARS = {
    "gain": ("gain", GREEN, None),
    "capital_cost": ("capital", BLUE, None),
    "running_cost": ("running cost", GREY, None),
    "replacement_cost": ("new cells", ORANGE, "///"),
    "tax": ("tax", "#CC79A7", None),
    "investment_credit": ("investment credit", "#E69F00", "..."),
    "debt": ("loan and debt service", "#56B4E9", None),
}
YARDSTICKS = {"perfect_gain": "perfect day-ahead", "foresight_gain": "foresight gain"}
TITLES = {
    "energy_cost": "cost per MWh",
    "power_cost": "cost per MW",
    GAIN: "gain when new",
    "yearly_change": "yearly change",
    "cycle_life": "cycle life",
    "interest_rate": "interest rate",
    "tax_rate": "tax rate",
    "investment_credit": "investment credit",
    "debt_share": "share of debt",
    "debt_rate": "interest on debt",
    "inflation": "inflation",
}
SHARES = "yearly_change", "interest_rate", *FINANCE_TERMS


def _power_colours(count: int) -> list[str]:
    if count <= len(POWER_COLOURS):
        return list(POWER_COLOURS[:count])
    shades = mpl.colormaps["viridis"](np.linspace(0, 0.9, count))
    return [mpl.colors.to_hex(shade) for shade in shades]


@styled
def value_curve(sizing: Sizing) -> Figure:
    """The yearly gain against the capacity for each power, and the yardstick for it.

    :param sizing: a sizing
    :return: the figure
    """
    rows = sizing.summary.drop(NO_BATTERY)
    figure, axes = new_axes(4.2)
    capacities = rows.index.unique("capacity")
    is_wide = capacities.max() > WIDE_RANGE * capacities.min()
    lines = rows.groupby("power")
    styles = zip(_power_colours(len(lines)), itertools.cycle(MARKERS))
    for (power, line), (colour, marker) in zip(lines, styles, strict=True):
        line = line.droplevel("power")
        gain = line["yearly_gain"]
        ends = line["yearly_gain_low"], line["yearly_gain_high"]
        if len(line) > 1:
            axes.fill_between(line.index, *ends, color=colour, alpha=0.12, lw=0)
        else:  # a band needs two capacities
            axes.vlines(line.index, *ends, color=colour, alpha=0.4, lw=1)
        axes.plot(gain, color=colour, marker=marker, lw=1.4, mfc="w", label=f"{power:g} MW")
        axes.plot(line[sizing.yardstick], color=colour, marker=".", ls=":", lw=1)
    axes.set_xlabel("capacity (MWh)")
    if is_wide:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
    else:
        axes.set_xlim(left=0)
    axes.set_ylim(bottom=min(axes.get_ylim()[0], 0))
    interval = " and 95% interval" if rows["yearly_gain_low"].notna().any() else ""
    rounded_axis(axes.yaxis, money_label(f"yearly gain{interval}", sizing))
    handles, _ = axes.get_legend_handles_labels()
    if rows[sizing.yardstick].notna().any():
        label = YARDSTICKS[sizing.yardstick]
        handles.append(Line2D([], [], color=GREY, marker=".", ls=":", label=label))
    figure.legend(handles=handles, loc="outside upper right", ncols=4)
    return figure


@styled
def npv_map(sizing: Sizing) -> Figure:
    """The net present value over energy and power. The best size is framed, and its ties dashed.

    :param sizing: a sizing
    :return: the figure, in which a size that was not simulated is blank
    """
    grid = sizing.summary["npv"].drop(NO_BATTERY).unstack("capacity").sort_index()
    figure, axes = new_axes(4.2)
    norm = CenteredNorm(0, float(grid.abs().max(axis=None)) * 1.4 or 1)  # pale enough to write on
    image = axes.imshow(grid, "PuOr", norm, origin="lower", aspect="auto")
    frames = dict.fromkeys(sizing.ties, TIE_FRAME) | {sizing.best: BEST_FRAME}
    for (y, x), value in np.ndenumerate(grid.to_numpy()):
        if np.isfinite(value) and grid.shape[1] <= LABELLED_CELLS:
            text = EngFormatter(sep="")(float(f"{value:.3g}"))
            ink = "w" if abs(norm(value) - 0.5) > 0.3 else "k"
            axes.text(
                x, y, text, ha="center", va="center", size=min(8, 72 / grid.shape[1]), color=ink
            )
        if sizing.has_verdict and (frame := frames.get((grid.columns[x], grid.index[y]))):
            axes.add_patch(Rectangle((x - 0.46, y - 0.46), 0.92, 0.92, fill=False, **frame))
    axes.set_xticks(range(grid.shape[1]), map("{:g}".format, grid.columns))
    axes.set_yticks(range(grid.shape[0]), map("{:g}".format, grid.index))
    axes.set(xlabel="capacity (MWh)", ylabel="power (MW)")
    key = {
        "framed: the best": sizing.best != NO_BATTERY,
        "dashed: within chance of the best": set(sizing.ties) - {NO_BATTERY},
    }
    if sizing.has_verdict:
        axes.set_title("; ".join(text for text, is_drawn in key.items() if is_drawn), size=9)
    rounded_axis(figure.colorbar(image).ax.yaxis, money_label("net present value", sizing))
    return figure


def money_label(name: str, sizing: Sizing) -> str:
    """The name of an axis of money.

    :param name: what it measures
    :param sizing: its scenario has the currency
    :return: the name, with the currency if there is one
    """
    currency = benchmark_text.currency(sizing.sweep.results[0])
    return f"{name} ({currency})" if currency else name


@styled
def cash_flow(sizing: Sizing) -> Figure:
    """Each year's cash in and out, and their running totals.

    :param sizing: a sizing
    :return: the figure
    """
    flows = sizing.investments[sizing.featured].cash_flows()
    figure, axes = new_axes(4.0)
    cash = {name: sign * flows[name] for name, sign in CASH_SIGNS.items() if name in flows}
    if "loan" in cash:
        cash["debt"] = cash["loan"] + cash["interest"] + cash["principal"]
    top, bottom = np.zeros((2, len(flows)))
    for column, (name, colour, hatch) in BARS.items():
        if column in cash and cash[column].any():
            height = cash[column].to_numpy()
            base = np.where(height > 0, top, bottom)
            axes.bar(flows.index, height, bottom=base, color=colour, hatch=hatch, label=name)
            top, bottom = top + height.clip(min=0), bottom + height.clip(max=0)
    axes.plot(flows["cumulative"], "k.-", lw=1.2, label="cumulative")
    axes.plot(flows["present_value"].cumsum(), "k--", lw=1.2, label="cumulative, discounted")
    axes.axhline(0, color="k", lw=0.6)
    axes.use_sticky_edges = False
    axes.set_xlabel("year")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    rounded_axis(axes.yaxis, money_label("cash", sizing))
    figure.legend(loc="outside upper right", ncols=3)
    return figure


@styled
def sensitivity(sizing: Sizing) -> Figure:
    """The net present value against each term in turn, on one scale.

    :param sizing: a sizing
    :return: the figure
    """
    found = swings(sizing)
    rows = math.ceil(len(found) / 2)
    figure = Figure(figsize=(WIDTH, 1.8 * rows))
    panels = figure.subplots(rows, 2, sharey=True, squeeze=False).ravel()
    npv = sizing.investments[sizing.featured].npv
    for axes, (name, swing) in zip(panels, found.items(), strict=False):
        _panel(axes, name, swing, npv)
    for axes in panels[len(found) :]:
        axes.set_visible(False)
    figure.supylabel(money_label("net present value", sizing), size=10)
    return figure


def _panel(axes: Axes, name: str, swing: Swing, npv: float) -> None:
    axes.plot(swing.values, swing.npv, color=BLUE)
    axes.axhline(0, color="k", lw=0.6)
    if swing.assumed is not None:
        axes.plot(swing.assumed, npv, "o", color=BLUE)
    title = TITLES[name]
    if (even := swing.break_even) is not None:
        axes.axvline(even, color=ORANGE, ls="--", lw=1)
        text = f"{even:z.1%}" if name in SHARES else EngFormatter(sep="")(float(f"{even:.3g}"))
        title += f", even at {text}"
    axes.set_title(title, size=8.5, loc="left")
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_formatter(PercentFormatter(1) if name in SHARES else EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.tick_params(labelsize=8)
