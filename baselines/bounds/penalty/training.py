"""Fitting a penalty: first the reference policy, then the networks that minimise the bound."""

import math
import sys
from itertools import cycle, islice

import numpy as np

from baselines.bounds.penalty.features import Features
from baselines.bounds.penalty.information import Decisions, of_episodes
from baselines.bounds.penalty.inner_problem import InnerProblem
from baselines.bounds.penalty.network import Perceptron, Trainer
from baselines.bounds.penalty.reference_policy import ReferencePolicy
from baselines.bounds.penalty.terms import Pricing, terms
from baselines.policy import OWN_SEEDS
from wind_storage_env.drivers.latent_checks import latent_model
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

FITTING_SEEDS = 2 * OWN_SEEDS  # from here on. A bound is measured on seeds below.
SEED_RANGE = 2**30  # the episodes that one fit may use
BATCH_STEPS = 2500  # for an update
LARGEST_BATCH = 64  # episodes
LONGEST = 2016  # steps in an episode to learn on
BATCHES = 24  # that are drawn at a time
PASSES = 4  # over them, since drawing an episode costs more than learning from it
REFERENCE_DRAWS = 12  # the most that are kept for the reference policy
REFERENCE_SHARE = 0.75  # its updates, as a share of the penalty's
REPORTS = 5
REFERENCE_RATE = 0.008
RATE = 0.006
SAMPLES = 16  # for `auction_plans`


def _shortened(scenario: Scenario) -> Scenario:
    """The scenario to train on, with episodes cut off where the discount leaves little weight."""
    fading = math.inf if scenario.discount == 1 else 2.5 / (1 - scenario.discount)
    steps = max(min(LONGEST, fading), 4 * scenario.timeline.window, 2 * scenario.statistics.cycle)
    return scenario.replace(episode_steps=math.ceil(steps)) if steps < scenario.steps else scenario


class _Sampler:
    """Samples new training episodes, a few batches at a time."""

    def __init__(self, scenario: Scenario, updates: int, seed: int) -> None:
        self.scenario = scenario
        self.latent = latent_model(scenario)
        self.rng = np.random.default_rng([seed, 4, 2])
        self.next_seed = FITTING_SEEDS + seed * SEED_RANGE
        self.batch = min(math.ceil(BATCH_STEPS / scenario.steps), LARGEST_BATCH)
        self.batches = min(BATCHES, math.ceil(updates / PASSES))
        # The best prices hardly depend on the time, so late steps teach nearly as much as early.
        self.weights = scenario.discount ** (np.arange(scenario.steps) / 2)

    def draw(self) -> Features:
        """The next episodes."""
        seeds = range(self.next_seed, self.next_seed + self.batch * self.batches)
        self.next_seed = seeds.stop
        return Features(self.latent, seeds, SAMPLES)

    def shuffled(self) -> Array:
        """The episodes of one `draw`, with a row for each batch."""
        return self.rng.permutation(self.batch * self.batches).reshape(-1, self.batch)


def _fit_reference(sampler: _Sampler, drawn: list[Features], updates: int) -> ReferencePolicy:
    reference = ReferencePolicy(sampler.scenario, {})
    reference.add_networks(drawn[0], sampler.rng)
    trainer = Trainer(reference.networks, updates, REFERENCE_RATE)
    draws = cycle([reference.prepare(features) for features in drawn])
    batches = (of_episodes(prepared, chosen) for prepared in draws for chosen in sampler.shuffled())
    for batch in islice(batches, updates):
        reference.learn(batch, trainer, sampler.weights)
    return reference


def _fit_pricing(
    sampler: _Sampler,
    drawn: list[Features],
    reference: ReferencePolicy,
    updates: int,
    progress: bool,
) -> Pricing:
    pricing = Pricing(sampler.scenario, {})
    rollout = reference.simulate(reference.prepare(drawn[0]))
    pricing.add_networks(terms(drawn[0], rollout), sampler.rng)
    trainer = Trainer(pricing.networks, updates, RATE)
    inner = InnerProblem(sampler.scenario)
    gaps = []
    for done in range(0, updates, PASSES * sampler.batches):
        features = drawn.pop() if drawn else sampler.draw()
        rollout = reference.simulate(reference.prepare(features))
        scaled = pricing.scaled(terms(features, rollout))
        batches = np.vstack([sampler.shuffled() for _ in range(PASSES)])[: updates - done]
        for number, chosen in enumerate(batches, 1):
            batch = {name: of_episodes(term, chosen) for name, term in scaled.items()}
            decisions = of_episodes(rollout.decisions, chosen)
            prices, activations = pricing.prices(batch)
            scores, best = inner.solve(features.paths[chosen], prices, decisions)
            excess = Decisions(*(np.subtract(best, decisions) * sampler.weights))
            pricing.learn(batch, activations, excess, trainer)
            if number <= sampler.batches:  # these episodes have not been learned from yet
                gaps.append((scores - rollout.scores[chosen]).mean())
            if progress and gaps and (done + number) % math.ceil(updates / REPORTS) == 0:
                line = f"Penalty, {done + number:6,} updates: duality gap {np.mean(gaps):,.2f}"
                print(line, file=sys.stderr)
                gaps = []
    return pricing


def fit_networks(
    scenario: Scenario, updates: int, seed: int, progress: bool
) -> dict[str, Perceptron]:
    """The networks of a scenario's reference policy and penalty.

    :param scenario: the battery, the market and the driver
    :param updates: of the penalty's networks
    :param seed: for the first weights, and the choice of episodes
    :param progress: print how the bound falls, on standard error
    :return: all of them, by name
    """
    sampler = _Sampler(_shortened(scenario), updates, seed)
    # The reference policy learns on the penalty's first episodes.
    rounds = math.ceil(updates / (PASSES * sampler.batches))
    drawn = [sampler.draw() for _ in range(min(rounds, REFERENCE_DRAWS))]
    reference = _fit_reference(sampler, drawn, math.ceil(REFERENCE_SHARE * updates))
    return reference.networks | _fit_pricing(sampler, drawn, reference, updates, progress).networks
