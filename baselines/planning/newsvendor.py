"""The best single contract: with no battery, and with a battery that only balances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from baselines.supported_rules import BATTERY
from wind_storage_env.model.driver import Outlook
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND, View
from wind_storage_env.model.rules import drawn_by, limited_move, move_by, retained, settled
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

WIND_NODES = 64  # equally likely winds, where an expectation has no closed form

# `threshold_profit` curtails no output and pays no penalty.
HANDLES = BATTERY | {"import_limit", "min_contract"}


def has_one_price(scenario: Scenario) -> bool:
    """Whether a shortfall and a surplus are settled at the same price.

    :param scenario: whose driver gives the prices
    :return: false if the mean buy and sell price differ in any phase
    """
    mean = scenario.statistics.mean
    return bool(np.array_equal(mean[BUY], mean[SELL]))


def imbalance_is_free(scenario: Scenario) -> bool:
    """Whether an imbalance is settled at one price, with no fee and no impact.

    :param scenario: the market and the driver
    :return: if so, the contracts are a bet on the spread, and no more
    """
    return has_one_price(scenario) and not (scenario.imbalance_fee or scenario.price_impact)


def no_gap(forward: Array, buy: Array, sell: Array) -> Array:
    """Where the two markets pay the same, but for rounding, so that any contract is as good.

    :param forward: the price of a contract
    :param buy: the price of a shortfall
    :param sell: the price of a surplus
    :return: a truth value for each
    """
    return np.maximum(np.abs(buy - forward), np.abs(sell - forward)) < 1e-6


def critical_ratio(forward: Array, buy: Array, sell: Array) -> Array:
    """The chance of a shortfall at the best contract, unclipped, from prices of one date.

    :param forward: the price of a contract
    :param buy: the price of a shortfall
    :param sell: the price of a surplus
    :return: below 0 or above 1 where the best contract is at a limit
    """
    return (forward - sell) / np.maximum(buy - sell, 1e-9)


def _bisected(scenario: Scenario, shape: tuple[int, ...], gain: Callable[[Array], Array]) -> Array:
    """The contracts at which each block's sum of `gain`, the falling marginal profit, is zero."""
    low, high = scenario.contract_range
    contracts = np.full(shape, (low + high) / 2)
    half = (high - low) / 2
    for _ in range(32):
        rising = gain(contracts).reshape(shape[0], -1, scenario.block).sum(2) > 0
        half /= 2
        contracts += np.where(rising, half, -half).repeat(scenario.block, 1)
    return contracts


def _cost_with_impact(
    scenario: Scenario, outlook: Outlook, steps: Array, buy: Array, sell: Array
) -> Callable[[Array], Array]:
    """What the last MWh of a contract is expected to cost in real time, as a function of it.

    That is the buy or the sell price, less twice the impact times the imbalance.
    """
    impact = 2 * scenario.price_impact
    limit = scenario.plant[0]["export_limit"]
    chances = (np.arange(WIND_NODES) + 0.5) / WIND_NODES
    shape = (len(outlook.wind_quantiles), len(steps))
    curtails = scenario.curtail and scenario.timing != "real"  # by the real-time price
    mean = outlook.mean[:, WIND, steps]
    if curtails or np.isfinite(limit):
        winds = np.array([outlook.wind_quantile(np.full(shape, p), steps) for p in chances])
        mean = mean - np.maximum(winds - limit, 0).mean(0)

    def cost(contracts: Array) -> Array:
        chance = np.where(contracts > limit, 1.0, outlook.shortfall_chance(contracts, steps))
        expected = sell + (buy - sell) * chance - impact * (mean - contracts)
        if curtails:  # a MWh that would earn less than nothing is not exported
            imbalances = np.minimum(winds, limit) - contracts
            prices = np.where(imbalances < 0, buy, sell) - impact * imbalances
            expected = expected - np.minimum(prices, 0).mean(0)
        return expected

    return cost


def quantile_contracts(
    scenario: Scenario, outlook: Outlook, prices: Array, steps: Array, signing: Array | int = 0
) -> Array:
    """The best contract for each of `steps`, which are whole blocks signed at steps `signing`.

    `prices` is shaped like `outlook.mean`. Where the day-ahead price beats the discounted buy price
    the contract is the largest allowed, and below the discounted sell price it is the least.
    A fee widens those two prices, and a price impact draws the contract towards the mean wind.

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
    buy = buy + scenario.imbalance_fee
    sell = sell - scenario.imbalance_fee
    even = no_gap(forward, discount * buy, discount * sell)
    if scenario.price_impact:
        cost = _cost_with_impact(scenario, outlook, steps, buy, sell)
    elif scenario.curtail:
        buy = np.maximum(buy, 0)
        sell = np.maximum(sell, 0)
    buy = discount * buy
    sell = discount * sell
    if scenario.price_impact:
        contracts = _bisected(scenario, forward.shape, lambda c: forward - discount * cost(c))
    elif scenario.block == 1:
        ratio = critical_ratio(forward, buy, sell)
        quantile = outlook.wind_quantile(ratio.clip(0, 1), steps)
        contracts = np.where(ratio > 1, high, np.where(ratio < 0, low, quantile))
    else:
        contracts = _bisected(
            scenario,
            forward.shape,
            lambda c: forward - sell - (buy - sell) * outlook.shortfall_chance(c, steps),
        )
    if not scenario.price_impact:
        # Where every contract earns the same, the expected wind leaves the least to chance.
        mean_wind = prices[:, WIND, steps]
        by_block = (len(forward), -1, scenario.block)
        even = even.reshape(by_block).all(2).repeat(scenario.block, 1)
        mean_wind = mean_wind.reshape(by_block).mean(2).repeat(scenario.block, 1)
        contracts = np.where(even, mean_wind, contracts)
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


@dataclass(frozen=True)
class Offer:
    """The best contract per slot, and the expected profit of an interval with it.

    :param contract: in MWh a slot
    :param profit: in money an interval
    """

    contract: float
    profit: float


@kernel
def threshold_profit(
    plants: Array, wind: Array, level: float, contract: float, price: float, buy: float, sell: float
) -> float:
    """The mean profit of an interval under the threshold policy (9), from `level`.

    :param plants: `Scenario.plant`
    :param wind: an array of intervals by slots, in MWh
    :param level: at the start of each interval
    :param contract: in MWh a slot
    :param price: of a MWh of contract
    :param buy: the price of a shortfall
    :param sell: the price of a surplus
    :return: with the contract's revenue
    """
    plant = plants[0]
    total = 0.0
    for slots in wind:
        stored = level
        for supply in slots:
            stored = retained(plant, stored)
            move = limited_move(
                plant, stored, stored + move_by(plant, supply - contract), supply, contract, 0.0
            )
            drawn = drawn_by(plant, move)
            revenue, cost = settled(supply - drawn - contract, buy, sell)
            total += revenue - cost - plant.cycle_cost * max(-drawn, 0.0)
            stored += move
    return total / len(wind) + wind.shape[1] * price * contract


def best_offer(
    scenario: Scenario, wind: Array, prices: tuple[float, ...], low: float, high: float
) -> Offer:
    """Golden-section search, since the profit is concave in the contract (Theorem 4.3).

    scipy's bounded search stops at 1e-8 of the range, too early for a slope in a tiny capacity.

    :param scenario: the battery, the market and the driver
    :param wind: an array of intervals by slots, in MWh
    :param prices: the contract's, the buy and the sell price
    :param low: the least contract
    :param high: the largest contract
    :return: the contract and its profit
    """

    def offer(contract: float) -> Offer:
        return Offer(
            contract,
            threshold_profit(scenario.plant, wind, scenario.start_level, contract, *prices),
        )

    shrink = (5**0.5 - 1) / 2
    left = offer(high - shrink * (high - low))
    right = offer(low + shrink * (high - low))
    for _ in range(55):
        if left.profit >= right.profit:
            high = right.contract
            right = left
            left = offer(high - shrink * (high - low))
        else:
            low = left.contract
            left = right
            right = offer(low + shrink * (high - low))
    return left
