"""Value iteration with cuts, for the periodic value function of an infinite horizon."""

import math
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from baselines.handling import require
from baselines.planning.problem import usable_energy
from baselines.sddp import rolling
from baselines.sddp.cache import CacheFile
from wind_storage_env.model.episode import FORWARD, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, whole

CUTS = 3000
SAMPLES = 64
CHUNK = 64  # states that a thread takes at a time


def check(scenario: Scenario, cuts: int, samples: int) -> None:
    """Raise ValueError unless SDDP can solve `scenario` with these `cuts` and `samples`."""
    require(scenario, rolling.HANDLES, "SDDP", "stochastic-mpc")
    if reason := rolling.why_not(scenario):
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
            lambda x: rolling.new_cuts(scenario.plant, cuts, x, sample, can_sign), chunks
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
    return [rolling.draws(scenario, phase, samples, rng, sobol=True) for phase in phases], rng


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
                noise = rolling.draws(scenario, phase, len(runs), rng, sobol=False)
                runs = rolling.next_states(plant, cuts[(phase + 1) % cycle], runs, noise, True)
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
