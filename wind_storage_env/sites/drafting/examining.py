"""Inspect each data file with the reading options that apply to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from wind_storage_env.reading import FileSummary, describe_file
from wind_storage_env.reading.file_tables import Table
from wind_storage_env.reading.formats import open_tables
from wind_storage_env.reading.names import matches
from wind_storage_env.reading.read_options import ReadOptions
from wind_storage_env.sites.drafting.clues import holds_prices
from wind_storage_env.sites.drafting.command_words import as_flags, flag, for_prices, split_file
from wind_storage_env.sites.source import READ_OPTIONS

# These options name a column or a sheet, and apply only to the files that have it.
SELECTOR_OPTIONS = ("where", "time", "issued", "sheet")


@dataclass(frozen=True, eq=False)
class InspectedFile:
    """A data file's summary, and the reading options that produced it.

    :param summary: what it holds
    :param options: those of `describe_file` that the summary was made with
    :param filter_error: why a shared `where` filter was not applied to a file that has its column
    """

    summary: FileSummary
    options: dict[str, Any]
    filter_error: str = ""

    @property
    def questions(self) -> dict[str, str]:
        """The reader's questions by option, with their advice as flags."""
        questions = self.summary.questions
        if holds_prices(self.summary):
            questions = {option: for_prices(text) for option, text in questions.items()}
        worded = {option: as_flags(text) for option, text in questions.items()}
        if "timezone" in worded:
            alone = flag("file-timezone", f"{self.summary.path}:ZONE")
            if "timezone" in self.options:  # the market's zone did not fit
                worded["timezone"] = worded["timezone"].replace("--timezone", alone)
            else:
                worded["timezone"] += f". For a zone that is not the market's, say {alone}"
        return worded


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
    return found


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
