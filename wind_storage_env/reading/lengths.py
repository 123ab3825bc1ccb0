"""Infer the length of each interval, in files whose resolution changes or is irregular."""

import numpy as np
import pandas as pd

from .stamps import HOUR

# This many equal spacings in a row are taken as the resolution, and not as repeated gaps.
_MIN_RUN = 6
_GAP_RATIO = 1.9  # a spacing of two intervals, less a tolerance for a logger's jitter
_COARSE_STEPS = (HOUR, HOUR // 2, HOUR // 4)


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
