"""Results on the terminal."""

import io
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from wind_storage_bench.cli.streams import escaped

if TYPE_CHECKING:
    import pandas as pd

    from wind_storage_bench.results.result import Result


def print_json(content: Any) -> None:
    """Print one line of JSON.

    :param content: plain values, with no NaN
    """
    print(json.dumps(content, allow_nan=False))


def print_table(table: "pd.DataFrame", title: str = "", justify: Any = "right") -> None:
    """Print a table of text with its index. No figure is ever cut to fit the terminal.

    :param table: its cells are text
    :param title: a line above it
    :param justify: `right` or `left`, for all but the index
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table

    # Plain dashes, which every code page has.
    lines = box.Box(str(box.SIMPLE_HEAD).replace("─", "-"), ascii=True)
    shown = Table(box=lines, pad_edge=False, show_edge=False, collapse_padding=True)
    # Names are escaped here already, so that the columns are as wide as what is shown.
    for name in table.index.names:
        shown.add_column(escaped(str(name or "")))
    for name in table.columns:
        shown.add_column("\n".join(escaped(str(name)).rsplit(" ", 1)), justify=justify)
    for row in table.reset_index(allow_duplicates=True).itertuples(index=False):
        shown.add_row(*(escaped(str(cell)) for cell in row))
    text = io.StringIO()
    Console(file=text, markup=False, emoji=False, color_system=None, width=10_000).print(shown)
    if title:
        print(title)
    print(text.getvalue())


def print_opening(result: "Result", where: str = "") -> None:
    """Print the scenario's name, its period, its plant and its market.

    :param result: a benchmark
    :param where: words to follow the name
    """
    from wind_storage_bench.reports.text.overview import opening_lines

    print(f"{result.study['scenario']['name']}{where}")
    for topic, line in opening_lines(result).items():
        print(f"  {topic + ':':<12}{line}")
    print()


def conclude(result: Any, out: Path | None, *, json: bool) -> None:
    """Follow a study's answer with its warnings, notes and folder. Exit with 1 if work failed.

    :param result: a finished study
    :param out: its folder, if it has one
    :param json: whether standard output is JSON, and must hold nothing else
    """
    for warning in result.warnings:
        # An answer that is sent to a file takes its warnings along.
        print(f"Warning: {warning}", file=sys.stderr if json else sys.stdout)
    sys.stdout.flush()
    for note in result.notes:
        if note not in result.warnings:
            print(f"Note: {note}", file=sys.stderr)
    if out is not None:
        print(f"The results are in {out}.", file=sys.stderr)
    if result.failures:
        raise typer.Exit(1)
