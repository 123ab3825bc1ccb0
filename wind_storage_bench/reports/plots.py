"""The pictures of a study. Colour never stands alone: every mark has a label or a line style."""

import io
import itertools
import warnings
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import EngFormatter

from wind_storage_bench.reports import wording
from wind_storage_bench.results.appraisal import NO_BATTERY, Sizing
from wind_storage_bench.results.result import REFERENCE, Result, Sweep
from wind_storage_bench.scoring.measuring import PARTS
from wind_storage_env.scenarios.flags import spell

# From the palettes of Okabe and Ito and of Paul Tol, which hold up under colour blindness.
COLOURS = {
    "stochastic-mpc": "#0072B2",
    "mpc": "#56B4E9",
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
SPARE = "#AA4499", "#117733", "#CC6677"
GREY, MARKERS, WIDTH = "#555555", "osD^vP*X", 5.2
BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"  # for lines that are not policies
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
    """A colour for each policy. The named ones have theirs in every study."""
    names, free = list(labels), dict(COLOURS)
    # A policy with options has the policy's colour, unless a plainer one has taken it.
    own = {name: free.pop(name.split(":")[0], None) for name in sorted(names, key=len)}
    others = itertools.cycle([*SPARE, *free.values()])
    return {name: own[name] or next(others) for name in names}


@styled
def render(figure: Figure, kind: str) -> bytes:
    """The figure as a `png` or an `svg` file."""
    file = io.BytesIO()
    with warnings.catch_warnings(), mpl.rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph")  # the tables spell any label in full
        figure.savefig(file, format=kind, dpi=130)
    return file.getvalue()


def short(label: str) -> str:
    return label if len(label) <= 25 else f"{label[:8]}…{label[-16:]}"


def rounded_axis(axis: Any, label: str) -> None:
    axis.set_major_formatter(EngFormatter(sep=""))
    axis.set_label_text(label)


def _axes(height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(WIDTH, height))
    return figure, figure.subplots()


@styled
def gains(result: Result) -> Figure:
    """Each policy's gain and interval, against the bounds."""
    labels = [p for p in wording.ranking(result).index[::-1] if p != "clairvoyant"]
    rows, colour = result.summary.loc[labels], colours(result.study["policies"])
    figure, axes = _axes(1.3 + 0.3 * len(labels))
    places, error = np.arange(len(labels)), (rows["gain_high"] - rows["gain"]).fillna(0)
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
                    top / 50, int(place), f"{wording.amount(gain)}, off the scale", va="center"
                )
    rounded_axis(axes.xaxis, f"gain and 95% interval ({wording.currency(result)} an episode)")
    if result.ceilings:
        figure.legend(loc="outside upper right", ncols=2)
    return figure


@styled
def dispatch(result: Result, label: str) -> Figure:
    """A week of the first episode: wind against contracts, the battery's level, and the price."""
    week, scenario = result.tables["dispatch"].loc[label], result.study["scenario"]
    hours, colour = scenario["step_hours"], colours(result.study["policies"])[label]
    unit, scale = ("days", 24) if len(week) * hours > 48 else ("hours", 1)
    edges = (week.index[0] + np.arange(len(week) + 1)) * hours / scale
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
    """What each part of the profit adds to a policy's undiscounted gain."""
    means = result.metrics.groupby("policy")[list(PARTS)].mean()
    labels = list(wording.ranking(result).index[::-1])
    added = (means.loc[labels] - means.loc[REFERENCE]) * pd.Series(PARTS)
    figure, axes = _axes(1.6 + 0.3 * len(labels))
    places, ends = np.arange(len(labels)), np.zeros((2, len(labels)))
    # Greys and hatching, since the colours belong to the policies.
    fills = ("#444444", ""), ("#DDDDDD", "///"), ("#999999", ""), ("w", "xxx"), ("w", "...")
    for part, (fill, hatch) in zip(PARTS, fills, strict=True):
        if (values := added[part].to_numpy()).any():
            side, name = (values < 0).astype(int), part.replace("_", " ")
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
    """Each policy's gain over the points of a sweep."""
    figure, axes = _axes(4.2)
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
    order, colour = np.argsort(places), colours(sweep.results[0].study["policies"])
    for label, marker in zip(colour, itertools.cycle(MARKERS)):
        rows = pd.concat([sweep.results[i].summary.reindex([label]) for i in order])
        error = (rows["gain_high"] - rows["gain"]).fillna(0)
        x, gain = places[order], rows["gain"]
        axes.errorbar(x, gain, error, c=colour[label], marker=marker, label=short(label), capsize=2)
    rounded_axis(axes.yaxis, f"gain ({wording.currency(sweep.results[0])} an episode)")
    figure.legend(loc="outside upper right", ncols=3)
    return figure


@styled
def value_curve(sizing: Sizing) -> Figure:
    """The yearly gain against the capacity, for each power, under the clairvoyant's ceiling."""
    rows, (figure, axes) = sizing.summary.drop(NO_BATTERY), _axes(4.2)
    colour = colours([sizing.policy])[sizing.policy]
    for (power, line), marker in zip(rows.groupby("power"), itertools.cycle(MARKERS)):
        x = [0, *line.index.get_level_values("capacity")]
        gain, low, high = ([0, *line[f"yearly_gain{end}"]] for end in ("", "_low", "_high"))
        axes.fill_between(x, low, high, color=colour, alpha=0.12, lw=0)
        axes.plot(x, gain, color=colour, marker=marker, lw=1, mfc="w", label=f"{power:g} MW")
    ceiling = rows["clairvoyant_ceiling"].groupby("capacity").max()
    axes.plot(ceiling, "k.--", label="ceiling (clairvoyant)")
    axes.set(xlabel="capacity (MWh)", xlim=(0, None))
    rounded_axis(
        axes.yaxis, f"gain and 95% interval ({wording.currency(sizing.sweep.results[0])} a year)"
    )
    figure.legend(loc="outside upper right", ncols=3)
    return figure


@styled
def npv_map(sizing: Sizing) -> Figure:
    """The net present value over energy and power, with the best size framed."""
    grid, (figure, axes) = sizing.summary["npv"].drop(NO_BATTERY).unstack("capacity"), _axes(4.2)
    norm = CenteredNorm(0, float(grid.abs().max(axis=None)) * 1.4 or 1)  # pale enough to write on
    image = axes.imshow(grid, "PuOr", norm, origin="lower", aspect="auto")
    for (y, x), value in np.ndenumerate(grid.to_numpy()):
        if np.isfinite(value) and grid.shape[1] <= 8:
            text = EngFormatter(sep="")(float(f"{value:.3g}"))
            ink = "w" if abs(norm(value) - 0.5) > 0.3 else "k"
            axes.text(x, y, text, ha="center", va="center", size=9, color=ink)
        if (grid.columns[x], grid.index[y]) == sizing.best:
            axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, fill=False, lw=2.5, clip_on=False))
    axes.set_xticks(range(grid.shape[1]), map("{:g}".format, grid.columns))
    axes.set_yticks(range(grid.shape[0]), map("{:g}".format, grid.index))
    axes.set(xlabel="capacity (MWh)", ylabel="power (MW)")
    unit = wording.currency(sizing.sweep.results[0])
    rounded_axis(figure.colorbar(image).ax.yaxis, f"net present value ({unit})")
    return figure
