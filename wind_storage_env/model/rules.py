"""The rules of the battery, the grid connection and the settlement, each stated once.

The simulator steps with these functions, and the planners take their limits from them. `plant` is
a record of type `PLANT`, in which every power is already MWh per step.
"""

from typing import Any

import numpy as np

from wind_storage_env.support.compiling import inlined, kernel

Plant = Any
PLANT = np.dtype(
    [
        (name, np.float64)
        for name in (
            "capacity",
            "reserve",
            "retention",
            "charge_efficiency",
            "discharge_efficiency",
            "max_rise",  # of the level in one step, under the ramp and the power
            "max_fall",
            "cycle_cost",
            "min_contract",
            "max_contract",
            "export_limit",
            "import_limit",
            "trade_limit",
            "breach_penalty",
            "unmet_load_factor",
            "discount",
            "reward_scale",
        )
    ]
    + [(name, np.int64) for name in ("lead", "count", "block", "gate", "curtail", "prices_hidden")]
)


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def retained(plant: Plant, level: Any) -> Any:
    """The level after one step's leak (Bitar's lambda)."""
    return plant.reserve + plant.retention * (level - plant.reserve)


@kernel
def drawn_by(plant: Plant, move: float) -> float:
    """The energy that a move of the level takes at the terminals: Chowdhury's (1)."""
    return max(move, 0.0) / plant.charge_efficiency + min(move, 0.0) * plant.discharge_efficiency


@kernel
def move_by(plant: Plant, drawn: float) -> float:
    """The inverse of `drawn_by`."""
    return max(drawn, 0.0) * plant.charge_efficiency + min(drawn, 0.0) / plant.discharge_efficiency


@kernel
def spillable(plant: Plant, wind: float, forward_price: float) -> float:
    """The most wind that may be spilled.

    With real-time prices still hidden, the only sign that curtailing pays is a negative day-ahead
    price. Wind above the export limit can always be spilled.
    """
    if plant.curtail and (forward_price < 0 or not plant.prices_hidden):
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
    """The move towards `target` that the market, the grid and the battery allow.

    Later limits win, so a real-time trade passes its limit only when the battery cannot help it.
    `spare` is the wind that may be spilled.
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
    """The wind that is spilled: what the limits force, and more where it pays at these prices."""
    export = wind - drawn
    if buy < 0:
        wanted = spare
    elif sell < 0:
        wanted = export - due
    else:
        wanted = export - due - plant.trade_limit
    most = min(spare, export - lowest_export(plant, wind))
    return clip(max(wanted, export - plant.export_limit), 0.0, max(most, 0.0))


@kernel
def settled(imbalance: float, buy: float, sell: float) -> tuple[float, float]:
    """The revenue of a surplus and the cost of a shortfall: Chowdhury's (3)."""
    return sell * max(imbalance, 0.0), buy * max(-imbalance, 0.0)


@kernel
def unmet_load(plant: Plant, imbalance: float, wind: float, buy: float, sell: float) -> float:
    """The load that is bought outside the trade limit, at `unmet_load_factor` times the buy price.

    The imbalance is split into that and a trade in the cheaper way.
    """
    limit, unmet_price = plant.trade_limit, plant.unmet_load_factor * buy
    best_trade = -limit if unmet_price >= buy else 0.0 if unmet_price >= sell else limit
    return clip(best_trade - imbalance, 0.0, max(-wind, 0.0))


@kernel
def penalised(
    plant: Plant, imbalance: float, wind: float, buy: float, sell: float
) -> tuple[float, float]:
    """The energy traded beyond the trade limit, and the cost on top of `settled`."""
    unmet = unmet_load(plant, imbalance, wind, buy, sell)
    unhonoured = max(abs(imbalance + unmet) - plant.trade_limit, 0.0)
    if unhonoured < 1e-9:  # rounding in a move that was cut to the limit
        unhonoured = 0.0
    cost = plant.breach_penalty * unhonoured
    if plant.unmet_load_factor != 1:
        revenue, expense = settled(imbalance, buy, sell)
        trade_revenue, trade_expense = settled(imbalance + unmet, buy, sell)
        trade_expense += plant.unmet_load_factor * buy * unmet
        cost += revenue - expense - (trade_revenue - trade_expense)
    return unhonoured, cost
