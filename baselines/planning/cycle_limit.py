"""A limit on the energy that is taken out of the battery in each market day, as in a warranty."""

from typing import NamedTuple

import numpy as np

from baselines.planning.day_ahead_schedule import planned_falls
from baselines.planning.problem import DischargeLimit
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import DOWN, View
from wind_storage_env.model.reserve_prices import priced_directions
from wind_storage_env.model.rules import retained
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, number

ROUNDING = 2e-7  # of the capacity: how far a float32 action may move an idle battery in a step
# What is remembered of each env: its last observation, and its market day up to then.
MEMORY = np.dtype([("steps_left", int), ("level", float), ("step", int), ("taken", float)])


def checked_cycles(max_cycles: object) -> float | None:
    """A cycle limit as the user gave it.

    :param max_cycles: full cycles a day, or None for no limit
    :return: the same; ValueError if it is neither
    """
    return None if max_cycles is None else number("max_cycles", max_cycles, 0, above=True)


def why_not(scenario: Scenario) -> str | None:
    """Why no policy can be sure to keep a cycle limit.

    :param scenario: the battery, the market and the driver
    :return: the reason with its remedy, or None if one can
    """
    if abs(scenario.day_steps * scenario.step_hours - 24) > 0.01 or (
        scenario.block > scenario.day_steps
    ):
        return (
            f"max_cycles counts by the day, and the steps or bids of {scenario.name} do not fit "
            "into one. Use shorter ones, or price the cycles with cycle_cost."
        )
    if Extras(scenario.driver).has_plant(scenario) and scenario.plant[0].trade_limit < np.inf:
        return (
            f"max_cycles cannot be kept in {scenario.name}, whose trade_limit or participation "
            "forces the battery to cover every shortfall. Allow real-time trades."
        )
    sells_down = scenario.ancillary_limit and (
        scenario.ancillary_symmetric or DOWN in priced_directions(scenario)
    )
    if sells_down and scenario.import_limit < np.inf:
        return (
            f"max_cycles cannot be kept in {scenario.name}, where holding downward reserve behind "
            "an import_limit may force the battery to discharge. Leave one of them unset."
        )
    return None


class Day(NamedTuple):
    """Where each observation of a batch stands in its market day.

    :param step: the steps since the day began
    :param left: the MWh that may still be taken out, this step included
    """

    step: Array
    left: Array


class CycleLimit:
    """Counts what each env's battery has discharged today, and keeps it within the limit.

    No observation shows that count. So the limit must be shown every step of an episode in turn.

    :param scenario: the battery, the market and the driver
    :param max_cycles: the most that is taken out in a market day, in multiples of the capacity
    """

    def __init__(self, scenario: Scenario, max_cycles: float) -> None:
        if reason := why_not(scenario):
            raise ValueError(reason)
        self._scenario = scenario
        self._most = max(max_cycles - ROUNDING * scenario.day_steps, 0.0) * scenario.capacity
        self._memory = np.zeros(0, MEMORY)

    def today(self, view: View, rows: Array | slice, size: int) -> Day:
        """Count the step that led to a view. An env that does not go on has begun a new episode.

        :param view: a batch of observations of one moment
        :param rows: which envs they are of
        :param size: the number of envs
        :return: where each stands
        """
        scenario = self._scenario
        if len(self._memory) != size:
            self._memory = np.zeros(size, MEMORY)
        last = self._memory[rows].copy()
        passed = last["steps_left"] - view.steps_left
        goes_on = (passed == 0) | (passed == 1)
        step = np.where(goes_on, last["step"] + passed, view.phase) % scenario.day_steps
        fall = np.maximum(retained(scenario, last["level"]) - view.level, 0.0)
        last["taken"] = np.where(goes_on & (step > 0), last["taken"] + passed * fall, 0.0)
        last["steps_left"], last["level"], last["step"] = view.steps_left, view.level, step
        self._memory[rows] = last
        return Day(step, np.maximum(self._most - last["taken"], 0.0))

    def lowest_levels(self, view: View, output: Array, day: Day) -> Array:
        """How far this step may discharge. What was sold for later today comes before imbalances.

        :param view: a batch of observations of one moment
        :param output: the forecast on which their contracts were signed
        :param day: from `today`
        :return: the lowest state of charge after this step, for each observation
        """
        falls = planned_falls(self._scenario.plant, np.ascontiguousarray(view.due), output)
        is_today = day.step[:, None] + np.arange(falls.shape[1]) < self._scenario.day_steps
        unplanned = np.maximum(day.left - (falls * is_today).sum(1), 0.0)
        return retained(self._scenario, view.level) - np.minimum(falls[:, 0] + unplanned, day.left)

    def for_plans(
        self, view: View, output: Array, day: Day, levels: Array, blocks: int
    ) -> list[DischargeLimit]:
        """What is left for the plan at a gate, which has a step for each contract.

        :param view: a batch of observations of one moment
        :param output: the forecast on which their contracts were signed
        :param day: from `today`
        :param levels: after this step
        :param blocks: the length of the plan
        :return: a limit for each observation
        """
        scenario = self._scenario
        falls = planned_falls(scenario.plant, np.ascontiguousarray(view.due), output)
        falls[:, 0] = np.maximum(retained(scenario, view.level) - levels, 0.0)
        falls[:, 0] += self._most - day.left
        limits = []
        for step, signed in zip(day.step, falls, strict=True):
            days = (step + np.arange(scenario.lead + blocks * scenario.block)) // scenario.day_steps
            taken = np.bincount(days[: scenario.lead], signed[: scenario.lead], days[-1] + 1)
            planned = days[scenario.lead :: scenario.block]
            limits.append(DischargeLimit(planned, np.maximum(self._most - taken[planned], 0.0)))
        return limits
