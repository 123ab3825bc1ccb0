"""One series of a site file: where it is, and in what unit."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wind_storage_env.support.checks import Array, build, choice, number

if TYPE_CHECKING:
    import pandas as pd

POWER_UNITS = {"MW": 1.0, "kW": 1e-3, "GW": 1e3}
ENERGY_UNITS = {"MWh": 1.0, "kWh": 1e-3, "GWh": 1e3}
PRICE_UNITS = {"per MWh": 1.0, "per kWh": 1e3}
GAP_RULES = ("error", "hold", "interpolate", "zero")


@dataclass(frozen=True)
class Source:
    """The arguments of `read_series`, and how to take the values.

    :param unit: MW, kW, GW, MWh, kWh, GWh or share (of nameplate); "per MWh" or "per kWh"
    :param scale: a factor on top, such as a farm's share of a region's wind
    :param gaps: overrides the site's rule for this series
    """

    file: str
    column: str
    unit: str | None = None
    scale: float = 1.0
    gaps: str | None = None
    time: str | list[str] | None = field(default=None, hash=False)
    where: dict[str, Any] | None = field(default=None, hash=False)
    timezone: str | None = None
    stamp: str = "start"
    day_first: bool | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        number("scale", self.scale)
        for name in ("file", "column"):
            if not isinstance(getattr(self, name), str):
                raise ValueError(f"{name} must be text, got {getattr(self, name)!r}.")
        if self.gaps is not None:
            choice("rule for gaps", self.gaps, GAP_RULES)

    @classmethod
    def from_table(cls, table: Any, role: str, folder: Path) -> "Source":
        """The series in a file's `[driver.ROLE]`, whose path starts from `folder`."""
        source: Source = build(cls, table, f"[driver.{role}]")
        return replace(source, file=str(folder / Path(source.file).expanduser()))

    def read(self, role: str, nameplate: float | None) -> "pd.Series":
        """The series in MW, or per MWh."""
        from wind_storage_env.reading import read_series
        from wind_storage_env.sites.resampling import durations

        if "price" in role:
            units = PRICE_UNITS
            unit = self.unit or "per MWh"
        else:
            units = {**POWER_UNITS, **ENERGY_UNITS, "share": nameplate or 0.0}
            if self.unit is None:
                raise ValueError(f"[driver.{role}] must set unit: one of {', '.join(units)}.")
            if self.unit == "share" and nameplate is None:
                raise ValueError(f"The {role} is a share, so [driver] must set nameplate, in MW.")
            unit = self.unit
        factor = units[choice(f"unit of {role}:", unit, units)] * self.scale
        taken = ("file", "column", "unit", "scale", "gaps")
        options = {name: value for name, value in vars(self).items() if name not in taken}
        series = read_series(self.file, self.column, **options)
        if len(series) < 2:
            raise ValueError(f"{self.file} has a single row of {self.column}: a record needs days.")
        if unit == "share" and series.max() * self.scale > 1.5:
            raise ValueError(
                f"The {role} is given as a share, but reaches {series.max():g} in {self.file}. "
                "For percentages set scale = 0.01; otherwise correct the unit."
            )
        return series * factor / (durations(series) / 3600 if unit in ENERGY_UNITS else 1)


def slot_winds(table: dict[str, Any], folder: Path) -> Array:
    """The series that an interval's `[driver.record]` names, as a share of the highest output."""
    from wind_storage_env.sites.resampling import regular

    source = Source.from_table(table, "record", folder)
    wind = regular(source.read("record", 1.0)).clip(0)
    return wind if source.unit == "share" else wind / (wind.max() or 1.0)
