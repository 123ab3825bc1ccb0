"""Convert local time to UTC, through zone abbreviations and daylight-saving changes.

A summer name always means one offset. A winter name is often written for the local clock all
year round, so it gives an offset only in a file that uses summer names too.
"""

import datetime
import difflib
import re
import zoneinfo
from collections.abc import Callable, Set
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wind_storage_env.reading.cells.timestamps import DAY, HOUR, offset_seconds, suffix_code
from wind_storage_env.reading.text import Unsettled, unsettled

# Names the file, the row and the timestamp of the row at a position, to begin a message.
RowLocator = Callable[[int], str]
# Rows that agree in these belong to one series.
_SERIES = ["member", "issued"]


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


def may_be_clock_change(wall: np.ndarray, length: np.ndarray, is_dated: bool = True) -> np.ndarray:
    """Whether each hole in a series of local times may be the hour that summer time skips.

    :param wall: the local time at which each hole begins, in seconds since 1970
    :param length: each hole's seconds
    :param is_dated: whether the dates are certain. Clocks go forward on a Sunday in spring.
    """
    begins = pd.to_datetime(wall, unit="s")
    is_the_day = (begins.day_of_week == 6) & begins.month.isin((3, 4, 9, 10))
    return (length == HOUR) & (wall % DAY <= 3 * HOUR) & (is_the_day | (not is_dated))


def _winter_hours(zone: datetime.tzinfo) -> float:
    offsets = (zone.utcoffset(datetime.datetime(2024, month, 15)) for month in (1, 7))
    return min(offset.total_seconds() for offset in offsets if offset is not None) / HOUR


def find_zone(path: object, name: str | datetime.tzinfo | None) -> datetime.tzinfo | None:
    """The zone with this IANA name or fixed offset."""
    if name is None or isinstance(name, datetime.tzinfo):
        return name
    offset = offset_seconds(str(name))
    if abs(offset) <= 14 * HOUR:
        return datetime.timezone(datetime.timedelta(seconds=offset))
    try:
        return zoneinfo.ZoneInfo(str(name))
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = {zone.lower(): zone for zone in sorted(zoneinfo.available_timezones())}
    key = str(name).strip().lower()
    if key in known:
        return zoneinfo.ZoneInfo(known[key])
    known |= {zone.rpartition("/")[2]: full for zone, full in known.items()}
    nearest = difflib.get_close_matches(key, known, n=1)
    example = known[nearest[0]] if nearest else "Europe/Copenhagen"
    raise ValueError(
        f"{path}: timezone={name!r} is unknown; give an IANA name such as {example!r}, "
        "or a fixed offset such as '+01:00'"
    )


def to_utc(times: pd.DataFrame, zone: datetime.tzinfo | None, place: RowLocator) -> np.ndarray:
    """Find each row's start in seconds since 1970.

    :param times: what `TimeColumns.read` gives, in the file's order, with each row's ``day``, its
        local time (``wall``), its ``value``, and the ``member`` and the issue that it belongs to
    :param zone: the zone of the timestamps with no offset
    :param place: names a row in a message
    :return: the starts; NaN for an empty row at a nonexistent local time
    """
    zone = _require_zone(zone, times, place)
    starts = (_from_ends if times.ends.any() else _localise)(times, zone, place)
    lost = np.isnan(starts) & times.value.notna().to_numpy()
    if lost.any():
        raise unsettled(
            "timezone",
            f"{place(int(lost.argmax()))} does not exist in {zone}; pass the file's own zone as "
            "timezone= (a fixed offset such as '+01:00' if its clock never changes), and "
            "stamp='end' if its timestamps mark interval ends",
        )
    return starts


def latest_instants(
    times: pd.DataFrame, zone: datetime.tzinfo | None, place: RowLocator
) -> np.ndarray:
    """The last instant that each stamp can mean, so that nothing is taken as known too early.

    The arguments are those of `to_utc`, but `times` needs only ``wall`` and ``offset``.
    """
    zone = _require_zone(zone, times, place)
    codes, walls = pd.factorize(times.wall.to_numpy())
    # A time in the skipped hour was written by a clock that had not yet been put forward.
    last = np.fmax(instants(walls, zone)[1], instants(walls - HOUR, zone)[0] + HOUR)
    return (times.wall - times.offset).fillna(pd.Series(last[codes])).to_numpy()


def _require_zone(
    zone: datetime.tzinfo | None, times: pd.DataFrame, place: RowLocator
) -> datetime.tzinfo:
    local = times.offset.isna()
    if zone is None and local.any():
        raise unsettled(
            "timezone",
            f"{place(int(local.argmax()))} has no time zone; pass timezone=, such as 'UTC', "
            "'Europe/Copenhagen' or '+01:00'",
        )
    return zone or datetime.UTC


def _from_ends(times: pd.DataFrame, zone: datetime.tzinfo, place: RowLocator) -> np.ndarray:
    """Compute interval starts from timestamps that mark their ends.

    Some files write the start plus the length, even if daylight saving skips that time. Others
    write the true local time. The convention that gives the fewest conflicts is used.
    """
    length = times.length.where(times.ends, 0).to_numpy()
    readings = []
    errors = []
    for in_local_time, in_utc in ((length, 0), (0, length)):
        try:
            starts = _localise(times.assign(wall=times.wall - in_local_time), zone, place) - in_utc
        except Unsettled as error:
            errors.append(error)
            continue
        filled = times[_SERIES].assign(start=starts)[times.value.notna()]
        clashes = (filled.duplicated() | filled.start.isna()).sum()
        if not clashes:
            return starts
        readings.append((clashes, starts))
    if errors:
        raise errors[0]
    return min(readings, key=lambda reading: reading[0])[1]


def instants(wall: np.ndarray, zone: datetime.tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last instant at which the clock read ``wall``; NaN if it never did."""
    index = pd.DatetimeIndex(wall.astype(np.int64).astype("datetime64[s]"))

    def taken_as(summer: bool) -> np.ndarray:
        aware = index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT")
        return np.where(aware.isna(), np.nan, aware.tz_convert(None).to_numpy().astype(np.int64))

    in_summer = taken_as(summer=True)
    in_winter = taken_as(summer=False)
    # Ireland's law calls winter time the shifted one, so either may come first.
    return np.minimum(in_summer, in_winter), np.maximum(in_summer, in_winter)


def _offsets(wall: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
    """The seconds by which the zone is ahead of UTC when its clock reads ``wall``."""
    return wall - instants(wall, zone)[0]


def _localise(times: pd.DataFrame, zone: datetime.tzinfo, place: RowLocator) -> np.ndarray:
    """Each row's ``wall`` in UTC: by its own offset, or else by the zone's."""
    local = times.offset.isna().to_numpy()
    # Zone look-ups are slow, so there is one for each day, and one for each row only near a change.
    # They are made at noon, which always exists; midnight does not in every zone.
    date = times.day.where(times.counted, np.floor(times.wall / DAY) * DAY)
    codes, days = pd.factorize(date.to_numpy())
    offset_before = _offsets(days - DAY / 2, zone)
    offset_after = _offsets(days + 1.5 * DAY, zone)
    starts = times.wall.to_numpy() - np.where(local, offset_before[codes], times.offset)
    # Only the day on which the clock goes back has a 25th hour.
    starts[(times.counted & (times.seconds >= DAY)).to_numpy()] = np.nan

    near = times[local & (offset_before != offset_after)[codes]]
    if len(near):
        first, last = instants(near.wall.to_numpy(), zone)
        near = near.assign(first=first, last=last)
        starts[near.index] = first
        # On the days beside a change, each timestamp means one instant.
        is_ambiguous = (near["first"] != near["last"]) | (near.counted & (near.seconds >= DAY))
        near = near.assign(date=date)[date[near.index].isin(date[near.index][is_ambiguous])]
        for _, day in near.groupby(["date", *_SERIES]):
            starts[day.index] = _localise_transition_day(day, zone, place)
    return starts


def _localise_transition_day(
    day: pd.DataFrame, zone: datetime.tzinfo, place: RowLocator
) -> np.ndarray:
    """The UTC starts of the rows of a day with a daylight-saving change.

    `day` has the ``first`` and the ``last`` instant that each timestamp can mean.
    """
    if (in_order := _in_plain_order(day)) is not None:
        return in_order
    twice = day["first"] < day["last"]
    if day.counted.all():
        extra = day.seconds >= DAY
        if _is_inserted_hour(day, twice, extra):
            return day["first"].mask(extra, day["last"][twice].iloc[0]).to_numpy()
        noons = day.day.iloc[0] + np.array([-DAY / 2, DAY / 2])
        offset_before, offset_after = _offsets(noons, zone)
        day_length = DAY + offset_before - offset_after
        # A value in the skipped hour or in a 25th shows that periods are counted from midnight.
        filled = day[day.value.notna()]
        in_skipped_hour = filled["first"].isna().any() and filled.seconds.max() < day_length
        if in_skipped_hour or (filled.seconds >= DAY).any():
            return (day.wall - offset_before).where(day.seconds < day_length).to_numpy()
        day = day.assign(first=day["first"].mask(extra))
    second = _second_occurrence(day, twice, place) if twice.any() else twice
    return day["first"].mask(second, day["last"]).to_numpy()


def _in_plain_order(day: pd.DataFrame) -> np.ndarray | None:
    """The fast path for the usual autumn change: rows in time order, with no flags."""
    first, last, wall, mark = (day[name].to_numpy() for name in ("first", "last", "wall", "mark"))
    turns_back = np.diff(wall, prepend=-np.inf) <= 0
    if turns_back.sum() != 1 or (mark != mark[0]).any() or day.counted.any():
        return None
    starts = np.where(np.cumsum(turns_back) > 0, last, first)
    return starts if (np.diff(starts) > 0).all() else None


def _is_inserted_hour(day: pd.DataFrame, twice: pd.Series, extra: pd.Series) -> bool:
    """Whether hour 25 (``extra``) is next to the hour that occurs ``twice``, as its repeat."""
    beside = twice.shift(1, fill_value=False) | twice.shift(-1, fill_value=False)
    others = day.seconds[~extra]
    ordered = others.is_monotonic_increasing or others.is_monotonic_decreasing
    return bool(extra.sum() == twice.sum() == 1 and ordered and (extra & beside).any())


def _second_occurrence(day: pd.DataFrame, twice: pd.Series, place: RowLocator) -> pd.Series:
    """Which of a day's rows belong to the second occurrence of the hour that occurs ``twice``."""
    repeated = day[twice]
    rest = day[~twice]
    earlier = rest[rest.wall < repeated.wall.min()]
    if len(earlier):
        # "Y" marks the first occurrence in some files and the second in others. In both, the first
        # has the same flag as the hour before it.
        flagged = twice & (day.mark != earlier.mark[earlier.wall.idxmax()])
        tells_apart = repeated.mark.nunique() > 1 and not flagged[twice].all()
        if flagged.any() and (tells_apart or repeated.wall.is_unique):
            return flagged
    values = repeated.groupby("wall").value
    most_values = values.nunique(dropna=False).max()
    if most_values == 1 and values.size().min() > 1:
        return twice & day.wall.duplicated()  # equal values need no order

    # With no flag, the order of the rows decides. The repeated hour counts as one place in it.
    order = day.wall.mask(twice, repeated.wall.min())
    if rest.wall.duplicated().any():  # exports pasted together, or a long table
        order = order[~day.duplicated(["wall", "value"])]
    wall = repeated.wall
    if order.is_monotonic_decreasing and not order.is_monotonic_increasing:
        wall = wall[::-1]
    elif not order.is_monotonic_increasing and most_values == 2:
        raise unsettled(
            "time",
            f"{place(repeated.index[0])} comes twice as the clock goes back, and the rows are "
            "in no order that tells which is first; sort them, or give a UTC column as time=",
        )
    turns_back = wall.diff() <= 0
    if turns_back.sum() > 1:  # sorted by the clock, or pasted together
        value = repeated.value.fillna(np.inf)[wall.index]
        differs = value != value.groupby(wall).transform("first")
        second = differs | (wall.duplicated() & ~differs.groupby(wall).transform("any"))
    elif turns_back.any():
        second = turns_back.cumsum() > 0
    else:  # a file that begins in the repeated hour, and has it once, begins in its second run
        second = pd.Series(earlier.empty and not rest.empty, wall.index)
    return second.reindex(day.index, fill_value=False)
