"""Parse one date, time of day or timestamp, in any common notation.

pandas and dateutil choose between day and month first cell by cell, and know neither 24:00 nor
ranges. Here a cell gives both readings, so that the whole column can decide.
"""

import datetime
import re
import unicodedata
from functools import lru_cache
from math import isnan, nan

HOUR = 3600
DAY = 24 * HOUR
HOUR_WORDS = r"hour|stunde|heure|\b(h?ora|he|hr|h|uur|timme|godzina)\b"
PERIOD_WORDS = r"period|interval|quarter|\b(sp|isp|ptu|mtu|slot)\b"
_ORDINAL_OF_1970 = datetime.date(1970, 1, 1).toordinal()
_SERIAL_OF_1970 = 25_569

# The fields of a parsed timestamp, in seconds. A field that the cell does not give is NaN.
FIELDS = (
    "day_first",  # from 1970 to the start of its day, if the day is written before the month
    "month_first",  # the same, if the month comes first
    "seconds",  # since the start of the day
    "offset",  # ahead of UTC
    "ranged",  # 1 for the start of a range, else 0
    "mark",  # a code for a suffix that may distinguish the occurrences of a repeated hour
    "length",  # of a range
)
TimeFields = tuple[float, ...]
NO_DATE = (nan, nan)
NO_CLOCK = (nan, nan, 0.0, 0.0, nan)
MIDNIGHT = (0.0, nan, 0.0, 0.0, nan)
NO_TIMESTAMP = NO_DATE + NO_CLOCK

# English, German, French, Spanish, Italian, Dutch and the Scandinavian languages.
_MONTH_STEMS = (
    *("jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "ma[yijg]|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "o[ck]t|ott", "nov"),
    "de[czs]|déc|dic",
)
_NAME = r"[^\W\d_]{3,10}\.?"
_JOIN = r" ?[-/.] ?"
_DATE = "|".join(
    (
        rf"\d{{4}}{_JOIN}\d\d?{_JOIN}\d\d?(?:\.(?= |$))?",  # 2024-01-15
        rf"\d\d?{_JOIN}\d\d?{_JOIN}(?:\d{{4}}|\d\d)(?!\d)",  # 15.01.24
        r"(?:19|20)\d\d \d\d? \d\d?|\d\d? \d\d? (?:19|20)\d\d(?!\d)",  # 15 01 2024
        r"(?:19|20)\d{6}",
        r"\d{4}年\d\d?月\d\d?日",
        rf"\d{{4}}[-/ ]{_NAME}[-/ ]\d\d?",  # 2024-Jan-15
        rf"\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*(?:\d{{4}}|\d\d)(?!\d)",  # 15 Jan 24
        rf"{_NAME}[-/ ]\d\d?(?:st|nd|rd|th)?[-/, ]+\d{{4}}",  # January 15, 2024
    )
)
# A traded product: a name with its hours or its period's number, as NEGPOS_00_04 or POS_017.
PRODUCT = re.compile(
    r"(?P<name>(?:[a-z]+[ _-])*?[a-z]*)[ _-]?(?:(?P<start>[012]\d)[_-](?P<end>[012]\d)|\d{3})",
    re.IGNORECASE,
)
_DIGITS = re.compile(r"\d+")
_DATE_ALONE = re.compile(_DATE)
_STAMP = re.compile(
    r"(?:[^\W\d_]{2,10}\.?,? )??"  # the day of the week
    rf"(?P<date>{_DATE})(?P<between>,? (?:at |kl\.? |- )?|[t_:]|$|(?<=\d{{8}}))(?P<time>.*?)"
    r"(?:(?P<until> ?[-~/] ?| to | bis )(?P<end>(?:\d{1,4}[-/.]){2}\d.*))?"
)
# "Europe/Berlin" after a timestamp is read once for the whole column.
_LOCATION = re.compile(
    r" [(\[]?(?:africa|america|asia|atlantic|australia|europe|pacific|us)/[\w/]+.?"
)
# As Java and Unix print it: "Mon Jan 15 14:30:00 CET 2024".
_YEAR_LAST = re.compile(r"^([a-z]{3} [a-z]{3} \d\d?) (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$")
_TIME = r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,](\d+))?)?)?(?: ?([ap])\.?m\.?| ?uhr| ?h)?"
_OFFSET = re.compile(r"z|utc|gmt|(?:utc|gmt)? ?([-+])(\d\d?)(?::?([0-5]\d))?")
_CLOCK = re.compile(
    rf"{_TIME} ?(?:\(?({_OFFSET.pattern})\)?(?:\[[\w/]+\])?"
    r"|\(?([a-z]{2,3}t(?:/[a-z]{3}t)?|mes?z|[abx*])\)?)??"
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
        days = datetime.date(year, month, day).toordinal() - _ORDINAL_OF_1970
    except (ValueError, OverflowError):
        return nan
    return days * DAY if 1800 <= year <= 2250 else nan


def _date(text: str) -> TimeFields:
    """The start of a date that `_DATE` matches, read day first and month first."""
    parts = _DIGITS.findall(text)
    numbers = list(map(int, parts))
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


@lru_cache(maxsize=1 << 15)
def parse_date(text: str) -> TimeFields:
    """Parse a bare date into the first two `FIELDS`."""
    return _date(text.lower()) if _DATE_ALONE.fullmatch(text.lower()) else NO_DATE


def dates_in(text: str) -> list[str]:
    """The dates within a line of text."""
    found = re.finditer(rf"(?<![\w.])(?=({_DATE})(?!\d))", text.lower())
    return [date[1] for date in found if _has_day(_date(date[1]))]


def suffix_code(letters: str) -> float:
    """Encode the suffix after a time as its ``mark``. "A" counts as none, as "B" is the repeat."""
    return 0.0 if letters == "a" else float(int.from_bytes(letters.encode()))


@lru_cache(maxsize=DAY)
def parse_time(text: str) -> TimeFields:
    """Parse a bare time of day into the last five `FIELDS`."""
    found = _CLOCK.fullmatch(text.lower())
    if found is None:
        return NO_CLOCK
    hours, minutes, seconds, fraction, half, offset, *_, letters, until = found.groups("")
    hour = int(hours)
    minute = int(minutes or 0)
    second = float(f"{seconds or 0}.{fraction}")
    if half:
        if hour > 12:
            return NO_CLOCK
        hour = hour % 12 + (12 if half == "p" else 0)
    total = hour * HOUR + minute * 60 + round(second)
    if minute > 59 or second >= 60 or total > DAY:
        return NO_CLOCK
    if not until:
        return total, offset_seconds(offset), 0.0, suffix_code(letters), nan
    end, end_offset, *_ = parse_time(re.sub(r"^\D+", "", until))
    # A "(UTC)" after a range is said of both its ends.
    start_offset = 0.0 if not offset and end_offset == 0 else offset_seconds(offset)
    length = (end - total) % DAY
    return total, start_offset, 1.0, suffix_code(letters), length if 0 < length <= DAY / 2 else nan


def _normal(cell: object) -> str:
    text = str(cell)
    if not text.isascii():
        text = re.sub("[\u2013\u2014\u2212]", "-", unicodedata.normalize("NFKC", text))
    return " ".join(text.lower().split())


def parse_time_cell(cell: object) -> TimeFields:
    """The `FIELDS` of a time of day or a range of two, with no date."""
    text = _normal(cell)
    if (product := PRODUCT.fullmatch(text)) and product["start"]:
        text = f"{product['start']}-{product['end']}"
    return NO_DATE + parse_time(re.sub(r"^(\d\d?(?:[:.]\d\d)?)h? ?- ?(?=\d)", r"\1 - ", text))


def product_name(cell: object) -> str:
    """A product's name without its hours, such as POS for POS_00_04; "" for any other cell."""
    product = PRODUCT.fullmatch(str(cell).strip())
    return product["name"] if product else ""


def split_timestamp(cell: object) -> re.Match[str] | None:
    """Split a timestamp into the groups ``date``, ``between``, ``time``, ``until`` and ``end``."""
    text = _LOCATION.sub("", _normal(cell))
    return _STAMP.fullmatch(_YEAR_LAST.sub(r"\1 \3 \2", text))


def parse_timestamp(cell: object) -> TimeFields:
    """The `FIELDS` of a date, with or without a time of day; of a range, those of its start."""
    found = split_timestamp(cell)
    if found is None:
        return NO_TIMESTAMP
    clock = parse_time(found["time"]) if found["time"] else MIDNIGHT
    return NO_TIMESTAMP if clock is NO_CLOCK else parse_date(found["date"]) + clock


def unix_scale(count: float) -> float:
    """The units per second of a number that is Unix time from 1979 to 2128; otherwise NaN."""
    return next((scale for scale in (1, 1e3, 1e6, 1e9) if 3e8 < count / scale < 5e9), nan)


def parse_timestamp_or_serial(cell: object) -> TimeFields:
    """As `parse_timestamp`, or a spreadsheet's serial day, or Unix time in any usual unit."""
    stamp = parse_timestamp(cell)
    if _has_day(stamp) or not re.fullmatch(r"[0-9]{5,19}([.,][0-9]*)?(e\+?\d\d?)?", _normal(cell)):
        return stamp
    count = float(_normal(cell).replace(",", "."))
    if 20_000 < count < 80_000:
        exact = (count - _SERIAL_OF_1970) * DAY
        # A serial number is often saved with too few digits to hit the minute.
        seconds = round(exact / 60) * 60 if (exact + 5) % 60 < 10 else round(exact)
        offset = nan
    elif not isnan(scale := unix_scale(count)):
        seconds = round(count / scale)
        offset = 0.0
    elif count % 1 == 0 and str(cell).strip().endswith(".0"):  # 20240115.0
        return parse_timestamp(int(count))
    else:
        return stamp
    day = seconds // DAY * DAY
    return day, day, seconds - day, offset, 0.0, 0.0, nan


def _has_day(stamp: TimeFields) -> bool:
    return not (isnan(stamp[0]) and isnan(stamp[1]))


@lru_cache(maxsize=4096, typed=True)
def is_date(cell: object, counts: bool = False) -> bool:
    """Whether a cell holds a date. With ``counts``, serial dates and Unix time count too."""
    if counts:
        return _has_day(parse_timestamp_or_serial(cell))
    return not str(cell).strip().isdigit() and _has_day(parse_timestamp(cell))
