"""What perfect day-ahead trading gains, and how much more it would without the bid limits."""

import math
from collections.abc import Sequence

import pandas as pd

from baselines.bounds.perfect_day_ahead import perfect_gain
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario

# How each measurement of several episodes becomes one figure of `Result.perfect`.
OVER_EPISODES = {
    "gain": "mean",
    "gain_with_room": "mean",
    "min_contract": "min",
    "max_contract": "max",
}
NEGLIGIBLE = 0.01  # of the battery's power: bid limits that cut less are not worth a second plan


def battery_power(capacity: float, power: float, ramp: float, step_hours: float) -> float:
    """A battery's rating, which either of two settings may limit.

    :param capacity: in MWh
    :param power: in MW, or infinite
    :param ramp: the largest move in a step, as a share of the capacity
    :param step_hours: the length of a step
    :return: in MW
    """
    return min(power, ramp * capacity / step_hours)


def measure_perfect(
    scenario: Scenario, episodes: Sequence[Episode | int], max_cycles: float | None = None
) -> dict[str, pd.DataFrame]:
    """Plan each of a chunk of episodes.

    :param scenario: what is simulated
    :param episodes: the episodes, or their seeds
    :param max_cycles: a limit on the full cycles in a day, if any
    :return: `metrics`, with a row for each episode and the columns of `OVER_EPISODES`
    """
    drawn = (each if isinstance(each, Episode) else scenario.sample(each) for each in episodes)
    return {"metrics": pd.DataFrame([_measured(scenario, each, max_cycles) for each in drawn])}


def _measured(scenario: Scenario, episode: Episode, max_cycles: float | None) -> dict[str, float]:
    gain = perfect_gain(scenario, episode, max_cycles)
    limits = _limits_with_room(scenario, episode)
    wider = scenario.replace(**limits)
    with_room = gain if wider == scenario else perfect_gain(wider, episode, max_cycles)
    return {"gain": gain, "gain_with_room": with_room, **limits}


def _limits_with_room(scenario: Scenario, episode: Episode) -> dict[str, float]:
    """The bid limits, widened where needed for full power either way at any output."""
    hours = scenario.step_hours
    full = hours * battery_power(scenario.capacity, scenario.power, scenario.ramp, hours)

    def widened(limit: float, flow: float, connection: float) -> float:
        needed = min(max(flow, 0.0) + full, connection * hours)
        has_bids = scenario.participation in ("both", "day-ahead")
        is_cut = has_bids and full > 0 and needed - limit > NEGLIGIBLE * full
        return math.ceil(10 * needed) / 10 if is_cut else limit

    purchase = widened(-scenario.min_contract, -episode.wind.min(), scenario.import_limit)
    sale = widened(scenario.max_contract, episode.wind.max(), scenario.export_limit)
    return {"min_contract": -purchase, "max_contract": sale}
