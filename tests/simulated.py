"""Scores from the env, to hold a closed form or a bound to."""

import numpy as np

import baselines
from wind_storage_env.simulation.rollout import simulate


def scores(scenario, name, count, **options):
    drawn = [scenario.sample(i) for i in range(count)]
    return np.array(
        [r.score for r in simulate(scenario, baselines.make(name, scenario, **options), drawn)]
    )


def agrees(sample, expected, slack=0.0):
    return abs(sample.mean() - expected) < 3.5 * sample.std(ddof=1) / len(sample) ** 0.5 + slack
