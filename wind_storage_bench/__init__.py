"""Backtests and sizing for a site, and benchmarks and sweeps of policies on shared episodes.

Everything loads on first use, so that the `wind-storage` command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wind_storage_bench.results.loading import load
    from wind_storage_bench.results.result import Result
    from wind_storage_bench.results.sizing import Sizing
    from wind_storage_bench.results.sweep import Sweep
    from wind_storage_bench.selection.policies import Wrapped
    from wind_storage_bench.studies.backtest import backtest
    from wind_storage_bench.studies.benchmark import benchmark, sweep
    from wind_storage_bench.studies.sizing.search import size

__all__ = ["Result", "Sizing", "Sweep", "Wrapped", "backtest", "benchmark", "load", "size", "sweep"]

_HOMES = {
    "Result": "results.result",
    "Sizing": "results.sizing",
    "Sweep": "results.sweep",
    "Wrapped": "selection.policies",
    "backtest": "studies.backtest",
    "benchmark": "studies.benchmark",
    "load": "results.loading",
    "size": "studies.sizing.search",
    "sweep": "studies.benchmark",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
