"""The twin of `wind_storage_env.model.rules` in torch, through which gradients flow.

Each function takes tensors of any one shape. A test holds them equal to the env.
"""

import math

import torch
from torch import Tensor

from wind_storage_env.model.rules import PLANT
from wind_storage_env.model.scenario import Scenario


class Dynamics:
    """The battery, the grid connection and the settlement of a scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        plant = dict(zip(PLANT.names or (), scenario.plant[0].tolist(), strict=True))
        self.max_rise, self.max_fall = plant["max_rise"], plant["max_fall"]
        self.export_limit, self.import_limit = plant["export_limit"], plant["import_limit"]
        self.trade_limit, self.prices_hidden = plant["trade_limit"], plant["prices_hidden"]

    def retained(self, level: Tensor) -> Tensor:
        reserve, retention = self.scenario.reserve, self.scenario.retention
        return level if retention == 1 else reserve + retention * (level - reserve)

    def spillable(self, wind: Tensor, forward: Tensor) -> Tensor:
        forced = (wind - self.export_limit).relu()
        if not self.scenario.curtail:
            return forced
        return torch.where(forward < 0, wind.relu(), forced) if self.prices_hidden else wind.relu()

    def next_level(
        self, level: Tensor, target: Tensor, wind: Tensor, due: Tensor, spare: Tensor
    ) -> Tensor:
        """The level after the move towards `target` that the limits allow."""
        scenario, level = self.scenario, self.retained(level)

        def after(drawn: Tensor) -> Tensor:
            gained, lost = scenario.charge_efficiency, 1 / scenario.discharge_efficiency
            return level + drawn * torch.where(drawn > 0, gained, torch.full_like(drawn, lost))

        if self.trade_limit < math.inf:
            least, most = wind - spare - self.trade_limit, wind.relu() + self.trade_limit
            target = target.clip(after(least - due), after(most - due))
        if self.export_limit < math.inf:
            target = target.maximum(after((wind - spare - self.export_limit).clip(None, 0)))
        if self.import_limit < math.inf:
            target = target.minimum(after((wind + self.import_limit).relu()))
        if min(self.max_rise, self.max_fall) < scenario.capacity:
            target = level + (target - level).clip(-self.max_fall, self.max_rise)
        return target.clip(scenario.reserve, scenario.capacity - scenario.reserve)

    def settlement(self, before: Tensor, after: Tensor, due: Tensor, series: Tensor) -> Tensor:
        """The profit, forward revenue aside, of steps that took the level from `before` to `after`.

        `series` has the wind, forward, buy and sell price along its first axis.
        """
        scenario, (wind, forward, buy, sell) = self.scenario, series
        move = after - self.retained(before)
        released = (-move).relu() * scenario.discharge_efficiency
        export = wind + released - move.relu() / scenario.charge_efficiency
        if scenario.curtail or self.export_limit < math.inf:
            prices = (torch.zeros_like(buy), forward) if self.prices_hidden else (buy, sell)
            export = export - self._spilled(wind, export, due, forward, *prices)
        imbalance, profit = export - due, -scenario.cycle_cost * released
        limit = self.trade_limit
        if limit < math.inf:
            unmet_price = scenario.unmet_load_factor * buy
            side = (unmet_price < buy).to(buy) + (unmet_price < sell).to(buy) - 1
            unmet = (side * limit - imbalance).relu().minimum((-wind).relu())
            profit = profit - scenario.breach_penalty * ((imbalance + unmet).abs() - limit).relu()
            if scenario.unmet_load_factor != 1:
                imbalance, profit = imbalance + unmet, profit - unmet_price * unmet
        return profit + sell * imbalance.relu() - buy * (-imbalance).relu()

    def _spilled(
        self, wind: Tensor, export: Tensor, due: Tensor, forward: Tensor, buy: Tensor, sell: Tensor
    ) -> Tensor:
        spare, surplus = self.spillable(wind, forward), export - due
        wanted = torch.where(sell < 0, surplus, surplus - self.trade_limit)
        wanted = torch.where(buy < 0, spare, wanted).maximum(export - self.export_limit)
        most = spare.minimum(export - wind.clip(None, -self.import_limit))
        return wanted.relu().minimum(most.relu())
