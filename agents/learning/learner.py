"""What the training algorithms share: the policy network, their base class, and validation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

import baselines
from agents.encoding.actions import BAND_OUTPUTS, CONTRACT_OUTPUTS
from agents.encoding.features import GATE_FEATURE
from agents.encoding.interface import Interface
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.rollout import Predictor, simulate
from wind_storage_env.support.checks import Array

# Episodes of training and of validation have seeds far above those of any published evaluation.
TRAINING_SEEDS = 2**40
VALIDATION_SEEDS = 2**62
SEEDS_PER_STAGE = 2**15
SEEDS_PER_RUN = 2**25


class Network(nn.Module):
    """A ReLU network with a linear skip connection. Untrained, it always outputs `start`.

    :param sizes: the number of features, of each hidden layer's units, and of outputs
    :param start: the untrained outputs
    :param output_scale: multiplies each output's weights but not its bias, which slows its learning
    :param gated: whether `mask_closed_gate` applies
    """

    def __init__(
        self, sizes: list[int], start: Array, output_scale: Array, gated: bool = False
    ) -> None:
        super().__init__()
        self.output_scale = torch.tensor(output_scale, dtype=torch.float32)[:, None]
        layers = [nn.Linear(before, after) for before, after in pairwise(sizes)]
        self.layers = nn.ModuleList(layers)
        self.skip = nn.Linear(sizes[0], sizes[-1], bias=False)
        self.gated = gated
        with torch.no_grad():
            self.skip.weight.zero_()
            layers[-1].weight.zero_()
            layers[-1].bias.copy_(torch.tensor(start))

    @classmethod
    def of(cls, interface: Interface, settings: dict[str, Any]) -> "Network":
        """The network for an interface.

        :param interface: gives the features and the outputs
        :param settings: the run's `width`, `depth` and `contract_pace`. The contracts' gradient is
            the noisiest, and at full pace they would follow the observation at random.
        :return: an untrained network
        """
        outputs = interface.outputs
        sizes = [interface.inputs.size, *[settings["width"]] * settings["depth"], outputs.size]
        output_scale = np.ones(outputs.size)
        if interface.shares_hours or interface.design == "real-time":  # it gives no contracts
            return cls(sizes, outputs.start, output_scale)
        output_scale[CONTRACT_OUTPUTS] = settings["contract_pace"]
        return cls(sizes, outputs.start, output_scale, gated=interface.scenario.timeline.period > 1)

    def forward(self, features: Tensor) -> Tensor:
        """The outputs before tanh or clipping, for `features` of shape (batch, features)."""
        outputs = self.outputs(features, list(self.weights().values()))
        return mask_closed_gate(features, outputs) if self.gated else outputs

    def weights(self) -> dict[str, Tensor]:
        """:return: the effective parameters, with `output_scale` applied, by name"""
        scaled = (f"layers.{len(self.layers) - 1}.weight", "skip.weight")
        return {
            name: x * self.output_scale if name in scaled else x
            for name, x in self.named_parameters()
        }

    @staticmethod
    def outputs(features: Tensor, parameters: list[Tensor]) -> Tensor:
        """Run the network on given weights, through which a gradient may or may not flow.

        :param features: of shape (batch, features)
        :param parameters: the values of `weights()`, in their order
        :return: the outputs before squashing
        """
        *layers, skip_weight = parameters
        hidden = features
        for i, (weight, bias) in enumerate(zip(layers[::2], layers[1::2], strict=True)):
            if i > 0:
                hidden = hidden.relu()
            hidden = nn.functional.linear(hidden, weight, bias)
        return hidden + nn.functional.linear(features, skip_weight)


def mask_closed_gate(features: Tensor, outputs: Tensor) -> Tensor:
    """Zero the bid outputs where the gate is closed, since they would only learn noise there."""
    contracts = outputs[:, CONTRACT_OUTPUTS] * features[:, GATE_FEATURE]
    return torch.cat([contracts, outputs[:, BAND_OUTPUTS]], dim=1)


class Learner(ABC):
    """Trains a network in stages.

    Each stage starts from new episodes, drawn from its own seeds, so a run that is resumed between
    two stages ends with the same weights.

    :param interface: of the new network, on the scenario whose episodes it learns from
    :param settings: the result of `settings_for`
    :param seed: the run's
    """

    parts: dict[str, Any]
    """The modules and optimisers that a checkpoint holds."""

    def __init__(self, interface: Interface, settings: dict[str, Any], seed: int) -> None:
        self.interface = interface
        self.settings = settings
        self.seed = seed
        self.steps = 0  # env steps learned from so far
        self.network = Network.of(interface, settings)
        self.on_advance: Callable[[int], Any] = lambda steps: None
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Build what the algorithm needs beside the network, and set `parts`."""

    @abstractmethod
    def learn(self, until: int, stage: int) -> dict[str, float]:
        """Train for one stage.

        :param until: the count of `steps` to reach
        :param stage: its number, which chooses the episodes
        :return: metrics for the log, by name
        """

    def weights(self) -> dict[str, Tensor]:
        """:return: the weights of the agent as it stands, by name"""
        return self.network.weights()

    def advance(self, steps: int) -> None:
        """Add `steps` env steps to the count, and call `on_advance`."""
        self.steps += steps
        self.on_advance(self.steps)

    def episode_seed(self, stage: int) -> int:
        """The first episode seed of a `stage`. No two stages or runs share episodes."""
        return TRAINING_SEEDS + self.seed * SEEDS_PER_RUN + stage * SEEDS_PER_STAGE

    def annealed(self, setting: str) -> float:
        """The current value of a `setting` that decays linearly to 1% over the run."""
        share_left = 1 - self.steps / self.settings["steps"]
        return float(self.settings[setting] * max(share_left, 0.01))

    def ascend(self, optimizer: torch.optim.Optimizer, objective: Tensor) -> float:
        """Take a gradient step that raises `objective`, and return the gradient's norm."""
        (group,) = optimizer.param_groups
        optimizer.zero_grad()
        (-objective).backward()
        norm = torch.nn.utils.clip_grad_norm_(group["params"], 1.0)  # against price spikes
        group["lr"] = self.annealed("learning_rate")
        optimizer.step()
        return float(norm)

    def state(self) -> dict[str, Any]:
        """:return: what a checkpoint holds: tensors and plain values, and no class of ours"""
        return {"steps": self.steps} | {name: x.state_dict() for name, x in self.parts.items()}

    def restore(self, state: dict[str, Any]) -> None:
        """Resume from a checkpoint, which is an earlier result of `state`."""
        self.steps = state["steps"]
        for name, part in self.parts.items():
            part.load_state_dict(state[name])


class Validation:
    """Fixed episodes, with seeds that neither training nor any published evaluation draws.

    :param scenario: whose episodes they are
    :param episodes: how many
    """

    def __init__(self, scenario: Scenario, episodes: int) -> None:
        self.scenario = scenario
        self.episodes = [scenario.sample(VALIDATION_SEEDS + i) for i in range(episodes)]
        bare = scenario.without_battery()
        self.reference = self._score(bare, baselines.make("newsvendor", bare))

    def gain(self, policy: Predictor) -> float:
        """The mean gain of `policy` over the newsvendor with no battery."""
        return self._score(self.scenario, policy) - self.reference

    def _score(self, scenario: Scenario, policy: Predictor) -> float:
        return float(np.mean([run.score for run in simulate(scenario, policy, self.episodes)]))
