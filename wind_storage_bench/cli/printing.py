"""Results on the terminal."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    import pandas as pd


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

    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for name in table.index.names:
        shown.add_column(str(name or ""))
    for name in table.columns:
        shown.add_column("\n".join(str(name).rsplit(" ", 1)), justify=justify)
    for row in table.reset_index(allow_duplicates=True).itertuples(index=False):
        shown.add_row(*map(str, row))
    console = Console(markup=False, emoji=False, highlight=False, width=10_000)
    if title:
        console.print(title, style="bold")
    console.print(shown)
    console.print()


def conclude(result: Any, out: Path | None) -> None:
    """Say what was done to the data and where the files are, and exit with 1 if work failed.

    :param result: a finished study
    :param out: its folder, if it has one
    """
    for note in result.notes:
        print(f"Note: {note}", file=sys.stderr)
    if out is not None:
        print(f"The results are in {out}.", file=sys.stderr)
    if result.failures:
        raise typer.Exit(1)
