"""What the report on a benchmark or a sweep says, section by section."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from wind_storage_bench.reports import backtest_wording, plots, rounding, wording
from wind_storage_bench.results.result import REFERENCE, Result
from wind_storage_bench.results.swept import Sweep, point_name
from wind_storage_env.model.fields import PROFIT_PARTS


@dataclass(frozen=True)
class Section:
    """One part of a page.

    :param title: its heading
    :param text: what its figures are
    :param tables: tables of text, by caption
    :param figures: pictures, by caption
    """

    title: str
    text: str = ""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)


@dataclass(frozen=True)
class Contents:
    """All that a study's page shows.

    :param title: the kind of study
    :param answer: its finding, which comes first
    :param featured: the benchmark whose details and settings are shown
    :param sections: what follows the answer
    :param pictures: the figures that are also saved as files, by the files' names
    :param command: the command line that repeats the study, if one can
    """

    title: str
    answer: str
    featured: Result
    sections: list[Section]
    pictures: dict[str, Figure]
    command: str | None


def benchmark_contents(result: Result) -> Contents:
    """The ranking, the gains against the bounds, and the details.

    :param result: a benchmark
    :return: what its page shows
    """
    gains = plots.gains(result)
    sections = [
        Section("Ranking", wording.units(result), {"": wording.ranking(result)}),
        Section("Gains against the bounds", figures={"Each policy": gains}),
        *details(result),
    ]
    answer = wording.answer(result)
    return Contents("Benchmark", answer, result, sections, {"plot.png": gains}, result.command)


def sweep_contents(sweep: Sweep) -> Contents:
    """The ranking at each point, and the details of the best point.

    :param sweep: a sweep
    :return: what its page shows
    """
    best = wording.best_point(sweep)
    featured = sweep.results[best]
    gains = plots.swept_gains(sweep)
    pairs = zip(sweep.points, sweep.results, strict=True)
    rankings = {point_name(point): wording.ranking(result) for point, result in pairs}
    sections = [
        Section("Ranking", wording.units(featured), rankings),
        Section("Gains", figures={"Gain at each point": gains}),
        *details(featured, f", at {point_name(sweep.points[best])}"),
    ]
    answer = wording.sweep_answer(sweep)
    return Contents("Sweep", answer, featured, sections, {"plot.png": gains}, sweep.command)


def details(result: Result, where: str = "") -> list[Section]:
    """A week of dispatch, the profit's parts, and for a backtest the months.

    :param result: a benchmark
    :param where: words to add to each heading, such as the point of a sweep
    :return: the sections
    """
    labels = list(wording.ranking(result).index)
    weeks = {label: plots.dispatch(result, label) for label in labels}
    sections = [Section(f"A week of dispatch{where}", figures=weeks)]
    if REFERENCE not in result.failures:
        means: Any = result.metrics.groupby("policy")[[*PROFIT_PARTS, "profit"]].mean()
        sections.append(
            Section(
                f"Where the profit came from{where}",
                f"Means for an episode, in undiscounted {wording.currency(result)}.",
                {"": rounding.money_table(means.loc[[*labels, REFERENCE]])},
                {f"Against {wording.reference(result)}": plots.sources(result)},
            )
        )
    if months := backtest_wording.months(result):
        text = f"Undiscounted {wording.currency(result)}, by the month of delivery."
        sections.append(Section(f"Profit by month{where}", text, months))
    return sections
