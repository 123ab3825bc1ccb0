"""Inspect data files with the command line's reading options, and describe what they hold."""

import fnmatch
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from wind_storage_env.reading import FileSummary, describe_file, printable
from wind_storage_env.reading.tables.loading import ReadOptions, open_tables
from wind_storage_env.reading.tables.table import Table
from wind_storage_env.reading.text import matches
from wind_storage_env.sites.drafting.column_hints import holds_prices
from wind_storage_env.sites.remedies import as_flags, flag, for_prices, reworded, spell_flag
from wind_storage_env.sites.source import READ_OPTIONS

# These options name a column or a sheet, and apply only to the files that have it.
SELECTOR_OPTIONS = ("where", "time", "issued", "sheet")

GAPS_SHOWN = 5
LABELS_SHOWN = 20


def files_named(name: str, files: Sequence[str]) -> list[str]:
    """The files that match `name`: by path, by file name, by stem or as a glob pattern."""
    exact = [file for file in files if Path(file) == Path(name)]
    exact = exact or [file for file in files if name in (Path(file).name, Path(file).stem)]
    return exact or [
        file for file in files if fnmatch.fnmatch(file, name) or Path(file).match(name or "/")
    ]


def split_file(text: str, files: Sequence[str]) -> tuple[list[str], str]:
    """Split `FILE:VALUE`. Either side may contain a colon of its own, as `+01:00` does.
    :return: the files that it names, which are none for a plain value; and the value
    """
    for colon in re.finditer(":", text):
        if named := files_named(text[: colon.start()], files):
            return named, text[colon.end() :]
    return [], text


def short_name(file: str, files: Sequence[str]) -> str:
    """The file's name, or its path if another of `files` has that name too."""
    name = Path(file).name
    return name if files_named(name, files) == [file] else file


@dataclass(frozen=True, eq=False)
class InspectedFile:
    """A data file's summary, and the reading options that produced it.

    :param summary: what it holds
    :param options: those of `describe_file` that the summary was made with
    :param filter_error: why a shared `where` filter was not applied to a file that has its column
    :param others: the summaries of the files that were inspected with it
    """

    summary: FileSummary
    options: dict[str, Any]
    filter_error: str = ""
    others: tuple[FileSummary, ...] = ()

    @property
    def questions(self) -> dict[str, str]:
        """The reader's questions by option, with their advice as flags."""
        worded = {option: self.worded(text) for option, text in self.summary.questions.items()}
        if "timezone" in worded and "timezone" not in self.options:
            alone = flag("file-timezone", f"{self.summary.path}:ZONE")
            worded["timezone"] += f". For a zone that is not the market's, say {alone}"
        return worded

    def worded(self, message: str) -> str:
        """A reader's message about this file, with flags that leave the other files as they are."""
        return reworded(for_prices(message) if holds_prices(self.summary) else message, self.spell)

    def spell(self, option: str, value: Any) -> str:
        """A reading option as a flag, with this file's name if another file would suffer by it."""
        prefix = f"{self.summary.path}:"
        if option == "timezone" and "timezone" in self.options:  # the market's zone did not fit
            return spell_flag("file-timezone", value or "ZONE", prefix)
        is_shared = not value or not any(self._harms(other, option, value) for other in self.others)
        return spell_flag(option, value, "" if is_shared else prefix)

    def _harms(self, other: FileSummary, option: str, value: Any) -> bool:
        """Whether the option, given for all files, would reach `other` and might be wrong there."""
        if option == "stamp":  # it goes to the files that ask for it, or else to all
            return "stamp" not in self.summary.questions
        if option == "sheet":
            return bool(matches(value, other.sheets)) and other.sheets != self.summary.sheets
        names = [*other.time, *other.labels, *(column.name for column in other.columns)]
        if option == "where":
            return any(
                cell not in other.labels.get(name, ())
                for column, cell in value.items()
                for name in matches(column, names)
            )
        if option in ("time", "issued"):
            is_alike = other.time == self.summary.time and other.questions.keys() & {"time", option}
            columns = value if isinstance(value, list) else [value]
            return not is_alike and any(matches(column, names) for column in columns)
        return False


def inspect_files(
    files: Sequence[str], typed: Mapping[str, Sequence[str]], day_first: bool | None
) -> list[InspectedFile]:
    """Summarise each file, with the reading options that apply to it.

    :param files: paths or globs
    :param typed: the values given for each option of the reader. `FILE:VALUE` is for that file, and
        a plain value for every file that it fits.
    :param day_first: the order of the dates in the files that leave it open
    :return: a description of each file
    """
    files = list(dict.fromkeys(files))
    shared: dict[str, list[str]] = {}
    own: dict[str, dict[str, list[str]]] = {file: {} for file in files}
    for option, texts in typed.items():
        for text in texts:
            named, value = split_file(text, files)
            for values in [own[file] for file in named] or [shared]:
                values.setdefault(option, []).append(value)
    try:
        # A wrong value is refused even if no file turns out to need it.
        _read_options(
            files[0], **{k: v[-1] for k, v in shared.items() if k not in SELECTOR_OPTIONS}
        )
        found = [_inspect_file(file, own[file], shared, day_first) for file in files]
    except ValueError as error:
        raise ValueError(as_flags(str(error))) from None
    if "stamp" in shared and not any("stamp" in each.options for each in found):
        # No file is ambiguous about it, so the option must be meant for all of them.
        stamps = {"stamp": shared["stamp"]}
        found = [_inspect_file(file, stamps | own[file], shared, day_first) for file in files]
    _refuse_unused(shared, found)
    return [
        replace(file, others=tuple(other.summary for other in found if other is not file))
        for file in found
    ]


def _inspect_file(
    file: str, own: dict[str, list[str]], shared: dict[str, list[str]], day_first: bool | None
) -> InspectedFile:
    given = _applicable_options(file, own, shared)
    for option, values in own.items():
        given[option] = [*given.get(option, []), *values] if option == "where" else values
    options = {option: _argument(option, values) for option, values in given.items()}
    filter_error = ""
    try:
        summary = describe_file(file, **options)
    except ValueError as error:
        # A file of one place may have a column of the same name as the long table's.
        if "where" not in options or "where" in own:
            raise
        filters = options.pop("where")
        summary = describe_file(file, **options)
        if any(matches(column, summary.labels) for column in filters):
            remedy = "To pick rows in one file alone, say --where FILE:COLUMN=VALUE."
            raise ValueError(f"{error}. {remedy}") from None
        filter_error = as_flags(str(error))
    # One answer can bring up the next question: repeated stamps show only once the zone is known.
    while answers := {
        option: value
        for option, value in _answers(summary, shared, day_first).items()
        if value is not None and option not in options
    }:
        options |= answers
        summary = describe_file(file, **options)
    return InspectedFile(summary, options, filter_error)


def _argument(option: str, values: list[str]) -> Any:
    """Convert the command-line values of an option to the reader's argument."""
    if option == "where":
        return dict(map(_parse_filter, values))
    return values if option == "time" and len(values) > 1 else values[-1]


def _parse_filter(text: str) -> tuple[str, str]:
    column, _, cell = (part.strip() for part in text.partition("="))
    if not (column and cell):
        raise ValueError(f"Expected key=value, such as Name=WEST, got {text!r}.")
    return column, cell


def _applicable_options(
    file: str, own: dict[str, list[str]], shared: dict[str, list[str]]
) -> dict[str, list[str]]:
    """The shared options that fit the file's columns, sheets and encoding."""
    if not shared.keys() & {*SELECTOR_OPTIONS, "encoding"}:
        return {}
    encoding = own.get("encoding", [None])[-1]
    tables = _tables(file, encoding)
    fitting: dict[str, list[str]] = {}
    # Unicode is detected reliably, so a shared encoding applies only to the other files.
    if "encoding" in shared and not encoding and "utf" not in (tables[0].encoding or "utf"):
        fitting["encoding"] = shared["encoding"]
        tables = _tables(file, shared["encoding"][-1])
    columns = [name for table in tables for name in table.names]
    sheets = [table.sheet for table in tables if table.sheet]
    for option in SELECTOR_OPTIONS:
        for value in shared.get(option, []):
            name = _parse_filter(value)[0] if option == "where" else value
            if matches(name, sheets if option == "sheet" else columns):
                fitting.setdefault(option, []).append(value)
    return fitting


def _tables(file: str, encoding: str | None) -> list[Table]:
    return open_tables(_read_options(file, encoding=encoding), None)


def _read_options(path: str, **given: str | None) -> ReadOptions:
    """Build a `ReadOptions`, which raises a ValueError for an invalid value."""
    options: dict[str, Any] = dict.fromkeys(READ_OPTIONS) | {"where": {}, **given}
    return ReadOptions(path, **options)


def _answers(
    summary: FileSummary, shared: dict[str, list[str]], day_first: bool | None
) -> dict[str, Any]:
    """Answer the reader's questions from the shared options and the file's own summary."""
    asked = summary.questions.keys()
    last = {option: values[-1] for option, values in shared.items()}
    answers: dict[str, Any] = {name: last.get(name) for name in asked & {"stamp", "decimal"}}
    if summary.needs_timezone or "timezone" in asked:
        answers["timezone"] = last.get("timezone")
    if "day_first" in asked:
        answers["day_first"] = day_first
    if summary.issue_column and asked & {"time", "issued"}:
        answers["issued"] = summary.issue_column
    if last.get("combine") in ("sum", "mean"):
        # Turbines add up, and the prices of several zones do not.
        if asked & {"where", "sheet", "combine"} and not holds_prices(summary):
            answers["combine"] = last["combine"]
    elif "combine" in asked or ("issued" in asked and not summary.issue_column):
        answers["combine"] = last.get("combine")
    return answers


def _refuse_unused(shared: dict[str, list[str]], found: list[InspectedFile]) -> None:
    """Refuse an option that matches no file, so that a misspelt name is not ignored."""
    for option in SELECTOR_OPTIONS:
        taken = [each.options[option] for each in found if option in each.options]
        for value in shared.get(option, []):
            name = _parse_filter(value)[0] if option == "where" else value
            if not any(name in argument for argument in taken):
                for each in found:
                    if each.filter_error and option == "where":
                        raise ValueError(each.filter_error)
                part = "sheet" if option == "sheet" else "column"
                raise ValueError(
                    f"{flag(option, value)} fits none of the files: none has a {part} {name!r}. "
                    "Correct it, or leave it out."
                )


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
    for text in (*file.questions.values(), *map(file.worded, summary.faults)):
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
