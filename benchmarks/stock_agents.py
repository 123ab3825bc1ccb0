"""Train the shipped stock agents: Stable-Baselines3's PPO and SAC with no tuning.

python benchmarks/stock_agents.py stock-ppo pjm-blocks 0 --out runs/stock
python benchmarks/stock_agents.py stock-wrapped-ppo be-2025 0 1 2 --set participation=real-time
"""

import argparse
import time
from pathlib import Path

import torch
from ppo_in_numpy import SideBySide, random_state

import wind_storage_env as ws
from agents.encoding.interface import STOCK, WRAPPED_PPO
from agents.learning.stock_training import StockRun, train_stock
from wind_storage_bench.parsing import parse_settings
from wind_storage_env.vector import WindStorageVectorEnv

STEPS = 102_400  # fifty of PPO's rollouts


def train_in_numpy(scenario, steps, commands):
    """The agents of `train_stock` under `for_learning`, for each seed in `commands`."""
    runs, states = [], []
    for seed, command in commands.items():
        runs.append(StockRun(WRAPPED_PPO, scenario, steps, seed, command))
        states.append(random_state())
    envs = ws.for_learning(WindStorageVectorEnv(len(runs), runs[0].training, "SameStep"))
    models = [run.model for run in runs]
    trainer = SideBySide(models, states, envs, [run.episode_seed for run in runs])
    start = time.process_time()
    for stage in runs[0].stages:
        trainer.learn(max(stage - models[0].num_timesteps, 0))
        seconds = (time.process_time() - start) / len(runs)
        agents = [run.evaluate(seconds) for run in runs]
    return agents


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=STOCK)
    parser.add_argument("scenario")
    parser.add_argument("seeds", type=int, nargs="+")
    parser.add_argument("--set", action="append", default=[], metavar="SETTING=VALUE")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--out", type=Path, default=Path("runs/stock"))
    parser.add_argument("--numpy", action="store_true", help="see ppo_in_numpy.py")
    given = parser.parse_args()
    if given.numpy and given.name != WRAPPED_PPO:
        parser.error(f"--numpy is for {WRAPPED_PPO} alone")

    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # it changes no number
    options = "".join(f" --set {setting}" for setting in given.set) + " --numpy" * given.numpy
    if given.steps != STEPS:
        options += f" --steps {given.steps}"
    scenario = ws.load_scenario(given.scenario, **parse_settings(given.set, "capacity=50"))

    program = f"python benchmarks/stock_agents.py {given.name} {given.scenario}"
    commands = {seed: f"{program} {seed}{options}" for seed in given.seeds}
    if given.numpy:
        agents = train_in_numpy(scenario, given.steps, commands)
    else:
        agents = (
            train_stock(given.name, scenario, given.steps, *run)[0] for run in commands.items()
        )

    for seed, agent in zip(commands, agents, strict=True):
        path = given.out / scenario.name / f"{given.name}-{seed}.npz"
        path.parent.mkdir(parents=True, exist_ok=True)
        agent.save(path)
        gain = agent.curve["gain"][-1]
        seconds = agent.metadata["seconds"]
        print(f"{path}: gains {gain:,.0f} in validation after {seconds:.0f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
