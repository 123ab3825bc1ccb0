"""The policy `bid-forecast`."""

import numpy as np

from baselines.handling import ANCILLARY, BATTERY, FEE, GRID, IMPACT, MARKET
from baselines.policies.balancing import Balancing
from wind_storage_env.model.episode import WIND
from wind_storage_env.model.view import View
from wind_storage_env.support.checks import Array


class BidForecast(Balancing):
    """Sells the wind forecast, or the expected wind where there is none, and only balances."""

    name = "bid-forecast"
    # A rule of thumb: it claims no optimum, and the env cuts its moves to the limits.
    handles = BATTERY | GRID | MARKET | FEE | IMPACT | ANCILLARY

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
