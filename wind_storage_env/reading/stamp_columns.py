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

_BATCH = 50_000  # stamps whose bytes and pieces stay in the processor's cache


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
    fields = np.empty((len(FIELDS), len(cells)))
    for start in range(0, len(cells), _BATCH):
        batch = slice(start, start + _BATCH)
        fields[:, batch] = _read_alike(cells[batch])
    day_first, month_first, seconds, *_ = fields
    unread = np.flatnonzero(np.isnan(np.fmax(day_first, month_first) + seconds))
    if len(unread):
        both_ends = read_each(map(str, cells[unread]), _read_both_ends)
        fields[:, unread] = _as_ranges(*np.split(both_ends, 2))
    return as_frame(fields)


def _read_both_ends(text: str) -> Stamp:
    found = split_stamp(text)
    end = read_stamp(found["end"]) if found and found["end"] else NO_STAMP
    return read_stamp_or_count(text) + end


def _read_alike(cells: np.ndarray) -> np.ndarray:
    """The `FIELDS` of the cells that are spelt as the middle one is; NaN for the others."""
    middle = str(cells[len(cells) // 2])
    typical = split_stamp(middle)
    # Unix time may begin as a year does, and yet be no date.
    if typical is None or np.isnan(read_stamp(middle)[:2]).all():
        return _read_unix(cells, middle)
    if not typical["time"]:
        return read_each(map(str, cells), lambda text: read_date(text) + MIDNIGHT)
    spread = cells[:: len(cells) // 997 + 1]
    has_fixed_width = np.mean([len(str(cell)) == len(middle) for cell in spread]) > 0.95
    if not has_fixed_width and typical["between"] == " " and not typical["end"]:
        days = read_each(_split_at_space(cells, 0), read_date)  # "6/15/2025 4:00 AM"
        return np.vstack([days, read_each(_split_at_space(cells, 2), read_time)])

    try:
        # With room for a zone's name after the stamp, and for a zero that shows nothing was cut.
        letters = cells.astype(f"S{len(middle) + 10}").view(np.uint8).reshape(len(cells), -1)
    except UnicodeEncodeError:
        return _unread(len(cells))
    fits = letters[:, -1] == 0
    if typical["end"] and (typical_end := split_stamp(typical["end"])):
        until = slice(*typical.span("until"))
        starts = _read_at_cut(letters[:, : until.start], typical)
        ends = _read_at_cut(letters[:, until.stop :], typical_end)
        fits &= (letters[:, until] == list(map(ord, typical["until"]))).all(axis=1)
        fits &= ~np.isnan(ends[FIELDS.index("seconds")])
        fields = _as_ranges(starts, ends)
    else:
        fields = _read_at_cut(letters, typical)
    fields[:, ~fits] = np.nan
    return fields


def _split_at_space(cells: np.ndarray, which: int) -> Iterable[str]:
    """What is before (0) or after (2) the first space of each cell."""
    return map(itemgetter(which), map(methodcaller("partition", " "), map(str, cells)))


def _read_at_cut(letters: np.ndarray, typical: re.Match[str]) -> np.ndarray:
    """The `FIELDS` of the stamps whose time begins where the ``typical`` one's does.

    :param letters: a row of bytes for each stamp
    """
    date_end = typical.end("date")
    cut = typical.start("time")

    def read_head(head: str) -> Stamp:
        fits = head[date_end:].lower() == typical["between"]
        return read_date(head[:date_end]) if fits else NO_DATE

    days = _read_distinct(letters[:, :cut], read_head)
    return np.vstack([days, _read_distinct(letters[:, cut:], read_time)])


def _read_distinct(letters: np.ndarray, read: Callable[[str], Stamp]) -> np.ndarray:
    """As `read_each`, for rows of bytes. Eight at a time, they are compared as one number."""
    rows, width = letters.shape
    padded = np.zeros((rows, width + 8 - width % 8), np.uint8)
    padded[:, :width] = letters
    codes = np.zeros(rows, np.int64)
    for word in padded.view(np.uint64).T:
        if (word != word[0]).any():
            word_codes = pd.factorize(word)[0]
            codes = pd.factorize(codes * rows + word_codes)[0] if codes.any() else word_codes
    example = np.empty(codes.max() + 1, np.intp)
    example[codes] = np.arange(rows)
    texts = padded[example].view(f"S{padded.shape[1]}").ravel().astype(str).tolist()
    return np.array(list(map(read, texts))).T.take(codes, axis=1)


def _unread(cells: int) -> np.ndarray:
    return np.repeat(np.array(NO_STAMP)[:, None], cells, axis=1)


def _read_unix(cells: np.ndarray, middle: str) -> np.ndarray:
    """The `FIELDS` of the cells that are Unix time in the unit of the ``middle`` one."""
    fields = _unread(len(cells))
    if middle.isdecimal() and not isnan(scale := unix_scale(float(middle))):
        texts = map(str, cells)
        counts = (t if len(t) == len(middle) and t.isdecimal() else "nan" for t in texts)
        seconds = np.round(np.fromiter(map(float, counts), float) / scale)
        day = np.floor(seconds / DAY) * DAY
        fields[:4] = day, day, seconds - day, np.zeros(len(cells))
    return fields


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
