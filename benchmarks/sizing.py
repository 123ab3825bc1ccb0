"""The time of a default sizing of dk2-2024, with ageing and capacity, in its `schedule` backtests.

Both sides run on one core, after the data have been read and the kernels compiled. A backtest is
counted in two ways: as a bare simulated year, and as `benchmark` runs it, with its references.
"""

from peers import seconds

import baselines
import wind_storage_bench as bench
import wind_storage_env as ws

TARGET = 100
# Those of docs/sizing.md.
TERMS = {"energy_cost": 150_000, "power_cost": 100_000, "running_cost": 0.02, "cycle_life": 6000}

scenario = ws.load_scenario("dk2-2024", ancillary_limit=20)
sizings = []


def bare_year() -> None:
    ws.rollout(scenario, baselines.make("schedule", scenario), seed=0)


def backtest() -> None:
    bench.benchmark(scenario, ["schedule"])


bench.benchmark(scenario.replace(episode_steps=96), ["schedule"], episodes=1)  # read and compile
sides = {"rollout": bare_year, "benchmark": backtest}
before = {name: seconds(work) for name, work in sides.items()}
sizing_seconds = seconds(lambda: sizings.append(bench.size(scenario, **TERMS).summary))
print(f"A sizing of {len(sizings[0]) - 1} sizes takes {sizing_seconds:.1f} s.")
for name, work in sides.items():
    one = (before[name] + seconds(work)) / 2  # on both sides of it, in case the machine drifts
    ratio = sizing_seconds / one
    verdict = "" if ratio <= TARGET else "  MISSED"
    print(f"{ratio:5.1f} backtests by {name}, of {one:.2f} s each (target {TARGET}){verdict}")
