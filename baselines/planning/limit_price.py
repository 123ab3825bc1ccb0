"""What a policy can tell of the limit price from an observation, which shows bids as made."""

import numpy as np

from baselines.planning.day_ahead_schedule import MINIMUM_BID
from wind_storage_env.model.episode import WIND, View
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.terms import rejected_energy
from wind_storage_env.support.checks import Array


def offers_in(scenario: Scenario, view: View, steps: int) -> Array:
    """The plant's offer in each step's bid: the output forecast, or else the mean output.

    :param scenario: the market
    :param view: a batch of observations of one moment
    :param steps: how many, from now on
    :return: MWh by observation and step; 0 where a gate has passed and no contract was signed
    """
    statistics = scenario.statistics
    phases = (view.phase + np.arange(steps)) % statistics.cycle
    offers = np.tile(statistics.mean[WIND, phases], (len(view), 1))
    shown = view.wind_forecast[:, :steps]
    np.copyto(offers[:, : shown.shape[1]], shown, where=~np.isnan(shown))
    if scenario.block > 1:
        offers = np.array([*map(scenario.timeline.seen_from(view.since_gate).block_means, offers)])

    closed = scenario.lead if view.gate_open else scenario.timeline.window - view.since_gate
    due = view.due[:, : min(closed, steps)]
    rounding = MINIMUM_BID / 2 * (scenario.max_contract - scenario.min_contract)
    offers[:, : due.shape[1]] *= np.abs(due) > rounding
    return offers.clip(0)


def accepted(scenario: Scenario, bids: Array, offers: Array, prices: Array) -> Array:
    """The contracts that bids lead to.

    :param scenario: one with a limit price
    :param bids: MWh, in any shape
    :param offers: the plant's offer in each
    :param prices: the day-ahead price of each, known or expected
    :return: MWh, in the same shape
    """
    plant = scenario.plant[0]
    return bids - rejected_energy(plant, bids, offers * (prices < plant.limit_price))
