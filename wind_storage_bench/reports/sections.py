"""What the report on a benchmark or a sweep says, section by section."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from wind_storage_bench.reports import gain_wording, plots, rounding, wording
from wind_storage_bench.results.gain_parts import GAIN_PARTS
from wind_storage_bench.results.labels import REFERENCE
from wind_storage_bench.results.result import Result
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
        Section("Ranking", wording.units(result), {"": wording.ranking(result)}, {"": gains}),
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
        Section("The gain at each point", figures={"": gains}),
        Section("Ranking", wording.units(featured), rankings),
        *details(featured, f", at {point_name(sweep.points[best])}"),
    ]
    answer = wording.sweep_answer(sweep)
    return Contents("Sweep", answer, featured, sections, {"plot.png": gains}, sweep.command)


def details(result: Result, where: str = "") -> list[Section]:
    """The parts of the gain and of the profit, a backtest's months, and a week of dispatch.

    :param result: a benchmark
    :param where: words to add to each heading, such as the point of a sweep
    :return: the sections
    """
    labels = wording.ranked(result)
    sections = []
    if gain_wording.has_parts(result):
        table = gain_wording.parts(result)
        figures = {"": plots.sources(result)}
        title = f"Where the gain came from{where}"
        sections.append(Section(title, gain_wording.legend(result), {"": table}, figures))
    if (monthly := result.monthly) is not None:
        figures = {}
        best = wording.best_policy(result)
        if best and gain_wording.has_parts(result) and len(monthly.index.unique("month")) > 1:
            parts = monthly.loc[[best], GAIN_PARTS].droplevel("policy")
            figures[best] = plots.monthly_sources(result, parts)
        text = "Undiscounted, by the month of delivery on the market's clock."
        tables = gain_wording.months(result)
        sections.append(Section(f"Month by month{where}", text, tables, figures))
    if REFERENCE not in result.failures:
        means: Any = result.metrics.groupby("policy")[[*PROFIT_PARTS, "profit"]].mean()
        table = rounding.money_table(means.loc[[*labels, REFERENCE]])
        sections.append(Section(f"Revenues and costs{where}", "Undiscounted.", {"": table}))
    weeks = {label: plots.dispatch(result, label) for label in labels}
    return [*sections, Section(f"A week of dispatch{where}", figures=weeks)]
