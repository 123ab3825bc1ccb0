"""Tune the level_weight of lq on validation episodes: python benchmarks/lq_weight.py [SCENARIO ...]

It prints the entries of `baselines.policies.lq.TUNED_WEIGHTS`. A record is tuned on stretches of
its training period.
"""

import sys

import numpy as np

import baselines
import wind_storage_env as ws
from baselines.policy import OWN_SEEDS
from wind_storage_env.simulation.playing import play

SCENARIOS = ("pjm-blocks", "pjm-hourly", "dk1", "dk1-2021", "pjm-2004", "block")
WEIGHTS = [digit * 10.0**power for power in range(5) for digit in (1, 2, 5)]
STEPS = 50_000  # of validation, in all

for name in sys.argv[1:] or SCENARIOS:
    scenario = ws.load_scenario(name).for_training()
    episodes = [scenario.sample(OWN_SEEDS + i) for i in range(STEPS // scenario.steps)]
    scores = {}
    for weight in WEIGHTS:
        policy = baselines.make("lq", scenario, level_weight=weight)
        scores[weight] = np.mean([run.score for run in play(scenario, policy, episodes)])
    best = max(scores, key=scores.get)
    print(f'"{name}": {best:g},  # {scores[best] - scores[5]:,.6g} above the weight 5')
