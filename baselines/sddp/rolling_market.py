"""One step of a rolling market, with one contract a step, as a stage of SDDP.

The state is the stored energy above the state-of-charge margin, and the open contracts. A draw is
the step's wind, the forward price on offer, and the buy and sell price.
"""

import numpy as np
from scipy.special import ndtri

from baselines.planning.solvers.backward_recursion import usable
from baselines.planning.stage import limits
from baselines.sddp.cuts import (
    CUT,
    LEAST_X,
    LINE,
    MOST_X,
    MULTIPLIER,
    best_decision,
    fix_contracts,
    new_basis,
    new_shortlist,
)
from baselines.supported_rules import BATTERY
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND, View
from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.model.rules import fall_revenue, retained_above_reserve, rise_cost
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel, threaded

# Curtailing never pays at the prices that `draws` lets through, which are not negative.
HANDLES = BATTERY | {"curtail", "import_limit", "min_contract", "participation"}
STORED, DUE, LATER = range(3)  # a state's entries: from LATER on, the contracts not yet due
CONSTANT, BY_LEVEL, PRICE = range(3)  # of a line of the step's profit
BY_STORED, BY_DUE = 1 + STORED, 1 + DUE  # a cut has a constant, and then a slope for each entry


class NegativePrice(ValueError):
    """A price was drawn at which a step's profit is not concave."""


def why_not(scenario: Scenario) -> str | None:
    """The reason why this SDDP cannot model `scenario`, or None if it can."""
    if not scenario.statistics.independent:
        return "its steps are not independent, so its state must include past wind and prices"
    if scenario.timeline.period > 1 or scenario.gate or scenario.timing != "paper":
        return "it is not a rolling market (count 1, block 1, gate 0) with the paper's timing"
    if scenario.plant[0]["trade_limit"] < np.inf:
        return f"participation = {scenario.participation!r} forbids real-time trades"
    return None


def draws(
    scenario: Scenario, step: int, count: int, rng: np.random.Generator, sobol: bool
) -> Array:
    """`count` draws for a step: independent ones, or a scrambled Sobol' sample.

    :param scenario: the battery, the market and the driver
    :param step: counted from the episode's start
    :param count: how many
    :param rng: for the draws
    :param sobol: whether to use a quasi-random sample
    :return: a row for each: the wind, the forward price on offer, and the buy and sell price
    """
    shocks = scenario.statistics.shocks
    if sobol:
        from scipy.stats import qmc

        points = qmc.Sobol(shocks, seed=rng).random_base2(int(np.ceil(np.log2(count))))[:count]
        noise = ndtri(points.clip(1e-12, 1 - 1e-12))
    else:
        noise = rng.standard_normal((count, shocks))

    def at(offset: int) -> Array:
        view = View.blind((step + offset) % scenario.statistics.cycle)
        return scenario.driver.future(scenario, view, noise[:, :, None])[0, :, :, 0]

    out = np.array(at(0), order="C")
    out[:, FORWARD] = at(scenario.lead)[:, FORWARD]
    if (out[:, SELL] < 0).any():
        raise NegativePrice(
            f"SDDP needs prices that are not negative, and {scenario.name} drew a sell price of "
            f"{out[:, SELL].min():.3g}: the profit is then not concave. Use stochastic-mpc."
        )
    return out


@inlined
def _stage(
    plant: Plant, state: Array, draw: Array, can_sign: bool, lines: Array
) -> tuple[float, float, float, float]:
    """The decision's bounds, and the profit as the minimum of four lines in the stored energy.

    There is a line for each price and for each direction of the battery. Its columns are the
    constant, the slope, and the price, which is also minus its slope in the contract due.
    """
    wind = draw[WIND]
    kept = retained_above_reserve(plant, state[STORED])
    for i in range(4):
        price = draw[SELL if i % 2 else BUY]
        charging = i < 2
        worth = rise_cost(plant, price) if charging else fall_revenue(plant, price)
        lines[i, CONSTANT] = price * (wind - state[DUE]) + worth * kept
        lines[i, BY_LEVEL] = -worth
        lines[i, PRICE] = price
    _, _, rise, fall = limits(plant, wind, 0.0)
    least = max(kept - fall, 0.0)
    most = min(kept + rise, usable(plant))
    return least, most, plant.min_contract * can_sign, plant.max_contract * can_sign


@threaded
def new_cuts(plants: Array, cuts: Array, states: Array, sample: Array, can_sign: bool) -> Array:
    """A cut on the value before a step at each of `states`, given `cuts` on the value after it.

    :param plants: `Scenario.plant`
    :param cuts: on the value after the stage, a column each
    :param states: a row for each: the stored energy and the open contracts
    :param sample: a row for each draw
    :param can_sign: whether a contract can still be signed
    :return: a row for each state: the constant, then the slopes
    """
    plant = plants[0]
    out = np.zeros((len(states), len(cuts)))
    constants = np.empty(cuts.shape[1])
    lines = np.empty((4, 3))
    basis = new_basis()
    for i, state in enumerate(states):
        fix_contracts(cuts, state[LATER:], constants)
        cut = out[i]
        shortlist = new_shortlist()
        for draw in sample:
            box = _stage(plant, state, draw, can_sign, lines)
            _, _, value = best_decision(
                cuts, constants, plant.discount, lines, draw[FORWARD], box, basis, shortlist
            )
            cut[CONSTANT] += value
            # The slopes are those of the binding constraints, weighted by their multipliers.
            for row in range(3):
                k = int(basis[row, CUT])
                line = int(basis[row, LINE])
                weight = basis[row, MULTIPLIER]
                if k >= 0:
                    cut[BY_STORED] -= weight * lines[line, BY_LEVEL] * plant.retention
                    cut[BY_DUE] -= weight * lines[line, PRICE]
                    for j in range(1 + LATER, len(cut)):
                        cut[j] += weight * plant.discount * cuts[j - 1, k]
                elif k == LEAST_X and box[0] > 0:  # the power limit binds, and moves with the state
                    cut[BY_STORED] -= weight * plant.retention
                elif k == MOST_X and box[1] < usable(plant):
                    cut[BY_STORED] += weight * plant.retention
        cut /= len(sample)
        for j in range(len(state)):  # from the value at the state to the value at 0
            cut[CONSTANT] -= cut[1 + j] * state[j]
    return out


@kernel
def next_states(plants: Array, cuts: Array, states: Array, sample: Array, can_sign: bool) -> Array:
    """Each state's successor under its own draw in `sample`. The arguments are `new_cuts`'s."""
    plant = plants[0]
    out = np.empty_like(states)
    constants = np.empty(cuts.shape[1])
    lines = np.empty((4, 3))
    basis = new_basis()
    for i, state in enumerate(states):
        fix_contracts(cuts, state[LATER:], constants)
        box = _stage(plant, state, sample[i], can_sign, lines)
        pay = sample[i, FORWARD]
        x, c, _ = best_decision(
            cuts, constants, plant.discount, lines, pay, box, basis, new_shortlist()
        )
        out[i, STORED] = x
        out[i, -1] = c
        for j in range(1, len(state) - 1):
            out[i, j] = state[j + 1]
    return out
