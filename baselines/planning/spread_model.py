"""The expected spread between the real-time and the day-ahead price, learned from the past.

A ridge regression predicts this step's spread. Its prediction has two parts:

- the profile, which follows from the clock and the day-ahead prices, and so is known hours ahead;
- the deviation, which follows from the last real-time prices and the output's forecast error.

The deviation is also fitted as a Markov chain, so that a planner knows what it may do next. Where a
step is shorter than an hour, each quarter of the hour has its own coefficients and transitions,
since hourly trades make the system's imbalance jump on the hour.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.policy import OWN_SEEDS
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import BUY, FORWARD, WIND, Episode, View
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.support.checks import Array

SAMPLED_STEPS = 20_000  # to learn on, from a stochastic model
MAX_EPISODES = 256
OUTLIERS = 0.01  # the share of the values at each end that is clipped before the fit
# The quantiles of the last spread between which its effect is linear
KNOTS = (0.002, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.998)
# The quantiles of the deviation that separate the states of the chain
STATE_EDGES = (0.01, 0.05, 0.15, 0.3, 0.43, 0.57, 0.7, 0.85, 0.95, 0.99)
HARMONICS = np.arange(1, 7)  # of the daily profile
HARMONIC_SIZE = 0.15  # small, so that the penalty shrinks them most: that profile does not last
# Ridge penalties, in steps' worth of data: towards 0, and of each quarter towards all quarters
RIDGE = 10.0
QUARTER_RIDGE = 20.0


class Evidence(NamedTuple):
    """What is known of some steps before their real-time prices are. Each has a row for a step.

    :param phase: the step within the driver's cycle
    :param price: its day-ahead price
    :param ramp: the day-ahead price of the next contract, less `price`
    :param error: its output, less the forecast
    :param history: shape (steps, 2, prices): the last buy and sell prices, newest first
    """

    phase: Array
    price: Array
    ramp: Array
    error: Array
    history: Array


def expected_path(scenario: Scenario, view: View, steps: int) -> Array:
    """The output forecast and the day-ahead price: as shown, or else the mean for the time of day.

    :param scenario: the market and the driver
    :param view: a batch of observations of one moment
    :param steps: the length of the path, which starts now
    :return: shape (batch, 2, steps), with the rows `WIND` and `FORWARD`
    """
    statistics = scenario.statistics
    path = np.empty((len(view), 2, steps))
    path[:] = statistics.mean[:BUY, (view.phase + np.arange(steps)) % statistics.cycle]
    shown = (
        (WIND, view.wind_forecast),
        (FORWARD, view.price_forecast),
        (FORWARD, view.known[:, FORWARD]),
    )
    for row, values in shown:
        values = values[:, :steps]
        np.copyto(path[:, row, : values.shape[1]], values, where=~np.isnan(values))
    return path


def evidence_in(scenario: Scenario, view: View, path: Array) -> Evidence:
    """Read this step's evidence from a batch of observations.

    :param scenario: the market and the driver
    :param view: the observations
    :param path: their `expected_path`, which must reach the next contract
    :return: a row for each observation
    """
    price = path[:, FORWARD, 0]
    history = np.empty((len(view), 2, 0)) if view.price_history is None else view.price_history
    ramp = path[:, FORWARD, scenario.block] - price
    error = view.wind - path[:, WIND, 0]
    return Evidence(np.full(len(view), view.phase), price, ramp, error, history)


def _training_episodes(scenario: Scenario) -> list[Episode]:
    """Episodes of one length, at most a week or so, that hold nothing of a scored period."""
    training = scenario.for_training()
    length = Extras(training.driver).length(training)
    if length is None:
        count = min(math.ceil(SAMPLED_STEPS / training.steps), MAX_EPISODES)
        whole = [training.sample(OWN_SEEDS + i)[:SAMPLED_STEPS] for i in range(count)]
    else:
        whole = [training.replace(episode_steps=length).sample(0)]
    # Weeks are observed side by side, which is faster. Each must start at the same time of day.
    stride = math.lcm(scenario.statistics.cycle, scenario.timeline.period)
    week = max(7 * scenario.day_steps, 2 * scenario.timeline.first_round)
    steps = math.ceil(week / stride) * stride
    total = len(whole[0])
    if total < 4 * steps:
        return whole
    starts = range(total % steps // stride * stride, total - steps + 1, steps)
    return [episode[start : start + steps] for episode in whole for start in starts]


def _observed(scenario: Scenario, episodes: list[Episode]) -> Iterator[Evidence]:
    """The evidence at each step of the episodes, from the very observations that a policy gets."""
    steps = len(episodes[0])
    simulator = Simulator(scenario, len(episodes), steps)
    simulator.load(np.arange(len(episodes)), episodes)
    observations = simulator.observe()
    for _ in range(steps):
        ((_, view),) = scenario.observations.views(observations)
        yield evidence_in(scenario, view, expected_path(scenario, view, scenario.block + 1))
        observations = simulator.step(simulator.actions)[0]


def _usual_range(values: Array) -> Array:
    return np.quantile(values, [OUTLIERS, 1 - OUTLIERS], axis=0)


def _ridge(features: Array, targets: Array, penalty: float) -> Array:
    """The coefficients by target and feature. The first feature is a constant, and nearly free."""
    penalties = np.full(features.shape[1], penalty)
    penalties[0] = 1e-6
    return np.linalg.solve(features.T @ features + np.diag(penalties), features.T @ targets).T


class SpreadModel:
    """The regression and the Markov chain, fitted to the training period or to sampled episodes.

    :param scenario: the market and the driver
    :ivar states: shape (states, 2): the deviations of the buy and the sell price, in rising order
    :ivar transitions: shape (quarters, states, states): the chance of each state in the next step
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        statistics = scenario.statistics
        phases = np.arange(statistics.cycle)
        hour = max(round(1 / scenario.step_hours), 1)
        self.quarters = phases % hour * min(hour, 4) // hour  # by phase
        angles = 2 * np.pi * np.outer(phases / statistics.cycle, HARMONICS)
        waves = HARMONIC_SIZE * np.hstack([np.sin(angles), np.cos(angles)])
        self._clock = np.column_stack([np.ones(len(phases)), waves])

        episodes = _training_episodes(scenario)
        seen = Evidence(*map(np.concatenate, zip(*_observed(scenario, episodes), strict=True)))
        prices = np.concatenate(np.stack([each.table[BUY:].T for each in episodes], axis=1))
        spreads = prices - seen.price[:, None]
        clipped = spreads.clip(*_usual_range(spreads))

        # Each feature is of order 1, so that one penalty suits them all. The floors keep the
        # rounding of a constant series from being taken for information.
        self._scale = max(clipped.std(0).mean(), 1e-3 * np.abs(prices).mean(), 1e-9)
        self._usual_price = np.median(seen.price)
        self._price_scale = max(seen.price.std(), 0.1 * self._scale)
        self._price_range = _usual_range(seen.price)
        self._ramp_range = _usual_range(seen.ramp)
        self._error_scale = max(seen.error.std(), 1e-3 * np.abs(statistics.mean[WIND]).max(), 1e-3)
        self._knots = np.quantile(spreads.mean(1), KNOTS) / self._scale

        ahead = self._profile_features(seen.phase, seen.price, seen.ramp)
        features = np.hstack([ahead, self._recent_features(seen)])
        quarter = self.quarters[seen.phase]
        self._coefficients = self._fit(features, clipped, quarter)
        expected = self.expected(seen)
        self._profile = self._fit(ahead, expected, quarter)
        if scenario.timing != "real":  # a step's prices are then known before its move is chosen
            expected = spreads
        deviations = expected - self.profile(seen.phase, seen.price, seen.ramp)
        self.states, self.transitions = self._chain(deviations, quarter, len(episodes))

    def expected(self, seen: Evidence) -> Array:
        """The regression's prediction.

        :param seen: the evidence of some steps
        :return: shape (steps, 2): the expected buy and sell price, less the day-ahead price
        """
        ahead = self._profile_features(seen.phase, seen.price, seen.ramp)
        features = np.hstack([ahead, self._recent_features(seen)])
        return (self._coefficients[self.quarters[seen.phase]] * features[:, None]).sum(-1)

    def profile(self, phase: Array, price: Array, ramp: Array) -> Array:
        """The part of `expected` that is known in advance.

        :param phase: as in `Evidence`
        :param price: likewise
        :param ramp: likewise
        :return: shape (steps, 2)
        """
        features = self._profile_features(phase, price, ramp)
        return (self._profile[self.quarters[phase]] * features[:, None]).sum(-1)

    def _price_level(self, price: Array) -> Array:
        return (price.clip(*self._price_range) - self._usual_price) / self._price_scale

    def _profile_features(self, phase: Array, price: Array, ramp: Array) -> Array:
        level = self._price_level(price)
        ramp = ramp.clip(*self._ramp_range) / self._price_scale
        return np.column_stack([self._clock[phase], level, np.abs(level), ramp, np.tanh(4 * ramp)])

    def _recent_features(self, seen: Evidence) -> Array:
        error = (seen.error / self._error_scale).clip(-3, 3)[:, None]
        if not seen.history.shape[-1]:
            return error
        prices = seen.history.sum(1) / 2
        spreads = (prices - seen.price[:, None]) / self._scale
        knots = self._knots
        # Smoothed signs, which are near 1 if the system was short and near -1 if it was long
        signs = np.tanh(4 * spreads)
        between_prices = (seen.history[:, :1, 0] - seen.history[:, 1:, 0]) / self._scale
        features = (
            error,
            spreads[:, :1].clip(knots[:-1], knots[1:]) - knots[:-1],
            spreads[:, 1:].clip(knots[0], knots[-1]),
            signs,
            signs * self._price_level(seen.price)[:, None],
            np.tanh(20 * spreads[:, :1]),
            np.tanh(3 * prices[:, :1] / self._price_scale),
            np.minimum(between_prices, 4.0),
        )
        return np.concatenate(features, axis=1)

    def _fit(self, features: Array, targets: Array, quarter: Array) -> Array:
        """The coefficients by quarter, target and feature."""
        shared = _ridge(features, targets, RIDGE)
        residuals = targets - features @ shared.T
        coefficients = np.tile(shared, (self.quarters.max() + 1, 1, 1))
        for each in np.unique(quarter) if len(coefficients) > 1 else ():
            rows = quarter == each
            coefficients[each] += _ridge(features[rows], residuals[rows], QUARTER_RIDGE)
        return coefficients

    def _chain(self, deviations: Array, quarter: Array, batch: int) -> tuple[Array, Array]:
        """`states` and `transitions`, from rows in which a step's successor lies `batch` later."""
        middle = np.round(deviations.mean(1) / self._scale, 3)
        bins = np.searchsorted(np.quantile(middle, STATE_EDGES), middle)
        state = np.unique(bins, return_inverse=True)[1]
        sizes = np.bincount(state)
        states = np.column_stack([np.bincount(state, each) / sizes for each in deviations.T])
        # One made-up transition from each state follows the states' overall frequencies.
        counts = np.tile(sizes / sizes.sum(), (self.quarters.max() + 1, len(sizes), 1))
        np.add.at(counts, (quarter[:-batch], state[:-batch], state[batch:]), 1)
        return states, counts / counts.sum(-1, keepdims=True)
