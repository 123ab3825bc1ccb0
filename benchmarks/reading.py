"""Time the reader against pandas: python benchmarks/reading.py [rows] [ercot] [years].

- rows: `read_series` on a million quarter-hours on the Danish clock, with semicolons and decimal
  commas.
- ercot: `inspect` on the five files of `ercot-2024`, first with no options, and then with those
  that complete the draft, which is then tried out.
- years: the same on ERCOT's four yearly workbooks of day-ahead prices and its reserve prices.

The last two need `WIND_STORAGE_DATA`, with the folders `ercot-2024` and `exports/ercot-day-ahead`.
Each reader runs in a process of its own, on Linux or macOS, so that the peak memory is its own.
"""

import io
import multiprocessing
import os
import resource
import shlex
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd

from wind_storage_bench import cli
from wind_storage_env.reading import read_series

ROWS = 1_000_000
ZONE = "Europe/Copenhagen"
HUB = "--timezone America/Chicago --where 'Settlement Point=HB_NORTH' --set gaps=hold"
ANSWERS = {
    "ercot": f"{HUB} --where Location=HB_NORTH --use wind=Actual_MW --use wind_forecast=none "
    "--use real_time_price=SPP --set nameplate=350",
    "years": f"{HUB} --use wind=none --use real_time_price=none "
    "--use 'forward_price=Settlement Point Price'",
}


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


def load_with_pandas(files: list[Path]) -> float:
    """The CPU seconds that pandas takes to load the files, with no time or zone parsed."""
    readers = {
        ".csv": pd.read_csv,
        ".parquet": pd.read_parquet,
        ".xlsx": lambda file: pd.read_excel(file, sheet_name=None, engine="calamine"),
    }
    before = time.process_time()
    for file in files:
        readers[file.suffix](file)
    return time.process_time() - before


def inspect(files: list[Path], options: str) -> tuple[float, bool]:
    """The CPU seconds of `inspect`, with all that it imports; and whether its draft is complete."""
    before = time.process_time()
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
        status = cli.main(["inspect", *map(str, files), *shlex.split(options)])
    if status:
        raise RuntimeError(said.getvalue())
    return time.process_time() - before, "Needed:" not in said.getvalue()


def time_inspect(pool, name: str) -> None:
    data = Path(os.environ["WIND_STORAGE_DATA"])
    files = sorted((data / "ercot-2024").iterdir())
    if name == "years":
        files = [file for file in files if file.suffix != ".parquet"]
        files += sorted((data / "exports" / "ercot-day-ahead").iterdir())
    peer = pool.apply(load_with_pandas, (files,))
    print(f"{name}: pandas loads {len(files)} files in {peer:.1f} s CPU")
    for options in ("", ANSWERS[name]):
        cpu, is_complete = pool.apply(inspect, (files, options))
        draft = "complete" if is_complete else "open"
        print(f"inspect, {draft} draft: {cpu:.1f} s CPU, {cpu / peer:.1f} times as long")


def time_rows(pool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        pool.apply(write, (path,))
        print(f"{ROWS:,} rows, {path.stat().st_size / 1e6:.0f} MB")
        results = [pool.apply(measure, (reader, path)) for reader in (ours, plain_pandas)]
    for name, (cpu, wall, peak, total) in zip(("read_series", "pandas"), results, strict=True):
        print(f"{name:12} {cpu:5.2f} s CPU {wall:6.2f} s wall {peak:5.0f} MB peak  sum {total:.2f}")
    print(f"ratio of CPU times: {results[0][0] / results[1][0]:.1f}")


def main() -> None:
    with_data = list(ANSWERS) if "WIND_STORAGE_DATA" in os.environ else []
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in sys.argv[1:] or ["rows", *with_data]:
            if name == "rows":
                time_rows(pool)
            else:
                time_inspect(pool, name)


if __name__ == "__main__":
    main()
