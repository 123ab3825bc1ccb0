"""What a forecast earns a small plain trader on each day, and the choice of a method by that.

None of these traders has the scenario's battery, so that every size of one shares its forecasts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wind_storage_env.sites.learned.past import GateCalendar, window_means
from wind_storage_env.support.checks import Array

STORAGE_HOURS = 2
EFFICIENCY = 0.95  # each way
JUDGED_DAYS = 365
LEAST_JUDGED_DAYS = 7
# What else a MW might earn, as shares of the usual price of capacity.
OPPORTUNITY_COSTS = (0.25, 0.5, 1.0, 2.0)


class Learned(NamedTuple):
    """A forecast for each step, and the method that makes it once the training period is over."""

    values: Array
    method: str


def best_so_far(calendar: GateCalendar, earned: list[Array], least: int) -> Array:
    """The method that has earned most by each morning. The training period's last choice stays.

    :param calendar: of the record
    :param earned: by each method, in each step or on each day. The first method wins a tie.
    :param least: with fewer days than this, the first method is taken
    :return: a method's number for each day
    """
    earnings = np.column_stack([calendar.daily_sums(money) for money in earned])
    judged = np.minimum(calendar.days_known, calendar.training_days)
    advantage = window_means(earnings - earnings[:, :1], judged, JUDGED_DAYS)
    return np.where(judged >= least, advantage.argmax(1), 0)


def best_method(
    calendar: GateCalendar, methods: dict[str, Array], earned: Callable[[Array], Array]
) -> Learned:
    """Give each step the forecast of the method that was best by the day of its gate.

    :param calendar: of the record
    :param methods: each one's forecast, by its description
    :param earned: what a forecast earns in each step, or on each day
    """
    best = best_so_far(calendar, [*map(earned, methods.values())], LEAST_JUDGED_DAYS)
    values = np.choose(best[calendar.gate_days], list(methods.values()))
    return Learned(values, list(methods)[best[-1]])


def arbitrage(forecast: Array, price: Array) -> Array:
    """What a battery earns that is planned on the forecast, and starts and ends each day empty.

    In a step it rests, or moves by one MWh, so a dynamic program over its few levels is exact.

    :param forecast: by day and step
    :param price: the same
    :return: for each day
    """
    days, steps = forecast.shape
    full = max(round(STORAGE_HOURS * steps / 24), 1)
    moves = np.array([0, 1, -1])
    sold = np.array([0.0, -1 / EFFICIENCY, EFFICIENCY])
    # By day and level, with an impossible level at each end.
    value = np.full((days, full + 3), -np.inf)
    value[:, 1] = 0.0
    levels = np.arange(1, full + 2)
    plan = np.empty((steps, days, full + 1), np.int8)
    for step in reversed(range(steps)):
        options = value[:, levels[:, None] + moves] + forecast[:, step, None, None] * sold
        plan[step] = options.argmax(2)
        value[:, levels] = options.max(2)

    level = np.zeros(days, int)
    earned = np.zeros(days)
    for step in range(steps):
        option = plan[step, np.arange(days), level]
        earned += sold[option] * price[:, step]
        level += moves[option]
    return earned


def bidding(forecast: Array, output: Array, buy_spread: Array, sell_spread: Array) -> Array:
    """What bidding the forecast earns beside bidding the output itself.

    An imbalance that happens to pay counts as the same loss. Under one price the choice would
    otherwise be a bet on the spread, and no judgement of the forecast.

    :param forecast: of the output, for each step
    :param output: as it was
    :param buy_spread: the buy price less the forward price
    :param sell_spread: the sell price less the forward price
    """
    surplus = output - forecast
    return -np.abs(surplus * np.where(surplus < 0, buy_spread, sell_spread))


def offering(forecast: Array, price: Array, usual: Array) -> Array:
    """What selling a MW earns where the forecast is above what else that MW might earn.

    :param forecast: of the price of capacity, for each step
    :param price: as it cleared
    :param usual: its recent mean
    """
    costs = np.outer(OPPORTUNITY_COSTS, usual)
    return ((forecast > costs) * (price - costs)).mean(0)


def positioning(forecast: Array, spread: Array) -> Array:
    """What the best position on a forecast spread earns a trader who moves the price.

    With an impact k that position is forecast / 2k, and it earns this over 4k, whatever k is.
    """
    return 2 * forecast * spread - forecast**2
