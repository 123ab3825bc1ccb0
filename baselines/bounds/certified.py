"""An upper bound on the expected score of every policy that cannot see the future.

One pass backwards over the episode's own steps builds cuts on the value before each step from those
after it. Cuts only ever overestimate a concave function, so the value at the start bounds the
sampled model, wherever the cuts were placed; the cyclic policy just shows where they do most good.
Each step has a sample of its own, drawn without bias, and the best decision for a sample is on
average worth more than the best for the truth. So the bound holds for the true model in
expectation, and independent passes measure its error.
"""

import math
import sys
from dataclasses import dataclass

import numpy as np

from baselines.bounds import penalised
from baselines.bounds.expectation import newsvendor_score, wind_changes_sign
from baselines.handling import require
from baselines.policies.greedy import Greedy
from baselines.policies.newsvendor import Newsvendor
from baselines.policy import OWN_SEEDS
from baselines.sddp import cyclic, rolling
from baselines.sddp.cache import Saved
from baselines.uncertainty import mean_and_error
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.simulation.playing import play
from wind_storage_env.support.checks import Array, whole

HANDLES = rolling.HANDLES & penalised.HANDLES
EPISODES = 128


@dataclass(frozen=True)
class Bound:
    """No policy that cannot see the future has an expected score above `value`.

    :param value: the bound on the expected score
    :param error: the standard error of `value` over independent samples of the model
    :param gain: `value` less the expected score of the newsvendor with no battery
    :param method: "sddp", or "penalised clairvoyant" where that is lower, as with a long lead
    :param history: for each round of training: the cuts, the bound, and the `sddp` policy's
        simulated score with its standard error
    """

    value: float
    error: float
    gain: float
    method: str
    history: tuple[tuple[int, float, float, float], ...]


def _pass(scenario: Scenario, policy: Array, samples: int, rng: np.random.Generator) -> float:
    """One pass's bound, with as many cuts as `policy` has, or fewer as the discount bites."""
    cycle = len(policy)
    count = policy.shape[2]
    steps = scenario.steps
    lead = scenario.lead
    # Where the policy goes from the start, until it has forgotten the start.
    visited = [cyclic.start_states(scenario, count)]
    for t in range(min(steps, 4 * lead + 8 + cycle)):
        weather = rolling.draws(scenario, t, count, rng, even=False)
        visited.append(
            rolling.next_states(scenario.plant, policy[(t + 1) % cycle], visited[t], weather, True)
        )
    cuts = np.zeros((lead + 2, 1))
    for t in reversed(range(steps)):
        # A step beyond those visited takes the states of the last one in its phase.
        cycles_beyond = max(math.ceil((t + 1 - len(visited)) / cycle), 0)
        alike = t - cycle * cycles_beyond
        # Later steps count for less and get fewer cuts. The first has just one state.
        wanted = max(round(count * scenario.discount ** (t / 2)), min(count, 64)) if t else 1
        states = cyclic.explored(scenario, visited[alike][:wanted], rng)
        states[:, 1 + steps - t :] = 0.0  # nothing is due after the end
        sample = rolling.draws(scenario, t, samples, rng, even=True)
        cuts = cyclic.backward_step(scenario, cuts, states, sample, t + lead < steps)
    return float(cuts[0, 0] + cuts[1:, 0] @ visited[0][0])


def optimal_bound(
    scenario: ScenarioLike,
    *,
    cuts: int = cyclic.CUTS,
    samples: int = cyclic.SAMPLES,
    repeats: int = 3,
    seed: int = 0,
    progress: bool = False,
) -> Bound:
    """The most that a policy which cannot see the future can expect to score.

    It takes minutes the first time, and is then read from the cache.

    :param scenario: a scenario, its name or its file
    :param cuts: for each step; more make the bound tighter
    :param samples: the draws for each step of the policy's model; the bound's passes take half
    :param repeats: the independent passes, from which the error is measured
    :param seed: for whatever is drawn at random
    :param progress: print the bound and the simulated score after each round, on standard error
    :return: the bound with its error, as a score and as a gain
    """
    scenario = load_scenario(scenario)
    require(scenario, HANDLES, "optimal_bound", "clairvoyant_bound")
    cyclic.check(scenario, cuts, samples)
    settings = [cuts, samples, whole("repeats", repeats, 2), whole("seed", seed)]
    if wind_changes_sign(scenario):
        # A file holds the newsvendor's expected score. Those under the plain name may have priced
        # such wind by its mean alone, so they are passed over; their cuts are still used.
        settings.append(1)
    saved = Saved("bound", scenario, *settings)
    reference = newsvendor_score(scenario)
    arrays = saved.read()
    if arrays is None:
        rng = np.random.default_rng([seed, 4, 1])
        bare = scenario.without_battery()
        episodes = [scenario.sample(OWN_SEEDS + i) for i in range(EPISODES)]
        base = np.array([run.score for run in play(bare, Newsvendor(bare), episodes)])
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
        arrays = {
            "history": np.array(history),
            "sddp": np.array([bound, *more]),
            "penalised clairvoyant": reference
            + penalised.penalised_scores(scenario, episodes, rng)
            - base,
        }
        saved.write(**arrays)
    method = min(("sddp", "penalised clairvoyant"), key=lambda name: arrays[name].mean())
    value, error = mean_and_error(arrays[method])
    rows = tuple(
        (int(n), bound, score, spread) for n, bound, score, spread in arrays["history"].tolist()
    )
    return Bound(value, error, value - reference, method, rows)
