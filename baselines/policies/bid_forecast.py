"""The policy `bid-forecast`."""

import numpy as np

from baselines.handling import ANCILLARY, BATTERY, FEE, GRID, IMPACT, MARKET, unhandled
from baselines.policies.balancing import Balancing
from baselines.policies.schedule import PositionLimits
from wind_storage_env.model.episode import FORWARD, WIND
from wind_storage_env.model.view import View
from wind_storage_env.support.checks import Array


class BidForecast(Balancing):
    """Sells the output forecast, or else the expected output. The battery only cuts imbalances."""

    name = "bid-forecast"
    # It claims no optimum, and the env cuts the battery's moves to the limits.
    handles = None
    # Of these rules, only the export limit changes a bid. Under any other, the cvxpy program bids.
    KNOWS = BATTERY | GRID | MARKET | FEE | IMPACT | ANCILLARY

    def contracts(self, view: View) -> Array:
        scenario = self.scenario
        if not view.gate_open:
            return self.no_contracts(view)
        output = self._expected(view, view.wind_forecast, WIND)
        bids = np.minimum(output, scenario.plant[0]["export_limit"]).mean(2)
        if not unhandled(scenario, self.KNOWS):
            return bids
        cleared = view.known[:, FORWARD]
        shown = np.where(np.isnan(cleared), view.price_forecast, cleared)
        prices = self._expected(view, shown, FORWARD).mean(2)
        return np.array(list(map(PositionLimits(scenario).nearest, bids, prices)))

    def _expected(self, view: View, shown: Array, series: int) -> Array:
        """A series by observation, contract and step: as shown, or else as the driver expects."""
        scenario = self.scenario
        window = scenario.timeline.window
        values = shown[:, :window]
        if np.isnan(values).any():
            expected = scenario.driver.describe(scenario, view, window).mean[:, series]
            values = np.where(np.isnan(values), expected, values)
        return values[:, scenario.lead :].reshape(len(view), scenario.count, -1)
