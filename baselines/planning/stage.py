"""One step's profit as a concave, piecewise linear function of the fall in the level.

Such a function is kept as its left end, its value there, and pieces in order of falling slope:
`pieces[LENGTH, j]` and `pieces[SLOPE, j]`. Choosing the best split of energy between two uses
(a sup-convolution) then comes down to merging their pieces by slope. That is how the settlement, a
free contract and spilled wind are combined here, and a step and its future in `sweep`.
"""

import numpy as np

from wind_storage_env.model.rules import Plant, clip, lowest_export, move_by, spillable
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import inlined, kernel

LENGTH, SLOPE = 0, 1
MARKET_PIECES = 6
# `_burning` gives the most: four corners, and two points for each end of the market's pieces.
MAX_PIECES = 4 + 2 * (MARKET_PIECES + 2)


@kernel
def new_pieces() -> Array:
    """Room for one step's pieces, and for the working of `stage`."""
    return np.empty((4, 2 * MAX_PIECES))


@kernel
def limits(plant: Plant, wind: float, forward: float) -> tuple[float, float, float, float]:
    """The spillable wind, the least export, and the most that the level can rise and fall."""
    spare, lowest = spillable(plant, wind, forward), lowest_export(plant, wind)
    rise, fall = plant.max_rise, plant.max_fall
    if plant.import_limit < np.inf:
        rise = min(rise, move_by(plant, wind - lowest))
    if plant.export_limit < np.inf:
        fall = min(fall, -move_by(plant, min(wind - spare - plant.export_limit, 0.0)))
    return spare, lowest, rise, fall


@kernel
def stage_limits(plants: Array, wind: Array, forward: Array) -> Array:
    """`limits` for each path and step."""
    out = np.empty((4, wind.shape[0], wind.shape[1]))
    for i in range(wind.shape[0]):
        for t in range(wind.shape[1]):
            out[0, i, t], out[1, i, t], out[2, i, t], out[3, i, t] = limits(
                plants[0], wind[i, t], forward[i, t]
            )
    return out


@kernel
def _insert(pieces: Array, n: int, length: float, slope: float) -> int:
    if length <= 0:
        return n
    j = n
    while j > 0 and pieces[SLOPE, j - 1] < slope:
        pieces[LENGTH, j], pieces[SLOPE, j] = pieces[LENGTH, j - 1], pieces[SLOPE, j - 1]
        j -= 1
    pieces[LENGTH, j], pieces[SLOPE, j] = length, slope
    return n + 1


@kernel
def trim(
    pieces: Array, n: int, left: float, value: float, low: float, high: float
) -> tuple[int, float, float]:
    """Restrict a function to [low, high]."""
    kept, start = 0, left
    for j in range(n):
        length, slope = pieces[LENGTH, j], pieces[SLOPE, j]
        value += slope * clip(low - start, 0.0, length)
        inside = min(start + length, high) - max(start, low)
        if inside > 0:
            pieces[LENGTH, kept], pieces[SLOPE, kept] = inside, slope
            kept += 1
        start += length
    return kept, max(left, low), value


@kernel
def value_at(pieces: Array, n: int, left: float, value: float, x: float) -> float:
    for j in range(n):
        value += pieces[SLOPE, j] * clip(x - left, 0.0, pieces[LENGTH, j])
        left += pieces[LENGTH, j]
    return value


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
    """Both markets' revenue by the net export. A `free` contract earns `pay` a MWh."""
    span = plant.max_contract - plant.min_contract
    battery = plant.max_rise / plant.charge_efficiency + plant.max_fall
    reach = 1.25 * (abs(wind) + abs(due) + span + battery) + 1e-6  # no imbalance is larger
    trade = min(plant.trade_limit, reach)
    n = _insert(pieces, _insert(pieces, 0, trade, buy), trade, sell)
    left, value = due - trade, -buy * trade
    if plant.trade_limit < np.inf:
        load, unmet_price = max(-wind, 0.0), plant.unmet_load_factor * buy
        n = _insert(pieces, n, load, unmet_price)
        n = _insert(pieces, n, reach, buy + plant.breach_penalty)
        n = _insert(pieces, n, reach, sell - plant.breach_penalty)
        left -= load + reach
        value -= load * unmet_price + reach * (buy + plant.breach_penalty)
    if free:
        n = _insert(pieces, n, span, pay)
        left, value = left + plant.min_contract, value + plant.min_contract * pay
    return n, left, value


@kernel
def _burning(
    plant: Plant, wind: float, rise: float, fall: float, pieces: Array, n: int, value: float
) -> tuple[int, float]:
    """The stage of the LP relaxation, in which the battery may charge and discharge at once.

    The profit is linear in the two between the lines on which the export is at a kink of `pieces`.
    So the best profit for each net fall is the upper hull of the points where those lines meet the
    edges of the box [0, rise] x [0, fall].
    """
    into, out_of = plant.charge_efficiency, plant.discharge_efficiency
    left = wind - rise / into
    points, kink = 0, left
    for j in range(n + 1):
        for edge in range(4):
            if j == n:
                u, v = rise * (edge % 2), fall * (edge // 2)
            elif edge < 2:
                u = rise * edge
                v = (kink - wind + u / into) / out_of
            else:
                v = fall * (edge - 2)
                u = (wind - kink + v * out_of) * into
            if j == n or (j > 0 and (0 < v < fall if edge < 2 else 0 < u < rise)):
                profit = value_at(pieces, n, left, value, wind - u / into + v * out_of)
                k = points
                while k > 0 and pieces[2, k - 1] > v - u:
                    pieces[2, k], pieces[3, k] = pieces[2, k - 1], pieces[3, k - 1]
                    k -= 1
                pieces[2, k], pieces[3, k] = v - u, profit - plant.cycle_cost * v * out_of
                points += 1
        if j < n:
            kink += pieces[LENGTH, j]
    xs, ys, hull = pieces[2], pieces[3], 0
    for k in range(points):
        x, y = xs[k], ys[k]
        if hull and x - xs[hull - 1] <= 1e-12 * (rise + fall):
            hull -= 1
            x, y = xs[hull], max(y, ys[hull])
        while hull > 1 and (y - ys[hull - 1]) * (xs[hull - 1] - xs[hull - 2]) >= (
            ys[hull - 1] - ys[hull - 2]
        ) * (x - xs[hull - 1]):
            hull -= 1
        xs[hull], ys[hull] = x, y
        hull += 1
    for k in range(hull - 1):
        pieces[LENGTH, k] = xs[k + 1] - xs[k]
        pieces[SLOPE, k] = (ys[k + 1] - ys[k]) / pieces[LENGTH, k]
    return hull - 1, ys[0]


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
    into, out_of = plant.charge_efficiency, plant.discharge_efficiency
    spare, lowest, rise, fall = limits(plant, wind, forward)
    n, left, value = market(plant, wind, buy, sell, due, premium > 0, premium * forward, pieces)
    if spare > 0:
        n, left, value = trim(pieces, n, left, value, lowest, plant.export_limit)
        n = _insert(pieces, n, spare, 0.0)
    n, left, value = trim(pieces, n, left, value, wind - rise / into, wind + fall * out_of)
    if n and pieces[SLOPE, n - 1] * (out_of - 1 / into) > plant.cycle_cost * out_of:
        n, value = _burning(plant, wind, rise, fall, pieces, n, value)
        return n, -rise, value
    # From energy at the terminals to energy in the battery: below `wind` it charges.
    m = 0
    for j in range(n):
        length, slope = pieces[LENGTH, j], pieces[SLOPE, j]
        charging = clip(wind - left, 0.0, length)
        if charging > 0:
            pieces[2, m], pieces[3, m] = charging * into, slope / into
            m += 1
        if charging < length:
            pieces[2, m] = (length - charging) / out_of
            pieces[3, m] = (slope - plant.cycle_cost) * out_of
            m += 1
        left += length
    for j in range(m):
        pieces[LENGTH, j], pieces[SLOPE, j] = pieces[2, j], pieces[3, j]
    return m, -rise, value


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
    """Write a step's pieces, and return their number, the left end and the value there.

    With no limit on the grid or the trades and no negative price, the export has three prices: the
    buy price up to the least contract, the forward price up to the most, then the sell price. That
    usual case is written out, for speed.
    """
    if sell < 0 or min(plant.trade_limit, plant.export_limit, plant.import_limit) < np.inf:
        return _any_stage(plant, wind, forward, buy, sell, due, premium, pieces)
    into, out_of, pay = plant.charge_efficiency, plant.discharge_efficiency, premium * forward
    least = most = 0.0
    if premium > 0:
        least = plant.max_contract if pay > buy else plant.min_contract
        most = plant.min_contract if pay < sell else plant.max_contract
    first, second = due + least - wind, due + most - wind  # the kinks, in energy discharged
    low, high = -plant.max_rise / into, plant.max_fall * out_of
    value = pay * least + buy * min(low - first, 0.0) + sell * max(low - second, 0.0)
    value += pay * (clip(low, first, second) - first)
    n = 0
    for start, end, stretch, cost in (
        (low, 0.0, into, 0.0),
        (0.0, high, 1 / out_of, plant.cycle_cost),
    ):
        a, b, shrink = clip(first, start, end), clip(second, start, end), 1 / stretch
        for length, price in ((a - start, buy), (b - a, pay), (end - b, sell)):
            pieces[LENGTH, np.uint64(n)] = length * stretch
            pieces[SLOPE, np.uint64(n)] = (price - cost) * shrink
            n += length > 0
    return n, -plant.max_rise, value
