"""The base class of the three training algorithms: a network, a step count and seeds."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from agents.interface import Interface
from agents.learning.network import Network

# Episodes of training and of validation have seeds far above those of any published evaluation.
TRAINING_SEEDS = 2**40
VALIDATION_SEEDS = 2**62
SEEDS_PER_STAGE = 2**15
SEEDS_PER_RUN = 2**25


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
