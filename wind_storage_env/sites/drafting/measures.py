"""Infer a series' unit from its header or its values, or ask for it."""

import re
from dataclasses import dataclass

from wind_storage_env.sites.drafting import clues
from wind_storage_env.sites.drafting.candidates import Candidate
from wind_storage_env.sites.drafting.command_words import flag
from wind_storage_env.sites.roles import ANCILLARY_ROLES, header_words
from wind_storage_env.sites.source import ENERGY_UNITS, POWER_UNITS, SPEED_UNITS
from wind_storage_env.sites.unit_checks import CENTS

HIGHEST_SHARE = 1.05
# With no unit, an output above this is as likely a turbine's kW as a large farm's MW.
HIGHEST_UNLABELLED_MW = 300
HIGHEST_PRICE_PER_KWH = 3
# Each as a unit that a site file takes, and the scale to it.
_OUTPUT_UNITS = {
    **{unit.lower(): (unit, 1.0) for unit in (*POWER_UNITS, *ENERGY_UNITS)},
    **{"maw": ("MW", 1.0), "mwhr": ("MWh", 1.0), "w": ("kW", 1e-3), "wh": ("kWh", 1e-3)},
    **{"%": ("share", 0.01), "pu": ("share", 1.0), "p.u.": ("share", 1.0)},
}


@dataclass(frozen=True)
class InferredUnit:
    """The unit and scale that were inferred for a series, or a question about them.

    :param unit: a site file's `unit`; None for the default, or while it is in question
    :param scale: a factor that the unit calls for, as for cents
    :param assumption: why the unit may be wrong
    :param question: what the user must say
    """

    unit: str | None = None
    scale: float = 1.0
    assumption: str = ""
    question: str = ""


def infer_output_unit(role: str, series: Candidate, nameplate: float | None) -> InferredUnit:
    """Infer the unit of an output, a load or a forecast. `nameplate` is in MW, before scaling."""
    column = series.column
    named = re.findall(r"\b[kmg]wh?\b", header_words(column.name, None))
    for word in [(column.unit or "").lower(), *named]:
        if word in _OUTPUT_UNITS:
            return InferredUnit(*_OUTPUT_UNITS[word])
    lacking = f'"{column.name}" has no unit, and runs from {column.min:,.4g} to {column.max:,.6g}'
    answer = flag("set", f"{role}.unit=MW")
    if unit := _likely_unit(series, nameplate):
        taken = "a share of the nameplate" if unit == "share" else unit
        return InferredUnit(
            unit, assumption=f"{lacking}: taken as {taken}. Or say --set {role}.unit=UNIT"
        )
    question = f"{lacking}. Say {answer}, or kW, GW, MWh, kWh, GWh or share in its place."
    if _may_be_a_speed(series):
        question += f" If it is a wind speed, it needs a power curve: {curve_advice(role)}"
    return InferredUnit(question=question)


def infer_speed_unit(series: Candidate) -> InferredUnit:
    """Infer the unit of a wind speed."""
    text = header_words(series.column.name, series.column.unit)
    return InferredUnit(next((unit for unit in SPEED_UNITS if unit in text), "m/s"))


def curve_advice(role: str) -> str:
    """An example of the command-line option that sets a power curve."""
    return flag("set", f"{role}.power_curve=[[3,0],[8,0.45],[12,1],[25,1]]")


def _likely_unit(series: Candidate, nameplate: float | None) -> str | None:
    highest = series.column.max
    if highest <= HIGHEST_SHARE:
        return "share"
    if _may_be_a_speed(series):
        return None
    if nameplate:
        fitting = [u for u in ("MW", "kW") if 0.05 < highest * POWER_UNITS[u] / nameplate < 1.05]
        return fitting[0] if fitting else None
    if series.options.get("combine") in ("sum", "mean"):
        return None
    is_a_turbine = "where" in series.options and any(
        clues.HeaderWords(label).has(clues.WIND) for label in series.options["where"]
    )
    is_small = highest <= HIGHEST_UNLABELLED_MW and not is_a_turbine
    return "MW" if is_small or clues.is_generation_mix(series.files[0]) else None


def _may_be_a_speed(series: Candidate) -> bool:
    """Whether a column that is only labelled "wind" has values typical of a speed in m/s."""
    column = series.column
    name = clues.HeaderWords(column.name)
    is_plain_wind = name.has(clues.WIND) and not name.has(clues.OUTPUT, "shore")
    return is_plain_wind and column.min >= 0 and 3 < column.mean < 13 and column.max < 45


def infer_price_unit(role: str, series: Candidate) -> InferredUnit:
    """Infer the unit of a price."""
    if role in ANCILLARY_ROLES:
        return (
            InferredUnit()
        )  # the site's checks ask for a unit that is not plainly per MW and hour
    column = series.column
    text = header_words(column.name, column.unit)
    scale = 0.01 if re.search(CENTS, text) else 1.0
    if "kwh" in text:
        return InferredUnit("per kWh", scale)
    if "mwh" not in text and max(column.max, -column.min) < HIGHEST_PRICE_PER_KWH:
        answers = [flag("set", f"{role}.unit=per {energy}") for energy in ("kWh", "MWh")]
        return InferredUnit(
            question=f'"{column.name}" is never above {column.max:g}, which is low for a price '
            f"per MWh. Say {' or '.join(answers)}"
        )
    return InferredUnit(scale=scale)


def peak_megawatts(series: Candidate, unit: str | None, scale: float) -> float | None:
    """The series' highest power, if its unit is one of power or of energy."""
    if unit in POWER_UNITS:
        factor = POWER_UNITS[unit]
    elif unit in ENERGY_UNITS:
        factor = ENERGY_UNITS[unit] / series.step_hours
    else:
        return None
    return max(series.column.min * scale, series.column.max * scale) * factor
