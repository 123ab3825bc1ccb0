"""What a policy is shown: observations in physical units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wind_storage_env.model.episode import SERIES, WIND
from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel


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
