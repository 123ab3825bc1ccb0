"""The compiled step of a batch of envs. A single env is a batch of one.

`table` is indexed by step, row and env, so that one step of all the envs lies together in memory.
"""

import numpy as np

from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.observation import BOUND, DUE, HIDDEN, LINEAR
from wind_storage_env.model.rules import (
    Plant,
    clip,
    drawn_by,
    limited_move,
    penalised,
    retained,
    settled,
    spillable,
    spilled,
)
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

STEP, LENGTH, LEVEL = range(3)  # the columns of `state`
# The columns of `outcome`: the reward, these, and then the contracts that were signed.
INFO = (
    "profit",
    "forward_revenue",
    "surplus_revenue",
    "shortfall_cost",
    "cycling_cost",
    "penalty_cost",
    "level",
    "drawn",
    "due",
    "imbalance",
    "spilled",
    "unhonoured",
)
FORWARD_REVENUE = 1 + INFO.index("forward_revenue")
CONTRACTS = 1 + len(INFO)
RUN = 128  # envs observed together: few enough to stay in the processor's cache
U = np.uint64  # an unsigned index spares the check for counting from the end


@kernel
def _since_gate(plant: Plant, t: int) -> int:
    period = plant.count * plant.block
    return 0 if period == 1 else (t - plant.gate) % period


@inlined
def _observe_alike(
    plant: Plant,
    features: Array,
    source: Array,
    clock: Array,
    table: Array,
    state: Array,
    out: Array,
    first: int,
    last: int,
) -> None:
    """The entries, not yet squashed, of envs that are at one step of episodes of one length."""
    t, length = int(state[first, STEP]), int(state[first, LENGTH])
    since_gate, n = _since_gate(plant, t), source.shape[1]
    for j in range(len(features)):
        center, gain = features[j].center, features[j].gain
        row, step = source[since_gate, min(j, n - 1)], t + features[j].offset
        if j < n and row != HIDDEN and 0 <= step < length:
            for i in range(first, last):
                out[U(i), j] = (table[U(step), U(row), U(i)] - center) * gain
        elif j == n:
            for i in range(first, last):
                out[U(i), j] = (state[U(i), LEVEL] - center) * gain
        elif j == n + 1 and t < length:
            for i in range(first, last):
                out[U(i), j] = (table[U(t), WIND, U(i)] - table[U(t), DUE, U(i)]) * gain
        else:
            entry = (length - t) * gain if j == n + 2 else -center * gain * (j < n and row == DUE)
            for i in range(first, last):
                out[U(i), j] = entry
    for j in range(len(features), out.shape[1]):
        if j - len(features) < clock.shape[1]:
            entry = clock[t % len(clock), j - len(features)]
        else:
            entry = since_gate == 0 and t >= plant.gate
        for i in range(first, last):
            out[U(i), U(j)] = entry


@kernel
def observe(
    plants: Array,
    features: Array,
    source: Array,
    clock: Array,
    table: Array,
    state: Array,
    out: Array,
) -> None:
    """Write every env's observation into `out`.

    Envs mostly move in step, so each entry's source is looked up once for a run of them.
    """
    first = 0
    for i in range(1, len(state) + 1):
        alike = i < min(len(state), first + RUN)
        if (
            alike
            and state[i, STEP] == state[first, STEP]
            and state[i, LENGTH] == state[first, LENGTH]
        ):
            continue
        _observe_alike(plants[0], features, source, clock, table, state, out, first, i)
        first = i
    entries, spikes = out.reshape(-1), False
    for k in range(len(entries)):  # a pass with no branch is several times faster
        spikes |= abs(entries[k]) > np.float32(LINEAR)
    for k in range(len(entries) if spikes else 0):
        if abs(entries[k]) > LINEAR:
            size = min(LINEAR + np.log1p(abs(entries[k]) - LINEAR), BOUND)
            entries[k] = np.copysign(size, entries[k])


@kernel
def _sign(plant: Plant, table: Array, state: Array, actions: Array, outcome: Array) -> None:
    """Put the contracts of open gates into the pipeline, and note what they are paid."""
    low, span = plant.min_contract, plant.max_contract - plant.min_contract
    lead, count, block = plant.lead, plant.count, plant.block
    for i in range(len(state)):
        t, length, revenue = int(state[i, STEP]), int(state[i, LENGTH]), 0.0
        gate_open = t >= plant.gate and _since_gate(plant, t) == 0
        for k in range(count):
            contract, first = 0.0, t + lead + k * block
            if gate_open and first + block <= length:
                contract = low + (clip(actions[i, k], -1.0, 1.0) + 1) / 2 * span
                table[U(first), DUE, i] = contract
                revenue += table[U(first), FORWARD, i] * contract
                for step in range(first + 1, first + block):
                    table[U(step), DUE, i] = contract
                    revenue += table[U(step), FORWARD, i] * contract
            outcome[i, CONTRACTS + k] = contract
        outcome[i, FORWARD_REVENUE] = revenue


@kernel
def step(
    plants: Array,
    features: Array,
    source: Array,
    clock: Array,
    table: Array,
    state: Array,
    out: Array,
    actions: Array,
    outcome: Array,
) -> int:
    """Play one step in each env that has not ended, and return how many have ended after it.

    Returns -1, with nothing changed, if an action is not finite.
    """
    plant, ended = plants[0], 0
    for value in actions.reshape(-1):
        if not np.isfinite(value):
            return -1
    _sign(plant, table, state, actions, outcome)
    for i in range(len(state)):
        t, length = int(state[i, STEP]), int(state[i, LENGTH])
        if t < length:
            wind, due = table[U(t), WIND, i], table[U(t), DUE, i]
            buy, sell = table[U(t), BUY, i], table[U(t), SELL, i]
            forward = table[U(t), FORWARD, i]

            level = retained(plant, state[i, LEVEL])
            target = (clip(actions[i, U(plant.count)], -1.0, 1.0) + 1) / 2 * plant.capacity
            spare = spillable(plant, wind, forward)
            move = limited_move(plant, level, target, wind, due, spare)
            drawn, spill = drawn_by(plant, move), 0.0
            if spare > 0 and plant.prices_hidden:
                spill = spilled(plant, wind, drawn, due, spare, 0.0, forward)
            elif spare > 0:
                spill = spilled(plant, wind, drawn, due, spare, buy, sell)
            imbalance = wind - spill - drawn - due
            surplus_revenue, shortfall_cost = settled(imbalance, buy, sell)
            cycling_cost = plant.cycle_cost * max(-drawn, 0.0)
            unhonoured = penalty_cost = 0.0
            if plant.trade_limit < np.inf:
                unhonoured, penalty_cost = penalised(plant, imbalance, wind, buy, sell)
            costs = shortfall_cost + cycling_cost + penalty_cost
            profit = outcome[i, FORWARD_REVENUE] + surplus_revenue - costs
            level = clip(level + move, plant.reserve, plant.capacity - plant.reserve)

            state[i, STEP], state[i, LEVEL] = t + 1, level
            outcome[i, 0], outcome[i, 1] = profit / plant.reward_scale, profit
            outcome[i, 3] = surplus_revenue
            outcome[i, 4], outcome[i, 5], outcome[i, 6] = shortfall_cost, cycling_cost, penalty_cost
            outcome[i, 7], outcome[i, 8], outcome[i, 9] = level, drawn, due
            outcome[i, 10], outcome[i, 11], outcome[i, 12] = imbalance, spill, unhonoured
        else:
            for column in range(outcome.shape[1]):
                outcome[i, column] = 0.0
        ended += t + 1 >= length
    observe(plants, features, source, clock, table, state, out)
    return ended


@kernel
def store(table: Array, staged: Array, envs: Array) -> None:
    """Copy `staged`, which is indexed by env, row and step, to the columns `envs` of `table`."""
    for t in range(staged.shape[2]):
        for row in range(staged.shape[1]):
            for k in range(len(envs)):
                table[t, row, U(envs[k])] = staged[k, row, t]
