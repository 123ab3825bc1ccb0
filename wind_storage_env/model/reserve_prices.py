"""The prices of reserve capacity: an episode's, their plain forecast, and what a view expects.

They are per MW and hour. An array of both directions has the rows `episode.UP` and `episode.DOWN`.
"""

from typing import TYPE_CHECKING

import numpy as np

from wind_storage_env.model.episode import (
    ANCILLARY_FORECASTS,
    ANCILLARY_PRICES,
    DOWN,
    UP,
    Episode,
    View,
)
from wind_storage_env.model.timeline import Timeline
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from wind_storage_env.model.scenario import Scenario

DAYS_IN_FORECAST = 7


def priced_directions(scenario: "Scenario") -> tuple[int, ...]:
    """The directions with offers and a price of their own. A symmetric offer counts as `UP`."""
    if not scenario.ancillary_limit:
        return ()
    return (UP,) if scenario.ancillary_symmetric else (UP, DOWN)


def _paying_series(scenario: "Scenario", episode: Episode) -> dict[int, Array]:
    """The episode's prices of the `priced_directions`, where it has them."""
    wanted = {direction: ANCILLARY_PRICES[direction] for direction in priced_directions(scenario)}
    series = {direction: getattr(episode, name) for direction, name in wanted.items()}
    found = {direction: prices for direction, prices in series.items() if prices is not None}
    if wanted and not found:
        raise ValueError(
            f"{scenario.name} has ancillary_limit = {scenario.ancillary_limit:g}, but the episode "
            f"has no {' or '.join(wanted.values())}, so no reserve could be sold. Add that series "
            "to the site file, the driver's episodes or the Episode, or set ancillary_limit = 0."
        )
    return found


def largest_offers(scenario: "Scenario", episode: Episode) -> Array:
    """The most MW that can be sold upward and downward: 0 for a direction that has no price."""
    largest = np.zeros(2)
    largest[list(_paying_series(scenario, episode))] = scenario.ancillary_limit
    if scenario.ancillary_symmetric:
        largest[DOWN] = largest[UP]
    return largest


def episode_prices(scenario: "Scenario", episode: Episode) -> Array:
    """What reserve capacity is paid in each step.

    :param scenario: the market
    :param episode: its prices
    :return: shape (2, steps), with 0 for a direction that is not sold, and for `DOWN` if symmetric
    :raises ValueError: if there is a market, and the episode has no price for it
    """
    prices = np.zeros((2, len(episode)))
    for direction, series in _paying_series(scenario, episode).items():
        prices[direction] = series
    return prices


def episode_forecasts(scenario: "Scenario", episode: Episode) -> Array:
    """The forecasts of `episode_prices`: the episode's own, or else `weekly_mean_forecast`."""
    forecasts = np.zeros((2, len(episode)))
    means = scenario.statistics.ancillary_mean
    for direction, price in _paying_series(scenario, episode).items():
        forecast = getattr(episode, ANCILLARY_FORECASTS[direction])
        if forecast is None:
            prior = 0.0 if means is None else means[direction].mean()
            forecast = weekly_mean_forecast(
                price,
                scenario.timeline,
                scenario.clearing,
                scenario.day_steps,
                prior,
                episode.clears_late,
            )
        forecasts[direction] = forecast
    return forecasts


def weekly_mean_forecast(
    price: Array,
    timeline: Timeline,
    clearing: int,
    day: int,
    prior: float,
    clears_late: Array | None = None,
) -> Array:
    """The mean price at the same time of the last seven days that had cleared by each step's gate.

    :param price: by delivery step, from step 0 of `timeline` on
    :param timeline: of the market
    :param clearing: the steps from a gate until its prices are known
    :param day: the steps in a day
    :param prior: the forecast until one such day has cleared
    :param clears_late: as in an `Episode`
    :return: a forecast for each step
    """
    latest = timeline.same_time_cleared(np.arange(len(price)), clearing, day, clears_late)
    sources = latest - day * np.arange(DAYS_IN_FORECAST)[:, None]
    inside = sources >= 0
    totals = (price[sources.clip(0)] * inside).sum(0)
    return np.where(latest >= 0, totals / inside.sum(0).clip(1), prior)


def expected_prices(scenario: "Scenario", view: View, horizon: int) -> Array:
    """The prices to plan on. They enter the profit linearly, so their mean is all that matters.

    Each is the cleared price, or else its forecast, or else what the view has for a day earlier, or
    else the driver's mean.

    :param scenario: one with an ancillary market
    :param view: a batch of its observations
    :param horizon: the number of steps, this one included
    :return: shape (batch, 2, horizon), with 0 where `episode_prices` has
    """
    known = view.ancillary_known
    forecast = view.ancillary_forecast
    if known is None or forecast is None:
        raise ValueError(f"This view of {scenario.name} shows no ancillary market.")
    shown = np.where(np.isnan(known), forecast, known)[..., :horizon]
    prices = np.full((len(view), 2, horizon), np.nan)
    prices[..., : shown.shape[-1]] = shown

    day = scenario.day_steps
    for first in range(day, horizon, day):
        today = prices[..., first : first + day]
        yesterday = prices[..., first - day : first - day + today.shape[-1]]
        np.copyto(today, yesterday, where=np.isnan(today))

    statistics = scenario.statistics
    if statistics.ancillary_mean is None:
        counts = np.isfinite(shown).sum(-1, keepdims=True)
        mean = np.nansum(shown, -1, keepdims=True) / counts.clip(1)
    else:
        mean = statistics.ancillary_mean[:, (view.phase + np.arange(horizon)) % statistics.cycle]
    np.copyto(prices, mean, where=np.isnan(prices))
    if scenario.ancillary_symmetric:
        prices[:, DOWN] = 0.0
    return prices
