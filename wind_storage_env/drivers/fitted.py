"""A stochastic model of correlated wind, forecasts and prices, as `wind-storage fit` writes it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wind_storage_env.drivers import fitted_paths
from wind_storage_env.drivers.process import (
    NODES,
    SCORES,
    WEIGHTS,
    Process,
    Shocks,
    Tilt,
    sample_values,
    shocks_of,
)
from wind_storage_env.model.driver import NO_REAL_TIME_PRICES, Outlook, Statistics, spread_evenly
from wind_storage_env.model.episode import (
    ANCILLARY_PRICES,
    BUY,
    FORWARD,
    WIND,
    Episode,
    View,
    unchecked_episode,
)
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, added, build, number, numbers, truth, whole

PROCESSES = (
    "wind",
    "wind_error",
    "price",
    "price_error",
    "buy_spread",
    "sell_spread",
    "spread_volatility",
    *ANCILLARY_PRICES,
)
# What each row of the noise drives, in `Fitted.future`.
SHOCKS = WIND_SHOCK, WIND_ERROR_SHOCK, PRICE_SHOCK, PRICE_ERROR_SHOCK, SPREAD_SHOCK = range(5)
RAMP_VARIANCE = 0.2  # about that of `price_ramps`, at the scale which the fit chooses
MOMENT_SAMPLES = 2000  # enough to reach the end of a process's table, where its spikes are


def rounded(values: Any) -> tuple[float, ...]:
    """Round to five significant digits, which keeps a fitted scenario file short."""
    return tuple(float(f"{x:.5g}") for x in np.atleast_1d(values))


def _within_table(scores: Array) -> Array:
    """`scores`, kept to those at which a process's distribution is tabulated."""
    return np.minimum(np.maximum(scores, SCORES[0]), SCORES[-1])


def price_ramps(forward: Array, hour: int, scale: float) -> Array:
    """How the day-ahead price changes over the next hour, as a number between -1 and 1.

    :param forward: the prices, with steps along the last axis
    :param hour: the steps in an hour
    :param scale: the change that counts as steep
    :return: in the same shape, and 0 where the price an hour later is not known
    """
    ramps = np.zeros(forward.shape)
    ramps[..., :-hour] = np.tanh((forward[..., hour:] - forward[..., :-hour]) / scale)
    return np.nan_to_num(ramps)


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
    mapped from the one to the other, linearly in between. That gives them the data's
    distribution, which a sum of independent processes may lack.

    Imbalance prices that are set several times an hour have more structure. Their own score is then

        spread_per_ramp[step of the hour] * ramp + spread_volatility * tilted score
        ramp = tanh((forward price an hour later - forward price) / ramp_scale)

    Trades are flat over each hour while demand is not, so a rising price leaves the system long
    early in the hour and short late in it. `spread_tilt` and `tilt_memory` are a `Tilt`, for the
    part of that pattern which the day-ahead price does not explain. `spread_volatility` is one more
    process, held for `volatility_steps`. It makes calm weeks, and hours with many spikes. No
    observation shows it, and `describe` and `future` take it to be constant.

    Each price of reserve capacity is one more independent process, held for `ancillary_steps`.
    Its forecast is the env's: the mean of the last seven cleared days.

    :param day_steps: the steps in a day of the historical data that it was fitted to
    :param exact_spread: remove the sampling correlation between a spread and its size from paths.
        Under single-price settlement a planner would mistake it for an expected spread, and trade
        on it.
    :param real_time_prices: false for a site that has none: see `Statistics`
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
    real_time_prices: bool = added(True)
    spread_per_ramp: tuple[float, ...] | None = None
    ramp_scale: float = added(1.0)
    spread_tilt: tuple[float, ...] | None = None
    tilt_memory: float = added(0.0)
    volatility_steps: int = added(1)
    drawn_prices: tuple[float, ...] | None = None
    recorded_prices: tuple[float, ...] | None = None
    wind: Process
    wind_error: Process | None = None
    price: Process
    price_error: Process | None = None
    buy_spread: Process
    sell_spread: Process
    spread_volatility: Process | None = None
    ancillary_up_price: Process | None = None
    ancillary_down_price: Process | None = None

    def __post_init__(self) -> None:
        for name in ("day_steps", "price_steps", "ancillary_steps", "volatility_steps"):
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
        truth("real_time_prices", self.real_time_prices)
        number("price_per_surprise", self.price_per_surprise)
        if self.drawn_prices is not None or self.recorded_prices is not None:
            length = len(numbers("drawn_prices", self.drawn_prices))
            for name in ("drawn_prices", "recorded_prices"):
                prices = numbers(name, getattr(self, name), length=length)
                if (np.diff(prices) < 0).any():
                    raise ValueError(f"{name} must not fall, got {prices}.")
                object.__setattr__(self, name, prices)
        self._check_within_hour()

    def _check_within_hour(self) -> None:
        number("ramp_scale", self.ramp_scale, 0, above=True)
        number("tilt_memory", self.tilt_memory, 0, 1)
        for name in ("spread_per_ramp", "spread_tilt"):
            if getattr(self, name) is not None:
                values = numbers(name, getattr(self, name))
                if 24 * len(values) != self.day_steps or np.abs(values).max() >= 1:
                    raise ValueError(
                        f"{name} needs a number between -1 and 1 for each step of an hour, and a "
                        f"day has {self.day_steps} steps; got {values}."
                    )
                object.__setattr__(self, name, values)

    @staticmethod
    def read_tables(table: dict[str, Any], folder: Path) -> dict[str, Any]:
        """The fields from a file's `[driver]`, with each process built from its table."""
        return {
            k: build(Process, v, f"[driver.{k}]") if k in PROCESSES else v for k, v in table.items()
        }

    def _day(self, steps: Any) -> Array:
        """The time of day, from 0 to 1, at the middle of each step."""
        return (steps % self.day_steps + 0.5) / self.day_steps

    def _given_forecast(self, forecast: Array) -> tuple[Array, Array]:
        """The wind's mean and standard deviation at each forecast."""
        knots, (mean, std) = self._wind_by_forecast
        return np.interp(forecast, knots, mean), np.interp(forecast, knots, std)

    @cached_property
    def _wind_by_forecast(self) -> tuple[Array, Array]:
        table = np.array([self.wind_mean or (), self.wind_std or ()], float)
        return np.linspace(self.wind_bounds[0], self.wind_bounds[1], table.shape[1]), table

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
        """The effect of the wind's forecast error on the forward price."""
        surprise = self._bounded(wind) - self._given_forecast(forecast)[0]
        return self.price_per_surprise * surprise

    def spread_size(self, forward: Array) -> Array:
        """What the spreads are multiplied by at each forward price."""
        return self.spread_base + self.spread_per_price * np.abs(forward)

    def _pull(self, forecast: Array, day: Array) -> tuple[Array, float]:
        """The wind forecast's term in the spreads' score, and the weight of their own process."""
        pull = self.spread_per_wind
        return pull * self.wind.standardised(forecast, day), (1 - pull**2) ** 0.5

    def tilt(self, phase: int = 0) -> Tilt | None:
        """The tilt of the spreads' score, if it has one, with steps counted from `phase`."""
        if self.spread_tilt is None:
            return None
        first = phase % len(self.spread_tilt)
        return Tilt(self.spread_tilt[first:] + self.spread_tilt[:first], self.tilt_memory)

    def _ramp_effect(self, forward: Array, steps: Array) -> Array:
        """The ramp's term in the spreads' own score, given the `forward` prices of `steps`."""
        if self.spread_per_ramp is None:
            return np.zeros(forward.shape)
        ramps = price_ramps(forward, len(self.spread_per_ramp), self.ramp_scale)
        return np.take(self.spread_per_ramp, steps, mode="wrap") * ramps

    @cached_property
    def _steady(self) -> "Fitted":
        """The model with a constant volatility whose spreads have nearly the same distribution."""
        from scipy.special import ndtr, ndtri

        if self.spread_volatility is None:
            return self
        per_ramp = np.array(self.spread_per_ramp or (0.0,))
        volatility = self.spread_volatility.value(_within_table(NODES), np.zeros(len(NODES)))
        deviations = np.sqrt(volatility**2 + RAMP_VARIANCE * np.mean(per_ramp**2) + 1e-12)
        normal = ndtri((ndtr(SCORES[:, None] / deviations) @ WEIGHTS).clip(1e-12, 1 - 1e-12))
        buy, sell = (
            replace(spread, quantiles=tuple(np.interp(SCORES, normal, spread.quantiles)))
            for spread in (self.buy_spread, self.sell_spread)
        )
        per_ramp = (per_ramp / (WEIGHTS @ deviations)).clip(-0.9, 0.9)
        return replace(
            self,
            buy_spread=buy,
            sell_spread=sell,
            spread_volatility=None,
            spread_per_ramp=self.spread_per_ramp and tuple(per_ramp),
        )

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
        scores = self.buy_spread.draw(rng, len(steps), self.tilt())
        if self.spread_volatility is not None:
            scores *= drawn(self.spread_volatility)[steps - steps % self.volatility_steps]
        scores = _within_table(pull + own * (self._ramp_effect(forward, steps) + scores))
        spreads = self.buy_spread.value(scores, day), self.sell_spread.value(scores, day)
        # Last, and whether or not any is sold, so that a seed's other series are the same.
        set_at = steps - steps % self.ancillary_steps
        capacity = {name: drawn(process)[set_at] for name, process in self._ancillary.items()}
        return unchecked_episode(self._table(wind, forward, *spreads), **forecasts, **capacity)

    @property
    def _ancillary(self) -> dict[str, Process]:
        return {name: getattr(self, name) for name in ANCILLARY_PRICES if getattr(self, name)}

    def _ancillary_statistics(self) -> dict[str, Any]:
        """The daily profile of the mean and std of any reserve capacity prices."""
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
        """The mean and standard deviation of the wind and prices over the day."""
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
            real_time_prices=self.real_time_prices,
            **self._ancillary_statistics(),
        )

    def warnings(self, scenario: Scenario) -> list[str]:
        """What must stand beside every result."""
        return [] if self.real_time_prices else [NO_REAL_TIME_PRICES]

    notes = warnings

    def describe(self, scenario: Scenario, view: View, horizon: int) -> Outlook:
        """The distribution of the next `horizon` steps, given what `view` shows."""
        return Outlook.of_paths(self.marginals(view, horizon))

    def marginals(self, view: View, horizon: int) -> Array:
        """Stratified samples of each step's marginal distribution, with no autocorrelation."""
        return self._steady._paths(view, spread_evenly(horizon), joint=False)

    def future(self, scenario: Scenario, view: View, noise: Array) -> Array:
        """Paths of the wind and prices, given what `view` shows: see `Driver.future`."""
        return self._steady._paths(view, noise, joint=True)

    def _paths(self, view: View, noise: Array, joint: bool) -> Array:
        """Sample the wind and prices, by observation, sample, series and step."""
        shocks = shocks_of(noise, joint)
        reach = max(noise.shape[-1], view.known.shape[-1])
        day = self._day(np.arange(view.phase, view.phase + reach))
        bounds = self.wind_bounds[0], self.wind_bounds[1]

        shown = view.known[:, WIND] if self.wind_error is None else view.wind_forecast
        shown = np.ascontiguousarray(shown)
        ahead = shocks.ahead(WIND_SHOCK, self.wind, shown[0])
        wind = forecast = fitted_paths.forecast_paths(shown, day, self.wind.arrays, ahead, bounds)
        surprise = None
        if self.wind_error is not None:
            now = np.ascontiguousarray(view.wind)
            ahead = shocks.ahead(WIND_ERROR_SHOCK, self.wind_error, now[:1] - shown[0, 0])
            table = self._wind_by_forecast[1]
            wind, surprise = fitted_paths.wind_paths(
                forecast, now, day, self.wind_error.arrays, ahead, table, bounds
            )
        forward = self._forward_paths(view, shocks, day, forecast, surprise)
        size = float(self.spread_base), float(self.spread_per_price)
        spreads = self._spread_paths(view, shocks, day, forecast, forward, size)
        return fitted_paths.assemble_series(wind, forward, spreads, bounds, size, self.exact_spread)

    def _forward_paths(
        self, view: View, shocks: Shocks, day: Array, forecast: Array, surprise: Array | None
    ) -> Array:
        """The forward price: certain once cleared, and otherwise a forecast with an error."""
        cleared = np.ascontiguousarray(view.known[:, FORWARD])
        seen = self._as_drawn(np.where(np.isnan(cleared), view.price_forecast, cleared))
        ahead = shocks.ahead(PRICE_SHOCK, self.price, seen[0])
        per_wind = float(self.price_per_wind)
        forward = fitted_paths.price_paths(seen, forecast, day, self.price.arrays, ahead, per_wind)
        if self.price_error is not None:
            # No error is ever seen: a price's forecast is no longer shown once it has cleared.
            ahead = shocks.ahead(PRICE_ERROR_SHOCK, self.price_error, seen[0, :0])
            centers = np.zeros(forward.shape[:2])
            forward += sample_values(centers, 1.0, ahead, day, self.price_error.arrays, True)
        if self.price_per_surprise and surprise is not None:
            forward += self.price_per_surprise * surprise
        forward = self._as_recorded(forward)
        fitted_paths.insert_observed(forward, cleared)
        return forward

    def _spread_paths(
        self,
        view: View,
        shocks: Shocks,
        day: Array,
        forecast: Array,
        forward: Array,
        size: fitted_paths.Pair,
    ) -> tuple[Array, Array]:
        """Paths of the buy and sell spreads, conditional on the latest real-time prices."""
        stale = math.isnan(view.known[0, BUY, 0])  # then the latest are a step old
        latest = (view.last_prices if stale else view.known[:, BUY:, 0])[..., None]
        if self.spread_tilt is not None and stale and view.price_history is not None:
            latest = view.price_history[..., 2 * len(self.spread_tilt) - 1 :: -1]  # two hours
        count = latest.shape[-1]
        first = 1 - stale - count
        shapes = self.buy_spread.arrays, self.sell_spread.arrays
        then = self._day(np.arange(view.phase + first, view.phase + first + count))
        latest = np.ascontiguousarray(latest)
        scores = fitted_paths.latest_scores(latest, forward, stale, then, shapes, size)
        tilt = self.tilt(view.phase)
        ahead = shocks.ahead(SPREAD_SHOCK, self.buy_spread, latest[0, 0], first, tilt)
        per_wind = float(self.spread_per_wind)
        own = math.sqrt(1 - per_wind**2)
        if self.spread_per_ramp is not None:
            effects = own * self._ramp_effects(view, forward, first)
            scores -= effects[:, :count]
        centers = fitted_paths.spread_centers(
            scores, forecast, day, self.wind.arrays, ahead, per_wind
        )
        if self.spread_per_ramp is not None:
            centers += effects[:, -first : centers.shape[1] - first]
        buy = sample_values(centers, own, ahead, day, shapes[0], True)
        if self.sell_spread == self.buy_spread:
            return buy, buy
        return buy, sample_values(centers, own, ahead, day, shapes[1], True)

    def _ramp_effects(self, view: View, forward: Array, first: int) -> Array:
        """`_ramp_effect` from step `first` on, which is now or before, at the expected prices."""
        prices = np.hstack([forward.mean(2), view.known[:, FORWARD, forward.shape[1] :]])
        ramps = price_ramps(prices, self.day_steps // 24, self.ramp_scale)
        # Past day-ahead prices are not shown, so their ramp is taken to have been the present one.
        steps = np.arange(first, prices.shape[1])
        per_ramp = np.take(self.spread_per_ramp or (0.0,), view.phase + steps, mode="wrap")
        return per_ramp * ramps[:, steps.clip(0)]
