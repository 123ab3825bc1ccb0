"""One step of the rolling market as a stage of SDDP.

The state is the energy above the reserve and the pipeline. A draw is the step's wind, the forward
price on offer, and the buy and sell price.
"""

import numpy as np
from scipy.special import ndtri

from baselines.handling import BATTERY
from baselines.planning.stage import limits
from baselines.planning.sweep import usable
from baselines.sddp.cuts import (
    CUT,
    LEAST_X,
    LINE,
    MOST_X,
    MULTIPLIER,
    best_decision,
    inherit,
    new_basis,
    new_shortlist,
)
from wind_storage_env.model.episode import FORWARD, SELL
from wind_storage_env.model.observation import View
from wind_storage_env.model.rules import Plant
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel, threaded

# Curtailing never pays at the prices that `draws` lets through, which are not negative.
HANDLES = BATTERY | {"curtail", "import_limit", "min_contract", "participation"}


def why_not(scenario: Scenario) -> str | None:
    """The reason why this SDDP does not model a scenario, if there is one."""
    if not scenario.statistics.independent:
        return (
            "its steps are not independent, so the level and the pipeline are not its whole state"
        )
    if scenario.timeline.period > 1 or scenario.gate or scenario.timing != "paper":
        return "it is not a rolling market (count 1, block 1, gate 0) with the paper's timing"
    if scenario.plant[0]["trade_limit"] < np.inf:
        return f"participation = {scenario.participation!r} forbids real-time trades"
    return None


def draws(scenario: Scenario, step: int, count: int, rng: np.random.Generator, even: bool) -> Array:
    """`count` draws for a step: independent ones, or with `even` a scrambled Sobol' set."""
    shocks = scenario.statistics.shocks
    if even:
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
        raise ValueError(
            f"SDDP needs prices that are not negative, and {scenario.name} drew a sell price of "
            f"{out[:, SELL].min():.3g}: the profit is then not concave. Use stochastic-mpc."
        )
    return out


@inlined
def _stage(
    plant: Plant, state: Array, draw: Array, signs: bool, lines: Array
) -> tuple[float, float, float, float]:
    """The box of the decision, and the step's profit as the least of four lines in the new level.

    There is a line for each price and for each direction of the battery. Its columns are the
    constant, the slope, and the price, which is also minus its slope in the contract due.
    """
    wind, kept = draw[0], plant.retention * state[0]
    for i in range(4):
        price = draw[2 + i % 2]
        if i < 2:
            worth = price / plant.charge_efficiency
        else:
            worth = (price - plant.cycle_cost) * plant.discharge_efficiency
        lines[i, 0], lines[i, 1], lines[i, 2] = (
            price * (wind - state[1]) + worth * kept,
            -worth,
            price,
        )
    _, _, rise, fall = limits(plant, wind, 0.0)
    least, most = max(kept - fall, 0.0), min(kept + rise, usable(plant))
    return least, most, plant.min_contract * signs, plant.max_contract * signs


@threaded
def new_cuts(plants: Array, cuts: Array, states: Array, sample: Array, signs: bool) -> Array:
    """A cut on the value before a step at each of `states`, given `cuts` on the value after it."""
    plant, out = plants[0], np.zeros((len(states), len(cuts)))
    constants, lines, basis = np.empty(cuts.shape[1]), np.empty((4, 3)), new_basis()
    for i, state in enumerate(states):
        inherit(cuts, state[2:], constants)
        cut, shortlist = out[i], new_shortlist()
        for draw in sample:
            box = _stage(plant, state, draw, signs, lines)
            cut[0] += best_decision(
                cuts, constants, plant.discount, lines, draw[1], box, basis, shortlist
            )[2]
            for row in range(3):
                k, line, weight = (
                    int(basis[row, CUT]),
                    int(basis[row, LINE]),
                    basis[row, MULTIPLIER],
                )
                if k >= 0:
                    cut[1] -= weight * lines[line, 1] * plant.retention
                    cut[2] -= weight * lines[line, 2]
                    for j in range(3, len(cut)):
                        cut[j] += weight * plant.discount * cuts[j - 1, k]
                elif k == LEAST_X and box[0] > 0:  # the battery's speed binds, which moves with it
                    cut[1] -= weight * plant.retention
                elif k == MOST_X and box[1] < usable(plant):
                    cut[1] += weight * plant.retention
        cut /= len(sample)
        for j in range(len(state)):
            cut[0] -= cut[1 + j] * state[j]
    return out


@kernel
def next_states(plants: Array, cuts: Array, states: Array, sample: Array, signs: bool) -> Array:
    """Where the best decisions take each of `states`, each under its own draw."""
    plant, out = plants[0], np.empty_like(states)
    constants, lines, basis = np.empty(cuts.shape[1]), np.empty((4, 3)), new_basis()
    for i, state in enumerate(states):
        inherit(cuts, state[2:], constants)
        box, pay = _stage(plant, state, sample[i], signs, lines), sample[i, 1]
        x, c, _ = best_decision(
            cuts, constants, plant.discount, lines, pay, box, basis, new_shortlist()
        )
        out[i, 0], out[i, -1] = x, c
        for j in range(1, len(state) - 1):
            out[i, j] = state[j + 1]
    return out
