"""The expected spread between the real-time and the day-ahead price, learned from the past.

A ridge regression predicts this step's spread. Its prediction has two parts:

- the profile, which follows from the clock and the day-ahead prices, and so is known hours ahead;
- the deviation, which follows from the last real-time prices and the output's forecast error.

The deviation is also fitted as a Markov chain, so that a planner knows what it may do next. Where a
step is shorter than an hour, each quarter of the hour has its own coefficients and transitions,
since hourly trades make the system's imbalance jump on the hour.

Spreads are counted in units of their typical size. That grows with the day-ahead price and, where
the site has learned forecasts, follows the last weeks. So the fit carries over to calmer or wilder
seasons.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.policy import OWN_SEEDS
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import BUY, FORWARD, WIND, Episode, View
from wind_storage_env.model.rules import clip
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

SAMPLED_STEPS = 20_000  # to learn on, from a stochastic model
MAX_EPISODES = 256
QUARTERS = 4
OUTLIERS = 0.01  # the share of the values at each end that is clipped before the fit
SIZE = 1.5  # the unit of a spread, in mean absolute spreads: about its standard deviation
# The quantiles of the last spread between which its effect is linear
KNOTS = (0.002, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.998)
# The quantiles of the deviation that separate the states of the chain
STATE_EDGES = (0.01, 0.05, 0.15, 0.3, 0.43, 0.57, 0.7, 0.85, 0.95, 0.99)
MEMORY_HOURS = 2  # the lag at which the chain's autocorrelation is matched to the data's
EXTRA_CHANCES = np.linspace(0, 0.4, 9)  # of staying in a state, which are tried for that
HARMONICS = np.arange(1, 7)  # of the daily profile
HARMONIC_SIZE = 0.15  # small, so that the penalty shrinks them most: that profile does not last
# Ridge penalties, in steps' worth of data: towards 0, and of each quarter towards all quarters
RIDGE = 10.0
QUARTER_RIDGE = 20.0
PROFILE_FEATURES = 5 + 2 * len(HARMONICS)  # the first features, which are known in advance
RATIO = 2  # the row of `expected_path` after `WIND` and `FORWARD`


class Ahead(NamedTuple):
    """What is known of some steps hours in advance. Each field has an entry for each step.

    :param phase: the step within the driver's cycle
    :param price: its day-ahead price
    :param ramp: the day-ahead price of the next contract, less `price`
    :param ratio: the size of the last weeks' spreads, over their size in the training period
    """

    phase: Array
    price: Array
    ramp: Array
    ratio: Array

    @classmethod
    def of_path(cls, scenario: Scenario, phase: int, path: Array, steps: int) -> "Ahead":
        """The first `steps` of each `expected_path` of a batch, one path after the other."""
        cycle = scenario.statistics.cycle
        return cls(*_steps_of(np.ascontiguousarray(path), phase, cycle, scenario.block, steps))


@kernel
def _steps_of(
    path: Array, phase: int, cycle: int, block: int, steps: int
) -> tuple[Array, Array, Array, Array]:
    """The fields of `Ahead.of_path`."""
    phases = np.empty(len(path) * steps, np.int64)
    fields = np.empty((3, len(phases)))
    for row in range(len(phases)):
        i, t = divmod(row, steps)
        phases[row] = (phase + t) % cycle
        fields[0, row] = path[i, FORWARD, t]
        fields[1, row] = path[i, FORWARD, min(t + block, path.shape[2] - 1)] - path[i, FORWARD, t]
        fields[2, row] = path[i, RATIO, t]
    return phases, fields[0], fields[1], fields[2]


class Latest(NamedTuple):
    """What becomes known of some steps just before their real-time prices do.

    :param error: each step's output, less the forecast
    :param history: shape (steps, 2, prices): the last buy and sell prices, newest first
    """

    error: Array
    history: Array

    @classmethod
    def of_view(cls, view: View, path: Array) -> "Latest":
        """This step in a batch of observations, whose `expected_path` is `path`."""
        history = np.empty((len(view), 2, 0)) if view.price_history is None else view.price_history
        return cls(view.wind - path[:, WIND, 0], history.copy())


class _Scales(NamedTuple):
    """What the training period shows to be usual. With these, each feature is of order 1."""

    lowest_price: float
    median_price: float
    highest_price: float
    price: float
    lowest_ramp: float  # in units of the spread's size, as are the next two
    highest_ramp: float
    ramp: float
    error: float


@kernel
def _features(
    ahead: Ahead, latest: Latest, size: Array, scales: _Scales, clock: Array, knots: Array
) -> Array:
    """The inputs of the regression, with a row for each step."""
    lags = latest.history.shape[2]
    features = np.zeros((len(size), PROFILE_FEATURES + 3 + len(knots) + 3 * lags))
    for i in range(len(size)):
        row = features[i]
        k = clock.shape[1]
        for j in range(k):
            row[j] = clock[ahead.phase[i], j]
        price = clip(ahead.price[i], scales.lowest_price, scales.highest_price)
        level = (price - scales.median_price) / scales.price
        ramp = clip(ahead.ramp[i] / size[i], scales.lowest_ramp, scales.highest_ramp) / scales.ramp
        error = clip(latest.error[i] / scales.error, -3.0, 3.0)
        k = _put(row, k, (level, abs(level), ramp, np.tanh(4 * ramp), error))
        for lag in range(lags):
            buy, sell = latest.history[i, 0, lag], latest.history[i, 1, lag]
            spread = ((buy + sell) / 2 - ahead.price[i]) / size[i]
            sign = np.tanh(4 * spread)  # near 1 if the system was short, and -1 if it was long
            older = clip(spread, knots[0], knots[-1]) if lag else 0.0
            k = _put(row, k, (sign, sign * level, older))
            if lag == 0:
                price_sign = np.tanh(1.5 * (buy + sell) / scales.price)
                k = _put(
                    row, k, (np.tanh(20 * spread), price_sign, min((buy - sell) / size[i], 4.0))
                )
                for j in range(len(knots) - 1):
                    row[k + j] = clip(spread, knots[j], knots[j + 1]) - knots[j]
                k += len(knots) - 1
    return features


@kernel
def _put(row: Array, first: int, values: tuple[float, ...]) -> int:
    """Write `values` into `row` from `first` on, and return the place after them."""
    for j in range(len(values)):
        row[first + j] = values[j]
    return first + len(values)


@kernel
def _overlay(path: Array, row: int, shown: Array) -> None:
    """Copy what is not NaN of `shown` into one row of each path."""
    for i in range(len(path)):
        for t in range(min(shown.shape[1], path.shape[2])):
            if not np.isnan(shown[i, t]):
                path[i, row, t] = shown[i, t]


def expected_path(scenario: Scenario, view: View, steps: int) -> Array:
    """The output forecast and the day-ahead price: as shown, or else the mean for the time of day.

    :param scenario: the market and the driver
    :param view: a batch of observations of one moment
    :param steps: the length of the path, which starts now
    :return: shape (batch, 3, steps), with the rows `WIND`, `FORWARD` and `RATIO`. The last is
        `Ahead.ratio`, which is 1 unless the site has learned forecasts.
    """
    statistics = scenario.statistics
    path = np.ones((len(view), 3, steps))
    path[:, :RATIO] = statistics.mean[:BUY].take(
        np.arange(view.phase, view.phase + steps), 1, mode="wrap"
    )
    _overlay(path, WIND, view.wind_forecast.copy())
    _overlay(path, FORWARD, view.price_forecast.copy())
    _overlay(path, FORWARD, view.known[:, FORWARD].copy())
    if "spread_ratio" in statistics.signals:
        path[:, RATIO] = view.signals[:, list(statistics.signals).index("spread_ratio"), None]
    return path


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


def _observed(scenario: Scenario, episodes: list[Episode]) -> Iterator[tuple[Ahead, Latest]]:
    """What is known at each step of the episodes, from the very observations that a policy gets."""
    steps = len(episodes[0])
    simulator = Simulator(scenario, len(episodes), steps)
    simulator.load(np.arange(len(episodes)), episodes)
    observations = simulator.observe()
    for _ in range(steps):
        ((_, view),) = scenario.observations.views(observations)
        path = expected_path(scenario, view, scenario.block + 1)
        yield Ahead.of_path(scenario, view.phase, path, 1), Latest.of_view(view, path)
        observations = simulator.step(simulator.actions)[0]


def _usual_range(values: Array) -> Array:
    return np.quantile(values, [OUTLIERS, 1 - OUTLIERS], axis=0)


def _ridge(features: Array, targets: Array, penalty: float) -> Array:
    """The coefficients by target and feature. The first feature is a constant, and nearly free."""
    penalties = np.full(features.shape[1], penalty)
    penalties[0] = 1e-6
    return np.linalg.solve(features.T @ features + np.diag(penalties), features.T @ targets).T


def _fit(features: Array, targets: Array, quarter: Array) -> Array:
    """The coefficients by quarter of the hour, target and feature."""
    shared = _ridge(features, targets, RIDGE)
    residuals = targets - features @ shared.T
    coefficients = np.tile(shared, (QUARTERS, 1, 1))
    for each in np.unique(quarter) if quarter.any() else ():
        rows = quarter == each
        coefficients[each] += _ridge(features[rows], residuals[rows], QUARTER_RIDGE)
    return coefficients


def _chain(deviations: Array, quarter: Array, batch: int, lag: int) -> tuple[Array, Array]:
    """`SpreadModel.states` and `transitions`, from rows in which the next step lies `batch` later.

    Deviations last longer than their transitions from step to step imply. So each state gets the
    extra chance of staying that best matches their autocorrelation after `lag` steps.
    """
    middle = np.round(deviations.mean(1), 3)
    bins = np.searchsorted(np.quantile(middle, STATE_EDGES), middle)
    state = np.unique(bins, return_inverse=True)[1]
    sizes = np.bincount(state)
    shares = sizes / sizes.sum()
    states = np.column_stack([np.bincount(state, each) / sizes for each in deviations.T])
    # One made-up transition from each state follows the states' overall frequencies.
    counts = np.tile(shares, (QUARTERS, len(sizes), 1))
    np.add.at(counts, (quarter[:-batch], state[:-batch], state[batch:]), 1)

    def with_extra(counted: Array, chance: float) -> Array:
        return (1 - chance) * counted / counted.sum(-1, keepdims=True) + chance * np.eye(len(sizes))

    ranks = np.arange(len(sizes)) - state.mean()
    products = ranks[state[: -lag * batch]] * ranks[state[lag * batch :]]

    def mismatch(chance: float) -> float:
        later = np.linalg.matrix_power(with_extra(counts.sum(0), chance), lag) @ ranks
        return abs(shares @ (ranks * later) - products.sum() / max(len(products), 1))

    return states, with_extra(counts, min(EXTRA_CHANCES, key=mismatch))


class SpreadModel:
    """The regression and the Markov chain, fitted to the training period or to sampled episodes.

    :param scenario: the market and the driver
    :ivar quarters: the quarter of the hour in each phase of the driver's cycle
    :ivar states: shape (states, 2): the deviations of the buy and the sell price, in units of
        `size` and in rising order
    :ivar transitions: shape (quarters, states, states): the chance of each state in the next step
    """

    def __init__(self, scenario: Scenario) -> None:
        statistics = scenario.statistics
        phases = np.arange(statistics.cycle)
        hour = max(round(1 / scenario.step_hours), 1)
        self.quarters = phases % hour * min(hour, QUARTERS) // hour
        angles = 2 * np.pi * np.outer(phases / statistics.cycle, HARMONICS)
        waves = HARMONIC_SIZE * np.hstack([np.sin(angles), np.cos(angles)])
        self._clock = np.column_stack([np.ones(len(phases)), waves])

        episodes = _training_episodes(scenario)
        aheads, latests = zip(*_observed(scenario, episodes), strict=True)
        ahead = Ahead(*map(np.concatenate, zip(*aheads, strict=True)))
        latest = Latest(*map(np.concatenate, zip(*latests, strict=True)))
        prices = np.concatenate(np.stack([each.table[BUY:].T for each in episodes], axis=1))
        spreads = prices - ahead.price[:, None]

        # The floors keep the rounding of a constant series from being taken for information.
        least = max(1e-3 * np.abs(prices).mean(), 1e-9)
        self._price_range = lowest, highest = _usual_range(ahead.price).tolist()
        self._size_terms = self._fit_size(ahead, spreads, least)
        size = self.size(ahead)
        ramps = (ahead.ramp / size).clip(*_usual_range(ahead.ramp / size))
        scales = (
            *(lowest, np.median(ahead.price), highest),
            max(ahead.price.std(), 0.1 * np.abs(spreads).mean(), least),
            *(ramps.min(), ramps.max(), max(3 * ramps.std(), 1e-2)),
            max(latest.error.std(), 1e-3 * np.abs(statistics.mean[WIND]).max(), 1e-3),
        )
        self._scales = _Scales(*map(float, scales))
        spreads /= size[:, None]
        self._knots = np.quantile(spreads.mean(1), KNOTS)

        quarter = self.quarters[ahead.phase]
        clipped = spreads.clip(*_usual_range(spreads))
        features = _features(ahead, latest, size, self._scales, self._clock, self._knots)
        self._coefficients = _fit(features, clipped, quarter)
        expected = self.expected(ahead, latest) / size[:, None]
        self._profile = _fit(features[:, :PROFILE_FEATURES], expected, quarter)
        if scenario.timing != "real":  # a step's prices are then known before its move is chosen
            expected = spreads
        deviations = expected - self.profile(ahead) / size[:, None]
        lag = max(MEMORY_HOURS * hour, 2)
        self.states, self.transitions = _chain(deviations, quarter, len(episodes), lag)

    def size(self, ahead: Ahead) -> Array:
        """The typical size of a spread.

        :param ahead: what is known of some steps
        :return: a price for each
        """
        base, per_price = self._size_terms
        lowest, highest = self._price_range
        price = np.minimum(np.maximum(ahead.price, lowest), highest)
        return ahead.ratio * (base + per_price * np.abs(price))

    def expected(self, ahead: Ahead, latest: Latest) -> Array:
        """The regression's prediction.

        :param ahead: what is known of some steps in advance
        :param latest: what is known just before them
        :return: shape (steps, 2): the expected buy and sell price, less the day-ahead price
        """
        return self._predict(self._coefficients, ahead, latest)

    def profile(self, ahead: Ahead) -> Array:
        """The part of `expected` that is known in advance.

        :param ahead: what is known of some steps
        :return: shape (steps, 2)
        """
        nothing = Latest(np.zeros(len(ahead.price)), np.empty((len(ahead.price), 2, 0)))
        return self._predict(self._profile, ahead, nothing)

    def _predict(self, coefficients: Array, ahead: Ahead, latest: Latest) -> Array:
        """Apply `coefficients` to as many of the features as they are for."""
        size = self.size(ahead)
        features = _features(ahead, latest, size, self._scales, self._clock, self._knots)
        # A matrix product could round a row differently in a batch than alone.
        terms = (
            coefficients[self.quarters[ahead.phase]] * features[:, None, : coefficients.shape[2]]
        )
        return size[:, None] * terms.sum(-1)

    def _fit_size(self, ahead: Ahead, spreads: Array, least: float) -> tuple[float, float]:
        """The terms of `size`: a constant of at least `least`, and a share of the price."""
        sizes = SIZE * np.abs(spreads).mean(1) / ahead.ratio
        sizes = sizes.clip(*_usual_range(sizes))
        prices = np.abs(ahead.price.clip(*self._price_range))
        slope = np.cov(prices, sizes, bias=True)[0, 1] / (prices.var() + least**2)
        slope = np.clip(slope, 0.0, 0.9 * sizes.mean() / (prices.mean() + least))
        return max(sizes.mean() - slope * prices.mean(), least), slope
