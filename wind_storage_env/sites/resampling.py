"""Series of any resolution, put on one grid of steps."""

import numpy as np
import pandas as pd

from wind_storage_env.support.checks import Array

RUN = 24  # this many equal spacings in a row are a resolution, and not a string of gaps
MAX_CELLS = 50_000_000


def seconds(series: pd.Series) -> Array:
    """Each interval's start, in seconds since 1970."""
    return series.index.as_unit("s").asi8


def durations(series: pd.Series) -> Array:
    """The seconds that each row covers. A market may change its resolution within a file."""
    spacing = pd.Series(np.diff(seconds(series)))
    runs = spacing.groupby((spacing != spacing.shift()).cumsum()).transform("size")
    resolution = spacing.where(runs >= RUN).ffill().bfill().fillna(spacing.mode()[0])
    covered = np.minimum(spacing, resolution).to_numpy(np.int64)
    return np.append(covered, int(resolution.iloc[-1]))


def resampled(series: pd.Series, start: int, step: int, steps: int) -> Array:
    """The time-weighted mean in each step from second `start` on; NaN if any of it is missing."""
    begins = seconds(series) - start
    lengths = durations(series)
    cell = int(np.gcd.reduce(np.concatenate([begins, lengths, [step]])))
    if max(steps * step, lengths.sum()) // cell > MAX_CELLS:
        raise ValueError(
            f"The stamps of {series.name} lie on no grid coarser than {cell} s. Round them to the "
            "start of their intervals."
        )
    counts = lengths // cell
    cells = np.repeat(begins // cell - (counts.cumsum() - counts), counts) + np.arange(counts.sum())
    fine = np.full(steps * step // cell, np.nan)
    inside = (cells >= 0) & (cells < len(fine))
    fine[cells[inside]] = np.repeat(series.to_numpy(float), counts)[inside]
    return fine.reshape(steps, -1).mean(1)


def regular(series: pd.Series) -> Array:
    """The values of a series that has one resolution and no gaps."""
    breaks = np.diff(seconds(series)) != durations(series)[0]
    faults = np.flatnonzero(np.append(breaks, False) | series.isna().to_numpy())
    if len(faults):
        raise ValueError(
            f"{series.name} has a gap at {series.index[faults[0]]:%Y-%m-%d %H:%M} UTC "
            f"({len(faults)} in all). Read it with read_series, and pass the values that you want."
        )
    return series.to_numpy(float)
