"""A Kalman filter for the normal scores of a stochastic model: what is known at each step.

A factor's score is a weighted sum of AR(1) series, and only that sum is observed. The filter gives
its exact distribution given the scores so far, and its innovations: independent standard normal
numbers, each unpredictable until its score is revealed.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from wind_storage_env.drivers.process import Tilt
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

Role = Literal["market", "wind", "real-time", "capacity"]
NO_MEMORY = (1.0, 0.0, 0.0)
CERTAIN = 1e-9  # a variance below this is rounding


@dataclass(frozen=True, eq=False)
class Factor:
    """One of a stochastic model's independent sources of randomness.

    :param role: what it moves: forecasts and forward prices, the wind, the real-time prices, or a
        price of reserve capacity, whose name it then has
    :param draw_of: for each step, which of the factor's scores it takes
    :param revealed: for each score, the first step at which a decision can depend on it. It never
        falls. Too early a step only loosens a bound, and too late a step makes it wrong.
    :param memory: as that of a `Process`, from one score to the next
    :param tilt: of a factor that has a score for each step
    """

    role: Role
    draw_of: Array
    revealed: Array
    memory: tuple[float, ...] = NO_MEMORY
    tilt: Tilt | None = None

    @classmethod
    def by_step(
        cls, role: Role, revealed: Array, memory: tuple[float, ...] = NO_MEMORY, hold: int = 1
    ) -> "Factor":
        """The factor of a process that runs over every step.

        :param role: as for the class
        :param revealed: for each step, when it would show a score of its own
        :param memory: from step to step
        :param hold: only every so many steps' score is used, and held until the next
        :return: the factor of the scores that are used
        """
        share, fast, slow = memory
        draw_of = np.arange(len(revealed)) // hold
        return cls(role, draw_of, revealed[::hold], (share, fast**hold, slow**hold))

    def series(self, count: int) -> tuple[Array, Array, Array]:
        """The AR(1) series' variances and coefficients, and their weights in `count` scores."""
        share, fast, slow = self.memory
        if self.tilt is None:
            return np.array([share, 1 - share]), np.array([fast, slow]), np.ones((count, 2))
        own, tilted = self.tilt.loadings(np.arange(count))
        decay = np.array([fast, slow, self.tilt.memory])
        return np.array([share, 1 - share, 1]), decay, np.column_stack([own, own, tilted])


@kernel
def _gains(variances: Array, decay: Array, weights: Array) -> tuple[Array, Array]:
    """The Kalman gain of each innovation on the series, and their prior covariance."""
    count, series = weights.shape
    prior = np.diag(variances)
    gains = np.zeros((count, series))
    covariances = np.empty((count + 1, series, series))
    covariances[0] = prior
    for n in range(count):
        before = covariances[n]
        variance = 0.0
        for i, j in np.ndindex(series, series):
            gains[n, i] += before[i, j] * weights[n, j]
            variance += weights[n, i] * before[i, j] * weights[n, j]
        for i in range(series):
            gains[n, i] = gains[n, i] / np.sqrt(variance) if variance > CERTAIN else 0.0
        for i, j in np.ndindex(series, series):
            kept = decay[i] * decay[j]
            after = before[i, j] - gains[n, i] * gains[n, j]
            covariances[n + 1, i, j] = kept * after + (1 - kept) * prior[i, j]
    return gains, covariances


@kernel
def _states(scores: Array, gains: Array, decay: Array, weights: Array) -> Array:
    """The means of the series at each score, given the scores before it."""
    states = np.zeros((len(scores), len(gains) + 1, len(decay)))
    for episode in range(len(scores)):
        for n in range(len(gains)):
            deviation = 0.0
            error = scores[episode, n]
            for i in range(len(decay)):
                deviation += weights[n, i] * gains[n, i]
                error -= weights[n, i] * states[episode, n, i]
            innovation = error / deviation if deviation > 0 else 0.0
            for i in range(len(decay)):
                updated = states[episode, n, i] + gains[n, i] * innovation
                states[episode, n + 1, i] = decay[i] * updated
    return states


class Filtered:
    """The Kalman filter of one factor, run on a batch of episodes.

    The methods take arrays of steps that broadcast together, and put an axis of episodes first.

    :param factor: whose scores they are
    :param scores: by episode and draw
    """

    def __init__(self, factor: Factor, scores: Array) -> None:
        self.factor = factor
        self.scores = scores
        variances, self._decay, self._weights = factor.series(scores.shape[1])
        self._gains, covariances = _gains(variances, self._decay, self._weights)
        self._explained = np.diag(variances) - covariances
        self._states = _states(scores, self._gains, self._decay, self._weights)

    def _count(self, times: Array) -> Array:
        """How many scores have been revealed by each of `times`."""
        return np.searchsorted(self.factor.revealed, times, side="right")

    def state(self, times: Array) -> Array:
        """The filter's state at `times`: each series' mean at the next score, on a last axis."""
        return self._states[:, self._count(times)]

    def _moments(self, draws: Array, count: Array) -> tuple[Array, Array]:
        """The mean and the variance of some scores, given the first `count`."""
        draws, count = np.broadcast_arrays(draws, count)
        known = draws < count
        if known.all():
            return self.scores[:, draws], np.zeros(draws.shape)
        kept = self._weights[draws] * self._decay ** np.maximum(draws - count, 0)[..., None]
        states = self._states[:, count]
        mean = sum(states[..., i] * kept[..., i] for i in range(len(self._decay)))
        variance = 1 - np.einsum("...i,...ij,...j->...", kept, self._explained[count], kept)
        return np.where(known, self.scores[:, draws], mean), np.where(known, 0.0, variance)

    def forecast(self, steps: Array, times: Array) -> tuple[Array, Array]:
        """The normal distribution of the scores of `steps`, given what is known at `times`.

        :param steps: whose scores are asked for
        :param times: the steps at which they are asked for
        :return: the means, and the standard deviations, which all episodes share
        """
        mean, variance = self._moments(self.factor.draw_of[steps], self._count(times))
        return mean, np.sqrt(np.maximum(variance, 0))

    def _revision(self, draws: Array, first: Array, last: Array) -> tuple[Array, Array]:
        """The standardised change in the forecast of `draws`, from `first` to `last` scores."""
        old_mean, old_variance = self._moments(draws, first)
        new_mean, new_variance = self._moments(draws, last)
        variance = old_variance - new_variance
        moves = variance > CERTAIN
        return (new_mean - old_mean) * moves / np.sqrt(np.where(moves, variance, 1)), moves

    def surprise(self, steps: Array, since: Array) -> tuple[Array, Array]:
        """How the forecast of each step's score has changed by the time of that step.

        :param steps: whose scores are meant
        :param since: the earlier steps
        :return: numbers that are standard normal given all that was known at `since`, and whether
            anything was revealed meanwhile. Where nothing was, the number is 0.
        """
        return self._revision(self.factor.draw_of[steps], self._count(since), self._count(steps))

    def innovation(self, times: Array) -> tuple[Array, Array]:
        """The innovation at each of `times`, as one standard normal number.

        Where many scores are revealed at once, such as a day's prices, the first few matter most to
        earlier decisions. It is then the change in the forecast of the score a sixth of the way in.

        :param times: the steps
        :return: as for `surprise`, since the step before
        """
        first = self._count(times - 1)
        last = self._count(times)
        draws = np.minimum(first + (last - first) // 6, self.scores.shape[1] - 1)
        return self._revision(draws, first, last)

    def responses(self, steps: Array, times: Array) -> Array:
        """The impulse response of the forecasts to each innovation revealed just after `times`.

        :param steps: a row for each of `times`
        :param times: one axis of steps
        :return: by time, innovation and step; a time with fewer innovations is filled with zeros
        """
        first = self._count(times)
        last = self._count(times + 1)
        revealed = first[:, None] + np.arange((last - first).max())
        gains = self._gains.take(revealed, axis=0, mode="clip")
        gains = gains * (revealed < last[:, None])[..., None]
        draws = self.factor.draw_of[steps][:, None]
        later = draws - revealed[..., None]
        kept = self._weights[draws] * self._decay ** np.maximum(later, 0)[..., None]
        return (gains[:, :, None] * kept).sum(-1) * (later >= 0)
