"""The fast planners beside a general solver: python benchmarks/planners.py"""

from collections.abc import Callable

from peers import compare  # isort: skip

import highspy
import numpy as np

import baselines
import wind_storage_env as ws
from baselines.planning.problem import Problem
from baselines.planning.program import Program
from wind_storage_env.env import WindStorageEnv


def highs_alone(problem: Problem) -> Callable[[], object]:
    """HiGHS on the problem's LP, which is built beforehand so that cvxpy's time does not count."""
    data = Program(problem).linear_program(problem)
    starts, rows, entries = data.matrix
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = len(data.least), len(data.costs)
    lp.col_cost_ = data.costs
    lp.col_lower_ = data.lower
    lp.col_upper_ = data.upper
    lp.row_lower_ = data.least
    lp.row_upper_ = data.most
    lp.a_matrix_.start_ = np.append(starts, len(entries))
    lp.a_matrix_.index_ = rows
    lp.a_matrix_.value_ = entries

    def solve() -> None:
        highs = highspy.Highs()
        highs.silent()
        highs.passModel(lp)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError("HiGHS found no optimum.")

    return solve


def bound() -> None:
    scenario = ws.load_scenario("pjm-blocks", episode_steps=1440)
    episode = scenario.sample(0)

    def ours() -> None:
        for _ in range(200):
            baselines.clairvoyant_bound(scenario, episode)

    peer = highs_alone(Problem.of_episode(scenario, episode))
    compare("clairvoyant_bound, beside HiGHS alone", ours, peer, 300, (200, 1))
    compare(
        'clairvoyant_bound, beside solver="cvxpy"',
        ours,
        lambda: baselines.clairvoyant_bound(scenario, episode, solver="cvxpy"),
        300,
        (200, 1),
    )


def decision(name: str, target: float) -> None:
    env = WindStorageEnv(name)
    fast, slow = (baselines.make("stochastic-mpc", name, solver=s) for s in ("auto", "cvxpy"))
    observations = [env.reset(seed=0)[0]]
    for _ in range(130):
        observations.append(env.step(fast.predict(observations[-1])[0])[0])
    compare(
        f"a stochastic-mpc decision, lead {env.scenario.lead}",
        lambda: [fast.predict(o) for o in observations[31:]],
        lambda: [slow.predict(o) for o in observations[31::19]],
        target,
        (100, 6),
        rounds=3,
    )


if __name__ == "__main__":
    bound()
    decision("pjm-blocks", 100)
    decision("pjm-hourly", 50)
