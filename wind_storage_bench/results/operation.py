"""What a sizing finds out about one size, beside its benchmark."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

from wind_storage_bench.results.investment import YEAR_HOURS, Cycles
from wind_storage_bench.results.result import Result


@dataclass(frozen=True)
class Operation:
    """How one size was run. The defaults are all that a sizing of format 1 knows.

    :param wear_price: what the policy took each MWh discharged to cost, which was no cash
    :param foresight_gain: a year's, of the clairvoyant with this battery over that with none
    :param cycles: a year's by rainflow counting
    :param faded: the benchmark at the capacity that is left at the end of life, if it was played
    """

    wear_price: float = 0.0
    foresight_gain: float = math.nan
    cycles: Cycles | None = None
    faded: Result | None = None

    def to_dict(self) -> dict[str, Any]:
        """Everything, for `result.json`.

        :return: plain values, which `from_dict` reads back
        """
        return {
            "wear_price": self.wear_price,
            "foresight_gain": None if math.isnan(self.foresight_gain) else self.foresight_gain,
            "cycles": self.cycles and dataclasses.asdict(self.cycles),
            "faded": self.faded and self.faded.to_dict(),
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        """The inverse of `to_dict`.

        :param content: its plain values
        :return: the operation
        """
        foresight_gain = content["foresight_gain"]
        return cls(
            wear_price=content["wear_price"],
            foresight_gain=math.nan if foresight_gain is None else foresight_gain,
            cycles=content["cycles"] and Cycles(**content["cycles"]),
            faded=content["faded"] and Result.from_dict(content["faded"]),
        )


def episodes_a_year(result: Result) -> float:
    """What scales a mean for an episode to a year. It counts only the hours that were played.

    :param result: a benchmark
    :return: 8,760 over an episode's hours
    """
    return float(YEAR_HOURS / result.metrics["hours"].mean())
