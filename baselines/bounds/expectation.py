"""The newsvendor's bids and its exact expected score, for scenarios with independent steps."""

import math

import numpy as np

from baselines.planning.quantiles import quantile_contracts
from baselines.sampling import latin_hypercube
from wind_storage_env.model.driver import Outlook
from wind_storage_env.model.episode import FORWARD
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.view import View
from wind_storage_env.support.checks import Array

PRICE_PATHS = 2048
NODES = 32  # of the midpoint rule, which is exact for uniform wind


def newsvendor_paths(scenario: Scenario, count: int, steps: int) -> tuple[Outlook, Array, Array]:
    """The newsvendor's contracts on stratified paths of forward prices.

    :param scenario: one with independent steps
    :param count: the number of paths
    :param steps: their length
    :return: the outlook from the start, then the prices and the contracts, by path and delivery
    """
    view = View.blind()
    one = scenario.driver.describe(scenario, view, steps)
    outlook = Outlook(*(np.broadcast_to(x, (count, *x.shape[1:])) for x in vars(one).values()))
    noise = latin_hypercube(np.random.default_rng(0), (count, scenario.statistics.shocks, steps))
    prices = outlook.mean.copy()
    prices[:, FORWARD] = scenario.driver.future(scenario, view, noise)[0, :, FORWARD]

    contracts = np.zeros((count, steps))
    signed = np.flatnonzero(scenario.timeline.contractable(np.arange(steps), steps))
    if len(signed):
        signing = scenario.timeline.signing_step(signed)
        contracts[:, signed] = quantile_contracts(scenario, outlook, prices, signed, signing)
    return outlook, prices[:, FORWARD], contracts


def wind_range(scenario: Scenario) -> tuple[Array, Array]:
    """The least and the most wind, in MWh, in each phase of the scenario's cycle."""
    outlook = scenario.driver.describe(scenario, View.blind(), scenario.statistics.cycle)
    return outlook.wind_quantiles[0, :, 0], outlook.wind_quantiles[0, :, -1]


def wind_changes_sign(scenario: Scenario) -> bool:
    """Whether the wind can be either positive (output) or negative (load) in some step."""
    least, most = wind_range(scenario)
    return bool(((least < 0) & (most > 0)).any())


def _expected_shortfall(outlook: Outlook, contracts: Array) -> Array:
    """The integral of a shortfall's chance, from the least wind up to each contract."""
    steps = np.arange(contracts.shape[1])
    least = outlook.wind_quantiles[0, :, 0]
    most = outlook.wind_quantiles[0, :, -1]
    certain = np.maximum(contracts - most, 0)
    uncertain = np.maximum(contracts - certain - least, 0)
    shares = (np.arange(NODES) + 0.5) / NODES
    chances = sum(outlook.shortfall_chance(least + uncertain * share, steps) for share in shares)
    return certain + uncertain * chances / NODES


def newsvendor_score(scenario: Scenario) -> float:
    """The expected score with no battery, by integration over one cycle of deliveries.

    :param scenario: one with independent steps, in which no wind is curtailed and no trade limited
    :return: the expected discounted profit of an episode
    """
    timeline = scenario.timeline
    first = scenario.gate + scenario.lead
    cycle = math.lcm(scenario.statistics.cycle, timeline.period)
    steps = np.arange(first + cycle)
    outlook, forward, contracts = newsvendor_paths(scenario, PRICE_PATHS, len(steps))
    wind, _, buy, sell = outlook.mean[0]
    # A contract is paid at its gate, which makes it worth more in the money of its delivery.
    pay = forward * scenario.discount ** -timeline.paid_ahead(steps)

    def profit(contracts: Array) -> Array:
        """All wind at the sell price, a contract's gain over that, and the shortfall's cost."""
        shortfall = _expected_shortfall(outlook, contracts)
        return sell * wind + ((pay - sell) * contracts - (buy - sell) * shortfall).mean(0)

    delivery = np.arange(scenario.steps)
    alike = np.where(delivery < first, delivery, first + (delivery - first) % cycle)
    signed = timeline.contractable(delivery, scenario.steps)
    # A step with no contract falls short too, whenever its wind is a load.
    profits = np.where(signed, profit(contracts)[alike], profit(np.zeros_like(contracts))[alike])
    return float(scenario.discount**delivery @ profits)
