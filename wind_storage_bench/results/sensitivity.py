"""What a verdict turns on: one size's net present value as each term moves alone."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from wind_storage_bench.results.costs import TERMS
from wind_storage_bench.results.investment import Investment
from wind_storage_bench.results.sizing import Sizing
from wind_storage_env.support.checks import Array

POINTS = 41
CYCLE_LIVES = 2_000, 20_000  # the range that is shown where none was given
GAIN = "gain"  # the first year's, which is measured and so no field of `Costs`
# These are varied only where the sizing has them.
FINANCE_TERMS = "tax_rate", "investment_credit", "debt_share", "debt_rate", "inflation"


class Swing(NamedTuple):
    """The net present value over a range of one term.

    :param values: the term's, rising
    :param npv: at each
    :param assumed: the term's value in the sizing; None for the cycle life where nothing ages
    """

    values: Array
    npv: Array
    assumed: float | None

    @property
    def break_even(self) -> float | None:
        """The value in the range at which the net present value is 0, if there is one."""
        for i in np.flatnonzero(np.diff(self.npv > 0)):
            part = self.npv[i] / (self.npv[i] - self.npv[i + 1])
            return float(self.values[i] + part * (self.values[i + 1] - self.values[i]))
        return None


def swings(sizing: Sizing) -> dict[str, Swing]:
    """Vary each term of the featured size in turn, at an unchanged degradation cost.

    :param sizing: a sizing
    :return: by the term's name, or by `GAIN`. A term of 0 has no range to move over.
    """
    investment = sizing.investments[sizing.featured]
    costs = sizing.costs
    assumed: dict[str, float | None] = {**dataclasses.asdict(costs), GAIN: investment.gains[1]}
    cycle_life = costs.cycle_life
    ranges = {
        "energy_cost": (costs.energy_cost / 2, costs.energy_cost * 1.5),
        "power_cost": (costs.power_cost / 2, costs.power_cost * 1.5),
        GAIN: (investment.gains[1] / 2, investment.gains[1] * 1.5),
        "yearly_change": (costs.yearly_change - 0.1, costs.yearly_change + 0.1),
        "cycle_life": CYCLE_LIVES if cycle_life is None else (cycle_life / 2, cycle_life * 2),
        "interest_rate": (0, max(2 * costs.interest_rate, 0.1)),
    }
    if sizing.pays_for_wear:
        del ranges["cycle_life"]
    if costs.gain_path is not None:
        del ranges["yearly_change"]
    ranges |= {name: (0, 2 * getattr(costs, name)) for name in FINANCE_TERMS}
    if not costs.debt_share:
        del ranges["debt_rate"]
    found = {}
    for name, ends in ranges.items():
        values = np.linspace(min(ends), max(ends), POINTS)
        if term := TERMS.get(name):
            is_too_low = values <= term.low if term.above else values < term.low
            values = values[~is_too_low & (values <= term.high)]
        if values[0] < values[-1]:
            npv = np.array([_moved(investment, name, value).npv for value in values])
            found[name] = Swing(values, npv, assumed[name])
    return found


def _moved(investment: Investment, name: str, value: Any) -> Investment:
    if name == GAIN:
        factor = value / investment.gains[1]
        gains = {share: gain * factor for share, gain in investment.gains.items()}
        return dataclasses.replace(investment, gains=gains)
    costs = investment.costs
    if name == "cycle_life" and costs.cycle_life is None:
        costs = dataclasses.replace(costs, depth_exponent=1)  # no depths were counted
    return dataclasses.replace(investment, costs=dataclasses.replace(costs, **{name: value}))
