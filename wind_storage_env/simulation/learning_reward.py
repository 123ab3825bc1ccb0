"""The reward of `for_learning`: each step's gain over bidding the forecast with no battery."""

from typing import Any

import numpy as np

from wind_storage_env.model.episode import BUY, DOWN, FORWARD, SELL, UP, WIND
from wind_storage_env.model.fields import LEDGER, Paid
from wind_storage_env.model.kernel_arrays import ANCILLARY_PRICE, SOLD, WIND_FORECAST, Plant
from wind_storage_env.model.rules import clip, imbalance_charges, settled
from wind_storage_env.model.terms import grid_fees, support_rate
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

PAID_AT_GATE = tuple(part for part in LEDGER if part.paid is Paid.AT_GATE)
# What is known of each env before a step. FIXED is the money that the action cannot change,
# DUE_PRICE is paid for each MWh that is due, and STORED_PRICE for each that is then stored.
# UNPUBLISHED counts the steps that will then wait for their imbalance price.
TERMS = STEP, FIXED, DUE_PRICE, STORED_PRICE, UNPUBLISHED = range(5)
WIDTH = len(TERMS)


@kernel
def _stored_price(table: Array, i: int, step: int, means: Array, day: int) -> float:
    """What a stored MWh is worth: the mean day-ahead price, plus the last day's departure from it.

    It reads no price of `step` or later.
    """
    departure = 0.0
    for past in range(max(step - day, 0), step):
        departure += table[past, FORWARD, i] - means[past % len(means)]
    return float(means.mean() + departure / max(min(step, day), 1))


@kernel
def _profit_without_battery(plant: Plant, now: Array, bid: float) -> float:
    """About what the plant alone earns in a step, beside the revenue of its bid."""
    output = min(now[WIND], plant.export_limit)
    revenue, cost = settled(output - bid, now[BUY], now[SELL])
    fee, impact = imbalance_charges(plant, output - bid)
    support = support_rate(plant, now[FORWARD]) * max(output, 0.0)
    return float(revenue - cost - fee - impact + support - grid_fees(plant, output))


@kernel
def _terms(
    plants: Array, table: Array, envs: Array, means: Array, day: int, has_forecast: bool
) -> Array:
    """The `delivery_terms` but for the last. `means` is the driver's `Statistics.mean`."""
    plant = plants[0]
    terms = np.zeros((len(envs), WIDTH))
    for i in range(len(envs)):
        t = envs[i].step
        if t >= envs[i].length:
            continue
        now = table[t, :, i]
        # The score counts a sale at its gate, so a later payment carries interest.
        waited = plant.lead + (t - plant.lead - plant.gate) % (plant.count * plant.block)
        interest = plant.discount**-waited
        reserve_revenue = 0.0
        if plant.max_offer > 0:
            for way in (UP, DOWN):
                reserve_revenue += now[SOLD[way]] * now[ANCILLARY_PRICE[way]] * plant.step_hours

        bid = 0.0
        if t - waited >= plant.gate:
            expected = now[WIND_FORECAST] if has_forecast else means[WIND, t % means.shape[1]]
            bid = clip(expected, plant.min_contract, plant.max_contract)
        reference = interest * now[FORWARD] * bid + _profit_without_battery(plant, now, bid)
        stored = envs[i].level * _stored_price(table, i, t, means[FORWARD], day)

        terms[i, STEP] = t
        terms[i, FIXED] = interest * reserve_revenue - reference - stored
        terms[i, DUE_PRICE] = interest * now[FORWARD]
        if t + 1 < envs[i].length:  # what is left at the end is worth nothing
            next_price = _stored_price(table, i, t + 1, means[FORWARD], day)
            terms[i, STORED_PRICE] = plant.discount * next_price
    return terms


def delivery_terms(simulator: Simulator) -> Array:
    """What `GainReward` needs to know before a step: a row of `TERMS` for each env."""
    scenario = simulator.scenario
    statistics = scenario.statistics
    driver = (statistics.mean, scenario.day_steps, statistics.wind_forecast)
    terms = _terms(scenario.plant, simulator.table, simulator.envs, *driver)
    if simulator.settlement is not None:
        terms[:, UNPUBLISHED] = simulator.settlement.unpublished(simulator.envs)
    return terms


class GainReward:
    """The reward of `for_learning` in money, for a batch of envs.

    Where an imbalance is settled late, all that weighs against it waits as long. Otherwise the
    reward would reveal the price early, or a discount would favour one side of a trade.

    :param size: the number of envs
    """

    def __init__(self, size: int) -> None:
        self._held = np.zeros((size, 0))  # by env, and by the steps since the delivery

    def of_step(self, terms: Array, info: dict[str, Any]) -> Array:
        """The rewards of the step that was just taken.

        :param terms: the `delivery_terms` from before it
        :param info: of that step, with an entry for each env under each key
        :return: one for each env
        """
        at_gate = sum(part.sign * info.get(part.name, 0.0) for part in PAID_AT_GATE)
        added = terms[:, FIXED] + terms[:, DUE_PRICE] * info["due"]
        added += terms[:, STORED_PRICE] * info["level"]
        if self._held.size or terms[:, UNPUBLISHED].any():
            is_new_episode = terms[:, [STEP]] == 0
            held = np.column_stack([added, np.where(is_new_episode, 0.0, self._held)])
            waits = np.arange(held.shape[1]) < terms[:, [UNPUBLISHED]]
            added = (held * ~waits).sum(1)
            self._held = (held * waits)[:, : int(terms[:, UNPUBLISHED].max())]
        rewards: Array = info["profit"] - at_gate + added
        return rewards
