"""What the report on a backtest, a benchmark, a sweep or a sizing says, section by section."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from wind_storage_bench.measuring.gain_parts import GAIN_PARTS
from wind_storage_bench.reports.plots import benchmark as benchmark_plots
from wind_storage_bench.reports.plots import sizing as sizing_plots
from wind_storage_bench.reports.text import backtest as backtest_text
from wind_storage_bench.reports.text import benchmark as benchmark_text
from wind_storage_bench.reports.text import formatting, sizing_answer
from wind_storage_bench.reports.text import gains as gains_text
from wind_storage_bench.reports.text import sizing as sizing_text
from wind_storage_bench.results.result import Result
from wind_storage_bench.results.sizing import Sizing
from wind_storage_bench.results.sweep import Sweep, point_name
from wind_storage_bench.selection.policies import REFERENCE
from wind_storage_env.model.fields import PROFIT_PARTS

MOST_WIDE = 3  # more policies than this have their weeks side by side
BY_DELIVERY = "Undiscounted, by the date of delivery on the market's clock."
CASH = (
    "The capital is paid in year 0, and all else at the end of its year. Each year's gain is that "
    "of the battery's capacity in that year. Costs are negative, so a positive tax is a saving."
)
SWINGS = (
    "Each panel varies one assumption and fixes the others. The dot is the value assumed, and a "
    "dashed line is where the battery breaks even. The degradation cost stays as it was chosen."
)


@dataclass(frozen=True)
class Section:
    """One part of a page.

    :param title: its heading
    :param text: what its figures are
    :param tables: tables of text, by caption
    :param figures: pictures, by caption
    :param wide: whether each picture takes the page's whole width
    """

    title: str
    text: str = ""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)
    wide: bool = False


@dataclass(frozen=True)
class Contents:
    """All that a study's page shows.

    :param title: the kind of study
    :param answer: its finding, which comes first
    :param featured: the benchmark whose details and settings are shown
    :param sections: what follows the answer
    :param pictures: the figures that are also saved as files, by the files' names
    :param command: the command line that repeats the study, if one can
    :param headline: a table that stands with the answer
    :param warnings: those to show, if they are more than the study's own
    :param caveats: short remarks that qualify the answer
    """

    title: str
    answer: str
    featured: Result
    sections: list[Section]
    pictures: dict[str, Figure]
    command: str | None
    headline: Section | None = None
    warnings: list[str] | None = None
    caveats: list[str] = field(default_factory=list)


def backtest_contents(result: Result) -> Contents:
    """What the battery earned, in which markets and when, and a week of dispatch.

    :param result: a backtest
    :return: what its page shows
    """
    answer = backtest_text.answer(result)
    if not backtest_text.has_gains(result):
        return Contents("Backtest", answer, result, [], {}, result.command)
    money = benchmark_text.money_note(result)
    headline = Section(
        "", money + backtest_text.terms(result), {"": backtest_text.headline(result)}
    )
    by_market = {
        "The battery's gain": formatting.sums(backtest_text.gain_by_market(result)),
        **backtest_text.gain_by_source(result),
        "The site's accounts": formatting.sums(backtest_text.site_accounts(result)),
        "The gain by year": backtest_text.gain_by_year(result),
    }
    by_time = {
        f"The gain by month{label and f', under {label}'}": table
        for label, table in backtest_text.gain_by_month(result).items()
    }
    by_time["The worst days"] = backtest_text.worst_days(result)
    months = _monthly_figures(result, result.policies)
    sections = [
        Section("Revenue by market and by year", gains_text.meanings(result), by_market),
        Section("Months and days", BY_DELIVERY, by_time, months, wide=len(months) == 1),
        _dispatch(result, result.policies),
    ]
    pictures = {"plot.png": next(iter(months.values()))} if months else {}
    warnings = backtest_text.warnings(result)
    return Contents(
        "Backtest", answer, result, sections, pictures, result.command, headline, warnings
    )


def benchmark_contents(result: Result) -> Contents:
    """The ranking, the gains against the bounds, and the details.

    :param result: a benchmark
    :return: what its page shows
    """
    gains = benchmark_plots.gains(result)
    sections = [
        Section(
            "Ranking",
            benchmark_text.units(result),
            {"": benchmark_text.ranking(result)},
            {"": gains},
        ),
        *details(result),
    ]
    answer = benchmark_text.answer(result)
    return Contents("Benchmark", answer, result, sections, {"plot.png": gains}, result.command)


def sweep_contents(sweep: Sweep) -> Contents:
    """The ranking at each point, and the details of the best point.

    :param sweep: a sweep
    :return: what its page shows
    """
    best = benchmark_text.best_point(sweep)
    featured = sweep.results[best]
    gains = benchmark_plots.swept_gains(sweep)
    pairs = zip(sweep.points, sweep.results, strict=True)
    rankings = {point_name(point): benchmark_text.ranking(result) for point, result in pairs}
    sections = [
        Section("The gain at each point", figures={"": gains}),
        Section("Ranking", benchmark_text.units(featured), rankings),
        *details(featured, f", at {point_name(sweep.points[best])}"),
    ]
    answer = benchmark_text.sweep_answer(sweep)
    return Contents("Sweep", answer, featured, sections, {"plot.png": gains}, sweep.command)


def details(result: Result, where: str = "") -> list[Section]:
    """The parts of the gain and of the profit, a backtest's months, and a week of dispatch.

    :param result: a benchmark
    :param where: words to add to each heading, such as the point of a sweep
    :return: the sections
    """
    labels = benchmark_text.ranked(result)
    sections = []
    if gains_text.has_parts(result):
        tables = {"": gains_text.parts(result), **gains_text.sources(result)}
        figures = {"": benchmark_plots.sources(result)}
        title = f"Where the gain came from{where}"
        sections.append(Section(title, gains_text.legend(result), tables, figures))
    if result.is_backtest:
        best = benchmark_text.best_policy(result)
        figures = _monthly_figures(result, [best] if best else [])
        tables = gains_text.months(result)
        sections.append(Section(f"Month by month{where}", BY_DELIVERY, tables, figures))
    if REFERENCE not in result.failures:
        means: Any = result.metrics.groupby("policy")[[*PROFIT_PARTS, "profit"]].mean()
        table = formatting.money_table(means.loc[[*labels, REFERENCE]])
        sections.append(Section(f"Revenues and costs{where}", "Undiscounted.", {"": table}))
    return [*sections, _dispatch(result, labels, where)]


def _monthly_figures(result: Result, labels: list[str]) -> dict[str, Figure]:
    """The parts of some policies' gains by month, if there are several months."""
    monthly = result.monthly
    if (
        monthly is None
        or not gains_text.has_parts(result)
        or len(monthly.index.unique("month")) < 2
    ):
        return {}
    parts = {label: monthly.loc[[label], GAIN_PARTS].droplevel("policy") for label in labels}
    figures = {label: benchmark_plots.monthly_sources(result, parts[label]) for label in labels}
    ends = [end for figure in figures.values() for end in figure.axes[0].get_ylim()]
    for figure in figures.values():  # on one scale, so that the policies can be compared
        figure.axes[0].set_ylim(min(ends), max(ends))
    return figures


def _dispatch(result: Result, labels: list[str], where: str = "") -> Section:
    weeks = {label: benchmark_plots.dispatch(result, label) for label in labels}
    return Section(f"A week of dispatch{where}", figures=weeks, wide=len(weeks) <= MOST_WIDE)


def sizing_contents(sizing: Sizing) -> Contents:
    """The worth of each size, and the details of the best.

    :param sizing: a sizing
    :return: what its page shows
    """
    featured = sizing.results[sizing.featured]
    where = f", at {sizing_text.size_name(sizing.featured)}"
    curve = sizing_plots.value_curve(sizing)
    worth = sizing_plots.npv_map(sizing)
    cash = sizing_plots.cash_flow(sizing)
    swings = sizing_plots.sensitivity(sizing)
    sections = [
        Section(
            "Sizes",
            sizing_text.sizing_units(sizing),
            {"": sizing_text.sizes(sizing)},
            {f"Yearly gain under {sizing.policy}": curve, "Net present value": worth},
        ),
        Section(f"Year by year{where}", CASH, sizing_text.accounts(sizing), {"": cash}),
        Section(f"Sensitivity of the value{where}", SWINGS, figures={"": swings}),
        *details(featured, where),
    ]
    pictures = {
        "plot.png": curve,
        "npv.png": worth,
        "cash_flow.png": cash,
        "sensitivity.png": swings,
    }
    return Contents(
        "Sizing",
        sizing_answer.verdict(sizing),
        featured,
        sections,
        pictures,
        sizing.sweep.command,
        headline=Section("", tables=sizing_answer.answer_tables(sizing)),
        caveats=sizing_answer.caveats(sizing),
    )
