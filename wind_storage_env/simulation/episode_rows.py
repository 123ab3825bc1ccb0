"""The rows of the simulator's table that are worked out from an episode when it is loaded."""

import numpy as np

from wind_storage_env.model.ancillary_prices import episode_forecasts, episode_prices
from wind_storage_env.model.entries import provisional_rows
from wind_storage_env.model.episode import FORWARD, WIND, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.table_rows import (
    ANCILLARY_FORECAST,
    ANCILLARY_PRICE,
    BLOCK_PRICE,
    PRICE_FORECAST,
    PUBLISHED,
    SIGNALS,
    WIND_FORECAST,
)
from wind_storage_env.sites.forecasts import plain_price_forecast, plain_wind_forecast
from wind_storage_env.support.checks import Array


def derived_rows(scenario: Scenario, episode: Episode) -> dict[int, Array]:
    """The rows after `DUE` that the scenario's step and observation read."""
    timeline = scenario.timeline
    statistics = scenario.statistics
    day = scenario.day_steps
    rows = {}
    price = episode.forward_price
    if timeline.block > 1:
        rows[BLOCK_PRICE] = price = timeline.block_means(price)
    if statistics.wind_forecast:
        wind = episode.wind_forecast
        if wind is None:
            prior = statistics.mean[WIND].mean()
            wind = plain_wind_forecast(episode.wind, timeline, day, prior)
        rows[WIND_FORECAST] = wind
    if scenario.timing == "real":
        forecast = episode.price_forecast
        if forecast is None:
            prior = statistics.mean[FORWARD].mean()
            forecast = plain_price_forecast(
                price, timeline, scenario.clearing, day, prior, episode.clears_late
            )
        rows[PRICE_FORECAST] = timeline.block_means(forecast) if timeline.block > 1 else forecast
        if statistics.late_prices:
            rows |= _published_prices(scenario, episode)
    if scenario.ancillary_limit:
        rows |= _ancillary_rows(scenario, episode)
    if statistics.late_clearing:
        rows |= _provisional_prices(scenario, episode, {FORWARD: price, **rows})
    if statistics.optional_signals and episode.signals is None:
        means = (np.full(len(episode), mean) for mean, _ in statistics.signals.values())
        rows.update(enumerate(means, SIGNALS))
    elif statistics.signals:
        if episode.signals is None or episode.signals.shape[1] != len(statistics.signals):
            raise ValueError(
                f"This scenario shows {len(statistics.signals)} signals of its driver, so the "
                "episode needs `signals` with a column for each."
            )
        rows.update(enumerate(episode.signals.T, SIGNALS))
    return rows


def _provisional_prices(
    scenario: Scenario, episode: Episode, rows: dict[int, Array]
) -> dict[int, Array]:
    """The auction prices among `rows`, with the forecast for each block that clears late."""
    late = np.zeros(len(episode)) if episode.clears_late is None else episode.clears_late
    is_late = scenario.timeline.block_means(late) > 0
    forecast_row = dict(zip(ANCILLARY_PRICE, ANCILLARY_FORECAST, strict=True))
    return {
        row: np.where(is_late, rows[forecast_row.get(price, PRICE_FORECAST)], rows[price])
        for price, row in provisional_rows(scenario).items()
    }


def _published_prices(scenario: Scenario, episode: Episode) -> dict[int, Array]:
    """The last real-time prices that are out as each step ends; before the first, the mean."""
    steps = np.arange(len(episode))
    if episode.price_lag is not None:
        steps = steps - episode.price_lag.astype(int)
    mean = scenario.statistics.mean.mean(1)
    return {
        row: np.where(steps >= 0, episode.table[price, steps.clip(0)], mean[price])
        for price, row in PUBLISHED.items()
    }


def _ancillary_rows(scenario: Scenario, episode: Episode) -> dict[int, Array]:
    """The prices of reserve capacity, and their forecasts where the timing has a use for those."""
    rows = dict(zip(ANCILLARY_PRICE, episode_prices(scenario, episode), strict=True))
    if scenario.timing == "real":
        rows.update(zip(ANCILLARY_FORECAST, episode_forecasts(scenario, episode), strict=True))
    if scenario.block > 1:
        return {row: scenario.timeline.block_means(values) for row, values in rows.items()}
    return rows
