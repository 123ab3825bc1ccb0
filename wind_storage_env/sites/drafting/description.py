"""What a file holds, as text and as plain values."""

import json
from dataclasses import asdict
from typing import Any

import pandas as pd

from wind_storage_env.reading import FileSummary, printable
from wind_storage_env.sites.drafting.command_words import as_flags
from wind_storage_env.sites.drafting.examining import InspectedFile

GAPS_SHOWN = 5
LABELS_SHOWN = 20


def summary_json(summary: FileSummary) -> Any:
    """The summary as JSON-compatible values."""
    return json.loads(json.dumps(asdict(summary), default=str), parse_constant=lambda _: None)


def summary_lines(file: InspectedFile) -> list[str]:
    """The file's summary as lines that are safe to print."""
    summary = file.summary
    zone = "UTC" if summary.start.tzinfo else "on the local clock"
    lines = [
        f"time: {' + '.join(summary.time)} (the {summary.stamp} of each interval), "
        + _resolution(summary),
        f"span: {summary.start:%Y-%m-%d %H:%M} to {summary.end:%Y-%m-%d %H:%M} {zone}",
        _gaps(summary),
        *_columns(summary),
    ]
    for name, values in summary.labels.items():
        more = ", ..." if len(values) > LABELS_SHOWN else ""
        lines.append(f"rows by {name}: {', '.join(values[:LABELS_SHOWN])}{more}")
    for text in (*file.questions.values(), *map(as_flags, summary.faults)):
        lines.append(f"To settle: {text}")
    heading = f"{summary.path}: {summary.rows:,} rows; {_layout(summary)}"
    return [printable(line) for line in (heading, *(f"  {line}" for line in lines))]


def _layout(summary: FileSummary) -> str:
    if summary.sheets:
        return f"sheets {', '.join(summary.sheets)}"
    if summary.separator:
        return f"{summary.encoding}, separator {summary.separator!r}"
    return "records"


def _resolution(summary: FileSummary) -> str:
    if summary.step is None:
        return "one interval"
    steps = summary.steps if 1 < len(summary.steps) <= 3 else [summary.step]
    return ", then ".join(f"every {step.total_seconds() / 60:g} min" for step in steps)


def _gaps(summary: FileSummary) -> str:
    if not summary.gaps:
        return "gaps: 0"
    longest_first = sorted(summary.gaps, key=lambda gap: gap[0] - gap[1])
    shown = [f"{a:%Y-%m-%d %H:%M} to {b:%Y-%m-%d %H:%M}" for a, b in longest_first[:GAPS_SHOWN]]
    more = ", ..." if len(summary.gaps) > GAPS_SHOWN else ""
    return f"gaps: {len(summary.gaps)}, the longest first: {', '.join(shown)}{more}"


def _columns(summary: FileSummary) -> list[str]:
    if not summary.columns:
        return ["no column of numbers"]
    table = pd.DataFrame([asdict(column) for column in summary.columns]).fillna({"unit": ""})
    steps = [column.step or summary.step for column in summary.columns]
    if table.pop("step").notna().any():
        table["every"] = [f"{step.total_seconds() / 60:g} min" for step in steps if step]
    return list(table.to_string(index=False, float_format="{:,.2f}".format).splitlines())
