"""Convert local time to UTC, through both daylight-saving changes."""

import datetime
import difflib
import zoneinfo
from collections.abc import Callable

import numpy as np
import pandas as pd

from .names import Unsettled, unsettled
from .stamps import DAY, HOUR, offset_seconds

# Names the file, the row and the timestamp of the row at a position, to begin a message.
RowLocator = Callable[[int], str]
# Rows that agree in these belong to one series.
_SERIES = ["member", "issued"]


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
            "timezone= (a fixed offset such as '+01:00' if its clock never changes), "
            "and stamp='end' if its stamps end their intervals",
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
