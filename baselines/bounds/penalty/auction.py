"""The news in an auction's prices: the battery's plan for its steps, before and after they clear.

Bids are made on a forecast, and what a policy regrets is that the cleared prices call for another
plan. That change is news, once it is measured from its mean over prices that are drawn anew.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from baselines.bounds.penalty.day_plan import (
    DELIVERED,
    DRAWN,
    STORED,
    best_plan,
    duals,
    usual_spreads,
)
from baselines.bounds.penalty.knowledge import Knowledge
from baselines.planning.problem import usable_energy
from wind_storage_env.model.episode import FORWARD, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

BID_SAMPLES = 10  # of the prices, for the plan that is expected at the gate
NEIGHBOURS = (1, 2, 5)  # on either side, against which a contract's price is compared
WIND_ERRORS = (-0.7, -0.35, -0.1, 0.1, 0.35, 0.7)  # in its deviations; they smooth a plan's duals
AS_FORECAST, AS_CLEARED, ANEW = range(3)  # among the samples of `_prices`


class Plans(NamedTuple):
    """By episode, step and column. The first three are the energy delivered, drawn and stored.

    :param forecast: at the prices that are forecast at the gate
    :param expected: the mean over prices as they might clear, which is known at the gate too
    :param cleared: at the prices that did clear, after `expected` was bid; known a step later. Its
        further columns say how each price stands among its neighbours, and its bid's margins.
    :param news: `cleared` less its mean over other prices. Given the gate, its own mean is 0.
    """

    forecast: Array
    expected: Array
    cleared: Array
    news: Array


def _prices(knowledge: Knowledge, steps: Array, gates: Array, samples: int) -> Array:
    """By episode, sample, gate and step: as forecast, as cleared, and then `samples` drawn anew."""
    at_gate = knowledge.scores(steps, gates[:, None])
    scores = {name: mean[:, None] for name, mean in at_gate.items()}
    sequences = [np.random.SeedSequence(seed, spawn_key=[1]) for seed in knowledge.seeds]
    rngs = [np.random.default_rng(sequence) for sequence in sequences]
    for name, filtered in knowledge.of_role("market").items():
        factor = filtered.factor
        if (factor.revealed[factor.draw_of] <= knowledge.gates).all():
            continue
        responses = filtered.responses(steps, gates)
        shape = (samples // 2, *responses.shape[:2])
        noise = np.array([rng.standard_normal(shape) for rng in rngs])
        shifts = np.einsum("esgi,git->esgt", noise, responses, optimize=True)
        mirrored = np.stack([shifts, -shifts], 2).reshape(len(rngs), -1, *steps.shape)
        cleared = filtered.forecast(steps, gates[:, None] + 1)[0][:, None]
        scores[name] = np.concatenate([scores[name], cleared, scores[name] + mirrored], 1)
    return knowledge.latent.forward(scores, steps)


def _imbalance_cost(scenario: Scenario) -> float:
    """About what a MWh of imbalance loses against the forward price, and never 0."""
    cost = sum(usual_spreads(scenario)) / 2 + scenario.imbalance_fee
    return float(max(cost, scenario.statistics.std[FORWARD].mean() / 10, 1e-9))


def _standing(scenario: Scenario, forward: Array) -> Array:
    """How far each price lies above its neighbours', up to about what an imbalance costs."""
    cost = _imbalance_cost(scenario)
    widths = [2 * neighbours * scenario.block + 1 for neighbours in NEIGHBOURS]
    return np.stack([np.tanh((forward - uniform_filter1d(forward, n)) / cost) for n in widths], -1)


def _margins(scenario: Scenario, wind: Array, forward: Array, bids: Array) -> Array:
    """What one more MWh of each bid would earn, and how far its price is above the water value.

    `wind` and `bids` are by gate and step, and `forward` has samples before those.
    """
    cost = _imbalance_cost(scenario)
    errors = np.array(WIND_ERRORS) * scenario.statistics.std[WIND].mean()
    winds = np.maximum(wind + errors[:, None, None, None], np.minimum(wind, 0))
    found = duals(scenario, winds, np.stack([forward] * len(errors)), bids)
    earned = (forward - found.generated).mean(0) / cost
    premium = np.tanh((forward - found.stored) / (2 * cost)).mean(0)
    # Spreads tend to widen with the price.
    dearness = np.abs(forward) / (np.abs(scenario.statistics.mean[FORWARD]).mean() + cost)
    return np.stack([earned, earned * dearness, premium], -1)


def _episode_plans(scenario: Scenario, wind: Array, forward: Array) -> Plans:
    """One episode's `Plans`, by gate and step of its horizon."""
    if len(forward) == 1:  # the prices are known at the gate
        (plan,) = best_plan(scenario, wind, forward)
        return Plans(plan, plan, plan, np.zeros_like(plan))
    # The weights on the news may depend on the first mean, so the second must have other samples.
    for_bids = [AS_FORECAST, *range(ANEW, ANEW + BID_SAMPLES)]
    free = best_plan(scenario, wind, forward[for_bids])
    expected = free[1:].mean(0)
    bids = (wind + expected[..., DELIVERED] - expected[..., DRAWN]).clip(*scenario.contract_range)
    others = np.delete(forward, for_bids, axis=0)
    plan = best_plan(scenario, wind, others, bids)
    margins = _margins(scenario, wind, others, bids)
    after_bids = np.concatenate([plan, _standing(scenario, others), margins], -1)
    news = after_bids[0] - after_bids[1:].mean(0)
    news[..., : STORED + 1] /= usable_energy(scenario) / 4 or 1.0  # to about the others' size
    return Plans(free[0], expected, after_bids[0], news)


def auction_plans(knowledge: Knowledge, samples: int) -> Plans:
    """Plan each gate's steps, with a quarter as many again on either side.

    :param knowledge: of the episodes
    :param samples: an even number of prices from which the news is measured
    :return: the plans
    """
    scenario = knowledge.scenario
    period = scenario.timeline.period
    margin = period // 4 + 1
    gates, gate_of = np.unique(knowledge.gates, return_inverse=True)
    steps = gates[:, None] + scenario.lead + np.arange(-margin, period + margin)
    steps = steps.clip(0, scenario.steps - 1)
    place = knowledge.steps - knowledge.gates - scenario.lead + margin

    forward = _prices(knowledge, steps, gates, BID_SAMPLES + samples)
    wind = knowledge.latent.wind(knowledge.scores(steps, gates[:, None]), steps)
    episodes = [_episode_plans(scenario, *each) for each in zip(wind, forward, strict=True)]
    return Plans(*(np.array(part)[:, gate_of, place] for part in zip(*episodes, strict=True)))
