"""The rules of `wind_storage_env.model.rules`, implemented again in PyTorch to be differentiable.

Each method takes tensors of any one shape, in MWh per step. To add a rule, implement it here, list
it in `HANDLED_RULES`, and give it a sample value in the test that compares this with the env.
"""

import math

import torch
from torch import Tensor

from wind_storage_env.model import conversions
from wind_storage_env.model.scenario import Scenario

# Written out, so that a rule that the env gains is refused until it is stated here too.
HANDLED_RULES = (
    "power",
    "ramp",
    "charge_efficiency",
    "discharge_efficiency",
    "reserve",
    "retention",
    "cycle_cost",
    "min_contract",
    "participation",
    "curtail",
    "export_limit",
    "import_limit",
    "trade_limit",
    "unmet_load_factor",
    "imbalance_fee",
    "price_impact",
)


def check_rules(scenario: Scenario) -> None:
    """Raise ValueError if `scenario` uses a rule that is not in `HANDLED_RULES`."""
    if unhandled := sorted(scenario.rules.difference(HANDLED_RULES)):
        raise ValueError(
            f"pathwise cannot train on {scenario.name}: it learns through a PyTorch version of "
            f"the env, which does not handle {', '.join(unhandled)}. Train ppo or sac, which "
            "learn from the env itself."
        )


class TorchDynamics:
    """The battery, the grid connection and the settlement of a scenario.

    :param scenario: one that uses no rule beyond `HANDLED_RULES`
    """

    def __init__(self, scenario: Scenario) -> None:
        check_rules(scenario)
        self.scenario = scenario
        (plant,) = scenario.plant
        self.max_rise = float(plant["max_rise"])
        self.max_fall = float(plant["max_fall"])
        self.export_limit = float(plant["export_limit"])
        self.import_limit = float(plant["import_limit"])
        self.trade_limit = float(plant["trade_limit"])
        self.prices_hidden = bool(plant["prices_hidden"])

    def curtailable(self, wind: Tensor, forward_price: Tensor) -> Tensor:
        """The PyTorch version of `rules.spillable`.

        :param wind: the output, negative for a load
        :param forward_price: of the same step
        :return: the most wind that may be curtailed
        """
        forced = (wind - self.export_limit).relu()
        if not self.scenario.curtail:
            return forced
        if self.prices_hidden:
            return torch.where(forward_price < 0, wind.relu(), forced)
        return wind.relu()

    def next_level(
        self, level: Tensor, target: Tensor, wind: Tensor, due: Tensor, max_curtailed: Tensor
    ) -> Tensor:
        """The PyTorch version of `rules.limited_move`: later limits win.

        :param level: at the start of the step, before the self-discharge
        :param target: the state of charge that the policy asks for
        :param wind: the output, negative for a load
        :param due: the contract to deliver
        :param max_curtailed: the result of `curtailable`
        :return: the state of charge after the move towards `target` that the limits allow
        """
        scenario = self.scenario
        level = self._retained(level)
        if self.trade_limit < math.inf:
            least = wind - max_curtailed - self.trade_limit - due
            most = wind.relu() + self.trade_limit - due
            target = target.clip(
                self._after_drawing(level, least), self._after_drawing(level, most)
            )
        if self.export_limit < math.inf:
            least = (wind - max_curtailed - self.export_limit).clip(None, 0)
            target = target.maximum(self._after_drawing(level, least))
        if self.import_limit < math.inf:
            most = (wind + self.import_limit).relu()
            target = target.minimum(self._after_drawing(level, most))
        if min(self.max_rise, self.max_fall) < scenario.capacity:
            target = level + (target - level).clip(-self.max_fall, self.max_rise)
        return target.clip(scenario.reserve, scenario.capacity - scenario.reserve)

    def settlement(self, before: Tensor, after: Tensor, due: Tensor, series: Tensor) -> Tensor:
        """The PyTorch version of the step's accounts, and of `rules.penalised`.

        :param before: the state of charge at the start of each step
        :param after: the state of charge at its end
        :param due: the contract to deliver
        :param series: the wind, forward, buy and sell price along its first axis
        :return: each step's profit, forward revenue aside
        """
        scenario = self.scenario
        wind, _, buy, sell = series
        move = after - self._retained(before)
        released = conversions.delivered_by(scenario, (-move).relu())
        export = wind + released - conversions.drawn_for(scenario, move.relu())
        if scenario.curtail or self.export_limit < math.inf:
            export = export - self._curtailed(export, due, series)
        imbalance = export - due

        profit = -scenario.cycle_cost * released
        if scenario.imbalance_fee or scenario.price_impact:
            fee, impact = conversions.imbalance_charges(scenario, imbalance)
            profit = profit - fee - impact
        if self.trade_limit < math.inf:
            unmet_price = scenario.unmet_load_factor * buy
            # The best trade is to buy up to the limit (-1), none (0), or to sell up to it (1).
            side = (unmet_price < buy).to(buy) + (unmet_price < sell).to(buy) - 1
            unmet = (side * self.trade_limit - imbalance).relu().minimum((-wind).relu())
            breach = ((imbalance + unmet).abs() - self.trade_limit).relu()
            profit = profit - scenario.breach_penalty * breach
            if scenario.unmet_load_factor != 1:
                imbalance = imbalance + unmet
                profit = profit - unmet_price * unmet
        surplus_revenue, shortfall_cost = conversions.settled(imbalance, buy, sell)
        return profit + surplus_revenue - shortfall_cost

    def _retained(self, level: Tensor) -> Tensor:
        """The state of charge after one step's self-discharge."""
        if self.scenario.retention == 1:  # which spares the gradient three operations a step
            return level
        leaked: Tensor = conversions.retained(self.scenario, level)
        return leaked

    def _after_drawing(self, level: Tensor, drawn: Tensor) -> Tensor:
        """The state of charge after the battery takes `drawn` at its terminals.

        Unlike `conversions.move_by`, this form has a gradient where `drawn` is 0.
        """
        charging = conversions.rise_by(self.scenario, 1.0)
        discharging = torch.full_like(drawn, conversions.fall_for(self.scenario, 1.0))
        return level + drawn * torch.where(drawn > 0, charging, discharging)

    def _curtailed(self, export: Tensor, due: Tensor, series: Tensor) -> Tensor:
        """The PyTorch version of `rules.spilled`, given the `export` before curtailment."""
        wind, forward_price, buy, sell = series
        if self.prices_hidden:  # the forward price is then the only sign that curtailment pays
            buy = torch.zeros_like(buy)
            sell = forward_price
        max_curtailed = self.curtailable(wind, forward_price)
        surplus = export - due
        buy = buy + self.scenario.imbalance_fee
        sell = sell - self.scenario.imbalance_fee
        if self.scenario.price_impact:
            best = (sell.relu() - (-buy).relu()) / (2 * self.scenario.price_impact)
            wanted = surplus - best.clip(-self.trade_limit, self.trade_limit)
        else:
            wanted = torch.where(sell < 0, surplus, surplus - self.trade_limit)
            wanted = torch.where(buy < 0, max_curtailed, wanted)
        wanted = wanted.maximum(export - self.export_limit)
        lowest_export = wind.clip(None, -self.import_limit)
        most = max_curtailed.minimum(export - lowest_export)
        return wanted.relu().minimum(most.relu())
