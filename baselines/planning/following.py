"""How a desk's plan for the battery is written into its contracts, and read back from them.

A contract is the output forecast plus what the battery is to deliver. The observation shows both
the contract and that forecast until the delivery, so their difference is the plan, and a policy
needs no memory to follow it.

`due` and `output`, the forecast, count steps from now along their last axis.
"""

import numpy as np

from wind_storage_env.model.conversions import (
    drawn_by,
    fall_for,
    fall_revenue,
    move_by,
    retained,
    rise_by,
)
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.plant import Plant
from wind_storage_env.model.rules import clip, limited_move, lowest_export, spillable
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import formula, kernel

# A step for which nothing was signed shows a contract of 0, and so would a plan to store the whole
# output. To keep the two apart, such a plan bids this share of the contracts' range.
TOKEN = 2e-6


@formula
def biddable(plant: Plant, output: Array) -> Array:
    """The part of the forecast that the plan may sell or store.

    Output that the grid would not take counts, since the battery can. Output that only a
    contract's limit keeps out is left to real time, as when the forecast itself is bid.

    :param plant: the scenario's settings
    :param output: the forecast, as a number or an array
    :return: in MWh
    """
    most = plant.max_contract if plant.max_contract < plant.export_limit else np.inf
    return np.minimum(np.maximum(output, plant.min_contract), most)


@kernel
def _token(plant: Plant) -> float:
    return TOKEN * (plant.max_contract - plant.min_contract)


@kernel
def _is_signed(plant: Plant, due: float) -> bool:
    return abs(due) > _token(plant) / 2


@kernel
def _planned_draw(plant: Plant, due: float, output: float) -> float:
    """What the battery is to take at its terminals."""
    return biddable(plant, output) - due if _is_signed(plant, due) else 0.0


@kernel
def _after(plant: Plant, level: float, draw: float, wind: float, due: float) -> float:
    """The level after a step in which the battery tries to take `draw`, as the env limits it."""
    kept = retained(plant, level)
    spare = spillable(plant, wind, 0.0)
    return kept + limited_move(plant, kept, kept + move_by(plant, draw), wind, due, spare)


@kernel
def _project(plant: Plant, level: float, due: Array, output: Array) -> tuple[float, float, float]:
    """Follow the plan through the steps of `due`: the last, the lowest and the highest level."""
    lowest = level
    highest = level
    for t in range(len(due)):
        if _is_signed(plant, due[t]):
            draw = _planned_draw(plant, due[t], output[t])
            level = _after(plant, level, draw, output[t], due[t])
        else:
            level = retained(plant, level)
        lowest = min(lowest, level)
        highest = max(highest, level)
    return level, lowest, highest


@kernel
def _worth_taking_up(plant: Plant, imbalance: float, known: Array, spreads: Array) -> float:
    """How much of an imbalance is better put into the battery, or taken from it, than settled."""
    buy = known[BUY, 0]
    sell = known[SELL, 0]
    if np.isnan(buy):
        buy = known[FORWARD, 0] + spreads[0]
        sell = known[FORWARD, 0] + spreads[1]
    # A later gate trades the difference away at an ordinary price. Each way bears half the wear.
    worth = np.nanmean(known[FORWARD]) - plant.cycle_cost / 2
    if imbalance > 0:
        saving = rise_by(plant, worth) - sell
    else:
        saving = fall_for(plant, fall_revenue(plant, buy) - worth)
    saving += plant.imbalance_fee  # on a MWh, before the impact
    if saving > 0:
        return imbalance
    if plant.price_impact == 0:
        return 0.0
    left = -saving / (2 * plant.price_impact)  # the imbalance at which the impact makes up for it
    return imbalance - clip(imbalance, -left, left)


@kernel
def next_levels(
    plants: Array, levels: Array, due: Array, output: Array, known: Array, spreads: Array
) -> Array:
    """The level after this step, for each observation of a batch.

    :param plants: `Scenario.plant`
    :param levels: before this step
    :param due: the contracts in the pipeline
    :param output: the forecast on which they were signed
    :param known: `View.known`
    :param spreads: the mean buy and sell price less the forward price. It is empty if an imbalance
        costs nothing. Otherwise the room that the plan never needs is used to cut one.
    :return: in MWh
    """
    plant = plants[0]
    targets = np.empty(len(levels))
    for i in range(len(levels)):
        wind = known[i, WIND, 0]
        draw = _planned_draw(plant, due[i, 0], output[i, 0])
        target = _after(plant, levels[i], draw, wind, due[i, 0])
        if len(spreads):
            _, lowest, highest = _project(plant, target, due[i, 1:], output[i, 1:])
            kept = retained(plant, levels[i])
            draw = drawn_by(plant, target - kept)
            draw += _worth_taking_up(plant, wind - draw - due[i, 0], known[i], spreads)
            target = clip(
                _after(plant, levels[i], draw, wind, due[i, 0]),
                target - max(lowest - plant.reserve, 0.0),
                target + max(plant.capacity - plant.reserve - highest, 0.0),
            )
        targets[i] = target
    return targets


@kernel
def level_at_delivery(plants: Array, level: float, due: Array, output: Array) -> float:
    """The level that the plan leaves for the first contract of this gate.

    :param plants: `Scenario.plant`
    :param level: after this step
    :param due: the contracts in the pipeline
    :param output: the forecast on which they were signed
    :return: in MWh
    """
    plant = plants[0]
    return _project(plant, level, due[1 : plant.lead], output[1 : plant.lead])[0]


@kernel
def contracts_for(plants: Array, level: float, targets: Array, output: Array) -> Array:
    """The contracts that carry a plan.

    Each starts from the level that following the ones before it really gives. So nothing is bid
    that the battery cannot deliver, even if the plan was a relaxation that burns energy.

    :param plants: `Scenario.plant`
    :param level: before the first delivery
    :param targets: the planned level after each contract's block
    :param output: the forecast, from the first delivery on
    :return: one for each of `targets`, in MWh a step
    """
    plant = plants[0]
    token = _token(plant) if plant.max_contract > 0 else -_token(plant)
    contracts = np.empty(len(targets))
    for k in range(len(targets)):
        block = output[k * plant.block : (k + 1) * plant.block]
        forecast = 0.0
        for step_output in block:
            forecast += biddable(plant, step_output) / plant.block
        leak = level - retained(plant, level)
        move = clip((targets[k] - level) / plant.block + leak, -plant.max_fall, plant.max_rise)
        export = forecast - drawn_by(plant, move)
        export = clip(export, lowest_export(plant, forecast), plant.export_limit)
        contract = clip(export, plant.min_contract, plant.max_contract)
        if abs(contract) < abs(token) < abs(forecast):
            contract = token
        contracts[k] = contract
        level = _project(plant, level, np.full(plant.block, contract), block)[0]
    return contracts
