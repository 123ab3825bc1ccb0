"""The best single contract for a battery that only balances: Bitar's Theorem 4.3."""

from dataclasses import dataclass

from baselines.handling import BATTERY
from wind_storage_env.model.conversions import drawn_by, move_by, retained, settled
from wind_storage_env.model.rules import limited_move
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

# `threshold_profit` curtails no output and pays no penalty.
HANDLES = BATTERY | {"import_limit", "min_contract"}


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
