"""A bound by information relaxation (Brown, Smith and Sun, 2010), for pipelines too long for cuts.

The clairvoyant is charged for using the future: each contract and each move of the battery pays a
price that is a weighted sum of surprises in the wind after it was decided. Steps are independent,
so a policy that cannot see the future pays nothing on average, whatever the weights. The
clairvoyant's best score less the charges therefore bounds every such policy. It is convex in the
weights, which are lowered by gradient descent on episodes of their own.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from baselines.handling import BATTERY, GRID, MARKET, require
from baselines.planning import sweep
from baselines.planning.problem import Problem
from wind_storage_env.model.conversions import retained_above_reserve
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

HANDLES = BATTERY | GRID | MARKET  # the charges enter the sweep, so the program cannot stand in
UPDATES = 400
BATCH = 16  # episodes for each update


def _scores_and_slopes(
    scenario: Scenario, episodes: Sequence[Episode], weights: Array
) -> tuple[Array, Array]:
    """Each episode's best charged score, and the slope of their mean in the weights.

    `weights` is indexed by the decision (contract or move), its phase, and the steps from it to
    the surprise, less one.
    """
    statistics = scenario.statistics
    lead = scenario.lead
    problem = Problem.of_episode(scenario, episodes[0])
    paths = np.array([e.table for e in episodes])
    steps = paths.shape[2]
    _, cycle, reach = weights.shape
    phase = np.arange(steps) % cycle
    surprise = paths[:, WIND] - statistics.mean[WIND, phase]
    surprise /= np.maximum(statistics.std[WIND, phase], 1e-9)
    later = sliding_window_view(np.pad(surprise[:, 1:], ((0, 0), (0, reach))), reach, axis=1)
    on_contract, on_fall = np.einsum("etk,dtk->det", later, weights[:, phase])
    paths[:, FORWARD, lead:] += on_contract[:, :-lead]
    scores, levels, contracts = sweep.plans(
        scenario.plant, paths, problem.due, problem.premium, problem.stored, 0.0, on_fall.copy()
    )
    stored = levels - scenario.reserve
    before = np.pad(stored[:, :-1], ((0, 0), (1, 0)), constant_values=problem.stored)
    signed = np.pad(contracts[:, lead:], ((0, 0), (0, lead)))
    decisions = np.array([signed, retained_above_reserve(scenario, before) - stored])
    # Measuring a decision from its usual size changes no expectation, and takes out much noise.
    usual = np.zeros((2, 1, steps))
    usual[0, 0, :-lead] = statistics.mean[WIND, phase[lead:]]
    discounts = scenario.discount ** np.arange(steps)
    scores -= on_contract @ (usual[0, 0] * discounts)
    slopes = np.zeros_like(weights)
    by_step = np.einsum("det,etk->dtk", (decisions - usual) * discounts, later) / len(episodes)
    for p in range(cycle):
        slopes[:, p] = by_step[:, p::cycle].sum(1)
    return scores, slopes


def penalised_scores(
    scenario: Scenario, episodes: Sequence[Episode], rng: np.random.Generator
) -> Array:
    """For each episode a number whose expectation bounds that of any policy's score.

    :param scenario: the battery, the market and the driver
    :param episodes: those to score, which the weights never see
    :param rng: for the draws
    :return: the best charged score of each
    """
    require(scenario, HANDLES, "The penalised clairvoyant", "clairvoyant_bound")
    statistics = scenario.statistics
    weights = np.zeros((2, statistics.cycle, 2 * scenario.lead + 24))
    mean = np.zeros_like(weights)
    square = np.zeros_like(weights)
    size = 0.003 * (statistics.mean[BUY] - statistics.mean[SELL]).mean()
    for update in range(1, UPDATES + 1):  # Adam, with a step that falls to nothing
        drawn = [scenario.driver.sample(scenario, rng) for _ in range(BATCH)]
        slopes = _scores_and_slopes(scenario, drawn, weights)[1]
        mean = 0.8 * mean + 0.2 * slopes
        square = 0.98 * square + 0.02 * slopes**2
        scale = np.sqrt(square / (1 - 0.98**update)) + 1e-12
        weights -= size * (1 - update / UPDATES) * mean / scale
    return _scores_and_slopes(scenario, episodes, weights)[0]
