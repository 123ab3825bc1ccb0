"""Episodes simulated in PyTorch, so that the profit is differentiable in a network's weights."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from agents.interface import Interface
from agents.learning.network import Network
from agents.learning.torch_twin import TorchDynamics
from wind_storage_env.model.episode import FORWARD, WIND, Episode
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.support.checks import Array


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
