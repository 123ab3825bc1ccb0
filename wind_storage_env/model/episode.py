"""An episode of weather and prices, and the view of it that a policy is shown."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

SERIES = ("wind", "forward_price", "buy_price", "sell_price")
WIND, FORWARD, BUY, SELL = range(4)
ANCILLARY_PRICES = ("ancillary_up_price", "ancillary_down_price")
ANCILLARY_FORECASTS = ("ancillary_up_forecast", "ancillary_down_forecast")
UP, DOWN = range(2)
MAX_STEPS = 1_000_000


@dataclass(frozen=True, eq=False)
class Episode:
    """Wind (MWh per step; a load is negative) and prices (per MWh), indexed by delivery step.

    :param wind: the plant's output before any curtailment
    :param forward_price: what a contract for delivery in each step earns
    :param buy_price: what a shortfall costs
    :param sell_price: what a surplus earns; never above the buy price
    :param wind_forecast: the forecast for each step, shown from the gate for that step on
    :param price_forecast: the same for the forward price
    :param signals: a driver's own observations, a row for each step
    :param start: the time of the first step in UTC, for a stretch of historical data
    :param times: the time of each step in UTC, where days of the data were cut out between them
    :param price_lag: where real-time prices cover several steps: at the end of each step, how many
        steps back the last one lies whose price has been published
    :param ancillary_up_price: what upward or symmetric reserve capacity earns, per MW and hour. A
        direction that has no price is not sold.
    :param ancillary_down_price: the same for downward reserve capacity
    :param ancillary_up_forecast: of the upward price, shown from the gate until that has cleared
    :param ancillary_down_forecast: the same for the downward price
    :param clears_late: 1 for each step whose day-ahead and reserve prices are set by the auction
        after the one in which it is bid, and otherwise 0. That is the last hour of a summer day in
        a market that is simulated on standard time.
    """

    wind: Array
    forward_price: Array
    buy_price: Array
    sell_price: Array
    wind_forecast: Array | None = None
    price_forecast: Array | None = None
    signals: Array | None = None
    start: np.datetime64 | None = None
    times: Array | None = None
    price_lag: Array | None = None
    ancillary_up_price: Array | None = None
    ancillary_down_price: Array | None = None
    ancillary_up_forecast: Array | None = None
    ancillary_down_forecast: Array | None = None
    clears_late: Array | None = None

    def __post_init__(self) -> None:
        optional = ("wind_forecast", "price_forecast", "signals", "price_lag", "clears_late")
        for name in (*SERIES, *optional, *ANCILLARY_PRICES, *ANCILLARY_FORECASTS):
            if name in SERIES or getattr(self, name) is not None:
                object.__setattr__(self, name, self._checked(name))
        for price, forecast in zip(ANCILLARY_PRICES, ANCILLARY_FORECASTS, strict=True):
            if getattr(self, price) is None and getattr(self, forecast) is not None:
                raise ValueError(f"{forecast} is given, but not the {price} that it forecasts.")
        if self.price_lag is not None and self.price_lag.min() < 0:
            raise ValueError(f"price_lag must not be negative, got {self.price_lag.min():g}.")
        if self.times is not None:
            times = np.array(self.times, "datetime64[s]")
            if times.shape != self.wind.shape:
                raise ValueError(
                    f"times must have one entry for each of {len(self)} steps, got {times.shape}."
                )
            object.__setattr__(self, "times", times)
            object.__setattr__(self, "start", times[0])
        crossed = np.flatnonzero(self.sell_price > self.buy_price)
        if crossed.size:
            t = crossed[0]
            raise ValueError(
                f"sell_price must not exceed buy_price, but at step {t} it is "
                f"{self.sell_price[t]:g} against {self.buy_price[t]:g} ({crossed.size} such steps)."
            )

    def _checked(self, name: str) -> Array:
        try:
            values = np.array(getattr(self, name), dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be an array of numbers: {error}") from None
        dimensions = 2 if name == "signals" else 1
        if values.ndim != dimensions or not 0 < len(values) <= MAX_STEPS:
            raise ValueError(
                f"{name} must be a {dimensions}-D array of 1 to {MAX_STEPS:,} steps, "
                f"got shape {values.shape}."
            )
        if len(values) != len(self.wind):
            raise ValueError(
                f"{name} has {len(values)} steps and wind has {len(self.wind)}: "
                "all of an episode's arrays must have one length."
            )
        if not np.isfinite(values).all():
            first = tuple(np.argwhere(~np.isfinite(values))[0])
            kind = "NaN" if np.isnan(values[first]) else "infinite"
            raise ValueError(f"{name} must be finite, but is {kind} at step {first[0]}.")
        values.flags.writeable = False
        return values

    def __len__(self) -> int:
        return len(self.wind)

    def __getitem__(self, steps: slice) -> "Episode":
        """A stretch of the episode. It has a `start` if it begins at step 0 or has `times`."""
        parts = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "start"}
        cut = {name: values[steps] for name, values in parts.items() if values is not None}
        return Episode(**cut, start=None if steps.start else self.start)

    def step_starts(self, step_hours: float) -> Array | None:
        """The time of each step, which need not be evenly spaced where days were skipped.

        :param step_hours: the scenario's
        :return: datetime64 in UTC, or None for an episode that is no stretch of historical data
        """
        if self.times is not None or self.start is None:
            return self.times
        seconds = np.rint(np.arange(len(self)) * step_hours * 3600).astype("timedelta64[s]")
        return np.asarray(self.start, "datetime64[s]") + seconds

    def published_steps(self, count: int = 1) -> Array:
        """Which real-time prices are the last to have been published as each step ends.

        :param count: how many prices. One that covers several steps counts once.
        :return: shape (count, steps), newest first: the last step that each price covers. It is
            negative where fewer prices have been published.
        """
        newest = np.arange(len(self))
        if self.price_lag is not None:
            newest = newest - self.price_lag.astype(int)
        steps = [newest]
        for _ in range(count - 1):
            before = steps[-1] - 1
            steps.append(np.where(before >= 0, newest[before.clip(0)], -1))
        return np.array(steps)

    @cached_property
    def table(self) -> Array:
        """The four series as the rows of one array."""
        return np.array([self.wind, self.forward_price, self.buy_price, self.sell_price])


def unchecked_episode(table: Array, **more: Any) -> Episode:
    """An episode from a built-in driver, valid by construction. Checks would double a reset."""
    episode = object.__new__(Episode)
    episode.__dict__.update(
        table=table,
        wind=table[WIND],
        forward_price=table[FORWARD],
        buy_price=table[BUY],
        sell_price=table[SELL],
        **more,
    )
    return episode


@kernel
def _put_known(paths: Array, known: Array) -> None:
    """Overwrite each sample of `paths` with what is not NaN in `known`."""
    steps = min(paths.shape[3], known.shape[2])
    for i, series, t in np.ndindex(len(paths), min(paths.shape[2], known.shape[1]), steps):
        if not np.isnan(known[i, series, t]):
            paths[i, :, series, t] = known[i, series, t]


@dataclass(frozen=True, eq=False)
class View:
    """A batch of observations of one moment, in physical units.

    The last axis of what is due, sold, known or forecast counts steps from now. NaN marks what the
    observation does not show.

    :param phase: the step within the driver's cycle
    :param since_gate: the steps since the last gate
    :param gate_open: whether contracts can be signed now
    :param steps_left: the steps that remain, this one included. An episode's final observation,
        whose action every env ignores, is shown as one more step with mean values and nothing due.
    :param level: shape (batch,): the battery's, before this step's self-discharge
    :param due: shape (batch, steps): the contracts in the pipeline
    :param known: shape (batch, 4, steps): the wind, forward, buy and sell price where certain
    :param wind_forecast: shape (batch, steps)
    :param price_forecast: shape (batch, steps): of the forward price, until it has cleared
    :param last_prices: shape (batch, 2): the buy and sell price of the step before, under real
        timing
    :param signals: shape (batch, signals): the driver's own observations
    :param ancillary_sold: shape (batch, 2, steps): the MW sold upward and downward. With no
        ancillary market it is None, as are the next two.
    :param ancillary_known: shape (batch, 2, steps): the prices of that capacity, once cleared
    :param ancillary_forecast: the same shape: of those prices, until they have cleared
    :param price_history: shape (batch, 2, `Scenario.price_history`): the last published buy and
        sell prices, newest first, so that it begins with `last_prices`. Those from before the
        episode show as their mean. It is None unless the timing is real.
    """

    phase: int
    since_gate: int
    gate_open: bool
    steps_left: int
    level: Array
    due: Array
    known: Array
    wind_forecast: Array
    price_forecast: Array
    last_prices: Array
    signals: Array
    ancillary_sold: Array | None = None
    ancillary_known: Array | None = None
    ancillary_forecast: Array | None = None
    price_history: Array | None = None

    @classmethod
    def blind(cls, phase: int = 0) -> "View":
        """A view of one observation that shows nothing but the clock.

        :param phase: the step within the driver's cycle
        :return: a view from which a driver gives its unconditional distribution
        """
        nothing = np.full((1, 1), np.nan)
        return cls(
            phase=phase,
            since_gate=0,
            gate_open=False,
            steps_left=0,
            level=np.zeros(1),
            due=np.zeros((1, 1)),
            known=np.full((1, len(SERIES), 1), np.nan),
            wind_forecast=nothing,
            price_forecast=nothing,
            last_prices=np.full((1, 2), np.nan),
            signals=nothing,
        )

    @property
    def wind(self) -> Array:
        """This step's wind, for each observation."""
        return self.known[:, WIND, 0]

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, rows: slice) -> "View":
        """The view of some of the batch."""
        arrays: dict[str, Any] = {
            name: x[rows] for name, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        return replace(self, **arrays)

    def with_known(self, paths: Array) -> Array:
        """Put what is certain into paths of the four series.

        :param paths: shape (batch, 4, horizon) or (batch, samples, 4, horizon). A batch of 1 stands
            for all.
        :return: a copy, with a row for each observation
        """
        filled = np.empty((len(self), *paths.shape[1:]))
        filled[:] = paths
        by_sample = filled if filled.ndim == 4 else filled[:, None]
        _put_known(by_sample, np.ascontiguousarray(self.known, float))
        return filled
