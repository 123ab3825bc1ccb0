"""The leaderboard as Markdown, with its learning curves and its scores as CSV."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from wind_storage_bench.reports.plots import style
from wind_storage_bench.reports.text import benchmark as benchmark_text
from wind_storage_bench.reports.text import formatting
from wind_storage_bench.reports.text.formatting import to_csv
from wind_storage_bench.results.leaderboard import PROTOCOL, Board
from wind_storage_env.support.folders import write_atomically

START = "<!-- leaderboard: {} -->"
END = "<!-- end -->"
PICTURE = "images/curves-{}.png"
SCORES = "scores/{}.csv"
LINES = "-", "--", ":", "-."


def ranking(board: Board) -> pd.DataFrame:
    """A board's summary as text.

    :param board: one scenario's ranking
    :return: a row for each policy
    """
    rows = board.summary
    scope = "for this period" if board.result.is_one_period else "over episodes"
    table = {
        "gain": rows["gain"].map(formatting.amount),
        f"95% {scope}": list(map(formatting.span, rows["gain_low"], rows["gain_high"])),
    }
    if "seeds" in rows:
        table["95% over seeds"] = benchmark_text.seed_spans(rows)
    if "gap" in rows:
        table["gap to bound"] = benchmark_text.gaps(rows)
    table["of clairvoyant"] = rows["share_of_clairvoyant"].map(formatting.share)
    table["per decision"] = rows["seconds_per_decision"].map(formatting.duration)
    if "training_steps" in rows:
        table["env steps"] = rows["training_steps"].map(_count, na_action="ignore")
        table["training time"] = rows["training_seconds"].map("{:,.0f} s".format, "ignore")
    return pd.DataFrame(table).fillna("")


def _count(steps: float) -> str:
    """Such as `1.5M`, to three digits."""
    return EngFormatter(sep="")(float(f"{steps:.3g}"))


def caption(name: str, board: Board) -> str:
    """What a board's figures are, which rows it cannot tell apart, and what went wrong.

    :param name: its scenario's
    :param board: one scenario's ranking
    :return: a paragraph, and another for each failure and each warning
    """
    result = board.result
    text = benchmark_text.units(result)
    if result.study["episodes"] != PROTOCOL[name][1]:
        text += f" This is not the protocol, which has {PROTOCOL[name][1]:,} episodes."
    if ties := [f"{upper} and {lower}" for upper, lower in board.ties]:
        text += f" Each row leads the next by more than chance, except: {'; '.join(ties)}."
    else:
        text += " Each row leads the next by more than chance."
    failures = [f"{label} failed: {why}" for label, why in result.failures.items()]
    warned = [f"Warning: {warning}" for warning in board.warnings]
    return "\n\n".join([text, *failures, *warned])


def section(name: str, board: Board) -> str:
    """One board, between the marks by which `update_page` finds it again.

    :param name: its scenario's
    :param board: one scenario's ranking
    :return: Markdown
    """
    table = ranking(board)
    rows = [["policy", *table.columns], [":--", *["--:"] * table.shape[1]]]
    for label, cells in table.iterrows():
        rows.append(["`{}`".format(re.sub(r"[`|\n]", " ", str(label))), *cells])
    parts = [f"### {board.title} (`{name}`)", "\n".join(f"| {' | '.join(r)} |" for r in rows)]
    parts.append(caption(name, board))
    parts.append(f"Every score: [{SCORES.format(name)}]({SCORES.format(name)})")
    if board.curves:
        parts.append(f"![Learning curves on {name}]({PICTURE.format(name)})")
    return "\n\n".join([START.format(name), *parts, END])


def update_page(page: Path, boards: dict[str, Board]) -> None:
    """Replace these boards in a Markdown page, or add them at its end.

    Their learning curves and their scores go into the folders `images` and `scores` beside it.

    :param page: the file, which need not exist
    :param boards: by their scenarios' names
    """
    text = page.read_text(encoding="utf-8") if page.exists() else "# Leaderboard\n"
    for name, board in boards.items():
        before, _, rest = text.partition(START.format(name))
        after = rest.partition(END)[2] or "\n"
        text = f"{before.rstrip()}\n\n{section(name, board)}{after}"
        # Adding zero turns -0.0 into 0.0.
        write_atomically(page.parent / SCORES.format(name), to_csv(board.scores.round(2) + 0.0))
        if board.curves:
            picture = style.render(learning_curves(board), "png")
            write_atomically(page.parent / PICTURE.format(name), picture)
    write_atomically(page, text)


@style.styled
def learning_curves(board: Board) -> Figure:
    """Each agent's mean gain in training, and its seeds' range, with the baselines drawn across.

    :param board: one scenario's ranking
    :return: the figure
    """
    figure = Figure(figsize=(8, 4))
    axes = figure.subplots()
    colour = style.colours(board.rows)
    for name, curves in board.curves.items():
        steps = np.array(curves[0]["steps"][1:])  # the first point is before any training
        seeds = np.array([np.interp(steps, curve["steps"], curve["gain"]) for curve in curves])
        axes.fill_between(steps, seeds.min(0), seeds.max(0), color=colour[name], alpha=0.2, lw=0)
        marker = style.MARKERS[list(board.curves).index(name) % len(style.MARKERS)]
        axes.plot(
            steps,
            seeds.mean(0),
            color=colour[name],
            marker=marker,
            ms=4,
            label=style.short(name),
        )
    label = f"gain ({benchmark_text.money_unit(board.result, 'an episode')})"
    if board.result.study["scenario"]["driver"]["kind"] == "record":
        # The board's gains are of another year, whose prices may be on quite another level.
        label += " in the training period"
    else:
        _draw_levels(axes, board, colour)
    axes.set_xscale("log", subs=[2, 5])
    axes.xaxis.set_minor_formatter(EngFormatter(sep=""))
    style.rounded_axis(axes.xaxis, "training (env steps)")
    style.rounded_axis(axes.yaxis, label)
    figure.legend(loc="outside right upper")
    return figure


def _draw_levels(axes: Axes, board: Board, colour: dict[str, str]) -> None:
    """A line for each baseline that gains, and for the bound or else the clairvoyant."""
    gains = board.summary["gain"]
    levels = gains.drop([*board.curves, "clairvoyant"], errors="ignore")
    for index, (name, gain) in enumerate(levels[levels > 0].items()):
        line = LINES[index % len(LINES)]
        axes.axhline(gain, color=colour[name], ls=line, lw=1.2, zorder=1, label=style.short(name))
    ceilings = board.result.ceilings
    if top := ceilings.get("bound", ceilings.get("clairvoyant")):
        axes.axhline(
            top,
            color="k",
            ls="--",
            label="certified bound" if "bound" in ceilings else "clairvoyant",
        )
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, -abs(top) / 4), min(high, abs(top) * 1.1))
