"""SDDP's upper bound on the expected score, for rolling markets with independent steps.

One backward pass over the episode builds cuts on the value before each step from those after it.
Cuts never underestimate a concave function, so the value at the start bounds the sampled model
wherever they were placed. The trained policy only chooses good places. Each step has its own
unbiased sample, and a sample-average optimum is biased upwards. So the bound holds for the true
model in expectation, and independent passes measure its error.
"""

import math
import sys

import numpy as np

from baselines.bounds.expectation import newsvendor_score
from baselines.policies.greedy import Greedy
from baselines.policies.newsvendor import Newsvendor
from baselines.policy import OWN_SEEDS
from baselines.sddp import cyclic, rolling
from baselines.sddp.cache import CacheFile
from baselines.uncertainty import mean_and_error
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.playing import play
from wind_storage_env.support.checks import Array

SIMULATED_EPISODES = 128  # on which each round's policy is simulated


def _pass(scenario: Scenario, policy: Array, samples: int, rng: np.random.Generator) -> float:
    """One pass's bound, with as many cuts as `policy` has, or fewer in discounted late steps."""
    cycle = len(policy)
    count = policy.shape[2]
    steps = scenario.steps
    lead = scenario.lead
    # The states that the policy visits, until their distribution no longer depends on the start
    visited = [cyclic.start_states(scenario, count)]
    for t in range(min(steps, 4 * lead + 8 + cycle)):
        noise = rolling.draws(scenario, t, count, rng, sobol=False)
        visited.append(
            rolling.next_states(scenario.plant, policy[(t + 1) % cycle], visited[t], noise, True)
        )
    cuts = np.zeros((lead + 2, 1))
    for t in reversed(range(steps)):
        # A step beyond those visited takes the states of the last one in its phase.
        cycles_beyond = max(math.ceil((t + 1 - len(visited)) / cycle), 0)
        alike = t - cycle * cycles_beyond
        # Later steps count for less and get fewer cuts. The first has just one state.
        wanted = max(round(count * scenario.discount ** (t / 2)), min(count, 64)) if t else 1
        states = cyclic.perturbed(scenario, visited[alike][:wanted], rng)
        states[:, 1 + steps - t :] = 0.0  # nothing is due after the end
        sample = rolling.draws(scenario, t, samples, rng, sobol=True)
        cuts = cyclic.backward_step(scenario, cuts, states, sample, t + lead < steps)
    return float(cuts[0, 0] + cuts[1:, 0] @ visited[0][0])


def sddp_bounds(
    scenario: Scenario, cuts: int, samples: int, repeats: int, seed: int, progress: bool
) -> tuple[Array, Array]:
    """Train the cuts and make the passes, unless the cache has their result.

    :param scenario: one that SDDP models
    :param cuts: for each step
    :param samples: the draws for each step of the policy's model; the passes take half
    :param repeats: the independent passes
    :param seed: for all random draws
    :param progress: print each round on standard error
    :return: each pass's bound, and the rows of `Bound.history`
    """
    cached = CacheFile("passes", scenario, cuts, samples, repeats, seed)
    if arrays := cached.read():
        return arrays["bounds"], arrays["history"]
    rng = np.random.default_rng([seed, 4, 1])
    bare = scenario.without_battery()
    episodes = [scenario.sample(OWN_SEEDS + i) for i in range(SIMULATED_EPISODES)]
    base = np.array([run.score for run in play(bare, Newsvendor(bare), episodes)])
    reference = newsvendor_score(scenario)
    history = []
    for policy in cyclic.rounds(scenario, cuts, samples, seed):
        runs = play(scenario, Greedy(scenario, policy), episodes)
        gain, error = mean_and_error([run.score for run in runs] - base)
        bound = _pass(scenario, policy, samples // 2, rng)
        history.append((policy.shape[2], bound, reference + gain, error))
        if progress:
            line = "SDDP, {:5,} cuts: bound {:,.0f}, simulated {:,.0f} ± {:,.0f}"
            print(line.format(*history[-1]), file=sys.stderr)
    more = [_pass(scenario, policy, samples // 2, rng) for _ in range(repeats - 1)]
    bounds = np.array([bound, *more])
    cached.write(bounds=bounds, history=np.array(history))
    return bounds, np.array(history)
