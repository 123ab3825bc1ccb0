"""The building's load scenarios, and the revenue of a dispatch plan on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from baselines.supported_rules import TERMS
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND, Episode
from wind_storage_env.model.fields import by_name
from wind_storage_env.model.rules import unmet_load
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.support.checks import Array, whole
from wind_storage_env.support.compiling import kernel


def weekly_profiles(load: Any, count: int = 50, *, week_steps: int = 2016, seed: int = 0) -> Array:
    """Draw `count` weeks from a Gaussian fitted to the whole weeks of `load`, clipped at 0.

    A year has far fewer weeks than a week has steps, so the covariance uses Ledoit-Wolf shrinkage.
    Clipping raises the mean where the load is low, so each step is rescaled to its own mean.

    :param load: a series in MWh a step, of at least three weeks
    :param count: the weeks to draw
    :param week_steps: the steps in a week
    :param seed: for all random draws
    :return: shape (count, week_steps), in the unit of `load`
    """
    from sklearn.covariance import LedoitWolf

    load = np.asarray(load, float)
    steps = whole("week_steps", week_steps, 1)
    if load.ndim != 1 or len(load) < 3 * steps or not (load >= 0).all():
        raise ValueError(
            f"load must be a series of at least 3 weeks ({3 * steps} steps) with no gap and no "
            f"negative value, got shape {load.shape}. For an episode, give minus its wind."
        )
    model = LedoitWolf(store_precision=False).fit(
        load[: len(load) // steps * steps].reshape(-1, steps)
    )
    covariance = model.covariance_ + 1e-30 * np.eye(steps)  # so that a constant load has a root
    rng = np.random.default_rng(seed)
    size = whole("count", count, 1)
    mean = model.location_
    std = np.sqrt(covariance.diagonal())
    raised = mean * ndtr(mean / std) + std * np.exp(-((mean / std) ** 2) / 2) / np.sqrt(2 * np.pi)
    return (
        rng.multivariate_normal(mean, covariance, size, method="cholesky").clip(0) * mean / raised
    )


def load_paths(
    week: Episode, profiles: Any, count: int = 50, *, hour_steps: int = 12, seed: int = 0
) -> list[Episode]:
    """Episodes with the prices of `week`, whose load follows a random profile in each hour.

    :param week: the episode whose prices all paths share
    :param profiles: loads in MWh a step, a row each, as from `weekly_profiles`
    :param count: the episodes to make
    :param hour_steps: the steps in an hour
    :param seed: for all random draws
    :return: `count` episodes, whose wind is minus the load
    """
    profiles = np.asarray(profiles, float)
    steps = np.arange(len(week))
    if profiles.ndim != 2 or profiles.shape[1] < len(week):
        raise ValueError(
            f"profiles must have rows of {len(week)} steps, got shape {profiles.shape}."
        )
    hours = steps // whole("hour_steps", hour_steps, 1)
    picks = np.random.default_rng(seed).integers(
        len(profiles), size=(whole("count", count, 1), hours[-1] + 1)
    )
    return [replace(week, wind=-profiles[pick[hours], steps]) for pick in picks]


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Arrays with a row for each path and a column for each step. Energy is MWh per step.

    `real_time_revenue` is net of any penalty for `unhonoured` energy, and of the cycle cost.

    :param position: the day-ahead contract that is due
    :param trade: the real-time sale, or if negative, purchase
    :param unmet: the load that is not served
    :param unhonoured: the energy traded beyond the limit
    :param level: the state of charge after the step
    :param day_ahead_revenue: from the position
    :param real_time_revenue: from the trade
    :param unmet_cost: of the load that is not served
    """

    position: Array
    trade: Array
    unmet: Array
    unhonoured: Array
    level: Array
    day_ahead_revenue: Array
    real_time_revenue: Array
    unmet_cost: Array

    @property
    def revenues(self) -> Array:
        """The total of each path."""
        return (self.day_ahead_revenue + self.real_time_revenue - self.unmet_cost).sum(1)

    @property
    def value(self) -> float:
        """The expected revenue."""
        return float(self.revenues.mean())


def as_paths(scenario: Scenario, episodes: Sequence[Episode]) -> Array:
    """Stack the episodes to shape (paths, 4, steps), or raise if they do not fit the model."""
    if scenario.count != 1 or scenario.discount != 1 or scenario.retention != 1:
        raise ValueError(
            "The report's model has count = 1, discount = 1 and retention = 1: set those."
        )
    if scenario.ancillary_limit:
        raise ValueError("The report's model sells no reserve: leave ancillary_limit at 0.")
    if terms := sorted(scenario.rules & TERMS):
        raise ValueError(f"The report's model has no {' or '.join(terms)}: leave that unset.")
    if isinstance(episodes, Episode) or not episodes or len({len(e) for e in episodes}) > 1:
        raise ValueError("episodes must be a list of one or more Episodes of one length.")
    paths = np.array([episode.table for episode in episodes])
    if paths.shape[2] % scenario.block:
        raise ValueError(
            f"Episodes must be whole blocks of {scenario.block} steps, got {paths.shape[2]}."
        )
    if (paths[:, FORWARD:] != paths[0, FORWARD:]).any():
        raise ValueError(
            "The report's methods take prices as known, so the episodes must share them: make them "
            "with load_paths. For uncertain prices use the policy receding-horizon."
        )
    return paths


@kernel
def _unmet(plants: Array, paths: Array, imbalance: Array) -> Array:
    out = np.zeros_like(imbalance)
    for k, t in np.ndindex(imbalance.shape[0], imbalance.shape[1]):
        if plants[0].trade_limit < np.inf:
            out[k, t] = unmet_load(
                plants[0],
                float(imbalance[k, t]),
                paths[k, WIND, t],
                paths[k, BUY, t],
                paths[k, SELL, t],
            )
    return out


def simulate_plan(scenario: Scenario, paths: Array, positions: Array, levels: Array) -> Dispatch:
    """Simulate given day-ahead positions and states of charge in the env.

    The env starts with no open contracts, so one idle step is added in which the first hour is
    signed. The time of signing makes no difference to a fixed plan.

    :param scenario: the battery, the market and the driver
    :param paths: shape (paths, 4, steps)
    :param positions: by step, for each path or for all
    :param levels: by path and step
    :return: what each path earns in each step
    """
    market = scenario.replace(lead=1, gate=0, timing="paper", episode_steps=paths.shape[2] + 1)
    count, steps = levels.shape
    simulator = Simulator(market, count)
    low, high = market.contract_range
    simulator.load(
        np.arange(count), [Episode(*path) for path in np.pad(paths, ((0, 0), (0, 0), (1, 0)))]
    )
    # The actions are made in double precision, which `to_action` would round. A position is signed
    # one step before its delivery, and the first step keeps the state of charge.
    signed = np.pad(np.broadcast_to(positions, levels.shape), ((0, 0), (0, 1)))
    targets = np.pad(levels, ((0, 0), (1, 0)), constant_values=scenario.start_level)
    shares = np.zeros((steps + 1, count, market.actions.size))
    shares[..., market.actions.contracts] = (signed.T[..., None] - low) / (high - low or 1)
    shares[..., market.actions.level] = targets.T / (scenario.capacity or 1)
    outcomes = []
    for share in shares:
        _, outcome, _ = simulator.step(2 * share - 1)
        outcomes.append(outcome)
    info = by_name(np.stack(outcomes[1:], axis=1))
    unmet = _unmet(scenario.plant, paths, info["imbalance"])
    unmet_cost = scenario.unmet_load_factor * paths[:, BUY] * unmet
    return Dispatch(
        position=info["due"],
        trade=info["imbalance"] + unmet,
        unmet=unmet,
        unhonoured=info["unhonoured"],
        level=info["level"],
        day_ahead_revenue=info["due"] * paths[:, FORWARD],
        real_time_revenue=info["profit"] - info["forward_revenue"] + unmet_cost,
        unmet_cost=unmet_cost,
    )
