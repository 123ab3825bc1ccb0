"""Chowdhury et al.'s synthetic model (section V-A): independent steps with a daily cycle."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from wind_storage_env.model.driver import Outlook, Statistics
from wind_storage_env.model.episode import (
    BUY,
    FORWARD,
    SELL,
    WIND,
    Episode,
    View,
    unchecked_episode,
)
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, numbers
from wind_storage_env.support.compiling import inlined, kernel

DEVIATIONS = 5.0  # normal draws are clipped here, so that the prices are bounded
# Normal draws dominate the cost of a reset, so quantiles come from a table, to within 2e-4. It is
# evenly spaced in probability, and in z at the tails.
CELLS = 4096
END_CELLS = 16
CENTRE = ndtri(np.linspace(0, 1, CELLS + 1))
END_Z = np.linspace(-DEVIATIONS, -2.0, 512)
END_P = ndtr(END_Z)


@kernel
def _far_normal(u: float) -> float:
    p = max(min(u, 1 - u), END_P[0])
    i = np.searchsorted(END_P, p, side="right") - 1
    z = END_Z[i] + (p - END_P[i]) / (END_P[i + 1] - END_P[i]) * (END_Z[i + 1] - END_Z[i])
    return z if u < 0.5 else -z


@inlined
def normal_from(u: float) -> float:
    """The standard normal quantile of `u`, clipped."""
    cell = np.int32(u * CELLS)
    if cell < END_CELLS or cell >= CELLS - END_CELLS:
        return _far_normal(u)
    low = CENTRE[np.uint64(cell)]
    high = CENTRE[np.uint64(cell + 1)]
    return low + (u * CELLS - cell) * (high - low)


@kernel
def _draw(uniforms: Array, coefficients: Array, out: Array) -> None:
    """An episode from two uniform draws a step: the 53 bits of each make two draws of 26."""
    base = coefficients[0]
    spread = coefficients[1]
    p = 0
    for t in range(len(uniforms)):
        first = uniforms[t, 0]
        second = uniforms[t, 1]
        third = first * 2.0**26
        fourth = second * 2.0**26
        third = third - np.floor(third)
        fourth = fourth - np.floor(fourth)
        q = np.uint64(p)
        buy = base[BUY, q] + spread[BUY, q] * normal_from(third)
        out[WIND, t] = base[WIND, q] + spread[WIND, q] * first
        out[FORWARD, t] = base[FORWARD, q] + spread[FORWARD, q] * normal_from(second)
        out[BUY, t] = buy
        out[SELL, t] = min(base[SELL, q] + spread[SELL, q] * normal_from(fourth), buy)
        p = p + 1 if p + 1 < base.shape[1] else 0


@dataclass(frozen=True)
class Periodic:
    """Uniform wind and normal prices, with one entry of each setting for each phase of the cycle.

    A sell price that is drawn above the buy price is lowered to it.
    """

    wind_low: tuple[float, ...]
    wind_high: tuple[float, ...]
    forward_mean: tuple[float, ...]
    forward_std: tuple[float, ...]
    buy_mean: tuple[float, ...]
    buy_std: tuple[float, ...]
    sell_mean: tuple[float, ...]
    sell_std: tuple[float, ...]

    def __post_init__(self) -> None:
        phases = len(numbers("wind_low", self.wind_low))
        for name in (f.name for f in fields(self)):
            low = 0 if name.endswith("std") else -np.inf
            object.__setattr__(self, name, numbers(name, getattr(self, name), low, phases))
        for lower, upper in (("wind_low", "wind_high"), ("sell_mean", "buy_mean")):
            if np.greater(getattr(self, lower), getattr(self, upper)).any():
                raise ValueError(f"{lower} must not exceed {upper} in any phase.")

    @cached_property
    def _coefficients(self) -> Array:
        width = tuple(np.subtract(self.wind_high, self.wind_low))
        base = [self.wind_low, self.forward_mean, self.buy_mean, self.sell_mean]
        return np.array([base, [width, self.forward_std, self.buy_std, self.sell_std]])

    def statistics(self, scenario: Scenario) -> Statistics:
        """The mean and standard deviation of the wind and prices in each phase."""
        mean, std = self._coefficients.copy()
        mean[WIND] += std[WIND] / 2
        std[WIND] /= np.sqrt(12)
        return Statistics(mean, std, independent=True)

    def sample(self, scenario: Scenario, rng: np.random.Generator) -> Episode:
        """An episode of `scenario.steps` steps, drawn with `rng` alone."""
        table = np.empty((4, scenario.steps))
        _draw(rng.random((scenario.steps, 2)), self._coefficients, table)
        return unchecked_episode(table)

    def describe(self, scenario: Scenario, view: View, horizon: int) -> Outlook:
        """The distribution of the next `horizon` steps, given what `view` shows."""
        statistics = scenario.statistics
        phases = (view.phase + np.arange(horizon)) % statistics.cycle
        bounds = np.array([self.wind_low, self.wind_high]).T
        parts = statistics.mean[:, phases], statistics.std[:, phases], bounds[phases]
        return Outlook(*(np.broadcast_to(x, (len(view), *x.shape)) for x in parts))

    def future(self, scenario: Scenario, view: View, noise: Array) -> Array:
        """Paths of the wind and prices, given what `view` shows: see `Driver.future`."""
        phases = view.phase + np.arange(noise.shape[-1])
        base, spread = self._coefficients.take(phases, axis=2, mode="wrap")
        paths = base + spread * noise.clip(-DEVIATIONS, DEVIATIONS)
        paths[:, WIND] = base[WIND] + spread[WIND] * ndtr(noise[:, WIND])
        np.minimum(paths[:, SELL], paths[:, BUY], out=paths[:, SELL])
        return np.broadcast_to(paths, (len(view), *paths.shape))
