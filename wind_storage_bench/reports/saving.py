"""The files that a finished study leaves in its folder, and reading them back."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from wind_storage_bench.results.appraisal import Sizing
from wind_storage_bench.results.result import Result, Sweep
from wind_storage_bench.running.store import read_json
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable
from wind_storage_env.support.folders import write_atomically

TABLES = "summary", "scores", "metrics", "monthly"
FILES = (
    "result.json",
    "scenario.toml",
    "report.html",
    "plot.png",
    "npv.png",
    *(f"{t}.csv" for t in TABLES),
)


def check_free(folder: Path) -> None:
    """Refuse a folder in which a new study would overwrite someone's files."""
    taken = [name for name in FILES if (folder / name).exists()]
    if taken and not (folder / "study.json").exists():
        raise ValueError(
            f"{folder} has a {taken[0]} that would be overwritten: use another folder."
        )


def to_csv(table: pd.DataFrame) -> str:
    """A table in which no name can be taken for a formula by a spreadsheet."""

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    flat = table.reset_index(allow_duplicates=True).map(as_text).rename(columns=as_text)
    return str(flat.to_csv(index=False, lineterminator="\r\n"))


def save(result: Any, scenario: Scenario, folder: Path) -> None:
    """Write the result of a benchmark, a sweep or a sizing, with its tables and its report."""
    from wind_storage_bench.reports.page import report  # matplotlib is slow to import

    write_atomically(folder / "result.json", json.dumps(result.to_dict(), allow_nan=False))
    if is_storable(scenario):
        write_atomically(folder / "scenario.toml", scenario.to_toml())
    for name in TABLES:
        if (table := getattr(result, name, None)) is not None:
            write_atomically(folder / f"{name}.csv", to_csv(table))
    for name, content in report(result).items():
        write_atomically(folder / name, content)


def load(folder: str | Path) -> Any:
    """The `Result`, `Sweep` or `Sizing` that a study wrote to `folder`."""
    path = Path(folder) / "result.json"
    if path.with_name("study.json").exists():
        read_json(path.with_name("study.json"))
        if not path.exists():
            raise ValueError(f"The study in {folder} is not finished: run it again to resume it.")
    if not path.exists():
        raise FileNotFoundError(f"{folder} holds no study: it has no result.json.")
    content = read_json(path)
    kinds: dict[str, Any] = {"benchmark": Result, "sweep": Sweep, "sizing": Sizing}
    try:
        return kinds[content["kind"]].from_dict(content)
    except KeyError as error:
        raise ValueError(
            f"{path} is not the result of a benchmark, a sweep or a sizing (at {error})."
        ) from None
