"""The forecasts of Chowdhury et al.'s section V-E: the true future plus a small random error.

No real forecast is this good, so every policy that uses them scores too well.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from wind_storage_env.drivers.fitted import Fitted
from wind_storage_env.model.driver import Outlook, Statistics, spread_evenly
from wind_storage_env.model.episode import BUY, SELL, SERIES, WIND, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.view import View
from wind_storage_env.support.checks import Array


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
