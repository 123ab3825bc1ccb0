"""The leaderboard as Markdown, with its learning curves and its scores as CSV."""

import math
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
from wind_storage_bench.reports.text.formatting import amount, to_csv
from wind_storage_bench.results.leaderboard import LEFT_OUT, PROTOCOL, VARIANTS, Board
from wind_storage_env.support.folders import write_atomically

START = "<!-- leaderboard: {} -->"
END = "<!-- end -->"
PICTURE = "images/curves-{}.png"
SCORES = "scores/{}.csv"
LINES = "-", "--", ":", "-."
# For the overview, the market of each env's board
MARKETS = {
    "pjm-blocks": "rolling, six-hour steps",
    "pjm-hourly": "rolling, hourly",
    "dk1": "day-ahead auction, two imbalance prices",
    "dk2": "one imbalance price, and reserve capacity",
    "be": "a standalone battery on imbalance prices",
    "block": "one contract interval",
    "building": "a building, five-minute steps",
}


def ranking(board: Board) -> pd.DataFrame:
    """A board's summary as text.

    :param board: one scenario's ranking
    :return: a row for each policy
    """
    rows = board.summary
    scope = "for this period" if board.paired.is_one_period else "over episodes"
    table = {
        "gain": rows["gain"].map(amount),
        f"95% {scope}": list(map(formatting.span, rows["gain_low"], rows["gain_high"])),
    }
    if "seeds" in rows:
        table["95% over seeds"] = benchmark_text.seed_spans(rows)
    if "gap" in rows:
        table["gap to bound"] = benchmark_text.gaps(rows)
    table["of perfect foresight"] = rows["share_of_clairvoyant"].map(formatting.share)
    table["per decision"] = rows["seconds_per_decision"].map(formatting.duration)
    if "training_steps" in rows:
        table["env steps"] = rows["training_steps"].map(_count, na_action="ignore")
        table["training time"] = rows["training_seconds"].map("{:,.0f} s".format, "ignore")
    return pd.DataFrame(table).fillna("")


def _count(steps: float) -> str:
    """Such as `1.5M`, to three digits."""
    return EngFormatter(sep="")(float(f"{steps:.3g}"))


def _bound_margin(bound: dict[str, float]) -> float:
    """Half of the 95% interval of a bound, which is itself estimated from a sample."""
    return bound.get("margin", 1.96 * bound["error"])


def _method(board: Board) -> str:
    """What a board's gains are, and how their intervals were found."""
    settings = board.study["scenario"]
    discount = settings["discount"]
    kind = "undiscounted" if discount == 1 else f"discounted by {discount:g} a step"
    extent = "the whole period" if settings.get("episode_steps") is None else "one episode"
    sentences = [
        f"A gain is the profit over that of `{board.study['reference']}` with no battery, in "
        f"{settings['currency']} for {extent}, {kind}.",
        board.paired.interval_method,
    ]
    if board.control:
        luck = np.mean(board.control)
        sentences.append(
            f"In these episodes the price of reserve capacity is {abs(luck):.2f} per MW and hour "
            f"{'above' if luck > 0 else 'below'} its expectation. The gains are corrected for "
            "that, with each episode's mean price as a control variate."
        )
    if board.study["episodes"] != (count := PROTOCOL[board.name][1]):
        sentences.append(f"This is not the protocol, which has {count:,} episodes.")
    if bound := board.bound:
        sentences.append(
            f"No policy without foresight can expect to gain more than the bound, "
            f"{amount(bound['gain'])} ± {amount(_bound_margin(bound))}."
        )
        if "margin" not in bound:
            sentences.append(
                "The gaps leave out the luck of these episodes, so a gain and its gap need not "
                "add up to the bound."
            )
    return " ".join(sentences)


def caption(board: Board) -> str:
    """What a board's figures are, which rows it cannot tell apart, and what went wrong.

    :param board: one scenario's ranking
    :return: some paragraphs, with one for each failure and each warning
    """
    paragraphs = [_method(board)]
    if board.name in VARIANTS:
        source, settings = VARIANTS[board.name]
        flags = " ".join(f"--set {key}={value}" for key, value in settings.items())
        paragraphs.insert(0, f"Every row is simulated on `{source} {flags}`.")
    if ties := "; ".join(f"`{upper}` and `{lower}`" for upper, lower in board.ties):
        paragraphs.append(f"These neighbouring rows differ by no more than chance: {ties}.")
    else:
        paragraphs.append("Each row leads the next by more than chance.")
    if betting := [f"`{name}`" for name in board.summary.index if board.rows[name].speculates]:
        paragraphs.append(
            "These rows speculate, with day-ahead positions that the site could not have planned "
            f"to deliver: {benchmark_text.listed(betting)}."
        )
    if slow := [f"`{name}`" for name in LEFT_OUT.get(board.name, ()) if name not in board.rows]:
        paragraphs.append(
            f"Left out of this board to save CPU time: {benchmark_text.listed(slow)}."
        )
    paragraphs += [f"{label} failed: {why}" for label, why in board.failures.items()]
    return "\n\n".join([*paragraphs, *(f"Warning: {warning}" for warning in board.warnings)])


def _markdown(rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in rows)


def _as_code(label: str) -> str:
    return "`{}`".format(re.sub(r"[`|\n]", " ", label))


def section(board: Board) -> str:
    """One board, with its caption and its picture.

    :param board: one scenario's ranking
    :return: Markdown
    """
    table = ranking(board)
    rows = [["policy", *table.columns], [":--", *["--:"] * table.shape[1]]]
    rows += [[_as_code(str(label)), *cells] for label, cells in table.iterrows()]
    parts = [f"### {board.title} (`{board.name}`)", _markdown(rows), caption(board)]
    if board.curves:
        parts.append(f"![Learning curves on {board.name}]({PICTURE.format(board.name)})")
    return "\n\n".join(parts)


def overview(boards: dict[str, Board]) -> str:
    """The best policy in each env that has a bound, and the share of it that is surely reached.

    :param boards: by their names
    :return: a Markdown table
    """
    rows = [["environment", "market", "best policy", "its gain", "share of the bound"]]
    rows.append([":--", ":--", ":--", "--:", "--:"])
    for name, board in boards.items():
        if not board.bound:
            continue
        label, best = next(board.summary.dropna(subset="gap").iterrows())
        figures = pd.DataFrame([best["gain"], best["gain_high"] - best["gain"]])
        gain = f"{' ± '.join(formatting.sums(figures)[0])} {board.study['scenario']['currency']}"
        # The gap and the bound are each taken at the worse end of their intervals.
        share = 1 - best["gap_high"] / (board.bound["gain"] - _bound_margin(board.bound))
        reached = f"at least {math.floor(100 * share)}%" if share > 0 else ""
        rows.append([_as_code(board.title), MARKETS[name], _as_code(str(label)), gain, reached])
    return _markdown(rows)


def _replace_parts(page: Path, parts: dict[str, str]) -> None:
    """Put each text between the marks that bear its name, or else at the end of the page."""
    text = page.read_text(encoding="utf-8") if page.exists() else "# Leaderboard\n"
    for name, part in parts.items():
        before, _, rest = text.partition(START.format(name))
        after = rest.partition(END)[2] or "\n"
        text = f"{before.rstrip()}\n\n{START.format(name)}\n\n{part}\n\n{END}{after}"
    write_atomically(page, text)


def update_overview(page: Path, boards: dict[str, Board]) -> None:
    """Replace the `overview` in a Markdown page, or add it at the end.

    :param page: the file, which need not exist
    :param boards: by their names
    """
    _replace_parts(page, {"overview": overview(boards)})


def update_page(page: Path, boards: dict[str, Board]) -> None:
    """Replace these boards in a Markdown page, or add them at its end.

    Their learning curves and their scores go into the folders `images` and `scores` beside it.

    :param page: the file, which need not exist
    :param boards: by their names
    """
    for name, board in boards.items():
        # Adding zero turns -0.0 into 0.0.
        write_atomically(page.parent / SCORES.format(name), to_csv(board.scores.round(2) + 0.0))
        if board.curves:
            picture = style.render(learning_curves(board), "png")
            write_atomically(page.parent / PICTURE.format(name), picture)
    _replace_parts(page, {name: section(board) for name, board in boards.items()})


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
    label = f"gain ({board.study['scenario']['currency']} an episode)"
    if board.study["scenario"]["driver"]["kind"] == "record":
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
    for index, (name, gain) in enumerate(levels[levels >= formatting.HALF_CENT].items()):
        line = LINES[index % len(LINES)]
        axes.axhline(gain, color=colour[name], ls=line, lw=1.2, zorder=1, label=style.short(name))
    if top := board.bound["gain"] if board.bound else gains.get("clairvoyant"):
        label = "certified bound" if board.bound else "perfect foresight"
        axes.axhline(top, color="k", ls="--", label=label)
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, -abs(top) / 4), min(high, abs(top) * 1.1))
