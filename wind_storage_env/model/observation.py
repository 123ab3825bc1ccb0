"""The observation as an array: its layout and scaling, and the way back to physical units."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from gymnasium import spaces

from wind_storage_env.model.episode import FORWARD, UP, View
from wind_storage_env.model.kernel_arrays import (
    ANCILLARY_FORECAST,
    ANCILLARY_PRICE,
    BLOCK_PRICE,
    BY_BLOCK,
    DUE,
    HIDDEN,
    PRICE_FORECAST,
    SIGNALS,
    SOLD,
    WIND_FORECAST,
)
from wind_storage_env.model.observation_entries import (
    STATE_ENTRIES,
    Units,
    clock_entries,
    hides_cleared_prices,
    provisional_rows,
    row_units,
    state_units,
    table_entries,
)
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

if TYPE_CHECKING:
    from wind_storage_env.model.scenario import Scenario

# An entry is (value - center) / scale up to LINEAR, and grows as a logarithm from there to BOUND.
LINEAR = 6.0
BOUND = 20.0
PRICE_ROUNDING = 2e-4  # per MWh: above a float32 observation's error, and far below a cent
FEATURE = np.dtype([("offset", np.int64), ("center", np.float64), ("gain", np.float64)])


@kernel
def _unscale(entries: Array, center: Array, scale: Array, values: Array) -> bool:
    """Fill `values` from a batch of observations, and tell whether all are within `BOUND`."""
    for i in range(len(entries)):
        for j in range(len(center)):
            entry = entries[i, j]
            if not abs(entry) <= LINEAR:
                if not abs(entry) <= BOUND:  # NaN fails too
                    return False
                entry = np.copysign(LINEAR + np.expm1(abs(entry) - LINEAR), entry)
            values[i, j] = center[j] + scale[j] * entry
    return True


@kernel
def _tabulate(values: Array, places: Array, rows: int, reach: int, steps_left: int) -> Array:
    """The simulator's table from now on, by observation, row and step; NaN where not shown.

    :param places: the row, the step and the entry of every cell that is shown
    """
    table = np.full((len(values), rows, reach), np.nan)
    for i in range(len(values)):
        table[i, DUE] = 0.0
        for k in range(len(places)):
            row = places[k, 0]
            step = places[k, 1]
            # Past the episode's end the entries are blanks, which would decode as mean values.
            if step < steps_left or (step == 0 and row != DUE):
                table[i, row, step] = values[i, places[k, 2]]
    return table


class Observations:
    """The layout of a scenario's observation.

    First come the entries from the simulator's table, then those from the env's state, the clock,
    and whether the gate is open.

    :param scenario: whose observation it is
    :ivar names: of the entries; `index` has the position of each
    :ivar center: of each entry, in physical units; so is `scale`
    :ivar source: the row that each table entry reads, by the steps since the last gate
    :ivar features: the offset, center and 1 / scale of the table's and the state's entries
    :ivar clock: the clock's entries, with a row for each step until they repeat
    :ivar rows: how many rows of the table are read
    """

    def __init__(self, scenario: "Scenario") -> None:
        self.scenario = scenario
        timeline = scenario.timeline
        units = row_units(scenario)
        from_table = list(table_entries(scenario, units))
        clock = clock_entries(scenario)
        unscaled = list(clock)
        if timeline.period > 1 or timeline.gate:
            unscaled.append("gate_open")

        self.names = [*(entry.name for entry in from_table), *STATE_ENTRIES, *unscaled]
        self.index = {name: i for i, name in enumerate(self.names)}
        scaled = [*(entry.units for entry in from_table), *state_units(scenario, units)]
        self.center, self.scale = np.array(scaled + [Units(0.0, 1.0)] * len(unscaled)).T.copy()

        self.source = np.column_stack(
            [np.broadcast_to(entry.row, timeline.period) for entry in from_table]
        )
        self.features = np.zeros(len(scaled), FEATURE)
        self.features["offset"][: len(from_table)] = [entry.offset for entry in from_table]
        self.features["center"] = self.center[: len(scaled)]
        self.features["gain"] = 1 / self.scale[: len(scaled)]
        self.clock = np.column_stack(list(clock.values())).astype(np.float32)
        self.rows = int(self.source.max()) + 1
        # The day-ahead prices below which a commercial term changes
        plant = scenario.plant[0]
        thresholds = (plant.limit_price, plant.least_supported_price)
        self._price_thresholds = [price for price in thresholds if np.isfinite(price)]
        self._known_places: dict[int, tuple[Array, int]] = {}
        self._known_moments: dict[bytes, tuple[int, int]] = {}  # by the clock's entries

    def space(self) -> spaces.Box:
        """The observation space of one env."""
        return spaces.Box(-BOUND, BOUND, (len(self.names),), np.float32)

    def decode(self, observation: Array) -> Array:
        """Each entry in physical units: MWh, prices, and `time_left` in steps.

        :param observation: one, or a batch
        :return: an array of the same shape
        """
        entries = np.asarray(observation, dtype=float, order="C")
        if entries.ndim not in (1, 2) or entries.shape[-1] != len(self.names):
            raise ValueError(
                f"An observation of {self.scenario.name} has {len(self.names)} entries, got shape "
                f"{entries.shape}. Make the policy and the env from the same scenario."
            )
        values = np.empty(entries.shape)
        batch = (-1, len(self.names))
        if not _unscale(entries.reshape(batch), self.center, self.scale, values.reshape(batch)):
            largest = np.abs(entries).max()
            raise ValueError(f"An observation's entries lie within ±{BOUND:g}, got {largest}.")
        return values

    def encode(self, values: Array) -> Array:
        """The observation of `values` in physical units: the inverse of `decode`."""
        entries = (values - self.center) / self.scale
        excess = np.maximum(np.abs(entries) - LINEAR, 0)
        squashed = entries + np.sign(entries) * (np.log1p(excess) - excess)
        return np.clip(squashed, -BOUND, BOUND)

    def views(self, observations: Array) -> Iterator[tuple[Array | slice, View]]:
        """Sort a batch by the moment that each observation shows.

        :param observations: shape (batch, entries)
        :return: for each moment, the rows that show it and their view
        """
        values = self.decode(observations)
        moments = values[:, self.index["time_left"] :]  # the time left, the clock and the gate
        if len(values) == 1 or (moments == moments[0]).all():
            yield slice(None), self._view(values)
            return
        groups = np.unique(moments, axis=0, return_inverse=True)[1].ravel()
        for group in range(groups.max() + 1):
            rows = groups == group
            yield rows, self._view(values[rows])

    def moment(self, values: Array) -> tuple[Array, Array]:
        """Read the clock.

        :param values: one decoded observation, or a batch
        :return: the phase, and the steps since the last gate
        """
        timeline = self.scenario.timeline

        def position(clock: str, length: int) -> Array:
            sine = values[..., self.index[f"{clock}_sin"]]
            cosine = values[..., self.index[f"{clock}_cos"]]
            return np.rint(np.arctan2(sine, cosine) * (length / (2 * np.pi))).astype(int) % length

        phase = position("clock", self.scenario.statistics.cycle)
        if "gate_sin" in self.index:
            return phase, position("gate", timeline.period)
        return phase, (phase - timeline.gate) % timeline.period

    def _view(self, values: Array) -> View:
        """The view of decoded observations that are all of one moment."""
        index = self.index
        clock = values[0, index["time_left"] + 1 :].tobytes()
        if clock not in self._known_moments:
            if len(self._known_moments) > 2 * len(self.clock):  # made-up observations have no end
                self._known_moments.clear()
            phase, since_gate = map(int, self.moment(values[0]))
            self._known_moments[clock] = phase, since_gate
        phase, since_gate = self._known_moments[clock]
        steps_left = round(values.item(0, index["time_left"]))
        table = self._table(values, since_gate, steps_left)
        if "last_buy_price" in index:
            first = index["last_buy_price"]
            pairs = values[:, first : first + 2 * self.scenario.price_history]
            history = pairs.reshape(len(values), -1, 2).transpose(0, 2, 1)
            last_prices = pairs[:, :2]
        else:
            history = None
            last_prices = np.full((len(values), 2), np.nan)
        first_signal = index["due_0"] - len(self.scenario.statistics.signals)
        return View(
            phase=phase,
            since_gate=since_gate,
            gate_open="gate_open" not in index or values.item(0, index["gate_open"]) > 0.5,
            # A vector env asks for an action on a final observation too.
            steps_left=max(steps_left, 1),
            level=values[:, index["level"]],
            due=table[:, DUE, : self.scenario.timeline.window - 1],
            known=table[:, :DUE],
            wind_forecast=table[:, WIND_FORECAST],
            price_forecast=table[:, PRICE_FORECAST],
            last_prices=last_prices,
            price_history=history,
            signals=values[:, first_signal : index["due_0"]],
            **self._ancillary_fields(table),
        )

    def _ancillary_fields(self, table: Array) -> dict[str, Array]:
        """What a view has of an ancillary market, from the result of `_table`."""
        scenario = self.scenario
        if not scenario.ancillary_limit:
            return {}
        rows = [SOLD[UP]] * 2 if scenario.ancillary_symmetric else list(SOLD)
        sold = table[:, rows, : scenario.timeline.window - 1]
        return {
            "ancillary_sold": np.where(np.isnan(sold), 0.0, sold),  # not shown is not sold
            "ancillary_known": table[:, list(ANCILLARY_PRICE)],
            "ancillary_forecast": table[:, list(ANCILLARY_FORECAST)],
        }

    def _table(self, values: Array, since_gate: int, steps_left: int) -> Array:
        """`_tabulate` at this moment."""
        if since_gate not in self._known_places:
            places = np.array(list(self._each_place(since_gate)))
            reach = max(int(places[:, 1].max()) + 1, self.scenario.timeline.window)
            self._known_places[since_gate] = places, reach
        places, reach = self._known_places[since_gate]
        rows = SIGNALS if self.scenario.ancillary_limit else PRICE_FORECAST + 1
        table = _tabulate(values, places, rows, reach, steps_left)
        for threshold in self._price_thresholds:  # prices are often exactly at one, such as 0
            table[:, FORWARD][np.abs(table[:, FORWARD] - threshold) < PRICE_ROUNDING] = threshold
        return table

    def _each_place(self, since_gate: int) -> Iterator[tuple[int, int, int]]:
        """The row, the step and the entry of every cell that is shown at this moment."""
        timeline = self.scenario.timeline.seen_from(since_gate)
        prices = {row: price for price, row in provisional_rows(self.scenario).items()}
        is_hidden = hides_cleared_prices(self.scenario)
        clearing = min(self.scenario.clearing, timeline.lead)
        for column, source in enumerate(self.source[since_gate]):
            row = prices.get(source, source)
            offset = self.features["offset"][column]
            if is_hidden and row == PRICE_FORECAST and -timeline.signing_step(offset) >= clearing:
                row = BLOCK_PRICE if timeline.block > 1 else FORWARD  # it stands in for the price
            if row == HIDDEN or row >= SIGNALS or offset < 0:
                continue  # a view has the signals and the last prices apart
            steps = range(offset, offset + 1)
            if row in BY_BLOCK:
                start = int(timeline.block_start(offset))
                steps = range(max(start, 0), start + timeline.block)
            for step in steps:
                yield FORWARD if row == BLOCK_PRICE else row, step, column
