"""The settings of one series in a site file: its file, column, unit and reading options."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from wind_storage_env.sites.roles import ANCILLARY_ROLES, FORECAST_OF, MONEY_ROLES, PRICE_ROLES
from wind_storage_env.support.checks import added, build, choice, number, numbers, truth

POWER_UNITS = {"MW": 1.0, "kW": 1e-3, "GW": 1e3}
ENERGY_UNITS = {"MWh": 1.0, "kWh": 1e-3, "GWh": 1e3}
PRICE_UNITS = {"per MWh": 1.0, "per kWh": 1e3}
PER_INTERVAL = "per MW and interval"  # for all the time that the row covers
CAPACITY_UNITS = {
    "per MW and hour": 1.0,
    "per kW and hour": 1e3,
    "per MW and day": 1 / 24,
    PER_INTERVAL: 1.0,
}
SPEED_UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "knots": 1852 / 3600, "mph": 0.44704}
GAP_RULES = ("error", "hold", "interpolate", "zero", "skip")
READ_OPTIONS = (
    *("time", "where", "timezone", "stamp", "day_first"),
    *("sheet", "decimal", "encoding", "combine", "issued"),
)


@dataclass(frozen=True)
class Source:
    """A series' table in a site file: the arguments of `read_intervals`, and unit conversions.

    :param file: a path or a glob, or several
    :param unit: MW, kW, GW, MWh, kWh, GWh or share (of nameplate); "per MWh" or "per kWh"; one of
        `CAPACITY_UNITS`; or, with a power curve, m/s, km/h, knots or mph
    :param scale: a factor on top, such as a farm's share of a region's wind
    :param gaps: overrides the site's rule for this series
    :param issued: the column that says when each forecast was issued
    :param hours_ahead: for a forecast with no such column, the least time from issue to delivery
    :param power_curve: pairs of a wind speed in m/s and the share of the nameplate that it gives
    :param rate: what one unit of a price's currency is worth in the site's
    :param trust: whether to take the series as described here, whatever its file suggests
    """

    file: str | tuple[str, ...]
    column: str
    unit: str | None = None
    scale: float = 1.0
    gaps: str | None = None
    time: str | list[str] | None = field(default=None, hash=False)
    where: dict[str, Any] | None = field(default=None, hash=False)
    timezone: str | None = None
    stamp: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    combine: str | None = None
    issued: str | None = None
    hours_ahead: float | None = None
    power_curve: tuple[tuple[float, ...], ...] | None = None
    rate: float | None = None
    trust: bool = added(False)

    def __post_init__(self) -> None:
        number("scale", self.scale)
        truth("trust", self.trust)
        if isinstance(self.file, list):
            object.__setattr__(self, "file", tuple(self.file))
        if not (self.files and all(isinstance(file, str) for file in self.files)):
            raise ValueError(f"file must be text, or a list of texts, got {self.file!r}.")
        if not isinstance(self.column, str):
            raise ValueError(f"column must be text, got {self.column!r}.")
        if self.gaps is not None:
            choice("rule for gaps", self.gaps, GAP_RULES)
        if self.rate is not None:
            number("rate", self.rate, 0, above=True)
        if self.power_curve is not None:
            object.__setattr__(self, "power_curve", _checked_curve(self.power_curve))
        if not isinstance(self.issued, str | None):
            raise ValueError(f"issued must be the name of a column, got {self.issued!r}.")
        if self.hours_ahead is not None:
            number("hours_ahead", self.hours_ahead, 0)
            if self.issued:
                raise ValueError("A forecast takes issued or hours_ahead, not both.")

    @classmethod
    def from_table(cls, table: Any, role: str, folder: Path) -> "Source":
        """The series in a file's `[driver.ROLE]`, whose paths start from `folder`."""
        source: Source = build(cls, table, f"[driver.{role}]")
        paths = tuple(str(folder / Path(file).expanduser()) for file in source.files)
        return replace(source, file=paths[0] if isinstance(source.file, str) else paths)

    @property
    def files(self) -> tuple[str, ...]:
        """`file`, as one or more."""
        return self.file if isinstance(self.file, tuple) else (self.file,)

    @property
    def read_options(self) -> dict[str, Any]:
        """The keyword arguments of `read_intervals`."""
        return {name: getattr(self, name) for name in READ_OPTIONS}

    def check_keys(self, role: str) -> None:
        """Refuse the keys that mean nothing for a series in `role`."""
        allowed_roles = {
            "issued": tuple(FORECAST_OF),
            "hours_ahead": tuple(FORECAST_OF),
            "power_curve": ("wind", "wind_forecast", "record"),
            "rate": MONEY_ROLES,
        }
        for key, roles in allowed_roles.items():
            if getattr(self, key) is not None and role not in roles:
                raise ValueError(
                    f"[driver.{role}] cannot take {key}, which is for {', '.join(roles)}."
                )

    def unit_for(self, role: str) -> str:
        """The unit of the values in the file: the one that is given, or the role's default."""
        if role in PRICE_ROLES:
            return choice(f"unit of {role}:", self.unit or "per MWh", PRICE_UNITS)
        if role in ANCILLARY_ROLES:
            # Operators write a MW for an hour as a MWh, too.
            unit = "per MW and hour" if self.unit in (None, "per MWh") else self.unit
            return choice(f"unit of {role}:", unit, CAPACITY_UNITS)
        if self.power_curve:
            return choice("unit of a speed for a power_curve:", self.unit or "m/s", SPEED_UNITS)
        if self.unit in SPEED_UNITS:
            raise ValueError(
                f"The {role} is a wind speed, so [driver.{role}] needs a power curve: "
                "power_curve = [[m/s, share of the nameplate], ...]."
            )
        units = [*POWER_UNITS, *ENERGY_UNITS, "share"]
        if self.unit is None:
            raise ValueError(f"[driver.{role}] must set unit: one of {', '.join(units)}.")
        return choice(f"unit of {role}:", self.unit, units)


def _checked_curve(curve: Any) -> tuple[tuple[float, ...], ...]:
    is_list = isinstance(curve, list | tuple) and len(curve) >= 2
    if not is_list:
        raise ValueError(
            "power_curve must be two or more pairs of m/s and a share of the nameplate, as "
            f"[[3, 0], [12, 1], [25, 1]]; got {curve!r}."
        )
    points = tuple(numbers("Each point of power_curve", point, 0, length=2) for point in curve)
    speeds = [speed for speed, _ in points]
    if speeds != sorted(speeds) or speeds[0] == speeds[-1]:
        raise ValueError(f"The speeds of power_curve must rise, got {speeds}.")
    if (highest := max(share for _, share in points)) > 1.05:
        raise ValueError(
            f"power_curve gives shares of the nameplate, from 0 to 1, but reaches {highest:g}: "
            "divide it by the turbine's rated power."
        )
    return points
