"""Comparing policies: benchmarks, sweeps and sizing, on shared episodes.

Everything loads on first use, so that the `wind-storage` command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wind_storage_bench.results.appraisal import Sizing
    from wind_storage_bench.results.result import Result
    from wind_storage_bench.results.stored import load
    from wind_storage_bench.results.swept import Sweep
    from wind_storage_bench.scoring.lineup import Wrapped
    from wind_storage_bench.studies.benchmark import benchmark, sweep
    from wind_storage_bench.studies.sizing import size

__all__ = ["Result", "Sizing", "Sweep", "Wrapped", "benchmark", "load", "size", "sweep"]

_HOMES = {
    "Result": "results.result",
    "Sizing": "results.appraisal",
    "Sweep": "results.swept",
    "Wrapped": "scoring.lineup",
    "benchmark": "studies.benchmark",
    "load": "results.stored",
    "size": "studies.sizing",
    "sweep": "studies.benchmark",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
