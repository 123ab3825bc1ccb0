"""`wind-storage check`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from wind_storage_bench.cli import options
from wind_storage_bench.cli.printing import print_json, print_table


def command(
    site: options.Site = None,
    scenario: options.SiteOption = None,
    settings: options.Set = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR|FILE.html",
            help="Save a page with a plot of each series. In a folder it is check.html.",
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """Check a site's data for faults. The exit status is 1 if a fault would stop a backtest."""
    from wind_storage_bench.reports.text import check as check_text
    from wind_storage_env.sites.screening import check_site

    if (site is None) == (scenario is None):
        raise ValueError("Name one site to check: wind-storage check SITE.toml.")
    recorded = options.load(site or scenario or "", settings)
    check = check_site(recorded)
    if json:
        print_json(check_text.as_plain(check, recorded))
    else:
        print(*check_text.opening_lines(check), sep="\n")
        if check.series:
            print_table(check_text.values_table(check, recorded), "The series")
            print_table(check_text.spans_table(check), "What they cover, in UTC")
        for line in check_text.closing_lines(check):
            print(line)
    if out:
        from wind_storage_bench.reports.pages.check import save_page

        path = out if out.suffix == ".html" else out / "check.html"
        save_page(check, recorded, path)
        print(f"The series are drawn in {path}.", file=sys.stderr)
    if check.errors:
        raise Exit(1)
    overrides = [word for setting in settings or [] for word in ("--set", setting)]
    backtest = shlex.join(["wind-storage", "backtest", site or scenario or "", *overrides])
    sys.stdout.flush()
    print(f"Next, see what the battery earns: {backtest}", file=sys.stderr)
