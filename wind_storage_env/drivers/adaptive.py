"""What policies plan with on a record with learned forecasts: a model that follows the record.

It follows by signals, so that a policy still needs nothing but its observation.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from wind_storage_env.drivers.fitted import Fitted
from wind_storage_env.drivers.process import Process
from wind_storage_env.model.driver import Outlook, Statistics
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.view import View
from wind_storage_env.support.checks import Array

# The first signals: the recent size of each over its size in the training period.
RATIOS = ("output_error_ratio", "price_error_ratio", "spread_ratio")
# The others are the spread's forecast: its slope on the output forecast, then its profile.
SLOPE = len(RATIOS)
SPREAD_MEMORY_HOURS = 12  # the least time for which the last real-time price says something
STRONGEST_TILT = 0.9  # of two prices' width, by which their middle may leave the forward price


@dataclass(frozen=True)
class Adaptive:
    """`model`, with errors of their recent size, around the learned forecasts.

    :param model: fitted to the training period
    :param parts: of the day, each of which has a signal for its spread
    """

    model: Fitted
    parts: int

    def statistics(self, scenario: Scenario) -> Statistics:
        """The model's, with the signals. At their means they change nothing but the spread's."""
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
        """Paths of the four series, given what `view` shows: see `Driver.future`."""
        return self._paths(scenario, view, noise.shape[-1], noise)

    def _paths(self, scenario: Scenario, view: View, horizon: int, noise: Array | None) -> Array:
        """By observation, sample, series and step. With no `noise`, `Fitted.marginals`."""

        def drawn(model: Fitted, seen: View) -> Array:
            if noise is None:
                return model.marginals(seen, horizon)
            return model.future(scenario, seen, noise)

        if np.isnan(view.signals[0, 0]):  # a blind view
            return drawn(self.model, view)
        ratios = [tuple(row) for row in view.signals[:, :SLOPE].tolist()]
        if len(set(ratios)) == 1:
            paths = drawn(_rescaled(self.model, *ratios[0]), view)
        else:
            models = (_rescaled(self.model, *row) for row in ratios)
            paths = np.concatenate([drawn(m, view[i : i + 1]) for i, m in enumerate(models)])
        self._center_wind(scenario, view, paths)
        self._center_spreads(scenario, view, paths)
        return paths

    def _center_wind(self, scenario: Scenario, view: View, paths: Array) -> None:
        """Move the wind's mean to its forecast, which already holds all that its gate knew."""
        forecast = view.wind_forecast[:, None, : paths.shape[-1]]
        shown = int(np.count_nonzero(~np.isnan(forecast[0])))
        wind = paths[:, :, WIND, :shown]
        mean = wind.mean(1, keepdims=True)
        wanted = mean + _trust(shown, scenario.lead) * (forecast[..., :shown] - mean)
        low = np.minimum(self.model.wind_bounds[0], wanted)
        high = np.maximum(self.model.wind_bounds[1], wanted)
        # Each path moves by one share of its way to the bound, so that none passes it.
        bound = np.where(wanted > mean, high, low)
        room = bound - mean
        share = np.divide(wanted - mean, room, out=np.zeros_like(room), where=room != 0)
        wind += share * (bound - wind)

    def _center_spreads(self, scenario: Scenario, view: View, paths: Array) -> None:
        """Move the middle of the real-time prices to the forward price and its learned spread."""
        horizon = paths.shape[-1]
        day = self.model.day_steps
        part = (view.phase + np.arange(horizon)) % day * self.parts // day
        profile = view.signals[:, SLOPE + 1 + part]
        learned = profile + view.signals[:, SLOPE, None] * paths[:, :, WIND].mean(1)
        memory = max(scenario.lead, SPREAD_MEMORY_HOURS / scenario.step_hours)

        forward = paths[:, :, FORWARD, None]
        spreads = paths[:, :, BUY:] - forward
        means = spreads.mean(1)
        middle = means.mean(1)
        shift = _trust(horizon, memory) * (learned - middle)
        if not self.model.buy_spread.quantiles[0] >= 0 >= self.model.sell_spread.quantiles[-1]:
            paths[:, :, BUY:] += shift[:, None, None]
            return
        # The two prices must stay on their sides of the forward price, so each is stretched.
        reach = STRONGEST_TILT * (means[:, 0] - means[:, 1]) / 2
        moved = (middle + shift).clip(np.minimum(-reach, middle), np.maximum(reach, middle))
        wanted = means + (moved - middle)[:, None]
        stretch = np.divide(wanted, means, out=np.ones_like(means), where=np.abs(means) > 1e-9)
        paths[:, :, BUY:] = forward + stretch.clip(0)[:, None] * spreads


def _trust(steps: int, memory: float) -> Array:
    """The weight of a learned forecast in each coming step, beside what the last values say."""
    return np.minimum(np.arange(steps) / memory, 1.0) ** 2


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
