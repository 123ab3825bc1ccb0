"""Time series from the files that operators and analysts save. It knows nothing of markets."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wind_storage_env.reading.text import Unsettled, decode_text, printable

if TYPE_CHECKING:
    from wind_storage_env.reading.series import read_intervals, read_series
    from wind_storage_env.reading.summary import ColumnSummary, FileSummary, describe_file

__all__ = [
    "ColumnSummary",
    "FileSummary",
    "Unsettled",
    "decode_text",
    "describe_file",
    "printable",
    "read_intervals",
    "read_series",
]

# These need pandas, which a program that only opens a scenario file should not wait for.
_MODULE_OF = {
    "ColumnSummary": "summary",
    "FileSummary": "summary",
    "describe_file": "summary",
    "read_intervals": "series",
    "read_series": "series",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
