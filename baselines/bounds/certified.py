"""The certified bound on the expected score: by information relaxation, or by SDDP if lower.

One backward pass over the episode builds cuts on the value before each step from those after it.
Cuts never underestimate a concave function, so the value at the start bounds the sampled model
wherever they were placed. The trained policy only chooses good places. Each step has its own
unbiased sample, and a sample-average optimum is biased upwards. So the bound holds for the true
model in expectation, and independent passes measure its error.

It is the information-relaxation bound, or that of SDDP where that applies and is lower.
"""

import math
import sys
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from baselines.bounds.closed_forms import newsvendor_score, wind_changes_sign
from baselines.bounds.information_relaxation import (
    FORMAT,
    Penalty,
    gradient_penalty,
    require_bound,
    shipped,
)
from baselines.policies.newsvendor import Newsvendor
from baselines.policies.sddp import Greedy
from baselines.policy import OWN_SEEDS
from baselines.sddp import rolling_market, value_iteration
from baselines.sddp.cache import CacheFile
from baselines.statistics import mean_and_error
from baselines.supported_rules import unhandled
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.simulation.rollout import simulate
from wind_storage_env.support.checks import Array, whole

SIMULATED_EPISODES = 128  # on which each round's policy is simulated

PENALISED = "penalised clairvoyant"
EPISODES = 256
REPEATS = 3
STEPS_AT_A_TIME = 200_000  # for the newsvendor, which is quickest on many episodes side by side
# Beyond this lead no number of cuts that can be afforded covers the pipeline, so few are spent.
LONGEST_LEAD = 12
FEW_CUTS = 256


def _pass(scenario: Scenario, policy: Array, samples: int, rng: np.random.Generator) -> float:
    """One pass's bound, with as many cuts as `policy` has, or fewer in discounted late steps."""
    cycle = len(policy)
    count = policy.shape[2]
    steps = scenario.steps
    lead = scenario.lead
    # The states that the policy visits, until their distribution no longer depends on the start
    visited = [value_iteration.start_states(scenario, count)]
    for t in range(min(steps, 4 * lead + 8 + cycle)):
        noise = rolling_market.draws(scenario, t, count, rng, sobol=False)
        visited.append(
            rolling_market.next_states(
                scenario.plant, policy[(t + 1) % cycle], visited[t], noise, True
            )
        )
    cuts = np.zeros((lead + 2, 1))
    for t in reversed(range(steps)):
        # A step beyond those visited takes the states of the last one in its phase.
        cycles_beyond = max(math.ceil((t + 1 - len(visited)) / cycle), 0)
        alike = t - cycle * cycles_beyond
        # Later steps count for less and get fewer cuts. The first has just one state.
        wanted = max(round(count * scenario.discount ** (t / 2)), min(count, 64)) if t else 1
        states = value_iteration.perturbed(scenario, visited[alike][:wanted], rng)
        states[:, 1 + steps - t :] = 0.0  # nothing is due after the end
        sample = rolling_market.draws(scenario, t, samples, rng, sobol=True)
        cuts = value_iteration.backward_step(scenario, cuts, states, sample, t + lead < steps)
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
    base = np.array([run.score for run in simulate(bare, Newsvendor(bare), episodes)])
    reference = newsvendor_score(scenario)
    history = []
    for policy in value_iteration.rounds(scenario, cuts, samples, seed):
        runs = simulate(scenario, Greedy(scenario, policy), episodes)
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


@dataclass(frozen=True)
class Bound:
    """No policy that cannot see the future has an expected score above `value`.

    :param value: the bound on the expected score
    :param error: the standard error of `value` over independent samples of the model
    :param gain: `value` less the expected score of the newsvendor with no battery
    :param method: "sddp", or "penalised clairvoyant" where that is lower or SDDP does not apply
    :param history: for each round of SDDP's training, if any: the cuts, the bound, and the `sddp`
        policy's simulated score with its standard error
    :param gain_error: the standard error of `gain`. Where the newsvendor's expected score is only
        sampled too, it is far below `error`, since the weather cancels.
    :param penalty: the one whose bound this is, with which to pair policies. It is None for SDDP's
        bound, and for one that version 1.0 left in the cache.
    """

    value: float
    error: float
    gain: float
    method: str
    history: tuple[tuple[int, float, float, float], ...]
    gain_error: float = math.nan
    penalty: Penalty | None = field(default=None, compare=False, repr=False)


def _rows(history: Array) -> tuple[tuple[int, float, float, float], ...]:
    return tuple((int(n), bound, score, error) for n, bound, score, error in history.tolist())


def stored_fields(bound: Bound) -> dict[str, Any]:
    """The fields of `bound` that are written to a file."""
    return {each.name: getattr(bound, each.name) for each in fields(Bound) if each.compare}


def _stored(arrays: dict[str, Array]) -> Bound:
    """The inverse of `stored_fields`."""
    values = {each.name: arrays[each.name].tolist() for each in fields(Bound) if each.compare}
    return Bound(**values | {"history": _rows(arrays["history"])})


def _with_penalty(bound: Bound, penalty: Penalty) -> Bound:
    return replace(bound, penalty=penalty) if bound.method == PENALISED else bound


def _lowest(scenario: Scenario, samples: dict[str, Array], history: Array) -> Bound:
    """The least of some methods' `samples` of a bound, where the newsvendor's score is exact."""
    method = min(("sddp", PENALISED), key=lambda name: samples[name].mean())
    value, error = mean_and_error(samples[method])
    return Bound(value, error, value - newsvendor_score(scenario), method, _rows(history), error)


def _suits_sddp(scenario: Scenario) -> bool:
    return (
        not unhandled(scenario, rolling_market.HANDLES) and rolling_market.why_not(scenario) is None
    )


def _from_version_1_0(scenario: Scenario, *settings: int) -> Bound | None:
    """A bound that version 1.0 left in the cache. Its penalty was weaker, but it holds."""
    if not _suits_sddp(scenario):
        return None
    if wind_changes_sign(scenario):  # those files may have priced such wind by its mean alone
        return None
    arrays = CacheFile("bound", scenario, *settings).read()
    return None if arrays is None else _lowest(scenario, arrays, arrays["history"])


def _newsvendor_scores(scenario: Scenario, seeds: range) -> Array:
    bare = scenario.without_battery()
    policy = Newsvendor(bare)
    count = max(STEPS_AT_A_TIME // scenario.steps, 1)
    scores = []
    for first in range(0, len(seeds), count):
        episodes = [scenario.sample(seed) for seed in seeds[first : first + count]]
        scores += [run.score for run in simulate(bare, policy, episodes)]
    return np.array(scores)


def _measure(
    penalty: Penalty,
    episodes: int,
    cuts: int,
    samples: int,
    repeats: int,
    seed: int,
    progress: bool,
) -> Bound:
    scenario = penalty.scenario
    if progress:
        print(f"Measuring the bound on {episodes:,} fresh episodes", file=sys.stderr)
    seeds = range(OWN_SEEDS, OWN_SEEDS + episodes)
    scores = penalty.scores(seeds)
    gains = scores - _newsvendor_scores(scenario, seeds)
    if _suits_sddp(scenario):
        cuts = min(cuts, FEW_CUTS) if scenario.lead > LONGEST_LEAD else cuts
        try:
            passes, history = sddp_bounds(scenario, cuts, samples, repeats, seed, progress)
        except rolling_market.NegativePrice:
            pass  # the penalty needs no concave profit
        else:
            both = {"sddp": passes, PENALISED: newsvendor_score(scenario) + gains}
            return _lowest(scenario, both, history)
    value, error = mean_and_error(scores)
    gain, gain_error = mean_and_error(gains)
    return Bound(value, error, gain, PENALISED, (), gain_error)


def optimal_bound(
    scenario: ScenarioLike,
    *,
    cuts: int = value_iteration.CUTS,
    samples: int = value_iteration.SAMPLES,
    repeats: int = REPEATS,
    seed: int = 0,
    progress: bool = False,
    updates: int | None = None,
    episodes: int | None = None,
) -> Bound:
    """Find an upper bound on the expected score of any policy that cannot see the future.

    Those of the built-in envs are shipped. Any other scenario or option takes minutes the first
    time, and is then read from the cache.

    >>> import baselines
    >>> bound = baselines.optimal_bound("pjm-blocks")
    >>> print(f"No policy can expect to gain more than {bound.gain:,.0f} USD ({bound.method}).")
    No policy can expect to gain more than 191,169 USD (sddp).

    :param scenario: a scenario with a stochastic model, its name or its file
    :param cuts: SDDP's for each step; more make the bound tighter
    :param samples: the draws for each step of SDDP's model; the bound's passes take half
    :param repeats: SDDP's independent passes, from which the error is measured
    :param seed: for all random draws
    :param progress: print how the training goes, on standard error
    :param updates: of the `gradient_penalty`; by default as many as `cuts`, if those are given
    :param episodes: on which the penalty's bound is measured; by default 256
    :return: the bound with its error, as a score and as a gain
    """
    scenario = load_scenario(scenario)
    require_bound(scenario)
    value_iteration.check_sizes(cuts, samples)
    settings = (cuts, samples, whole("repeats", repeats, 2), whole("seed", seed))
    if updates is None and episodes is None:
        is_default = settings == (value_iteration.CUTS, value_iteration.SAMPLES, REPEATS, 0)
        if is_default and (arrays := shipped(scenario)):
            return _with_penalty(_stored(arrays), gradient_penalty(scenario))
        if bound := _from_version_1_0(scenario, *settings):
            return bound
    episodes = whole("episodes", EPISODES if episodes is None else episodes, 2, 1_000_000)
    if updates is None and cuts != value_iteration.CUTS:
        updates = cuts
    penalty = gradient_penalty(scenario, updates=updates, seed=seed, progress=progress)
    cached = CacheFile("certified", scenario, FORMAT, penalty.digest, episodes, *settings)
    if arrays := cached.read():
        return _with_penalty(_stored(arrays), penalty)
    bound = _measure(penalty, episodes, *settings, progress)
    cached.write(**stored_fields(bound))
    return _with_penalty(bound, penalty)
