"""Fitting a penalty: first its guide, and then the networks that lower the bound."""

import math
import sys
from itertools import cycle, islice

import numpy as np

from baselines.bounds.penalty.facts import Facts
from baselines.bounds.penalty.guide import Guide
from baselines.bounds.penalty.perceptron import Descent, Perceptron
from baselines.bounds.penalty.pipeline import Course, of_episodes
from baselines.bounds.penalty.pricing import Pricing
from baselines.bounds.penalty.relaxed import Relaxed
from baselines.bounds.penalty.terms import terms
from baselines.policy import OWN_SEEDS
from wind_storage_env.drivers.latent_kinds import latent_model
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

FITTING_SEEDS = 2 * OWN_SEEDS  # from here on. A bound is measured on seeds below.
SEED_RANGE = 2**30  # the episodes that one fit may use
BATCH_STEPS = 2500  # for an update
LARGEST_BATCH = 64  # episodes
LONGEST = 2016  # steps in an episode to learn on
BATCHES = 24  # that are drawn at a time
PASSES = 4  # over them, since drawing an episode costs more than learning from it
GUIDE_DRAWS = 12  # the most that are kept for the guide
GUIDE_SHARE = 0.75  # its updates, as a share of the penalty's
REPORTS = 5
GUIDE_RATE = 0.008
RATE = 0.006
SAMPLES = 16  # for `auction_plans`


def _shortened(scenario: Scenario) -> Scenario:
    """The scenario to learn on, whose episodes stop once a discount has left little of them."""
    fading = math.inf if scenario.discount == 1 else 2.5 / (1 - scenario.discount)
    steps = max(min(LONGEST, fading), 4 * scenario.timeline.window, 2 * scenario.statistics.cycle)
    return scenario.replace(episode_steps=math.ceil(steps)) if steps < scenario.steps else scenario


class _Supply:
    """Fresh episodes, a few batches at a time."""

    def __init__(self, scenario: Scenario, updates: int, seed: int) -> None:
        self.scenario = scenario
        self.latent = latent_model(scenario)
        self.rng = np.random.default_rng([seed, 4, 2])
        self.next_seed = FITTING_SEEDS + seed * SEED_RANGE
        self.batch = min(math.ceil(BATCH_STEPS / scenario.steps), LARGEST_BATCH)
        self.batches = min(BATCHES, math.ceil(updates / PASSES))
        # The best prices hardly depend on the time, so late steps teach nearly as much as early.
        self.weights = scenario.discount ** (np.arange(scenario.steps) / 2)

    def draw(self) -> Facts:
        """The next episodes."""
        seeds = range(self.next_seed, self.next_seed + self.batch * self.batches)
        self.next_seed = seeds.stop
        return Facts(self.latent, seeds, SAMPLES)

    def shuffled(self) -> Array:
        """The episodes of one `draw`, with a row for each batch."""
        return self.rng.permutation(self.batch * self.batches).reshape(-1, self.batch)


def _fit_guide(supply: _Supply, drawn: list[Facts], updates: int) -> Guide:
    guide = Guide(supply.scenario, {})
    guide.add_networks(drawn[0], supply.rng)
    descent = Descent(guide.networks, updates, GUIDE_RATE)
    lessons = cycle([guide.lesson(facts) for facts in drawn])
    batches = (of_episodes(lesson, chosen) for lesson in lessons for chosen in supply.shuffled())
    for batch in islice(batches, updates):
        guide.learn(batch, descent, supply.weights)
    return guide


def _fit_pricing(
    supply: _Supply, drawn: list[Facts], guide: Guide, updates: int, progress: bool
) -> Pricing:
    pricing = Pricing(supply.scenario, {})
    pricing.add_networks(terms(drawn[0], guide.play(guide.lesson(drawn[0]))), supply.rng)
    descent = Descent(pricing.networks, updates, RATE)
    relaxed = Relaxed(supply.scenario)
    gaps = []
    for done in range(0, updates, PASSES * supply.batches):
        facts = drawn.pop() if drawn else supply.draw()
        guidance = guide.play(guide.lesson(facts))
        scaled = pricing.scaled(terms(facts, guidance))
        batches = np.vstack([supply.shuffled() for _ in range(PASSES)])[: updates - done]
        for number, chosen in enumerate(batches, 1):
            batch = {name: of_episodes(term, chosen) for name, term in scaled.items()}
            course = of_episodes(guidance.course, chosen)
            prices, activations = pricing.prices(batch)
            scores, best = relaxed.solve(facts.paths[chosen], prices, course)
            excess = Course(*(np.subtract(best, course) * supply.weights))
            pricing.learn(batch, activations, excess, descent)
            if number <= supply.batches:  # these episodes have not been learned from yet
                gaps.append((scores - guidance.scores[chosen]).mean())
            if progress and gaps and (done + number) % math.ceil(updates / REPORTS) == 0:
                line = f"Penalty, {done + number:6,} updates: {np.mean(gaps):,.2f} above its guide"
                print(line, file=sys.stderr)
                gaps = []
    return pricing


def fit_networks(
    scenario: Scenario, updates: int, seed: int, progress: bool
) -> dict[str, Perceptron]:
    """The networks of a scenario's guide and penalty.

    :param scenario: the battery, the market and the driver
    :param updates: of the penalty's networks
    :param seed: for the first weights, and the choice of episodes
    :param progress: print how the bound falls, on standard error
    :return: all of them, by name
    """
    supply = _Supply(_shortened(scenario), updates, seed)
    # The guide learns on the penalty's first episodes.
    rounds = math.ceil(updates / (PASSES * supply.batches))
    drawn = [supply.draw() for _ in range(min(rounds, GUIDE_DRAWS))]
    guide = _fit_guide(supply, drawn, math.ceil(GUIDE_SHARE * updates))
    return guide.networks | _fit_pricing(supply, drawn, guide, updates, progress).networks
