"""The degradation cost that gives each size its best net present value (NPV).

A degradation cost makes the policy pass up thin spreads, so that the cells last longer. The NPV
has several peaks in that cost, about one for each number of times that the cells are replaced, but
the gain and the cycles fall smoothly with it. So each size is simulated at costs over a wide range,
the gain and the cycles are interpolated, and the highest peak of the resulting NPV is simulated
too. All of this uses a sample of the training period, never the scored data.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from baselines.policy import OWN_SEEDS
from wind_storage_bench.results.costs import Costs
from wind_storage_bench.results.investment import YEAR_HOURS, Cycles, Investment
from wind_storage_bench.results.sizing import Size
from wind_storage_bench.selection.episodes import Episodes, idle_steps
from wind_storage_bench.selection.policies import REFERENCE
from wind_storage_bench.studies.execution import Rounds
from wind_storage_bench.studies.sizing.simulations import Trials, faded, yearly_cycles
from wind_storage_bench.studies.workload import summarise
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario

STRETCHES = 6  # spread over a record's seasons
STRETCH_DAYS = 10
STRETCH_STEPS = 120  # at least, where steps are long
STRETCH_WINDOWS = 5  # at least, so that the empty start counts for little
SCAN = 0.5, 1, 2, 4  # the first costs, as multiples of an estimate
GROWTH = 2.5  # of the highest cost, while a higher one could still be the best
WORTHWHILE = 0.005  # the least rise in NPV that extends the scan, as a share of the gains' value
NEAR = 0.12  # a peak within this share of a simulated cost is not simulated itself
MAX_ROUNDS = 4  # after the scan
FEWER_CYCLES = 0.1  # the share by which they are cut, to see what one costs
CURVE_POINTS = 16  # between two simulated costs


class _Trial(NamedTuple):
    """A year at one degradation cost."""

    gain: float
    full_cycles: float  # that would do the same damage
    discharged: float  # MWh


def training_trials(scored: Trials) -> tuple[Trials, str]:
    """The episodes on which the degradation costs are chosen.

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
            where = "days that are also scored, so the gains are a little high"
        training = training.replace(episode_steps=len(episodes[0]))
    else:
        training = training.replace(episode_steps=steps)
        where = "other episodes than those that are scored"
    trials = dataclasses.replace(scored, base=training, episodes=episodes, seed=OWN_SEEDS)
    return trials, f"Each size's degradation cost was chosen on {where}."


def choose_degradation_costs(
    trials: Trials, sizes: list[Size], costs: Costs, rounds: Rounds
) -> dict[Size, float]:
    """Find the degradation cost of each size.

    :param trials: from `training_trials`
    :param sizes: MWh and MW
    :param costs: with a cycle life
    :param rounds: what runs the work
    :return: by size; 0 where degradation changes nothing, or the policy cannot plan with it
    """
    searches = [_Search(size, costs) for size in sizes]
    for _ in range(2 + MAX_ROUNDS):
        wanted = [(search, trial) for search in searches for trial in search.next_trials()]
        if not wanted:
            break
        found = _try(trials, [trial for _, trial in wanted], costs, rounds)
        for search, trial in wanted:
            search.tried[trial] = found.get(trial)
    return {search.size: search.best_cost() for search in searches}


def _try(
    trials: Trials, wanted: list[tuple[Size, float]], costs: Costs, rounds: Rounds
) -> dict[tuple[Size, float], _Trial]:
    """Simulate sizes at degradation costs. Those that fail are left out."""
    workloads = {(size, cost): trials.workload(size, cost) for size, cost in wanted}
    rounds.run(list(workloads.values()), "Trying degradation costs")
    base = trials.base
    found = {}
    for (size, cost), workload in workloads.items():
        result = summarise(workload, rounds.done)
        if not result.policies or REFERENCE in result.failures:
            continue
        means = result.metrics.groupby("policy")[["score", "hours", "cycles"]].mean()
        own = means.loc[trials.label]
        hours = own["hours"] - _waiting_hours(base)
        cycles = yearly_cycles(workload, rounds.done, trials.label, hours)
        found[size, cost] = _Trial(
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
    """One size's trials: new at each degradation cost, and faded at the two ends of the scan."""

    def __init__(self, size: Size, costs: Costs) -> None:
        self.size = size
        self.faded = faded(size, costs)
        self.costs = costs
        self.tried: dict[tuple[Size, float], _Trial | None] = {}

    def _trials(self, size: Size) -> dict[float, _Trial]:
        """Those that succeeded with this battery, by rising cost."""
        found = {cost: trial for (each, cost), trial in self.tried.items() if each == size}
        return {cost: trial for cost, trial in sorted(found.items()) if trial is not None}

    def _investment(self, gain: float, full_cycles: float) -> Investment:
        new = self._trials(self.size)
        # What fading takes from a gain is interpolated between the gains at which it is known.
        losses = {0.0: 0.0} | {
            new[cost].gain: new[cost].gain - trial.gain
            for cost, trial in self._trials(self.faded).items()
            if cost in new
        }
        known = sorted(losses)
        loss = float(np.interp(gain, known, [losses[each] for each in known]))
        gains = {self.costs.end_of_life: gain - loss, 1.0: gain}
        return Investment(self.costs, *self.size, gains, Cycles([1.0], [full_cycles]))

    def _estimate(self, free: _Trial) -> float:
        """The scale of the best cost, from the trial with none."""
        as_run = self._investment(free.gain, free.full_cycles)
        gentler = self._investment(free.gain, free.full_cycles * (1 - FEWER_CYCLES))
        yearly = (gentler.npv - as_run.npv) / (sum(as_run.gain_weights.values()) or math.inf)
        marginal = yearly / (FEWER_CYCLES * free.discharged)
        # That may be near 0 on the slope of a low peak, so the cost of the cells sets a floor.
        cells = self.costs.energy_cost / (self.costs.cycle_life or math.inf)
        # Few trades are left at a cost above their mean margin.
        return min(max(marginal, cells), free.gain / free.discharged / 2)

    def next_trials(self) -> list[tuple[Size, float]]:
        """What to simulate next: no cost, then the scan, then higher costs and the peak."""
        if not self.tried:
            return [(self.size, 0.0), (self.faded, 0.0)]
        if None in self.tried.values():  # the policy failed, or cannot plan with degradation
            return []
        new = self._trials(self.size)
        free = new[0]
        if free.gain <= 0 or free.discharged <= 0:
            return []
        highest = max(new)
        if not highest:
            scan = [_rounded(self._estimate(free) * factor) for factor in SCAN]
            trials = [*((self.size, cost) for cost in scan), (self.faded, scan[-1])]
            return trials if scan[0] > 0 else []
        best = self.best_cost()
        wanted = [] if any(abs(best - cost) <= NEAR * best for cost in new) else [best]
        # No higher cost can do better than to keep the highest one's gain with no cycles at all.
        limit = self._investment(new[highest].gain, 0.0)
        margin = WORTHWHILE * abs(limit.npv + limit.capital_cost)
        if new[highest] != free and limit.npv > self._values([best])[0] + margin:
            wanted.append(_rounded(highest * GROWTH))
        return [(self.size, cost) for cost in wanted]

    def _values(self, degradation: list[float]) -> list[float]:
        """The NPV at each cost, from smooth curves through the trials."""
        new = self._trials(self.size)
        curve = PchipInterpolator(list(new), list(new.values()))
        return [self._investment(gain, cycles).npv for gain, cycles, _ in curve(degradation)]

    def best_cost(self) -> float:
        """The lowest cost with the highest NPV."""
        simulated = list(self._trials(self.size))
        if len(simulated) < 2:
            return 0.0
        between = np.linspace(simulated[:-1], simulated[1:], CURVE_POINTS).ravel()
        candidates = sorted({*simulated, *map(_rounded, between)})
        return candidates[int(np.argmax(self._values(candidates)))]


def _rounded(cost: float) -> float:
    return float(f"{cost:.2g}")
