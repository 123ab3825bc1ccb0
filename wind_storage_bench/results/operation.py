"""How one size of battery was run in a sizing: all that is known beside its benchmark when new."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

from wind_storage_bench.results.investment import YEAR_HOURS, Cycles
from wind_storage_bench.results.result import Result


@dataclass(frozen=True)
class Operation:
    """How one size was run. The defaults are all that a sizing of format 1 knows.

    :param wear_price: the degradation cost of each MWh discharged. The policy plans with it, and
        it is never paid.
    :param foresight_gain: what the battery adds in a year under perfect foresight
    :param cycles: those of a year, by rainflow counting
    :param faded: the benchmark at the end-of-life capacity, if that was simulated
    :param partly_faded: the benchmarks at capacities between that one and the new battery's
    :param steered: the benchmark of the new battery under `steering`, if that was simulated
    """

    wear_price: float = 0.0
    foresight_gain: float = math.nan
    cycles: Cycles | None = None
    faded: Result | None = None
    partly_faded: tuple[Result, ...] = ()
    steered: Result | None = None

    @property
    def aged(self) -> list[Result]:
        """Every benchmark of this size at less than its full capacity."""
        return [] if self.faded is None else [self.faded, *self.partly_faded]

    def to_dict(self) -> dict[str, Any]:
        """Everything, for `result.json`.

        :return: plain values, which `from_dict` reads back
        """
        return {
            "wear_price": self.wear_price,
            "foresight_gain": None if math.isnan(self.foresight_gain) else self.foresight_gain,
            "cycles": self.cycles and dataclasses.asdict(self.cycles),
            "faded": self.faded and self.faded.to_dict(),
            "partly_faded": [result.to_dict() for result in self.partly_faded],
            "steered": self.steered and self.steered.to_dict(),
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """The inverse of `to_dict`.

        :param content: its plain values. Format 2 has no `partly_faded` and no `steered`.
        :return: the operation
        """
        foresight_gain = content["foresight_gain"]
        return cls(
            wear_price=content["wear_price"],
            foresight_gain=math.nan if foresight_gain is None else foresight_gain,
            cycles=content["cycles"] and Cycles(**content["cycles"]),
            faded=content["faded"] and Result.from_dict(content["faded"]),
            partly_faded=tuple(map(Result.from_dict, content.get("partly_faded", ()))),
            steered=Result.from_dict(content["steered"]) if content.get("steered") else None,
        )


def episodes_a_year(result: Result) -> float:
    """The factor that scales an episode's mean to a year. Only simulated hours count.

    :param result: a benchmark
    :return: 8,760 over an episode's hours
    """
    return float(YEAR_HOURS / result.metrics["hours"].mean())
