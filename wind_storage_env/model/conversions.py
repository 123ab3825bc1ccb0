"""The battery's losses and the settlement, in a form that every solver can call.

Each function is plain arithmetic. It takes floats, numpy arrays and torch tensors, and kernels
compile it in. Those that are linear also take cvxpy expressions. `battery` is a `Scenario`, or in a
kernel the record `scenario.plant[0]`.
"""

from typing import Any

from wind_storage_env.support.compiling import compiled_as, formula

Battery = Any
Amount = Any  # a float, an array, a tensor or an expression


@compiled_as(lambda x: max(x, 0.0))
def positive(x: Amount) -> Amount:
    """`x` where it is above 0, and otherwise 0. In a kernel, `x` is one number."""
    if isinstance(x, int | float):
        return max(x, 0.0)
    return x.relu() if hasattr(x, "relu") else x.clip(0, None)


@formula
def retained(battery: Battery, level: Amount) -> Amount:
    """The state of charge after one step's self-discharge (Bitar's lambda). Linear."""
    return battery.reserve + battery.retention * (level - battery.reserve)


@formula
def retained_above_reserve(battery: Battery, stored: Amount) -> Amount:
    """`retained`, for the energy above the margin (`reserve`), in which planners count. Linear."""
    return battery.retention * stored


@formula
def drawn_for(battery: Battery, rise: Amount) -> Amount:
    """The energy that a rise of the state of charge takes at the terminals. Linear."""
    return rise / battery.charge_efficiency


@formula
def delivered_by(battery: Battery, fall: Amount) -> Amount:
    """The energy that a fall of the state of charge gives at the terminals. Linear."""
    return fall * battery.discharge_efficiency


@formula
def rise_by(battery: Battery, drawn: Amount) -> Amount:
    """The inverse of `drawn_for`. Linear."""
    return drawn * battery.charge_efficiency


@formula
def fall_for(battery: Battery, delivered: Amount) -> Amount:
    """The inverse of `delivered_by`. Linear."""
    return delivered / battery.discharge_efficiency


@formula
def drawn_by(battery: Battery, move: Amount) -> Amount:
    """The energy that a move of either sign takes at the terminals: Chowdhury's (1)."""
    return drawn_for(battery, positive(move)) - delivered_by(battery, positive(-move))


@formula
def move_by(battery: Battery, drawn: Amount) -> Amount:
    """The inverse of `drawn_by`."""
    return rise_by(battery, positive(drawn)) - fall_for(battery, positive(-drawn))


@formula
def rise_cost(battery: Battery, price: Amount) -> Amount:
    """What it costs to raise the state of charge by one MWh, with energy at `price`."""
    return drawn_for(battery, price)


@formula
def fall_revenue(battery: Battery, price: Amount) -> Amount:
    """What one MWh out of the battery earns at `price`, less the degradation cost."""
    return delivered_by(battery, price - battery.cycle_cost)


def balancing_level(battery: Battery, level: Amount, imbalance: Amount) -> Amount:
    """The state of charge at which the battery takes up a whole imbalance, before any limit.

    It is `retained` plus `move_by`, for arrays and tensors alone. In this form it has a gradient
    where the imbalance is 0.

    :param battery: the scenario
    :param level: before this step's self-discharge
    :param imbalance: the wind less the contract due
    :return: the target state of charge, in MWh
    """
    if battery.retention != 1:
        level = retained(battery, level)
    gained = rise_by(battery, 1.0)
    lost = fall_for(battery, 1.0)
    return level + imbalance * lost + imbalance.clip(0, None) * (gained - lost)


@formula
def settled(imbalance: Amount, buy: Amount, sell: Amount) -> tuple[Amount, Amount]:
    """An imbalance at the real-time prices: Chowdhury's (3).

    :param imbalance: MWh, positive for a surplus
    :param buy: the price of a shortfall
    :param sell: the price of a surplus
    :return: the revenue of the surplus, and the cost of the shortfall
    """
    return sell * positive(imbalance), buy * positive(-imbalance)


@formula
def imbalance_charges(market: Battery, imbalance: Amount) -> tuple[Amount, Amount]:
    """What an imbalance costs on top of `settled`.

    :param market: the scenario
    :param imbalance: MWh in one step, of either sign
    :return: the fee, and the cost of moving the price
    """
    return market.imbalance_fee * abs(imbalance), market.price_impact * imbalance**2
