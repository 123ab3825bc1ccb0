"""The forecasts of Chowdhury et al.'s section V-E: the true future, with an error laid over it.

No real forecast is this good, so it flatters every policy that uses it.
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


def _margins(scenario: Scenario) -> Array:
    """The relative error by look-ahead, from 1% at the next step to 10% at the last."""
    return np.linspace(0.01, 0.10, max(40, 2 * scenario.lead, scenario.timeline.window))


def _blurred(values: Array, noise: Array, margins: Array) -> Array:
    """The wind is off by up to the margin, uniformly, and a price by a normal error."""
    errors = noise[..., [0, 1, 2, 2], :]  # the buy and sell price come from one real-time price
    errors[..., WIND, :] = 2 * ndtr(errors[..., WIND, :]) - 1
    blurred = values * (1 + margins * errors)
    blurred[..., SELL, :] = blurred[..., BUY:, :].min(-2)
    return blurred


@dataclass(frozen=True)
class NoisyForesight:
    """Plans on those forecasts as far as they reach, and on `model` from there."""

    model: Fitted

    def statistics(self, scenario: Scenario) -> Statistics:
        """The model's, with a signal for each series and look-ahead."""
        base = self.model.statistics(scenario)
        signals = {
            f"{name}_outlook_{h + 1}": (base.mean[row].mean(), base.std[row].mean())
            for row, name in enumerate(SERIES)
            for h in range(len(_margins(scenario)))
        }
        return replace(base, signals=signals)

    def signals(self, scenario: Scenario, episode: Episode, rng: np.random.Generator) -> Array:
        """The forecasts that are shown in each step of `episode`, with errors from `rng`."""
        margins = _margins(scenario)
        steps = len(episode)
        ahead = np.arange(steps)[:, None] + 1 + np.arange(len(margins))
        truth = episode.table.take(ahead, axis=1, mode="clip").transpose(1, 0, 2)
        return _blurred(truth, rng.standard_normal(truth.shape), margins).reshape(steps, -1)

    def future(self, scenario: Scenario, view: View, noise: Array) -> Array:
        """Paths of the four series, given what `view` shows: see `Driver.future`."""
        paths = self.model.future(scenario, view, noise)
        margins = _margins(scenario)[: noise.shape[-1] - 1]
        forecasts = view.signals.reshape(len(view), 1, 4, -1)[..., : len(margins)]
        reach = slice(1, len(margins) + 1)
        paths[..., reach] = _blurred(forecasts, noise[..., reach], margins)
        return paths

    def describe(self, scenario: Scenario, view: View, horizon: int) -> Outlook:
        """The distribution of the next `horizon` steps, given what `view` shows."""
        return Outlook.of_paths(self.future(scenario, view, spread_evenly(horizon)))
