"""The marginal value of storage in one contract interval (Bitar, Khargonekar and Poolla, 2019).

`wind` is an array of intervals by slots. `price` is the paper's p, and the two penalties are its
means m_alpha and m_beta. Theorems and lemmas are cited by their numbers in that paper.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.planning.newsvendor import Offer, best_offer, critical_ratio, threshold_profit
from baselines.statistics import half_width
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import load_scenario
from wind_storage_env.support.checks import Array, number, whole

SECTIONS = 20


@dataclass(frozen=True)
class CrossingValue:
    """The profit per interval of the first unit of capacity.

    :param value: per interval and MWh of capacity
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
            "For a time series, use reshape(-1, slots)."
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(
            "wind must be finite and not negative: drop the intervals with gaps or NaN."
        )
    return values


def price_ratio(price: Any, shortfall_penalty: float, surplus_penalty: float) -> Array:
    """The paper's gamma: `(price + surplus_penalty) / (shortfall_penalty + surplus_penalty)`.

    :param price: of a MWh of contract
    :param shortfall_penalty: the mean cost of a MWh too little
    :param surplus_penalty: the mean cost of a MWh too much
    :return: the chance of a shortfall at the best contract
    """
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
    """Lemma 4.1: the best contract with no storage. An array of prices gives the supply curve.

    :param wind: an array of intervals by slots, in MWh
    :param price: of a MWh of contract: one, or an array
    :param shortfall_penalty: the mean cost of a MWh too little
    :param surplus_penalty: the mean cost of a MWh too much
    :return: the contract in MWh a slot, for each price
    """
    ratio = price_ratio(price, shortfall_penalty, surplus_penalty)
    return np.quantile(_intervals(wind), ratio, method="inverted_cdf")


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

    J* is concave and rising in `capacity` and `rate` (Theorem 5.1).

    :param wind: an array of intervals by slots, in MWh
    :param price: of a MWh of contract
    :param shortfall_penalty: the mean cost of a MWh too little
    :param surplus_penalty: the mean cost of a MWh too much
    :param capacity: of the store, in MWh
    :param rate: the most energy in or out in a slot
    :param retention: the share of the stored energy that is left after a slot
    :param charge_efficiency: the share of the energy drawn that is stored
    :param discharge_efficiency: the share of the energy released that is delivered
    :return: the contract and its profit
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
    return best_offer(store, wind, prices, 0.0, float(wind.max()))


def _by_crossings(
    store: Scenario, wind: Array, price: float, shortfall: float, surplus: float
) -> tuple[float, ...]:
    """The value, the contract, the crossings and the ties."""
    contract = float(quantile_contract(wind, price, shortfall, surplus))
    side = np.sign(wind - contract)
    above = side > 0
    ties = np.count_nonzero(side == 0)
    crossings = (above[:, :-1] & (side[:, 1:] < 0)).sum(1).mean()
    into = store.charge_efficiency
    leak = 1 - store.retention
    if ties <= 1:  # the quantile itself is one of the data
        round_trip = store.retention * into * store.discharge_efficiency
        refills = (above[:, :-1] & above[:, 1:]).sum(1).mean()
        avoided = above[:, -1].mean() + leak * refills
        value = ((round_trip * shortfall + surplus) * crossings + surplus * avoided) / into
    else:
        # Relative to a tiny store, untied slots are infinitely far from the contract, and tied ones
        # are as far as the contract moves. That is the same problem with a store of 1.
        far = 4 / into * side
        prices = (price, shortfall, -surplus)
        best = best_offer(store, far, prices, -1 / into if contract > 0 else 0.0, 1.0)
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
    """The marginal value of capacity at 0, from how often the wind crosses the contract.

    This is the paper's Theorem 5.5. With losses it is its equation (13), corrected to

        ((round_trip * shortfall_penalty + surplus_penalty) * crossings
            + surplus_penalty * avoided) / charge_efficiency

    where `round_trip` is the product of the retention and both efficiencies, and `avoided` is the
    surplus that is stored at the end or replaces self-discharge. Where the wind rests exactly on
    the contract, as at 0 or at nameplate, it is the limit of the finite difference instead.

    :param wind: an array of intervals by slots, in MWh
    :param price: of a MWh of contract
    :param shortfall_penalty: the mean cost of a MWh too little
    :param surplus_penalty: the mean cost of a MWh too much
    :param retention: the share of the stored energy that is left after a slot
    :param charge_efficiency: the share of the energy drawn that is stored
    :param discharge_efficiency: the share of the energy released that is delivered
    :return: the value with its interval, and the counts behind it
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
    """Corollary 5.6: the marginal value for independent wind, whatever its distribution.

    :param slots: in an interval
    :param price: of a MWh of contract
    :param shortfall_penalty: the mean cost of a MWh too little
    :param surplus_penalty: the mean cost of a MWh too much
    :return: the profit per interval and MWh of capacity
    """
    ratio = float(price_ratio(price, shortfall_penalty, surplus_penalty))
    crossings = (whole("slots", slots, 1) - 1) * ratio * (1 - ratio)
    return (shortfall_penalty + surplus_penalty) * crossings + surplus_penalty * (1 - ratio)
