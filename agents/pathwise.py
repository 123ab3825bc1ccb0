"""The pathwise agent: gradient ascent on the profit itself, through the simulator.

No action changes the weather or the prices. So on a sampled episode the profit is a piecewise
smooth function of the weights, and its gradient is an unbiased estimate of the expected profit's.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from agents.dynamics import Dynamics
from agents.interface import Interface
from agents.learner import Learner
from agents.network import Network
from wind_storage_env.model.episode import FORWARD, WIND, Episode
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.simulation.stepping import LEVEL, STEP
from wind_storage_env.support.checks import Array


def tensor(values: Array) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float32)


@dataclass(frozen=True)
class State:
    """Where a batch of episodes stands. `pipeline` has the contracts due from this step on."""

    step: int
    level: Tensor
    pipeline: Tensor


class Batch:
    """Episodes of one length, with all that no action changes worked out beforehand."""

    def __init__(self, interface: Interface, episodes: list[Episode]) -> None:
        scenario, size = interface.scenario, len(episodes)
        self.interface, self.dynamics, self.steps = interface, Dynamics(scenario), len(episodes[0])
        self.series = tensor(np.array([episode.table for episode in episodes]).transpose(1, 2, 0))
        self.spare = self.dynamics.spillable(self.series[WIND], self.series[FORWARD])
        ahead = torch.zeros(size, scenario.timeline.window - 1)
        self.start = State(0, torch.full((size,), scenario.start_level), ahead)

        # The features are affine in the state: those of an empty plant, plus state @ slopes.
        simulator, index = Simulator(scenario, size, self.steps), scenario.observations.index
        simulator.load(np.arange(size), episodes)
        simulator.state[:, LEVEL] = 0.0
        self.features, self.gates = [], {}
        for t in range(self.steps):
            simulator.state[:, STEP] = t
            reading = interface.read(simulator.observe())
            self.features.append(tensor(interface.features(reading)))
            if reading.gate_open[0]:
                self.gates[t] = [tensor(x) for x in interface.shapes(reading, reading.gate_open)]
        nudges = np.zeros((ahead.shape[1] + 2, len(index)))
        nudges[1, index["level"]], nudges[2, index["imbalance"]] = 1, -1
        for h in range(0, ahead.shape[1], scenario.block):
            nudges[2 + h, index[f"due_{h}"]] = 1
        unit = scenario.observations.scale[index["imbalance"]]
        blank = interface.read(np.zeros_like(nudges))
        nudged = interface.features(replace(blank, values=blank.values + unit * nudges))
        self.slopes = tensor((nudged[1:] - nudged[0]) / unit)

    def play(self, state: State, weights: list[list[Any]]) -> tuple[Tensor, list[State]]:
        """The profits of a step for each set of `weights`, and the states from `state` on."""
        interface, scenario = self.interface, self.interface.scenario
        states, revenues, nothing = [state], [], torch.zeros(len(state.level), 1)
        for t, parameters in enumerate(weights, state.step):
            level, pipeline = states[-1].level, states[-1].pipeline
            plant = torch.cat([level[:, None], pipeline], dim=1)
            outputs = Network.outputs(self.features[t].addmm(plant, self.slopes), parameters).tanh()
            wind, due = self.series[WIND, t], pipeline[:, 0]
            target = interface.target(level, wind - due, outputs)
            level = self.dynamics.next_level(level, target, wind, due, self.spare[t])
            if t in self.gates:
                signed, revenue = self._sign(t, outputs)
                pipeline = torch.cat([pipeline[:, 1 : scenario.lead], signed], dim=1)
            else:
                pipeline, revenue = torch.cat([pipeline[:, 1:], nothing], dim=1), nothing[:, 0]
            revenues.append(revenue)
            states.append(State(t + 1, level, pipeline))
        levels = torch.stack([s.level for s in states])
        dues = torch.stack([s.pipeline for s in states[:-1]])[:, :, 0]
        series = self.series[:, state.step : states[-1].step]
        settled = self.dynamics.settlement(levels[:-1], levels[1:], dues, series)
        return torch.stack(revenues) + settled, states

    def _sign(self, t: int, outputs: Tensor) -> tuple[Tensor, Tensor]:
        """The energy signed at gate `t` for each step of delivery, and its revenue."""
        scenario = self.interface.scenario
        first, block = t + scenario.lead, scenario.block
        anchor, shapes = self.gates[t]
        signed = self.interface.contracts(anchor, shapes, outputs)
        if block > 1:
            signed = signed.repeat_interleave(block, dim=1)
        inside = min(max(self.steps - first, 0) // block * block, signed.shape[1])
        prices = self.series[FORWARD, first : first + inside].T
        if inside < signed.shape[1]:
            signed = signed * (torch.arange(signed.shape[1]) < inside)
            prices = torch.nn.functional.pad(prices, (0, signed.shape[1] - inside))
        return signed, (signed * prices).sum(1)

    def worth(self, state: State) -> Tensor:
        """The stored energy less the open contracts, at the forward prices: 0 at the end."""
        prices = self.series[FORWARD, state.step :][: state.pipeline.shape[1]].T
        if state.step == self.steps:
            return torch.zeros_like(state.level)
        discounts = self.interface.scenario.discount ** torch.arange(prices.shape[1])
        owed = (prices * state.pipeline[:, : prices.shape[1]]) @ discounts
        return state.level * prices.mean(1) - owed


class PathwiseLearner(Learner):
    """Each update trains the decisions of `stride` steps.

    Play then runs on with the weights held, until their last contract has been delivered and for
    `tail` steps more. So the rough worth of what is left at the cut hardly biases the gradient.
    """

    def prepare(self) -> None:
        self.optimizer = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99), fused=True)
        self.parts = {"network": self.network, "optimizer": self.optimizer}

    def learn(self, until: int, stage: int) -> dict[str, float]:
        scenario, size = self.interface.scenario, self.settings["num_envs"]
        rng, norms = np.random.default_rng(self.episode_seed(stage)), []
        while self.steps < until:
            episodes = [scenario.driver.sample(scenario, rng) for _ in range(size)]
            batch = Batch(self.interface, episodes)
            state = batch.start
            while state.step < batch.steps and self.steps < until:
                state, norm = self._update(batch, state)
                norms.append(norm)
        return {"train/gradient_norm": float(np.mean(norms))}

    def _update(self, batch: Batch, state: State) -> tuple[State, float]:
        scenario, left = self.interface.scenario, batch.steps - state.step
        stride, held = self.settings["stride"], scenario.timeline.window + self.settings["tail"]
        stride = left if left <= stride + held else stride
        live = list(self.network.weights().values())
        weights = [live] * stride + [[p.detach() for p in live]] * min(held, left - stride)
        profits, states = batch.play(state, weights)
        flows = torch.cat([profits, batch.worth(states[-1])[None]]).mean(1)
        objective = flows @ scenario.discount ** torch.arange(len(flows)) / scenario.reward_scale

        self.optimizer.zero_grad()
        (-objective).backward()
        # A price spike must not swamp the rest.
        norm = torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self.optimizer.param_groups[0]["lr"] = self.falling("learning_rate")
        self.optimizer.step()
        self.advance(stride * len(state.level))
        reached = states[stride]
        return State(reached.step, reached.level.detach(), reached.pipeline.detach()), float(norm)
