"""The planning problem as one cvxpy program: Chowdhury's (12) and (19), and perfect foresight.

One function states each part of the model, and `PARTS` lists them. They see the problem's `Shape`,
and reach its data only through `given` and `between`, so a compiled program holds no stale data.

With losses, charging and discharging at once burns energy, which pays at a negative price. The LP
allows it, so there it is a relaxation; `exact=True` forbids it with a binary variable per step.

Below a limit price it is a relaxation too: it chooses how much output the battery takes, where the
env charges first with what the contract bought.

Ties are common, since a forecast often repeats a price. Of the plans with the highest profit, the
LP takes the one in which the battery moves least and latest, as the backward recursion does.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import lru_cache
from typing import Any

import numpy as np

from baselines.planning import program_terms
from baselines.planning.parametric import Data, Expression, ParametricProgram
from baselines.planning.problem import Decision, Plan, Problem, sales, usable_energy
from wind_storage_env.model.episode import DOWN, UP
from wind_storage_env.model.reserve import crowding, room_for, stored_for
from wind_storage_env.model.rules import delivered_by, drawn_for, retained_above_reserve
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

CACHED_SHAPES = 64  # a plan has another length, and so another shape, as an episode ends
MOST_CACHED_STEPS = 1_000  # over all paths. Parameters make a larger program slow to compile.


@dataclass(frozen=True)
class Shape:
    """All that the structure of a program depends on. Problems of one shape share a program.

    :param scenario: the battery and the market. Its driver has no part in the program.
    :param settings: the scenario's settings, by which shapes are compared. The `cycle_cost` is
        data instead, since a sizing tries many, so it must be read from each problem.
    :param paths: the number of paths
    :param steps: the length of each
    :param shares_contracts: whether some contract is common to all paths or to a block's steps
    :param first_shared: `Problem.first_shared`
    :param sells_reserve: whether there is a market for reserve capacity
    :param firm: `CapacityMarket.firm`
    :param limits_discharge: whether there is a `Problem.discharge_limit`
    :param exact: whether charging and discharging at once is forbidden
    """

    scenario: Scenario = field(compare=False)
    settings: tuple[Any, ...]
    paths: int
    steps: int
    shares_contracts: bool
    first_shared: bool
    sells_reserve: bool
    firm: bool
    limits_discharge: bool
    exact: bool

    @classmethod
    def of(cls, problem: Problem, exact: bool) -> "Shape":
        """The shape of a problem.

        :param problem: any problem
        :param exact: forbid charging and discharging at once
        :return: its shape
        """
        scenario = problem.scenario
        names = [each.name for each in fields(scenario) if each.compare]
        market = problem.ancillary
        return cls(
            scenario,
            tuple(
                getattr(scenario, name) for name in names if name not in ("driver", "cycle_cost")
            ),
            len(problem.paths),
            problem.paths.shape[-1],
            problem.count > 0,
            problem.first_shared,
            market is not None,
            market is not None and market.firm,
            problem.discharge_limit is not None,
            exact,
        )


class Program(ParametricProgram):
    """The program of a problem. Its expressions are in MWh, by path and step, unless noted.

    `profit` is summed over the paths.

    :param problem: the one to state
    :param exact: forbid charging and discharging at once
    :param reusable: whether it is to solve other problems of the same shape too
    """

    stored: Expression  # above the state-of-charge margin, after each step
    before: Expression  # the same, before each step
    rise: Expression  # of the state of charge, by charging
    fall: Expression  # of the state of charge, by discharging
    drawn: Expression  # by the battery, at its terminals
    delivered: Expression  # by the battery, at its terminals
    curtailed: Expression  # of the plant's output
    export: Expression  # the net flow at the grid connection
    contracts: Expression  # the day-ahead bids that the plan chooses, by delivery
    own_contracts: Expression  # those of them that a path chooses for itself
    rejected: Expression = 0.0  # of all bids, those already made too, by the limit price
    rejected_of_new: Expression = None  # the part of that which comes off the plan's own bids
    shared_contracts: Expression = None  # those that all paths share, by step alone
    offers: Expression = None  # of reserve capacity in MW, by direction and step
    imbalance: Expression  # positive for a surplus

    def __init__(self, problem: Problem, exact: bool = False, reusable: bool = False) -> None:
        super().__init__(problem, reusable)
        self.shape = Shape.of(problem, exact)
        self.scenario = problem.scenario
        self.plant = problem.scenario.plant[0]  # the settings, with powers in MWh per step
        self.discounts = self.scenario.discount ** np.arange(self.shape.steps)
        for state_part in PARTS:
            state_part(self)
        if problem.tail:
            _terminal_cost(self, problem)

    def by_step(self, lower: Data | float, upper: Data | float) -> Expression:
        """A new variable for each path and step.

        :param lower: as for `between`
        :param upper: as for `between`
        :return: the variable
        """
        return self.between(lower, upper, (self.shape.paths, self.shape.steps))

    def earn(self, price: Data | float, energy: Expression) -> None:
        """Add a revenue to the profit, discounted from each step. A cost has a negative price.

        :param price: per MWh: a number, or a function that gives a problem's by path and step
        :param energy: the MWh that are paid for, by path and step
        """
        discounts = np.broadcast_to(self.discounts, energy.shape)
        weights = (
            self.given(lambda p: price(p) * discounts) if callable(price) else price * discounts
        )
        self.profit += self.cp.sum(self.cp.multiply(weights, energy))

    def plan(self, problem: Problem) -> Plan:
        """Solve the program.

        :param problem: the one that was stated, or if `can_be_reused`, any of its shape
        :return: the optimal plan
        """
        profit, values = self.solve(problem)
        contracts = values[self.own_contracts.id]
        if self.shared_contracts is not None:
            contracts = contracts + values[self.shared_contracts.id]
        if self.scenario.limit_price is not None:
            contracts = program_terms.bids_under_limit(self, problem, values, contracts)
        offers = None if self.offers is None else values[self.offers.id]
        levels = values[self.stored.id] + self.scenario.reserve
        return Plan(profit / self.shape.paths, levels, contracts, offers)


def _curtails_for_reserve(program: Program) -> bool:
    """Whether output may be curtailed to leave room at the connection for upward reserve."""
    return program.shape.sells_reserve and bool(np.isfinite(program.plant.export_limit))


def _battery(program: Program) -> None:
    """The state of charge, with losses, degradation cost and the value of what is left."""
    cp, scenario, shape = program.cp, program.scenario, program.shape
    curtails_for_reserve = _curtails_for_reserve(program)

    def most_rise(problem: Problem) -> Any:
        return problem.limits.most_rise

    def most_fall(problem: Problem) -> Any:
        return program.plant.max_fall if curtails_for_reserve else problem.limits.most_fall

    stored = program.stored = program.by_step(0, usable_energy(scenario))
    rise = program.rise = program.by_step(0, most_rise)
    fall = program.fall = program.by_step(0, most_fall)
    start = program.given(lambda p: np.full((shape.paths, 1), p.stored))
    program.before = cp.hstack([start, stored[:, :-1]]) if shape.steps > 1 else start
    kept = retained_above_reserve(scenario, program.before)
    program.constraints.append(stored == kept + rise - fall)
    if shape.first_shared and shape.paths > 1:
        program.constraints.append(stored[1:, 0] == stored[0, 0])
    if shape.exact:
        charging = cp.Variable(stored.shape, boolean=True)
        program.constraints.append(rise <= cp.multiply(program.given(most_rise), charging))
        program.constraints.append(fall <= cp.multiply(program.given(most_fall), 1 - charging))

    program.drawn = drawn_for(scenario, rise)
    program.delivered = delivered_by(scenario, fall)
    program.earn(lambda p: -p.scenario.cycle_cost, program.delivered)
    end_price = program.given(lambda p: p.end_price * scenario.discount**shape.steps)
    program.profit += end_price * cp.sum(stored[:, -1])

    # An earlier move costs more. The costs are irrational, so that no two sums of them are equal.
    earliness = np.sqrt(np.pi + np.arange(shape.steps, 0, -1))
    program.tie_costs += [(rise, earliness), (fall, earliness)]


def _grid(program: Program) -> None:
    """Curtailment, and the net export within the limits of the grid connection."""
    if _curtails_for_reserve(program):  # `_reserve` then sets the limit
        program.curtailed = program.by_step(0, lambda p: np.maximum(p.wind, 0))
    else:
        program.curtailed = program.by_step(0, lambda p: p.limits.curtailable)
    output = program.given(lambda p: p.wind) - program.curtailed
    program.export = output - program.drawn + program.delivered
    if np.isfinite(program.plant.export_limit):
        program.constraints.append(program.export <= program.plant.export_limit)
    if np.isfinite(program.plant.import_limit):
        program.constraints.append(program.export >= program.given(lambda p: p.limits.least_export))


def _keep_flat(program: Program, amounts: Expression, groups: Data) -> None:
    """Keep `amounts` equal over the steps that `groups` gives one number, such as a block's."""
    if program.shape.steps > 1:
        joined = program.given(lambda p: np.diff(groups(p)) == 0)
        changes = amounts[:, 1:] - amounts[:, :-1]
        program.constraints += [program.cp.multiply(joined, row) == 0 for row in changes]


def _spread(totals: Array, groups: Array) -> Array:
    """Each group's total in equal parts over its steps, and 0 for a step in no group (-1)."""
    parts = totals / np.bincount(groups[groups >= 0])
    return np.concatenate([parts, np.zeros((*parts.shape[:-1], 1))], axis=-1)[..., groups]


def _day_ahead(program: Program) -> None:
    """The positions that can still be taken, and their revenue."""
    shape = program.shape
    low, high = program.scenario.contract_range
    own = program.by_step(lambda p: low * (p.premium > 0), lambda p: high * (p.premium > 0))
    program.contracts = program.own_contracts = own
    program.earn(lambda p: p.forward * p.premium, own)

    if shape.shares_contracts:
        shared = program.shared_contracts = program.between(
            lambda p: low * (p.shared >= 0), lambda p: high * (p.shared >= 0), (1, shape.steps)
        )
        if program.scenario.block > 1:
            _keep_flat(program, shared, lambda p: p.shared)
        program.contracts = own + np.ones((shape.paths, 1)) @ shared
        pay = program.given(lambda p: shape.paths * _spread(p.shared_pay, p.shared))
        program.profit += pay @ shared[0]


def _reserve(program: Program) -> None:
    """Offers of reserve capacity, and the energy, power and connection that stand behind them."""
    cp, scenario, plant, shape = program.cp, program.scenario, program.plant, program.shape
    if not shape.sells_reserve:
        return

    def market(problem: Problem) -> Any:
        return problem.ancillary

    offered = program.between(0, lambda p: market(p).by_step(market(p).most), (2, shape.steps))
    program.offers = offered
    if scenario.ancillary_block * scenario.block > 1:
        _keep_flat(program, offered, lambda p: market(p).offer)
    pay = program.given(lambda p: _spread(market(p).pay, market(p).offer))
    program.profit += cp.sum(cp.multiply(pay, offered))

    # What is sold and not held is a breach. One above what was sold would gain nothing.
    sold = program.given(lambda p: market(p).sold) + offered
    held = {}
    for row, directions in sales(scenario).items():
        breach = program.by_step(0, np.inf)
        program.earn(-scenario.breach_penalty * scenario.step_hours, breach)
        held.update(dict.fromkeys(directions, sold[row] - breach[0]))

    # There is only one path.
    for energy in (program.before[0], program.stored[0]):
        program.constraints += [
            energy >= stored_for(scenario, held[UP]),
            energy <= usable_energy(scenario) - room_for(scenario, held[DOWN]),
        ]
    up, down = (scenario.step_hours * held[row] for row in (UP, DOWN))  # in MWh
    if np.isfinite(plant.power):
        drawn = program.drawn[0] - program.delivered[0]
        counted = delivered_by(scenario, program.rise[0] - program.fall[0]) if shape.firm else drawn
        program.constraints += [up - counted <= plant.power, down + drawn <= plant.power]
    if _curtails_for_reserve(program):

        def per_mw(problem: Problem) -> Any:
            return scenario.step_hours * crowding(plant, problem.wind[0])

        most = program.given(lambda p: p.limits.curtailable[0] + per_mw(p) * market(p).sold[UP])
        most += cp.multiply(program.given(per_mw), offered[UP])
        program.constraints.append(program.curtailed[0] <= most)
        program.constraints.append(program.export[0] + up <= plant.export_limit)
    if np.isfinite(plant.import_limit):
        least = program.given(lambda p: p.limits.least_export[0])
        program.constraints.append(program.export[0] - down >= least)


def _imbalance(program: Program) -> None:
    """The real-time settlement of the export that differs from the day-ahead position."""
    cp, scenario, limit = program.cp, program.scenario, program.plant.trade_limit
    surplus = program.by_step(0, limit)
    shortfall = program.by_step(0, limit)
    program.earn(lambda p: p.sell, surplus)
    program.earn(lambda p: -p.buy, shortfall)
    program.imbalance = surplus - shortfall
    size = surplus + shortfall  # of the imbalance, since the best plan never has both

    if np.isfinite(limit):  # beyond it, a load goes unmet or the penalty is paid
        unmet = program.by_step(0, lambda p: np.maximum(-p.wind, 0))
        over = program.by_step(0, np.inf)
        under = program.by_step(0, np.inf)
        program.earn(lambda p: -scenario.unmet_load_factor * p.buy, unmet)
        program.earn(lambda p: p.sell - scenario.breach_penalty, over)
        program.earn(lambda p: -p.buy - scenario.breach_penalty, under)
        program.imbalance += over - under - unmet
        size = cp.abs(program.imbalance)
    if scenario.imbalance_fee:
        program.earn(-scenario.imbalance_fee, size)
    if scenario.price_impact:
        program.earn(-scenario.price_impact, cp.square(size))
    due = program.given(lambda p: np.broadcast_to(p.due, p.wind.shape))
    position = program.contracts + due - program.rejected
    program.constraints.append(program.imbalance == program.export - position)


# In order: each may use the expressions of those before it.
PARTS: list[Callable[[Program], None]] = [
    _battery,
    program_terms.cycle_limit,
    _grid,
    _day_ahead,
    program_terms.support,
    program_terms.grid_fees,
    program_terms.limit_price,
    _reserve,
    _imbalance,
]


def _terminal_cost(program: Program, problem: Problem) -> None:
    """`Problem.tail`. It makes the program quadratic, and such a program is never reused."""
    cp, scenario = program.cp, program.scenario
    tail: Any = problem.tail
    low, high = (limit * tail.signable for limit in scenario.contract_range)
    pipeline = program.between(lambda _: low, lambda _: high, tail.pay.shape)
    state = cp.hstack([program.stored[:, -1:] + scenario.reserve, pipeline])
    values, vectors = np.linalg.eigh(tail.quadratic)
    root = vectors * np.sqrt(np.maximum(values, 0))
    cost = cp.sum_squares(state @ root) + 2 * cp.sum(state @ tail.linear)
    program.profit += cp.sum(cp.multiply(tail.pay, pipeline))
    program.profit -= scenario.discount**program.shape.steps * cost


@lru_cache(maxsize=CACHED_SHAPES)
def _cache_entry(shape: Shape) -> list[Program | None]:
    """The place for a shape's program. It is empty until the shape has been seen."""
    return []


def _program_for(problem: Problem, exact: bool) -> Program:
    """A program that solves the problem: where possible, the one that its shape has already."""
    is_linear = not (exact or problem.tail or problem.scenario.price_impact)
    if is_linear and problem.wind.size <= MOST_CACHED_STEPS:
        entry = _cache_entry(Shape.of(problem, exact))
        if not entry:  # many shapes come only once, and constants compile faster
            entry.append(None)
        else:
            program = entry[0] = entry[0] or Program(problem, reusable=True)
            if program.can_be_reused:
                return program
    return Program(problem, exact)


def solve(problem: Problem, exact: bool = False, shared_levels: Array | None = None) -> Plan:
    """The optimal plan.

    :param problem: the one to solve
    :param exact: forbid charging and discharging at once
    :param shared_levels: steps after which all paths must have one state of charge
    :return: the value, and each path's states of charge and contracts
    """
    if exact and problem.scenario.price_impact:
        raise ValueError(
            f"exact=True needs a linear program, and the price_impact of "
            f"{problem.scenario.name} makes it quadratic. Leave one of them unset."
        )
    if shared_levels is None:
        return _program_for(problem, exact).plan(problem)
    program = Program(problem, exact)
    level = np.ones((program.shape.paths, 1)) @ program.cp.Variable((1, len(shared_levels)))
    program.constraints.append(program.stored[:, shared_levels] == level)
    return program.plan(problem)


def decide(problem: Problem) -> Decision:
    """The shared part of the optimal plan.

    :param problem: the one to solve
    :return: the optimal value, shared contracts and first state of charge
    """
    return Decision.of_plan(problem, solve(problem))
