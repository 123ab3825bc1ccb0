"""Convert the interval of every row to UTC."""

import datetime

import numpy as np
import pandas as pd

from .lengths import lengths_before
from .stamped import TimestampedRows
from .zone_names import iana_zone_in, zone_to_use
from .zones import latest_instants, to_utc


def rows_in_utc(
    parts: list[TimestampedRows], cells: pd.DataFrame, day_first: bool, zone: datetime.tzinfo | None
) -> pd.DataFrame:
    """Find where each row's interval starts. All times are in seconds since 1970.

    :param cells: for the rows of all parts in turn, a ``value``, and the ``member`` that it
        belongs to, such as a turbine
    :param zone: the user's zone for local timestamps
    :return: `cells`, with each row's ``part`` and ``position`` there; its ``start`` in UTC, which
        is NaN for an empty row at a nonexistent local time; its ``length``, if the file gives it;
        its stamp on the ``wall`` clock, and whether that ``ends`` the interval; and when it was
        ``issued``, or 0
    """
    pieces = []
    first = 0
    for number, part in enumerate(parts):
        own = cells.iloc[first : first + len(part.rows)].reset_index(drop=True)
        first += len(own)
        times = _with_local_time(part, day_first)
        if times.ends.any():
            times["length"] = times.length.mask(times.ends, _lengths_to_ends(part, times))
        issued = np.zeros(len(own))
        if part.issues:
            issues = _with_local_time(part.issues, day_first)
            issued = latest_instants(issues, _zone_of(part.issues, zone), part.issues.place)
        # The repeated daylight-saving hour is resolved separately for each member and issue.
        times = times.assign(value=own.value, member=own.member, issued=issued)
        start = to_utc(times, _zone_of(part, zone), part.place)
        kept = times[["value", "member", "issued", "length", "wall", "ends"]]
        pieces.append(kept.assign(start=start, part=number, position=own.index))
    return pd.concat(pieces, ignore_index=True)


def _with_local_time(part: TimestampedRows, day_first: bool) -> pd.DataFrame:
    day = part.days(day_first)
    return part.times.assign(day=day, wall=day + part.times.seconds)


def _zone_of(part: TimestampedRows, given: datetime.tzinfo | None) -> datetime.tzinfo | None:
    if part.times.offset.notna().all():
        return given
    first_stamp = str(part.rows.cells[part.clock.columns[-1]][0])
    place = iana_zone_in(" ".join((*part.clock.names, first_stamp)))
    return place or zone_to_use(part.clock.header, part.letters, given, part.rows.table.name)


def needs_zone(part: TimestampedRows) -> bool:
    """Whether some of these rows' times cannot be read without ``timezone=``."""
    is_open = part.times.offset.isna().any() and _zone_of(part, None) is None
    return bool(is_open) or (part.issues is not None and needs_zone(part.issues))


def _lengths_to_ends(part: TimestampedRows, times: pd.DataFrame) -> np.ndarray:
    stamps, codes = np.unique(times.wall - times.offset.fillna(0), return_inverse=True)
    if len(stamps) < 2:
        raise ValueError(
            f"{part.place(0)} ends an interval of unknown length; give two rows or more"
        )
    return lengths_before(stamps)[codes]


def utc_index(seconds: np.ndarray | pd.Series) -> pd.DatetimeIndex:
    """Seconds since 1970 as an index in UTC, with NaT for NaN."""
    known = ~np.isnan(np.asarray(seconds))
    whole = np.where(known, np.round(seconds), 0).astype(np.int64).astype("datetime64[s]")
    instants = np.where(known, whole.astype("datetime64[us]"), np.datetime64("NaT", "us"))
    return pd.DatetimeIndex(instants, name="time").tz_localize("UTC")
