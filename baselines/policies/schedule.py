"""The policy `schedule`."""

from collections.abc import Sequence

import numpy as np

from baselines.planning import day_ahead_schedule
from baselines.planning.cycle_limit import CycleLimit, checked_cycles
from baselines.planning.newsvendor import imbalance_is_free
from baselines.planning.problem import CapacityMarket, DischargeLimit, Plan, Problem
from baselines.planning.reserve_offers import ReserveLimits
from baselines.planning.solvers import backward_recursion
from baselines.planning.solvers.choice import best_plan
from baselines.policy import Policy
from baselines.supported_rules import (
    ANCILLARY,
    BATTERY,
    FEE,
    GRID,
    IMPACT,
    LIMIT_PRICE,
    MARKET,
    TERMS,
    unhandled,
)
from wind_storage_env.model.episode import BUY, FORWARD, UP, WIND, View
from wind_storage_env.model.reserve_prices import expected_prices
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

IMBALANCE_PENALTY = 1e6  # per MWh, in the plan: far above any price, so that it plans none


def why_not(scenario: Scenario) -> str | None:
    """Why there can be no schedule.

    :param scenario: the battery, the market and the driver
    :return: the reason, or None if there can be one
    """
    low, high = scenario.contract_range
    if low < high:
        return None
    return (
        f"schedule trades its plan in the day-ahead market, and {scenario.name} allows no bid "
        f"(participation is {scenario.participation!r}, max_contract {scenario.max_contract:g}). "
        "Use mpc, which also trades in real time."
    )


def by_contract(scenario: Scenario) -> Scenario:
    """The market as the desk plans it: a step for each contract, and no imbalance."""
    block = scenario.block
    return scenario.replace(
        step_hours=scenario.step_hours * block,
        episode_steps=None,
        discount=scenario.discount**block,
        ramp=min(scenario.ramp * block, 1.0),
        retention=scenario.retention**block,
        block=1,
        min_contract=scenario.min_contract * block,
        max_contract=scenario.max_contract * block,
        participation="day-ahead",
        breach_penalty=IMBALANCE_PENALTY,
        unmet_load_factor=1.0,
        curtail=False,
        imbalance_fee=0.0,
        price_impact=0.0,
    )


def _open_problem(
    planned: Scenario,
    level: float,
    path: Array,
    ancillary: CapacityMarket | None = None,
    discharge_limit: DischargeLimit | None = None,
) -> Problem:
    """A problem that starts from `level` at the first delivery, with every position still open."""
    steps = path.shape[1]
    return Problem(
        planned,
        paths=path[None],
        level=level,
        due=np.zeros(steps),
        signing=np.arange(steps),
        shared=np.full(steps, -1),
        ancillary=ancillary,
        discharge_limit=discharge_limit,
    )


def _battery_plan(problem: Problem) -> Plan:
    """A plan of which only the states of charge and the reserve offers are used."""
    # Below a limit price the recursion is not optimal, but it charges just as these bids do.
    handles = backward_recursion.HANDLES | LIMIT_PRICE
    if problem.discharge_limit is None and not unhandled(problem.scenario, handles):
        return backward_recursion.solve(problem)
    return best_plan(problem)


class PositionLimits:
    """Fits day-ahead positions to every rule that the cvxpy program states.

    :param scenario: the battery, the market and the driver
    """

    def __init__(self, scenario: Scenario) -> None:
        self._block = scenario.block
        # The limit price acts on a bid after it is made.
        self._planned = by_contract(scenario.without_battery()).replace(limit_price=None)

    def nearest(self, contracts: Array, prices: Array) -> Array:
        """The positions of a plant that has `contracts` to deliver and avoids any imbalance.

        :param contracts: a gate's positions as they are wanted, in MWh a step
        :param prices: the expected day-ahead price of each
        :return: the same positions, except where a rule limits them
        """
        path = np.stack([contracts * self._block, prices, prices, prices])
        return best_plan(_open_problem(self._planned, 0.0, path)).contracts[0] / self._block


class Schedule(Policy):
    """What a trading desk does: plan the battery at the gate, sell the plan, and follow it.

    The plan is made on the price forecast, and reaches a day beyond the contracts. They are the
    output forecast plus the plan, so it takes no position on the gap between the two markets. Where
    an imbalance costs something, the room that the plan never needs is used to cut one. In an
    ancillary market it plans its offers together with the energy.

    :param scenario: the battery, the market and the driver
    :param seed: unused, since it draws nothing
    :param max_cycles: the most that it takes out of the battery in a market day, in multiples of
        the capacity. It then counts what it has discharged, and must see each step in turn.
    """

    name = "schedule"
    # The plan comes from the cvxpy program where the backward recursion lacks a rule.
    handles = None
    # `following.contracts_for` keeps positions within these rules, and the program within others.
    KNOWS = BATTERY | GRID | MARKET | FEE | IMPACT | ANCILLARY | TERMS

    def __init__(self, scenario: Scenario, seed: int = 0, max_cycles: float | None = None) -> None:
        super().__init__(scenario, seed)
        self._options = {"max_cycles": max_cycles}
        if reason := why_not(scenario):
            raise ValueError(reason)
        self.max_cycles = cycles = checked_cycles(max_cycles)
        self._cycle_limit = CycleLimit(scenario, cycles) if cycles and scenario.capacity else None
        self._planned = by_contract(scenario)
        self._limits = PositionLimits(scenario) if unhandled(scenario, self.KNOWS) else None
        day_of_contracts = -(-scenario.day_steps // scenario.block)
        self._horizon = scenario.lead + (scenario.count + day_of_contracts) * scenario.block
        # The plan counts a payment at its delivery, and one that comes at the gate is worth more.
        deliveries = np.arange(scenario.lead, self._horizon, scenario.block)
        self._premium = scenario.discount ** -scenario.timeline.seen_from(0).paid_ahead(deliveries)

        mean = scenario.statistics.mean
        self._spreads = np.ascontiguousarray((mean[BUY:] - mean[FORWARD]).T)  # by phase
        if imbalance_is_free(scenario):
            self._spreads = np.empty((len(self._spreads), 0))

        self._reserve_limits = ReserveLimits(scenario) if scenario.ancillary_limit else None
        whole_range = [[scenario.reserve], [scenario.capacity - scenario.reserve]]
        self._free_band = np.tile(whole_range, (1, 1, scenario.timeline.window))

    def decide(self, view: View) -> tuple[Array, ...]:
        return self._decide(view, slice(None), len(view))

    def _decide_rows(self, view: View, rows: Array | slice, size: int) -> tuple[Array, ...]:
        return self.decide(view) if self._cycle_limit is None else self._decide(view, rows, size)

    def _decide(self, view: View, rows: Array | slice, size: int) -> tuple[Array, ...]:
        scenario = self.scenario
        due = np.ascontiguousarray(view.due)
        output = self._output(view)
        bands = (
            self._free_band if self._reserve_limits is None else self._reserve_limits.bands(view)
        )
        levels = day_ahead_schedule.next_levels(
            scenario.plant,
            np.ascontiguousarray(view.level),
            due,
            output,
            bands,
            np.ascontiguousarray(view.known),
            self._spreads[view.phase],
        )
        lowest: Array | float = -np.inf
        if self._cycle_limit is not None:
            today = self._cycle_limit.today(view, rows, size)
            lowest = self._cycle_limit.lowest_levels(view, output, today)
            levels = np.maximum(levels, lowest)
        contracts = self.no_contracts(view)
        if not view.gate_open or view.steps_left < scenario.lead + scenario.block:
            return contracts, levels

        offers = np.zeros((2, *contracts.shape))  # by direction, observation and contract
        paths = self._expected(view, output)
        markets = self._capacity_markets(view, levels, paths.shape[-1])
        budgets: Sequence[DischargeLimit | None] = [None] * len(view)
        if self._cycle_limit is not None:
            budgets = self._cycle_limit.for_plans(view, output, today, levels, paths.shape[-1])
        for i, path in enumerate(paths):
            band = bands[i % len(bands)]
            start = day_ahead_schedule.level_at_delivery(
                scenario.plant, levels[i], due[i], output[i], band
            )
            plan = _battery_plan(_open_problem(self._planned, start, path, markets[i], budgets[i]))
            targets = plan.levels[0, : scenario.count]
            signed = slice(len(targets))  # fewer than `count` near the episode's end
            if plan.offers is not None:
                offers[:, i, signed] = plan.offers[:, signed]
            contracts[i, signed] = day_ahead_schedule.contracts_for(
                scenario.plant, start, targets, offers[UP, i], output[i, scenario.lead :]
            )
            if self._limits is not None:
                prices = path[FORWARD, signed]
                contracts[i, signed] = self._limits.nearest(contracts[i, signed], prices)
        if self._reserve_limits is None:
            return contracts, levels
        wanted = offers[..., :: scenario.ancillary_block].swapaxes(0, 1)
        contracts, levels, *sold = self._reserve_limits.secured(view, contracts, levels, wanted)
        return contracts, np.maximum(levels, lowest), *sold

    def _output(self, view: View) -> Array:
        """The output forecast by step, which must be the same at the delivery as at the gate."""
        statistics = self.scenario.statistics
        if statistics.wind_forecast:
            return np.ascontiguousarray(view.wind_forecast)
        phases = (view.phase + np.arange(view.wind_forecast.shape[1])) % statistics.cycle
        return np.tile(statistics.mean[WIND, phases], (len(view), 1))

    def _expected(self, view: View, output: Array) -> Array:
        """The four series to plan on, by observation, series and contract of the horizon."""
        scenario = self.scenario
        lead = scenario.lead
        blocks = (min(self._horizon, view.steps_left) - lead) // scenario.block
        steps = lead + blocks * scenario.block
        cleared = view.known[:, FORWARD]
        prices = np.where(np.isnan(cleared), view.price_forecast, cleared)
        paths = np.full((len(view), 2, steps), np.nan)  # of the output and the forward price
        paths[:, WIND, : output.shape[1]] = output[:, :steps]
        paths[:, FORWARD, : output.shape[1]] = prices[:, :steps]
        paths = self._continued(view, paths)

        energy = self._by_block(day_ahead_schedule.biddable(scenario.plant[0], paths[:, WIND])).sum(
            -1
        )
        price = self._by_block(paths[:, FORWARD]).mean(-1) * self._premium[:blocks]
        return np.stack([energy, price, price, price], axis=1)

    def _by_block(self, values: Array) -> Array:
        """`values` from now on, with an axis for the contracts and one for the steps of each."""
        return values[..., self.scenario.lead :].reshape(
            *values.shape[:-1], -1, self.scenario.block
        )

    def _continued(self, view: View, paths: Array) -> Array:
        """Fill in what the view does not show: as a day before, or else as the driver expects."""
        scenario = self.scenario
        day = scenario.day_steps
        if not scenario.statistics.independent:
            for first in range(day, paths.shape[-1], day):
                later = paths[..., first : first + day]
                earlier = paths[..., first - day : first][..., : later.shape[-1]]
                np.copyto(later, earlier, where=np.isnan(later))
        if np.isnan(paths[..., scenario.lead :]).any():
            expected = scenario.driver.describe(scenario, view, paths.shape[-1]).mean
            np.copyto(paths, expected[:, :BUY], where=np.isnan(paths))
        return paths

    def _capacity_markets(
        self, view: View, levels: Array, blocks: int
    ) -> Sequence[CapacityMarket | None]:
        """`Problem.ancillary` for each observation, over a horizon of so many contracts."""
        if self._reserve_limits is None:
            return [None] * len(view)
        scenario = self.scenario
        steps = scenario.lead + blocks * scenario.block
        prices = self._by_block(expected_prices(scenario, view, steps)).mean(-1)
        signing = np.arange(blocks)
        return [
            CapacityMarket.of_steps(
                self._planned,
                prices[i] * self._premium[:blocks],
                signing,
                place=signing % scenario.count,
                assured=self._by_block(self._reserve_limits.assured(level, steps)).min(-1),
            )
            for i, level in enumerate(levels)
        ]
