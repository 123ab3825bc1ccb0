"""Several rows for one time: copies, revisions, or the members of a whole, such as turbines."""

import numpy as np
import pandas as pd

from .names import Unsettled, fold, listing, quote, unsettled
from .numbers import is_missing, is_number
from .stamped import TimestampedRows, label_columns
from .stamps import is_date

# Two copies of a number may differ in the last digit that a program printed.
_SAME = 1e-12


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
    table = one.rows.table
    there = f"row {other.rows.numbers[second]}" if one is other else other.rows.place(second)
    problem = (
        f"{one.place(first)} has {pair.value.iloc[0]:.12g} for {quote(name)}, but {there} has a "
        f"conflicting duplicate, {pair.value.iloc[1]:.12g}"
    )
    cells = table.row(one.rows.numbers[first])
    other_cells = other.rows.table.row(other.rows.numbers[second])
    differing = {
        key: str(cell).strip()
        for key, cell in cells.items()
        if key not in (name, *one.clock.names)
        and cell != other_cells.get(key, cell)
        and not is_missing(cell)
    }
    # Text makes a better label than a whole number, and a fraction is a measurement.
    labels = [key for key, cell in differing.items() if not (is_number(cell) or is_date(cell))]
    labels += [key for key, cell in differing.items() if cell.isdigit()]
    dates = [key for key, cell in differing.items() if is_date(cell)]
    if labels:
        label = labels[0]
        known = table.load([table.names.index(label)], {}).cells.popitem()[1]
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
