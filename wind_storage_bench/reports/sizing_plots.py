"""The pictures of a sizing."""

import itertools

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import EngFormatter

from wind_storage_bench.reports import wording
from wind_storage_bench.reports.plot_style import (
    MARKERS,
    colours,
    new_axes,
    rounded_axis,
    styled,
)
from wind_storage_bench.results.appraisal import NO_BATTERY, Sizing


@styled
def value_curve(sizing: Sizing) -> Figure:
    """The yearly gain against the capacity, for each power, under the clairvoyant's ceiling.

    :param sizing: a sizing
    :return: the figure
    """
    rows = sizing.summary.drop(NO_BATTERY)
    figure, axes = new_axes(4.2)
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
    """The net present value over energy and power, with the best size framed.

    :param sizing: a sizing
    :return: the figure
    """
    grid = sizing.summary["npv"].drop(NO_BATTERY).unstack("capacity")
    figure, axes = new_axes(4.2)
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
