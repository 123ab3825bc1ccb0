"""Policies that follow a rule and solve nothing."""

from typing import Any

import numpy as np

from baselines.newsvendor import newsvendor_contracts
from baselines.policy import Policy
from wind_storage_env.model.episode import WIND
from wind_storage_env.model.observation import View
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.wrappers import balancing_level


class Random(Policy):
    """Uniform over the action space."""

    name = "random"

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario, seed)
        # A stream of its own: that of `seed` alone would be the one that draws episode `seed`.
        self._rng = np.random.default_rng([self.seed, 1, 1])

    def decide(self, view: View) -> tuple[Array, Array]:
        contracts = self._rng.uniform(*self.scenario.contract_range, self.no_contracts(view).shape)
        return contracts, self._rng.uniform(0, self.scenario.capacity, len(view))


class Newsvendor(Policy):
    """The best contract with no battery, and the battery left idle."""

    name = "newsvendor"

    def decide(self, view: View) -> tuple[Array, Array]:
        return newsvendor_contracts(self.scenario, view), self.idle_level(view)


class Balancing(Policy):
    """A policy whose battery takes up as much of each imbalance as it can: Bitar's (9)."""

    def contracts(self, view: View) -> Any:
        return newsvendor_contracts(self.scenario, view)

    def decide(self, view: View) -> tuple[Array, Array]:
        imbalance = view.wind - view.due[:, 0]
        return self.contracts(view), balancing_level(self.scenario, view.level, imbalance)


class SmallBattery(Balancing):
    """The newsvendor's contracts, with a battery that only balances (Chowdhury, section V-A)."""

    name = "small-battery"


class BidForecast(Balancing):
    """Sells the wind forecast, or the expected wind where there is none, and only balances."""

    name = "bid-forecast"

    def contracts(self, view: View) -> Array:
        scenario = self.scenario
        if not view.gate_open:
            return self.no_contracts(view)
        window = scenario.timeline.window
        forecast = view.wind_forecast[:, :window]
        if np.isnan(forecast).any():
            expected = scenario.driver.describe(scenario, view, window).mean[:, WIND]
            forecast = np.where(np.isnan(forecast), expected, forecast)
        forecast = np.minimum(forecast[:, scenario.lead :], scenario.plant[0]["export_limit"])
        return forecast.reshape(len(view), scenario.count, -1).mean(2)
