"""`wind-storage backtest`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import conclude, print_json, print_opening, print_table

if TYPE_CHECKING:
    from wind_storage_bench.results.result import Result


def command(
    site: options.Site = None,
    scenario: options.SiteOption = None,
    settings: options.Set = None,
    policies: Annotated[
        str | None,
        Option(
            metavar="A,B,PATH",
            help="The policies that operate the battery, named as for benchmark. The default is "
            "schedule, and also steering if the site has real-time prices.",
        ),
    ] = None,
    reference: options.Reference = "bid-forecast",
    max_cycles: options.MaxCycles = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Find what a site's battery would have earned over its historical data."""
    from wind_storage_bench.parsing import parse_settings
    from wind_storage_bench.studies.backtest import backtest

    if (site is None) == (scenario is None):
        raise ValueError("Name one site, as in wind-storage backtest SITE.toml, or try dk2-2024.")
    source = site or scenario or ""
    options.load(source, settings)  # refuses --set seed=1, which would pass for an option below
    result = backtest(
        source,
        None if policies is None else options.split_policies(policies),
        reference=reference,
        max_cycles=max_cycles,
        seed=seed,
        jobs=jobs,
        cluster=cluster,
        out=out,
        progress=True,
        **parse_settings(settings or []),
    )
    if json:
        print_json(result.to_dict())
        conclude(result, out, json=True)
        return
    _print_answer(result)
    print(_where_to_read_on(result, out))
    if result.failures:
        raise Exit(1)


def _print_answer(result: "Result") -> None:
    from wind_storage_bench.reports.text import backtest as backtest_text
    from wind_storage_bench.reports.text.benchmark import money_note

    print_opening(result)
    print(textwrap.fill(backtest_text.answer(result), 100), end="\n\n")
    if not backtest_text.has_gains(result):
        return
    print_table(backtest_text.headline(result), money_note(result).strip())
    for warning in backtest_text.warnings(result):
        print(f"Warning: {warning}", end="\n\n")
    for title, table in backtest_text.breakdowns(result).items():
        print_table(table, title)


def _where_to_read_on(result: "Result", out: Path | None) -> str:
    from wind_storage_bench.reports.workbook import WORKBOOK

    count = sum(note not in result.warnings for note in result.notes)
    contents = "a week of dispatch"
    if count:
        contents += f" and {count} note{'s' * (count > 1)} on the data"
    if out is None:
        return f"Add --out DIR for a workbook, and a report with {contents}."
    return (
        f"The report, with {contents}, is {out / 'report.html'}.\nThe workbook is {out / WORKBOOK}."
    )
