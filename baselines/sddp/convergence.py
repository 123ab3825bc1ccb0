"""A convergence check for SDDP: the Bellman residual in the states that its policy visits."""

import math
import warnings

import numpy as np

from baselines.sddp import rolling
from baselines.sddp.cyclic import sampled_model, start_states
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

RUNS = 32
TOLERANCE = 0.03  # of `_profit_scale`


def _values(cuts: Array, states: Array) -> Array:
    """The value of each cut (a column) at each state (a row)."""
    return cuts[0] + states @ cuts[1:]


def bellman_residual(scenario: Scenario, cuts: Array, samples: int, seed: int) -> float:
    """How far the cuts overestimate the one-step lookahead value, in the visited states.

    :param scenario: the battery, the market and the driver
    :param cuts: shape (phases, rows, cuts)
    :param samples: with which they were trained
    :param seed: with which they were trained
    :return: the mean over the steps of a cycle, in money
    """
    sample, rng = sampled_model(scenario, samples, seed)
    cycle = len(cuts)
    settling = cycle * math.ceil(2 * scenario.timeline.window / cycle)
    states = start_states(scenario, RUNS)
    residuals = []
    for step in range(settling + cycle):
        phase = step % cycle
        later = cuts[(phase + 1) % cycle]
        if step >= settling:
            exact = rolling.new_cuts(scenario.plant, later, states, sample[phase], True).T
            excess = _values(cuts[phase], states).min(1) - _values(exact, states).diagonal()
            # Value iteration still moves all values by a constant, which changes no decision. It
            # shows in the last phase, whose cuts are one iteration behind.
            residuals.append(excess.mean() - (excess.min() if phase == cycle - 1 else 0.0))
        noise = rolling.draws(scenario, phase, RUNS, rng, sobol=False)
        states = rolling.next_states(scenario.plant, later, states, noise, True)
    return float(np.mean(residuals))


def _profit_scale(scenario: Scenario) -> float:
    """The typical size of a step's uncertain profit: uncertain energy times the price range."""
    statistics = scenario.statistics
    energy = statistics.std[WIND].mean() + scenario.plant[0].max_rise / 10
    prices = (statistics.mean[BUY] - statistics.mean[SELL]).mean() + statistics.std[FORWARD].mean()
    return float(energy * prices)


def warn_unless_converged(scenario: Scenario, cuts: Array, samples: int, seed: int) -> None:
    """Warn if the `bellman_residual`, which takes the same arguments, may mislead the policy."""
    excess = bellman_residual(scenario, cuts, samples, seed)
    if excess > TOLERANCE * _profit_scale(scenario) > 0:
        rounded = float(f"{excess:.3g}")
        warnings.warn(
            f"sddp has not converged on {scenario.name}: its {cuts.shape[2]:,} cuts promise "
            f"{rounded:,g} {scenario.currency} a step more than its policy earns, so it may play "
            f"far below the optimum. They must cover {scenario.lead + 1} dimensions, the level and "
            "the pipeline. Give it more cuts, or with a long lead use stochastic-mpc.",
            stacklevel=2,
        )
