"""Goodness of fit: statistics that compare a stochastic model with its historical data."""

import numpy as np

from wind_storage_env.model.episode import ANCILLARY_PRICES, SERIES, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

# Each statistic's value in the historical data and in the model, by its name.
Comparison = dict[str, tuple[float, float]]


def pearson(a: Array, b: Array) -> float:
    """The correlation of two series; 0 if either is constant."""
    return float(np.corrcoef(a, b)[0, 1]) if len(a) > 1 and np.ptp(a) and np.ptp(b) else 0.0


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
