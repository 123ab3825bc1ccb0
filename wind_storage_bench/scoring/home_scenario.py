"""Whether a policy that was built for one scenario would read another in the wrong units.

Observations and actions are scaled by the scenario: a state of charge of 0.5 is another number of
MWh at each capacity. A policy with `for_scenario` is rebuilt, and needs none of this.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from wind_storage_env.model.scenario import Scenario

REMEDY = (
    "Give it a method for_scenario(scenario) that returns the policy for that scenario, or "
    "benchmark each scenario with a policy of its own."
)


def check_units(
    name: str, homes: Sequence[Scenario], scenario: Scenario, base: Scenario | None
) -> None:
    """Refuse, or warn of, a policy whose units are not those of the scenario.

    :param name: what to call the policy
    :param homes: the scenarios that it is known to have been built for, if any
    :param scenario: the one that it is to run on
    :param base: that of a sweep or a sizing, of which `scenario` is a variation. A user who names
        the one scenario of a benchmark has chosen it, and is only warned.
    """
    if homes:
        differences = [unit_difference(home, scenario) for home in homes]
        if not all(differences):
            return
        fault = f"{name} was built for a scenario with other units ({differences[0]})"
        if base is not None:
            raise ValueError(f"{fault}, and would misread this one. {REMEDY}")
        warnings.warn(f"{fault}, and may misread this one. {REMEDY}", stacklevel=2)
    elif base is not None and unit_difference(base, scenario):
        # Nothing shows that it was built for any one scenario: it may well work in shares.
        warnings.warn(
            f"This study changes the units of the observation or the action, and {name} is played "
            f"unchanged at each point: that is right only if it counts on no fixed units. {REMEDY}",
            stacklevel=2,
        )


def unit_difference(home: Scenario, scenario: Scenario) -> str:
    """The first way in which the units of two scenarios differ.

    :param home: the one that a policy was built for
    :param scenario: the one that it is to run on
    :return: a few words, or none if their units are the same
    """
    own = home.observations
    other = scenario.observations
    if own.names != other.names:
        return "its observation has other entries"
    if home.capacity != scenario.capacity:
        return f"a capacity of {home.capacity:g} MWh, not {scenario.capacity:g}"
    if home.contract_range != scenario.contract_range:
        return f"contracts in the range {home.contract_range}, not {scenario.contract_range}"
    if home.timeline != scenario.timeline or home.actions != scenario.actions:
        return "other contracts or another gate"
    shift = np.maximum(np.abs(own.center - other.center), np.abs(own.scale - other.scale))
    moved = np.flatnonzero(shift > 1e-3 * own.scale)
    return f"another scale for {own.names[moved[0]]}" if moved.size else ""
