"""Bitar, Khargonekar and Poolla's single contract interval, and the marginal value of storage.

`wind` is an array of intervals by slots. `price` is the paper's p, and the two penalties are its
means m_alpha and m_beta.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.newsvendor import critical_ratio
from baselines.policy import OWN_SEEDS
from baselines.simple import Balancing
from baselines.uncertainty import half_width
from wind_storage_env.model.observation import View
from wind_storage_env.model.rules import drawn_by, limited_move, move_by, retained, settled
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import load_scenario
from wind_storage_env.support.checks import Array, number, whole
from wind_storage_env.support.compiling import kernel

SECTIONS = 20


@dataclass(frozen=True)
class Offer:
    """The best contract per slot, and the expected profit of an interval with it."""

    contract: float
    profit: float


@dataclass(frozen=True)
class CrossingValue:
    """The profit per interval of the first unit of capacity.

    :param interval: 95%, from the spread over 20 consecutive sections of the data
    :param contract: the best one with no storage
    :param crossings: the mean number of strict downcrossings of it in an interval
    :param ties: the share of slots whose wind equals it
    """

    value: float
    interval: tuple[float, float]
    contract: float
    crossings: float
    ties: float


def _intervals(wind: Any) -> Array:
    values = np.ascontiguousarray(wind, float)
    if values.ndim != 2 or not values.size:
        raise ValueError(
            f"wind must be an array of intervals by slots, got shape {values.shape}. "
            "For a record, use reshape(-1, slots)."
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(
            "wind must be finite and not negative: drop the intervals with gaps or NaN."
        )
    return values


def price_ratio(price: Any, shortfall_penalty: float, surplus_penalty: float) -> Array:
    """The paper's gamma."""
    number("shortfall_penalty", shortfall_penalty, 0, above=True)
    number("surplus_penalty", surplus_penalty, 0)
    for each in np.ravel(price).tolist():
        number(
            "price, which Assumption 1 keeps within shortfall_penalty,", each, 0, shortfall_penalty
        )
    return critical_ratio(
        np.asarray(price), np.asarray(shortfall_penalty), np.asarray(-surplus_penalty)
    )


def quantile_contract(
    wind: Any, price: Any, shortfall_penalty: float, surplus_penalty: float
) -> Any:
    """Lemma 4.1: the best contract with no storage. An array of prices gives the supply curve."""
    ratio = price_ratio(price, shortfall_penalty, surplus_penalty)
    return np.quantile(_intervals(wind), ratio, method="inverted_cdf")


@kernel
def threshold_profit(
    plants: Array, wind: Array, level: float, contract: float, price: float, buy: float, sell: float
) -> float:
    """The mean profit of an interval under the threshold policy (9), from `level`."""
    plant, total = plants[0], 0.0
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


def _best_offer(
    scenario: Scenario, wind: Array, prices: tuple[float, ...], low: float, high: float
) -> Offer:
    """Golden-section search, since the profit is concave in the contract (Theorem 4.3).

    scipy's bounded search stops at 1e-8 of the range, too early for a slope in a tiny capacity.
    """

    def offer(contract: float) -> Offer:
        return Offer(
            contract,
            threshold_profit(scenario.plant, wind, scenario.start_level, contract, *prices),
        )

    shrink = (5**0.5 - 1) / 2
    left, right = offer(high - shrink * (high - low)), offer(low + shrink * (high - low))
    for _ in range(55):
        if left.profit >= right.profit:
            high, right = right.contract, left
            left = offer(high - shrink * (high - low))
        else:
            low, left = left.contract, right
            right = offer(low + shrink * (high - low))
    return left


def _store(capacity: float, **settings: float) -> Scenario:
    return load_scenario("block", capacity=capacity, import_limit=np.inf, **settings)


def optimal_offer(
    wind: Any,
    price: float,
    shortfall_penalty: float,
    surplus_penalty: float,
    *,
    capacity: float,
    rate: float = np.inf,
    retention: float = 1,
    charge_efficiency: float = 1,
    discharge_efficiency: float = 1,
) -> Offer:
    """The best contract with a store that follows the threshold policy, and its profit J*.

    `rate` is the most energy in or out in a slot. J* is concave and rising in `capacity` and
    `rate` (Theorem 5.1).
    """
    wind = _intervals(wind)
    price_ratio(price, shortfall_penalty, surplus_penalty)
    store = _store(
        capacity,
        power=number("rate", rate, 0, infinite=True),
        retention=retention,
        charge_efficiency=charge_efficiency,
        discharge_efficiency=discharge_efficiency,
    )
    prices = float(price), float(shortfall_penalty), -float(surplus_penalty)
    return _best_offer(store, wind, prices, 0.0, float(wind.max()))


def _by_crossings(
    store: Scenario, wind: Array, price: float, shortfall: float, surplus: float
) -> tuple[float, ...]:
    """The value, the contract, the crossings and the ties."""
    contract = float(quantile_contract(wind, price, shortfall, surplus))
    side = np.sign(wind - contract)
    above, ties = side > 0, np.count_nonzero(side == 0)
    crossings = (above[:, :-1] & (side[:, 1:] < 0)).sum(1).mean()
    into, leak = store.charge_efficiency, 1 - store.retention
    if ties <= 1:  # the quantile itself is one of the data
        round_trip = store.retention * into * store.discharge_efficiency
        refills = (above[:, :-1] & above[:, 1:]).sum(1).mean()
        avoided = above[:, -1].mean() + leak * refills
        value = ((round_trip * shortfall + surplus) * crossings + surplus * avoided) / into
    else:
        # Seen from a tiny store, other slots are endlessly far from the contract, and the tied ones
        # are as far as the contract moves. That is the same problem with a store of 1.
        far, prices = 4 / into * side, (price, shortfall, -surplus)
        best = _best_offer(store, far, prices, -1 / into if contract > 0 else 0.0, 1.0)
        value = best.profit - threshold_profit(
            store.without_battery().plant, far, 0.0, 0.0, *prices
        )
    return float(value), contract, float(crossings), float(ties / wind.size)


def crossing_value(
    wind: Any,
    price: float,
    shortfall_penalty: float,
    surplus_penalty: float,
    *,
    retention: float = 1,
    charge_efficiency: float = 1,
    discharge_efficiency: float = 1,
) -> CrossingValue:
    """Theorem 5.5: the marginal value of capacity at 0, from the wind's crossings of the contract.

    With losses it is (13) per unit of capacity, with the topping up of a leak counted. Where the
    wind rests exactly on the contract, as at 0 or at nameplate, it is the limit of the same finite
    difference, in which the contract may move off that level.
    """
    wind = _intervals(wind)
    price_ratio(price, shortfall_penalty, surplus_penalty)
    store = _store(
        1.0,
        retention=retention,
        charge_efficiency=charge_efficiency,
        discharge_efficiency=discharge_efficiency,
    )
    prices = float(price), float(shortfall_penalty), float(surplus_penalty)
    value, *rest = _by_crossings(store, wind, *prices)
    sections = np.array_split(wind, min(SECTIONS, len(wind)))
    half = half_width([_by_crossings(store, part, *prices)[0] for part in sections])
    return CrossingValue(value, (value - half, value + half), *rest)


def independent_crossing_value(
    slots: int, price: float, shortfall_penalty: float, surplus_penalty: float
) -> float:
    """Corollary 5.6: the marginal value for independent wind, whatever its distribution."""
    ratio = float(price_ratio(price, shortfall_penalty, surplus_penalty))
    crossings = (whole("slots", slots, 1) - 1) * ratio * (1 - ratio)
    return (shortfall_penalty + surplus_penalty) * crossings + surplus_penalty * (1 - ratio)


def is_single_interval(scenario: Scenario) -> bool:
    return scenario.count == 1 and scenario.episode_steps == scenario.timeline.first_round


class Threshold(Balancing):
    """Proposition 4.2's battery, with the best contract for it (Theorem 4.3).

    :param contract: one to sign instead, in MWh per slot
    :param samples: the intervals on which the contract is chosen
    """

    name = "threshold"

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        contract: float | None = None,
        samples: int = 10_000,
    ) -> None:
        super().__init__(scenario, seed)
        if not is_single_interval(scenario):
            raise ValueError(
                f"threshold is for an episode of one contract interval, which {scenario.name} is "
                "not. small-battery runs the same battery in any market."
            )
        if contract is None:
            training, first = scenario.for_training(), scenario.gate + scenario.lead
            seeds = OWN_SEEDS + self.seed * 2**20 + np.arange(whole("samples", samples, 1, 2**20))
            table = np.array([training.sample(int(seed)).table[:, first:] for seed in seeds])
            prices = tuple(table[:, 1:].mean((0, 2)).tolist())
            contract = _best_offer(
                scenario, table[:, 0].copy(), prices, *scenario.contract_range
            ).contract
        self.contract = number("contract", contract, *scenario.contract_range)

    def contracts(self, view: View) -> Array:
        return np.full((len(view), 1), self.contract)
