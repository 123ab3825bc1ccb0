"""The observation: what it shows, how it is scaled, and how it decodes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from wind_storage_env.model.scenario import Scenario

# The simulator keeps a table for each env: the episode's four series, then these rows.
DUE, BLOCK_PRICE, WIND_FORECAST, PRICE_FORECAST, SIGNALS = range(4, 9)
HIDDEN = -1
# An entry is (value - center) / scale up to LINEAR, and grows as a logarithm from there to BOUND.
LINEAR, BOUND = 6.0, 20.0
FEATURE = np.dtype([("offset", np.int64), ("center", np.float64), ("gain", np.float64)])
STATE = ("level", "imbalance", "time_left")


@dataclass(frozen=True, eq=False)
class View:
    """A batch of observations of one moment, in physical units.

    The last axis of `due`, `known` and the forecasts counts steps from now. NaN marks what the
    observation does not show.
    """

    phase: int
    """The step within the driver's cycle."""
    since_gate: int
    gate_open: bool
    steps_left: int
    """The steps still to play, this one included."""
    level: Array
    due: Array
    """The contracts in the pipeline."""
    known: Array
    """Shape (batch, 4, steps): the wind, forward, buy and sell price where they are certain."""
    wind_forecast: Array
    price_forecast: Array
    last_prices: Array
    """Shape (batch, 2): the buy and sell price of the step before, under real timing."""
    signals: Array

    @classmethod
    def blind(cls, phase: int = 0) -> "View":
        """A view of one observation that shows nothing but the phase."""
        known, nothing = np.full((1, 4, 1), np.nan), np.full((1, 1), np.nan)
        empty, prices = np.zeros((1, 1)), known[:, :2, 0]
        return cls(phase, 0, False, 0, empty[0], empty, known, nothing, nothing, prices, nothing)

    @property
    def wind(self) -> Array:
        return self.known[:, WIND, 0]

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, rows: slice) -> "View":
        arrays: dict[str, Any] = {
            name: x[rows] for name, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        return replace(self, **arrays)

    def with_known(self, paths: Array) -> Array:
        """A copy of `paths`, of shape (batch, ..., 4, horizon), with what is certain put in."""
        paths = np.array(np.broadcast_to(paths, (len(self), *paths.shape[1:])), float, order="C")
        steps = min(paths.shape[-1], self.known.shape[-1])
        series, step = np.nonzero(~np.isnan(self.known[0, :, :steps]))
        certain = self.known[:, series, step]
        paths[..., series, step] = certain if paths.ndim == 3 else certain[:, None]
        return paths


class Observations:
    """The layout of a scenario's observation.

    Most entries are read from the simulator's table at a fixed offset from now. Which row each one
    reads, or none, depends on the steps since the last gate: that is how a forecast gives way to
    the cleared price. Then come the entries of `STATE`, the clock, and whether the gate is open.
    """

    def __init__(self, scenario: "Scenario") -> None:
        self.scenario = scenario
        statistics, timeline = scenario.statistics, scenario.timeline
        center = statistics.mean.mean(1)
        scale = np.sqrt((statistics.std**2).mean(1) + statistics.mean.var(1))
        scale = np.maximum(scale, 0.1 * np.abs(center))
        scale[scale == 0] = 1.0
        self._units = dict(enumerate(zip(center, scale, strict=True)))
        contracts = scenario.max_contract - scenario.min_contract
        self._units[DUE] = (center[WIND], max(scale[WIND], contracts / 6))

        names, sources, offsets, units = zip(*self._entries(), strict=True)
        self.source = np.array([np.broadcast_to(s, timeline.period) for s in sources]).T.copy()
        clock_names, self.clock = self._clock()
        gate = ["gate_open"] if timeline.period > 1 or timeline.gate else []
        self.names: list[str] = [*names, *STATE, *clock_names, *gate]
        half = scenario.capacity / 2
        state = [(half, half or 1.0), (0.0, self._units[DUE][1]), (0.0, scenario.steps)]
        self.center, self.scale = np.array(
            [*units, *state, *[(0.0, 1.0)] * (len(clock_names) + len(gate))]
        ).T
        self.features = np.zeros(len(names) + len(STATE), FEATURE)
        self.features["offset"][: len(names)] = offsets
        self.features["center"] = self.center[: len(self.features)]
        self.features["gain"] = 1 / self.scale[: len(self.features)]
        self.rows = int(self.source.max()) + 1
        self.index = {name: i for i, name in enumerate(self.names)}
        self._plans: dict[int, tuple[Array, ...]] = {}

    def _entries(self) -> Iterator[tuple[str, Array | int, int, tuple[float, float]]]:
        """The name, source row by steps since the gate, offset and units of each table entry."""
        scenario, units = self.scenario, self._units
        timeline, real = scenario.timeline, scenario.timing == "real"
        since_gate = np.arange(timeline.period)

        def gate_age(offset: int) -> Array:
            """The steps since the gate for the delivery `offset` steps ahead."""
            return (
                since_gate
                + timeline.gate
                - timeline.signing_step(since_gate + timeline.gate + offset)
            )

        yield "wind", WIND, 0, units[WIND]
        price = BLOCK_PRICE if timeline.block > 1 else FORWARD
        if scenario.timing == "paper" and timeline.period == 1:
            yield "forward_price", price, timeline.lead, units[FORWARD]
        elif scenario.timing == "known-prices":
            reach = max(timeline.window, scenario.day_steps)
            for h in range(0, reach, timeline.block):
                yield f"forward_price_{h}", price, h, units[FORWARD]
        else:
            for h in range(0, timeline.window, timeline.block):
                cleared = gate_age(h) >= (min(scenario.clearing, timeline.lead) if real else 0)
                row = np.where(cleared, price, np.where(gate_age(h) >= 0, PRICE_FORECAST, HIDDEN))
                yield f"forward_price_{h}", row, h, units[FORWARD]
        for name, series in (("buy_price", BUY), ("sell_price", SELL)):
            yield f"last_{name}" if real else name, series, -real, units[series]
            if scenario.timing == "known-prices":
                for h in range(1, scenario.day_steps):
                    yield f"{name}_{h}", series, h, units[series]
        if scenario.statistics.wind_forecast:
            for h in range(timeline.window):
                row = np.where(gate_age(h) >= 0, WIND_FORECAST, HIDDEN)
                yield f"wind_forecast_{h}", row, h, units[WIND]
        for i, (name, (mean, std)) in enumerate(scenario.statistics.signals.items()):
            yield name, SIGNALS + i, 0, (mean, std or 1.0)
        for h in range(0, timeline.window - 1, timeline.block):
            yield f"due_{h}", DUE, h, units[DUE]

    def _clock(self) -> tuple[list[str], Array]:
        """The names of the clock's entries, and their values over its whole cycle."""
        cycle, timeline = self.scenario.statistics.cycle, self.scenario.timeline
        steps = np.arange(math.lcm(cycle, timeline.period))
        turns = {"clock": steps / cycle}
        if cycle % timeline.period or cycle > timeline.period > 1:
            turns["gate"] = (steps - timeline.gate) / timeline.period
        names = [f"{name}_{wave}" for name in turns for wave in ("sin", "cos")]
        waves = [wave(2 * np.pi * turn) for turn in turns.values() for wave in (np.sin, np.cos)]
        return names, np.array(waves, np.float32).T.copy()

    def space(self) -> spaces.Box:
        return spaces.Box(-BOUND, BOUND, (len(self.names),), np.float32)

    def decode(self, observation: Array) -> Array:
        """Each entry in physical units: MWh, prices, and `time_left` in steps."""
        x = np.asarray(observation, dtype=float)
        if x.ndim not in (1, 2) or x.shape[-1] != len(self.names):
            raise ValueError(
                f"An observation of {self.scenario.name} has {len(self.names)} entries, got shape "
                f"{x.shape}. Make the policy and the env from the same scenario."
            )
        size = np.abs(x)
        largest = size.max(initial=0)
        if not largest <= BOUND:
            raise ValueError(f"An observation's entries lie within ±{BOUND:g}, got {largest}.")
        if largest > LINEAR:
            x = np.where(size > LINEAR, np.sign(x) * (LINEAR + np.expm1(size - LINEAR)), x)
        return self.center + self.scale * x

    def encode(self, values: Array) -> Array:
        """The inverse of `decode`."""
        x = (values - self.center) / self.scale
        excess = np.maximum(np.abs(x) - LINEAR, 0)
        return np.clip(x + np.sign(x) * (np.log1p(excess) - excess), -BOUND, BOUND)

    def views(self, observations: Array) -> Iterator[tuple[Array | slice, View]]:
        """The rows of a batch that show the same moment, with their view, for each moment."""
        values = self.decode(observations)
        moments = values[:, self.index["time_left"] :]
        if (moments == moments[0]).all():
            yield slice(None), self._view(values)
            return
        group = np.unique(moments, axis=0, return_inverse=True)[1].ravel()
        for g in range(group.max() + 1):
            yield group == g, self._view(values[group == g])

    def moment(self, values: Array) -> tuple[Array, Array]:
        """The phase and the steps since the last gate, of one decoded observation or of each."""
        index, timeline = self.index, self.scenario.timeline

        def position(name: str, length: int) -> Array:
            angle = np.arctan2(values[..., index[f"{name}_sin"]], values[..., index[f"{name}_cos"]])
            return np.rint(angle * (length / (2 * np.pi))).astype(int) % length

        phase = position("clock", self.scenario.statistics.cycle)
        if "gate_sin" in index:
            return phase, position("gate", timeline.period)
        return phase, (phase - timeline.gate) % timeline.period

    def _view(self, values: Array) -> View:
        first, index, timeline = values[0].tolist(), self.index, self.scenario.timeline
        phase, since_gate = map(int, self.moment(values[0]))
        rows, steps, columns = self._plan(since_gate)
        left = round(first[index["time_left"]])
        table = np.full((len(values), SIGNALS, max(steps.max() + 1, timeline.window)), np.nan)
        table[:, DUE] = 0.0
        table[:, rows, steps] = values[:, columns]
        table[:, :, max(left, 1) :] = np.nan
        table[:, DUE, left:] = 0.0
        last = index.get("last_buy_price")
        signals = len(self.scenario.statistics.signals)
        return View(
            phase=phase,
            since_gate=since_gate,
            gate_open=first[index["gate_open"]] > 0.5 if "gate_open" in index else True,
            steps_left=left,
            level=values[:, index["level"]],
            due=table[:, DUE, : timeline.window - 1],
            known=table[:, :DUE],
            wind_forecast=table[:, WIND_FORECAST],
            price_forecast=table[:, PRICE_FORECAST],
            last_prices=np.full((len(values), 2), np.nan)
            if last is None
            else values[:, last : last + 2],
            signals=values[:, index["due_0"] - signals : index["due_0"]],
        )

    def _plan(self, since_gate: int) -> tuple[Array, ...]:
        """Where each entry goes in a view's table. A contract's entry fills its whole block."""
        if since_gate not in self._plans:
            timeline = self.scenario.timeline.seen_from(since_gate)
            places = []
            for column, row in enumerate(self.source[since_gate]):
                offset = self.features["offset"][column]
                if row == HIDDEN or row >= SIGNALS or offset < 0:
                    continue
                steps = [offset]
                if row in (DUE, BLOCK_PRICE, PRICE_FORECAST):
                    start = int(timeline.block_start(offset))
                    steps = list(range(max(start, 0), start + timeline.block))
                places += [(FORWARD if row == BLOCK_PRICE else row, s, column) for s in steps]
            self._plans[since_gate] = tuple(np.array(places).T)
        return self._plans[since_gate]
