"""The sizes that a sizing tries, and the scenario in which each is simulated."""

import math
from collections.abc import Iterable

import numpy as np

from wind_storage_bench.results.sizing import Size
from wind_storage_bench.studies.benchmark import listed
from wind_storage_env.model.episode import WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import number

# The default sizes, as multiples of the scenario's own battery.
CAPACITIES = (0.25, 0.5, 1, 2)
POWERS = (0.25, 0.5, 1)
# From a size to its neighbours, in steps along the capacities and the powers. The net present value
# has a ridge where both grow together, so the last two moves follow that diagonal.
MOVES = (1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, -1)
SAME_PLACE = 0.55  # of a step: a size this near to a simulated one would add little


class SizeGrid:
    """The capacities and the powers to try: those given, or some around the scenario's own.

    :param scenario: the user's, with the battery that it was written for
    :param capacities: in MWh; None for the default ones, beyond which a search may go
    :param powers: the same in MW
    """

    def __init__(
        self, scenario: Scenario, capacities: Iterable[float] | None, powers: Iterable[float] | None
    ) -> None:
        self._scenario = scenario
        step = scenario.step_hours
        # A scenario with no battery is tried around four hours of its mean output.
        capacity = scenario.capacity or 4 * np.abs(scenario.statistics.mean[WIND]).mean() / step
        # The least of its own power, what its ramp allows, and what fills it in an hour.
        power = min(scenario.power, scenario.ramp * capacity / step, capacity)
        power = power or capacity / max(step, 2)
        self.ranges = {
            "capacity": _values("capacity", capacities, capacity, CAPACITIES),
            "power": _values("power", powers, power, POWERS),
        }
        self._is_open = {"capacity": capacities is None, "power": powers is None}

    @property
    def count(self) -> int:
        """How many `sizes` there are."""
        return math.prod(int(np.count_nonzero(values)) for values in self.ranges.values())

    @property
    def sizes(self) -> list[Size]:
        """Every pair of a capacity and a power that makes a battery."""
        return [
            (capacity, power)
            for capacity in self.ranges["capacity"]
            for power in self.ranges["power"]
            if capacity and power
        ]

    def beside(self, size: Size) -> list[Size]:
        """The sizes next to one. Beyond the end of a default range they double or halve.

        :param size: one of the grid, or one that this method gave
        :return: up to six sizes
        """
        pairs = [
            (self._next("capacity", size[0], along), self._next("power", size[1], across))
            for along, across in MOVES
        ]
        return [(capacity, power) for capacity, power in pairs if capacity and power]

    def _next(self, name: str, value: float, direction: int) -> float | None:
        if not direction:
            return value
        further = [other for other in self.ranges[name] if (other - value) * direction > 0]
        if further:
            return min(further) if direction > 0 else max(further)
        return value * 2.0**direction if self._is_open[name] else None

    def around(self, size: Size, ratio: float, known: Iterable[Size], is_last: bool) -> list[Size]:
        """Sizes between the grid's, to refine it. A range that the user gave is not refined.

        :param size: the centre
        :param ratio: by which the capacity or the power grows or shrinks
        :param known: the sizes that were simulated. None is repeated within about half a step.
        :param is_last: for the last and finest step, which changes one of the two at a time, and
            leaves a power that is at the `ancillary_limit` on that kink
        :return: up to six sizes
        """
        is_open = np.array(list(self._is_open.values()))
        is_open[1] &= not (is_last and size[1] == self._scenario.ancillary_limit)
        moves = np.array(MOVES[:4] if is_last else MOVES)
        places = np.log(np.array(list(known)) / size) / math.log(ratio)
        return [
            (_moved(size[0], ratio ** move[0]), _moved(size[1], ratio ** move[1]))
            for move in moves
            if not move[~is_open].any() and np.abs(places - move).max(axis=1).min() > SAME_PLACE
        ]

    def for_reserve(self, size: Size, end_of_life: float) -> list[Size]:
        """The sizes that just sell the whole `ancillary_limit`, where the value has a kink.

        :param size: the best so far
        :param end_of_life: the share of its capacity that a battery keeps to the end
        :return: that size with its power at the limit, and the smallest battery that holds the
            limit all its life. A range that the user gave is kept to.
        """
        scenario = self._scenario
        limit = scenario.ancillary_limit
        if not 0 < limit <= 2 * max(self.ranges["power"]):
            return []
        power = limit if self._is_open["power"] else size[1]
        hours = _reserve_hours(scenario)
        usable = 1 - 2 * scenario.reserve / scenario.capacity if scenario.capacity else 1.0
        if not (self._is_open["capacity"] and hours and usable):
            return [(size[0], power)]
        least = min(power, limit) * hours / (usable * end_of_life)
        return [(size[0], power), (float(f"{least:.3g}"), power)]

    def include(self, sizes: list[Size]) -> None:
        """Widen the ranges.

        :param sizes: those that a search has added
        """
        self.ranges = {
            name: sorted({*values, *(size[axis] for size in sizes)})
            for axis, (name, values) in enumerate(self.ranges.items())
        }


def _reserve_hours(scenario: Scenario) -> float:
    """The MWh of capacity that one MW of reserve takes up, in all the directions that are sold."""
    episode = scenario.sample(0)  # only to see which prices the market has
    is_up = scenario.ancillary_symmetric or episode.ancillary_up_price is not None
    is_down = scenario.ancillary_symmetric or episode.ancillary_down_price is not None
    energy = is_up / scenario.discharge_efficiency + is_down * scenario.charge_efficiency
    return scenario.ancillary_hours * energy


def _moved(value: float, factor: float) -> float:
    return value if factor == 1 else float(f"{value * factor:.2g}")


def _values(
    name: str, given: Iterable[float] | None, own: float, multiples: tuple[float, ...]
) -> list[float]:
    values = [float(f"{own * k:.3g}") for k in multiples] if given is None else given
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    found = sorted({number(f"Each {name}", value, 0) for value in listed(name, values)})
    if not any(found):
        raise ValueError(f"The range of {name} is empty: give one or more values above 0.")
    return found


def sized(base: Scenario, own: Scenario, size: Size) -> Scenario:
    """A scenario with another battery. The grid's limits and `ancillary_limit` stay as they are.

    :param base: the scenario in which every size is simulated
    :param own: the user's scenario, with the battery that its contract limits were set for
    :param size: MWh and MW
    :return: `base` with that battery, whose state-of-charge margin keeps its share
    """
    capacity, power = size
    reserve = capacity * own.reserve / own.capacity if own.capacity else 0.0
    # Powers that fill the battery within a step are all alike, and so share their tasks. But
    # reserve is sold in MW, which the power limits however small the battery is.
    binds = power * own.step_hours * own.charge_efficiency < capacity or own.ancillary_limit
    room = extra_contract_room(own, power)
    return base.replace(
        capacity=capacity,
        power=power if binds else math.inf,
        reserve=reserve,
        min_contract=own.min_contract - room,
        max_contract=own.max_contract + room,
    )


def extra_contract_room(own: Scenario, power: float) -> float:
    """How far both contract limits move out, so that they suit a greater power as they did its own.

    Limits that let the scenario's battery buy at full power were set with a battery in mind. Any
    others, and those of a site with a `trade_limit`, may well be the market's, and stay.

    :param own: the user's scenario
    :param power: MW
    :return: MWh a step
    """
    own_move = min(own.power * own.step_hours, own.ramp * own.capacity)
    # A limit may have been typed to a few digits.
    lets_it_buy = 0 < 0.999 * own_move <= -own.contract_range[0]
    if not lets_it_buy or own.trade_limit < math.inf:
        return 0.0
    return max(power * own.step_hours - max(own_move, -own.min_contract), 0.0)
