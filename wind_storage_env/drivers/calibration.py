"""Correct a fitted generator, by simulation, where its prices do not behave as the record's do.

`fit` takes each process on its own. Where the forecasts say little, as plain ones do, their sum
loses the price's link to the wind, and a spike's forecast error becomes a run of negative prices.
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

# A generator that is this near to the record is left as it is.
CORRELATION_TOLERANCE = 0.05
NEGATIVE_SHARE_TOLERANCE = (0.003, 0.01)  # within these, half the record's own share
SIMULATED_STEPS = 100_000
STRETCHES = 1000
FIRST_SEED = 1_000_000  # apart from the episodes on which the generator is then judged
STRONGEST_PULL = 8  # deviations of the price for one of the wind


def calibrated(model: Fitted, scenario: Scenario, record: Episode) -> Fitted:
    """`model`, with the record's wind-price correlation and its share of negative forward prices.

    :param model: what `fit` made of `record`
    :param scenario: the recorded one, for its market
    :param record: the training period
    :return: `model` itself if it is near enough in both
    """
    periods = int(np.clip(SIMULATED_STEPS // len(record), 4, 100))
    market = scenario.replace(driver=model, episode_steps=len(record))
    wanted = pearson(record.wind, record.forward_price)

    def simulated(candidate: Fitted) -> list[Episode]:
        seeds = range(FIRST_SEED, FIRST_SEED + periods)
        return [candidate.sample(market, np.random.default_rng(seed)) for seed in seeds]

    def excess_correlation(episodes: list[Episode]) -> float:
        return float(np.mean([pearson(e.wind, e.forward_price) for e in episodes])) - wanted

    episodes = simulated(model)
    negative = np.mean([episode.forward_price < 0 for episode in episodes])
    recorded_negative = np.mean(record.forward_price < 0)
    tolerance = np.clip(recorded_negative / 2, *NEGATIVE_SHARE_TOLERANCE)
    is_correlated = abs(excess_correlation(episodes)) <= CORRELATION_TOLERANCE
    if is_correlated and abs(negative - recorded_negative) <= tolerance:
        return model

    # Prices drift for months, so a few long episodes would miss their distribution by chance.
    short_market = market.replace(episode_steps=max(2 * scenario.day_steps, scenario.lead + 1))

    def corrected(pull: float) -> Fitted:
        pulled = _pulled_by_wind(model, pull, record)
        rng = np.random.default_rng(FIRST_SEED)
        stretches = [pulled.sample(short_market, rng) for _ in range(STRETCHES)]
        return _with_recorded_prices(pulled, stretches, record)

    def miss(pull: float) -> float:
        return excess_correlation(simulated(corrected(pull)))

    if not (record.wind.std() and record.forward_price.std()):
        return corrected(0.0)
    # The correlation rises with the pull. If none is enough, the strongest is nearest.
    unit = record.forward_price.std() / record.wind.std()
    unpulled = miss(0.0)
    strongest = -np.copysign(STRONGEST_PULL * unit, unpulled)
    if unpulled * miss(strongest) > 0:
        return corrected(strongest)
    return corrected(brentq(miss, 0.0, strongest, xtol=0.01 * unit))


def _pulled_by_wind(model: Fitted, pull: float, record: Episode) -> Fitted:
    """`model`, with each MWh of wind adding `pull` to the price, forecast or not."""
    forecast = record.wind_forecast
    if forecast is None:
        return replace(model, price_per_wind=rounded(model.price_per_wind + pull)[0])
    informed = pearson(record.wind, forecast)
    wind_per_forecast = informed * record.wind.std() / (forecast.std() or 1)
    error = model.price_error
    if error is not None:
        # The wind's surprise is now part of the price forecast's error, which must not grow by it.
        explained = pull**2 * record.wind.var() * (1 - informed**2)
        left = max(1 - explained / (np.mean(np.square(error.std)) or 1), 0.05)
        error = replace(error, std=rounded(np.sqrt(left) * np.array(error.std)))
    return replace(
        model,
        price_per_wind=rounded(model.price_per_wind + pull * wind_per_forecast)[0],
        price_per_surprise=rounded(pull)[0],
        price_error=error,
    )


def _with_recorded_prices(model: Fitted, episodes: list[Episode], record: Episode) -> Fitted:
    """`model`, with each quantile of its `episodes`' forward prices mapped to the record's."""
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
