"""A fitted model's goodness of fit, and its calibration by simulation where the fit is poor.

`fit` fits each process separately. With weak forecasts, their sum loses the correlation of price
and wind, and the forecast error of a price spike turns into a run of negative prices.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from wind_storage_env.drivers.fitted import Fitted, rounded
from wind_storage_env.drivers.process import SCORES
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import ANCILLARY_PRICES, SERIES, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

# Each statistic's value in the historical data and in the model, by its name.
Comparison = dict[str, tuple[float, float]]

# A model that is this near to the historical data is left as it is.
CORRELATION_TOLERANCE = 0.05
NEGATIVE_SHARE_TOLERANCE = (0.003, 0.01)  # within these, half the data's own share
SIMULATED_STEPS = 100_000
SHORT_EPISODES = 1000
FIRST_SEED = 1_000_000  # apart from the episodes on which the model is then judged
QUARTERS = 4  # in an hour
SPIKE_SHARE = 0.05  # the widest spreads, which count as spikes
MAX_WIND_SLOPE = 8  # standard deviations of the price per one of the wind


def pearson(a: Array, b: Array) -> float:
    """The correlation of two series; 0 if either is constant."""
    return float(np.corrcoef(a, b)[0, 1]) if len(a) > 1 and np.ptp(a) and np.ptp(b) else 0.0


def has_quarter_hourly_spread(episode: Episode, day: int) -> bool:
    """Whether one imbalance price, which is not the day-ahead price, is set every quarter-hour."""
    is_one_price = np.array_equal(episode.buy_price, episode.sell_price)
    if day != 24 * QUARTERS or not is_one_price or len(episode) % day:
        return False
    by_hour = episode.buy_price.reshape(-1, QUARTERS)
    spread = episode.buy_price - episode.forward_price
    return bool(np.mean(np.ptp(by_hour, axis=1) > 0) > 0.5 and np.mean(spread != 0) > 0.5)


def summary(scenario: Scenario, episode: Episode) -> dict[str, float]:
    """The statistics on which a model is compared with historical data, by name."""
    row = {}
    forward = episode.forward_price
    for name, values in zip(SERIES, episode.table, strict=True):
        name = name.replace("_", " ")
        row[f"{name}: mean"] = values.mean()
        row[f"{name}: deviation"] = values.std()
        for hours in (1, 24) if name in ("wind", "forward price") else ():
            lag = max(round(hours / scenario.step_hours), 1)
            label = f"{name}: autocorrelation at {lag * scenario.step_hours:.3g} h"
            row[label] = pearson(values[lag:], values[:-lag])
    row["wind-price correlation"] = pearson(episode.wind, forward)
    row["share of negative forward prices"] = np.mean(forward < 0)
    row["share of negative sell prices"] = np.mean(episode.sell_price < 0)
    row["buy price: 99.9th percentile"] = np.quantile(episode.buy_price, 0.999)
    if has_quarter_hourly_spread(episode, scenario.day_steps):
        row |= _spread_summary(episode)
    for name in ANCILLARY_PRICES:
        if (prices := getattr(episode, name)) is not None:
            row |= _capacity_summary(name.replace("_", " "), prices, scenario.day_steps)
    if episode.wind_forecast is not None:
        steps = np.arange(len(episode))
        ahead = steps - scenario.timeline.signing_step(steps)
        error = episode.wind - episode.wind_forecast
        for part in np.array_split(np.unique(ahead), min(scenario.timeline.period, 3)):
            first, last = part[[0, -1]] * scenario.step_hours
            label = f"wind forecast: RMS error {first:g} to {last:g} h ahead"
            row[label] = np.sqrt(np.mean(error[np.isin(ahead, part)] ** 2))
    if episode.price_forecast is not None:
        row["price forecast: RMS error"] = np.sqrt(np.mean((forward - episode.price_forecast) ** 2))
    if not Extras(scenario.driver).has_plant(scenario):
        return {name: value for name, value in row.items() if not name.startswith("wind")}
    return row


def _spike_persistence(episode: Episode, lag: int) -> float:
    """The share of the spread's spikes that are followed by another, `lag` steps later."""
    size = np.abs(episode.buy_price - episode.forward_price)
    is_spike = size >= np.quantile(size, 1 - SPIKE_SHARE)
    return float((is_spike[lag:] & is_spike[:-lag]).sum() / is_spike.sum())


def _spread_summary(episode: Episode) -> dict[str, float]:
    """The spikes of a quarter-hourly spread, their persistence, and the pattern within the hour."""
    spread = episode.buy_price - episode.forward_price
    row = {
        "spread: 1st percentile": np.quantile(spread, 0.01),
        "spread: 99th percentile": np.quantile(spread, 0.99),
        "spread: size of the widest 5%": np.quantile(np.abs(spread), 1 - SPIKE_SHARE),
    }
    for lag in (1, QUARTERS, 24 * QUARTERS):
        later = f"{lag / QUARTERS:g} h"
        row[f"spread: autocorrelation at {later}"] = pearson(spread[lag:], spread[:-lag])
        row[f"share of the widest 5% with another {later} later"] = _spike_persistence(episode, lag)
    ramps = np.diff(episode.forward_price[::QUARTERS])
    for quarter in range(QUARTERS):
        name = f"spread in quarter {quarter + 1}"
        steps = np.arange(quarter, len(spread), QUARTERS)
        row[f"{name}: deviation"] = spread[steps].std()
        row[f"{name}: autocorrelation at 0.25 h"] = pearson(
            spread[steps[1:]], spread[steps[1:] - 1]
        )
        row[f"{name}: day-ahead ramp correlation"] = pearson(spread[steps[:-1]], ramps)
    return row


def _capacity_summary(name: str, prices: Array, day: int) -> dict[str, float]:
    """Rank statistics of a reserve capacity price, since a few spikes dominate its moments."""
    ranks = np.searchsorted(np.sort(prices), prices)
    return {
        f"{name}: average": prices.mean(),
        f"{name}: median": float(np.median(prices)),
        f"{name}: 99th percentile": float(np.quantile(prices, 0.99)),
        f"{name}: rank autocorrelation at 24 h": pearson(ranks[day:], ranks[:-day]),
    }


def _tolerance(name: str, comparison: Comparison) -> float:
    """How far the model's value of a statistic may be from the data's."""
    recorded = abs(comparison[name][0])
    if name.startswith("share of"):
        return max(0.02, 0.5 * recorded)
    if "autocorrelation" in name:
        return 0.25 if name.endswith("24 h") else 0.15
    if name.endswith("correlation"):
        return 0.1
    if name.endswith("mean"):  # it may be near 0
        return 0.15 * max(recorded, comparison[name.replace("mean", "deviation")][0])
    # The highest historical prices depend on a few hours, so they are noisy.
    return (0.6 if name.endswith("percentile") else 0.3) * recorded


def misfits(comparison: Comparison) -> list[str]:
    """A phrase for each statistic in which the model is far from the historical data."""
    return [
        f"{name} is {modelled:.3g} against {recorded:.3g}"
        for name, (recorded, modelled) in comparison.items()
        if abs(modelled - recorded) > _tolerance(name, comparison) + 1e-9
    ]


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


def nearest_in_spikes(candidates: list[Fitted], scenario: Scenario, record: Episode) -> Fitted:
    """The model whose spikes persist from one step to the next most nearly as in the data.

    :param candidates: fitted to `record`
    :param scenario: the historical one, which gives the market
    :param record: the training period
    :return: one of `candidates`
    """
    seeds = range(FIRST_SEED, FIRST_SEED + max(SIMULATED_STEPS // len(record), 4))

    def distance(model: Fitted) -> float:
        market = scenario.replace(driver=model, episode_steps=len(record))
        found = np.mean([_spike_persistence(market.sample(seed), 1) for seed in seeds])
        return float(abs(found - _spike_persistence(record, 1)))

    return min(candidates, key=distance)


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
