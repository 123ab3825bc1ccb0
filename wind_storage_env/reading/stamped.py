"""The rows of data that a call asks for, each with its time, from every table under a path."""

import datetime
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .clocks import Clock, choose_clock, find_clocks, flag_columns
from .names import Unsettled, fold, quote, suggest, unsettled
from .numbers import is_number
from .stamps import DAY
from .tables import Rows, Table, find_column
from .zones import to_utc

_ASIDE = re.compile(
    r"\W*(sub|grand |off-?)?(tota|sum|mean|average|avg|min|max|base|peak|count|rows|records"
    r"|number of|gesamt|mittel|durchschnitt|i alt|gennemsnit|source|quelle|note|copyright)",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class StampedRows:
    """The stamped rows of one table, and what `Clock.read` made of them."""

    rows: Rows
    clock: Clock
    times: pd.DataFrame

    def place(self, position: int) -> str:
        """The file, the row and its stamp, to begin a message."""
        return f"{self.rows.place(position)}: {self.clock.cell(self.rows, position)}"

    def starts(
        self, day_first: bool, zone: datetime.tzinfo | None, values: np.ndarray
    ) -> np.ndarray:
        """Each row's start in seconds since 1970, UTC."""
        orders = [self.times.day_first, self.times.month_first]
        chosen, other = orders if day_first else orders[::-1]
        return to_utc(self.times.assign(day=chosen.fillna(other), value=values), zone, self.place)


class _Label:
    """Tells whether a cell is the label asked for, and remembers the cells that it has seen."""

    def __init__(self, wanted: object) -> None:
        self.wanted = wanted
        self.key = self._key(wanted)
        self.seen: dict[object, bool] = {}

    @staticmethod
    def _key(label: object) -> str:
        return re.sub(r"^(\d+)\.0+$", r"\1", fold(label))

    def __call__(self, cell: object) -> bool:
        if cell not in self.seen:
            self.seen[cell] = self._key(cell) == self.key
        return self.seen[cell]


def check_options(
    path: object, stamp: str, day_first: object, decimal: object, where: object
) -> None:
    """Refuse an option that has no meaning, before any file is read."""
    for name, given, allowed in (
        ("stamp", stamp, ("start", "end")),
        ("day_first", day_first, (True, False, None)),
        ("decimal", decimal, (".", ",", None)),
    ):
        if given not in allowed:
            raise ValueError(f"{path}: {name}={given!r} must be {' or '.join(map(repr, allowed))}")
    if where is not None and not isinstance(where, Mapping):
        raise ValueError(f"{path}: where={where!r} must be a dict such as {{'Name': 'WEST'}}")


def load_stamped_rows(
    path: str | os.PathLike[str],
    tables: list[Table],
    column: str | None,
    time: str | Sequence[str] | None,
    where: Mapping[str, object],
    stamp: str,
) -> list[StampedRows]:
    """The rows that ``where`` picks, with ``column`` loaded (None: every column)."""
    values = [] if column is None else [column]
    tables = _having(tables, values)
    labels = {find_column(path, tables, name, "where"): _Label(v) for name, v in where.items()}
    given = [time] if isinstance(time, str) else list(time or [])
    given = [find_column(path, tables, name, "time") for name in given]
    found = []
    errors = []
    for table in _having(tables, [*labels, *given]):
        at = {name: table.position(name) or 0 for name in (*values, *labels, *given)}
        wanted = [at[name] for name in values]
        try:
            clocks = find_clocks(table, [at[name] for name in given], set(wanted))
        except Unsettled as error:
            if not table.optional:
                raise
            errors.append(error)  # a sheet of notes or totals
            continue
        flags = flag_columns(table)
        needed = {*wanted, *flags, *(column for clock in clocks for column in clock.columns)}
        keep = {at[name]: label for name, label in labels.items()}
        rows = table.load(needed if wanted else range(len(table.names)), keep)
        if len(rows):
            found.append(_stamped(rows, choose_clock(clocks, rows, stamp), stamp, wanted, flags))
    if found:
        return found
    for name, label in labels.items():
        if label.seen and not any(label.seen.values()):
            raise ValueError(
                f"{path}: no row has {quote(label.wanted)} in column {quote(name)}, as where= "
                f"asks; {suggest(label.wanted, map(str, label.seen))}"
            )
    raise errors[0] if errors else ValueError(f"{path}: no row has all of where={dict(where)}")


def _having(tables: list[Table], names: list[str]) -> list[Table]:
    """The tables with these columns. A file of its own must have them."""
    complete = [table for table in tables if None not in map(table.position, names)]
    for table in tables:
        for name in names:
            if table.position(name) is None and not (table.optional and complete):
                raise ValueError(
                    f"{table.name}: no column {quote(name)}; {suggest(name, table.names)}"
                )
    return complete


def _stamped(
    rows: Rows, clock: Clock, stamp: str, values: list[int], flags: list[int]
) -> StampedRows:
    """Drop notes, totals and repeated headers; any other number with no time is an error."""
    times = clock.read(rows, stamp)
    stamped = times.seconds.notna().to_numpy()
    last = np.flatnonzero(stamped).max(initial=-1)
    others = values or [column for column in rows.cells if column not in clock.columns]
    for position in np.flatnonzero(~stamped).tolist() if last >= 0 else [0]:
        has_value = any(is_number(rows.cells[column][position]) for column in others)
        if last < 0 or (has_value and not _is_aside(rows, clock, position, last)):
            raise ValueError(
                f"{rows.place(position)}: {clock.cell(rows, position)} in "
                f"{' and '.join(map(quote, clock.names))} is not a date and time; "
                "correct or remove the row, or name the time column with time="
            )
    for column in flags:
        times["mark"] = (
            pd.factorize(times.mark)[0] * len(rows) + pd.factorize(rows.cells[column])[0]
        )
    if not stamped.all():
        rows = rows.take(stamped)
        times = times[stamped].reset_index(drop=True)
    return StampedRows(rows, clock, times)


def _is_aside(rows: Rows, clock: Clock, position: int, last: int) -> bool:
    """Whether a row with no time says that it is a total or a note, or stands apart below."""
    texts = [str(rows.cells[column][position]).strip() for column in clock.columns]
    if any(map(_ASIDE.match, texts)):
        return True
    if position < last or texts[0][:1].isdigit():
        return False
    apart = rows.numbers[position] - rows.numbers[last] > position - last
    return apart or any(
        _ASIDE.match(str(c)) for c in rows.table.row(rows.numbers[position]).values()
    )


def find_day_first(parts: list[StampedRows], given: bool | None) -> bool:
    """Whether dates have the day first. One date that shows it settles all the files."""

    def first(test: Callable[[pd.DataFrame], pd.Series]) -> str | None:
        masks = ((part, test(part.times)) for part in parts)
        return next((part.place(int(mask.argmax())) for part, mask in masks if mask.any()), None)

    day = first(lambda times: times.month_first.isna())
    month = first(lambda times: times.day_first.isna())
    either = first(lambda times: (times.day_first - times.month_first).abs() > 0)
    for part in parts:
        days = np.unique(part.times.day_first.dropna())
        if len(days) > 2 and part.times.seconds.any() and np.median(np.diff(days)) >= 365 * DAY:
            raise ValueError(
                f"{part.place(0)} may have the year first; write years with four digits"
            )
    if given is not None:
        if against := month if given else day:
            raise ValueError(
                f"{against} is no date with day_first={given}; pass day_first={not given}"
            )
        return bool(given)
    if either and day and month:
        raise ValueError(
            f"{day} has the day first, but {month} has the month first, so no day_first= fits; "
            "write the dates in one order"
        )
    if either and not day and not month:
        raise unsettled(
            "day_first",
            f"{either} could have the day or the month first; pass day_first=True or False",
        )
    return day is not None
