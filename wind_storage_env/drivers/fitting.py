"""Fitting the stochastic model `Fitted` to historical data, and comparing the two."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander
from scipy.optimize import brentq, least_squares
from scipy.special import factorial, ndtr, ndtri
from scipy.stats import rankdata

from wind_storage_env.drivers.calibration import (
    QUARTERS,
    Comparison,
    calibrated,
    has_quarter_hourly_spread,
    nearest_in_spikes,
    pearson,
    summary,
)
from wind_storage_env.drivers.fitted import Fitted, price_ramps, rounded
from wind_storage_env.drivers.process import (
    MAX_SCORE,
    SCORES,
    Process,
    Tilt,
    correlation,
    covariance,
)
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import ANCILLARY_PRICES, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

FORECAST_KNOTS = 9
COMPARED_STEPS = 80_000
USUAL_SHARE = 0.95  # of the reserve capacity prices; the others are spikes
VOLATILITY_HOURS = 8  # over which the volatility of a quarter-hourly spread is measured
VOLATILITY_POWERS = (1.0, 1.5, 2.0, 2.5)  # beyond these, calm hours would have no spread at all
MIN_PROFILE_DAYS = 14  # with fewer days of data, a daily profile is shrunk towards its mean


def _lags(day: int, shortest: int = 1) -> Array:
    return np.unique(np.geomspace(shortest, max(day, 4), 7).round().astype(int))


def _autocorrelation(values: Array, lags: Array) -> Array:
    return np.array([pearson(values[lag:], values[:-lag]) for lag in lags])


def _fit_memory(quantiles: Array, lags: Array, target: Array) -> tuple[float, ...]:
    """The `Process.memory` that gives the values the autocorrelation `target` at `lags`.

    Scores correlated by r give values correlated by the sum of w_k r^k, where w_k is the share of
    the variance in the k-th Hermite polynomial of the score (Mehler's formula).
    """
    nodes, weights = hermegauss(80)
    orders = np.arange(1, 25)
    parts = (weights * np.interp(nodes, SCORES, quantiles)) @ hermevander(nodes, orders[-1])[:, 1:]
    shares = parts**2 / factorial(orders) + 1e-30

    def misfit(memory: Any) -> Array:
        found = correlation(memory, lags)[:, None] ** orders @ shares / shares.sum()
        return (found - target) * np.where(np.isin(lags, lags[[0, -1]]), 5, 1)  # a step, and a day

    slowest = 0.5 ** (1 / (30 * lags[-1]))  # a half-life of a month
    start = (0.5, 0.5 ** (1 / lags[0]), 0.5 ** (1 / lags[-1]))
    return tuple(np.round(least_squares(misfit, start, bounds=(0, [1, slowest, slowest])).x, 6))


def _profile(values: Array, day: int, parts: int) -> tuple[Array, Array]:
    """The mean in each of `parts` parts of the day, and the same for every step."""
    means = values.reshape(-1, parts, day // parts).mean((0, 2))
    means += (values.mean() - means) * max(1 - len(values) / day / MIN_PROFILE_DAYS, 0)
    return means, np.resize(means.repeat(day // parts), len(values))


def _anomaly(values: Array, day: int, parts: int) -> Array:
    return values - _profile(values, day, parts)[1]


def _fit_process(
    values: Array,
    day: int,
    parts: int,
    lags: Array,
    target: Array | None = None,
    shaped: bool = True,
) -> Process:
    mean, means = _profile(values, day, parts if shaped else 1)
    variance, variances = _profile((values - means) ** 2, day, parts)
    standard = (values - means) / np.maximum(np.sqrt(variances), 1e-12)
    quantiles = np.quantile(standard, ndtr(SCORES))
    memory = _fit_memory(
        quantiles, lags, _autocorrelation(standard, lags) if target is None else target
    )
    return Process(rounded(mean), rounded(variance**0.5), rounded(quantiles), memory)


def _error_autocorrelation(total: Array, error: Array, lags: Array) -> Array:
    """The autocorrelation to give the error of a forecast of `total`.

    A real forecast and its error are negatively correlated at short lags, so their sum is smoother
    than either. Independent processes cannot do that, so the error is made as smooth as the sum.
    """
    own = _autocorrelation(error, lags)
    return np.where(lags <= lags[-1] / 8, np.maximum(own, _autocorrelation(total, lags)), own)


def _remainder(total: Array, lags: Array, parts: list[tuple[float, Array]]) -> tuple[float, Array]:
    """The variance and autocorrelation that, with those of `parts`, add up to those of `total`."""
    variance = max(total.var() - sum(v for v, _ in parts), 0.1 * total.var(), 1e-24)
    covariance = total.var() * _autocorrelation(total, lags) - sum(v * a for v, a in parts)
    return variance, np.clip(covariance / variance, 0, 1)


def _wind_given_forecast(
    wind: Array, forecast: Array, bounds: tuple[float, ...]
) -> tuple[Array, ...]:
    """Piecewise linear fits of the wind's mean and std, and their error, raw and scaled."""
    knots = np.linspace(bounds[0], bounds[1], FORECAST_KNOTS)
    basis = np.array([np.interp(forecast, knots, unit) for unit in np.eye(len(knots))]).T
    # A penalty on the slope's changes carries the fit across forecasts that are rare.
    curvature = np.diff(np.eye(len(knots)), 2, axis=0)
    smoother = np.linalg.pinv(basis.T @ basis + 10 * curvature.T @ curvature) @ basis.T
    mean = (smoother @ wind).clip(*bounds)
    error = wind - basis @ mean
    variance = np.maximum(smoother @ error**2, 0.02 * np.mean(error**2) + 1e-24)
    return mean, variance**0.5, error, error / (basis @ variance**0.5)


def _fit_spreads(episode: Episode, day: int, parts: int, farm: bool) -> dict[str, Any]:
    forward = episode.forward_price
    above = episode.buy_price - forward
    below = episode.sell_price - forward
    width = np.abs(above) + np.abs(below)
    level = np.abs(forward)
    share = pearson(width, level) * width.std() / (level.std() or 1) * level.mean()
    share = float(np.clip(share / (width.mean() or 1), 0, 0.9))  # that scales with the price
    per_price = share / (level.mean() or 1)
    size = 1 - share + per_price * level
    std, stds = _profile(width / size, day, parts)
    size = np.maximum(size * stds, 1e-12)
    both = (above + below) / size
    lags = _lags(day)
    memory = _fit_memory(np.quantile(both, ndtr(SCORES)), lags, _autocorrelation(both, lags))
    settings: dict[str, Any] = {
        "spread_base": rounded(1 - share)[0],
        "spread_per_price": rounded(per_price)[0],
    }
    forecast = episode.wind if episode.wind_forecast is None else episode.wind_forecast
    scores = ndtri((rankdata(both) - 0.5) / len(both))
    wind_effect = farm * pearson(scores, _anomaly(forecast, day, parts))
    settings["spread_per_wind"] = rounded(np.clip(wind_effect, -0.9, 0.9))[0]
    for name, spread in (("buy_spread", above), ("sell_spread", below)):
        quantiles = rounded(np.quantile(spread / size, ndtr(SCORES)))
        settings[name] = Process((0.0,), rounded(std), quantiles, memory)
    return settings


def _fit_tilted_memory(scores: Array) -> tuple[tuple[float, ...], Tilt]:
    """The memory and the tilt that give `scores` their autocorrelation in each quarter-hour."""
    quarters = np.arange(QUARTERS)[:, None]
    lags = np.array([*range(1, 3 * QUARTERS + 1), 6 * QUARTERS, 12 * QUARTERS])
    steps = np.arange(lags[-1], len(scores)).reshape(-1, QUARTERS).T
    target = np.array([[pearson(scores[t], scores[t - lag]) for lag in lags] for t in steps])

    def misfit(x: Array) -> Array:
        found = covariance(tuple(x[:3]), Tilt(tuple(x[4:]), x[3]), quarters, quarters - lags)
        return ((found - target) * np.where(lags == 1, 3, 1)).ravel()

    start = [0.5, 0.5, 0.9, 0.9, *np.linspace(-0.3, 0.3, QUARTERS)]
    bounds = [0.0] * 4 + [-0.9] * QUARTERS, [0.999] * 4 + [0.9] * QUARTERS
    best = rounded(least_squares(misfit, start, bounds=bounds).x)
    return best[:3], Tilt(best[4:], best[3])


def _with_quarter_hours(model: Fitted, episode: Episode, power: float) -> Fitted:
    """`model`, with the volatility of a quarter-hourly spread and its pattern within the hour.

    The measured volatility is raised to `power`. Above 1, spikes come in longer runs, while the
    spread keeps its distribution.
    """
    day = model.day_steps
    forward = episode.forward_price
    spread = (episode.buy_price - forward) / model.spread_size(forward)
    mean, means = _profile(spread, QUARTERS, QUARTERS)
    by_hour = _profile((spread - means) ** 2, day, 24)[1]
    by_quarter = _profile((spread - means) ** 2, QUARTERS, QUARTERS)[1]
    stds = np.sqrt(by_hour * by_quarter / by_quarter.mean()) + 1e-12
    standard = (spread - means) / stds
    scores = ndtri((rankdata(standard) - 0.5) / len(standard))

    ramp_scale = rounded(2 * np.abs(np.diff(forward[::QUARTERS])).mean() or 1.0)[0]
    ramps = price_ramps(forward, QUARTERS, ramp_scale).reshape(-1, QUARTERS)
    per_ramp = (ramps * scores.reshape(ramps.shape)).sum(0) / ((ramps**2).sum(0) + 1)
    rest = scores - (ramps * per_ramp).ravel()
    held = VOLATILITY_HOURS * QUARTERS
    measured = np.sqrt((rest**2).reshape(-1, held).mean(1) + 1e-12).repeat(held)
    memory, tilt = _fit_tilted_memory(rest / measured)
    volatility = measured**power * measured.mean() / np.mean(measured**power)
    effect = scores - rest

    # With a varying volatility the score has heavier tails than a normal one. It is shrunk until
    # it leaves the table as seldom, and the table is filled from its own distribution.
    def share_below(score: float) -> float:
        return float(ndtr((score - effect) / volatility).mean())

    shrink = brentq(lambda x: share_below(-MAX_SCORE / x) - ndtr(-MAX_SCORE), 0.01, 10)
    quantiles = np.quantile(standard, [share_below(score / shrink) for score in SCORES])
    process = Process(rounded(np.tile(mean, 24)), rounded(stds[:day]), rounded(quantiles), memory)
    return replace(
        model,
        buy_spread=process,
        sell_spread=process,
        spread_volatility=_fit_process(shrink * volatility, day, 1, _lags(day, held)),
        volatility_steps=held,
        spread_per_ramp=rounded(np.clip(shrink * per_ramp, -0.9, 0.9)),
        ramp_scale=ramp_scale,
        spread_tilt=tilt.weights,
        tilt_memory=tilt.memory,
    )


def _fit_wind(episode: Episode, day: int, parts: int) -> dict[str, Any]:
    wind = episode.wind
    forecast = episode.wind_forecast
    lags = _lags(day)
    both = wind if forecast is None else np.concatenate([wind, forecast])
    bounds = rounded([both.min(), both.max()])
    if forecast is None:
        return {"wind_bounds": bounds, "wind": _fit_process(wind, day, parts, lags)}
    mean, std, error, standard = _wind_given_forecast(wind, forecast, bounds)
    anomaly = _anomaly(wind, day, parts)
    of_error = _error_autocorrelation(anomaly, error, lags)
    of_forecast = _remainder(anomaly, lags, [(error.var(), of_error)])[1]
    return {
        "wind_bounds": bounds,
        "wind_mean": rounded(mean),
        "wind_std": rounded(std),
        "wind": _fit_process(forecast, day, parts, lags, of_forecast),
        "wind_error": _fit_process(standard, day, parts, lags, of_error, shaped=False),
    }


def _fit_prices(episode: Episode, day: int, parts: int, farm: bool) -> dict[str, Any]:
    price = episode.forward_price
    held = _held_steps(day, price)
    lags = _lags(day, held)
    anomaly = _anomaly(price, day, parts)
    forecast = episode.wind if episode.wind_forecast is None else episode.wind_forecast
    wind, expected = (_anomaly(x, day, parts) for x in (episode.wind, forecast))
    # The slope on the forecast that gives the price its recorded covariance with the wind itself.
    informed = farm and pearson(expected, wind) > 0.5
    through = wind if informed else expected
    slope = rounded(farm * (anomaly @ through) / (expected @ through or 1))[0]
    settings: dict[str, Any] = {"price_steps": held, "price_per_wind": slope}
    others = [(slope**2 * expected.var(), _autocorrelation(expected, lags))]
    if episode.price_forecast is not None:
        error = price - episode.price_forecast
        price = episode.price_forecast
        others.append((error.var(), _error_autocorrelation(anomaly, error, lags)))
        settings["price_error"] = _fit_process(error, day, parts, lags, others[-1][1], shaped=False)
    variance, target = _remainder(anomaly, lags, others)
    base = _fit_process(price - slope * forecast, day, parts, lags, target)
    std = np.array(base.std) * np.sqrt(variance / (np.mean(np.square(base.std)) or 1))
    return {**settings, "price": replace(base, std=rounded(std))}


def _held_steps(day: int, *prices: Array) -> int:
    """The steps for which all of `prices` stay the same."""
    changes = np.flatnonzero(np.diff(prices).any(0)) + 1
    return int(np.gcd.reduce([day, *changes]))


def _fit_reserve_prices(episode: Episode, day: int, parts: int) -> dict[str, Any]:
    """Fit each reserve capacity price as a factor on its daily profile, which keeps its sign.

    A few spikes would dominate the fit. So the profile is that of the clipped prices, and the
    autocorrelation is that of the ranks.
    """
    recorded = {name: getattr(episode, name) for name in ANCILLARY_PRICES}
    recorded = {name: price for name, price in recorded.items() if price is not None}
    if not recorded:
        return {}
    held = _held_steps(day, *recorded.values())
    lags = _lags(min(7 * day, len(episode) // 2), held)
    settings: dict[str, Any] = {"ancillary_steps": held}
    for name, price in recorded.items():
        size = np.abs(price)
        usual = size.clip(0, np.quantile(size[size > 0], USUAL_SHARE)) if size.any() else size
        # It is not shrunk to flat, since the factor would then hold the rest of the day's shape.
        profile = usual.reshape(-1, parts, day // parts).mean((0, 2))
        sizes = np.resize(profile.repeat(day // parts), len(price))
        factor = price / np.maximum(sizes, 1e-12)
        # A time of day at which capacity was never paid says nothing of the factor.
        quantiles = np.quantile(factor[sizes > 0] if size.any() else factor, ndtr(SCORES))
        scores = ndtri((rankdata(factor) - 0.5) / len(factor))
        memory = _fit_memory(SCORES, lags, _autocorrelation(scores, lags))
        settings[name] = Process((0.0,), rounded(profile), rounded(quantiles), memory)
    return settings


def fit(episode: Episode, day: int) -> Fitted:
    """Fit the model to `episode`, which consists of whole days of `day` steps."""
    hours = 24 if day % 24 == 0 else day
    farm = bool(episode.wind.min() >= 0)
    # Unlike the weather, a load follows a timetable within the hour, and does not move the market.
    return Fitted(
        day_steps=day,
        **_fit_wind(episode, day, hours if farm else day),
        **_fit_prices(episode, day, hours, farm),
        **_fit_spreads(episode, day, hours, farm),
        **_fit_reserve_prices(episode, day, hours),
    )


def fitted_scenario(scenario: Scenario) -> Scenario:
    """A historical scenario, with its data replaced by a model fitted to its training period."""
    model = Extras(scenario.driver).model(scenario)
    if model is None:
        raise ValueError(
            f"{scenario.name} has no historical data to fit. Give a site file, or a built-in site "
            "such as dk1-2021."
        )
    if isinstance(model, Fitted) and hasattr(scenario.driver, "whole"):
        training = _training_period(scenario)
        model = calibrated(model, scenario, training)
        is_long = len(training) >= 2 * MIN_PROFILE_DAYS * model.day_steps
        if is_long and has_quarter_hourly_spread(training, model.day_steps):
            candidates = [_with_quarter_hours(model, training, x) for x in VOLATILITY_POWERS]
            model = nearest_in_spikes(candidates, scenario, training)
        model = replace(model, exact_spread=model.buy_spread == model.sell_spread)
    return scenario.replace(
        name=f"{scenario.name}-fitted",
        description=f"A generator fitted to the training period of {scenario.name}",
        driver=model,
        episode_steps=scenario.for_training().steps,
    )


def _training_period(scenario: Scenario) -> Episode:
    record: Any = scenario.driver
    return record.whole(scenario, "train")


def side_by_side(scenario: Scenario, seed: int = 0, fitted: Scenario | None = None) -> Comparison:
    """Each statistic of the training period, with its mean over simulated periods as long.

    :param scenario: one with historical data
    :param seed: of the first of those periods
    :param fitted: its `fitted_scenario`, if that is at hand
    """
    model = fitted or fitted_scenario(scenario)
    training = _training_period(scenario)
    model = model.replace(episode_steps=len(training))
    # Short periods differ more, so it takes more of them.
    periods = int(np.clip(COMPARED_STEPS // len(training), 20, 200))
    rows = [summary(scenario, model.sample(seed + i)) for i in range(periods)]
    return {
        name: (float(value), float(np.mean([row[name] for row in rows])))
        for name, value in summary(scenario, training).items()
        if all(name in row for row in rows)
    }
