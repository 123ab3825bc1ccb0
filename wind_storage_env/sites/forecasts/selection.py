"""Select a forecasting method by what it would have earned a simple trader.

These traders do not have the scenario's battery, so all battery sizes share the same forecasts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wind_storage_env.sites.forecasts.regression import GateCalendar, window_means
from wind_storage_env.support.checks import Array

STORAGE_HOURS = 2
EFFICIENCY = 0.95  # each way
SELECTION_DAYS = 365
MIN_SELECTION_DAYS = 7
# What a MW could earn elsewhere, as multiples of the recent mean reserve price.
OPPORTUNITY_COSTS = (0.25, 0.5, 1.0, 2.0)


class SelectedForecast(NamedTuple):
    """A forecast for each step, and the method that is in use after the training period."""

    values: Array
    method: str


def best_so_far(calendar: GateCalendar, earned: list[Array], least: int) -> Array:
    """Select for each day the method that has earned most so far, within the training period.
    :param earned: each method's profit in each step or on each day. The first wins a tie.
    :param least: the days of history that are needed to select any method but the first
    :return: a method's number for each day
    """
    earnings = np.column_stack([calendar.daily_sums(money) for money in earned])
    selection_days = np.minimum(calendar.days_known, calendar.training_days)
    advantage = window_means(earnings - earnings[:, :1], selection_days, SELECTION_DAYS)
    return np.where(selection_days >= least, advantage.argmax(1), 0)


def best_method(
    calendar: GateCalendar, methods: dict[str, Array], earned: Callable[[Array], Array]
) -> SelectedForecast:
    """Give each step the forecast of the method that was selected on the day of its gate.
    :param methods: each one's forecast, by its description
    :param earned: what a forecast earns in each step, or on each day
    """
    best = best_so_far(calendar, [*map(earned, methods.values())], MIN_SELECTION_DAYS)
    values = np.choose(best[calendar.gate_days], list(methods.values()))
    return SelectedForecast(values, list(methods)[best[-1]])


def arbitrage(forecast: Array, price: Array) -> Array:
    """The daily profit of a battery that is scheduled on the forecast, from empty to empty.

    In each step it is idle or moves one MWh, so dynamic programming over its states of charge is
    exact. Both arguments have shape (days, steps).
    """
    days, steps = forecast.shape
    full = max(round(STORAGE_HOURS * steps / 24), 1)
    moves = np.array([0, 1, -1])
    sold = np.array([0.0, -1 / EFFICIENCY, EFFICIENCY])
    # By day and state of charge, padded with an infeasible state at each end.
    value = np.full((days, full + 3), -np.inf)
    value[:, 1] = 0.0
    socs = np.arange(1, full + 2)
    plan = np.empty((steps, days, full + 1), np.int8)
    for step in reversed(range(steps)):
        options = value[:, socs[:, None] + moves] + forecast[:, step, None, None] * sold
        plan[step] = options.argmax(2)
        value[:, socs] = options.max(2)

    soc = np.zeros(days, int)
    earned = np.zeros(days)
    for step in range(steps):
        option = plan[step, np.arange(days), soc]
        earned += sold[option] * price[:, step]
        soc += moves[option]
    return earned


def imbalance_value(forecast: Array, output: Array, buy_spread: Array, sell_spread: Array) -> Array:
    """The imbalance cost of bidding the forecast output, as a negative value for each step.

    A profitable imbalance counts as a loss too. Otherwise, under one-price settlement, the
    selection would reward a bet on the spread. A spread is the buy or sell price minus the day-
    ahead price.
    """
    surplus = output - forecast
    return -np.abs(surplus * np.where(surplus < 0, buy_spread, sell_spread))


def reserve_value(forecast: Array, price: Array, usual: Array) -> Array:
    """The gain from selling 1 MW of reserve whenever the forecast is above its opportunity cost.

    It is averaged over the `OPPORTUNITY_COSTS`, which are multiples of the recent mean `usual`.
    """
    costs = np.outer(OPPORTUNITY_COSTS, usual)
    return ((forecast > costs) * (price - costs)).mean(0)


def spread_value(forecast: Array, spread: Array) -> Array:
    """The profit from trading on a spread forecast, up to a constant factor.

    With a price impact k, the best position is `forecast / (2 * k)`, and earns this over `4 * k`.
    """
    return 2 * forecast * spread - forecast**2
