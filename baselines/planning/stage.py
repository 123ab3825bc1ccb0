"""One step's profit as a concave, piecewise linear function of the fall in the state of charge.

`pieces` says how such a function is kept. It is built in three moves:

1. `market` gives the revenue by the net export, with the best choice of a free contract.
2. The grid fees come off that. Output that may be curtailed is one more use for energy, which
   loses its support. The result is the revenue by the wind plus what the battery delivers.
3. The efficiencies turn energy at the battery's terminals into energy in it.

This is the env's step written as slopes, and tests/baselines/planning holds it to the program.
Below the limit price the profit is not concave, and `_rejected` gives its concave envelope.
"""

import numpy as np

from baselines.planning.piecewise_linear import (
    LENGTH,
    SLOPE,
    SPARE_X,
    SPARE_Y,
    add_point,
    insert,
    trim,
    upper_hull,
    value_at,
)
from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.model.rules import (
    clip,
    curtailable,
    delivered_by,
    drawn_by,
    drawn_for,
    fall_for,
    fall_revenue,
    lowest_export,
    move_by,
    rise_by,
    rise_cost,
    spilled_under_terms,
    spilled_when_rejected,
)
from wind_storage_env.model.terms import grid_fees, support_rate
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel


@kernel
def limits(plant: Plant, wind: float, forward: float) -> tuple[float, float, float, float]:
    """What the battery and the grid connection allow in a step.

    :param plant: the scenario's settings
    :param wind: the step's, in MWh
    :param forward: the step's day-ahead price
    :return: the curtailable output, the least export, and the most that the state of charge can
        rise and fall
    """
    spare = max(wind, 0.0) if forward < plant.limit_price else curtailable(plant, wind, forward)
    lowest = lowest_export(plant, wind)
    rise = plant.max_rise
    if plant.import_limit < np.inf:
        rise = min(rise, move_by(plant, wind - lowest))
    fall = plant.max_fall
    if plant.export_limit < np.inf:
        fall = min(fall, -move_by(plant, min(wind - spare - plant.export_limit, 0.0)))
    return spare, lowest, rise, fall


@kernel
def stage_limits(plants: Array, wind: Array, forward: Array) -> Array:
    """`limits` for each path and step.

    :param plants: `Scenario.plant`
    :param wind: shape (paths, steps)
    :param forward: the same shape
    :return: the four results of `limits`, each in that shape
    """
    paths, steps = wind.shape
    out = np.empty((4, paths, steps))
    for i in range(paths):
        for t in range(steps):
            for row, limit in enumerate(limits(plants[0], wind[i, t], forward[i, t])):
                out[row, i, t] = limit
    return out


@kernel
def _from_spare_rows(pieces: Array, count: int) -> int:
    """Make the function the one whose `count` pieces were written to the spare rows."""
    for j in range(count):
        pieces[LENGTH, j] = pieces[SPARE_X, j]
        pieces[SLOPE, j] = pieces[SPARE_Y, j]
    return count


@kernel
def _less_fees(pieces: Array, count: int, left: float, below: float, above: float) -> int:
    """Take fees per MWh `below` and `above` 0 off a function from `left`; return its count."""
    made = 0
    for j in range(count):
        length = pieces[LENGTH, j]
        short = clip(-left, 0.0, length)
        for part, fee in ((short, below), (length - short, -above)):
            if part > 0:
                pieces[SPARE_X, made] = part
                pieces[SPARE_Y, made] = pieces[SLOPE, j] + fee
                made += 1
        left += length
    return _from_spare_rows(pieces, made)


@kernel
def market(
    plant: Plant,
    wind: float,
    buy: float,
    sell: float,
    due: float,
    free: bool,
    pay: float,
    pieces: Array,
) -> tuple[int, float, float]:
    """Both markets' revenue as a function of the net export, before any price impact.

    :param plant: the scenario's settings
    :param wind: the step's, in MWh
    :param buy: the price of a shortfall
    :param sell: the price of a surplus
    :param due: the contract that is already signed
    :param free: whether a contract can still be chosen for the step
    :param pay: what a MWh of that contract earns
    :param pieces: receives the function
    :return: its count of pieces, its left end and its value there
    """
    span = plant.max_contract - plant.min_contract
    battery = drawn_for(plant, plant.max_rise) + plant.max_fall
    # No imbalance is larger than this, so it stands in for an endless piece.
    reach = 1.25 * (abs(wind) + abs(due) + span + battery) + 1e-6

    # Real-time trades, to either side of the contract
    trade = min(plant.trade_limit, reach)
    count = insert(pieces, 0, trade, buy)
    count = insert(pieces, count, trade, sell)
    left = due - trade
    shortfall = trade  # at the left end
    value = -buy * trade

    if plant.trade_limit < np.inf:  # beyond it, a load goes unmet or the penalty is paid
        load = max(-wind, 0.0)
        unmet_price = plant.unmet_load_factor * buy
        count = insert(pieces, count, load, unmet_price)
        count = insert(pieces, count, reach, buy + plant.breach_penalty)
        count = insert(pieces, count, reach, sell - plant.breach_penalty)
        left -= load + reach
        shortfall += load + reach
        value -= load * unmet_price + reach * (buy + plant.breach_penalty)
    if plant.imbalance_fee > 0:
        count = _less_fees(pieces, count, -shortfall, plant.imbalance_fee, plant.imbalance_fee)
        value -= plant.imbalance_fee * shortfall
    if free:
        count = insert(pieces, count, span, pay)
        left += plant.min_contract
        value += plant.min_contract * pay
    return count, left, value


@kernel
def best_imbalance(plant: Plant, wind: float, buy: float, sell: float, pay: float) -> float:
    """The imbalance that real time pays better for than a free contract does.

    :param plant: the scenario's settings
    :param wind: the step's, in MWh
    :param buy: the price of a shortfall
    :param sell: the price of a surplus
    :param pay: what a MWh of the contract earns
    :return: in MWh; infinite where the contract should be at a limit
    """
    # A shortfall pays if its price is below `above`, and a surplus if its price is over `below`.
    above = pay - plant.imbalance_fee
    below = pay + plant.imbalance_fee
    if sell - plant.breach_penalty > below:
        return np.inf
    if buy + plant.breach_penalty < above:
        return -np.inf
    load = max(-wind, 0.0)
    unmet_price = plant.unmet_load_factor * buy

    def best_at(price: float) -> float:
        trade = plant.trade_limit if sell > price else 0.0 if buy >= price else -plant.trade_limit
        return trade - load if unmet_price < price else trade

    return max(best_at(below), 0.0) + min(best_at(above), 0.0)


@kernel
def _burning(
    plant: Plant, wind: float, rise: float, fall: float, pieces: Array, count: int, value: float
) -> tuple[int, float]:
    """The stage of the LP relaxation, in which the battery may charge and discharge at once.

    The two, `up` and `down`, lie in the box [0, rise] x [0, fall]. The profit is linear in them
    between the lines on which the export is at a kink of `pieces`. So the best profit for each net
    fall is the upper hull of the box's corners and the points where those lines meet its edges.
    """
    left = wind - drawn_for(plant, rise)

    def noted(points: int, up: float, down: float) -> int:
        delivered = delivered_by(plant, down)
        revenue = value_at(pieces, count, left, value, wind - drawn_for(plant, up) + delivered)
        return add_point(pieces, points, down - up, revenue - plant.cycle_cost * delivered)

    points = 0
    kink = left
    for j in range(count - 1):
        kink += pieces[LENGTH, j]
        for up in (0.0, rise):
            down = fall_for(plant, kink - wind + drawn_for(plant, up))
            if 0 < down < fall:
                points = noted(points, up, down)
        for down in (0.0, fall):
            up = rise_by(plant, wind - kink + delivered_by(plant, down))
            if 0 < up < rise:
                points = noted(points, up, down)
    for down in (0.0, fall):
        for up in (0.0, rise):
            points = noted(points, up, down)
    return upper_hull(pieces, points, 1e-12 * (rise + fall))


@kernel
def _in_battery(plant: Plant, wind: float, pieces: Array, count: int, left: float) -> int:
    """Turn a function of the export into one of the fall in stored energy; return its count.

    Below `wind` the battery charges and above it discharges, so a piece may split in two.
    """
    made = 0
    for j in range(count):
        length = pieces[LENGTH, j]
        price = pieces[SLOPE, j]
        charging = clip(wind - left, 0.0, length)
        if charging > 0:
            pieces[SPARE_X, made] = rise_by(plant, charging)
            pieces[SPARE_Y, made] = rise_cost(plant, price)
            made += 1
        if charging < length:
            pieces[SPARE_X, made] = fall_for(plant, length - charging)
            pieces[SPARE_Y, made] = fall_revenue(plant, price)
            made += 1
        left += length
    return _from_spare_rows(pieces, made)


@kernel
def _rejected(
    plant: Plant,
    wind: float,
    prices: tuple[float, float, float],
    due: float,
    pieces: Array,
    revenue: tuple[int, float, float],
) -> tuple[int, float]:
    """The stage below the limit price, where output is stored or curtailed as the env does it.

    :param prices: the day-ahead, buy and sell price
    :param due: the contract, without the plant's offer
    :param pieces: hold the revenue by the net export, and receive the stage
    :param revenue: its count of pieces, its left end and its value there
    :return: the stage's count of pieces, and its value at the left end
    """
    count, left, value = revenue
    forward, buy, sell = prices
    output, lowest, rise, fall = limits(plant, wind, forward)
    spare = curtailable(plant, wind, forward)
    support = support_rate(plant, forward)

    def noted(points: int, move: float) -> int:
        drawn = drawn_by(plant, move)
        curtailed = max(
            spilled_when_rejected(plant, wind, drawn, due),
            spilled_under_terms(plant, wind, drawn, due, spare, forward, buy, sell),
        )
        profit = value_at(pieces, count, left, value, wind - curtailed - drawn)
        profit += support * (output - curtailed) - plant.cycle_cost * max(-drawn, 0.0)
        return add_point(pieces, points, -move, profit)

    points = 0
    for move in (rise, 0.0, -fall):
        points = noted(points, move)
    # The slope changes where the export reaches a kink, with all the output curtailed or none.
    kink = left
    for j in range(count):
        kink += pieces[LENGTH, j]
        export = kink if j < count - 1 else max(min(due, 0.0), lowest)
        for drawn in (wind - export, wind - output - export):
            if -fall < move_by(plant, drawn) < rise:
                points = noted(points, move_by(plant, drawn))
    return upper_hull(pieces, points, 1e-9 * (rise + fall))


@kernel
def _any_stage(
    plant: Plant,
    wind: float,
    forward: float,
    buy: float,
    sell: float,
    due: float,
    premium: float,
    pieces: Array,
) -> tuple[int, float, float]:
    """`stage` under any limits and prices."""
    spare, lowest, rise, fall = limits(plant, wind, forward)
    count, left, value = market(plant, wind, buy, sell, due, premium > 0, premium * forward, pieces)
    if plant.import_fee + plant.export_fee > 0:
        count = _less_fees(pieces, count, left, plant.import_fee, plant.export_fee)
        value -= grid_fees(plant, left)
    if forward < plant.limit_price:
        # A bid that is still open is taken to buy what the battery charges, as far as it may.
        bought = plant.min_contract if premium > 0 else due
        revenue = count, left, value
        count, value = _rejected(plant, wind, (forward, buy, sell), bought, pieces, revenue)
        return count, -rise, value
    support = support_rate(plant, forward)
    value += support * max(wind, 0.0)
    if spare > 0:
        count, left, value = trim(pieces, count, left, value, lowest, plant.export_limit)
        count = insert(pieces, count, spare, -support)
    least = wind - drawn_for(plant, rise)
    most = wind + delivered_by(plant, fall)
    count, left, value = trim(pieces, count, left, value, least, most)

    # A MWh that goes in and out at once lowers the export, which pays at a negative price.
    export_change = delivered_by(plant, 1.0) - drawn_for(plant, 1.0)
    degradation = plant.cycle_cost * delivered_by(plant, 1.0)
    if count and pieces[SLOPE, count - 1] * export_change > degradation:
        count, value = _burning(plant, wind, rise, fall, pieces, count, value)
    else:
        count = _in_battery(plant, wind, pieces, count, left)
    return count, -rise, value


@inlined
def stage(
    plant: Plant,
    wind: float,
    forward: float,
    buy: float,
    sell: float,
    due: float,
    premium: float,
    pieces: Array,
) -> tuple[int, float, float]:
    """A step's profit as a function of the fall in the state of charge.

    With no limit on the grid or the trades, no commercial terms and no negative price, the export
    has three prices: the buy price up to the least contract, the day-ahead price up to the most,
    then the sell price. That usual case is written out, for speed.

    :param plant: the scenario's settings
    :param wind: the step's, in MWh
    :param forward: the step's day-ahead price
    :param buy: the price of a shortfall
    :param sell: the price of a surplus
    :param due: the contract that is already signed, less any offer that the limit price rejects
    :param premium: the step's entry of `Problem.premium`; 0 if no contract can be chosen
    :param pieces: receives the function
    :return: its count of pieces, its left end and its value there
    """
    limited = min(plant.trade_limit, plant.export_limit, plant.import_limit) < np.inf
    has_terms = plant.has_support_or_fees != 0 or forward < plant.limit_price
    if limited or has_terms or sell < plant.imbalance_fee:
        return _any_stage(plant, wind, forward, buy, sell, due, premium, pieces)
    pay = premium * forward
    buy += plant.imbalance_fee
    sell -= plant.imbalance_fee

    # A contract that beats the buy price is always the largest, and one below the sell price the
    # least. In between it follows the export.
    least = most = 0.0
    if premium > 0:
        least = plant.max_contract if pay > buy else plant.min_contract
        most = plant.min_contract if pay < sell else plant.max_contract

    # From here on, positions are energy delivered by the battery, negative when it charges.
    shortfall_ends = due + least - wind
    surplus_starts = due + most - wind
    low = -drawn_for(plant, plant.max_rise)
    high = delivered_by(plant, plant.max_fall)
    value = (
        pay * least + buy * min(low - shortfall_ends, 0.0) + sell * max(low - surplus_starts, 0.0)
    )
    value += pay * (clip(low, shortfall_ends, surplus_starts) - shortfall_ends)

    count = 0
    charging = (low, 0.0, rise_by(plant, 1.0), 0.0)
    discharging = (0.0, high, fall_for(plant, 1.0), plant.cycle_cost)
    for start, end, level_per_mwh, degradation in (charging, discharging):
        first = clip(shortfall_ends, start, end)
        second = clip(surplus_starts, start, end)
        mwh_per_level = 1 / level_per_mwh
        for length, price in ((first - start, buy), (second - first, pay), (end - second, sell)):
            # An empty piece is written and then overwritten, which saves a branch. An unsigned
            # index saves numba's check for a negative one.
            pieces[LENGTH, np.uint64(count)] = length * level_per_mwh
            pieces[SLOPE, np.uint64(count)] = (price - degradation) * mwh_per_level
            count += length > 0
    return count, -plant.max_rise, value
