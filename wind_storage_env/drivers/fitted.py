"""A generator of correlated wind, forecasts and prices, as `wind-storage fit` writes it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wind_storage_env.drivers.process import SCORES, Process, Scores
from wind_storage_env.model.driver import Outlook, Statistics, spread_evenly
from wind_storage_env.model.episode import (
    ANCILLARY_PRICES,
    BUY,
    FORWARD,
    SELL,
    WIND,
    Episode,
    unchecked_episode,
)
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.view import View
from wind_storage_env.support.checks import Array, build, number, numbers, truth, whole
from wind_storage_env.support.compiling import kernel
from wind_storage_env.support.settings import added

PROCESSES = (
    "wind",
    "wind_error",
    "price",
    "price_error",
    "buy_spread",
    "sell_spread",
    *ANCILLARY_PRICES,
)
# What each row of the noise drives, in `Fitted.future`.
SHOCKS = ("wind", "wind_error", "price", "price_error", "spread")
MOMENT_SAMPLES = 2000  # enough to reach the end of a process's table, where its spikes are


def rounded(values: Any) -> tuple[float, ...]:
    """Five digits: more would be noise, and a fitted file stays short."""
    return tuple(float(f"{x:.5g}") for x in np.atleast_1d(values))


def _within_table(scores: Array) -> Array:
    """`scores`, kept to those at which a process's distribution is tabulated."""
    return np.minimum(np.maximum(scores, SCORES[0]), SCORES[-1])


@kernel
def _with_seen(paths: Array, seen: Array) -> Array:
    """`paths`, by observation, sample and step, overwritten with `seen` where that is not NaN."""
    for i, t in np.ndindex(len(paths), min(paths.shape[2], seen.shape[1])):
        if not np.isnan(seen[i, t]):
            paths[i, :, t] = seen[i, t]
    return paths


def _over_samples(paths: Array) -> Array:
    """The mean over the second axis. For one observation, `mean` takes several times as long."""
    return np.add.reduce(paths, 1) / paths.shape[1]


@dataclass(frozen=True)
class _Coming:
    """The steps that paths are drawn for.

    :param view: what is seen of them
    :param noise: for each of `SHOCKS`, standard normal draws by sample and step
    :param joint: whether the paths need each process's memory, or only each step's distribution
    :param day: the time of day of each step of the paths
    :param seen_day: the same for each step of the view, which may reach less far or further
    """

    view: View
    noise: dict[str, Array]
    joint: bool
    day: Array
    seen_day: Array

    def scores(self, process: Process, shock: str, seen: Array, first: int = 0) -> Scores:
        """The coming scores of `process`, given the scores `seen` from step `first` on."""
        return process.ahead(seen, first, self.noise[shock], self.joint)


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """Five independent processes, put together as

        forecast       = wind, within wind_bounds
        wind           = wind_mean(forecast) + wind_std(forecast) * wind_error, within wind_bounds
        price forecast = price + price_per_wind * forecast, held for price_steps
        forward price  = price forecast + price_error + price_per_surprise * surprise
        surprise       = wind - wind_mean(forecast)
        buy price      = forward price + size * buy_spread, and the sell price likewise
        size           = spread_base + spread_per_price * |forward price|

    The two spreads share one score, so the sell price stays below the buy price, and that score
    has the correlation `spread_per_wind` with the forecast. With no
    `wind_error` there is no forecast and `wind` is the wind itself. `wind_mean` and `wind_std` are
    given at evenly spaced forecasts between the bounds.

    With `drawn_prices` and `recorded_prices`, the price forecast and the forward price are at last
    mapped from the one to the other, linearly in between. That gives them the record's
    distribution, which a sum of independent processes may lack.

    Each price of ancillary capacity is one more independent process, held for `ancillary_steps`.
    Its forecast is the env's: the mean of the last seven cleared days.

    :param day_steps: the steps in a day of the record that it was fitted to
    :param exact_spread: whether paths are rid of the chance correlation between a spread and its
        size. Under one price it would pass for a gap between the markets, and be bet on.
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
    price_per_surprise: float = added(0.0)
    ancillary_steps: int = added(1)
    exact_spread: bool = added(False)
    drawn_prices: tuple[float, ...] | None = None
    recorded_prices: tuple[float, ...] | None = None
    wind: Process
    wind_error: Process | None = None
    price: Process
    price_error: Process | None = None
    buy_spread: Process
    sell_spread: Process
    ancillary_up_price: Process | None = None
    ancillary_down_price: Process | None = None

    def __post_init__(self) -> None:
        for name in ("day_steps", "price_steps", "ancillary_steps"):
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
        truth("exact_spread", self.exact_spread)
        number("price_per_surprise", self.price_per_surprise)
        if self.drawn_prices is not None or self.recorded_prices is not None:
            length = len(numbers("drawn_prices", self.drawn_prices))
            for name in ("drawn_prices", "recorded_prices"):
                prices = numbers(name, getattr(self, name), length=length)
                if (np.diff(prices) < 0).any():
                    raise ValueError(f"{name} must not fall, got {prices}.")
                object.__setattr__(self, name, prices)

    @staticmethod
    def read_tables(table: dict[str, Any], folder: Path) -> dict[str, Any]:
        """The fields from a file's `[driver]`, with each process built from its table."""
        return {
            k: build(Process, v, f"[driver.{k}]") if k in PROCESSES else v for k, v in table.items()
        }

    def _day(self, steps: Array) -> Array:
        """The time of day, from 0 to 1, at the middle of each step."""
        return (steps % self.day_steps + 0.5) / self.day_steps

    def _given_forecast(self, forecast: Array) -> tuple[Array, Array]:
        """The wind's mean and deviation at each forecast."""
        knots, mean, std = self._wind_by_forecast
        return np.interp(forecast, knots, mean), np.interp(forecast, knots, std)

    @cached_property
    def _wind_by_forecast(self) -> tuple[Array, Array, Array]:
        mean = np.array(self.wind_mean or ())
        knots = np.linspace(self.wind_bounds[0], self.wind_bounds[1], len(mean))
        return knots, mean, np.array(self.wind_std or ())

    def _bounded(self, wind: Array) -> Array:
        return np.minimum(np.maximum(wind, self.wind_bounds[0]), self.wind_bounds[1])

    def _as_recorded(self, prices: Array) -> Array:
        if self.drawn_prices is None or self.recorded_prices is None:
            return prices
        return np.interp(prices, self.drawn_prices, self.recorded_prices)

    def _as_drawn(self, prices: Array) -> Array:
        if self.drawn_prices is None or self.recorded_prices is None:
            return prices
        return np.interp(prices, self.recorded_prices, self.drawn_prices)

    def _surprise_effect(self, wind: Array, forecast: Array) -> Array:
        """What the wind that was not forecast does to the price."""
        surprise = self._bounded(wind) - self._given_forecast(forecast)[0]
        return self.price_per_surprise * surprise

    def spread_size(self, forward: Array) -> Array:
        """What the spreads are multiplied by at each forward price."""
        return self.spread_base + self.spread_per_price * np.abs(forward)

    def _pull(self, forecast: Array, day: Array) -> tuple[Array, float]:
        """The forecast's part of the spreads' score, and the weight that is left for their own."""
        pull = self.spread_per_wind
        return pull * self.wind.standardised(forecast, day), (1 - pull**2) ** 0.5

    def _table(self, wind: Array, forward: Array, buy_spread: Array, sell_spread: Array) -> Array:
        size = self.spread_size(forward)
        buy = forward + size * buy_spread
        sell = forward + size * np.minimum(sell_spread, buy_spread)
        table = np.empty((*buy.shape[:-1], 4, buy.shape[-1]))
        for row, series in enumerate((self._bounded(wind), forward, buy, sell)):
            table[..., row, :] = series
        return table

    def sample(self, scenario: Scenario, rng: np.random.Generator) -> Episode:
        """An episode of `scenario.steps` steps, drawn with `rng` alone."""
        steps = np.arange(scenario.steps)
        day = self._day(steps)
        held = steps - steps % self.price_steps  # the step at which each step's price was set

        def drawn(process: Process) -> Array:
            return process.value(process.draw(rng, len(steps)), day)

        forecasts = {}
        wind = self._bounded(drawn(self.wind))
        forward = (drawn(self.price) + self.price_per_wind * wind)[held]
        pull, own = self._pull(wind, day)
        if self.wind_error is not None:
            forecasts["wind_forecast"] = wind
            mean, std = self._given_forecast(wind)
            wind = mean + std * drawn(self.wind_error)
        if self.price_error is not None:
            forecasts["price_forecast"] = self._as_recorded(forward)
            forward = forward + drawn(self.price_error)[held]
        if self.price_per_surprise and self.wind_error is not None:
            forward = forward + self._surprise_effect(wind, forecasts["wind_forecast"])[held]
        forward = self._as_recorded(forward)
        scores = _within_table(pull + own * self.buy_spread.draw(rng, len(steps)))
        spreads = self.buy_spread.value(scores, day), self.sell_spread.value(scores, day)
        # Last, and whether or not any is sold, so that a seed's other series are the same.
        set_at = steps - steps % self.ancillary_steps
        capacity = {name: drawn(process)[set_at] for name, process in self._ancillary.items()}
        return unchecked_episode(self._table(wind, forward, *spreads), **forecasts, **capacity)

    @property
    def _ancillary(self) -> dict[str, Process]:
        return {name: getattr(self, name) for name in ANCILLARY_PRICES if getattr(self, name)}

    def _ancillary_statistics(self) -> dict[str, Any]:
        """The mean and deviation of the prices of capacity over the day, if there are any."""
        if not self._ancillary:
            return {}
        from scipy.special import ndtri

        steps = np.arange(self.day_steps)
        day = self._day(steps - steps % self.ancillary_steps)
        scores = ndtri((np.arange(MOMENT_SAMPLES)[:, None] + 0.5) / MOMENT_SAMPLES)
        values = np.zeros((len(ANCILLARY_PRICES), MOMENT_SAMPLES, self.day_steps))
        for name, process in self._ancillary.items():
            values[ANCILLARY_PRICES.index(name)] = process.value(_within_table(scores), day)
        return {"ancillary_mean": values.mean(1), "ancillary_std": values.std(1)}

    def statistics(self, scenario: Scenario) -> Statistics:
        """The mean and deviation of the four series over the day."""
        if scenario.day_steps != self.day_steps:
            raise ValueError(
                f"This driver was fitted with step_hours = {24 / self.day_steps:g}, and the "
                f"scenario has {scenario.step_hours:g}. Fit it again at that step."
            )
        outlook = self.describe(scenario, View.blind(), self.day_steps)
        forecast = self.wind_error is not None
        return Statistics(
            outlook.mean[0],
            outlook.std[0],
            wind_forecast=forecast,
            shocks=len(SHOCKS),
            **self._ancillary_statistics(),
        )

    def describe(self, scenario: Scenario, view: View, horizon: int) -> Outlook:
        """The distribution of the next `horizon` steps, given what `view` shows."""
        return Outlook.of_paths(self.marginals(view, horizon))

    def marginals(self, view: View, horizon: int) -> Array:
        """Samples that cover each step's distribution evenly: paths, but with no memory."""
        return self._paths(view, spread_evenly(horizon), joint=False)

    def future(self, scenario: Scenario, view: View, noise: Array) -> Array:
        """Paths of the four series, given what `view` shows: see `Driver.future`."""
        return self._paths(view, noise, joint=True)

    def _paths(self, view: View, noise: Array, joint: bool) -> Array:
        """The four series, by observation, sample, series and step.

        Each process is continued in the same way: what the view shows of it is turned into normal
        scores, the coming scores are drawn given those, and they are turned back into values.
        """
        coming = _Coming(
            view=view,
            noise={shock: noise[:, row] for row, shock in enumerate(SHOCKS)},
            joint=joint,
            day=self._day(view.phase + np.arange(noise.shape[-1])),
            seen_day=self._day(view.phase + np.arange(view.known.shape[-1])),
        )
        forecast = self._forecast_paths(coming)
        wind = self._wind_paths(coming, forecast)
        forward = self._forward_paths(coming, forecast, wind)
        scores = self._spread_scores(coming, forecast, forward)
        buy_spread = scores.unbiased_values(self.buy_spread, coming.day)
        sell_spread = buy_spread
        if self.sell_spread != self.buy_spread:
            sell_spread = scores.unbiased_values(self.sell_spread, coming.day)
        if self.exact_spread:
            size = self.spread_size(forward)
            weights = size / size.mean(1, keepdims=True) - 1
            buy_spread = buy_spread - (weights * buy_spread).mean(1, keepdims=True)
            sell_spread = sell_spread - (weights * sell_spread).mean(1, keepdims=True)
        return self._table(wind, forward, buy_spread, sell_spread)

    def _forecast_paths(self, coming: _Coming) -> Array:
        """The wind forecast: as shown, and drawn beyond that. With no forecasts, the wind."""
        view = coming.view
        seen = view.known[:, WIND] if self.wind_error is None else view.wind_forecast
        scores = coming.scores(self.wind, "wind", self.wind.score(seen, coming.seen_day))
        return _with_seen(self._bounded(scores.values(self.wind, coming.day)), seen)

    def _wind_paths(self, coming: _Coming, forecast: Array) -> Array:
        """The wind about each path of the forecast. This step's error fades over the next."""
        if self.wind_error is None:
            return forecast
        mean_now, std_now = self._given_forecast(coming.view.wind_forecast[:, :1])
        error_now = (coming.view.known[:, WIND, :1] - mean_now) / (std_now + 1e-12)
        score_now = _within_table(self.wind_error.score(error_now, coming.day[:1]))
        scores = coming.scores(self.wind_error, "wind_error", score_now)
        mean, std = self._given_forecast(forecast)
        return mean + std * scores.values(self.wind_error, coming.day)

    def _forward_paths(self, coming: _Coming, forecast: Array, wind: Array) -> Array:
        """The forward price: certain once cleared, and otherwise a forecast with an error."""
        cleared = coming.view.known[:, FORWARD]
        seen = self._as_drawn(np.where(np.isnan(cleared), coming.view.price_forecast, cleared))
        # The price's own process is what is left without the wind's effect. Where the view
        # reaches beyond the paths, their last step stands in.
        expected_wind = _over_samples(forecast).take(np.arange(seen.shape[1]), axis=1, mode="clip")
        own_part = seen - self.price_per_wind * expected_wind
        scores = coming.scores(self.price, "price", self.price.score(own_part, coming.seen_day))
        drawn = scores.values(self.price, coming.day) + self.price_per_wind * forecast
        forward = _with_seen(drawn, seen)
        if self.price_error is not None:
            # No error is ever seen: a price's forecast is no longer shown once it has cleared.
            scores = coming.scores(self.price_error, "price_error", seen[:, :0])
            forward = forward + scores.unbiased_values(self.price_error, coming.day)
        if self.price_per_surprise and self.wind_error is not None:
            forward = forward + self._surprise_effect(wind, forecast)
        return _with_seen(self._as_recorded(forward), cleared)

    def _spread_scores(self, coming: _Coming, forecast: Array, forward: Array) -> Scores:
        """The one score of both spreads: a pull by the wind, and a process of its own."""
        view = coming.view
        hidden = np.isnan(view.known[0, BUY, 0])  # then the latest prices are a step old
        latest = view.last_prices if hidden else view.known[:, [BUY, SELL], 0]
        latest_score = self._latest_score(view, latest, _over_samples(forward[:, :, 0]), hidden)
        pull, weight = self._pull(_over_samples(forecast), coming.day)
        own_score = (latest_score - pull[:, :1]) / weight
        own = coming.scores(self.buy_spread, "spread", own_score, first=-1 if hidden else 0)
        return Scores(pull[:, None] + weight * own.mean, weight * own.deviations, own.noise)

    def _latest_score(self, view: View, latest: Array, forward: Array, hidden: bool) -> Array:
        """The score behind the latest real-time prices.

        Once those are a step old, their own forward price is no longer shown. Where one of them
        always equals it, as in two-price settlement, the one nearer to the present price is it.
        """
        buy, sell = latest.T
        two_price = self.buy_spread.quantiles[0] == 0 == self.sell_spread.quantiles[-1]
        if hidden and two_price:
            forward = np.where(np.abs(buy - forward) < np.abs(sell - forward), buy, sell)
        day = self._day(np.array(view.phase - hidden))
        size = self.spread_size(forward)
        above = (buy - forward) / size
        below = (sell - forward) / size
        # The wider spread tells the score. With no spread at all, it is the middle one.
        score = self.buy_spread.score(above, day)
        if (wider_below := np.abs(below) > np.abs(above)).any():
            score = np.where(wider_below, self.sell_spread.score(below, day), score)
        score = np.where(np.abs(above) + np.abs(below) < 1e-3, 0.0, score)
        return _within_table(score)[:, None]
