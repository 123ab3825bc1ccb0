"""Calibrate a fitted model by simulation, where its prices do not behave like the historical ones.

`fit` fits each process separately. With weak forecasts, their sum loses the correlation of price
and wind, and the forecast error of a price spike turns into a run of negative prices.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from wind_storage_env.drivers.fitted import Fitted, rounded
from wind_storage_env.drivers.likeness import pearson
from wind_storage_env.drivers.process import SCORES
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario

# A model that is this near to the historical data is left as it is.
CORRELATION_TOLERANCE = 0.05
NEGATIVE_SHARE_TOLERANCE = (0.003, 0.01)  # within these, half the data's own share
SIMULATED_STEPS = 100_000
SHORT_EPISODES = 1000
FIRST_SEED = 1_000_000  # apart from the episodes on which the model is then judged
MAX_WIND_SLOPE = 8  # standard deviations of the price per one of the wind


def calibrated(model: Fitted, scenario: Scenario, record: Episode) -> Fitted:
    """`model`, with the data's wind-price correlation and its share of negative forward prices.

    :param model: what `fit` made of `record`
    :param scenario: the historical one, which gives the market
    :param record: the training period
    :return: `model` itself if both are within tolerance
    """
    periods = int(np.clip(SIMULATED_STEPS // len(record), 4, 100))
    market = scenario.replace(driver=model, episode_steps=len(record))
    target = pearson(record.wind, record.forward_price)

    def simulated(candidate: Fitted) -> list[Episode]:
        seeds = range(FIRST_SEED, FIRST_SEED + periods)
        return [candidate.sample(market, np.random.default_rng(seed)) for seed in seeds]

    def excess_correlation(episodes: list[Episode]) -> float:
        return float(np.mean([pearson(e.wind, e.forward_price) for e in episodes])) - target

    episodes = simulated(model)
    negative = np.mean([episode.forward_price < 0 for episode in episodes])
    recorded_negative = np.mean(record.forward_price < 0)
    tolerance = np.clip(recorded_negative / 2, *NEGATIVE_SHARE_TOLERANCE)
    is_correlated = abs(excess_correlation(episodes)) <= CORRELATION_TOLERANCE
    if is_correlated and abs(negative - recorded_negative) <= tolerance:
        return model

    # Prices drift for months, so a few long episodes would miss their distribution by chance.
    short_market = market.replace(episode_steps=max(2 * scenario.day_steps, scenario.lead + 1))

    def corrected(slope: float) -> Fitted:
        adjusted = _with_wind_slope(model, slope, record)
        rng = np.random.default_rng(FIRST_SEED)
        samples = [adjusted.sample(short_market, rng) for _ in range(SHORT_EPISODES)]
        return _with_recorded_prices(adjusted, samples, record)

    def error_at(slope: float) -> float:
        return excess_correlation(simulated(corrected(slope)))

    if not (record.wind.std() and record.forward_price.std()):
        return corrected(0.0)
    # The correlation rises with the slope. If no slope reaches the target, take the steepest.
    unit = record.forward_price.std() / record.wind.std()
    at_zero = error_at(0.0)
    steepest = -np.copysign(MAX_WIND_SLOPE * unit, at_zero)
    if at_zero * error_at(steepest) > 0:
        return corrected(steepest)
    return corrected(brentq(error_at, 0.0, steepest, xtol=0.01 * unit))


def _with_wind_slope(model: Fitted, slope: float, record: Episode) -> Fitted:
    """`model`, with each MWh of wind adding `slope` to the price, forecast or not."""
    forecast = record.wind_forecast
    if forecast is None:
        return replace(model, price_per_wind=rounded(model.price_per_wind + slope)[0])
    informed = pearson(record.wind, forecast)
    wind_per_forecast = informed * record.wind.std() / (forecast.std() or 1)
    error = model.price_error
    if error is not None:
        # The wind's surprise is now part of the price forecast's error, which must not grow by it.
        explained = slope**2 * record.wind.var() * (1 - informed**2)
        left = max(1 - explained / (np.mean(np.square(error.std)) or 1), 0.05)
        error = replace(error, std=rounded(np.sqrt(left) * np.array(error.std)))
    return replace(
        model,
        price_per_wind=rounded(model.price_per_wind + slope * wind_per_forecast)[0],
        price_per_surprise=rounded(slope)[0],
        price_error=error,
    )


def _with_recorded_prices(model: Fitted, episodes: list[Episode], record: Episode) -> Fitted:
    """`model`, with each quantile of its `episodes`' forward prices mapped to the data's."""
    prices = record.forward_price
    # Two more points, on either side of zero, keep the share of negative prices exact.
    last_negative = max((prices < 0).sum() - 1, 0)
    around_zero = np.array([last_negative, last_negative + 1]) / (len(prices) - 1)
    shares = np.unique(np.concatenate([[0, 1], ndtr(SCORES), around_zero.clip(0, 1)]))
    drawn = np.concatenate([episode.forward_price for episode in episodes])
    return replace(
        model,
        drawn_prices=rounded(np.quantile(drawn, shares)),
        recorded_prices=rounded(np.quantile(prices, shares)),
    )
