"""The battery's losses, the settlement, and the limits of the battery, the grid and the market.

Each function is plain arithmetic. It takes floats, numpy arrays and torch tensors, and kernels
compile it in. Those that are linear also take cvxpy expressions. `battery` is a `Scenario`, or in a
kernel the record `scenario.plant[0]`.

The simulator steps with these kernels, and the planners take their limits from them. `plant` is
the record `scenario.plant[0]`. Energies are in MWh per step, and prices per MWh.
"""

from typing import Any

import numpy as np

from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.model.terms import support_rate
from wind_storage_env.support.compiling import compiled_as, formula, inlined, kernel

Battery = Any
Amount = Any  # a float, an array, a tensor or an expression

ROUNDING = 1e-9  # MWh: what a move that was cut to a limit may still pass it by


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


@kernel
def clip(value: float, low: float, high: float) -> float:
    """`value` within [`low`, `high`]. If those cross, `high` wins."""
    return min(max(value, low), high)


@kernel
def curtailable(plant: Plant, wind: float, forward_price: float) -> float:
    """The most wind that may be curtailed.

    With real-time prices still hidden, the only sign that curtailing pays is a day-ahead price
    that is negative with the support and the export fee. Wind above the export limit can always be
    curtailed.

    :param wind: this step's
    :param forward_price: for delivery in this step
    """
    if plant.curtail and (
        not plant.prices_hidden
        or forward_price + support_rate(plant, forward_price) < plant.export_fee
    ):
        return max(wind, 0.0)
    return max(wind - plant.export_limit, 0.0)


@kernel
def lowest_export(plant: Plant, wind: float) -> float:
    """The least net export. A load is served even above the import limit."""
    return min(-plant.import_limit, wind)


@inlined
def limited_move(
    plant: Plant, level: float, target: float, wind: float, due: float, spare: float
) -> float:
    """The move towards a target that the market, the grid and the battery allow.

    Later limits win, so a real-time trade passes its limit only when the battery cannot help it.

    :param level: after this step's self-discharge
    :param target: the state of charge that the action asks for
    :param due: the contract to deliver now
    :param spare: the wind that may be curtailed
    :return: the change of the state of charge
    """
    move = target - level
    if plant.trade_limit < np.inf:
        least = wind - spare - due - plant.trade_limit
        most = max(wind, 0.0) - due + plant.trade_limit
        move = clip(move, move_by(plant, least), move_by(plant, most))
    if plant.export_limit < np.inf:
        move = max(move, move_by(plant, min(wind - spare - plant.export_limit, 0.0)))
    if plant.import_limit < np.inf:
        move = min(move, move_by(plant, wind - lowest_export(plant, wind)))
    move = clip(move, -plant.max_fall, plant.max_rise)
    return clip(move, plant.reserve - level, plant.capacity - plant.reserve - level)


@kernel
def spilled(
    plant: Plant, wind: float, drawn: float, due: float, spare: float, buy: float, sell: float
) -> float:
    """The wind that is curtailed: what the limits force, and more where it pays after charges.

    :param drawn: what the battery takes at its terminals
    :param due: the contract to deliver now
    :param spare: the wind that may be curtailed
    :param buy: the price that a shortfall is taken to cost
    :param sell: the price that a surplus is taken to earn
    """
    export = wind - drawn
    buy += plant.imbalance_fee
    sell -= plant.imbalance_fee
    if plant.price_impact > 0:
        # The best imbalance is the one whose last MWh earns nothing.
        best = (max(sell, 0.0) + min(buy, 0.0)) / (2 * plant.price_impact)
        wanted = export - due - clip(best, -plant.trade_limit, plant.trade_limit)
    elif buy < 0:
        wanted = spare
    elif sell < 0:
        wanted = export - due
    else:
        wanted = export - due - plant.trade_limit
    most = min(spare, export - lowest_export(plant, wind))
    return clip(max(wanted, export - plant.export_limit), 0.0, max(most, 0.0))


@kernel
def spilled_under_terms(
    plant: Plant,
    wind: float,
    drawn: float,
    due: float,
    spare: float,
    forward_price: float,
    buy: float,
    sell: float,
) -> float:
    """`spilled`, counting the support that curtailment forgoes and the grid fee that it changes.

    :param forward_price: for delivery in this step
    :param buy: this step's, which is not read while the real-time prices are hidden
    :param sell: likewise
    """
    support = support_rate(plant, forward_price)

    def curtailed_at(bonus: float) -> float:
        if plant.prices_hidden:
            return spilled(plant, wind, drawn, due, spare, 0.0, forward_price + bonus)
        return spilled(plant, wind, drawn, due, spare, buy + bonus, sell + bonus)

    # Output is worth more while the site imports, so the best net flow may be exactly 0.
    least = curtailed_at(support + plant.import_fee)
    most = curtailed_at(support - plant.export_fee)
    return clip(wind - drawn, least, most)


@kernel
def spilled_when_rejected(plant: Plant, wind: float, drawn: float, due: float) -> float:
    """The output that the battery does not take, in a step below the limit price.

    The battery charges first with what the contract bought, and then from the plant.

    :param drawn: what the battery takes at its terminals
    :param due: the contract, without the plant's offer
    """
    export = max(min(due, 0.0), lowest_export(plant, wind))
    return clip(wind - drawn - export, 0.0, max(wind, 0.0))


@kernel
def unmet_load(plant: Plant, imbalance: float, wind: float, buy: float, sell: float) -> float:
    """The load that is bought outside the trade limit, at `unmet_load_factor` times the buy price.

    The imbalance is split into that and a trade in the cheaper way.

    :param imbalance: after the battery and any curtailment
    :param wind: negative for a load
    """
    unmet_price = plant.unmet_load_factor * buy
    if unmet_price >= buy:
        best_trade = -plant.trade_limit
    elif unmet_price >= sell:
        best_trade = 0.0
    else:
        best_trade = plant.trade_limit
    return clip(best_trade - imbalance, 0.0, max(-wind, 0.0))


@kernel
def penalised(
    plant: Plant, imbalance: float, wind: float, buy: float, sell: float
) -> tuple[float, float]:
    """What an imbalance beyond the trade limit costs.

    :param imbalance: after the battery and any curtailment
    :param wind: negative for a load
    :return: the energy traded beyond the limit, and the cost on top of `settled`
    """
    unmet = unmet_load(plant, imbalance, wind, buy, sell)
    unhonoured = max(abs(imbalance + unmet) - plant.trade_limit, 0.0)
    if unhonoured < ROUNDING:
        unhonoured = 0.0
    cost = plant.breach_penalty * unhonoured
    if plant.unmet_load_factor != 1:
        revenue, expense = settled(imbalance, buy, sell)
        trade_revenue, trade_expense = settled(imbalance + unmet, buy, sell)
        trade_expense += plant.unmet_load_factor * buy * unmet
        cost += revenue - expense - (trade_revenue - trade_expense)
    return unhonoured, cost
