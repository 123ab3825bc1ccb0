"""Zones that a file names by their letters, such as CET and CEST.

A summer name always means one offset. A winter name is often written for the local clock all
year round, so it gives an offset only in a file that uses summer names too.
"""

import datetime
import re
import zoneinfo
from collections.abc import Set
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .names import unsettled
from .stamps import HOUR, offset_seconds, suffix_code


@dataclass(frozen=True)
class NamedZone:
    """A time zone's abbreviations for standard and daylight-saving time.

    :param hours: by which it is ahead of UTC in winter
    :param example: the IANA name of a place that keeps this time
    """

    winter: str
    summer: str
    hours: float
    example: str


_ZONES = (
    NamedZone("wet", "west", 0, "Europe/Lisbon"),
    NamedZone("gmt", "bst", 0, "Europe/London"),
    NamedZone("cet", "cest", 1, "Europe/Berlin"),
    NamedZone("mez", "mesz", 1, "Europe/Berlin"),
    NamedZone("eet", "eest", 2, "Europe/Helsinki"),
    NamedZone("est", "edt", -5, "America/New_York"),
    NamedZone("cst", "cdt", -6, "America/Chicago"),
    NamedZone("mst", "mdt", -7, "America/Denver"),
    NamedZone("pst", "pdt", -8, "America/Los_Angeles"),
    NamedZone("aest", "aedt", 10, "Australia/Sydney"),
    NamedZone("acst", "acdt", 9.5, "Australia/Adelaide"),
    NamedZone("nzst", "nzdt", 12, "Pacific/Auckland"),
)
ZONE_PAIR_CODES = {suffix_code(f"{zone.winter}/{zone.summer}"): zone for zone in _ZONES}
_LETTERS = {name for zone in _ZONES for name in (zone.winter, zone.summer)}
# What else these letters mean, in China, the Philippines, Malaysia and Australia.
_OTHER_HOURS = {"cst": (8, 9.5), "pst": (8,), "mst": (8,), "est": (10,)}


def named_offsets(marks: pd.Series) -> pd.Series | None:
    """Each timestamp's UTC offset by its abbreviation; None unless some are of summer time."""
    used = set(marks.unique())
    offsets = {}
    for zone in _ZONES:
        if suffix_code(zone.summer) in used:
            offsets[suffix_code(zone.winter)] = zone.hours * HOUR
            offsets[suffix_code(zone.summer)] = (zone.hours + 1) * HOUR
    return marks.map(offsets) if offsets else None


def with_zone_column(times: pd.DataFrame, cells: np.ndarray) -> pd.DataFrame:
    """Apply a column of zones ("UTC", "+01:00", "CEST") as if each followed its timestamp.

    :param times: the `FIELDS` of the rows
    :param cells: the column, which may also be a flag that names no zone
    """
    codes, distinct = pd.factorize(cells)
    texts = [str(cell).strip().lower() for cell in distinct]
    # A bare "+1" could be hours of anything.
    offsets = [offset_seconds(text) if re.search("[a-z:]", text) else np.nan for text in texts]
    letters = [suffix_code(text) if text in _LETTERS else 0.0 for text in texts]
    mark = times.mark.where(times.mark != 0, np.array(letters)[codes])
    offset = times.offset.where(times.offset.notna(), np.array(offsets)[codes])
    named = named_offsets(mark)
    return times.assign(mark=mark, offset=offset if named is None else offset.fillna(named))


def iana_zone_in(text: str) -> datetime.tzinfo | None:
    """The zone whose IANA name stands in a header or a timestamp, if one does."""
    for name in re.findall(r"[A-Z][a-z]+/[A-Z][\w/]+", text):
        with suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):  # "Date/Time"
            return zoneinfo.ZoneInfo(name)
    return None


def zone_to_use(
    header: str, used: Set[float], given: datetime.tzinfo | None, file: str
) -> datetime.tzinfo | None:
    """The zone of the timestamps that have no offset.

    Timestamps in "CET" are not in Helsinki's time, even if the user gives that for another file.

    :param header: the words over the time columns
    :param used: the codes of the letters after the timestamps
    :param given: the user's zone, which holds unless the file names another
    :param file: the file, as messages name it
    :return: None if the user must still say
    """
    for zone in _ZONES:
        has_pair = re.search(rf"\b{zone.winter} ?/ ?{zone.summer}\b", header) or (
            used & {suffix_code(zone.summer), suffix_code(f"{zone.winter}/{zone.summer}")}
        )
        has_winter = suffix_code(zone.winter) in used or re.search(rf"\b{zone.winter}\b", header)
        # Under "GMT", timestamps are still local only if the header also says so.
        if not has_pair and (not has_winter or zone.winter == "gmt"):
            continue
        meanings = (zone.hours, *_OTHER_HOURS.get(zone.winter, ()))
        if given is not None and _winter_hours(given) in meanings:
            return given
        if has_pair:
            return zoneinfo.ZoneInfo(zone.example)
        # A winter name alone does not say whether the clock changes.
        if given is not None:
            offset = datetime.timezone(datetime.timedelta(hours=zone.hours))
            raise unsettled(
                "timezone",
                f"{file}: its times are in {zone.winter.upper()}, not in {given}; pass "
                f"timezone={zone.example!r}, or {str(offset)[3:] or 'UTC'!r} if its clock never "
                "changes",
            )
    return given


def _winter_hours(zone: datetime.tzinfo) -> float:
    offsets = (zone.utcoffset(datetime.datetime(2024, month, 15)) for month in (1, 7))
    return min(offset.total_seconds() for offset in offsets if offset is not None) / HOUR
