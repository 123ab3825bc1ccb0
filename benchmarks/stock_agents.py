"""Train the shipped stock agents: Stable-Baselines3's PPO and SAC with no tuning and no wrapper.

python benchmarks/stock_agents.py stock-ppo pjm-blocks 0 --out runs/stock
"""

import argparse
from pathlib import Path

import torch

import wind_storage_env as ws
from agents.encoding.interface import STOCK
from agents.learning.stock_training import train_stock

STEPS = 102_400  # fifty of PPO's rollouts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=STOCK)
    parser.add_argument("scenario")
    parser.add_argument("seed", type=int)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--out", type=Path, default=Path("runs/stock"))
    given = parser.parse_args()

    torch.set_num_threads(1)
    command = f"python benchmarks/stock_agents.py {given.name} {given.scenario} {given.seed}"
    if given.steps != STEPS:
        command += f" --steps {given.steps}"
    scenario = ws.load_scenario(given.scenario)
    agent, _ = train_stock(given.name, scenario, given.steps, given.seed, command)

    path = given.out / scenario.name / f"{given.name}-{given.seed}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    agent.save(path)
    gain = agent.curve["gain"][-1]
    print(f"{path}: gains {gain:,.0f} in validation after {agent.metadata['seconds']:.0f} s of CPU")


if __name__ == "__main__":
    main()
