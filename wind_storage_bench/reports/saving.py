"""The files that a finished study leaves in its folder."""

import json
from pathlib import Path
from typing import Any

from wind_storage_bench.reports.csv_text import to_csv
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable
from wind_storage_env.support.folders import write_atomically

TABLES = "summary", "scores", "metrics", "monthly", "daily", "steps", "cash_flows"
FILES = (
    "result.json",
    "scenario.toml",
    "report.html",
    "plot.png",
    "npv.png",
    "cash_flow.png",
    "sensitivity.png",
    *(f"{t}.csv" for t in TABLES),
)


def check_free(folder: Path) -> None:
    """Refuse a folder in which a new study would overwrite someone's files.

    :param folder: where the study is to be kept
    """
    taken = [name for name in FILES if (folder / name).exists()]
    if taken and not (folder / "study.json").exists():
        raise ValueError(
            f"{folder} has a {taken[0]} that would be overwritten: use another folder."
        )


def save(result: Any, scenario: Scenario, folder: Path) -> None:
    """Write the result of a benchmark, a sweep or a sizing, with its tables and its report.

    :param result: a `Result`, a `Sweep` or a `Sizing`
    :param scenario: the study's own, before any point's overrides
    :param folder: where to write
    """
    from wind_storage_bench.reports.page import report  # matplotlib is slow to import

    write_atomically(folder / "result.json", json.dumps(result.to_dict(), allow_nan=False))
    if is_storable(scenario):
        write_atomically(folder / "scenario.toml", scenario.to_toml())
    for name in TABLES:
        if (table := getattr(result, name, None)) is not None:
            write_atomically(folder / f"{name}.csv", to_csv(table))
    for name, content in report(result).items():
        write_atomically(folder / name, content)
