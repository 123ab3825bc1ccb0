"""Read every column of a file, noting each open question and going on with a guess."""

import datetime
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from .conventions import detect_end_timestamps, find_day_first
from .file_tables import Rows
from .formats import open_tables
from .names import Unsettled, fold, listing, printable, words
from .numbers import is_missing, is_number, read_numbers
from .placing import rows_in_utc
from .read_options import ReadOptions
from .repeats import find_members
from .stamped import TimestampedRows, load_timestamped_rows
from .stamps import is_date
from .time_columns import find_time_columns, flag_columns, likeliest_time_columns

_LOCATION = r"area|zone|region|node|\bhub|location|country|turbine"


class FileScan:
    """The contents of a whole file. Its series and frames are indexed by row position.

    :ivar questions: for each option that must still be given, why
    :ivar faults: a line for each column of numbers that cannot be read
    :ivar parts: the timestamped rows of each table
    :ivar numbers: the columns of numbers, by name
    :ivar places: for each of them, its rows and its position in each table
    :ivar rows: what `rows_in_utc` gives
    :ivar is_local_time: whether the times are still local, because the zone is unknown
    :ivar labels: the columns that tell places apart, and their values
    """

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.questions: dict[str, str] = {}
        self.faults: list[str] = []
        self.parts = self._load()
        day_first = self._day_first()
        if options.stamp is None:
            try:
                self.parts = detect_end_timestamps(self.parts, day_first)
            except Unsettled as question:
                self._note(question)
        self.numbers: dict[str, pd.Series] = {}
        self.places: dict[str, list[tuple[Rows, int]]] = {}
        self._texts: dict[str, pd.Series] = {}
        self._read_columns()
        self.is_local_time = False
        self.rows = self._to_utc(day_first)
        self.labels = self._labels()

    @property
    def sheets(self) -> tuple[str, ...]:
        """The sheets that hold data."""
        sheets = (part.rows.table.sheet for part in self.parts)
        return tuple(dict.fromkeys(sheet for sheet in sheets if sheet))

    @property
    def value_columns(self) -> list[str]:
        """The columns of numbers that are no labels."""
        return [name for name in self.numbers if name not in self.labels]

    def _note(self, question: Unsettled) -> None:
        self.questions.setdefault(question.option, str(question))

    def _load(self) -> list[TimestampedRows]:
        tables = open_tables(self.options, None)
        try:
            return load_timestamped_rows(tables, None, self.options)
        except Unsettled as question:
            if self.options.time or question.option != "time":
                raise
            self._note(question)
        guess = likeliest_time_columns(find_time_columns(tables[0], set()))
        return load_timestamped_rows(tables, None, replace(self.options, time=guess.names))

    def _day_first(self) -> bool:
        try:
            return find_day_first(self.parts, self.options.day_first)
        except Unsettled as question:
            self._note(question)
        # The wrong order scatters a few days over the year.
        days = pd.concat(part.times[["day_first", "month_first"]] for part in self.parts)
        spans = days.max() - days.min()
        return bool(spans.day_first <= spans.month_first)

    def _read_columns(self) -> None:
        numbers: dict[str, list[pd.Series]] = {}
        texts: dict[str, list[pd.Series]] = {}
        spellings: dict[str, str] = {}
        first = 0
        for part in self.parts:
            rows = part.rows
            index = pd.RangeIndex(first, first + len(rows))
            first = index.stop
            timing = {*part.clock.columns, *flag_columns(rows.table)}
            timing |= set(part.issues.clock.columns if part.issues else ())
            for column, cells in rows.cells.items():
                # A stray cell far to the right gives a sheet thousands of empty columns.
                is_blank = rows.table.names[column].startswith("column ") and (cells == "").all()
                if column in timing or is_blank:
                    continue
                name = spellings.setdefault(
                    fold(rows.table.names[column]), rows.table.names[column]
                )
                sample = [cell for cell in pd.unique(cells)[:30] if not is_missing(cell)]
                if 2 * sum(map(is_number, sample)) < len(sample):
                    if not is_date(sample[0]):
                        texts.setdefault(name, []).append(pd.Series(cells, index, object))
                elif (values := self._read_numbers(rows, column)) is not None:
                    numbers.setdefault(name, []).append(pd.Series(values, index))
                    self.places.setdefault(name, []).append((rows, column))
        self.numbers = {name: pd.concat(pieces) for name, pieces in numbers.items()}
        self._texts = {name: pd.concat(pieces) for name, pieces in texts.items()}

    def _read_numbers(self, rows: Rows, column: int) -> np.ndarray | None:
        try:
            return read_numbers(rows, column, self.options.decimal)
        except Unsettled as question:
            self._note(question)
            return read_numbers(rows, column, ".")
        except ValueError as error:
            self.faults.append(str(error))
            return None

    def _to_utc(self, day_first: bool) -> pd.DataFrame:
        # No one column is read here, so only whether a row has any value is passed on.
        filled = np.zeros(sum(len(part.rows) for part in self.parts), bool)
        for values in self.numbers.values():
            filled[values.dropna().index] = True
        member = find_members(self.parts, None) if self.options.adds_members else -1
        cells = pd.DataFrame({"value": np.where(filled, 0.0, np.nan), "member": member})
        try:
            return rows_in_utc(self.parts, cells, day_first, self.options.zone)
        except Unsettled as question:
            self._note(question)
        self.is_local_time = True
        parts = [_without_zone(part) for part in self.parts]
        return rows_in_utc(parts, cells.assign(value=np.nan), day_first, datetime.UTC)

    def _labels(self) -> dict[str, tuple[str, ...]]:
        """Find the columns that identify locations, and ask for one if several share timestamps."""
        time = self.rows.groupby(["start", "issued"], sort=False).ngroup()
        time = time[time >= 0]
        rows_at = time.value_counts()
        shared = time[rows_at[time].to_numpy() > 1]
        labels = {}
        for name, cells in self._candidates(rows_at).items():
            apart = cells.groupby(shared.reindex(cells.index)).nunique()
            # An integer column is a label only if it distinguishes nearly all rows of each time.
            if name in self._texts:
                is_label = (apart > 1).mean() > 0.5 or (rows_at.median() > 1 and apart.max() > 1)
            else:
                is_label = (apart == rows_at[apart.index]).mean() > 0.9
            # While the zone is unknown, duplicates may just be the repeated daylight-saving hour.
            if is_label and (not self.is_local_time or len(apart) > len(rows_at) / 20):
                labels[name] = _distinct(cells)
        path = self.options.path
        if labels and not self.options.combine:
            name, values = next(iter(labels.items()))
            self.questions["where"] = (
                f"{path}: several rows share each time; pick with where={{{name!r}: ...}}, "
                f"one of {listing(values)}; or, if they are turbines, pass combine='sum'"
            )
        elif len(self.sheets) > 1 and not self.options.combine and self._values_clash(time):
            self.questions["sheet"] = (
                f"{path}: sheets share times; pick with sheet=, one of {listing(self.sheets)}"
            )
        # Places that follow one another need no choice, but the user should see them.
        for name, cells in self._texts.items():
            if re.search(_LOCATION, words(name)) and len(_distinct(cells)) > 1:
                labels.setdefault(name, _distinct(cells))
        return labels

    def _candidates(self, rows_at: pd.Series) -> dict[str, pd.Series]:
        """The columns of text, and those of whole numbers that are few enough to be codes."""
        if rows_at.empty or rows_at.max() < 2:
            return {}
        if rows_at.median() < 2:
            return self._texts
        codes = {
            name: values.dropna().astype(np.int64)
            for name, values in self.numbers.items()
            if values.nunique() <= rows_at.max() and (values.dropna().abs() % 1 == 0).all()
        }
        return self._texts | codes

    def _values_clash(self, time: pd.Series) -> bool:
        columns = self.numbers.values()
        return any(v.groupby(time.reindex(v.index)).nunique().median() > 1 for v in columns)


def _distinct(cells: pd.Series) -> tuple[str, ...]:
    return tuple(dict.fromkeys(printable(str(cell).strip()) for cell in cells.unique()))


def _without_zone(part: TimestampedRows) -> TimestampedRows:
    """The rows, with their local timestamps treated as UTC."""
    issues = part.issues and _without_zone(part.issues)
    return replace(part, times=part.times.assign(offset=part.times.offset.fillna(0)), issues=issues)
