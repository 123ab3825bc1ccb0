"""The parts of the cvxpy program that state the plant's commercial terms and a cycle limit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.planning.parametric import Values
from baselines.planning.problem import Problem
from baselines.supported_rules import GRID_FEES, SUPPORT
from wind_storage_env.model.rules import delivered_by, drawn_for
from wind_storage_env.model.terms import rejected_energy, support_rate
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from baselines.planning.program import Program


def support(program: "Program") -> None:
    """The premium and the contract for difference, on the output that is not curtailed.

    :param program: the one to add it to
    """
    if not program.scenario.rules & SUPPORT:
        return

    def rate(problem: Problem) -> Any:
        return support_rate(program.plant, problem.forward)

    program.profit += program.given(lambda p: (rate(p) * p.wind.clip(0) * program.discounts).sum())
    program.earn(lambda p: -rate(p), program.curtailed)


def grid_fees(program: "Program") -> None:
    """The fees on each step's net import or export.

    :param program: the one to add it to
    """
    if not program.scenario.rules & GRID_FEES:
        return
    exported = program.by_step(0, np.inf)
    imported = program.by_step(0, np.inf)
    program.constraints.append(program.export == exported - imported)
    program.earn(-program.scenario.export_fee, exported)
    program.earn(-program.scenario.import_fee, imported)


def limit_price(program: "Program") -> None:
    """Below the limit price the plant's offer is rejected, and its output stored or curtailed.

    :param program: the one to add it to
    """
    cp, scenario, plant = program.cp, program.scenario, program.plant
    if scenario.limit_price is None:
        return
    low, high = scenario.contract_range

    def of_earlier_bids(problem: Problem) -> Any:
        return rejected_energy(plant, problem.due, problem.rejected_offers) * (problem.signing < 0)

    def open_offers(problem: Problem) -> Any:
        return problem.rejected_offers * (problem.signing >= 0)

    # Of a new bid, min(offer, bid - low) is rejected. These bounds are its convex hull.
    rejected = program.by_step(0, open_offers)
    chord = program.given(lambda p: np.minimum(open_offers(p) / (high - low or 1.0), 1.0))
    above_least = program.contracts - low
    program.constraints += [rejected <= above_least, rejected >= cp.multiply(chord, above_least)]
    program.earn(lambda p: -p.forward * p.early_pay, rejected)
    program.rejected_of_new = rejected
    program.rejected = rejected + program.given(of_earlier_bids)

    unsold = program.given(lambda p: p.wind.clip(0) * p.is_rejected)
    program.constraints.append(program.curtailed + program.drawn >= unsold)
    if min(plant.max_rise, plant.max_fall) > 0:
        # Charging and discharging at once would export that output, so the two share the step.
        busy = program.rise / plant.max_rise + program.fall / plant.max_fall
        program.constraints.append(busy <= program.given(lambda p: 2.0 - p.is_rejected))


def cycle_limit(program: "Program") -> None:
    """The most that may be taken out of the battery in each day.

    :param program: the one to add it to
    """
    if not program.shape.limits_discharge:
        return

    def limit(problem: Problem) -> Any:
        return problem.discharge_limit

    taken = program.by_step(0, lambda p: limit(p).most)  # since the day began
    program.constraints.append(taken[:, 0] == program.fall[:, 0])
    if program.shape.steps > 1:
        same_day = program.given(lambda p: np.diff(limit(p).day)[None] == 0)
        earlier = program.cp.multiply(same_day, taken[:, :-1])
        program.constraints.append(taken[:, 1:] == earlier + program.fall[:, 1:])


def bids_under_limit(program: "Program", problem: Problem, values: Values, bids: Array) -> Array:
    """The bids that lead to a solution's contracts in the env, once their offers are rejected.

    :param program: one with a limit price
    :param problem: the one that it solved
    :param values: of its variables
    :param bids: as the solution has them, by path and step
    :return: the same, but for each contract that is rejected in all its steps
    """
    scenario = problem.scenario
    low, high = scenario.contract_range
    is_rejected = problem.is_rejected & (problem.signing >= 0)
    wanted = bids - values[program.rejected_of_new.id] + problem.rejected_offers

    # The env would curtail any output that the plan passes through the battery within a step.
    draw = drawn_for(scenario, values[program.rise.id])
    draw -= delivered_by(scenario, values[program.fall.id])
    passed = (problem.wind - values[program.curtailed.id] - draw.clip(0)).clip(0)
    wanted = np.where(np.isclose(bids, high) & (wanted >= high), high, wanted - passed)

    fitted = np.where(is_rejected & (problem.shared < 0), wanted, bids)
    for contract in np.unique(problem.shared[is_rejected.all(0) & (problem.shared >= 0)]):
        steps = problem.shared == contract
        if is_rejected[:, steps].all():
            fitted[:, steps] = wanted[:, steps].mean()
    return fitted.clip(low, high)
