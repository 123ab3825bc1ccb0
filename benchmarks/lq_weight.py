"""Tune lq's level_weight on validation episodes: python benchmarks/lq_weight.py [SCENARIO ...]

It prints the entries of `baselines.policies.lq.TUNED_WEIGHTS`. A record is tuned on stretches of
its training period.
"""

import sys

import numpy as np
from scipy.optimize import minimize_scalar

import baselines
import wind_storage_env as ws
from baselines.planning.linear_quadratic import LEVEL_WEIGHT
from baselines.policy import OWN_SEEDS
from wind_storage_env.simulation.rollout import simulate

SCENARIOS = ("pjm-blocks", "pjm-hourly", "dk1", "dk1-2021", "pjm-2004", "block")
STEPS = 30_000  # of validation, in all


def tune(name: str) -> None:
    scenario = ws.load_scenario(name).for_training()
    episodes = [scenario.sample(OWN_SEEDS + i) for i in range(STEPS // scenario.steps)]

    def score(weight: float) -> float:
        policy = baselines.make("lq", scenario, level_weight=weight)
        return np.mean([run.score for run in simulate(scenario, policy, episodes)])

    found = minimize_scalar(
        lambda power: -score(10**power), bounds=(-1, 3), options={"xatol": 0.05}
    )
    print(f'"{name}": {10**found.x:.2g},  # {-found.fun - score(LEVEL_WEIGHT):,.6g} more')


for name in sys.argv[1:] or SCENARIOS:
    tune(name)
