"""Upper bounds by perfect foresight, without a penalty and with a gradient penalty.

A perfect-foresight planner is charged for using the future. Each contract and each state of charge
has a price, which is a weighted sum of the innovations revealed after that decision. Innovations
have mean 0, so a policy that cannot see the future pays nothing on average, whatever the weights.
The planner's best score less its charges therefore bounds every such policy, and the weights are
fitted to make that bound low.
"""

import hashlib
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines.bounds.penalty.features import Features
from baselines.bounds.penalty.information import Decisions, of_episodes
from baselines.bounds.penalty.inner_problem import (
    BY_PROGRAM,
    InnerProblem,
    Prices,
    ReservePenalty,
    solve_by_program,
    without_program_rules,
)
from baselines.bounds.penalty.network import Perceptron, from_arrays, to_arrays
from baselines.bounds.penalty.reference_policy import ReferencePolicy
from baselines.bounds.penalty.terms import Pricing, price_unit, terms
from baselines.bounds.penalty.training import FITTING_SEEDS, fit_networks
from baselines.planning.problem import Problem
from baselines.planning.solvers.choice import best_value
from baselines.sddp.cache import CacheFile, scenario_key
from baselines.supported_rules import BATTERY, FEE, GRID, MARKET, unhandled
from wind_storage_env.drivers.latent_checks import latent_model, why_no_factors
from wind_storage_env.model.episode import BUY, SELL, Episode
from wind_storage_env.model.rules import settled
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, is_storable, load_scenario
from wind_storage_env.simulation.rollout import Run
from wind_storage_env.support.checks import Array, check_format, whole
from wind_storage_env.support.folders import write_atomically

FOLDER = Path(__file__).parent / "shipped"
FORMAT = 2  # of a penalty, here and in the cache: a new one for any change in what a network reads

# A new rule may change what a policy can know, so the program alone does not make it handled.
HANDLES = BATTERY | GRID | MARKET | FEE | BY_PROGRAM
UPDATES = 3000
SAMPLES = 64  # for `auction_plans`: more than in fitting, since their noise loosens the bound
STEPS_AT_A_TIME = 25_000


def clairvoyant_bound(
    scenario: ScenarioLike, episode: Episode, *, solver: str = "auto", exact: bool = False
) -> float:
    """Find the score with perfect foresight of `episode`, which no sequence of actions beats.

    Where losses meet negative prices this is the LP's relaxation, in which the battery burns energy
    by charging and discharging at once, and so lies above what can be simulated.

    >>> import baselines
    >>> import wind_storage_env as ws
    >>> scenario = ws.load_scenario("pjm-blocks", episode_steps=20)
    >>> round(baselines.clairvoyant_bound(scenario, scenario.sample(seed=0)))
    217970

    :param scenario: a scenario, its name or its file
    :param episode: the wind and the prices, known in full
    :param solver: "auto" for the exact backward recursion wherever contracts are single steps, or
        "cvxpy"
    :param exact: solve the mixed-integer program, which forbids that burning
    :return: the discounted sum of the profits
    """
    scenario = load_scenario(scenario)
    return best_value(Problem.of_episode(scenario, episode), solver, exact)


def shipped(scenario: Scenario) -> dict[str, Array] | None:
    """The shipped arrays, by name, for a scenario with exactly these settings; or None."""
    if not is_storable(scenario):
        return None
    key = scenario_key(scenario)
    for path in sorted(FOLDER.glob("*.npz")):
        with np.load(path) as file:
            if file["key"] == key:
                check_format(path.name, int(file["format"]), FORMAT)
                return dict(file)
    return None


def ship(scenario: Scenario, **arrays: Any) -> None:
    """Write the file of `arrays` that `shipped` reads for a built-in `scenario`."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format=FORMAT, key=scenario_key(scenario), **arrays)
    write_atomically(FOLDER / f"{scenario.name}.npz", buffer.getvalue())


class _Priced(NamedTuple):
    """Some episodes, the reference policy's decisions, and the prices on departing from them."""

    features: Features
    reference: Decisions
    prices: Prices


@dataclass(frozen=True, eq=False)
class Penalty:
    """The penalty on perfect foresight for one scenario. `gradient_penalty` makes it.

    :param scenario: the battery, the market and the driver
    :param networks: the fitted ones, by name
    """

    scenario: Scenario
    networks: dict[str, Perceptron]

    @property
    def digest(self) -> str:
        """A short text that differs between any two fits."""
        arrays = sorted(to_arrays(self.networks).items())
        return hashlib.sha256(b"".join(values.tobytes() for _, values in arrays)).hexdigest()[:16]

    def _priced(self, seeds: Sequence[int]) -> Iterator[_Priced]:
        seeds = [whole("seed", seed) for seed in seeds]
        if not seeds or max(seeds) >= FITTING_SEEDS:
            raise ValueError(
                f"A penalty needs one seed or more, each below {FITTING_SEEDS:,}: it was fitted "
                "on episodes from there on, and gives no bound on those."
            )
        scenario = without_program_rules(self.scenario)
        latent = latent_model(scenario)
        reference = ReferencePolicy(scenario, self.networks)
        pricing = Pricing(scenario, self.networks)
        count = max(STEPS_AT_A_TIME // self.scenario.steps, 1)
        for first in range(0, len(seeds), count):
            features = Features(latent, seeds[first : first + count], SAMPLES)
            rollout = reference.simulate(reference.prepare(features))
            prices, _ = pricing.prices(pricing.scaled(terms(features, rollout)))
            yield _Priced(features, rollout.decisions, prices)

    def scores(self, seeds: Sequence[int]) -> Array:
        """The perfect-foresight planner's best score less its charges, on each of some episodes.

        No policy that cannot see the future expects more than their mean does. On one episode a
        lucky policy may score more, but never once its own `charges` are taken off.

        :param seeds: of the episodes, as for `Scenario.sample` and `env.reset`
        :return: one for each seed
        """
        scores: list[float] = []
        for features, reference, prices in self._priced(seeds):
            if self.scenario.rules & BY_PROGRAM:
                capacity = ReservePenalty(self.scenario, features.info)
                for i, series in enumerate(zip(features.paths, capacity.expected, strict=True)):
                    own = (*series, of_episodes(prices, i), of_episodes(reference, i))
                    scores.append(solve_by_program(self.scenario, *own) - capacity.controls[i])
            else:
                first_change = price_unit(self.scenario) / 4
                inner = InnerProblem(self.scenario)
                scores += list(inner.lowest(features.paths, prices, reference, first_change))
        return np.array(scores)

    def charges(self, seeds: Sequence[int], runs: Sequence[Run]) -> Array:
        """What a policy's own decisions are charged. The mean is 0 unless it sees the future.

        :param seeds: of the episodes
        :param runs: the policy's, on this scenario, one for each seed
        :return: what to take off each run's score
        """
        if len(runs) != len(seeds):
            raise ValueError(
                f"charges needs a run for each of {len(seeds)} seeds, got {len(runs)}."
            )
        inner = InnerProblem(self.scenario)
        charges: list[float] = []
        for features, reference, prices in self._priced(seeds):
            simulated = runs[len(charges) : len(charges) + len(features.paths)]
            self._check(features, simulated)
            due, level, imbalance = (
                np.array([run.steps[name] for run in simulated])
                for name in ("due", "level", "imbalance")
            )
            paid = inner.payments(prices, Decisions(due, level - self.scenario.reserve), reference)
            # Where real-time prices are hidden, the penalty also removes their unpredictable part.
            real, faced = (
                np.subtract(*settled(imbalance, paths[:, BUY], paths[:, SELL]))
                for paths in (features.info.paths, features.paths)
            )
            sold = np.array([[run.steps["up_sold"], run.steps["down_sold"]] for run in simulated])
            on_capacity = ReservePenalty(self.scenario, features.info).charges(sold)
            charges.extend((real - faced) @ inner.market.discounts - paid + on_capacity)
        return np.array(charges)

    def _check(self, features: Features, runs: Sequence[Run]) -> None:
        info = features.info
        for seed, path, run in zip(info.seeds, info.paths, runs, strict=True):
            if run.scenario != self.scenario or not np.array_equal(run.episode.table, path):
                raise ValueError(
                    f"The run for seed {seed} is not of that episode of {self.scenario.name}. Use "
                    f"rollout(scenario, policy, seed={seed})."
                )


def why_no_bound(scenario: Scenario) -> str | None:
    """The reason why a scenario has no penalty, and so no certified bound, if there is one.

    :param scenario: the battery, the market and the driver
    :return: the reason with its remedy, or None
    """
    if rules := unhandled(scenario, HANDLES):
        return (
            f"the penalty does not handle {' or '.join(rules)}. "
            "Leave that unset, or use clairvoyant_bound"
        )
    return why_no_factors(scenario)


def require_bound(scenario: Scenario) -> None:
    """Raise ValueError with the reason of `why_no_bound`, if it has one."""
    if reason := why_no_bound(scenario):
        raise ValueError(f"There is no certified bound for {scenario.name}: {reason}.")


def gradient_penalty(
    scenario: ScenarioLike, *, updates: int | None = None, seed: int = 0, progress: bool = False
) -> Penalty:
    """The penalty behind `optimal_bound`, with which a policy is paired with the bound.

    Those of the built-in envs are shipped. Any other is fitted once, and kept in the cache.

    :param scenario: a scenario with a stochastic model, its name or its file
    :param updates: fit with so many, even if a penalty is shipped; more are tighter. The default
        is 3,000, which take a few minutes.
    :param seed: of the fit
    :param progress: print how the fit goes, on standard error
    :return: the penalty
    """
    scenario = load_scenario(scenario)
    require_bound(scenario)
    seed = whole("seed", seed)
    if updates is None and seed == 0 and (arrays := shipped(scenario)):
        return Penalty(scenario, from_arrays(arrays))
    updates = whole("updates", UPDATES if updates is None else updates, 1, 1_000_000)
    cached = CacheFile("penalty", scenario, FORMAT, updates, seed)
    if arrays := cached.read():
        return Penalty(scenario, from_arrays(arrays))
    networks = fit_networks(without_program_rules(scenario), updates, seed, progress)
    cached.write(**to_arrays(networks))
    return Penalty(scenario, networks)
