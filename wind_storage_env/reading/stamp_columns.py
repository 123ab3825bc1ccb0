"""A whole column of stamps at once.

A million stamps hold only some thousand dates and a hundred times of day. So each is cut where
a typical one is, and each distinct piece is read once. Cells that do not fit are read singly.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import chain, count
from math import isnan
from operator import itemgetter, methodcaller

import numpy as np
import pandas as pd

from .stamps import (
    DAY,
    FIELDS,
    MIDNIGHT,
    NO_DATE,
    NO_STAMP,
    Stamp,
    read_date,
    read_stamp,
    read_stamp_or_count,
    read_time,
    split_stamp,
    unix_scale,
)
from .zone_names import PAIR_MARKS


def read_each(cells: Iterable[str], read: Callable[[str], Stamp]) -> np.ndarray:
    """Read each distinct cell once.

    :param cells: at least one
    :return: a row for each field that `read` gives, and a column for each cell
    """
    code_of: dict[str, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(code_of.__getitem__, cells), np.intp)
    fields = np.fromiter(chain.from_iterable(map(read, code_of)), float)
    return fields.reshape(len(code_of), -1).T.take(codes, axis=1)


def as_frame(fields: np.ndarray) -> pd.DataFrame:
    """Name the rows of an array after `FIELDS`, as columns."""
    return pd.DataFrame(fields.T, columns=list(FIELDS), copy=False)


def read_stamps(cells: np.ndarray) -> pd.DataFrame:
    """The `FIELDS` of every cell of a column of dates, stamps, ranges or counts."""
    texts = list(map(str, cells))
    typical = split_stamp(texts[len(texts) // 2])
    if typical is None or not typical["end"]:
        fields = _read_alike(texts)
    else:
        fields = _read_ranges_alike(texts, typical)
    day_first, month_first, seconds, *_ = fields
    unread = np.flatnonzero(np.isnan(np.fmax(day_first, month_first) + seconds))
    if len(unread):
        both_ends = read_each(map(texts.__getitem__, unread), _read_both_ends)
        fields[:, unread] = _as_ranges(*np.split(both_ends, 2))
    return as_frame(fields)


def _read_both_ends(text: str) -> Stamp:
    found = split_stamp(text)
    end = read_stamp(found["end"]) if found and found["end"] else NO_STAMP
    return read_stamp_or_count(text) + end


def _read_alike(texts: list[str]) -> np.ndarray:
    """The `FIELDS` of the stamps that are spelt as the middle one is; NaN for the others."""
    middle = texts[len(texts) // 2]
    typical = split_stamp(middle)
    # Unix time may begin as a year does, and yet be no date.
    if typical is None or np.isnan(read_stamp(middle)[:2]).all():
        return _read_unix(texts, middle)
    if not typical["time"]:
        return read_each(texts, lambda text: read_date(text) + MIDNIGHT)
    between = typical["between"]
    if between == " " and " " not in typical["date"] and len(set(map(len, texts))) > 1:
        days = read_each(_pieces(texts, " ", 0), read_date)
        return np.vstack([days, read_each(_pieces(texts, " ", 2), read_time)])

    def read_head(head: str) -> Stamp:
        fits = head[typical.end("date") :].lower() == between
        return read_date(head[typical.start("date") : typical.end("date")]) if fits else NO_DATE

    cut = typical.start("time")
    if typical.start("date"):  # the name of the day has no fixed length
        return _unread(len(texts))
    days = read_each(map(itemgetter(slice(cut)), texts), read_head)
    return np.vstack([days, read_each(map(itemgetter(slice(cut, None)), texts), read_time)])


def _pieces(texts: list[str], joiner: str, which: int) -> Iterable[str]:
    """What is before (0) or after (2) the first ``joiner`` of each text."""
    return map(itemgetter(which), map(methodcaller("partition", joiner), texts))


def _unread(cells: int) -> np.ndarray:
    return np.repeat(np.array(NO_STAMP)[:, None], cells, axis=1)


def _read_unix(texts: list[str], middle: str) -> np.ndarray:
    """The `FIELDS` of the cells that are Unix time in the unit of the ``middle`` one."""
    fields = _unread(len(texts))
    if middle.isascii() and middle.isdigit() and not isnan(scale := unix_scale(float(middle))):
        counts = (
            text if len(text) == len(middle) and text.isdecimal() else "nan" for text in texts
        )
        seconds = np.round(np.fromiter(map(float, counts), float) / scale)
        day = np.floor(seconds / DAY) * DAY
        fields[:4] = day, day, seconds - day, np.zeros(len(texts))
    return fields


def _read_ranges_alike(texts: list[str], typical: re.Match[str]) -> np.ndarray:
    """The `FIELDS` of the ranges whose two stamps are joined as in the ``typical`` one."""
    joiner = typical["until"]
    if joiner in typical.string[: typical.start("until")]:
        return _unread(len(texts))
    starts = _read_alike(list(_pieces(texts, joiner, 0)))
    ends = _read_alike(list(_pieces(texts, joiner, 2)))
    starts[:, np.isnan(ends[FIELDS.index("seconds")])] = np.nan
    return _as_ranges(starts, ends)


def _as_ranges(start_fields: np.ndarray, end_fields: np.ndarray) -> np.ndarray:
    """The `FIELDS` of ranges from those of their two stamps. A row may have no end."""
    starts = as_frame(start_fields)
    ends = as_frame(end_fields)
    has_end = ends.seconds.notna()
    ranges = starts.assign(
        ranged=starts.ranged.mask(has_end, 1.0),
        length=starts.length.mask(has_end, lengths_between(starts, ends)),
        # "(UTC)" or "(CET/CEST)" after a range is said of both its ends.
        offset=starts.offset.mask(
            starts.offset.isna() & (starts.mark == 0) & (ends.offset == 0), 0
        ),
        mark=starts.mark.mask(ends.mark.isin(PAIR_MARKS), ends.mark),
    )
    return ranges.to_numpy(copy=True).T


def lengths_between(starts: pd.DataFrame, ends: pd.DataFrame) -> pd.Series:
    """The seconds from each start to its end, both given as `FIELDS`; NaN if they make no sense.

    Without offsets this is by the clock, so it is an hour out across a change.
    """
    within_day = ends.seconds - starts.seconds - (ends.offset - starts.offset).fillna(0)
    # The right order of day and month is the one that brings the two nearer.
    days = np.fmin(
        (ends.day_first - starts.day_first).abs(), (ends.month_first - starts.month_first).abs()
    )
    length = days + within_day
    # From 23:00 to 00:00 under one date.
    length = length.mask(length <= -DAY / 2, length + DAY)
    return length.where(length > 0)
