"""Detect a file's timestamp conventions from all of its rows.

These are two things: whether the day or the month comes first, and whether a stamp starts or ends
its interval. Where they show neither, the user is asked.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from .clocks import whole_numbers
from .names import quote, unsettled, words
from .stamped import TimestampedRows
from .stamps import DAY, PERIOD_WORDS
from .time_columns import period_columns

_AEMO_ENDS = (("SETTLEMENTDATE",), ("INTERVAL_DATETIME",))


def find_day_first(parts: list[TimestampedRows], given: bool | None) -> bool:
    """Find whether dates have the day first. One date that shows it settles all the files.

    :param given: the user's answer, which the dates must not contradict
    """
    for part in parts:
        days = np.sort(part.times.day_first.dropna().unique())
        if len(days) > 2 and part.times.seconds.any() and np.median(np.diff(days)) >= 365 * DAY:
            raise ValueError(
                f"{part.place(0)} may have the year first; write years with four digits"
            )
    parts = parts + [part.issues for part in parts if part.issues]

    def first_row(test: Callable[[pd.DataFrame], pd.Series]) -> str | None:
        masks = ((part, test(part.times)) for part in parts)
        return next((part.place(int(mask.argmax())) for part, mask in masks if mask.any()), None)

    only_day_first = first_row(lambda times: times.month_first.isna())
    only_month_first = first_row(lambda times: times.day_first.isna())
    either = first_row(lambda times: (times.day_first - times.month_first).abs() > 0)
    if given is not None:
        if against := only_month_first if given else only_day_first:
            raise ValueError(
                f"{against} is no date with day_first={given}; pass day_first={not given}"
            )
        return bool(given)
    if either and only_day_first and only_month_first:
        raise ValueError(
            f"{only_day_first} has the day first, but {only_month_first} has the month first, "
            "so no day_first= fits; write the dates in one order"
        )
    if either and not only_day_first and not only_month_first:
        raise unsettled(
            "day_first",
            f"{either} could have the day or the month first; pass day_first=True or False",
        )
    return only_day_first is not None


def detect_end_timestamps(parts: list[TimestampedRows], day_first: bool) -> list[TimestampedRows]:
    """Mark timestamps as interval ends where the file proves it. If it only suggests it, ask."""
    undecided = [part for part in parts if _is_undecided(part)]
    if not undecided:
        return parts
    walls = [(part.days(day_first) + part.times.seconds).to_numpy() for part in undecided]
    spacings = np.diff(np.unique(walls[0][:5000] if len(walls[0]) > 1 else np.concatenate(walls)))
    if not len(spacings) or (step := float(pd.Series(spacings).mode()[0])) >= DAY:
        return parts
    shown = [_ends_by_period(part, step) for part in undecided]
    if True not in shown:
        for part, hint in zip(undecided, shown, strict=True):
            if hint:
                raise _question(part.place(0), f"ends the period that {quote(hint)} numbers")
        if not _ends_by_span(undecided, walls, step):
            if undecided[0].clock.names in _AEMO_ENDS:
                raise _question(undecided[0].place(0), "is under AEMO's header for an end")
            return parts
    return [
        replace(part, times=part.times.assign(ends=True)) if part in undecided else part
        for part in parts
    ]


def _is_undecided(part: TimestampedRows) -> bool:
    times = part.times
    return part.clock.side is None and not (times.ranged.any() or times.counted.any())


def _question(place: str, evidence: str) -> ValueError:
    return unsettled(
        "stamp",
        f"{place} {evidence}; pass stamp='end' if each stamp is its interval's end, "
        "or else stamp='start'",
    )


def _ends_by_period(part: TimestampedRows, step: float) -> bool | str:
    """Whether period n is timestamped n steps after midnight.

    :return: True if that proves the stamps to be ends; the column's name if it only suggests so
    """
    table = part.rows.table
    for column in set(period_columns(table)) - set(part.clock.columns):
        number = whole_numbers(part.rows.cells[column])
        fits = (number * step - part.times.seconds.to_numpy()) % DAY == 0
        # Periods counted from 0 fit starts. The days on which the clock changes may not fit.
        if fits.mean() < 0.9 or (number == 0).any():
            continue
        if (number[fits] * step == DAY).any():
            return True
        if re.search(PERIOD_WORDS, words(table.names[column])):
            return table.names[column]
    return False


def _ends_by_span(parts: list[TimestampedRows], walls: list[np.ndarray], step: float) -> bool:
    """Whether the timestamps run from one step after midnight to 24:00. If to 00:00, ask."""
    first = min(wall.min() for wall in walls)
    last = max(wall.max() for wall in walls)
    if first % DAY != step or last % DAY != 0 or last - first < DAY - step:
        return False
    if all(part.times.seconds.all() for part in parts):
        return True
    part, wall = next(pair for pair in zip(parts, walls, strict=True) if pair[1].min() == first)
    raise _question(
        part.place(int(wall.argmin())), "begins one step into the day and the last is at midnight"
    )
