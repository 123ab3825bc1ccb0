"""Measure the runner: its overhead for a task, and what two jobs gain on a large study.

    python benchmarks/studies.py [overhead] [speedup] [--episodes N]

The speed-up is wall-clock time, so it needs two idle cores.
"""

import argparse
import tempfile
import time
from functools import partial

import cloudpickle
from distributed import LocalCluster

import wind_storage_bench as bench
import wind_storage_env as ws
from wind_storage_bench.measuring.metrics import score_chunk
from wind_storage_bench.running.runner import run
from wind_storage_bench.running.tasks import pack
from wind_storage_bench.selection.policy_loading import prepare

TASKS = 500


def echo(result, *cargo):
    return result


def overhead():
    """Tasks that carry a real task's arguments and return its result, but compute nothing."""
    scenario = ws.load_scenario("pjm-blocks")
    arguments = scenario, prepare("stochastic-mpc", scenario, 0), range(16), 0, False
    sent = len(cloudpickle.dumps(arguments))
    cargo = cloudpickle.loads(cloudpickle.dumps(arguments))
    score_chunk(*arguments[:2], range(1), 0, False)  # compile first
    start = time.process_time()
    result = score_chunk(*arguments)
    print(f"A task of stochastic-mpc on pjm-blocks: {time.process_time() - start:.2f} s of CPU,")
    print(f"{sent:,} bytes out and {len(pack(result)):,} bytes back. Overhead for each task:")
    tasks = {f"task {i}": partial(echo, result, *cargo) for i in range(TASKS)}

    def measure(name, **where):
        run(dict(list(tasks.items())[:8]), study={}, **where).complete()  # start the workers
        with tempfile.TemporaryDirectory() as out:
            wall = time.perf_counter()
            cpu = time.process_time()
            run(tasks, study={}, out=out, **where).complete()
            wall = time.perf_counter() - wall
            cpu = time.process_time() - cpu
        print(f"{name:12}{wall / TASKS * 1e3:6.1f} ms, {cpu / TASKS * 1e3:6.1f} ms of CPU here")

    measure("one job")
    measure("two jobs", jobs=2)
    # The scheduler runs in this process, so its work is counted too.
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        measure("Dask", cluster=cluster.scheduler_address)


def speedup(episodes):
    study = partial(bench.benchmark, "pjm-blocks", ["mpc", "stochastic-mpc"])
    study(episodes=1)  # compile first
    seconds = {}
    scores = {}
    for jobs in (1, 2):
        start = time.perf_counter()
        scores[jobs] = study(episodes=episodes, jobs=jobs).scores
        seconds[jobs] = time.perf_counter() - start
    print(f"{episodes} episodes: {seconds[1]:.1f} s with one job, {seconds[2]:.1f} s with two:")
    print(
        f"{seconds[1] / seconds[2]:.2f} times as fast. Same scores: {scores[1].equals(scores[2])}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speedup", "overhead"])
    parser.add_argument("--episodes", type=int, default=512)
    options = parser.parse_args()
    for part in options.parts:
        {"overhead": overhead, "speedup": partial(speedup, options.episodes)}[part]()
