"""An env's recent past as a picture or a line of text."""

from dataclasses import dataclass

import numpy as np

from wind_storage_env.model.episode import BUY, DOWN, FORWARD, SELL, UP, WIND
from wind_storage_env.model.kernel_arrays import DUE, SOLD
from wind_storage_env.model.reserve import room_for, stored_for
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array


@dataclass(frozen=True)
class Frame:
    """An env after `step` steps, of which the first `published` have a known imbalance price.

    `history` has the state of charge and the profit of each step, and `level` is the present one.
    """

    scenario: Scenario
    table: Array
    step: int
    published: int
    length: int
    history: list[tuple[float, float]]
    level: float

    def text(self) -> str:
        """The frame in one line."""
        profit = sum(profit for _, profit in self.history)
        line = f"step {self.step}/{self.length}"
        if self.step < self.length:
            now = self.table[:, self.step]
            line += f"  wind {now[WIND]:.4g} MWh  due {now[DUE]:.4g} MWh"
            if self.scenario.ancillary_limit:
                line += f"  up {now[SOLD[UP]]:.4g} MW  down {now[SOLD[DOWN]]:.4g} MW"
            if self.scenario.timing != "real":
                line += f"  buy {now[BUY]:.2f}  sell {now[SELL]:.2f}"
        return (
            f"{line}  SoC {self.level:.4g}/{self.scenario.capacity:g} MWh  profit {profit:,.2f} "
            f"{self.scenario.currency}"
        )


class Picture:
    """A figure that is built once and redrawn for each frame."""

    def __init__(self, scenario: Scenario) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 6.4), dpi=80)
        figure.subplots_adjust(0.13, 0.08, 0.84, 0.94, hspace=0.2)
        self.canvas = FigureCanvasAgg(figure)
        self.axes = figure.subplots(4, sharex=True)
        self.span = max(48, 2 * scenario.day_steps)
        panels = {
            "MWh per step": {"wind": "#0072B2", "due": "#E69F00"},
            "level, MWh": {"level": "#009E73"},
            f"{scenario.currency}/MWh": {"buy": "#D55E00", "forward": "k", "sell": "#56B4E9"},
            f"profit, {scenario.currency}": {"profit": "#CC79A7"},
        }
        if scenario.ancillary_limit:  # the states of charge that hold the reserve sold
            panels["level, MWh"] |= {"ceiling": "#999999", "floor": "#444444"}
        self.lines = {}
        for axis, (label, colours) in zip(self.axes, panels.items(), strict=True):
            for name, colour in colours.items():
                (self.lines[name],) = axis.plot([], [], color=colour, label=name)
                self.lines[name].set_drawstyle("steps-mid")
            axis.set_ylabel(label)
            axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        self.axes[1].set_ylim(np.array([-0.05, 1.05]) * (scenario.capacity or 1))
        self.axes[-1].set_xlabel("step")

    def draw(self, frame: Frame) -> Array:
        """The frame as an RGB image."""
        first = max(frame.step - self.span, 0)
        ahead = frame.scenario.timeline.window
        past = np.arange(first, frame.step)
        signed = np.arange(first, min(frame.step + ahead - 1, frame.length))
        level, profit = np.array(frame.history).reshape(-1, 2).T
        for name, row in (("wind", WIND), ("forward", FORWARD)):
            self.lines[name].set_data(past, frame.table[row, past])
        priced = past[past < frame.published]
        for name, row in (("buy", BUY), ("sell", SELL)):
            self.lines[name].set_data(priced, frame.table[row, priced])
        self.lines["due"].set_data(signed, frame.table[DUE, signed])
        self.lines["level"].set_data(past, level[past])
        self.lines["profit"].set_data(past, profit.cumsum()[past])
        scenario = frame.scenario
        if scenario.ancillary_limit:
            up, down = (frame.table[row, signed] for row in SOLD)
            highest = scenario.capacity - scenario.reserve
            self.lines["floor"].set_data(signed, scenario.reserve + stored_for(scenario, up))
            self.lines["ceiling"].set_data(signed, highest - room_for(scenario, down))
        for axis in self.axes:
            axis.relim()
            axis.autoscale_view(scalex=False)
        self.axes[0].set_xlim(first - 0.5, min(first + self.span + ahead, frame.length))
        self.axes[0].set_title(f"{frame.scenario.name}: step {frame.step} of {frame.length}")
        self.canvas.draw()
        return np.array(self.canvas.buffer_rgba())[..., :3].copy()
