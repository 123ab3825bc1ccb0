"""The cost of the import, and how time and memory grow with size: python benchmarks/growth.py"""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable

from peers import seconds  # isort: skip

import gymnasium as gym

import baselines
import wind_storage_env as ws

IMPORT = """
import time, gymnasium
start = time.perf_counter()
import wind_storage_env
print(f"{1000 * (time.perf_counter() - start):.1f} ms to import, beyond gymnasium")
"""
MEMORY = """
import gymnasium, wind_storage_env
envs = gymnasium.make_vec("WindStorage-v0", 1024)
envs.reset(seed=0)
for _ in range(500):
    envs.step(envs.action_space.sample())
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(f"{int(peak.split()[1]) / 1000:.0f} MB for a whole process with 1,024 envs")
"""


def envs(count: int, steps: int) -> None:
    vector = gym.make_vec("WindStorage-v0", count, episode_steps=steps)
    vector.reset(seed=0)
    actions = vector.action_space.sample()
    for _ in range(steps):
        vector.step(actions)


def clairvoyant(steps: int) -> None:
    scenario = ws.load_scenario("pjm-blocks", episode_steps=steps)
    for seed in range(10):
        baselines.clairvoyant_bound(scenario, scenario.sample(seed))


def mpc(samples: int) -> None:
    scenario = ws.load_scenario("pjm-blocks", episode_steps=100)
    ws.rollout(scenario, baselines.make("stochastic-mpc", scenario, samples=samples), seed=0)


def growth(name: str, work: Callable[[int], None], size: int) -> None:
    work(size)
    times = [min(seconds(lambda n=n: work(n)) for _ in range(3)) for n in (size, 10 * size)]
    peaks = []
    for n in (size, 10 * size):
        tracemalloc.start()
        work(n)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    time, memory = times[1] / times[0], peaks[1] / peaks[0]
    print(f"10 x the {name:32} {time:5.1f} x the time, {memory:5.1f} x the memory")


if __name__ == "__main__":
    envs(1, 10)  # compile, so that the other processes find the kernels in the cache
    for code in (IMPORT, MEMORY) if sys.platform == "linux" else (IMPORT,):
        subprocess.run([sys.executable, "-c", code], check=True)
    growth("envs, from 1,024", lambda n: envs(n, 480), 1024)
    growth("episode, from 480 steps", lambda n: envs(256, n), 480)
    growth("clairvoyant's steps, from 14,400", clairvoyant, 14_400)
    growth("samples, from 40", mpc, 40)
