"""The pictures of a sizing's featured size: its cash, and what its value turns on."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from wind_storage_bench.reports.plot_style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    WIDTH,
    new_axes,
    rounded_axis,
    styled,
)
from wind_storage_bench.reports.sizing_plots import money_label
from wind_storage_bench.results.appraisal import Sizing
from wind_storage_bench.results.sensitivity import GAIN, Swing, swings

# Each outlay's name, colour and hatching.
OUTLAYS = {
    "capital_cost": ("capital", BLUE, None),
    "running_cost": ("running cost", GREY, None),
    "replacement_cost": ("new cells", ORANGE, "///"),
}
TITLES = {
    "energy_cost": "cost per MWh",
    "power_cost": "cost per MW",
    GAIN: "gain when new",
    "yearly_change": "yearly change",
    "cycle_life": "cycle life",
    "interest_rate": "interest rate",
}
SHARES = "yearly_change", "interest_rate"


@styled
def cash_flow(sizing: Sizing) -> Figure:
    """Each year's gain and outlay, and their running totals.

    :param sizing: a sizing
    :return: the figure
    """
    flows = sizing.investments[sizing.featured].cash_flows()
    figure, axes = new_axes(4.0)
    axes.bar(flows.index, flows["gain"], color=GREEN, label="gain")
    floor = flows["gain"].clip(upper=0)
    for column, (name, colour, hatch) in OUTLAYS.items():
        if flows[column].any():
            paid = flows[flows[column] > 0].index
            height = -flows[column][paid]
            axes.bar(paid, height, bottom=floor[paid], color=colour, hatch=hatch, label=name)
            floor = floor - flows[column]
    axes.plot(flows["cumulative"], "k.-", lw=1.2, label="total so far")
    axes.plot(flows["present_value"].cumsum(), "k--", lw=1.2, label="the same, discounted")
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
