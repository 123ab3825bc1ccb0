"""The compiled step of a batch of envs. A single env is a batch of one.

`table` is indexed by step, row and env, so that one step of all the envs lies together in memory.
"""

from typing import Any

import numpy as np

from wind_storage_env.model.conversions import (
    drawn_by,
    imbalance_charges,
    positive,
    retained,
    settled,
)
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.fields import OUTCOME, OUTCOME_COLUMNS, PROFIT_PARTS
from wind_storage_env.model.plant import Plant
from wind_storage_env.model.rules import clip, limited_move, penalised, spillable, spilled
from wind_storage_env.model.table_rows import DUE
from wind_storage_env.simulation.observing import U, gate_open, observe
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

Record = Any
NOT_FINITE = -1  # what `step` returns for such an action
REVENUES = tuple(OUTCOME_COLUMNS.index(part) for part, sign in PROFIT_PARTS.items() if sign > 0)
COSTS = tuple(OUTCOME_COLUMNS.index(part) for part, sign in PROFIT_PARTS.items() if sign < 0)


@kernel
def _share(entry: float) -> float:
    """An action's entry, which runs from -1 to 1, as a share of its range."""
    return (clip(entry, -1.0, 1.0) + 1) / 2


@kernel
def _sign(
    plant: Plant, table: Array, envs: Array, actions: Array, contracts: Array, outcome: Array
) -> None:
    """Put the contracts of open gates into the pipeline, and note what they are paid."""
    lowest = plant.min_contract
    span = plant.max_contract - plant.min_contract
    # Read once: the compiler cannot tell that writing to the table leaves the plant as it is.
    lead, count, block = plant.lead, plant.count, plant.block
    for i in range(len(envs)):
        t = envs[i].step
        is_open = gate_open(plant, t)
        signed = revenue = 0.0
        for k in range(count):
            first = t + lead + k * block
            contract = 0.0
            if is_open and first + block <= envs[i].length:
                contract = lowest + _share(actions[i, k]) * span
                # The first step stands apart, since a loop's set-up costs more than a block of one.
                table[U(first), DUE, i] = contract
                revenue += table[U(first), FORWARD, i] * contract
                for delivery in range(first + 1, first + block):
                    table[U(delivery), DUE, i] = contract
                    revenue += table[U(delivery), FORWARD, i] * contract
            contracts[i, k] = contract
            signed += contract
        outcome[i].contract = signed
        outcome[i].forward_revenue = revenue


@inlined
def _deliver(
    plant: Plant,
    env: Record,
    target: float,
    wind: float,
    due: float,
    forward: float,
    buy: float,
    sell: float,
    outcome: Record,
) -> None:
    """Move one env's battery and settle its imbalance: "One step" in docs/model.md."""
    level = retained(plant, env.level)
    spare = spillable(plant, wind, forward)
    move = limited_move(plant, level, target, wind, due, spare)
    drawn = drawn_by(plant, move)
    spill = 0.0
    if spare > 0 and plant.prices_hidden:  # the day-ahead price is all there is to go by
        spill = spilled(plant, wind, drawn, due, spare, 0.0, forward)
    elif spare > 0:
        spill = spilled(plant, wind, drawn, due, spare, buy, sell)
    imbalance = wind - spill - drawn - due

    outcome.surplus_revenue, outcome.shortfall_cost = settled(imbalance, buy, sell)
    outcome.fee_cost, outcome.impact_cost = imbalance_charges(plant, imbalance)
    outcome.cycling_cost = plant.cycle_cost * positive(-drawn)
    if plant.trade_limit < np.inf:
        outcome.unhonoured, outcome.penalty_cost = penalised(plant, imbalance, wind, buy, sell)

    # The move is within these bounds already, but for rounding.
    env.level = outcome.level = clip(level + move, plant.reserve, plant.capacity - plant.reserve)
    outcome.drawn = drawn
    outcome.due = due
    outcome.imbalance = imbalance
    outcome.spilled = spill


@inlined
def _total(outcomes: Array, i: int, columns: tuple[int, ...]) -> float:
    total = 0.0
    for column in columns:
        total += outcomes[i, column]
    return total


@kernel
def step(
    plants: Array,
    features: Array,
    source: Array,
    clock: Array,
    table: Array,
    envs: Array,
    observations: Array,
    actions: Array,
    contracts: Array,
    outcomes: Array,
) -> int:
    """Play one step in each env that has not ended. The first seven arguments are `observe`'s.

    :param actions: a row for each env
    :param contracts: gets the contracts that each env signed
    :param outcomes: gets a row of `OUTCOME_COLUMNS` for each env. What the step does not set is 0.
    :return: how many envs have ended after it; or `NOT_FINITE`, with nothing changed
    """
    for entry in actions.reshape(-1):
        if not np.isfinite(entry):
            return NOT_FINITE
    plant = plants[0]
    outcomes.reshape(-1)[:] = 0.0
    outcome = outcomes.reshape(-1).view(OUTCOME)
    _sign(plant, table, envs, actions, contracts, outcome)
    ended = 0
    for i in range(len(envs)):
        env = envs[i]
        if env.step < env.length:
            t = U(env.step)
            _deliver(
                plant,
                env,
                _share(actions[i, U(plant.level_entry)]) * plant.capacity,
                table[t, WIND, i],
                table[t, DUE, i],
                table[t, FORWARD, i],
                table[t, BUY, i],
                table[t, SELL, i],
                outcome[i],
            )
            profit = _total(outcomes, i, REVENUES) - _total(outcomes, i, COSTS)
            outcome[i].profit = profit
            outcome[i].reward = profit / plant.reward_scale
            env.step += 1
        ended += env.step >= env.length
    observe(plants, features, source, clock, table, envs, observations)
    return ended


@kernel
def store(table: Array, staged: Array, envs: Array) -> None:
    """Copy episodes into the table.

    :param table: the simulator's
    :param staged: indexed by episode, row and step
    :param envs: the env of each episode
    """
    for t in range(staged.shape[2]):
        for row in range(staged.shape[1]):
            for k in range(len(envs)):
                table[t, row, U(envs[k])] = staged[k, row, t]
