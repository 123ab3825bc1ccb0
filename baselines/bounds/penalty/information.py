"""What is known at each step of some episodes: the open contracts, and the filtered forecasts."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from wind_storage_env.drivers.kalman import Filtered, Role
from wind_storage_env.drivers.latent import Latent, ScoresByFactor
from wind_storage_env.model.episode import BUY, FORWARD
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

ByEpisode = TypeVar("ByEpisode", bound=Any)
FINE_KNOTS = (0, 1, 2, 4, 7)
COARSE_KNOTS = 4  # from the last fine one to the pipeline's end


@kernel
def _pool(values: Array, reach: Array, cells: Array, shares: Array, out: Array) -> None:
    for episode in range(len(values)):
        for t in range(len(reach)):
            for ahead in range(reach[t]):
                value = values[episode, t + ahead]
                out[episode, t, cells[ahead]] += value * (1 - shares[ahead])
                out[episode, t, cells[ahead] + 1] += value * shares[ahead]


@kernel
def _spread(amounts: Array, reach: Array, cells: Array, shares: Array, out: Array) -> None:
    for episode in range(len(amounts)):
        for t in range(len(reach)):
            for ahead in range(reach[t]):
                near = amounts[episode, t, cells[ahead]]
                far = amounts[episode, t, cells[ahead] + 1]
                out[episode, t + ahead] += near + shares[ahead] * (far - near)


class HatBasis:
    """Piecewise linear basis functions over the coming steps whose value is already fixed.

    They summarise any number of open contracts, with finer resolution near their delivery.

    :param window: the steps from a gate to the end of its deliveries
    :param fixed: for each step, when its value is fixed. It never falls.
    """

    def __init__(self, window: int, fixed: Array) -> None:
        last = max(window - 2, 1)
        coarse = np.geomspace(min(FINE_KNOTS[-1], last), last, COARSE_KNOTS + 1).round()
        knots = np.unique(np.minimum([*FINE_KNOTS, *coarse], last))
        self.count = len(knots)
        position = np.interp(np.arange(last + 1), knots, np.arange(self.count))
        cells = np.minimum(position.astype(int), self.count - 2)
        steps = np.arange(len(fixed))
        reach = (np.searchsorted(fixed, steps) - steps).clip(0, last + 1)
        self._layout = (reach, cells, position - cells)

    def pool(self, values: Array) -> Array:
        """By episode, step and hat: the weighted sum of the coming steps' `values`."""
        out = np.zeros((*values.shape, self.count))
        _pool(np.ascontiguousarray(values, float), *self._layout, out)
        return out

    def spread(self, amounts: Array) -> Array:
        """The transpose of `pool`: what each step gets from the `amounts` of the steps up to it."""
        out = np.zeros(amounts.shape[:2])
        _spread(np.ascontiguousarray(amounts, float), *self._layout, out)
        return out


class Decisions(NamedTuple):
    """The decisions of a policy, by episode and step.

    :param due: the contract for the step
    :param stored: the usable stored energy after it
    """

    due: Array
    stored: Array


def of_episodes(arrays: ByEpisode, chosen: Array | int) -> ByEpisode:
    """A named tuple of arrays by episode, such as a `Decisions`, cut down to the `chosen` ones."""
    return type(arrays)(*(values[chosen] for values in arrays))


class MarketCalendar:
    """A scenario's timeline, laid out over the steps of an episode.

    :param scenario: the market and the length of an episode
    :ivar open: whether each step can have a contract
    :ivar premium: as `Problem.premium`, with each step of a block counted as a contract
    :ivar signed: hats over the contracts that were signed before each step
    :ivar cleared: hats over those whose prices had also cleared
    """

    def __init__(self, scenario: Scenario) -> None:
        timeline = scenario.timeline
        steps = np.arange(scenario.steps)
        gates = timeline.signing_step(steps)
        self.discounts = scenario.discount**steps
        self.open = timeline.contractable(steps, len(steps))
        self.premium = self.open / scenario.discount ** timeline.paid_ahead(steps)
        self.signed = HatBasis(timeline.window, gates)
        self.cleared = HatBasis(timeline.window, gates + 1)
        starts = timeline.block_start(steps)
        _, self._firsts, self._block_of = np.unique(starts, return_index=True, return_inverse=True)
        self._within = scenario.discount ** (steps - starts)

    def block_means(self, values: Array) -> Array:
        """`values` by episode and step, as their discounted mean over each block."""
        if len(self._firsts) == len(self.open):
            return values
        totals = np.add.reduceat(values * self._within, self._firsts, axis=1)
        return (totals / np.add.reduceat(self._within, self._firsts))[:, self._block_of]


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
        return [state[..., part] for state in states for part in range(state.shape[-1])]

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
            scores = self.scores(self.steps, self.steps) | self.latent.price_effects(forward)
            spreads = self.spreads(scores, forward, self.steps)
            paths[:, BUY:] = (forward + spreads).transpose(1, 0, 2)
        return paths
