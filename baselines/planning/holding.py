"""What a policy offers and keeps, so that it holds its ancillary capacity in any weather.

A breach costs hundreds of times what capacity earns. Behind a limited grid connection the wind
decides how fast the battery can charge or discharge, so only the moves that are possible in every
wind are counted on.
"""

import numpy as np

from wind_storage_env.model.ancillary import room_for, stored_for
from wind_storage_env.model.conversions import move_by
from wind_storage_env.model.episode import DOWN, UP
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.view import View
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

FLOOR, CEILING = range(2)  # the rows of a band


@kernel
def _bands(plants: Array, sold: Array, sure_draw: float, sure_delivery: float) -> Array:
    plant = plants[0]
    top = plant.capacity - 2 * plant.reserve
    bands = np.empty(sold.shape)
    for i in range(len(sold)):
        floor = 0.0  # above the reserve, after step t
        ceiling = top
        for t in range(sold.shape[2] - 1, -1, -1):
            up = sold[i, UP, t]
            down = sold[i, DOWN, t]
            floor = max(floor, stored_for(plant, up))
            ceiling = min(ceiling, top - room_for(plant, down))
            bands[i, FLOOR, t] = plant.reserve + floor
            bands[i, CEILING, t] = plant.reserve + ceiling

            # Before the step, the level must hold its capacity too, and be within one move.
            most_drawn = min(plant.power, sure_draw) - down * plant.step_hours
            least_drawn = min(up * plant.step_hours - sure_delivery, 0.0)
            least_drawn = max(least_drawn, up * plant.step_hours - plant.power)
            most = min(move_by(plant, most_drawn), plant.max_rise)
            least = max(move_by(plant, least_drawn), -plant.max_fall)
            floor = min(max((floor - most) / plant.retention, stored_for(plant, up)), top)
            ceiling = max(min((ceiling - least) / plant.retention, top - room_for(plant, down)), 0)
    return bands


class Holding:
    """The margins within which sold capacity is sure to be held.

    :param scenario: one with an ancillary market
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        plant = scenario.plant[0]
        outlook = scenario.driver.describe(scenario, View.blind(), scenario.statistics.cycle)
        largest_load = max(-outlook.wind_quantiles.min(), 0.0)
        largest_output = max(outlook.wind_quantiles.max(), 0.0)
        # What the connection lets the battery take and give in any step, in MWh
        self._sure_draw = float(max(plant.import_limit - largest_load, 0.0))
        self._sure_delivery = float(max(plant.export_limit - largest_output, 0.0))

    def bands(self, sold: Array) -> Array:
        """The levels from which all that is sold can still be held.

        :param sold: shape (batch, 2, steps), in MW
        :return: in the same shape, the `FLOOR` and the `CEILING` after each step, in MWh
        """
        sold = np.ascontiguousarray(sold)
        return _bands(self.scenario.plant, sold, self._sure_draw, self._sure_delivery)

    def assured(self, level: float, steps: int) -> Array:
        """The largest offers that no wind can make the battery breach.

        :param level: now
        :param steps: the length of the horizon, which starts now
        :return: shape (2, steps), in MW
        """
        scenario = self.scenario
        plant = scenario.plant[0]
        largest = np.empty((2, steps))
        largest[UP] = min(plant.export_limit, plant.power + self._sure_draw)
        largest[DOWN] = min(self._sure_draw, plant.power + self._sure_delivery)
        largest /= scenario.step_hours

        # This gate's offers must also be within reach of the present level.
        ahead = np.arange(min(scenario.timeline.window, steps))
        rise = min(move_by(plant, self._sure_draw), plant.max_rise)
        fall = min(-move_by(plant, -self._sure_delivery), plant.max_fall)
        moves = np.maximum(ahead - 1, 0)  # this step's is chosen already
        stored = (level - plant.reserve + rise * moves) * plant.retention ** (ahead + 1)
        room = plant.capacity - plant.reserve - level + fall * moves
        if rise < plant.max_rise:
            largest[UP, ahead] = np.minimum(largest[UP, ahead], stored / stored_for(plant, 1.0))
        if fall < plant.max_fall:
            largest[DOWN, ahead] = np.minimum(largest[DOWN, ahead], room / room_for(plant, 1.0))
        if scenario.ancillary_symmetric:
            largest[UP] = largest.min(0)
        return largest.clip(0)
