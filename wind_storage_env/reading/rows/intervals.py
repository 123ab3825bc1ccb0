"""Turn timestamped rows into intervals in UTC, and resolve duplicate timestamps."""

import datetime

import numpy as np
import pandas as pd

from wind_storage_env.reading.cells.numbers import is_missing, is_number
from wind_storage_env.reading.cells.time_zones import (
    iana_zone_in,
    latest_instants,
    to_utc,
    zone_to_use,
)
from wind_storage_env.reading.cells.timestamps import HOUR, is_date, product_name
from wind_storage_env.reading.rows.timestamped import (
    AEMO_HEADERS,
    TimestampedRows,
    find_period_column,
    label_columns,
    period_question,
)
from wind_storage_env.reading.text import Unsettled, fold, listing, quote, unsettled

# This many equal spacings in a row are taken as the resolution, and not as repeated gaps.
_MIN_RUN = 6
_GAP_RATIO = 1.9  # a spacing of two intervals, less a tolerance for a logger's jitter
_COARSE_STEPS = (HOUR, HOUR // 2, HOUR // 4)

# Two copies of a number may differ in the last digit that a program printed.
_SAME = 1e-12


def resolutions(spacings: np.ndarray) -> np.ndarray:
    """The prevailing resolution around each of the spacings between sorted timestamps."""
    run = np.cumsum(np.diff(spacings, prepend=np.nan) != 0)
    steady = pd.Series(spacings).where(np.bincount(run)[run] >= _MIN_RUN)
    if steady.isna().all():
        return np.full(len(spacings), pd.Series(spacings).mode()[0])
    return steady.ffill().bfill().to_numpy()


def covered(spacings: np.ndarray) -> np.ndarray:
    """How much of each spacing between sorted stamps one interval covers; the rest is a gap."""
    usual = resolutions(spacings)
    if (spacings % usual == 0).mean() < 0.5:
        # Event-driven rows have no regular grid, so only a long pause is a gap.
        typical = np.round(np.median(spacings))
        is_even = (np.abs(spacings - typical) < 0.1 * typical).mean() > 0.5
        return np.where(spacings < (_GAP_RATIO if is_even else 5) * typical, spacings, typical)
    # A spacing with room for two intervals lacks a row. A shorter one is an uneven interval.
    return np.where(spacings < _GAP_RATIO * usual, spacings, usual)


def lengths_before(stamps: np.ndarray) -> np.ndarray:
    """The length of the interval that ends at each of two or more sorted, distinct stamps."""
    spacings = np.diff(stamps)
    return np.append(resolutions(spacings)[0], covered(spacings))


def add_interval_ends(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each interval's ``end``, which is never after the next start.

    :param rows: sorted by ``start``, with the ``length`` that the file states or NaN, and the
        timestamp on the ``wall`` clock. Several may have one start.
    :return: the rows, with an end of NaN only if they have one start and no length
    """
    is_new = np.diff(rows.start.to_numpy(), prepend=np.nan) != 0
    start, stated, wall = (rows[name].to_numpy()[is_new] for name in ("start", "length", "wall"))
    length = stated
    if len(start) > 1:
        spacings = np.diff(start)
        length = np.append(covered(spacings), resolutions(spacings)[-1])
        if not np.isnan(stated).all():
            length = _as_stated(stated, spacings, np.diff(wall), length)
    return rows.assign(end=(start + length)[np.cumsum(is_new) - 1])


def _as_stated(
    stated: np.ndarray, spacings: np.ndarray, in_local_time: np.ndarray, inferred: np.ndarray
) -> np.ndarray:
    """The interval lengths that a file states, or the inferred ones where those are implausible.

    :param spacings: from each start to the next
    :param in_local_time: the same by the local clock
    :param inferred: the lengths that the spacings suggest
    """
    if (stated[:-1] > spacings).mean() > 0.5:
        return inferred  # they are the ends of something longer, such as a contract
    # An interval written as 00:00-00:59 or 00:00:00-00:59:59 is an hour.
    stated = stated + (stated % 60 == 59)
    stated = stated + 60 * ((stated % 900 == 840) & (np.append(spacings, np.inf) > stated))
    # A block of several hours is an hour longer in the night when the clock goes back.
    reaches_next = (stated[:-1] > HOUR) & (stated[:-1] == in_local_time)
    stated[:-1] = np.where(reaches_next, spacings, np.minimum(stated[:-1], spacings))
    return np.where(np.isnan(stated), inferred, stated)


def merge_sparse_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Merge the rows of each hour, where a column has only one value an hour on a finer grid.

    The same goes for half and quarter hours. The empty cells between such values are no gaps.

    :param rows: sorted, with a distinct ``start``, an ``end``, a ``value`` and ``ends``
    """
    for step in _COARSE_STEPS:
        filled = rows.value.notna().to_numpy()
        if filled.all():
            break
        block_start = np.floor(rows.start.to_numpy() / step) * step
        opens_block = np.diff(block_start, prepend=np.nan) != 0
        block = np.cumsum(opens_block) - 1
        # The value stands in the row that is timestamped on the hour.
        on_the_step = np.where(rows.ends, rows.end, rows.start) % step == 0
        values = np.bincount(block, filled)
        has_several_rows = np.bincount(block) > 1
        lone = has_several_rows & (values == 1) & (np.bincount(block, filled & on_the_step) == 1)
        fine = ~lone & (values > 0)
        # The last block may be cut short, and so says nothing against the others.
        needed = _MIN_RUN if fine[:-1].any() else 2
        stretch = np.cumsum(fine)
        is_coarse = (np.bincount(stretch, lone)[stretch] >= needed) & ~fine & has_several_rows
        joined = is_coarse[block]
        if joined.any():
            stands_for_block = np.where(lone[block], filled, opens_block)
            rows = rows.assign(
                start=np.where(joined, block_start, rows.start),
                end=np.where(joined, block_start + step, rows.end),
            )[~joined | stands_for_block]
    return rows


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
    if part.clock.names in AEMO_HEADERS and str(given).startswith("Australia/"):
        days = pd.to_datetime(part.days(True).unique(), unit="s").to_pydatetime()
        if given and {given.utcoffset(day) for day in days} != {datetime.timedelta(hours=10)}:
            raise unsettled(
                "timezone",
                f"{part.rows.table.name}: under AEMO's header {part.clock.names[0]}, times are on "
                f"+10:00 all year, and not in {given}; pass timezone='+10:00'",
            )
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


def find_members(parts: list[TimestampedRows], value: str | None) -> np.ndarray:
    """Identify the member of each row, such as its turbine, where rows share a timestamp.

    :param value: the name of the column of values, which is no label
    :return: a number for each row of all parts in turn, which is its member's; or -1 in every row
        if no column tells the members apart
    """

    def stamps(part: TimestampedRows) -> np.ndarray:
        return (part.days(True) + part.times.seconds - part.times.offset.fillna(0)).to_numpy()

    key = _codes(np.concatenate([stamps(part) for part in parts]))
    if parts[0].issues:
        issues = np.concatenate([stamps(part.issues or part) for part in parts])
        key = _paired(key, _codes(issues))
    most_at_once = np.bincount(key).max()
    # A measurement in whole numbers tells rows apart too, but takes many more values.
    labels = [codes for codes in _labels(parts, value) if codes.max() < 2 * most_at_once]

    def repeats(codes: np.ndarray) -> int:
        return len(codes) - 1 - int(codes.max())

    member = np.full(len(key), -1)
    allowed = 0.0
    while labels and repeats(key) > allowed:
        best = min(labels, key=lambda codes: (repeats(_paired(key, codes)), codes.max()))
        # A label must resolve far more duplicates than the repeated daylight-saving hour causes.
        if repeats(_paired(key, best)) > 0.6 * repeats(key):
            break
        key = _paired(key, best)
        member = _paired(member, best)
        allowed = len(key) / 4
    return member


def _codes(cells: np.ndarray) -> np.ndarray:
    return pd.factorize(cells)[0]


def _paired(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return _codes(one * (other.max() + 1) + other)


def _labels(parts: list[TimestampedRows], value: str | None) -> list[np.ndarray]:
    """The codes of each column that all parts have, and that could name a member."""
    table = parts[0].rows.table
    found = []
    for name in (table.names[column] for column in label_columns(table)):
        pieces = [part.rows.cells.get(part.rows.table.position(name) or 0) for part in parts]
        is_shared = all(part.rows.table.position(name) is not None for part in parts)
        cells = [piece for piece in pieces if piece is not None]
        if is_shared and len(cells) == len(parts) and fold(name) != fold(value):
            codes, spellings = pd.factorize(np.concatenate(cells))
            found.append(_codes(np.array(list(map(fold, spellings)), object))[codes])
    return found


def resolve_duplicates(
    rows: pd.DataFrame, parts: list[TimestampedRows], name: str, combine: str | None
) -> pd.DataFrame:
    """Reduce the rows to one for each start and issue time, sorted by those.

    :param rows: what `rows_in_utc` gives for `parts`
    :param name: the column of values, as messages name it
    :param combine: "sum", "mean", "first" or "last"; None if the rows of one time must agree
    """
    if rows.start.hasnans:
        rows = rows.dropna(subset="start")
    if (np.diff(rows.start.to_numpy()) > 0).all() and rows.member.nunique() <= 1:
        return rows
    if combine == "last":
        rows = rows[::-1]
    # The sort is stable, and puts NaN last, so that of two rows the filled one is kept.
    rows = rows.iloc[np.lexsort((rows.value.isna(), rows.member, rows.issued, rows.start))]
    adds_members = combine in ("sum", "mean")
    has_labels = (rows.member >= 0).all()
    if has_labels or not adds_members:
        again = _equals_previous(rows, ["start", "issued", "member"])
        clashes = again & (rows.value.diff().abs() > _SAME * rows.value.abs())
        if clashes.any() and combine not in ("first", "last"):
            at = int(clashes.argmax())
            raise _conflict(parts, name, rows.iloc[at - 1 : at + 1])
        rows = rows[~again]
    return _aggregate(rows, parts, name, combine == "mean") if adds_members else rows


def _equals_previous(rows: pd.DataFrame, columns: list[str]) -> pd.Series:
    return (rows[columns].diff() == 0).all(axis=1)


def _aggregate(
    rows: pd.DataFrame, parts: list[TimestampedRows], name: str, mean: bool
) -> pd.DataFrame:
    """The sum or the ``mean`` of each time's rows; NaN unless every member has a value."""
    firsts = np.flatnonzero(~_equals_previous(rows, ["start", "issued"]))
    counts = np.diff(firsts, append=len(rows))
    has_labels = (rows.member >= 0).all()
    members = rows.member.nunique() if has_labels else counts.max()
    complete = counts == members
    if not complete.any() or (not has_labels and complete.mean() < 0.5):
        fullest = rows.iloc[firsts[counts.argmax()]]
        place = parts[int(fullest.part)].place(int(fullest.position))
        raise unsettled(
            "combine",
            f"{place} has {counts.max()} rows of {quote(name)}, but {(~complete).mean():.0%} of "
            f"the times have fewer than {members}, and would be gaps; pick rows with where=, or "
            "pass combine='first' or 'last' if the repeats are revisions",
        )
    total = np.add.reduceat(rows.value.to_numpy(), firsts)
    value = np.where(complete, total / members if mean else total, np.nan)
    return rows.iloc[firsts].assign(value=value)


def _conflict(parts: list[TimestampedRows], name: str, pair: pd.DataFrame) -> Unsettled:
    """The error for two values at one time, naming the option that would distinguish the rows."""
    one, other = (parts[number] for number in pair.part)
    first, second = pair.position
    if period := find_period_column(one):
        return period_question(one, period)
    table = one.rows.table
    there = f"row {other.rows.numbers[second]}" if one is other else other.rows.place(second)
    problem = (
        f"{one.place(first)} has {pair.value.iloc[0]:.12g} for {quote(name)}, but {there} has a "
        f"conflicting duplicate, {pair.value.iloc[1]:.12g}"
    )
    cells = table.row(one.rows.numbers[first])
    other_cells = other.rows.table.row(other.rows.numbers[second])
    for key in one.clock.names:  # POS_00_04 and NEG_00_04 differ by more than their time
        cells[key] = product_name(cells.get(key))
        other_cells[key] = product_name(other_cells.get(key))
    differing = {
        key: str(cell).strip()
        for key, cell in cells.items()
        if key != name and cell != other_cells.get(key, cell) and not is_missing(cell)
    }
    # Text makes a better label than a whole number, and a fraction is a measurement.
    labels = [key for key, cell in differing.items() if not (is_number(cell) or is_date(cell))]
    labels += [key for key, cell in differing.items() if cell.isdigit()]
    dates = [key for key, cell in differing.items() if is_date(cell)]
    if labels:
        label = labels[0]
        known = table.load([table.names.index(label)], {}).cells.popitem()[1]
        if label in one.clock.names:
            known = np.array(list(map(product_name, known)), object)
        example = {label: differing[label]}
        remedy = f"pick rows with where={example} (of {listing(pd.unique(known))})"
        remedy += ", or, if they are turbines, pass combine='sum'"
        if is_number(differing[label]):
            remedy += f", or pass time={[*one.clock.names, label]} if it counts hours or periods"
        return unsettled("where", f"{problem}; {remedy}")
    if dates and one.issues is None:
        return unsettled(
            "issued",
            f"{problem}; if they are forecasts issued at several times, give "
            f"issued={dates[0]!r} to the site's series or to read_intervals, or keep one with "
            "combine='first' or 'last'",
        )
    if table.sheet != other.rows.table.sheet:
        return unsettled("sheet", f"{problem}; pick one with sheet={table.sheet!r}")
    return unsettled(
        "combine",
        f"{problem}; keep one with combine='first' or 'last', add them up with combine='sum', or "
        "check time=, where= and timezone= (an hour repeats only in a zone with daylight saving)",
    )
