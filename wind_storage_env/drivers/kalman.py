"""A Kalman filter for the normal scores of a stochastic model: what is known at each step.

A factor's score is the sum of two AR(1) series, and only that sum is observed. The filter gives its
exact distribution given the scores so far, and its innovations: independent standard normal
numbers, each unpredictable until its score is revealed.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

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
    """

    role: Role
    draw_of: Array
    revealed: Array
    memory: tuple[float, ...] = NO_MEMORY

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


@kernel
def _gains(count: int, share: float, decay: Array) -> tuple[Array, Array]:
    """The Kalman gain of each innovation on the two series, and their prior covariance."""
    prior = np.diag(np.array([share, 1 - share]))
    gains = np.zeros((count, 2))
    covariances = np.empty((count + 1, 2, 2))
    covariances[0] = prior
    for n in range(count):
        before = covariances[n]
        variance = before[0, 0] + 2 * before[0, 1] + before[1, 1]
        for i in range(2 if variance > CERTAIN else 0):
            gains[n, i] = (before[i, 0] + before[i, 1]) / np.sqrt(variance)
        for i in range(2):
            for j in range(2):
                kept = decay[i] * decay[j]
                after = before[i, j] - gains[n, i] * gains[n, j]
                covariances[n + 1, i, j] = kept * after + (1 - kept) * prior[i, j]
    return gains, covariances


@kernel
def _states(scores: Array, gains: Array, decay: Array) -> Array:
    """The means of the two series at each score, given the scores before it."""
    states = np.zeros((len(scores), len(gains) + 1, 2))
    for episode in range(len(scores)):
        for n in range(len(gains)):
            deviation = gains[n, 0] + gains[n, 1]
            error = scores[episode, n] - states[episode, n, 0] - states[episode, n, 1]
            innovation = error / deviation if deviation > 0 else 0.0
            for i in range(2):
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
        share = factor.memory[0]
        self._decay = np.array(factor.memory[1:])
        self._gains, covariances = _gains(scores.shape[1], share, self._decay)
        self._explained = np.diag([share, 1 - share]) - covariances
        self._states = _states(scores, self._gains, self._decay)

    def _count(self, times: Array) -> Array:
        """How many scores have been revealed by each of `times`."""
        return np.searchsorted(self.factor.revealed, times, side="right")

    def state(self, times: Array) -> Array:
        """The filter's state at `times`: both series' means at the next score, on a last axis."""
        return self._states[:, self._count(times)]

    def _moments(self, draws: Array, count: Array) -> tuple[Array, Array]:
        """The mean and the variance of some scores, given the first `count`."""
        draws, count = np.broadcast_arrays(draws, count)
        known = draws < count
        if known.all():
            return self.scores[:, draws], np.zeros(draws.shape)
        kept = self._decay ** np.maximum(draws - count, 0)[..., None]
        states = self._states[:, count]
        mean = states[..., 0] * kept[..., 0] + states[..., 1] * kept[..., 1]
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
        later = self.factor.draw_of[steps][:, None] - revealed[..., None]
        kept = self._decay ** np.maximum(later, 0)[..., None]
        return (gains[:, :, None] * kept).sum(-1) * (later >= 0)
