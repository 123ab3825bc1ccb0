"""The candidate series in the data files: each column, joined across consecutive files."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from wind_storage_env.reading import ColumnSummary, FileSummary
from wind_storage_env.reading.names import fold
from wind_storage_env.sites.drafting.clues import ColumnHint, Evidence, column_hint
from wind_storage_env.sites.drafting.examining import InspectedFile


@dataclass(frozen=True, eq=False)
class Candidate:
    """A series that could fill a role: one column, possibly continued over several files.

    :param parts: its files in the order of time, each with the column as it is there
    :param hint: the role that it suggests, if any
    """

    parts: tuple[tuple[InspectedFile, ColumnSummary], ...]
    hint: ColumnHint | None

    @property
    def files(self) -> list[FileSummary]:
        """Its files."""
        return [file.summary for file, _ in self.parts]

    @property
    def column(self) -> ColumnSummary:
        """The column's summary over all of its files."""
        columns = [column for _, column in self.parts]
        rows = [file.rows for file in self.files]
        total = sum(column.mean * count for column, count in zip(columns, rows, strict=True))
        return ColumnSummary(
            columns[0].name,
            columns[0].unit,
            min=min(column.min for column in columns),
            mean=total / sum(rows),
            max=max(column.max for column in columns),
            missing=sum(column.missing for column in columns),
        )

    @property
    def options(self) -> dict[str, Any]:
        """The reader's options for all of its files."""
        return {key: value for file, _ in self.parts for key, value in file.options.items()}

    @property
    def step_hours(self) -> float:
        """The longest usual time between its values."""
        steps = [column.step or file.summary.step for file, column in self.parts]
        return max(step.total_seconds() / 3600 if step else 1.0 for step in steps)

    @property
    def is_mostly_empty(self) -> bool:
        """Whether most of its cells are empty."""
        return self.column.missing > sum(file.rows for file in self.files) / 2


def find_candidates(found: list[InspectedFile]) -> list[Candidate]:
    """Every series in the files, in the order in which they were given."""
    series: list[Candidate] = []
    for file in found:
        for column in file.summary.columns:
            new = Candidate(((file, column),), _hint(file, column))
            at = next((at for at, old in enumerate(series) if _continues(old, new)), None)
            if at is None:
                series.append(new)
            else:
                parts = sorted(
                    series[at].parts + new.parts, key=lambda part: _span(part[0].summary)
                )
                series[at] = Candidate(tuple(parts), series[at].hint)
    return series


def _hint(file: InspectedFile, column: ColumnSummary) -> ColumnHint | None:
    hint = column_hint(column, file.summary)
    if hint is None or "issued" not in file.options:
        return hint
    # A column with issue times is a forecast, whatever its name.
    forecasts = {"wind": "wind_forecast", "solar": "solar_forecast"}
    if hint.role == "forward_price" and hint.evidence == Evidence.KIND:
        return ColumnHint("price_forecast", hint.evidence)
    return ColumnHint(forecasts.get(hint.role, hint.role), hint.evidence)


def _continues(old: Candidate, new: Candidate) -> bool:
    """Whether two series are consecutive parts of one, as with one file for each year."""
    same_column = fold(old.column.name) == fold(new.column.name)
    same_unit = fold(old.column.unit) == fold(new.column.unit)
    same_role = (old.hint and old.hint.role) == (new.hint and new.hint.role)
    read_alike = all(old.options.get(key, value) == value for key, value in new.options.items())
    if not (same_column and same_unit and same_role and read_alike):
        return False
    return not any(_mostly_overlap(file, new.files[0]) for file in old.files)


def _span(file: FileSummary) -> tuple[pd.Timestamp, pd.Timestamp]:
    return file.start.tz_localize(None), file.end.tz_localize(None)


def _mostly_overlap(one: FileSummary, other: FileSummary) -> bool:
    starts, ends = zip(_span(one), _span(other), strict=True)
    shorter = min(end - start for start, end in zip(starts, ends, strict=True))
    return bool(min(ends) - max(starts) >= shorter / 2)
