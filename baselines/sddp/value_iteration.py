"""Value iteration with cuts over an infinite horizon, and a check of its convergence."""

import math
import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from baselines.planning.problem import usable_energy
from baselines.sddp import rolling_market
from baselines.sddp.cache import CacheFile
from baselines.supported_rules import require
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, whole

CUTS = 3000
SAMPLES = 64
CHUNK = 64  # states that a thread takes at a time

RUNS = 32
TOLERANCE = 0.03  # of `_profit_scale`


def check(scenario: Scenario, cuts: int, samples: int) -> None:
    """Raise ValueError unless SDDP can solve `scenario` with these `cuts` and `samples`."""
    require(scenario, rolling_market.HANDLES, "SDDP", "stochastic-mpc")
    if reason := rolling_market.why_not(scenario):
        raise ValueError(f"SDDP does not model {scenario.name}: {reason}. Use stochastic-mpc.")
    check_sizes(cuts, samples)


def check_sizes(cuts: int, samples: int) -> None:
    """Raise ValueError unless `cuts` and `samples` are whole numbers of a size that works."""
    whole("cuts", cuts, 16, 100_000)
    whole("samples", samples, 2, 4096)


def backward_step(
    scenario: Scenario, cuts: Array, states: Array, sample: Array, can_sign: bool
) -> Array:
    """`rolling.new_cuts` in parallel threads, with a column for each state as in `cuts`."""
    chunks = np.split(states, range(CHUNK, len(states), CHUNK))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        parts = pool.map(
            lambda x: rolling_market.new_cuts(scenario.plant, cuts, x, sample, can_sign), chunks
        )
        return np.ascontiguousarray(np.vstack(list(parts)).T)


def start_states(scenario: Scenario, count: int) -> Array:
    """The state at an episode's start, repeated in `count` rows."""
    states = np.zeros((count, scenario.lead + 1))
    states[:, 0] = scenario.start_level - scenario.reserve
    return states


def perturbed(scenario: Scenario, states: Array, rng: np.random.Generator) -> Array:
    """A copy of `states` with every fourth row moved at random, for exploration.

    Cuts overestimate far from the states at which they were made. If those were only the states
    that a policy visits, the next policy would be drawn to wherever it has not been.
    """
    top = usable_energy(scenario)
    low, high = scenario.contract_range
    moved = states.copy()
    spread = max(scenario.statistics.std[WIND].mean(), (high - low) / 10)
    part = moved[3::4]
    steps = rng.standard_normal(part.shape) * rng.random((len(part), 1))
    part[:, 0] = (part[:, 0] + top / 2 * steps[:, 0]).clip(0, top)
    part[:, 1:] = (part[:, 1:] + spread * steps[:, 1:]).clip(low, high)
    return moved


def sampled_model(
    scenario: Scenario, samples: int, seed: int
) -> tuple[list[Array], np.random.Generator]:
    """The draws that stand for each phase's randomness while the cuts are trained.

    :param scenario: the battery, the market and the driver
    :param samples: for each phase
    :param seed: of the training
    :return: the draws by phase, and the generator that made them
    """
    rng = np.random.default_rng([seed, 3, 1])
    phases = range(scenario.statistics.cycle)
    return [
        rolling_market.draws(scenario, phase, samples, rng, sobol=True) for phase in phases
    ], rng


def _train(scenario: Scenario, most: int, samples: int, seed: int) -> Iterator[Array]:
    """Value iteration with 1/16, 1/4 and all of the cuts: shape (phases, rows, cuts) after each.

    Every iteration recomputes all cuts. Some of their trial states are renewed from runs of the
    current policy, and the older ones keep it from cycling back to earlier policies.
    """
    sample, rng = sampled_model(scenario, samples, seed)
    cycle = scenario.statistics.cycle
    plant = scenario.plant
    price = scenario.statistics.mean[FORWARD].mean()
    # The first guess: stored energy is worth the mean forward price, and a contract costs it.
    cuts = [np.array([[0.0, price, *[-price] * scenario.lead]]).T.copy()] * cycle
    points = [start_states(scenario, 1)] * cycle
    memory = math.ceil(scenario.timeline.window / cycle)  # the cycles that the pipeline spans
    for count, iterations in ((most // 16, 24), (most // 4, 12), (most, 6)):
        runs = points[0][rng.integers(len(points[0]), size=max(count // 3, 8))]
        for _ in range(iterations * max(4 // cycle, 1)):
            # A few runs start again, so that the start's states keep their cuts.
            restart = rng.random(len(runs)) < 0.03
            runs[restart] = start_states(scenario, 1)
            for step in range(memory * cycle):
                phase = step % cycle
                if step < cycle:
                    fresh = perturbed(scenario, runs, rng)
                    points[phase] = np.vstack([fresh, rng.permutation(points[phase])])[:count]
                noise = rolling_market.draws(scenario, phase, len(runs), rng, sobol=False)
                runs = rolling_market.next_states(
                    plant, cuts[(phase + 1) % cycle], runs, noise, True
                )
            for phase in reversed(range(cycle)):
                cuts[phase] = backward_step(
                    scenario, cuts[(phase + 1) % cycle], points[phase], sample[phase], True
                )
        yield np.array(cuts)


def rounds(scenario: Scenario, cuts: int, samples: int, seed: int) -> Iterator[Array]:
    """The cuts after each round of training, from the cache if they are there.

    :param scenario: the battery, the market and the driver
    :param cuts: for each phase, in the last round
    :param samples: the draws that stand for a step's randomness
    :param seed: for all random draws
    :return: for each round, an array of shape (phases, rows, cuts)
    """
    cached = CacheFile("cuts", scenario.replace(episode_steps=None), cuts, samples, seed)
    if arrays := cached.read():
        yield from (arrays[f"round{i}"] for i in range(len(arrays) - 1))
        return
    done: dict[str, Array] = {}
    for result in _train(scenario, cuts, samples, seed):
        done[f"round{len(done)}"] = result
        yield result
    cached.write(**done)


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
            exact = rolling_market.new_cuts(scenario.plant, later, states, sample[phase], True).T
            excess = _values(cuts[phase], states).min(1) - _values(exact, states).diagonal()
            # Value iteration still moves all values by a constant, which changes no decision. It
            # shows in the last phase, whose cuts are one iteration behind.
            residuals.append(excess.mean() - (excess.min() if phase == cycle - 1 else 0.0))
        noise = rolling_market.draws(scenario, phase, RUNS, rng, sobol=False)
        states = rolling_market.next_states(scenario.plant, later, states, noise, True)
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
            f"{rounded:,g} {scenario.currency} a step more than its policy earns, so it may score "
            f"far below the optimum. They must cover {scenario.lead + 1} dimensions, the level and "
            "the pipeline. Give it more cuts, or with a long lead use stochastic-mpc.",
            stacklevel=2,
        )
