"""The validation episodes on which a training run scores its agent."""

import numpy as np

import baselines
from agents.learning.learner import VALIDATION_SEEDS
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.playing import Predictor, play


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
        return float(np.mean([run.score for run in play(scenario, policy, self.episodes)]))
