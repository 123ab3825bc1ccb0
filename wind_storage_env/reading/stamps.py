"""The spellings of one date, time of day or stamp.

pandas and dateutil choose between day and month first cell by cell, and know neither 24:00 nor
ranges. Here a cell gives both readings, so that the whole column can decide.
"""

import datetime
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from itertools import chain
from math import nan

import numpy as np
import pandas as pd

HOUR = 3600
DAY = 24 * HOUR

# The start of the day in seconds since 1970, read day first and month first; the seconds since
# then; the offset from UTC; whether the cell is a range; and a code for the letters that may tell
# the two runs of a repeated hour apart. NaN stands for what the cell does not give.
FIELDS = ("day_first", "month_first", "seconds", "offset", "ranged", "mark")
Stamp = tuple[float, ...]
_NO_DATE = (nan, nan)
_NO_CLOCK = (nan, nan, 0.0, 0.0)

# English, German, French, Spanish, Italian, Dutch and the Scandinavian languages.
_MONTH_STEMS = (
    *("jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "ma[yijg]|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "o[ck]t|ott", "nov"),
    "de[czs]|déc|dic",
)
_NAME = r"[^\W\d_]{3,10}\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)(?!\d)|(?:19|20)\d{6}"
    rf"|\d{{4}}[-/ ]{_NAME}[-/ ]\d\d?|\d{{4}}年\d\d?月\d\d?日"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*(?:\d{{4}}|\d\d)(?!\d)"
    rf"|{_NAME}[-/ ]\d\d?(?:st|nd|rd|th)?[-/, ]+\d{{4}}"
)
_STAMP = re.compile(
    rf"(?:[^\W\d_]{{2,10}}\.?,? )??({_DATE})(?:,? (?:at |kl\.? |- )?|[t_:]|$|(?<=\d{{8}}))"
    r"(.*?)(?:( ?[-~/] ?| to | bis )(?:\d{1,4}[-/.]){2}\d.*)?"
)
_TIME = r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,](\d+))?)?)?(?: ?([ap])\.?m\.?| ?uhr| ?h)?"
_OFFSET = re.compile(r"z|utc|gmt|(?:utc|gmt)? ?([-+])(\d\d?)(?::?([0-5]\d))?")
_CLOCK = re.compile(
    rf"{_TIME} ?(?:\(?({_OFFSET.pattern})\)?(?:\[[\w/]+\])?"
    r"|\(?([a-z]{2,3}t|mes?z|[abx*])\)?)??"
    r"((?: - ?|- |~| to | bis )\d.*|-(?:\d|\d\d?[:.]\d\d(?::\d\d| ?[ap]m)|\d[:.]\d\d))?"
)


def offset_seconds(text: str) -> float:
    """``+01:00``, ``UTC+1`` or ``Z`` in seconds east of Greenwich; NaN for other text."""
    found = _OFFSET.fullmatch(text.strip().lower())
    if found is None:
        return nan
    sign, hours, minutes = found.groups("0")
    return (int(hours) * HOUR + int(minutes) * 60) * (-1 if sign == "-" else 1)


def day_start(year: int, month: int, day: int) -> float:
    """Seconds from 1970 to a date; NaN if there is no such date."""
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        days = (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return nan
    return days * DAY if 1800 <= year <= 2250 else nan


@lru_cache(maxsize=4096)
def _date(text: str) -> Stamp:
    parts = re.findall(r"\d+", text)
    numbers = [int(part) for part in parts]
    if len(parts) == 1:
        day = day_start(int(text[:4]), int(text[4:6]), int(text[6:]))
    elif len(parts) == 2:
        name = re.findall(_NAME, text)[0]
        month = next((n for n, stems in enumerate(_MONTH_STEMS, 1) if re.match(stems, name)), 0)
        year, number = numbers if len(parts[0]) == 4 else numbers[::-1]
        day = day_start(year, month, number)
    elif len(parts[0]) == 4:
        day = day_start(*numbers)
    else:
        first, second, year = numbers
        return day_start(year, second, first), day_start(year, first, second)
    return day, day


@lru_cache(maxsize=4096)
def _date_alone(text: str) -> Stamp:
    return _date(text.lower()) if re.fullmatch(_DATE, text.lower()) else _NO_DATE


@lru_cache(maxsize=DAY)
def _clock(text: str) -> Stamp:
    found = _CLOCK.fullmatch(text.lower())
    if found is None:
        return _NO_CLOCK
    hours, minutes, seconds, fraction, half, offset, *_, letters, rest = found.groups("")
    hour = int(hours)
    minute = int(minutes or 0)
    second = float(f"{seconds or 0}.{fraction}")
    if half:
        hour = hour % 12 + 12 * (half == "p") if hour <= 12 else 99
    total = hour * HOUR + minute * 60 + round(second)
    if minute > 59 or second >= 60 or total > DAY:
        return _NO_CLOCK
    mark = 0 if letters == "a" else int.from_bytes(letters.encode())
    return total, offset_seconds(offset), bool(rest), mark


def _normal(cell: object) -> str:
    text = str(cell)
    if not text.isascii():
        text = re.sub("[\u2013\u2014\u2212]", "-", unicodedata.normalize("NFKC", text))
    return " ".join(text.lower().split())


def read_clock(cell: object) -> Stamp:
    """A time of day or a range of two, with no date."""
    text = re.sub(r"^(\d\d?(?:[:.]\d\d)?)-(?=\d)", r"\1 - ", _normal(cell))
    return _NO_DATE + _clock(text)


def read_stamp(cell: object) -> Stamp:
    """A date, with or without a time of day; of a range, the start."""
    # Most stamps are a date and a time that have each been seen before: no pattern need be tried.
    text = str(cell)
    date, _, time = (text[:10], "T", text[11:]) if text[10:11] == "T" else text.partition(" ")
    time, ranged, _ = time.partition(" - ")
    days = _date_alone(date)
    clock = _clock(time)
    if days is _NO_DATE or clock is _NO_CLOCK:
        found = _STAMP.fullmatch(_normal(cell))
        if found is None:
            return _NO_DATE + _NO_CLOCK
        date, time, ranged = found.groups()
        days = _date(date)
        clock = _clock(time) if time else (0.0, nan, 0.0, 0.0)
        if clock is _NO_CLOCK:
            return _NO_DATE + _NO_CLOCK
    return days + ((*clock[:2], 1.0, clock[3]) if ranged else clock)


def read_stamp_or_count(cell: object) -> Stamp:
    """As `read_stamp`, or a spreadsheet's serial day, or Unix time in any usual unit."""
    stamp = read_stamp(cell)
    if _has_day(stamp) or not re.fullmatch(r"[0-9]{5,19}([.,][0-9]*)?(e\+?\d\d?)?", _normal(cell)):
        return stamp
    count = float(_normal(cell).replace(",", "."))
    if 20_000 < count < 80_000:
        exact = (count - 25_569) * DAY
        offset = nan
        # A serial number is often saved with too few digits to hit the minute.
        seconds = round(exact / 60) * 60 if (exact + 5) % 60 < 10 else round(exact)
    elif scales := [scale for scale in (1, 1e3, 1e6, 1e9) if 3e8 < count / scale < 5e9]:
        seconds = round(count / scales[0])
        offset = 0.0
    elif count % 1 == 0 and str(cell).strip().endswith(".0"):
        return read_stamp(int(count))
    else:
        return stamp
    day = seconds // DAY * DAY
    return day, day, seconds - day, offset, 0.0, 0.0


def _has_day(stamp: Stamp) -> bool:
    return stamp[0] == stamp[0] or stamp[1] == stamp[1]


def is_date(cell: object, counts: bool = False) -> bool:
    """Whether a cell holds a date; a bare number only does with ``counts``."""
    if counts:
        return _has_day(read_stamp_or_count(cell))
    return not str(cell).strip().isdigit() and _has_day(read_stamp(cell))


def read_all(cells: np.ndarray, read: Callable[[object], Stamp]) -> pd.DataFrame:
    """The `FIELDS` of every cell."""
    codes, distinct = pd.factorize(cells)
    fields = np.fromiter(chain.from_iterable(map(read, distinct.tolist())), float)
    return pd.DataFrame(fields.reshape(-1, len(FIELDS))[codes], columns=list(FIELDS), copy=False)
