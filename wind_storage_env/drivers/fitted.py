"""A generator of correlated wind, forecasts and prices, as `wind-storage fit` writes it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wind_storage_env.drivers.process import Process, Scores
from wind_storage_env.model.driver import Outlook, Statistics, spread_evenly
from wind_storage_env.model.episode import BUY, FORWARD, SELL, Episode, unchecked_episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.view import View
from wind_storage_env.support.checks import Array, build, number, numbers, whole

PROCESSES = ("wind", "wind_error", "price", "price_error", "buy_spread", "sell_spread")


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """Five independent processes, put together as

        forecast       = wind, within wind_bounds
        wind           = wind_mean(forecast) + wind_std(forecast) * wind_error, within wind_bounds
        price forecast = price + price_per_wind * forecast, held for price_steps
        forward price  = price forecast + price_error
        buy price      = forward price + size * buy_spread, and the sell price likewise
        size           = spread_base + spread_per_price * |forward price|

    The two spreads share one score, so the sell price stays below the buy price, and that score
    has the correlation `spread_per_wind` with the forecast. With no
    `wind_error` there is no forecast and `wind` is the wind itself. `wind_mean` and `wind_std` are
    given at evenly spaced forecasts between the bounds.

    :param day_steps: the steps in a day of the record that it was fitted to
    """

    day_steps: int
    wind_bounds: tuple[float, ...]
    wind_mean: tuple[float, ...] | None = None
    wind_std: tuple[float, ...] | None = None
    price_steps: int = 1
    price_per_wind: float = 0.0
    spread_base: float = 1.0
    spread_per_price: float = 0.0
    spread_per_wind: float = 0.0
    wind: Process
    wind_error: Process | None = None
    price: Process
    price_error: Process | None = None
    buy_spread: Process
    sell_spread: Process

    def __post_init__(self) -> None:
        for name in ("day_steps", "price_steps"):
            object.__setattr__(self, name, whole(name, getattr(self, name), 1))
        number("price_per_wind", self.price_per_wind)
        number("spread_per_wind", self.spread_per_wind, -0.99, 0.99)
        number("spread_base", self.spread_base, 0, above=True)
        number("spread_per_price", self.spread_per_price, 0)
        object.__setattr__(self, "wind_bounds", numbers("wind_bounds", self.wind_bounds, length=2))
        if self.wind_error is not None:
            mean = numbers("wind_mean", self.wind_mean)
            object.__setattr__(self, "wind_mean", mean)
            object.__setattr__(self, "wind_std", numbers("wind_std", self.wind_std, 0, len(mean)))

    @staticmethod
    def read_tables(table: dict[str, Any], folder: Path) -> dict[str, Any]:
        return {
            k: build(Process, v, f"[driver.{k}]") if k in PROCESSES else v for k, v in table.items()
        }

    def _day(self, steps: Array) -> Array:
        return (steps % self.day_steps + 0.5) / self.day_steps

    def _given_forecast(self, forecast: Array) -> tuple[Array, Array]:
        mean, std = self.wind_mean or (), self.wind_std or ()
        knots = np.linspace(self.wind_bounds[0], self.wind_bounds[1], len(mean))
        return np.interp(forecast, knots, mean), np.interp(forecast, knots, std)

    def _bounded(self, wind: Array) -> Array:
        return wind.clip(self.wind_bounds[0], self.wind_bounds[1])

    def _size(self, forward: Array) -> Array:
        return self.spread_base + self.spread_per_price * np.abs(forward)

    def _pull(self, forecast: Array, day: Array) -> tuple[Array, float]:
        """The forecast's part of the spreads' score, and the weight that is left for their own."""
        pull = self.spread_per_wind
        return pull * self.wind.standardised(forecast, day), (1 - pull**2) ** 0.5

    def _table(self, wind: Array, forward: Array, buy_spread: Array, sell_spread: Array) -> Array:
        size = self._size(forward)
        buy, sell = (
            forward + size * buy_spread,
            forward + size * np.minimum(sell_spread, buy_spread),
        )
        return np.stack([self._bounded(wind), forward, buy, sell], axis=-2)

    def sample(self, scenario: Scenario, rng: np.random.Generator) -> Episode:
        steps = np.arange(scenario.steps)
        day, held = self._day(steps), steps - steps % self.price_steps

        def drawn(process: Process) -> Array:
            return process.value(process.draw(rng, len(steps)), day)

        forecasts = {}
        wind = self._bounded(drawn(self.wind))
        forward = (drawn(self.price) + self.price_per_wind * wind)[held]
        pull, own = self._pull(wind, day)
        if self.wind_error is not None:
            forecasts["wind_forecast"], (mean, std) = wind, self._given_forecast(wind)
            wind = mean + std * drawn(self.wind_error)
        if self.price_error is not None:
            forecasts["price_forecast"] = forward
            forward = forward + drawn(self.price_error)[held]
        scores = (pull + own * self.buy_spread.draw(rng, len(steps))).clip(-3.5, 3.5)
        spreads = self.buy_spread.value(scores, day), self.sell_spread.value(scores, day)
        return unchecked_episode(self._table(wind, forward, *spreads), **forecasts)

    def statistics(self, scenario: Scenario) -> Statistics:
        if scenario.day_steps != self.day_steps:
            raise ValueError(
                f"This driver was fitted with step_hours = {24 / self.day_steps:g}, and the "
                f"scenario has {scenario.step_hours:g}. Fit it again at that step."
            )
        outlook = self.describe(scenario, View.blind(), self.day_steps)
        forecast = self.wind_error is not None
        return Statistics(outlook.mean[0], outlook.std[0], wind_forecast=forecast, shocks=5)

    def describe(self, scenario: Scenario, view: View, horizon: int) -> Outlook:
        return Outlook.of_paths(self._paths(view, spread_evenly(horizon), joint=False))

    def future(self, scenario: Scenario, view: View, noise: Array) -> Array:
        return self._paths(view, noise, joint=True)

    def _paths(self, view: View, noise: Array, joint: bool) -> Array:
        """Read each process's scores from the view, and continue them."""
        horizon, reach = noise.shape[-1], view.known.shape[-1]
        day = self._day(view.phase + np.arange(max(horizon, reach)))
        seen_day, day = day[:reach], day[:horizon]

        def where_seen(seen: Array, otherwise: Array) -> Array:
            steps = np.flatnonzero(~np.isnan(seen[0, :horizon]))
            otherwise[:, :, steps] = seen[:, None, steps]
            return otherwise

        seen = view.known[:, 0] if self.wind_error is None else view.wind_forecast
        scores = self.wind.ahead(self.wind.score(seen, seen_day), 0, noise[:, 0], joint)
        wind = forecast = where_seen(seen, self._bounded(scores.values(self.wind, day)))
        if self.wind_error is not None:
            mean, std = self._given_forecast(seen[:, :1])
            now = self.wind_error.score((view.known[:, 0, :1] - mean) / (std + 1e-12), day[:1])
            mean, std = self._given_forecast(forecast)
            scores = self.wind_error.ahead(now.clip(-3.5, 3.5), 0, noise[:, 1], joint)
            wind = mean + std * scores.values(self.wind_error, day)

        cleared = view.known[:, FORWARD]
        seen = np.where(np.isnan(cleared), view.price_forecast, cleared)
        effect = self.price_per_wind * forecast.mean(1).take(np.arange(reach), axis=1, mode="clip")
        scores = self.price.ahead(self.price.score(seen - effect, seen_day), 0, noise[:, 2], joint)
        forward = where_seen(seen, scores.values(self.price, day) + self.price_per_wind * forecast)
        if self.price_error is not None:
            scores = self.price_error.ahead(seen[:, :0], 0, noise[:, 3], joint)
            forward = where_seen(cleared, forward + scores.unbiased_values(self.price_error, day))

        hidden = np.isnan(view.known[0, BUY, 0])
        latest = view.last_prices if hidden else view.known[:, [BUY, SELL], 0]
        pull, own = self._pull(forecast.mean(1), day)
        now = self._spread_score(view, latest, forward[:, :, 0].mean(1), hidden)
        scores = self.buy_spread.ahead((now - pull[:, :1]) / own, -int(hidden), noise[:, 4], joint)
        scores = Scores(pull[:, None] + own * scores.mean, own * scores.deviations, scores.noise)
        spreads = (scores.unbiased_values(p, day) for p in (self.buy_spread, self.sell_spread))
        return self._table(wind, forward, *spreads)

    def _spread_score(self, view: View, latest: Array, forward: Array, hidden: bool) -> Array:
        """The score behind the latest real-time prices.

        Once those are a step old, their own forward price is no longer shown. Where one of them
        always equals it, as in two-price settlement, the one nearer to the present price is it.
        """
        buy, sell = latest.T
        if hidden:
            nearer = np.where(np.abs(buy - forward) < np.abs(sell - forward), buy, sell)
            two_price = self.buy_spread.quantiles[0] == 0 == self.sell_spread.quantiles[-1]
            forward = nearer if two_price else forward
        day, size = self._day(np.array(view.phase - hidden)), self._size(forward)
        above, below = (buy - forward) / size, (sell - forward) / size
        scores = self.buy_spread.score(above, day), self.sell_spread.score(below, day)
        score = np.where(np.abs(above) >= np.abs(below), *scores)
        return np.where(np.abs(above) + np.abs(below) < 1e-3, 0.0, score).clip(-3.5, 3.5)[:, None]
