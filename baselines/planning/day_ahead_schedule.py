"""How `schedule` writes its battery schedule into its day-ahead bids, and reads it back.

A bid is the output forecast plus what the battery is to deliver. The observation shows both the
position and that forecast until delivery, so their difference is the battery's schedule, and the
policy needs no memory to follow it.

`due` (the positions), `output` (the forecast) and `band` count steps from now along their last
axis. The band is the range of states of charge after each step from which the reserve that was sold
can be held: see `Holding.bands`.
"""

import numpy as np

from baselines.planning.reserve_offers import CEILING, FLOOR
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.model.rules import (
    Amount,
    clip,
    curtailable,
    drawn_by,
    fall_for,
    fall_revenue,
    limited_move,
    lowest_export,
    move_by,
    retained,
    rise_by,
    spilled_when_rejected,
)
from wind_storage_env.model.terms import support_rate
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import formula, kernel

# A step for which nothing was signed shows a contract of 0, and so would a plan to store the whole
# output. To keep the two apart, such a plan bids this share of the contracts' range.
MINIMUM_BID = 2e-6


@formula
def biddable(plant: Plant, output: Amount) -> Amount:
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
def _minimum_bid(plant: Plant) -> float:
    return MINIMUM_BID * (plant.max_contract - plant.min_contract)


@kernel
def _is_signed(plant: Plant, due: float) -> bool:
    return abs(due) > _minimum_bid(plant) / 2


@kernel
def _planned_draw(plant: Plant, due: float, output: float) -> float:
    """What the battery is to take at its terminals."""
    return biddable(plant, output) - due if _is_signed(plant, due) else 0.0


@kernel
def planned_falls(plants: Array, due: Array, output: Array) -> Array:
    """The energy that the signed schedule takes out of the battery.

    :param plants: `Scenario.plant`
    :param due: the contracts in the pipeline, by observation and step
    :param output: the forecast on which they were signed
    :return: in MWh, in the shape of `due`
    """
    plant = plants[0]
    falls = np.empty(due.shape)
    for i in range(len(due)):
        for t in range(due.shape[1]):
            draw = _planned_draw(plant, due[i, t], output[i, t])
            falls[i, t] = clip(-move_by(plant, draw), 0.0, plant.max_fall)
    return falls


@kernel
def _after(plant: Plant, level: float, draw: float, wind: float, due: float) -> float:
    """The state of charge after the battery tries to take `draw`, within the env's limits."""
    kept = retained(plant, level)
    spare = curtailable(plant, wind, 0.0)
    return kept + limited_move(plant, kept, kept + move_by(plant, draw), wind, due, spare)


@kernel
def _as_forecast(plant: Plant, level: float, due: float, output: float) -> float:
    """The state of charge after a step of the plan, if the forecast comes true."""
    if not _is_signed(plant, due):  # then there may be no forecast
        return retained(plant, level)
    return _after(plant, level, _planned_draw(plant, due, output), output, due)


@kernel
def _project(
    plant: Plant, level: float, due: Array, output: Array, band: Array, steps: int
) -> tuple[float, float, float]:
    """Follow the plan from `level`, which is the one after this step, until `steps` have passed.

    :return: the state of charge then, and how far it stayed from the band's floor and ceiling
    """
    spare_energy = level - band[FLOOR, 0]
    spare_room = band[CEILING, 0] - level
    for t in range(1, steps):
        level = _as_forecast(plant, level, due[t], output[t])
        level = clip(level, band[FLOOR, t], band[CEILING, t])
        spare_energy = min(spare_energy, level - band[FLOOR, t])
        spare_room = min(spare_room, band[CEILING, t] - level)
    return level, max(spare_energy, 0.0), max(spare_room, 0.0)


@kernel
def _stored_value(plant: Plant, known: Array) -> float:
    """What a MWh in the battery is worth: a later gate trades it away at an ordinary price."""
    # Charging and discharging each bear half of the degradation cost.
    return np.nanmean(known[FORWARD]) - plant.export_fee - plant.cycle_cost / 2


@kernel
def _rejected_output_to_store(plant: Plant, draw: float, known: Array) -> float:
    """The output that is worth storing beside the planned `draw`, below the limit price."""
    worth = rise_by(plant, _stored_value(plant, known)) + support_rate(plant, known[FORWARD, 0])
    if draw < -_minimum_bid(plant) or worth <= 0:
        return 0.0
    return spilled_when_rejected(plant, known[WIND, 0], draw, max(-draw, plant.min_contract))


@kernel
def _imbalance_to_absorb(
    plant: Plant, export: float, due: float, known: Array, spreads: Array
) -> float:
    """How much of an imbalance is better put into the battery, or taken from it, than settled."""
    imbalance = export - due
    buy = known[BUY, 0]
    sell = known[SELL, 0]
    if np.isnan(buy):
        buy = known[FORWARD, 0] + spreads[0]
        sell = known[FORWARD, 0] + spreads[1]
    grid_fee = plant.import_fee if export + due < 0 else -plant.export_fee
    buy += grid_fee
    sell += grid_fee
    stored_value = _stored_value(plant, known)
    if imbalance > 0:
        saving = rise_by(plant, stored_value) - sell
    else:
        saving = fall_for(plant, fall_revenue(plant, buy) - stored_value)
    saving += plant.imbalance_fee  # on a MWh, before the impact
    if saving > 0:
        return imbalance
    if plant.price_impact == 0:
        return 0.0
    left = -saving / (2 * plant.price_impact)  # the imbalance at which the impact makes up for it
    return imbalance - clip(imbalance, -left, left)


@kernel
def next_levels(
    plants: Array,
    levels: Array,
    due: Array,
    output: Array,
    bands: Array,
    known: Array,
    spreads: Array,
) -> Array:
    """The state of charge after this step, for each observation of a batch.

    :param plants: `Scenario.plant`
    :param levels: before this step
    :param due: the contracts in the pipeline
    :param output: the forecast on which they were signed
    :param bands: one for each observation, or one for all
    :param known: `View.known`
    :param spreads: the mean buy and sell price less the day-ahead price. It is empty if an
        imbalance costs nothing. Otherwise the battery reduces imbalances with the capacity that its
        schedule leaves unused.
    :return: in MWh
    """
    plant = plants[0]
    targets = np.empty(len(levels))
    for i in range(len(levels)):
        wind = known[i, WIND, 0]
        draw = _planned_draw(plant, due[i, 0], output[i, 0])
        target = _after(plant, levels[i], draw, wind, due[i, 0])
        band = bands[i % len(bands)]
        target = clip(target, band[FLOOR, 0], band[CEILING, 0])
        if len(spreads):
            _, energy, room = _project(plant, target, due[i], output[i], band, due.shape[1])
            kept = retained(plant, levels[i])
            draw = drawn_by(plant, target - kept)
            if known[i, FORWARD, 0] < plant.limit_price:
                draw += _rejected_output_to_store(plant, draw, known[i])
            else:
                draw += _imbalance_to_absorb(plant, wind - draw, due[i, 0], known[i], spreads)
            wanted = _after(plant, levels[i], draw, wind, due[i, 0])
            target = clip(wanted, target - energy, target + room)
        targets[i] = target
    return targets


@kernel
def level_at_delivery(plants: Array, level: float, due: Array, output: Array, band: Array) -> float:
    """The state of charge that the current schedule leaves at this gate's first delivery.

    :param plants: `Scenario.plant`
    :param level: after this step
    :param due: the contracts in the pipeline
    :param output: the forecast on which they were signed
    :param band: the states of charge that hold the reserve
    :return: in MWh
    """
    return _project(plants[0], level, due, output, band, plants[0].lead)[0]


@kernel
def contracts_for(plants: Array, level: float, targets: Array, up: Array, output: Array) -> Array:
    """The day-ahead bids that carry out a plan.

    Each bid starts from the state of charge that the earlier ones really lead to. So nothing is
    bid that the battery cannot deliver, even if the plan charges and discharges at once.

    :param plants: `Scenario.plant`
    :param level: before the first delivery
    :param targets: the planned state of charge after each contract's block
    :param up: the MW that are offered upward with each, for which the connection keeps room
    :param output: the forecast, from the first delivery on
    :return: one for each of `targets`, in MWh a step
    """
    plant = plants[0]
    minimum_bid = _minimum_bid(plant) if plant.max_contract > 0 else -_minimum_bid(plant)
    contracts = np.empty(len(targets))
    for k in range(len(targets)):
        block = output[k * plant.block : (k + 1) * plant.block]
        forecast = 0.0
        for step_output in block:
            forecast += biddable(plant, step_output) / plant.block
        self_discharge = level - retained(plant, level)
        move = clip(
            (targets[k] - level) / plant.block + self_discharge, -plant.max_fall, plant.max_rise
        )
        export = forecast - drawn_by(plant, move)
        most_export = plant.export_limit - up[k] * plant.step_hours
        export = clip(export, lowest_export(plant, forecast), most_export)
        contract = clip(export, plant.min_contract, plant.max_contract)
        if abs(contract) < abs(minimum_bid) < abs(forecast):
            contract = minimum_bid
        contracts[k] = contract
        for step_output in block:
            level = _as_forecast(plant, level, contract, step_output)
    return contracts
