"""One path with an ancillary market, as a small linear program that HiGHS gets directly.

Capacity ties the level to the move, which the sweep cannot follow, and cvxpy takes several times as
long to write a day's program as HiGHS does to solve it. This is that program with the market of
each step as the pieces of `stage.market`, and without the columns and rows that cannot matter.
"""

import numpy as np

from baselines.handling import ANCILLARY, BATTERY, FEE, GRID, MARKET
from baselines.planning.capacity_market import CapacityMarket, sales
from baselines.planning.linear_program import ABSENT, LinearProgram, Term
from baselines.planning.pieces import LENGTH, MARKET_PIECES, SLOPE, new_pieces, trim
from baselines.planning.problem import Plan, Problem, usable_energy
from baselines.planning.stage import best_imbalance, market, stage_limits
from wind_storage_env.model.ancillary import crowding, room_for, stored_for
from wind_storage_env.model.conversions import delivered_by, drawn_for, retained_above_reserve
from wind_storage_env.model.episode import DOWN, FORWARD, UP, WIND
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

HANDLES = BATTERY | GRID | MARKET | FEE | ANCILLARY


@kernel
def _revenues(
    plants: Array, path: Array, owed: Array, premium: Array, least: Array, most: Array
) -> tuple[Array, Array, Array]:
    """Each step's revenue as a function of the export, from `least` to `most`.

    :return: the pieces by row, step and number; the revenue at `least`; and `best_imbalance`
    """
    plant = plants[0]
    steps = len(owed)
    pieces = new_pieces()
    functions = np.zeros((2, steps, MARKET_PIECES))
    values = np.empty(steps)
    imbalances = np.empty(steps)
    for t in range(steps):
        wind, forward, buy, sell = path[:, t]
        pay = premium[t] * forward
        count, left, value = market(plant, wind, buy, sell, owed[t], premium[t] > 0, pay, pieces)
        count, _, values[t] = trim(pieces, count, left, value, least[t], most[t])
        imbalances[t] = best_imbalance(plant, wind, buy, sell, pay)
        k = 0
        for j in range(count):
            if j and pieces[SLOPE, j] != pieces[SLOPE, j - 1]:
                k += 1
            functions[LENGTH, t, k] += pieces[LENGTH, j]
            functions[SLOPE, t, k] = pieces[SLOPE, j]
    return functions, values, imbalances


class _Formulation:
    """The program of one problem. The attributes `rise`, `fall`, `spill` and `stored` are columns.

    :param problem: with one path and no tail
    :param capacity: its ancillary market
    """

    def __init__(self, problem: Problem, capacity: CapacityMarket) -> None:
        self.problem = problem
        self.capacity = capacity
        self.plant = problem.scenario.plant[0]
        self.wind = problem.paths[0, WIND]
        self.weights = problem.scenario.discount ** np.arange(len(self.wind))
        self.everywhere = np.ones(len(self.wind), bool)
        self.program = LinearProgram()
        self.constant = 0.0  # the profit where every variable is 0

        self._find_limits()
        self._add_energy()
        self._add_storage()
        held = self._add_offers()
        self._add_holding(held)
        self._add_connection(held)

    def _find_limits(self) -> None:
        plant = self.plant
        wind, forward = self.problem.paths[:, WIND], self.problem.paths[:, FORWARD]
        limits = stage_limits(self.problem.scenario.plant, wind.copy(), forward.copy())[:, 0]
        self.spare, self.lowest, self.most_rise, self.most_fall = limits
        self.most_spill = self.spare
        self.crowding = np.zeros(len(self.wind))  # the MWh that may be spilled for a MW sold
        if plant.export_limit < np.inf:
            self.crowding = crowding(plant, self.wind) * plant.step_hours
            most_up = self.capacity.sold[UP] + self.capacity.by_step(self.capacity.most[UP])
            self.most_spill = np.minimum(self.spare + self.crowding * most_up, self.wind.clip(0))
            self.most_fall = np.full(len(self.wind), plant.max_fall)

    def _add_energy(self) -> None:
        """The battery's moves, the spill, the shared contracts, and what the export earns."""
        problem = self.problem
        plant = self.plant
        covered = problem.shared >= 0
        span = plant.max_contract - plant.min_contract
        least = self.wind - drawn_for(plant, self.most_rise) - self.most_spill - span * covered
        most = self.wind + delivered_by(plant, self.most_fall)
        owed = problem.due + plant.min_contract * covered
        path = np.ascontiguousarray(problem.paths[0])
        (lengths, slopes), revenues, self.imbalances = _revenues(
            problem.scenario.plant, path, owed, problem.premium, least, most
        )

        # Where every export earns one price, the variables bear it, and the step needs no row.
        kinked = covered | (lengths[:, 1] > 0)
        price = np.where(kinked, 0.0, slopes[:, 0] * self.weights)
        self.constant += self.weights @ revenues + price @ (self.wind - least)
        wear = plant.cycle_cost * self.weights
        self.rise = self.program.columns(self.most_rise, -drawn_for(plant, price))
        self.fall = self.program.columns(self.most_fall, delivered_by(plant, price - wear))
        self.spill = self.program.columns(self.most_spill, -price)
        self.drawn: list[Term] = [
            (self.rise, drawn_for(plant, 1.0)),
            (self.fall, -delivered_by(plant, 1.0)),
        ]

        self.contracts = np.full(len(self.wind), ABSENT)  # each from the least contract on
        if problem.count:
            pay = problem.shared_pay
            self.constant += plant.min_contract * pay.sum()
            columns = self.program.columns(np.full(problem.count, span), pay)
            self.contracts[covered] = columns[problem.shared[covered]]
        if kinked.any():
            pieces = self.program.columns(lengths * kinked[:, None], slopes * self.weights[:, None])
            uses = [(columns, 1.0) for columns in (*pieces.T, self.spill, self.contracts)]
            self.program.rows(self.wind - least, uses + self.drawn, self.wind - least, kinked)

    def _add_storage(self) -> None:
        problem = self.problem
        steps = len(self.wind)
        worth = np.zeros(steps)
        worth[-1] = problem.end_price * problem.scenario.discount**steps
        self.stored = self.program.columns(np.full(steps, usable_energy(problem.scenario)), worth)
        # The energy before each step is a column, or for the first step a number.
        self.before = np.append(ABSENT, self.stored[:-1])
        self.start = np.append(problem.stored, np.zeros(steps - 1))
        kept = retained_above_reserve(self.plant, self.start)
        leak = (self.before, -retained_above_reserve(self.plant, 1.0))
        terms = [(self.stored, 1.0), leak, (self.rise, -1.0), (self.fall, 1.0)]
        self.program.rows(kept, terms, kept, self.everywhere)

    def _add_offers(self) -> Array:
        """The offers and their breaches. Returns the columns of the MW held, by direction and step.

        Where a breach cannot pay, what is held is the offer itself.
        """
        capacity = self.capacity
        plant = self.plant
        covered = capacity.offer >= 0
        penalty = plant.breach_penalty * plant.step_hours * self.weights
        self.offers = np.full(capacity.pay.shape, ABSENT)
        self.offered = np.full(capacity.sold.shape, ABSENT)  # the same columns, by step
        held = np.full(capacity.sold.shape, ABSENT)
        for row, directions in sales(self.problem.scenario).items():
            most = capacity.by_step(capacity.most[row])
            sold = capacity.sold[row]
            if not (most.any() or sold.any()):
                continue
            may_pay = capacity.by_step(capacity.pay[row]) > penalty
            if not capacity.firm:  # the wind that an offer lets be spilled may pay for a breach
                may_pay |= self.crowding > 0
            apart = ~covered | may_pay
            at_stake = np.bincount(capacity.offer[covered], (penalty * may_pay)[covered])
            self.constant -= penalty @ sold
            self.offers[row] = self.program.columns(
                capacity.most[row], capacity.pay[row] - at_stake
            )
            self.offered[row, covered] = self.offers[row, capacity.offer[covered]]
            own = self.program.columns((sold + most) * apart, penalty)
            within = [(own, 1.0), (self.offered[row], -1.0)]
            self.program.rows(-np.inf, within, 0.0, covered & (own != ABSENT))
            held[list(directions)] = np.where(apart, own, self.offered[row])
        return held

    def _add_holding(self, held: Array) -> None:
        """The energy, the room and the power that stand behind the capacity."""
        plant = self.plant
        rows = self.program.rows
        holds_up, holds_down = held != ABSENT
        top = usable_energy(self.problem.scenario)
        for columns, start in ((self.before, self.start), (self.stored, 0.0)):
            rows(-start, [(columns, 1.0), (held[UP], -stored_for(plant, 1.0))], np.inf, holds_up)
            room = (held[DOWN], room_for(plant, 1.0))
            rows(-np.inf, [(columns, 1.0), room], top - start, holds_down)
        if plant.power < np.inf:
            drawn = self.drawn
            if self.capacity.firm:
                drawn = [(self.rise, delivered_by(plant, 1.0)), self.drawn[1]]
            rows(-plant.power, [*drawn, (held[UP], -plant.step_hours)], np.inf, holds_up)
            rows(-np.inf, [*self.drawn, (held[DOWN], plant.step_hours)], plant.power, holds_down)

    def _add_connection(self, held: Array) -> None:
        """The limits of the export, with room for the capacity."""
        plant = self.plant
        rows = self.program.rows
        kept_back = [*self.drawn, (self.spill, 1.0)]  # the wind less the export
        if plant.export_limit < np.inf:
            terms = [*kept_back, (held[UP], -plant.step_hours)]
            rows(self.wind - plant.export_limit, terms, np.inf, self.everywhere)
            crowded = (self.offered[UP] != ABSENT) & (self.most_spill > self.spare)
            terms = [(self.spill, 1.0), (self.offered[UP], -self.crowding)]
            rows(-np.inf, terms, self.spare, crowded)
        if plant.import_limit < np.inf:
            terms = [*kept_back, (held[DOWN], plant.step_hours)]
            rows(-np.inf, terms, self.wind - self.lowest, self.everywhere)

    def plan(self) -> Plan:
        """Solve the program, and read the plan from its variables."""
        problem = self.problem
        plant = self.plant
        profit, values = self.program.solve(problem.scenario.name)
        drawn = sum(values[columns] * factor for columns, factor in self.drawn)
        export = self.wind - values[self.spill] - drawn
        own = (export - problem.due - self.imbalances).clip(plant.min_contract, plant.max_contract)
        shared = (plant.min_contract + values[self.contracts]) * (problem.shared >= 0)
        contracts = np.where(problem.premium > 0, own, shared)
        levels = plant.reserve + values[self.stored]
        return Plan(self.constant + profit, levels[None], contracts[None], values[self.offered])


def solve(problem: Problem, capacity: CapacityMarket) -> Plan:
    """The optimal plan.

    :param problem: one with one path and no tail
    :param capacity: its ancillary market
    :return: the value, the levels, the contracts and the offers
    """
    return _Formulation(problem, capacity).plan()
