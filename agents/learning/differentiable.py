"""The simulator in PyTorch, so that the profit is differentiable in a network's weights.

Each method takes tensors of any one shape, in MWh per step. To add a rule, implement it here, list
it in `HANDLED_RULES`, and give it a sample value in the test that compares this with the env.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from agents.encoding.interface import Interface
from agents.learning.learner import Network
from wind_storage_env.model import rules
from wind_storage_env.model.episode import FORWARD, WIND, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.support.checks import Array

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
        """The PyTorch version of `rules.curtailable`.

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
        released = rules.delivered_by(scenario, (-move).relu())
        export = wind + released - rules.drawn_for(scenario, move.relu())
        if scenario.curtail or self.export_limit < math.inf:
            export = export - self._curtailed(export, due, series)
        imbalance = export - due

        profit = -scenario.cycle_cost * released
        if scenario.imbalance_fee or scenario.price_impact:
            fee, impact = rules.imbalance_charges(scenario, imbalance)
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
        surplus_revenue, shortfall_cost = rules.settled(imbalance, buy, sell)
        return profit + surplus_revenue - shortfall_cost

    def _retained(self, level: Tensor) -> Tensor:
        """The state of charge after one step's self-discharge."""
        if self.scenario.retention == 1:  # which spares the gradient three operations a step
            return level
        leaked: Tensor = rules.retained(self.scenario, level)
        return leaked

    def _after_drawing(self, level: Tensor, drawn: Tensor) -> Tensor:
        """The state of charge after the battery takes `drawn` at its terminals.

        Unlike `conversions.move_by`, this form has a gradient where `drawn` is 0.
        """
        charging = rules.rise_by(self.scenario, 1.0)
        discharging = torch.full_like(drawn, rules.fall_for(self.scenario, 1.0))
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


def as_tensor(values: Array) -> Tensor:
    """Convert an array to a single-precision tensor."""
    return torch.as_tensor(np.ascontiguousarray(values, np.float32))


@dataclass(frozen=True)
class BatchState:
    """The state of a batch of episodes.

    :param step: the next one to simulate
    :param level: of each episode's battery
    :param pipeline: the contracts due from this step on, of shape (episodes, window - 1)
    """

    step: int
    level: Tensor
    pipeline: Tensor

    @property
    def due(self) -> Tensor:
        """The contract to deliver in this step."""
        return self.pipeline[:, 0]

    def detached(self) -> "BatchState":
        """:return: the same state, through which no gradient flows back"""
        return BatchState(self.step, self.level.detach(), self.pipeline.detach())


class DifferentiableEpisodes:
    """A batch of episodes, with everything that does not depend on actions precomputed.

    The features are affine in the state of charge and the open contracts. Their intercepts and
    slopes are computed once in numpy, so the features need no second implementation in PyTorch.

    :param interface: the network's
    :param episodes: all of one length
    """

    def __init__(self, interface: Interface, episodes: list[Episode]) -> None:
        self.interface = interface
        self.scenario = interface.scenario
        self.dynamics = TorchDynamics(self.scenario)
        self.steps = len(episodes[0])
        tables = np.array([episode.table for episode in episodes])
        self.series = as_tensor(tables.transpose(1, 2, 0))  # by series, step and episode
        self.max_curtailed = self.dynamics.curtailable(self.series[WIND], self.series[FORWARD])
        self.start = BatchState(
            step=0,
            level=torch.full((len(episodes),), self.scenario.start_level),
            pipeline=torch.zeros(len(episodes), self.scenario.timeline.window - 1),
        )
        self.empty_features: list[Tensor] = []  # by step
        self.gate_shapes: dict[int, list[Tensor]] = {}  # by the step of each gate
        self._observe_empty_plant(episodes)
        self.slopes = self._feature_slopes()

    def _observe_empty_plant(self, episodes: list[Episode]) -> None:
        """Fill `empty_features` and `gate_shapes` from the env's own observations."""
        inputs = self.interface.inputs
        simulator = Simulator(self.scenario, len(episodes), self.steps)
        simulator.load(np.arange(len(episodes)), episodes)
        simulator.envs["level"] = 0.0
        for t in range(self.steps):
            simulator.envs["step"] = t
            decoded = inputs.decode(simulator.observe())
            self.empty_features.append(as_tensor(inputs.features(decoded)))
            if decoded.gate_open.all():
                self.gate_shapes[t] = [as_tensor(x) for x in self.interface.outputs.shapes(decoded)]

    def _feature_slopes(self) -> Tensor:
        """Each feature's slope: a row for the state of charge, then one per open contract step."""
        layout = self.scenario.observations
        index = layout.index
        level_step = np.zeros((1, len(index)))
        level_step[:, index["level"]] = 1
        pipeline_steps = np.zeros((self.start.pipeline.shape[1], len(index)))
        for ahead in range(0, len(pipeline_steps), self.scenario.block):
            pipeline_steps[ahead, index[f"due_{ahead}"]] = 1
        pipeline_steps[0, index["imbalance"]] = -1  # what is due now is missing from the imbalance
        differences = np.concatenate([np.zeros_like(level_step), level_step, pipeline_steps])

        unit = layout.scale[index["imbalance"]]  # large enough not to be lost in float32
        inputs = self.interface.inputs
        blank = inputs.decode(np.zeros_like(differences))
        features = inputs.features(replace(blank, values=blank.values + unit * differences))
        return as_tensor((features[1:] - features[0]) / unit)

    def simulate(
        self, start: BatchState, weights: list[list[Tensor]]
    ) -> tuple[Tensor, list[BatchState]]:
        """Simulate one step for each set of weights.

        :param start: where the episodes stand
        :param weights: for each step, the values of `Network.weights()`
        :return: the profits, of shape (steps, episodes), and the states from `start` to the end
        """
        states = [start]
        revenues = []
        for parameters in weights:
            state, revenue = self._step(states[-1], parameters)
            states.append(state)
            revenues.append(revenue)
        # No decision depends on the settlement, so all steps are settled in one call.
        levels = torch.stack([state.level for state in states])
        dues = torch.stack([state.pipeline for state in states[:-1]])[:, :, 0]
        series = self.series[:, start.step : states[-1].step]
        settled = self.dynamics.settlement(levels[:-1], levels[1:], dues, series)
        return torch.stack(revenues) + settled, states

    def _step(self, state: BatchState, parameters: list[Tensor]) -> tuple[BatchState, Tensor]:
        """The next state, and the revenue of the contracts that are signed on the way."""
        t = state.step
        plant = torch.cat([state.level[:, None], state.pipeline], dim=1)
        features = self.empty_features[t].addmm(plant, self.slopes)
        outputs = Network.outputs(features, parameters).tanh()

        wind = self.series[WIND, t]
        due = state.due
        target = self.interface.outputs.target(state.level, wind - due, outputs)
        level = self.dynamics.next_level(state.level, target, wind, due, self.max_curtailed[t])

        if t in self.gate_shapes:
            signed, revenue = self._sign(t, outputs)
            pipeline = torch.cat([state.pipeline[:, 1 : self.scenario.lead], signed], dim=1)
        else:
            revenue = torch.zeros(len(level))
            pipeline = torch.cat([state.pipeline[:, 1:], revenue[:, None]], dim=1)
        return BatchState(t + 1, level, pipeline), revenue

    def _sign(self, t: int, outputs: Tensor) -> tuple[Tensor, Tensor]:
        """The energy signed at gate `t` for each step of delivery, and its revenue."""
        timeline = self.scenario.timeline
        base_bids, shapes = self.gate_shapes[t]
        signed = self.interface.outputs.contracts(base_bids, shapes, outputs)
        if timeline.block > 1:
            signed = signed.repeat_interleave(timeline.block, dim=1)

        first = t + timeline.lead
        contractable = timeline.contractable(first + np.arange(timeline.period), self.steps)
        inside = int(contractable.sum())
        prices = self.series[FORWARD, first : first + inside].T
        if inside < timeline.period:  # the last contracts would end after the episode
            signed = signed * torch.from_numpy(contractable)
            prices = torch.nn.functional.pad(prices, (0, timeline.period - inside))
        return signed, (signed * prices).sum(1)

    def terminal_value(self, state: BatchState) -> Tensor:
        """The stored energy less the open contracts, at forward prices; 0 at the episode's end."""
        if state.step == self.steps:
            return torch.zeros_like(state.level)
        prices = self.series[FORWARD, state.step :][: state.pipeline.shape[1]].T
        steps_priced = prices.shape[1]
        discounts = self.scenario.discount ** torch.arange(steps_priced)
        owed = (prices * state.pipeline[:, :steps_priced]) @ discounts
        return state.level * prices.mean(1) - owed
