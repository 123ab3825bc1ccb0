"""What the three algorithms have in common: a network, a count of steps, and seeds."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from torch import Tensor

from agents.interface import Interface
from agents.learning.network import Network

# Episodes of training and of validation have seeds far above those of any published evaluation.
TRAINING_SEEDS = 2**40
VALIDATION_SEEDS = 2**62
SEEDS_A_STAGE = 2**15
SEEDS_A_RUN = 2**25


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
        :return: figures for the log, by name
        """

    def weights(self) -> dict[str, Tensor]:
        """:return: the weights of the agent as it stands, by name"""
        return self.network.weights()

    def advance(self, steps: int) -> None:
        """Count steps, and tell `on_advance`.

        :param steps: the env steps just taken
        """
        self.steps += steps
        self.on_advance(self.steps)

    def episode_seed(self, stage: int) -> int:
        """Give each stage of each run its own episodes.

        :param stage: its number
        :return: the first of its seeds
        """
        return TRAINING_SEEDS + self.seed * SEEDS_A_RUN + stage * SEEDS_A_STAGE

    def falling(self, setting: str) -> float:
        """Let a setting fall in a straight line, so that the noise has died down by the end.

        :param setting: its name
        :return: its value at this point of the run
        """
        share_left = 1 - self.steps / self.settings["steps"]
        return float(self.settings[setting] * max(share_left, 0.01))

    def state(self) -> dict[str, Any]:
        """:return: what a checkpoint holds: tensors and plain values, and no class of ours"""
        return {"steps": self.steps} | {name: x.state_dict() for name, x in self.parts.items()}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a checkpoint.

        :param state: an earlier result of `state`
        """
        self.steps = state["steps"]
        for name, part in self.parts.items():
            part.load_state_dict(state[name])
