"""Read a million rows: python benchmarks/reading.py (Linux or macOS).

The file has quarter-hours on the Danish clock, with semicolons and decimal commas. Each reader
runs in a process of its own, so that the peak memory is its own.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from wind_storage_env.reading import read_series

ROWS = 1_000_000
ZONE = "Europe/Copenhagen"


def write(path: Path) -> None:
    wall = pd.date_range("1997-01-01", periods=ROWS, freq="15min", tz=ZONE).tz_localize(None)
    rng = np.random.default_rng(0)
    price = rng.normal(60, 40, ROWS).round(6)
    wind = rng.uniform(0, 100, ROWS).round(2)
    table = pd.DataFrame({"time": wall, "area": "DK1", "price": price, "wind": wind})
    table.to_csv(path, sep=";", decimal=",", index=False)


def ours(path: Path) -> pd.Series:
    return read_series(path, "price", timezone=ZONE)


def plain_pandas(path: Path) -> pd.Series:
    """Told the format, and leaving the stamps on the local clock."""
    table = pd.read_csv(path, sep=";", decimal=",")
    return table.price.set_axis(pd.to_datetime(table.time))


def measure(reader, path: Path) -> tuple[float, float, float, float]:
    """CPU seconds, wall seconds, peak megabytes, and the sum of what was read."""
    cpu_before = time.process_time()
    wall_before = time.perf_counter()
    series = reader(path)
    cpu = time.process_time() - cpu_before
    wall = time.perf_counter() - wall_before
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return cpu, wall, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, series.sum()


def main() -> None:
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        path = Path(folder) / "prices.csv"
        pool.apply(write, (path,))
        print(f"{ROWS:,} rows, {path.stat().st_size / 1e6:.0f} MB")
        results = [pool.apply(measure, (reader, path)) for reader in (ours, plain_pandas)]
    for name, (cpu, wall, peak, total) in zip(("read_series", "pandas"), results, strict=True):
        print(f"{name:12} {cpu:5.2f} s CPU {wall:6.2f} s wall {peak:5.0f} MB peak  sum {total:.2f}")
    print(f"ratio of CPU times: {results[0][0] / results[1][0]:.1f}")


if __name__ == "__main__":
    main()
