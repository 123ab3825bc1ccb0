"""The best contract with no battery: Chowdhury's (13) and Bitar's Lemma 4.1."""

import numpy as np

from wind_storage_env.model.driver import Outlook
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.view import View
from wind_storage_env.support.checks import Array


def has_one_price(scenario: Scenario) -> bool:
    """Whether a shortfall and a surplus are settled at the same price.

    :param scenario: whose driver gives the prices
    :return: false if the mean buy and sell price differ in any phase
    """
    mean = scenario.statistics.mean
    return bool(np.array_equal(mean[BUY], mean[SELL]))


def critical_ratio(forward: Array, buy: Array, sell: Array) -> Array:
    """The chance of a shortfall at the best contract, unclipped, from prices of one date.

    :param forward: the price of a contract
    :param buy: the price of a shortfall
    :param sell: the price of a surplus
    :return: below 0 or above 1 where the best contract is at a limit
    """
    return (forward - sell) / np.maximum(buy - sell, 1e-9)


def quantile_contracts(
    scenario: Scenario, outlook: Outlook, prices: Array, steps: Array, signing: Array | int = 0
) -> Array:
    """The best contract for each of `steps`, which are whole blocks signed at steps `signing`.

    `prices` is shaped like `outlook.mean`. Where the forward price beats the discounted buy price
    the contract is the largest allowed, and below the discounted sell price it is the least.

    :param scenario: the battery, the market and the driver
    :param outlook: the wind's distribution in each step
    :param prices: the expected or known prices, shaped like `outlook.mean`
    :param steps: the deliveries
    :param signing: the gate of each
    :return: shape (batch, steps), in MWh
    """
    low, high = scenario.contract_range
    discount = scenario.discount ** (steps - signing)
    forward, buy, sell = (prices[:, row, steps] for row in (FORWARD, BUY, SELL))
    if scenario.curtail:
        buy = np.maximum(buy, 0)
        sell = np.maximum(sell, 0)
    buy = discount * buy
    sell = discount * sell
    if scenario.block == 1:
        ratio = critical_ratio(forward, buy, sell)
        quantile = outlook.wind_quantile(ratio.clip(0, 1), steps)
        contracts = np.where(ratio > 1, high, np.where(ratio < 0, low, quantile))
    else:  # the block's marginal profit falls as the contract grows: bisect for its zero
        contracts = np.full(forward.shape, (low + high) / 2)
        half = (high - low) / 2
        for _ in range(32):
            gain = forward - sell - (buy - sell) * outlook.shortfall_chance(contracts, steps)
            rising = gain.reshape(len(gain), -1, scenario.block).sum(2) > 0
            half /= 2
            contracts += np.where(rising, half, -half).repeat(scenario.block, 1)
    plant = scenario.plant[0]
    if np.isfinite(plant["trade_limit"]):  # keep to positions that real-time trades can undo
        output = np.maximum(prices[:, WIND, steps], 0)
        contracts = contracts.clip(output - plant["trade_limit"], output + plant["trade_limit"])
    if np.isfinite(plant["export_limit"]):
        beyond = (forward <= buy) & (contracts > plant["export_limit"])
        contracts = np.where(beyond, plant["export_limit"], contracts)
    return contracts.clip(low, high)


def newsvendor_contracts(scenario: Scenario, view: View) -> Array:
    """The contracts of this step's gate, of shape (batch, count).

    :param scenario: the battery, the market and the driver
    :param view: a batch of observations of one moment
    :return: in MWh, and zeros if the gate is closed
    """
    if not view.gate_open:
        return np.zeros((len(view), scenario.count))
    window = scenario.timeline.window
    outlook = scenario.driver.describe(scenario, view, window)
    steps = np.arange(scenario.lead, window)
    contracts = quantile_contracts(scenario, outlook, view.with_known(outlook.mean), steps)
    return contracts[:, :: scenario.block]
