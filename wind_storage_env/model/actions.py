"""The action: where its entries are, and how amounts in MWh and MW become entries."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from wind_storage_env.support.checks import Array
from wind_storage_env.support.compiling import kernel

if TYPE_CHECKING:
    from wind_storage_env.model.scenario import Scenario


@dataclass(frozen=True)
class Actions:
    """The layout of an action: the contracts, the target state of charge, then any offers.

    Index an action's last axis with these. Do not count from the end: a market may add entries.

    :param count: the contracts of a gate
    :param offers: a gate's offers of reserve capacity, in each direction
    :param symmetric: whether one offer stands for both directions
    """

    count: int
    offers: int = 0
    symmetric: bool = False

    @property
    def contracts(self) -> slice:
        """Where the contracts are."""
        return slice(0, self.count)

    @property
    def level(self) -> int:
        """Where the target state of charge is."""
        return self.count

    @property
    def up(self) -> slice:
        """Where the upward offers are."""
        return slice(self.level + 1, self.level + 1 + self.offers)

    @property
    def down(self) -> slice:
        """Where the downward offers are. Symmetric ones are the upward offers."""
        up = self.up
        return up if self.symmetric else slice(up.stop, up.stop + self.offers)

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.count + 1 + self.offers * (1 if self.symmetric else 2)

    def space(self) -> spaces.Box:
        """The action space of one env."""
        return spaces.Box(-1.0, 1.0, (self.size,), np.float32)


@kernel
def _entries(
    amounts: Array, count: int, low: float, high: float, capacity: float, limit: float
) -> Array:
    """A row of `amounts` in MWh and MW as an action, for each row. NaN stays NaN."""
    entries = np.empty(amounts.shape, np.float32)
    for i, j in np.ndindex(amounts.shape):
        least = low if j < count else 0.0
        span = high - low if j < count else capacity if j == count else limit
        entry = 2 * ((amounts[i, j] - least) / (span or 1.0)) - 1
        entries[i, j] = -1.0 if entry < -1 else 1.0 if entry > 1 else entry
    return entries


def action_for(scenario: "Scenario", contract: Any, level: Any, up: Any, down: Any) -> Array:
    """`Scenario.to_action`, which describes the arguments."""
    layout = scenario.actions
    level = np.asarray(level, dtype=float)
    contract = _along_last_axis("contract", contract, level.shape, {scenario.count})
    amounts = np.zeros((*level.shape, layout.size))
    amounts[..., layout.contracts] = contract
    amounts[..., layout.level] = level

    if isinstance(up, int) and isinstance(down, int) and up == down == 0:
        pass  # the usual call, which offers nothing
    elif layout.offers:
        up = _by_offer(scenario, "up", up, level.shape)
        down = _by_offer(scenario, "down", down, level.shape)
        amounts[..., layout.up] = up
        if not layout.symmetric:
            amounts[..., layout.down] = down
        elif down.any() and (down != up).any():
            raise ValueError(
                "Under ancillary_symmetric one offer stands for both ways: give it as `up`, and "
                f"leave `down` out. Got up={up} and down={down}."
            )
    elif np.count_nonzero(up) or np.count_nonzero(down):
        raise ValueError(
            f"{scenario.name} has no ancillary market, so it takes no offers: set ancillary_limit. "
            f"Got up={up} and down={down}."
        )
    ranges = (*scenario.contract_range, scenario.capacity, scenario.ancillary_limit)
    rows = amounts.reshape(-1, amounts.shape[-1])
    return _entries(rows, layout.count, *ranges).reshape(amounts.shape)


def _along_last_axis(name: str, amounts: Any, batch: tuple[int, ...], lengths: set[int]) -> Array:
    """`amounts` for a gate, whose last axis has one entry or one of `lengths`."""
    values = np.asarray(amounts, dtype=float)
    if values.shape == batch or not values.ndim:
        values = values[..., None]
    if values.shape[-1] != 1 and values.shape[-1] not in lengths:
        wanted = " or ".join(map(str, sorted(lengths)))
        raise ValueError(f"{name} must be one number or {wanted}, got shape {values.shape}.")
    return values


def _by_offer(scenario: "Scenario", name: str, amounts: Any, batch: tuple[int, ...]) -> Array:
    """`amounts` with an entry for each offer, or one for all, though given for each contract."""
    offers = scenario.actions.offers
    values = _along_last_axis(name, amounts, batch, {offers, scenario.count})
    if values.shape[-1] in (1, offers):
        return values
    block = scenario.ancillary_block
    firsts = values[..., ::block]
    spread = firsts.repeat(block, axis=-1)[..., : scenario.count]
    # A solver's flat block is flat only to its own tolerance.
    if not np.allclose(values, spread, rtol=0, atol=1e-6 * scenario.ancillary_limit):
        raise ValueError(
            f"{name} must be flat over each ancillary_block of {block} bids, got {values}. Give "
            f"one number for each of the {offers} offers."
        )
    return firsts
