"""What the three algorithms have in common: a network, a count of steps, and seeds."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from agents.interface import Interface
from agents.network import Network

# Episodes of training and of validation have seeds far above those of any published evaluation.
TRAINING_SEEDS, VALIDATION_SEEDS = 2**40, 2**62
SEEDS_A_STAGE, SEEDS_A_RUN = 2**15, 2**25


class Learner(ABC):
    """Trains a network in stages. Each stage starts from new episodes, drawn from its own seeds,
    so a run that is resumed between two stages ends with the same weights."""

    parts: dict[str, Any]
    """The modules and optimisers that a checkpoint holds."""

    def __init__(self, interface: Interface, settings: dict[str, Any], seed: int) -> None:
        self.interface, self.settings, self.seed, self.steps = interface, settings, seed, 0
        self.network = Network(
            interface, settings["width"], settings["depth"], settings["contract_pace"]
        )
        self.on_advance: Callable[[int], Any] = lambda steps: None
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Build what the algorithm needs beside the network, and set `parts`."""

    @abstractmethod
    def learn(self, until: int, stage: int) -> dict[str, float]:
        """Train until `steps` reaches `until`, and return figures for the log."""

    def advance(self, steps: int) -> None:
        self.steps += steps
        self.on_advance(self.steps)

    def episode_seed(self, stage: int) -> int:
        """The first of a stage's seeds."""
        return TRAINING_SEEDS + self.seed * SEEDS_A_RUN + stage * SEEDS_A_STAGE

    def falling(self, setting: str) -> float:
        """A setting that falls in a straight line, so that the noise has died down by the end."""
        return float(self.settings[setting] * max(1 - self.steps / self.settings["steps"], 0.01))

    def state(self) -> dict[str, Any]:
        return {"steps": self.steps} | {name: x.state_dict() for name, x in self.parts.items()}

    def restore(self, state: dict[str, Any]) -> None:
        self.steps = state["steps"]
        for name, part in self.parts.items():
            part.load_state_dict(state[name])
