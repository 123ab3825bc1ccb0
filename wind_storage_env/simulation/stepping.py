"""The compiled step of a batch of envs. A single env is a batch of one.

`table` is indexed by step, row and env, so that one step of all the envs lies together in memory.
"""

from typing import Any, NamedTuple

import numpy as np

from wind_storage_env.model.episode import BUY, DOWN, FORWARD, SELL, UP, WIND
from wind_storage_env.model.fields import ADDED_PARTS, COMMON_PARTS, OUTCOME_COLUMNS
from wind_storage_env.model.kernel_arrays import ANCILLARY_PRICE, DUE, REJECTED_OFFER, SOLD, Plant
from wind_storage_env.model.reserve import (
    Headroom,
    curtailable_for,
    curtailment_for_reserve,
    keeping_next,
    most_held,
    moves_for_reserve,
    unheld_energy,
)
from wind_storage_env.model.rules import (
    clip,
    curtailable,
    drawn_by,
    imbalance_charges,
    limited_move,
    penalised,
    positive,
    retained,
    settled,
    spilled,
    spilled_under_terms,
    spilled_when_rejected,
)
from wind_storage_env.model.terms import grid_fees, rejected_energy, support_rate
from wind_storage_env.simulation.observing import U, gate_open, observe
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

Record = Any
NOT_FINITE = -1  # what `step` returns for such an action


def _columns(parts: dict[str, int], sign: int) -> tuple[int, ...]:
    return tuple(OUTCOME_COLUMNS.index(part) for part in parts if parts[part] == sign)


REVENUES = _columns(COMMON_PARTS, +1)
COSTS = _columns(COMMON_PARTS, -1)
ADDED_REVENUES = _columns(ADDED_PARTS, +1)
ADDED_COSTS = _columns(ADDED_PARTS, -1)


class Moment(NamedTuple):
    """What one env faces in a step: the wind, the contract that is due, and the three prices.

    :param has_terms: whether there is any support or grid fee
    :param is_rejected: whether the day-ahead price is below the limit price
    """

    wind: float
    due: float
    forward: float
    buy: float
    sell: float
    has_terms: bool
    is_rejected: bool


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


@kernel
def _reject_offers(plant: Plant, table: Array, envs: Array, outcome: Array) -> None:
    """Take the offers that the limit price rejects out of the revenue of open gates.

    The pipeline keeps each bid as it was made, so that no observation shows how it fared.
    """
    for i in range(len(envs)):
        if gate_open(plant, envs[i].step):
            first = envs[i].step + plant.lead
            for t in range(first, min(first + plant.count * plant.block, envs[i].length)):
                rejected = rejected_energy(plant, table[t, DUE, i], table[t, REJECTED_OFFER, i])
                outcome[i].forward_revenue -= table[t, FORWARD, i] * rejected


@kernel
def _sell_capacity(
    plant: Plant, table: Array, envs: Array, actions: Array, max_offers: Array, outcome: Array
) -> None:
    """Put the offers of open gates into the pipeline, and note what they are paid."""
    for i in range(len(envs)):
        t = envs[i].step
        if not gate_open(plant, t):
            continue
        revenue = 0.0
        for k in range(plant.count):
            first = t + plant.lead + k * plant.block
            if first + plant.block > envs[i].length:
                break
            offer = k // plant.ancillary_block
            for direction, entry in ((UP, plant.up_entry), (DOWN, plant.down_entry)):
                sold = _share(actions[i, entry + offer]) * max_offers[i, direction]
                for delivery in range(first, first + plant.block):
                    table[delivery, SOLD[direction], i] = sold
                    revenue += table[delivery, ANCILLARY_PRICE[direction], i] * sold
        outcome[i].ancillary_revenue = revenue * plant.step_hours


@inlined
def _sold(table: Array, env: Record, i: int, ahead: int) -> Headroom:
    """The reserve capacity that env `i` has sold for `ahead` steps from now."""
    t = env.step + ahead
    if t >= env.length:
        return Headroom(0.0, 0.0)
    return Headroom(table[t, SOLD[UP], i], table[t, SOLD[DOWN], i])


@inlined
def _curtailable(plant: Plant, now: Moment) -> float:
    """The most wind that may be curtailed, before any reserve capacity."""
    return positive(now.wind) if now.is_rejected else curtailable(plant, now.wind, now.forward)


@inlined
def _move(plant: Plant, level: float, target: float, now: Moment, spare: float) -> float:
    """The `limited_move` of this step."""
    # Output whose offer was rejected is not exported, so the battery alone delivers a sale.
    unusable = spare if now.is_rejected and now.due > plant.trade_limit else 0.0
    return limited_move(plant, level, target, now.wind - unusable, now.due, spare - unusable)


@kernel
def _curtailment_under_terms(plant: Plant, now: Moment, drawn: float, spare: float) -> float:
    """`_curtailment` with support or grid fees, or below the limit price."""
    forced = 0.0
    if now.is_rejected:
        forced = spilled_when_rejected(plant, now.wind, drawn, now.due)
        spare = curtailable(plant, now.wind, now.forward)
    prices = (now.forward, now.buy, now.sell)
    return max(forced, spilled_under_terms(plant, now.wind, drawn, now.due, spare, *prices))


@inlined
def _curtailment(plant: Plant, now: Moment, drawn: float, spare: float) -> float:
    """The wind that is curtailed, by the prices that the producer can see."""
    if spare <= 0:
        return 0.0
    if now.has_terms or now.is_rejected:
        return _curtailment_under_terms(plant, now, drawn, spare)
    if plant.prices_hidden:  # the day-ahead price is all there is to go by
        return spilled(plant, now.wind, drawn, now.due, spare, 0.0, now.forward)
    return spilled(plant, now.wind, drawn, now.due, spare, now.buy, now.sell)


@inlined
def _settle(plant: Plant, now: Moment, drawn: float, curtailment: float, outcome: Record) -> None:
    """Note one env's imbalance, and what its trades, its degradation and any breach come to."""
    imbalance = now.wind - curtailment - drawn - now.due
    outcome.surplus_revenue, outcome.shortfall_cost = settled(imbalance, now.buy, now.sell)
    outcome.cycling_cost = plant.cycle_cost * positive(-drawn)
    if plant.trade_limit < np.inf:
        breach = penalised(plant, imbalance, now.wind, now.buy, now.sell)
        outcome.unhonoured, outcome.penalty_cost = breach
    outcome.drawn = drawn
    outcome.due = now.due
    outcome.imbalance = imbalance
    outcome.spilled = curtailment


@inlined
def _deliver(plant: Plant, before: float, target: float, now: Moment, outcome: Record) -> float:
    """Move one env's battery and settle its imbalance: "One step" in docs/model.md.

    :param before: the state of charge at the step's start
    :return: the state of charge at its end
    """
    level = retained(plant, before)
    spare = _curtailable(plant, now)
    move = _move(plant, level, target, now, spare)
    drawn = drawn_by(plant, move)
    _settle(plant, now, drawn, _curtailment(plant, now, drawn, spare), outcome)
    return level + move


@inlined
def _deliver_with_reserve(
    plant: Plant,
    before: float,
    target: float,
    now: Moment,
    sold: Headroom,
    coming: Headroom,
    outcome: Record,
) -> float:
    """`_deliver`, for a battery that has sold reserve for this step and the `coming` one."""
    level = retained(plant, before)
    spare = curtailable_for(plant, now.wind, _curtailable(plant, now), sold)
    held = most_held(plant, before, level, now.wind, spare, sold)

    # Later limits win. The last includes those of the battery and the grid.
    move = _move(plant, level, target, now, spare)
    move = keeping_next(plant, level, move, sold, coming)
    least, most = moves_for_reserve(plant, level, now.wind, spare, held)
    move = clip(move, least, most)

    drawn = drawn_by(plant, move)
    curtailment = curtailment_for_reserve(
        plant, now.wind, drawn, _curtailment(plant, now, drawn, spare), spare, held
    )
    _settle(plant, now, drawn, curtailment, outcome)
    outcome.up_sold = sold.up
    outcome.down_sold = sold.down
    outcome.unheld = unheld_energy(plant, sold, held)
    outcome.unhonoured += outcome.unheld
    outcome.penalty_cost += plant.breach_penalty * outcome.unheld
    return level + move


@inlined
def _add_parts(plant: Plant, now: Moment, outcome: Record) -> None:
    """Note the revenues and costs of a delivery that only some scenarios have."""
    outcome.fee_cost, outcome.impact_cost = imbalance_charges(plant, outcome.imbalance)
    if now.has_terms:
        output = positive(now.wind) - outcome.spilled
        outcome.support_revenue = support_rate(plant, now.forward) * output
        outcome.grid_fee_cost = grid_fees(plant, now.wind - outcome.spilled - outcome.drawn)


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
    max_offers: Array | None,
    contracts: Array,
    outcomes: Array,
    record: np.dtype[Any],
    added_parts: bool | None,
) -> int:
    """Simulate one step in each env that has not ended. The first seven arguments are `observe`'s.

    :param actions: a row for each env
    :param max_offers: the simulator's. For None, no ancillary rule is even compiled in.
    :param contracts: gets the contracts that each env signed
    :param outcomes: gets a row for each env. What the step does not set is 0.
    :param record: the columns of such a row: `OUTCOME` or `COMMON_OUTCOME`
    :param added_parts: None for `COMMON_OUTCOME`, for which those parts are not compiled in
    :return: how many envs have ended after it; or `NOT_FINITE`, with nothing changed
    """
    for entry in actions.reshape(-1):
        if not np.isfinite(entry):
            return NOT_FINITE
    plant = plants[0]
    outcomes.reshape(-1)[:] = 0.0
    outcome = outcomes.reshape(-1).view(record)
    _sign(plant, table, envs, actions, contracts, outcome)
    if max_offers is not None:
        _sell_capacity(plant, table, envs, actions, max_offers, outcome)
    has_terms = has_limit = False
    if added_parts is not None:
        has_terms = plant.has_support_or_fees != 0
        has_limit = plant.limit_price > -np.inf
        if has_limit:
            _reject_offers(plant, table, envs, outcome)
    ended = 0
    for i in range(len(envs)):
        env = envs[i]
        if env.step < env.length:
            t = U(env.step)
            target = _share(actions[i, U(plant.level_entry)]) * plant.capacity
            due = table[t, DUE, i]
            is_rejected = has_limit and table[t, FORWARD, i] < plant.limit_price
            if added_parts is not None:  # noqa: SIM102 (numba prunes only a plain test for None)
                if is_rejected:
                    outcome[i].rejected = rejected_energy(plant, due, table[t, REJECTED_OFFER, i])
                    due -= outcome[i].rejected
            now = Moment(
                wind=table[t, WIND, i],
                due=due,
                forward=table[t, FORWARD, i],
                buy=table[t, BUY, i],
                sell=table[t, SELL, i],
                has_terms=has_terms,
                is_rejected=is_rejected,
            )
            if max_offers is None:
                level = _deliver(plant, env.level, target, now, outcome[i])
            else:
                sold = _sold(table, env, i, 0)
                coming = _sold(table, env, i, 1)
                level = _deliver_with_reserve(
                    plant, env.level, target, now, sold, coming, outcome[i]
                )
            # The state of charge is within these bounds already, but for rounding.
            env.level = clip(level, plant.reserve, plant.capacity - plant.reserve)
            outcome[i].level = env.level
            profit = _total(outcomes, i, REVENUES) - _total(outcomes, i, COSTS)
            if added_parts is not None:
                _add_parts(plant, now, outcome[i])
                profit += _total(outcomes, i, ADDED_REVENUES) - _total(outcomes, i, ADDED_COSTS)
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
