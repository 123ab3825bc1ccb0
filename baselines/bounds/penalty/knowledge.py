"""The information that is available at each step of some seeded episodes (their filtration)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wind_storage_env.drivers.innovations import Filtered, Role
from wind_storage_env.drivers.latent import Latent, ScoresByFactor
from wind_storage_env.model.episode import BUY, FORWARD
from wind_storage_env.support.checks import Array


class Estimate(NamedTuple):
    """The forecast of each step's wind and prices at some moment, by episode and step.

    :param wind: the median
    :param wind_range: the width from one standard deviation below its normal score to one above
    :param forward: the median
    :param spreads: the expected buy and sell price, less `forward`, along a first axis
    """

    wind: Array
    wind_range: Array
    forward: Array
    spreads: Array


class Information:
    """The episodes of some seeds, with the filtered factors behind them.

    :param latent: the scenario's factors
    :param seeds: as for `Scenario.sample`
    :ivar paths: by episode, series and step: the realised wind and prices
    """

    def __init__(self, latent: Latent, seeds: Sequence[int]) -> None:
        self.latent = latent
        self.scenario = latent.scenario
        self.seeds = seeds
        self.steps = latent.steps
        self.gates = latent.gates
        episodes = [self.scenario.sample(seed) for seed in seeds]
        drawn = [
            latent.draw(np.random.default_rng(seed), episode)
            for seed, episode in zip(seeds, episodes, strict=True)
        ]
        latent.check(drawn[0], episodes[0])
        self.episodes = episodes
        self.paths = np.array([episode.table for episode in episodes])
        self.factors = {
            name: Filtered(factor, np.array([scores[name] for scores in drawn]))
            for name, factor in latent.factors.items()
        }

    def of_role(self, role: Role) -> dict[str, Filtered]:
        """The factors that have a `role`, by name."""
        return {name: each for name, each in self.factors.items() if each.factor.role == role}

    def scores(self, steps: Array, times: Array) -> ScoresByFactor:
        """The expected scores of `steps` at `times`."""
        return {name: each.forecast(steps, times)[0] for name, each in self.factors.items()}

    def states(self, times: Array) -> list[Array]:
        """The state at `times` of each factor behind the four series, by episode and time."""
        states = [
            each.state(times)
            for each in self.factors.values()
            if any(each.factor.memory[1:]) and each.factor.role != "capacity"
        ]
        return [state[..., part] for state in states for part in range(2)]

    def spreads(self, scores: ScoresByFactor, forward: Array, times: Array) -> Array:
        """`Estimate.spreads`, with the real-time factors as at `times` and the rest at `scores`."""
        deviation = np.zeros(len(self.steps))
        scores = dict(scores)
        for name, each in self.of_role("real-time").items():
            scores[name], deviation = each.forecast(self.steps, times)
        return self.latent.real_time(scores, deviation, forward, self.steps) - forward

    def estimate(self, times: Array) -> tuple[Estimate, ScoresByFactor]:
        """Each step's series at its own one of `times`, and the scores that give them."""
        latent = self.latent
        scores = self.scores(self.steps, times)
        ((name, wind_factor),) = self.of_role("wind").items()
        deviation = wind_factor.forecast(self.steps, times)[1]
        low, wind, high = (
            latent.wind(scores | {name: scores[name] + side * deviation}, self.steps)
            for side in (-1, 0, 1)
        )
        forward = latent.forward(scores, self.steps)
        return Estimate(wind, high - low, forward, self.spreads(scores, forward, times)), scores

    def as_seen(self) -> Array:
        """`paths`, with prices that are hidden from a step's decision replaced by their means."""
        paths = self.paths.copy()
        if self.scenario.timing == "real" and self.of_role("real-time"):
            forward = paths[:, FORWARD]
            spreads = self.spreads(self.scores(self.steps, self.steps), forward, self.steps)
            paths[:, BUY:] = (forward + spreads).transpose(1, 0, 2)
        return paths
