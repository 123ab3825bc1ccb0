"""A site's series on their real dates, with the gaps marked."""

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter
from mpl_toolkits.axes_grid1 import Divider, Size

from wind_storage_bench.reports.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    TIGHT_LEGEND,
    scale_prices,
    styled,
)
from wind_storage_env.sites.findings import SeriesFacts, SiteCheck

SIZE = (13.0, 2.7)  # inches
# A longer series is drawn as each day's range and mean, which keeps its spikes and the page small.
MOST_POINTS = 3000
CLOSE_UP_DAYS = 7


@styled
def series_figure(check: SiteCheck, facts: SeriesFacts, unit: str) -> Figure:
    """One series over all the days that the site's series share.

    :param check: the site's check
    :param facts: the series
    :param unit: the label of its axis
    :return: the figure
    """
    figure, axes = _panel()
    if len(facts.values) > MOST_POINTS:
        _draw_days(axes, facts)
    else:
        axes.plot(facts.times, facts.values, color=BLUE, linewidth=1, drawstyle="steps-post")
    if _is_price(facts):
        scale_prices(axes, facts.times, facts.values, [facts.values], tail=0.01)
    _mark_gaps(axes, facts)
    if check.times is not None and check.split is not None:
        start = check.times[check.split]
        axes.axvline(start, color=GREY, linestyle="--", linewidth=1, label="the test period starts")
    axes.set_xlim(facts.times[0], facts.times[-1])
    _finish(axes, unit)
    return figure


@styled
def close_up_figure(check: SiteCheck, roles: list[str], unit: str) -> Figure:
    """Series that should move together, over a week, where a wrong zone shows as a lag.

    :param check: a check whose series share some days
    :param roles: the series, of which the first chooses the week
    :param unit: the label of their axis
    :return: the figure
    """
    figure, axes = _panel()
    week = _fullest_week([check.series[role] for role in roles])
    styles = ((BLUE, "-"), (ORANGE, "--"), (GREY, ":"), (GREEN, "-."))
    for role, (colour, dashes) in zip(roles, styles, strict=False):
        facts = check.series[role]
        axes.plot(facts.times[week], facts.values[week], dashes, color=colour, lw=1.2, label=role)
    first = check.series[roles[0]]
    if _is_price(first):
        prices = [check.series[role].values[week] for role in roles]
        scale_prices(axes, first.times[week], prices[0], prices)
    axes.margins(x=0)
    _finish(axes, unit)
    return figure


def _is_price(facts: SeriesFacts) -> bool:
    return facts.unit.startswith("per ")


def _panel() -> tuple[Figure, Axes]:
    """A figure with fixed margins, so that a date has the same place in all of them."""
    figure = Figure(figsize=SIZE)
    figure.set_layout_engine("none")
    # In inches, since a phone is shown the same figure at a smaller width.
    across = [Size.Fixed(0.85), Size.Scaled(1), Size.Fixed(0.15)]
    up = [Size.Fixed(0.5), Size.Scaled(1), Size.Fixed(0.5)]
    margins = Divider(figure, (0, 0, 1, 1), across, up)
    return figure, figure.add_axes((0, 0, 1, 1), axes_locator=margins.new_locator(1, 1))


def _fullest_week(series: list[SeriesFacts]) -> slice:
    """The last of the weeks in which the fewest values are missing."""
    times = series[0].times
    steps = int(np.searchsorted(times, times[0] + np.timedelta64(CLOSE_UP_DAYS, "D")))
    missing = np.isnan([facts.values for facts in series]).sum(axis=0)
    weeks = [slice(first, first + steps) for first in range(0, len(times) - steps + 1, steps)]
    return min(reversed(weeks), key=lambda week: missing[week].sum())


def _draw_days(axes: Axes, facts: SeriesFacts) -> None:
    days, firsts = np.unique(facts.times.astype("datetime64[D]"), return_index=True)
    is_known = ~np.isnan(facts.values)
    counts = np.add.reduceat(is_known.astype(float), firsts)
    sums = np.add.reduceat(np.where(is_known, facts.values, 0.0), firsts)
    means = sums / np.where(counts > 0, counts, np.nan)
    lows = np.fmin.reduceat(facts.values, firsts)
    highs = np.fmax.reduceat(facts.values, firsts)
    noons = days + np.timedelta64(12, "h")
    axes.fill_between(
        noons, lows, highs, step="mid", color=BLUE, alpha=0.3, lw=0.4, label="each day's range"
    )
    axes.plot(noons, means, color=BLUE, linewidth=0.8, label="its mean")


def _mark_gaps(axes: Axes, facts: SeriesFacts) -> None:
    if not facts.gaps:
        return
    bars = [(float(mdates.date2num(gap.start)), gap.hours / 24) for gap in facts.gaps]
    # The edge keeps an hour's gap visible among years.
    axes.broken_barh(
        bars,
        (0, 1),
        transform=axes.get_xaxis_transform(),
        facecolor=(ORANGE, 0.25),
        edgecolor=ORANGE,
        linewidth=0.8,
        label="gap",
    )


def _finish(axes: Axes, unit: str) -> None:
    locator = mdates.AutoDateLocator(minticks=4, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axes.set_ylabel(unit)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, **TIGHT_LEGEND)
