"""Holding the reserve capacity that was sold: "Ancillary capacity" in docs/model.md.

Reserve capacity is in MW, and energies are in MWh per step. `plant` is the record
`scenario.plant[0]`. Every condition is linear in the capacity, so a linear program can state the
same rule.
"""

from typing import NamedTuple

from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.model.rules import (
    ROUNDING,
    Amount,
    Battery,
    clip,
    fall_for,
    lowest_export,
    move_by,
    positive,
    rise_by,
)
from wind_storage_env.support.compiling import formula, kernel

HALVINGS = 48  # of a bisection, after which it is as exact as the arithmetic
ACTION_ROUNDING = 1e-6  # of an entry's range: what float32 actions and observations may be off by


class Headroom(NamedTuple):
    """The MW by which the battery could raise and lower its output."""

    up: float
    down: float


@formula
def stored_for(battery: Battery, up: Amount) -> Amount:
    """The energy above the margin (`reserve`) that stands behind `up` MW. Linear."""
    return fall_for(battery, up * battery.ancillary_hours)


@formula
def room_for(battery: Battery, down: Amount) -> Amount:
    """The room in the battery that stands behind `down` MW. Linear."""
    return rise_by(battery, down * battery.ancillary_hours)


@formula
def crowding(plant: Plant, wind: Amount) -> Amount:
    """The further wind that may be curtailed for each MWh of the connection that is sold upward.

    It is what the largest offer would crowd out, as a share of that offer. For a smaller offer that
    is never too little, and unlike the exact amount it is linear in the offer.

    :param plant: of a scenario with an ancillary market
    :param wind: one step's, or an array
    :return: from 0, where the connection has room for any offer, to 1, where the wind fills it
    """
    crowded_out = positive(wind + plant.ancillary_limit - plant.export_limit)
    return 1 - positive(1 - crowded_out / plant.ancillary_limit)


@kernel
def curtailable_for(plant: Plant, wind: float, spare: float, sold: Headroom) -> float:
    """The most wind that may be curtailed in a step for which reserve capacity was sold.

    :param spare: the most that could be curtailed otherwise
    """
    return min(spare + crowding(plant, wind) * sold.up * plant.step_hours, max(wind, 0.0))


@kernel
def _exports(plant: Plant, wind: float, held: Headroom) -> tuple[float, float]:
    """The least and the largest net export that leave the connection room for `held`."""
    least = lowest_export(plant, wind) + held.down * plant.step_hours
    most = plant.export_limit - held.up * plant.step_hours
    return least, most


@kernel
def moves_for_reserve(
    plant: Plant, level: float, wind: float, spare: float, held: Headroom
) -> tuple[float, float]:
    """The moves that hold some reserve capacity, within every limit of the battery and the grid.

    :param level: after this step's self-discharge
    :param spare: the wind that may be curtailed
    :return: the least and the largest move. They cross if there is none.
    """
    least_export, most_export = _exports(plant, wind, held)
    least_drawn = max(held.up * plant.step_hours - plant.power, wind - spare - most_export)
    most_drawn = min(plant.power - held.down * plant.step_hours, wind - least_export)
    floor = plant.reserve + stored_for(plant, held.up)
    ceiling = plant.capacity - plant.reserve - room_for(plant, held.down)
    least = max(move_by(plant, least_drawn), -plant.max_fall, floor - level)
    most = min(move_by(plant, most_drawn), plant.max_rise, ceiling - level)
    return least, most


@kernel
def _can_hold(plant: Plant, level: float, wind: float, spare: float, held: Headroom) -> bool:
    least_move, most_move = moves_for_reserve(plant, level, wind, spare, held)
    least_export, most_export = _exports(plant, wind, held)
    return least_move <= most_move + ROUNDING and least_export <= most_export + ROUNDING


@kernel
def _towards(
    plant: Plant, level: float, wind: float, spare: float, held: Headroom, wanted: Headroom
) -> Headroom:
    """The last point that can be held on the line from `held`, which can be, to `wanted`."""
    if _can_hold(plant, level, wind, spare, wanted):
        return wanted
    for _ in range(HALVINGS):
        middle = Headroom((held.up + wanted.up) / 2, (held.down + wanted.down) / 2)
        if _can_hold(plant, level, wind, spare, middle):
            held = middle
        else:
            wanted = middle
    return held


@kernel
def most_held(
    plant: Plant, before: float, level: float, wind: float, spare: float, sold: Headroom
) -> Headroom:
    """The most of what was sold that any move can hold. Where the two ways compete, upward wins.

    :param before: the state of charge at the step's start
    :param level: after this step's self-discharge
    :param spare: the wind that may be curtailed
    """
    # No move can change the state of charge at the step's start.
    stored = before - plant.reserve
    room = plant.capacity - plant.reserve - before
    up = clip(stored / stored_for(plant, 1.0), 0.0, sold.up)
    down = clip(room / room_for(plant, 1.0), 0.0, sold.down)

    nothing = Headroom(0.0, 0.0)
    if plant.ancillary_symmetric:
        both = min(up, down)
        return _towards(plant, level, wind, spare, nothing, Headroom(both, both))
    upward = _towards(plant, level, wind, spare, nothing, Headroom(up, 0.0))
    return _towards(plant, level, wind, spare, upward, Headroom(upward.up, down))


@kernel
def keeping_next(
    plant: Plant, level: float, move: float, sold: Headroom, coming: Headroom
) -> float:
    """`move`, cut so that it gives away nothing that the next step's reserve capacity needs.

    It is forced only for reserve capacity that this step owes too: getting ready is the policy's
    job.

    :param level: after this step's self-discharge
    :param sold: for this step
    :param coming: what was sold for the next
    """
    stored = level - plant.reserve
    room = plant.capacity - plant.reserve - level
    kept_room = min(room_for(plant, coming.down), max(room, room_for(plant, sold.down)))
    kept_energy = min(stored_for(plant, coming.up), max(stored, stored_for(plant, sold.up)))
    return max(min(move, room - kept_room), kept_energy - stored)


@kernel
def curtailment_for_reserve(
    plant: Plant, wind: float, drawn: float, curtailment: float, spare: float, held: Headroom
) -> float:
    """The curtailment nearest to `curtailment` that leaves the connection room for `held`.

    :param drawn: what the battery takes at its terminals
    :param spare: the wind that may be curtailed
    """
    least_export, most_export = _exports(plant, wind, held)
    export = wind - drawn
    return clip(clip(curtailment, export - most_export, export - least_export), 0.0, spare)


@kernel
def unheld_energy(plant: Plant, sold: Headroom, held: Headroom) -> float:
    """What pays the breach penalty: the MW that are not held, times the step's hours."""
    missing = sold.up - held.up
    if not plant.ancillary_symmetric:  # otherwise the two ways are one sale
        missing += sold.down - held.down
    # A policy that aims at exactly the state of charge that it needs must not pay for rounding.
    reach = plant.max_offer + plant.capacity / plant.ancillary_hours
    return missing * plant.step_hours if missing > ACTION_ROUNDING * reach else 0.0
