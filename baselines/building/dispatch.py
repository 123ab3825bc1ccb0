"""A dispatch plan for a set of load paths, and its revenue when the env simulates it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND, Episode
from wind_storage_env.model.fields import by_name
from wind_storage_env.model.rules import unmet_load
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel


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
        raise ValueError("The report's model sells no capacity: leave ancillary_limit at 0.")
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
