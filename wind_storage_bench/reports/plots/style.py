"""What all pictures share. Colour never stands alone: every mark has a label or a line style."""

import base64
import io
import itertools
import warnings
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import ArrayLike

# From the palettes of Okabe and Ito and of Paul Tol, which hold up under colour blindness.
COLOURS = {
    "stochastic-mpc": "#0072B2",
    "mpc": "#56B4E9",
    "schedule": "#117733",
    "steering": "#6699CC",
    "small-battery": "#009E73",
    "program1": "#999933",
    "lq": "#DDCC77",
    "sddp": "#332288",
    "ppo": "#E69F00",
    "sac": "#CC79A7",
    "pathwise": "#D55E00",
    "threshold": "#44AA99",
    "bid-forecast": "#882255",
    "newsvendor": "#777777",
    "random": "#BBBBBB",
    "clairvoyant": "#222222",
}
SPARE = "#AA4499", "#CC6677", "#661100"
# For lines that are not policies.
GREY = "#555555"
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
MARKERS = "osD^vP*X"
WIDTH = 5.2  # inches
# So that four entries fit above a panel on a phone.
TIGHT_LEGEND: dict[str, Any] = {
    "borderaxespad": 0,
    "columnspacing": 0.8,
    "handlelength": 1.2,
    "handletextpad": 0.4,
}
styled = mpl.rc_context(
    {
        "text.parse_math": False,  # a user's label may hold a dollar sign
        "font.size": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "legend.fontsize": 9,
        "figure.constrained_layout.use": True,
    }
)


def colours(labels: Iterable[str]) -> dict[str, str]:
    """A colour for each policy. The named ones have theirs in every study.

    :param labels: the policies of a study
    :return: a colour by label
    """
    names = list(labels)
    free = dict(COLOURS)
    # A policy with options has the policy's colour, unless a plainer one has taken it.
    own = {name: free.pop(name.split(":")[0], None) for name in sorted(names, key=len)}
    others = itertools.cycle([*SPARE, *free.values()])
    return {name: own[name] or next(others) for name in names}


@styled
def render(figure: Figure, kind: str) -> bytes:
    """Draw a figure.

    :param figure: what to draw
    :param kind: `png` or `svg`
    :return: the file's content
    """
    file = io.BytesIO()
    with warnings.catch_warnings(), mpl.rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph")  # the tables spell any label in full
        figure.savefig(file, format=kind, dpi=130)
    return file.getvalue()


def embedded(figure: Figure, width: float | None = None) -> str:
    """A figure as an address that holds it, for a page that needs no other file.

    :param figure: what to draw
    :param width: in inches, if it is not to be the figure's own
    :return: a data URL of an SVG image
    """
    own = figure.get_figwidth()
    figure.set_figwidth(width or own)
    drawn = base64.b64encode(render(figure, "svg")).decode()
    figure.set_figwidth(own)
    return f"data:image/svg+xml;base64,{drawn}"


def scale_prices(
    axes: Axes, times: ArrayLike, usual: ArrayLike, prices: ArrayLike, tail: float = 0.05
) -> None:
    """Scale a price axis so that spikes do not flatten the usual prices, and mark those left out.

    :param axes: the panel, with the prices drawn
    :param times: where each step is on its time axis
    :param usual: the series that must keep its shape. Its range fills a third of the axis or more.
    :param prices: all that are drawn, with a row for each series
    :param tail: the share of `usual` at either end that does not count in that range
    """
    if np.isnan(usual).all():
        return
    low, high = np.nanquantile(np.asarray(usual), [tail, 1 - tail])
    lows, highs = np.fmin.reduce(np.asarray(prices)), np.fmax.reduce(np.asarray(prices))
    reach = high - low or np.inf
    bottom, top = max(np.nanmin(lows), low - reach), min(np.nanmax(highs), high + reach)
    margin = 0.06 * (top - bottom) or 1.0
    bottom, top = bottom - margin, top + margin
    axes.set_ylim(bottom, top)
    for beyond, edge, marker, label in (
        (highs > top, top, "^", f"up to {np.nanmax(highs):,.0f}"),
        (lows < bottom, bottom, "v", f"down to {np.nanmin(lows):,.0f}"),
    ):
        if beyond.any():
            places = np.asarray(times)[beyond]
            edges = np.full(len(places), edge)
            axes.plot(places, edges, marker, color=GREY, ms=4, clip_on=False, label=label)


def short(label: str) -> str:
    """A label that fits beside an axis.

    :param label: of any length
    :return: at most 25 characters, with its start and its end
    """
    return label if len(label) <= 25 else f"{label[:8]}…{label[-16:]}"


def rounded_axis(axis: Any, label: str) -> None:
    """Name an axis, and write its ticks as 10k or 2M.

    :param axis: an x or a y axis
    :param label: its name and unit
    """
    axis.set_major_formatter(EngFormatter(sep=""))
    axis.set_label_text(label)


def new_axes(height: float) -> tuple[Figure, Axes]:
    """A figure of the report's width, with one panel.

    :param height: in inches
    :return: the figure and the panel
    """
    figure = Figure(figsize=(WIDTH, height))
    return figure, figure.subplots()


def error_bars(rows: pd.DataFrame, column: str) -> np.ndarray:
    """The lengths of error bars for intervals that need not be symmetric.

    :param rows: a table that has the column, and its interval's ends as `_low` and `_high`
    :param column: such as `gain`
    :return: a row of distances below and a row of distances above; 0 where there is no interval
    """
    ends = rows[[f"{column}_low", f"{column}_high"]]
    return ends.sub(rows[column], axis=0).abs().fillna(0).to_numpy().T
