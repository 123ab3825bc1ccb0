"""SDDP over the hours of a week with known prices: section 4.2 of Sampat and Kumar's report.

The state is the usable stored energy and the day-ahead positions that are already fixed, this
hour's first. A stage observes the hour's load, and chooses the final state of charge and the next
open position. Unlike in the wind farm's stage, the profit of these two decisions comes from a
backward recursion over the hour's steps.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from baselines.building.dispatch import as_paths
from baselines.planning.piecewise_linear import LENGTH, SLOPE, new_pieces, value_at
from baselines.planning.problem import stored_energy, usable_energy
from baselines.planning.solvers.backward_recursion import (
    best_fall,
    new_values,
    step_back,
    sweep_back,
    usable,
)
from baselines.planning.stage import stage
from baselines.policy import Policy
from baselines.sddp.cuts import (
    CUT,
    MULTIPLIER,
    best_decision,
    fix_contracts,
    new_basis,
    new_shortlist,
)
from baselines.sddp.rolling_market import BY_DUE, BY_STORED, CONSTANT, DUE, LATER, STORED
from baselines.statistics import half_width
from baselines.supported_rules import BATTERY, GRID, MARKET, require
from wind_storage_env.model.episode import BUY, FORWARD, WIND, Episode, View
from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.support.checks import Array, number, whole
from wind_storage_env.support.compiling import kernel

# `best_end` reverses time within the hour, which is not possible with self-discharge.
HANDLES = (BATTERY - {"retention"}) | GRID | MARKET
STEEP = 1e7  # per MWh: a penalty that fixes the state of charge
EPSILON = 1e-8  # the step of finite differences, as a share of a state's range

SIMULATED = 200  # paths an iteration, for the value
TRIALS = 8  # those of them whose states get cuts


@kernel
def _recurse(
    plant: Plant, hour: Array, position: float, pieces: Array, values: Array, m: int, value: float
) -> tuple[int, float]:
    steps = hour.shape[1]
    return sweep_back(
        plant, hour, np.full(steps, position), np.zeros(steps), 0, steps, pieces, values, m, value
    )


@kernel
def best_end(
    plant: Plant,
    cuts: Array,
    constants: Array,
    state: Array,
    hour: Array,
    pay: float,
    low: float,
    high: float,
    basis: Array,
) -> tuple[float, float, float]:
    """The best final state of charge and new position in [low, high], and the stage's profit.

    Without self-discharge, the profit as a function of the final state of charge comes from the
    usual recursion with time reversed: its state is the free capacity, fixed at the hour's start.

    :param plant: the scenario's settings
    :param cuts: on the value after the stage, a column each
    :param constants: the cuts' own, from `fix_contracts`
    :param state: the stored energy and the open contracts
    :param hour: shape (4, steps): the wind, which is minus the load, and the prices
    :param pay: what a unit of the new contract earns
    :param low: the least contract
    :param high: the largest contract
    :param basis: from `new_basis`; it is left holding the multipliers
    :return: the usable stored energy, the position and the profit
    """
    top = usable(plant)
    values = new_values(hour.shape[1] + 1)
    values[LENGTH, 0] = top - state[STORED]
    values[SLOPE, 0] = STEEP
    values[LENGTH, 1] = state[STORED]
    values[SLOPE, 1] = -STEEP
    m, value = _recurse(
        plant,
        hour[:, ::-1].copy(),
        state[DUE],
        new_pieces(),
        values,
        2,
        -STEEP * (top - state[STORED]),
    )
    # The pieces that pin the start mark the levels out of reach, and become the sides of the box.
    lines = np.zeros((max(m, 1), 2))
    count = 0
    level = top
    start = value
    most = top
    for j in range(m):
        length = values[LENGTH, j]
        slope = values[SLOPE, j]
        if slope < -STEEP / 2:
            break
        if slope > STEEP / 2:
            most -= length
        else:
            lines[count, 0] = value + slope * level
            lines[count, 1] = -slope
            count += 1
        value = value + slope * length
        level = level - length
    lines = lines[: max(count, 1)]
    box = (level, most, low, high)
    x, position, _ = best_decision(cuts, constants, 1.0, lines, pay, box, basis, new_shortlist())
    return x, position, value_at(values, m, 0.0, start, top - x) + pay * position


@kernel
def _tangent(
    plant: Plant, hour: Array, level: float, position: float, end_price: float
) -> tuple[float, float, float]:
    """A tangent to the hour's value in `level` and `position`, with `end_price` on energy left.

    The value is concave and piecewise linear, and a state often lies on a kink. So the plane is
    taken from a nearby point at which the slopes to either side agree.
    """
    top = max(usable(plant), 1e-9)
    span = max(plant.max_contract - plant.min_contract, 1e-9)
    pieces = new_pieces()
    values = new_values(hour.shape[1])
    found = np.empty(3)
    constant = by_level = by_position = 0.0
    for attempt in range(1, 9):
        # Odd shares, so that the point is unlikely to land on another kink
        x = level + (top / 2 - level) * 1.37e-5 * attempt + 1e-6 * top
        c = position - (position - plant.min_contract - span / 2) * 2.23e-5 * attempt + 1e-6 * span
        for i in (0, 2, 1):  # below c, above it, and last at it, which stays in `values`
            values[LENGTH, 0] = usable(plant)
            values[SLOPE, 0] = end_price
            m, value = _recurse(
                plant, hour, c + (i - 1) * 10 * EPSILON * span, pieces, values, 1, 0.0
            )
            found[i] = value_at(values, m, 0.0, value, x)
        below = value_at(values, m, 0.0, value, x - EPSILON * top)
        above = value_at(values, m, 0.0, value, x + EPSILON * top)
        by_level = (above - below) / (2 * EPSILON * top)
        by_position = (found[2] - found[0]) / (20 * EPSILON * span)
        constant = found[1] - by_level * x - by_position * c
        bend = max(2 * found[1] - below - above, 2 * found[1] - found[0] - found[2])
        if bend < 1e-11 * (1 + abs(found[1])):
            break
    return constant, by_level, by_position


@kernel
def new_cut(
    plants: Array, cuts: Array, state: Array, hours: Array, pay: float, can_sign: bool
) -> Array:
    """A cut on the value before an hour whose load is one of `hours`, given `cuts` after it.

    The optimal multipliers mix the later cuts into one plane, which bounds the future from above
    for every state. Its slope in the state of charge prices the energy that the hour leaves.

    :param plants: `Scenario.plant`
    :param cuts: on the value after the stage, a column each
    :param state: the stored energy and the open contracts
    :param hours: the equally likely hours, each of shape (4, steps)
    :param pay: what a unit of the new contract earns
    :param can_sign: whether a contract can still be signed
    :return: its constant, then its slope in each entry of the state
    """
    plant = plants[0]
    cut = np.zeros(len(cuts))
    low = plant.min_contract * can_sign
    high = plant.max_contract * can_sign
    constants = np.empty(cuts.shape[1])
    basis = new_basis()
    fix_contracts(cuts, state[LATER:], constants)
    for hour in hours:
        best_end(plant, cuts, constants, state, hour, pay, low, high, basis)
        plane = np.zeros(len(cuts))
        total = 0.0
        for row in range(3):
            if basis[row, CUT] >= 0 and basis[row, MULTIPLIER] > 0:
                plane += basis[row, MULTIPLIER] * cuts[:, int(basis[row, CUT])]
                total += basis[row, MULTIPLIER]
        plane /= total
        constant, by_level, by_position = _tangent(
            plant, hour, state[STORED], state[DUE], plane[BY_STORED]
        )
        if hour.shape[1] == 0:
            constant = 0.0
            by_level = plane[BY_STORED]
            by_position = 0.0
        cut[CONSTANT] += (
            constant + plane[CONSTANT] + max((pay + plane[-1]) * low, (pay + plane[-1]) * high)
        )
        cut[BY_STORED] += by_level
        cut[BY_DUE] += by_position
        cut[3:] += plane[2:-1]
    return cut / len(hours)


@kernel
def advance(
    plants: Array, cuts: Array, states: Array, hours: Array, pay: float, can_sign: bool
) -> Array:
    """Move each of `states` through its own one of `hours`, in place, and return the profits.

    The other arguments are those of `new_cut`.
    """
    plant = plants[0]
    profits = np.empty(len(states))
    low = plant.min_contract * can_sign
    high = plant.max_contract * can_sign
    constants = np.empty(cuts.shape[1])
    basis = new_basis()
    for i, state in enumerate(states):
        fix_contracts(cuts, state[LATER:], constants)
        x, position, profits[i] = best_end(
            plant, cuts, constants, state, hours[i], pay, low, high, basis
        )
        state[DUE:-1] = state[LATER:].copy()
        state[STORED] = x
        state[-1] = position
    return profits


@kernel
def first_move(
    plants: Array, cuts: Array, state: Array, hour: Array, pay: float, low: float, high: float
) -> tuple[float, float]:
    """The new position, and the usable stored energy after the next step of the hour.

    `plants` is `Scenario.plant`, and the other arguments are those of `best_end`.
    """
    plant = plants[0]
    constants = np.empty(cuts.shape[1])
    fix_contracts(cuts, state[LATER:], constants)
    end, position, _ = best_end(plant, cuts, constants, state, hour, pay, low, high, new_basis())
    pieces = new_pieces()
    values = new_values(hour.shape[1] + 1)
    values[LENGTH, 0] = end
    values[SLOPE, 0] = STEEP
    values[LENGTH, 1] = usable(plant) - end
    values[SLOPE, 1] = -STEEP
    m, _ = _recurse(plant, hour[:, 1:].copy(), state[DUE], pieces, values, 2, 0.0)
    wind, forward, buy, sell = hour[:, 0]
    n, left, _ = stage(plant, wind, forward, buy, sell, state[DUE], 0.0, pieces)
    step_back(plant, pieces, n, left, values, 0, m)
    return position, state[STORED] - best_fall(pieces, n, left, state[STORED])


class WeekPolicy(Policy):
    """The policy given by one week's cuts, for episodes with that week's prices.

    The env shows the load a step at a time, so the rest of an hour is planned on its mean.

    :param scenario: the battery, the market and the driver
    :param mean_path: shape (4, steps): the week's prices and its mean wind
    :param cuts: on the value before each stage
    :param pay: what a unit of each stage's position earns
    """

    name = "sddp"
    handles = HANDLES

    def __init__(self, scenario: Scenario, mean_path: Array, cuts: list[Array], pay: Array) -> None:
        super().__init__(scenario)
        self.mean_path = mean_path
        self.cuts = cuts
        self.pay = pay

    def decide(self, view: View) -> tuple[Array, Array]:
        scenario = self.scenario
        block = self.scenario.block
        ahead = len(self.cuts[0]) - 2
        t = self.mean_path.shape[1] - view.steps_left
        if t < 0 or np.any(np.abs(view.known[:, BUY, 0] - self.mean_path[BUY, t]) > 0.01):
            raise ValueError(
                "This policy was trained for one week's prices: replay an episode with them."
            )
        stage = t // block + ahead
        left = block - t % block
        # The positions of this hour and the next ones. The last is open until the hour's gate.
        due = np.pad(view.due, ((0, 0), (0, block)))[
            :, np.maximum(left + block * np.arange(-1, ahead), 0)
        ]
        still_open = t % block <= scenario.gate and view.steps_left > left + (ahead - 1) * block
        positions = np.empty((len(view), 1))
        levels = np.empty(len(view))
        for i, level in enumerate(view.level):
            hour = self.mean_path[:, t : t + left].copy()
            hour[WIND, 0] = view.wind[i]
            stored = stored_energy(scenario, level)
            low, high = scenario.contract_range if still_open else (due[i, -1], due[i, -1])
            state = np.array([stored, *due[i, :-1]])
            positions[i], levels[i] = first_move(
                scenario.plant, self.cuts[stage + 1], state, hour, self.pay[stage], low, high
            )
        return positions, scenario.reserve + levels


@dataclass(frozen=True, eq=False)
class TrainedWeek:
    """The outcome of SDDP.

    :param bound: no policy that learns each hour's load at its start can expect more
    :param value: what the cuts' own policy earns in simulation, with its 95% `interval`
    :param interval: the ends of the 95% interval of `value`
    :param converged: whether the two met before the iterations ran out
    :param history: a row for each iteration: the bound, the value and the interval's half width
    :param policy: has `predict`, for episodes with the week's prices
    """

    bound: float
    value: float
    interval: tuple[float, float]
    converged: bool
    history: Array
    policy: WeekPolicy


def sddp(
    scenario: ScenarioLike,
    episodes: Sequence[Episode],
    *,
    iterations: int = 30,
    tolerance: float = 0.15,
    seed: int = 0,
) -> TrainedWeek:
    """Add cuts until the bound has settled and met the simulated value's interval, to `tolerance`.

    Each hour's load is that of a random one of `episodes`, independently of the other hours. Unlike
    in the extensive form, no path sees beyond the hour that it is in. A position is fixed in the
    hour of its gate.

    :param scenario: a scenario, its name or its file
    :param episodes: equally likely paths of one length, which share their prices
    :param iterations: the most passes through the week
    :param tolerance: in money
    :param seed: for all random draws
    :return: the bound, the simulated value and the policy
    """
    scenario = load_scenario(scenario)
    require(scenario, HANDLES, "The building's SDDP", "extensive_form")
    paths = as_paths(scenario, episodes)
    block = scenario.block
    ahead, rest = divmod(scenario.gate + scenario.lead, block)
    if rest or scenario.gate >= block or scenario.timing == "real":
        raise ValueError(
            "SDDP needs blocks that start on the hour, a gate in the first, and seen prices."
        )
    number("tolerance", tolerance, 0, above=True)
    # The first positions are fixed in stages of no steps, before the week begins.
    loads = [np.empty((1, 4, 0))] * ahead + [
        x.copy() for x in np.split(paths, paths.shape[2] // block, axis=2)
    ]
    pay = np.append(paths[0, FORWARD].reshape(-1, block).sum(1), np.zeros(ahead))
    can_sign = np.arange(len(loads)) < len(loads) - ahead
    start = np.array([scenario.start_level - scenario.reserve, *np.zeros(ahead)])
    cuts = [np.zeros((ahead + 2, 1))] * (len(loads) + 1)
    plant = scenario.plant
    rng = np.random.default_rng(seed)

    def simulate(count: int) -> tuple[list[Array], Array]:
        states = np.tile(start, (count, 1))
        visited = []
        totals = np.zeros(count)
        for k, load in enumerate(loads):
            visited.append(states[:TRIALS].copy())
            drawn = load[rng.integers(len(load), size=count)]
            totals += advance(plant, cuts[k + 1], states, drawn, pay[k], can_sign[k])
        return visited, totals

    # Cuts at the corners and the middle of the states keep the first policies from straying far.
    ranges = [(0, usable_energy(scenario)), *[scenario.contract_range] * ahead]
    grid = np.array(list(itertools.product(*(np.linspace(*ends, 3) for ends in ranges))))
    points = [grid] * len(loads)
    history = []
    last_bound = np.inf
    for _ in range(whole("iterations", iterations, 1)):
        # Every cut is computed afresh: over 168 stages, old ones are too loose to be of use.
        for k in reversed(range(len(loads))):
            new = [new_cut(plant, cuts[k + 1], x, loads[k], pay[k], can_sign[k]) for x in points[k]]
            cuts[k] = np.array(new).T.copy()
        bound = float((cuts[0][0] + start @ cuts[0][1:]).min())
        visited, totals = simulate(SIMULATED)
        value = float(totals.mean())
        half = half_width(totals)
        history.append((bound, value, half))
        settled = abs(last_bound - bound) <= tolerance
        converged = settled and bound - (value + half) <= tolerance
        last_bound = bound
        if converged:
            break
        points = [
            np.unique(np.vstack(pair).round(9), axis=0)
            for pair in zip(points, visited, strict=True)
        ]
    totals = simulate(5 * SIMULATED)[1]  # fresh paths, independent of the stopping rule
    value = float(totals.mean())
    half = half_width(totals)
    policy = WeekPolicy(scenario, paths.mean(0), cuts, pay)
    return TrainedWeek(
        bound, value, (value - half, value + half), converged, np.array(history), policy
    )
