"""What a scenario's observation shows, entry by entry."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wind_storage_env.model.episode import ANCILLARY_PRICES, BUY, FORWARD, SELL, WIND
from wind_storage_env.model.kernel_arrays import (
    ANCILLARY_FORECAST,
    ANCILLARY_PRICE,
    BLOCK_PRICE,
    DUE,
    HIDDEN,
    PRICE_FORECAST,
    PUBLISHED,
    SIGNALS,
    SOLD,
    WIND_FORECAST,
)
from wind_storage_env.model.reserve_prices import priced_directions
from wind_storage_env.model.timeline import Timeline
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from wind_storage_env.model.scenario import Scenario

# The entries that come from the env's state. They follow those from the table, in this order.
STATE_ENTRIES = ("level", "imbalance", "time_left")
LEVEL_ENTRY, IMBALANCE_ENTRY, TIME_LEFT_ENTRY = range(len(STATE_ENTRIES))
SOLD_NAMES = ("up_sold", "down_sold")


class Units(NamedTuple):
    """A value is shown as `(value - center) / scale`."""

    center: float
    scale: float


class TableEntry(NamedTuple):
    """An entry that is read from the simulator's table.

    :param row: the row to read, or one for each number of steps since the last gate. That is how a
        forecast gives way to the cleared price.
    :param offset: the steps from now to the column to read
    """

    name: str
    row: Array | int
    offset: int
    units: Units


def _series_units(mean: Array, std: Array, otherwise: float) -> Units:
    """The units for a mean and deviation by phase. A series of zeros has the scale `otherwise`."""
    center = mean.mean()
    # The variance within the phases of the cycle, and that between them.
    scale = np.sqrt((std**2).mean() + mean.var())
    # A series that hardly varies may still be replayed with other values.
    return Units(center, max(scale, 0.1 * abs(center)) or otherwise)


def row_units(scenario: "Scenario") -> dict[int, Units]:
    """The units of the four series and of the pipeline, by their row in the table."""
    statistics = scenario.statistics
    units = {
        row: _series_units(statistics.mean[row], statistics.std[row], otherwise=1.0)
        for row in (WIND, FORWARD, BUY, SELL)
    }
    # Every contract lies within six scales, where the observation is still linear.
    contracts = scenario.max_contract - scenario.min_contract
    units[DUE] = Units(units[WIND].center, max(units[WIND].scale, contracts / 6))
    return units


def table_entries(scenario: "Scenario", units: dict[int, Units]) -> Iterator[TableEntry]:
    """The entries from the table, in the observation's order. `units` are the `row_units`."""
    timeline = scenario.timeline
    yield TableEntry("wind", WIND, 0, units[WIND])
    forward = BLOCK_PRICE if timeline.block > 1 else FORWARD
    yield from _auction_prices(scenario, "forward_price", forward, PRICE_FORECAST, units[FORWARD])
    yield from _real_time_prices(scenario, units)
    if scenario.statistics.wind_forecast:
        for ahead in range(timeline.window):
            row = np.where(_gate_age(timeline, ahead) >= 0, WIND_FORECAST, HIDDEN)
            yield TableEntry(f"wind_forecast_{ahead}", row, ahead, units[WIND])
    for row_number, (name, (mean, std)) in enumerate(scenario.statistics.signals.items(), SIGNALS):
        yield TableEntry(name, row_number, 0, Units(mean, std or 1.0))
    for ahead in range(0, timeline.window - 1, timeline.block):
        yield TableEntry(f"due_{ahead}", DUE, ahead, units[DUE])
    yield from _ancillary_entries(scenario, units[FORWARD])


def _ancillary_entries(scenario: "Scenario", forward: Units) -> Iterator[TableEntry]:
    """The reserve capacity sold, then its prices. `forward` are the forward price's units."""
    timeline = scenario.timeline
    statistics = scenario.statistics
    directions = priced_directions(scenario)
    for direction in directions:
        for ahead in range(0, timeline.window - 1, timeline.block):
            name = f"{SOLD_NAMES[direction]}_{ahead}"
            yield TableEntry(name, SOLD[direction], ahead, Units(0.0, scenario.ancillary_limit))
    for direction in directions:
        units = Units(0.0, forward.scale)  # for prices that only a replayed episode brings
        if statistics.ancillary_mean is not None and statistics.ancillary_std is not None:
            mean = statistics.ancillary_mean[direction]
            units = _series_units(mean, statistics.ancillary_std[direction], forward.scale)
        rows = (ANCILLARY_PRICE[direction], ANCILLARY_FORECAST[direction])
        yield from _auction_prices(scenario, ANCILLARY_PRICES[direction], *rows, units)


def provisional_rows(scenario: "Scenario") -> dict[int, int]:
    """For each row of auction prices, the row that is shown until the next auction has cleared.

    It has the forecast in place of each price that clears late. These rows follow the signals, and
    exist only where `Statistics.late_clearing` is set.
    """
    statistics = scenario.statistics
    if scenario.timing != "real" or not statistics.late_clearing:
        return {}
    prices = [BLOCK_PRICE if scenario.block > 1 else FORWARD]
    prices += [ANCILLARY_PRICE[direction] for direction in priced_directions(scenario)]
    return {price: row for row, price in enumerate(prices, SIGNALS + len(statistics.signals))}


def hides_cleared_prices(scenario: "Scenario") -> bool:
    """Whether the day-ahead price's forecast is still shown once that price has cleared.

    With no real-time prices it is the imbalance price too, which must not be known in advance. It
    is shown all the same where a policy needs it to tell a rejected offer or withheld support.
    """
    plant = scenario.plant[0]
    is_needed = np.isfinite([plant.limit_price, plant.least_supported_price]).any()
    return scenario.timing == "real" and not (scenario.statistics.real_time_prices or is_needed)


def _auction_prices(
    scenario: "Scenario", name: str, price: int, forecast: int, units: Units
) -> Iterator[TableEntry]:
    """The entries of a price that is set at the gates, from the rows `price` and `forecast`."""
    timeline = scenario.timeline
    # Under these terms, a day-ahead price still matters in the step of its delivery.
    matters_later = scenario.rules & {"strike_price", "limit_price"} or (
        scenario.premium and not scenario.support_at_negative_prices
    )
    if scenario.timing == "paper" and timeline.period == 1 and not matters_later:
        yield TableEntry(name, price, timeline.lead, units)
    elif scenario.timing == "known-prices":
        for ahead in range(0, max(timeline.window, scenario.day_steps), timeline.block):
            yield TableEntry(f"{name}_{ahead}", price, ahead, units)
    else:
        clearing = min(scenario.clearing, timeline.lead) if scenario.timing == "real" else 0
        rows = [price, provisional_rows(scenario).get(price, price), forecast]
        if forecast == PRICE_FORECAST and hides_cleared_prices(scenario):
            rows = [forecast] * len(rows)
        for ahead in range(0, timeline.window, timeline.block):
            age = _gate_age(timeline, ahead)
            row = np.select(
                [age >= clearing + timeline.period, age >= clearing, age >= 0], rows, HIDDEN
            )
            yield TableEntry(f"{name}_{ahead}", row, ahead, units)


def published_rows(scenario: "Scenario") -> list[dict[int, int]]:
    """Where real-time prices cover several steps: the rows of the last published ones.

    There is a row for the buy and the sell price of each of the `price_history`, newest first. All
    but the first two follow the `provisional_rows`.
    """
    first = SIGNALS + len(scenario.statistics.signals) + len(provisional_rows(scenario))
    older = range(first, first + 2 * (scenario.price_history - 1), 2)
    return [PUBLISHED, *({BUY: row, SELL: row + 1} for row in older)]


def _real_time_prices(scenario: "Scenario", units: dict[int, Units]) -> Iterator[TableEntry]:
    """The entries of the buy and sell prices. `units` are the `row_units`."""
    names = {BUY: "buy_price", SELL: "sell_price"}
    if scenario.timing != "real":
        steps = scenario.day_steps if scenario.timing == "known-prices" else 1
        for price, name in names.items():
            for ahead in range(steps):
                yield TableEntry(f"{name}_{ahead}" if ahead else name, price, ahead, units[price])
        return
    # A step's price is published after it, or after the last of the steps that it covers.
    is_late = scenario.statistics.late_prices
    for age, published in enumerate(published_rows(scenario), 1):
        for price, name in names.items():
            row, offset = (published[price], -1) if is_late else (price, -age)
            suffix = f"_{age}" if age > 1 else ""
            yield TableEntry(f"last_{name}{suffix}", row, offset, units[price])


def _gate_age(timeline: Timeline, ahead: int) -> Array:
    """How long ago the delivery `ahead` steps from now had its gate; negative if that is to come.

    There is one age for each number of steps since the last gate.
    """
    now = timeline.gate + np.arange(timeline.period)
    return now - timeline.signing_step(now + ahead)


def state_units(scenario: "Scenario", units: dict[int, Units]) -> list[Units]:
    """The units of the `STATE_ENTRIES`. `units` are the `row_units`."""
    half_full = scenario.capacity / 2
    level = Units(half_full, half_full or 1.0)
    imbalance = Units(0.0, units[DUE].scale)
    time_left = Units(0.0, scenario.steps)
    return [level, imbalance, time_left]


def clock_entries(scenario: "Scenario") -> dict[str, Array]:
    """The clock's entries by name, each with its values until they all repeat."""
    cycle = scenario.statistics.cycle
    period = scenario.timeline.period
    steps = np.arange(math.lcm(cycle, period))
    turns = {"clock": steps / cycle}
    # The gates get a clock of their own, unless there is one in every step or one in every cycle.
    if period not in (1, cycle):
        turns["gate"] = (steps - scenario.timeline.gate) / period
    entries = {}
    for name, turn in turns.items():
        entries[f"{name}_sin"] = np.sin(2 * np.pi * turn)
        entries[f"{name}_cos"] = np.cos(2 * np.pi * turn)
    return entries
