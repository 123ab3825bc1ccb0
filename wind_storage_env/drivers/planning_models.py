"""The models that policies plan with on historical data, given the paper's or learned forecasts.

No real forecast is this good, so every policy that uses them scores too well.

The recent errors reach it as signals in the observation, so a policy needs no memory.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from wind_storage_env.drivers.fitted import Fitted
from wind_storage_env.drivers.process import Process
from wind_storage_env.model.driver import Outlook, Statistics, spread_evenly
from wind_storage_env.model.episode import BUY, FORWARD, SELL, SERIES, WIND, Episode, View
from wind_storage_env.model.rules import clip
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

# The first signals: the recent size of each over its size in the training period.
RATIOS = ("output_error_ratio", "price_error_ratio", "spread_ratio")
# The others are the spread's forecast: its slope on the output forecast, then its profile.
SLOPE = len(RATIOS)
SPREAD_MEMORY_HOURS = 12  # the least time for which the last real-time price is informative
MAX_SHIFT = 0.9  # of the midpoint of buy and sell price, as a share of half their spread


def _error_sizes(scenario: Scenario) -> Array:
    """The relative error by look-ahead, from 1% at the next step to 10% at the last."""
    return np.linspace(0.01, 0.10, max(40, 2 * scenario.lead, scenario.timeline.window))


def _with_error(values: Array, noise: Array, sizes: Array) -> Array:
    """Add relative errors of the given `sizes`: uniform for the wind, and normal for prices."""
    errors = noise[..., [0, 1, 2, 2], :]  # the buy and sell price come from one real-time price
    errors[..., WIND, :] = 2 * ndtr(errors[..., WIND, :]) - 1
    noisy = values * (1 + sizes * errors)
    noisy[..., SELL, :] = noisy[..., BUY:, :].min(-2)
    return noisy


@dataclass(frozen=True)
class NoisyForesight:
    """A planning model: those forecasts as far as they reach, and `model` beyond them."""

    model: Fitted

    def statistics(self, scenario: Scenario) -> Statistics:
        """The model's statistics, with a signal for each series and look-ahead."""
        base = self.model.statistics(scenario)
        signals = {
            f"{name}_outlook_{h + 1}": (base.mean[row].mean(), base.std[row].mean())
            for row, name in enumerate(SERIES)
            for h in range(len(_error_sizes(scenario)))
        }
        return replace(base, signals=signals)

    def signals(self, scenario: Scenario, episode: Episode, rng: np.random.Generator) -> Array:
        """The forecasts that are shown in each step of `episode`, with errors from `rng`."""
        sizes = _error_sizes(scenario)
        steps = len(episode)
        ahead = np.arange(steps)[:, None] + 1 + np.arange(len(sizes))
        truth = episode.table.take(ahead, axis=1, mode="clip").transpose(1, 0, 2)
        return _with_error(truth, rng.standard_normal(truth.shape), sizes).reshape(steps, -1)

    def future(self, scenario: Scenario, view: View, noise: Array) -> Array:
        """Paths of the wind and prices, given what `view` shows: see `Driver.future`."""
        paths = self.model.future(scenario, view, noise)
        sizes = _error_sizes(scenario)[: noise.shape[-1] - 1]
        forecasts = view.signals.reshape(len(view), 1, 4, -1)[..., : len(sizes)]
        reach = slice(1, len(sizes) + 1)
        paths[..., reach] = _with_error(forecasts, noise[..., reach], sizes)
        return paths

    def describe(self, scenario: Scenario, view: View, horizon: int) -> Outlook:
        """The distribution of the next `horizon` steps, given what `view` shows."""
        return Outlook.of_paths(self.future(scenario, view, spread_evenly(horizon)))


@dataclass(frozen=True)
class Adaptive:
    """`model`, centred on the learned forecasts, with its errors scaled to their recent size.

    :param model: fitted to the training period
    :param parts: the number of parts of the day, each of which has a signal for its spread
    """

    model: Fitted
    parts: int

    def statistics(self, scenario: Scenario) -> Statistics:
        """The model's statistics, with the mean and scale of each signal."""
        base = self.model.statistics(scenario)
        middle = (base.mean[BUY] + base.mean[SELL]).mean() / 2 - base.mean[FORWARD].mean()
        typical = 0.0 if self.model.buy_spread == self.model.sell_spread else float(middle)
        price_scale = float(base.std[BUY].mean())
        signals = dict.fromkeys(RATIOS, (1.0, 1.0))
        signals["spread_per_output"] = (0.0, price_scale / (base.std[WIND].mean() or 1.0))
        signals |= {f"spread_forecast_{part}": (typical, price_scale) for part in range(self.parts)}
        return replace(base, signals=signals, optional_signals=True)

    def describe(self, scenario: Scenario, view: View, horizon: int) -> Outlook:
        """The distribution of the next `horizon` steps, given what `view` shows."""
        return Outlook.of_paths(self._paths(scenario, view, horizon, noise=None))

    def future(self, scenario: Scenario, view: View, noise: Array) -> Array:
        """Paths of the wind and prices, given what `view` shows: see `Driver.future`."""
        return self._paths(scenario, view, noise.shape[-1], noise)

    def _paths(self, scenario: Scenario, view: View, horizon: int, noise: Array | None) -> Array:
        """By observation, sample, series and step. With no `noise`, `Fitted.marginals`."""

        def drawn(model: Fitted, seen: View) -> Array:
            if noise is None:
                return model.marginals(seen, horizon)
            return model.future(scenario, seen, noise)

        if np.isnan(view.signals[0, 0]):  # nothing is observed
            return drawn(self.model, view)
        ratios = [tuple(row) for row in view.signals[:, :SLOPE].tolist()]
        if len(set(ratios)) == 1:
            paths = drawn(_rescaled(self.model, *ratios[0]), view)
        else:
            models = (_rescaled(self.model, *row) for row in ratios)
            paths = np.concatenate([drawn(m, view[i : i + 1]) for i, m in enumerate(models)])
        low, high = self.model.wind_bounds
        _center_wind(paths, np.ascontiguousarray(view.wind_forecast), scenario.lead, low, high)
        day = self.model.day_steps
        part = np.arange(view.phase, view.phase + horizon) % day * self.parts // day
        memory = float(max(scenario.lead, SPREAD_MEMORY_HOURS / scenario.step_hours))
        two_sided = self.model.buy_spread.quantiles[0] >= 0 >= self.model.sell_spread.quantiles[-1]
        _center_spreads(paths, np.ascontiguousarray(view.signals), part, memory, two_sided)
        return paths


@kernel
def _forecast_weight(step: int, memory: float) -> float:
    """The weight of a learned forecast `step` steps ahead, against the latest observations."""
    return min(step / memory, 1.0) ** 2


@kernel
def _means(paths: Array) -> Array:
    """The mean of one observation's samples, by series and step."""
    samples, series, steps = paths.shape
    total = np.zeros(series * steps)
    for sample in paths.reshape(samples, -1):
        for j in range(len(total)):
            total[j] += sample[j]
    for j in range(len(total)):
        total[j] /= samples
    return total.reshape(series, steps)


@kernel
def _center_wind(paths: Array, forecast: Array, lead: int, low: float, high: float) -> None:
    """Move the wind's mean to its forecast, which already uses all that was known at the gate."""
    for i in range(len(paths)):
        means = _means(paths[i])
        for t in range(min(forecast.shape[1], paths.shape[3])):
            if np.isnan(forecast[i, t]):
                break
            mean = means[WIND, t]
            target = mean + _forecast_weight(t, lead) * (forecast[i, t] - mean)
            # Each path moves by one share of its way to the bound, so that none passes it.
            bound = max(high, target) if target > mean else min(low, target)
            share = (target - mean) / (bound - mean) if bound != mean else 0.0
            for k in range(paths.shape[1]):
                paths[i, k, WIND, t] += share * (bound - paths[i, k, WIND, t])


@kernel
def _center_spreads(
    paths: Array, signals: Array, part: Array, memory: float, two_sided: bool
) -> None:
    """Move the middle of the real-time prices to the forward price and its learned spread.

    :param part: of the day, for each step
    :param memory: the steps for which the last real-time price is informative
    :param two_sided: whether the two prices must stay on their sides of the forward price. Each
        spread is then stretched, and not shifted.
    """
    batch, samples, _, steps = paths.shape
    for i in range(batch):
        means = _means(paths[i])
        for t in range(steps):
            learned = signals[i, SLOPE + 1 + part[t]] + signals[i, SLOPE] * means[WIND, t]
            middle = (means[BUY, t] + means[SELL, t]) / 2 - means[FORWARD, t]
            shift = _forecast_weight(t, memory) * (learned - middle)
            if not two_sided:
                for k in range(samples):
                    paths[i, k, BUY, t] += shift
                    paths[i, k, SELL, t] += shift
                continue
            reach = MAX_SHIFT * (means[BUY, t] - means[SELL, t]) / 2
            shift = clip(middle + shift, min(-reach, middle), max(reach, middle)) - middle
            for row in (BUY, SELL):
                spread = means[row, t] - means[FORWARD, t]
                stretch = max((spread + shift) / spread, 0.0) if abs(spread) > 1e-9 else 1.0
                for k in range(samples):
                    forward = paths[i, k, FORWARD, t]
                    paths[i, k, row, t] = forward + stretch * (paths[i, k, row, t] - forward)


@lru_cache(maxsize=256)
def _rescaled(model: Fitted, output: float, price: float, spread: float) -> Fitted:
    """`model`, with unbiased forecasts, and its errors and spreads times these ratios."""

    def times(ratio: float, process: Process) -> Process:
        return replace(process, mean=(0.0,), std=tuple(ratio * std for std in process.std))

    if model.wind_error is not None and model.wind_mean is not None:
        knots = np.linspace(model.wind_bounds[0], model.wind_bounds[1], len(model.wind_mean))
        model = replace(model, wind_mean=tuple(knots), wind_error=times(output, model.wind_error))
    if model.price_error is not None:
        model = replace(model, price_error=times(price, model.price_error))
    buy_spread = times(spread, model.buy_spread)
    return replace(model, buy_spread=buy_spread, sell_spread=times(spread, model.sell_spread))
