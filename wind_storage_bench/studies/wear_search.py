"""The wear price that gives each size its best net present value, found away from the scored data.

A wear price makes the policy pass up thin spreads, so that the cells last longer. Each size plays
a sample of the training period with none, which shows about what a cycle costs it. It then plays
prices on both sides of that cost, and the best is read off a curve through them all.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from baselines.policy import OWN_SEEDS
from wind_storage_bench.results.appraisal import Size
from wind_storage_bench.results.costs import TERMS, Costs
from wind_storage_bench.results.investment import YEAR_HOURS, Cycles, Investment
from wind_storage_bench.results.labels import REFERENCE
from wind_storage_bench.scoring.measuring import idle_steps
from wind_storage_bench.studies.chosen_episodes import Episodes
from wind_storage_bench.studies.rounds import Rounds
from wind_storage_bench.studies.size_plays import Trials, faded, yearly_cycles
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario

STRETCHES = 6  # spread over a record's seasons
STRETCH_DAYS = 10
STRETCH_STEPS = 120  # at least, where steps are long
STRETCH_WINDOWS = 5  # at least, so that the empty start counts for little
FIRST_PRICES = 0.6, 1.5  # as multiples of the estimate
GROWTH = 2.5  # of the highest price, while the value is still rising there
RISING_FROM = 0.8  # the share of that price from which the rise is judged
NEAR = 0.2  # a peak within this share of a price that was played is not played itself
MAX_ROUNDS = 4  # after the one with no wear price
FEWER_CYCLES = 0.1  # the share by which they are cut, to see what one costs
CURVE_POINTS = 101


class _Trial(NamedTuple):
    """A year at one wear price."""

    gain: float
    full_cycles: float  # that would do the same damage
    discharged: float  # MWh


def training_trials(scored: Trials) -> tuple[Trials, str]:
    """What the wear prices are tried on.

    :param scored: what the sizes are scored on
    :return: the same with other episodes, and a note that says which
    """
    base = scored.base
    training = base.for_training()
    stride = math.lcm(base.day_steps, base.timeline.period)
    least = max(
        STRETCH_DAYS * base.day_steps, STRETCH_STEPS, STRETCH_WINDOWS * base.timeline.window
    )
    steps = math.ceil(least / stride) * stride
    episodes: Episodes = STRETCHES
    if idle_steps(base):  # an episode is one contract interval, and stays so
        episodes = math.ceil(STRETCHES * steps / base.steps)
        where = "other episodes than those that are scored"
    elif Extras(base.driver).is_record:
        whole = training.replace(episode_steps=None).sample(OWN_SEEDS)
        episodes = [whole]
        if len(whole) > STRETCHES * steps:
            middles = (np.arange(STRETCHES) + 0.5) * len(whole) / STRETCHES
            starts = ((middles - steps / 2) // stride * stride).astype(int)
            episodes = [whole[start : start + steps] for start in starts]
        where = f"{sum(map(len, episodes)) / base.day_steps:,.0f} days of the training period"
        if training is base or getattr(base.driver, "period", "test") != "test":
            where = "days that are also scored, which flatters the gains a little"
        training = training.replace(episode_steps=len(episodes[0]))
    else:
        training = training.replace(episode_steps=steps)
        where = "other episodes than those that are scored"
    trials = dataclasses.replace(scored, base=training, episodes=episodes, seed=OWN_SEEDS)
    return trials, f"Each size's wear price was chosen on {where}."


def choose_wear_prices(
    trials: Trials, sizes: list[Size], costs: Costs, rounds: Rounds
) -> dict[Size, float]:
    """Find the wear price of each size.

    :param trials: from `training_trials`
    :param sizes: MWh and MW
    :param costs: with a cycle life
    :param rounds: what runs the work
    :return: by size; 0 where wear changes nothing, or the policy cannot plan with it
    """
    first = [(each, 0.0) for size in sizes for each in (size, faded(size, costs))]
    found = _try(trials, first, costs, rounds)
    searches = {
        size: _Search(size, costs, found[size, 0], found[faded(size, costs), 0])
        for size in sizes
        if (size, 0) in found and (faded(size, costs), 0) in found
    }
    for _ in range(MAX_ROUNDS):
        wanted = [(size, price) for size, each in searches.items() for price in each.next_prices()]
        if not wanted:
            break
        found = _try(trials, wanted, costs, rounds)
        for size, price in wanted:
            searches[size].tried[price] = found.get((size, price))
    return {size: searches[size].best_price() if size in searches else 0.0 for size in sizes}


def _try(
    trials: Trials, wanted: list[tuple[Size, float]], costs: Costs, rounds: Rounds
) -> dict[tuple[Size, float], _Trial]:
    """Play sizes at wear prices. Those that fail are left out."""
    workloads = {(size, price): trials.workload(size, price) for size, price in wanted}
    rounds.play(list(workloads.values()), "Trying wear prices")
    base = trials.base
    found = {}
    for (size, price), workload in workloads.items():
        result = workload.result(rounds.done)
        if not result.policies or REFERENCE in result.failures:
            continue
        means = result.metrics.groupby("policy")[["score", "hours", "cycles"]].mean()
        own = means.loc[trials.label]
        hours = own["hours"] - _waiting_hours(base)
        cycles = yearly_cycles(workload, rounds.done, trials.label, hours)
        found[size, price] = _Trial(
            gain=(own["score"] - means["score"][REFERENCE]) * YEAR_HOURS / hours,
            full_cycles=cycles.full(costs.depth_exponent) if cycles else 0.0,
            discharged=own["cycles"] * size[0] * base.discharge_efficiency * YEAR_HOURS / hours,
        )
    return found


def _waiting_hours(scenario: Scenario) -> float:
    """The time before a short stretch's first delivery, which would dilute its yearly figures."""
    waiting = scenario.gate + scenario.lead
    lowest, highest = scenario.contract_range
    if idle_steps(scenario) or lowest == highest or waiting >= scenario.steps:
        return 0.0
    return waiting * scenario.step_hours


class _Search:
    """One size's trials, from those with no wear price when new and when faded."""

    def __init__(self, size: Size, costs: Costs, new: _Trial, worn: _Trial) -> None:
        self.size = size
        self.costs = costs
        self.new = new
        self.kept_share = worn.gain / new.gain if new.gain > 0 else 1.0  # of the gain, when faded
        self.tried: dict[float, _Trial | None] = {0.0: new}

    def _investment(self, gain: float, full_cycles: float, costs: Costs) -> Investment:
        gains = {costs.end_of_life: gain * self.kept_share, 1.0: gain}
        return Investment(costs, *self.size, gains, Cycles([1.0], [full_cycles]))

    def _estimate(self, costs: Costs) -> float:
        """The yearly cash that one MWh less of discharge a year is worth, at no wear price."""
        new = self.new
        as_played = self._investment(new.gain, new.full_cycles, costs)
        gentler = self._investment(new.gain, new.full_cycles * (1 - FEWER_CYCLES), costs)
        yearly = (gentler.npv - as_played.npv) / sum(as_played.gain_weights.values())
        return yearly / (FEWER_CYCLES * new.discharged)

    def _first_prices(self) -> list[float]:
        if self.new.gain <= 0 or self.new.discharged <= 0:
            return []
        estimate = self._estimate(self.costs)
        prices = [estimate * factor for factor in FIRST_PRICES]
        # The value may have a second peak far above the first, where one set of cells is nursed
        # through the whole lifetime. Cells that are too dear to replace show where.
        dearest = TERMS["replacement_cost"].high
        nursing = self._estimate(dataclasses.replace(self.costs, replacement_cost=dearest))
        if nursing > GROWTH * estimate:
            prices.append(nursing)
        return [_rounded(price) for price in prices if price > 0]

    def next_prices(self) -> list[float]:
        """The prices to try next: higher while the value rises, then near the curve's peak."""
        highest = max(self.tried)
        if not highest:
            return self._first_prices()
        if None in self.tried.values():  # the policy failed, or cannot plan with wear
            return []
        below, at_highest = self._values([RISING_FROM * highest, highest])
        if at_highest > below:
            return [_rounded(highest * GROWTH)]
        best = self.best_price()
        is_known = any(abs(best - price) <= NEAR * best for price in self.tried)
        return [] if is_known else [best]

    @property
    def _played(self) -> dict[float, _Trial]:
        return {price: trial for price, trial in sorted(self.tried.items()) if trial is not None}

    def _values(self, prices: list[float]) -> list[float]:
        """The net present value at each price, on a smooth curve through the trials."""
        curve = PchipInterpolator(list(self._played), list(self._played.values()))
        return [self._investment(gain, cycles, self.costs).npv for gain, cycles, _ in curve(prices)]

    def best_price(self) -> float:
        """The lowest price with the highest value."""
        played = self._played
        if len(played) == 1:
            return 0.0
        between = map(_rounded, np.linspace(0, max(played), CURVE_POINTS))
        prices = sorted({*played, *between})
        return prices[int(np.argmax(self._values(prices)))]


def _rounded(price: float) -> float:
    return float(f"{price:.2g}")
