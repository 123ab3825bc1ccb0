"""The building's week as one LP in HiGHS, and decomposed: python benchmarks/building.py"""

from dataclasses import replace

from peers import seconds  # isort: skip

import numpy as np

import wind_storage_env as ws
from baselines import building
from wind_storage_bench.reproduce.sampat import AS_RUN, HOUR, WEEK
from wind_storage_env.sites.series.datasets import fetch

if __name__ == "__main__":
    week = ws.load_scenario("caiso-2015", period="all", episode_steps=None).sample(0)[:WEEK]
    loads = np.loadtxt(fetch("caiso-2015", "sampleloadperm.csv")).reshape(-1, WEEK)
    episodes = [replace(week, wind=-load / HOUR) for load in loads]
    scenario = ws.load_scenario("building", **AS_RUN)
    times = {}
    building.deterministic(scenario, episodes[0])  # compile
    for solver in ("auto", "cvxpy"):

        def solve(solver: str = solver) -> None:
            value = building.extensive_form(scenario, episodes, solver=solver).value
            print(f"{solver:6} {value:.4f} USD", end="")

        times[solver] = seconds(solve)
        print(f" in {times[solver]:.1f} s")
    print(f"{times['cvxpy'] / times['auto']:.1f} x  (target 5)")
