"""Innovations in an auction: how the cleared prices change the battery's best plan.

Both are only features of the penalty, so they may omit rules. Steps lie along the last axis.

Bids are made on a price forecast, and a policy loses where the cleared prices call for another
plan. That plan, less its mean over resampled prices, has mean 0 and so can enter the penalty.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from baselines.bounds.penalty.information import Information
from baselines.planning.problem import usable_energy
from baselines.planning.solvers import backward_recursion
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.rules import drawn_by, fall_revenue, move_by, rise_cost
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

DELIVERED, DRAWN, STORED = range(3)  # the columns of a plan

BID_SAMPLES = 10  # of the prices, for the plan that is expected at the gate
NEIGHBOURS = (1, 2, 5)  # on either side, against which a contract's price is compared
WIND_ERRORS = (-0.7, -0.35, -0.1, 0.1, 0.35, 0.7)  # in standard deviations, to smooth the duals
AS_FORECAST, AS_CLEARED, RESAMPLED = range(3)  # among the samples of `_prices`


class Duals(NamedTuple):
    """The marginal values of energy in a plan whose bids are fixed.

    :param stored: of a MWh in the battery during each step: the water value
    :param generated: of a MWh of wind in each step, which is also the marginal cost of its bid
    """

    stored: Array
    generated: Array


def usual_spreads(scenario: Scenario) -> tuple[float, float]:
    """How far the buy price usually lies above the forward price, and the sell price below."""
    mean = scenario.statistics.mean.mean(1)
    return max(mean[BUY] - mean[FORWARD], 0), max(mean[FORWARD] - mean[SELL], 0)


def best_plan(scenario: Scenario, wind: Array, forward: Array, bids: Array | None = None) -> Array:
    """The plan for each path of prices, from half full.

    :param scenario: the battery and the market
    :param wind: expected in each step
    :param forward: the paths
    :param bids: the contracts, if they are made already
    :return: the energy `DELIVERED`, `DRAWN` and `STORED`, along a further axis
    """
    above, below = usual_spreads(scenario)
    steps = forward.shape[-1]
    unsold = wind if bids is None else wind - bids
    series = np.broadcast_arrays(unsold, forward, forward + above, forward - below)
    paths = np.stack(series, -2).reshape(-1, 4, steps)
    premium = np.full(steps, float(bids is None))
    start = usable_energy(scenario) / 2
    no_bonus = np.zeros((len(paths), steps))
    levels = backward_recursion.plans(
        scenario.plant, paths, np.zeros(steps), premium, start, 0.0, no_bonus
    )[1]
    stored = levels.reshape(forward.shape) - scenario.reserve
    drawn = drawn_by(scenario, np.diff(stored, prepend=start))
    return np.stack([np.maximum(-drawn, 0), np.maximum(drawn, 0), stored], -1)


def duals(scenario: Scenario, wind: Array, forward: Array, bids: Array) -> Duals:
    """The duals of `best_plan`, which takes the same arguments, by complementary slackness."""
    plan = best_plan(scenario, wind, forward, bids)
    drawn = plan[..., DRAWN] - plan[..., DELIVERED]
    move = move_by(scenario, drawn)
    imbalance = wind - drawn - bids
    rounding = 1e-9 * (scenario.capacity + np.ptp(scenario.contract_range))
    rises = move > rounding
    falls = move < -rounding

    # What a little more energy would cost at the terminals, and what a little less would bring
    above, below = usual_spreads(scenario)
    buy = forward + above + scenario.imbalance_fee
    sell = forward - below - scenario.imbalance_fee
    cost = np.where(imbalance > rounding, sell, buy)
    revenue = np.where(imbalance < -rounding, buy, sell)

    # The same within the battery, as far as its power allows
    (plant,) = scenario.plant
    highest: Any = np.where(falls, fall_revenue(scenario, cost), rise_cost(scenario, cost))
    lowest: Any = np.where(rises, rise_cost(scenario, revenue), fall_revenue(scenario, revenue))
    highest = np.where(move > plant["max_rise"] - rounding, np.inf, highest)
    lowest = np.where(move < rounding - plant["max_fall"], -np.inf, lowest)

    empty = plan[..., STORED] < rounding
    full = plan[..., STORED] > usable_energy(scenario) - rounding
    stored = _water_values(lowest, highest, empty, full, forward.mean(-1))
    level_per_mwh = np.where(rises, scenario.charge_efficiency, 1 / scenario.discharge_efficiency)
    return Duals(stored, (stored * level_per_mwh).clip(revenue, cost))


def _water_values(lowest: Array, highest: Array, empty: Array, full: Array, guess: Array) -> Array:
    """Water values within each step's limits, which end at 0 and start as near `guess` as possible.

    They may fall only after an `empty` step, and rise only after a `full` one.
    """
    floors = np.empty_like(lowest)
    ceilings = np.empty_like(highest)
    floor = ceiling = np.zeros_like(guess)
    for t in reversed(range(lowest.shape[-1])):
        floor = np.maximum(lowest[..., t], np.where(full[..., t], -np.inf, floor))
        ceiling = np.minimum(highest[..., t], np.where(empty[..., t], np.inf, ceiling))
        floors[..., t] = floor
        ceilings[..., t] = ceiling
    values = np.empty_like(lowest)
    value = guess
    for t in range(lowest.shape[-1]):
        value = np.minimum(np.maximum(value, floors[..., t]), ceilings[..., t])
        values[..., t] = value
    return values


class Plans(NamedTuple):
    """Plans by episode, step and column, the first three being energy delivered, drawn and stored.

    :param forecast: at the prices that are forecast at the gate
    :param expected: the mean over prices as they might clear, which is known at the gate too
    :param cleared: at the cleared prices, given the bids of `expected`; known a step after the
        gate. Its further columns are those of `_local_premium` and `_margins`.
    :param innovations: `cleared` less its mean over resampled prices, which has mean 0 at the gate
    """

    forecast: Array
    expected: Array
    cleared: Array
    innovations: Array


def _prices(info: Information, steps: Array, gates: Array, samples: int) -> Array:
    """Prices by episode, sample, gate and step: forecast, cleared, then `samples` resampled."""
    at_gate = info.scores(steps, gates[:, None])
    scores = {name: mean[:, None] for name, mean in at_gate.items()}
    sequences = [np.random.SeedSequence(seed, spawn_key=[1]) for seed in info.seeds]
    rngs = [np.random.default_rng(sequence) for sequence in sequences]
    for name, filtered in info.of_role("market").items():
        factor = filtered.factor
        if (factor.revealed[factor.draw_of] <= info.gates).all():
            continue
        responses = filtered.responses(steps, gates)
        shape = (samples // 2, *responses.shape[:2])
        noise = np.array([rng.standard_normal(shape) for rng in rngs])
        shifts = np.einsum("esgi,git->esgt", noise, responses, optimize=True)
        mirrored = np.stack([shifts, -shifts], 2).reshape(len(rngs), -1, *steps.shape)
        cleared = filtered.forecast(steps, gates[:, None] + 1)[0][:, None]
        scores[name] = np.concatenate([scores[name], cleared, scores[name] + mirrored], 1)
    return info.latent.forward(scores, steps)


def _imbalance_cost(scenario: Scenario) -> float:
    """About what a MWh of imbalance loses against the forward price, and never 0."""
    cost = sum(usual_spreads(scenario)) / 2 + scenario.imbalance_fee
    return float(max(cost, scenario.statistics.std[FORWARD].mean() / 10, 1e-9))


def _local_premium(scenario: Scenario, forward: Array) -> Array:
    """Each price less its neighbours' mean, saturating at about the cost of an imbalance."""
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
    relative_price = np.abs(forward) / (np.abs(scenario.statistics.mean[FORWARD]).mean() + cost)
    return np.stack([earned, earned * relative_price, premium], -1)


def _episode_plans(scenario: Scenario, wind: Array, forward: Array) -> Plans:
    """One episode's `Plans`, by gate and step of its horizon."""
    if len(forward) == 1:  # the prices are known at the gate
        (plan,) = best_plan(scenario, wind, forward)
        return Plans(plan, plan, plan, np.zeros_like(plan))
    # The innovations' weights may depend on the first mean, so the second needs other samples.
    for_bids = [AS_FORECAST, *range(RESAMPLED, RESAMPLED + BID_SAMPLES)]
    free = best_plan(scenario, wind, forward[for_bids])
    expected = free[1:].mean(0)
    bids = (wind + expected[..., DELIVERED] - expected[..., DRAWN]).clip(*scenario.contract_range)
    others = np.delete(forward, for_bids, axis=0)
    plan = best_plan(scenario, wind, others, bids)
    margins = _margins(scenario, wind, others, bids)
    after_bids = np.concatenate([plan, _local_premium(scenario, others), margins], -1)
    innovations = after_bids[0] - after_bids[1:].mean(0)
    innovations[..., : STORED + 1] /= usable_energy(scenario) / 4 or 1.0  # to about unit size
    return Plans(free[0], expected, after_bids[0], innovations)


def auction_plans(info: Information, samples: int) -> Plans:
    """Plan each gate's steps, with a quarter as many again on either side.

    :param info: of the episodes
    :param samples: an even number of prices from which the innovations are measured
    :return: the plans
    """
    scenario = info.scenario
    period = scenario.timeline.period
    margin = period // 4 + 1
    gates, gate_of = np.unique(info.gates, return_inverse=True)
    steps = gates[:, None] + scenario.lead + np.arange(-margin, period + margin)
    steps = steps.clip(0, scenario.steps - 1)
    place = info.steps - info.gates - scenario.lead + margin

    forward = _prices(info, steps, gates, BID_SAMPLES + samples)
    wind = info.latent.wind(info.scores(steps, gates[:, None]), steps)
    episodes = [_episode_plans(scenario, *each) for each in zip(wind, forward, strict=True)]
    return Plans(*(np.array(part)[:, gate_of, place] for part in zip(*episodes, strict=True)))
