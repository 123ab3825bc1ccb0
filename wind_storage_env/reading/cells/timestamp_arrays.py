"""Parse a whole column of timestamps quickly, by parsing each distinct date and time once.

A million timestamps hold only a few thousand dates and times of day. So each is split where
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

from wind_storage_env.reading.cells.time_zones import ZONE_PAIR_CODES
from wind_storage_env.reading.cells.timestamps import (
    DAY,
    FIELDS,
    MIDNIGHT,
    NO_DATE,
    NO_TIMESTAMP,
    TimeFields,
    parse_date,
    parse_time,
    parse_timestamp,
    parse_timestamp_or_serial,
    split_timestamp,
    unix_scale,
)

_BATCH = 50_000  # timestamps whose bytes and pieces stay in the processor's cache


def parse_distinct(cells: Iterable[str], read: Callable[[str], TimeFields]) -> np.ndarray:
    """Parse a column of cells, calling `read` once for each distinct cell.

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


def parse_timestamps(cells: np.ndarray) -> pd.DataFrame:
    """The `FIELDS` of every cell of a column of dates, timestamps, ranges or counts."""
    if len(cells) > 1000 and len(set(cells[:1000])) < 500:  # a long table repeats each timestamp
        codes, distinct = pd.factorize(cells)
        return parse_timestamps(distinct).take(codes).reset_index(drop=True)
    fields = np.empty((len(FIELDS), len(cells)))
    for start in range(0, len(cells), _BATCH):
        batch = slice(start, start + _BATCH)
        fields[:, batch] = _parse_uniform(cells[batch])
    day_first, month_first, seconds, *_ = fields
    unread = np.flatnonzero(np.isnan(np.fmax(day_first, month_first) + seconds))
    if len(unread):
        both_ends = parse_distinct(map(str, cells[unread]), _read_both_ends)
        fields[:, unread] = _as_ranges(*np.split(both_ends, 2))
    return as_frame(fields)


def _read_both_ends(text: str) -> TimeFields:
    found = split_timestamp(text)
    end = parse_timestamp(found["end"]) if found and found["end"] else NO_TIMESTAMP
    return parse_timestamp_or_serial(text) + end


def _parse_uniform(cells: np.ndarray) -> np.ndarray:
    """Parse the cells that have the same format as the middle one. The others get NaN."""
    middle = str(cells[len(cells) // 2])
    typical = split_timestamp(middle)
    # Unix time may begin as a year does, and yet be no date.
    if typical is None or np.isnan(parse_timestamp(middle)[:2]).all():
        return _read_unix(cells, middle)
    if not typical["time"]:
        return parse_distinct(map(str, cells), lambda text: parse_date(text) + MIDNIGHT)
    spread = cells[:: len(cells) // 997 + 1]
    has_fixed_width = np.mean([len(str(cell)) == len(middle) for cell in spread]) > 0.95
    if not has_fixed_width and typical["between"] == " " and not typical["end"]:
        days = parse_distinct(_split_at_space(cells, 0), parse_date)  # "6/15/2025 4:00 AM"
        return np.vstack([days, parse_distinct(_split_at_space(cells, 2), parse_time)])

    try:
        # With room for a zone's name after the stamp, and for a zero that shows nothing was cut.
        letters = cells.astype(f"S{len(middle) + 10}").view(np.uint8).reshape(len(cells), -1)
    except UnicodeEncodeError:
        return _unparsed(len(cells))
    fits = letters[:, -1] == 0
    if typical["end"] and (typical_end := split_timestamp(typical["end"])):
        until = slice(*typical.span("until"))
        starts = _parse_fixed_width(letters[:, : until.start], typical)
        ends = _parse_fixed_width(letters[:, until.stop :], typical_end)
        fits &= (letters[:, until] == list(map(ord, typical["until"]))).all(axis=1)
        fits &= ~np.isnan(ends[FIELDS.index("seconds")])
        fields = _as_ranges(starts, ends)
    else:
        fields = _parse_fixed_width(letters, typical)
    fields[:, ~fits] = np.nan
    return fields


def _split_at_space(cells: np.ndarray, which: int) -> Iterable[str]:
    """What is before (0) or after (2) the first space of each cell."""
    return map(itemgetter(which), map(methodcaller("partition", " "), map(str, cells)))


def _parse_fixed_width(letters: np.ndarray, typical: re.Match[str]) -> np.ndarray:
    """Parse timestamps, given as rows of bytes, that have the layout of the ``typical`` one."""
    date_end = typical.end("date")
    cut = typical.start("time")

    def read_head(head: str) -> TimeFields:
        fits = head[date_end:].lower() == typical["between"]
        return parse_date(head[:date_end]) if fits else NO_DATE

    days = _parse_distinct_bytes(letters[:, :cut], read_head)
    return np.vstack([days, _parse_distinct_bytes(letters[:, cut:], parse_time)])


def _parse_distinct_bytes(letters: np.ndarray, read: Callable[[str], TimeFields]) -> np.ndarray:
    """As `parse_distinct`, for rows of bytes, which are compared eight at a time as integers."""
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


def _unparsed(cells: int) -> np.ndarray:
    return np.repeat(np.array(NO_TIMESTAMP)[:, None], cells, axis=1)


def _read_unix(cells: np.ndarray, middle: str) -> np.ndarray:
    """The `FIELDS` of the cells that are Unix time in the unit of the ``middle`` one."""
    fields = _unparsed(len(cells))
    if middle.isdecimal() and not isnan(scale := unix_scale(float(middle))):
        texts = map(str, cells)
        counts = (t if len(t) == len(middle) and t.isdecimal() else "nan" for t in texts)
        seconds = np.round(np.fromiter(map(float, counts), float) / scale)
        day = np.floor(seconds / DAY) * DAY
        fields[:4] = day, day, seconds - day, np.zeros(len(cells))
    return fields


def _as_ranges(start_fields: np.ndarray, end_fields: np.ndarray) -> np.ndarray:
    """The `FIELDS` of ranges from those of their two timestamps. A row may have no end."""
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
        mark=starts.mark.mask(ends.mark.isin(ZONE_PAIR_CODES), ends.mark),
    )
    return ranges.to_numpy(copy=True).T


def lengths_between(starts: pd.DataFrame, ends: pd.DataFrame) -> pd.Series:
    """The seconds from each start to its end, both given as `FIELDS`; NaN unless positive.

    Without UTC offsets this is local time, so it is an hour off across a daylight-saving change.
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
