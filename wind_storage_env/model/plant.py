"""A scenario's settings as one record, which is how kernels take them."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from wind_storage_env.model.scenario import Scenario

Plant = Any  # a record of `Scenario.plant`
KINDS: dict[Any, type] = {float: np.float64, int: np.int64, bool: np.int64}


def plant_of(scenario: "Scenario") -> Array:
    """An array of one record, with every setting that is a number or a truth value.

    A new setting is in it by being a field of `Scenario`. Each such power is in MWh per step.
    """
    values = {}
    for setting in fields(scenario):
        if setting.type in KINDS:
            value = getattr(scenario, setting.name)
            if setting.metadata.get("megawatts"):
                value *= scenario.step_hours
            values[setting.name] = KINDS[setting.type](value)

    # The settings that are words, as numbers.
    values["min_contract"], values["max_contract"] = map(np.float64, scenario.contract_range)
    if scenario.participation in ("day-ahead", "none"):
        values["trade_limit"] = np.float64(0)
    values["prices_hidden"] = np.int64(scenario.timing == "real")

    # The largest moves of the state of charge in one step. The power is measured at the terminals.
    ramp = np.float64(scenario.ramp * scenario.capacity)
    values["max_rise"] = min(ramp, values["power"] * scenario.charge_efficiency)
    values["max_fall"] = min(ramp, values["power"] / scenario.discharge_efficiency)
    values["level_entry"] = np.int64(scenario.actions.level)
    values["up_entry"] = np.int64(scenario.actions.up.start)
    values["down_entry"] = np.int64(scenario.actions.down.start)
    values["max_offer"] = np.float64(scenario.ancillary_limit)  # in MW, as offers are

    # With np.record, Python too reads a field as `plant.capacity`.
    record = np.dtype((np.record, [(name, type(value)) for name, value in values.items()]))
    return np.array([tuple(values.values())], record)
