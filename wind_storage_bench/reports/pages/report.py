"""The HTML report, and the other files that a finished study leaves in its folder."""

import json
from pathlib import Path
from typing import Any

import jinja2
import tomli_w

from wind_storage_bench.reports.pages.sections import (
    Contents,
    backtest_contents,
    benchmark_contents,
    sizing_contents,
    sweep_contents,
)
from wind_storage_bench.reports.plots import style
from wind_storage_bench.reports.text import backtest as backtest_text
from wind_storage_bench.reports.text import sizing_answer
from wind_storage_bench.reports.text.formatting import to_csv
from wind_storage_bench.reports.text.overview import opening_lines, policy_lines
from wind_storage_bench.reports.workbook import WORKBOOK, to_workbook
from wind_storage_bench.results.result import Result
from wind_storage_bench.results.sizing import Sizing
from wind_storage_bench.results.sweep import Sweep
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable
from wind_storage_env.support.folders import write_atomically

TABLES = (
    "summary",
    "scores",
    "metrics",
    "yearly",
    "monthly",
    "daily",
    "steps",
    "cash_flows",
    "by_year",
)
FILES = (
    "result.json",
    "scenario.toml",
    "report.html",
    WORKBOOK,
    "plot.png",
    "npv.png",
    "cash_flow.png",
    "sensitivity.png",
    *(f"{t}.csv" for t in TABLES),
)


def report(result: Result | Sweep | Sizing) -> dict[str, bytes | str]:
    """Write the page and draw the main pictures. A sizing has a workbook too.

    :param result: a finished study
    :return: each file's content, by its name
    """
    if isinstance(result, Sizing):
        page = _page(result, sizing_contents(result))
        return page | {WORKBOOK: to_workbook(sizing_answer.sheets(result))}
    contents = sweep_contents(result) if isinstance(result, Sweep) else benchmark_contents(result)
    return _page(result, contents)


def backtest_report(result: Result) -> dict[str, bytes | str]:
    """Write an analyst's page and workbook.

    :param result: a backtest
    :return: each file's content, by its name
    """
    page = _page(result, backtest_contents(result))
    return page | {WORKBOOK: to_workbook(backtest_text.sheets(result))}


def _page(result: Result | Sweep | Sizing, contents: Contents) -> dict[str, bytes | str]:
    shown = contents.featured
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("wind_storage_bench.reports", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["embedded"] = style.embedded
    page = templates.get_template("report.html.jinja").render(
        title=f"{contents.title} on {shown.study['scenario']['name']}",
        answer=contents.answer,
        failures=result.failures,
        warnings=contents.warnings or result.warnings,
        headline=contents.headline,
        caveats=contents.caveats,
        opening=opening_lines(shown),
        policies=policy_lines(shown),
        notes=[note for note in result.notes if note not in result.warnings],
        sections=contents.sections,
        colours=style.colours(shown.study["policies"]),
        command=contents.command,
        result=shown,
        settings=tomli_w.dumps(shown.study["scenario"]),
    )
    pictures = {name: style.render(each, "png") for name, each in contents.pictures.items()}
    return {"report.html": page, **pictures}


def check_free(folder: Path) -> None:
    """Refuse a folder in which a new study would overwrite someone's files.

    :param folder: where the study is to be kept
    """
    taken = [name for name in FILES if (folder / name).exists()]
    if taken and not (folder / "study.json").exists():
        raise ValueError(
            f"{folder} has a {taken[0]} that would be overwritten: use another folder."
        )


def save(result: Any, scenario: Scenario, folder: Path, as_backtest: bool = False) -> None:
    """Write the result of a benchmark, a sweep or a sizing, with its tables and its report.

    :param result: a `Result`, a `Sweep` or a `Sizing`
    :param scenario: the study's own, before any point's overrides
    :param folder: where to write
    :param as_backtest: write an analyst's report of a `Result`, and its workbook
    """
    write_atomically(folder / "result.json", json.dumps(result.to_dict(), allow_nan=False))
    if is_storable(scenario):
        write_atomically(folder / "scenario.toml", scenario.to_toml())
    for name in TABLES:
        if (table := getattr(result, name, None)) is not None:
            write_atomically(folder / f"{name}.csv", to_csv(table))
    for name, content in (backtest_report if as_backtest else report)(result).items():
        write_atomically(folder / name, content)
