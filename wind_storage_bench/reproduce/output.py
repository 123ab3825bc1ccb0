"""What the reproductions share: their settings, and the folder that they fill."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from wind_storage_bench.reports import plots
from wind_storage_bench.reports.saving import to_csv
from wind_storage_bench.running.runner import run
from wind_storage_bench.running.tasks import Task
from wind_storage_env.support.folders import write_atomically


@dataclass
class Reproduction:
    """One run of `wind-storage reproduce`. Each study resumes from a folder of its own."""

    out: Path
    quick: bool = False
    seed: int = 0
    jobs: int = 1
    cluster: str | None = None
    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Text to print, by title."""

    def where(self, name: str) -> dict[str, Any]:
        """The runner's arguments for the study `name`."""
        folder = self.out / "studies" / f"{name}{'-quick' * self.quick}-seed{self.seed}"
        return {"jobs": self.jobs, "cluster": self.cluster, "out": folder, "progress": True}

    def run(self, name: str, tasks: Mapping[str, Task]) -> dict[str, Any]:
        study = {"kind": name, "quick": self.quick, "seed": self.seed}
        return run(tasks, study=study, **self.where(name)).complete()

    def keep(self, name: str, table: pd.DataFrame, figure: Figure | None = None) -> None:
        """Write a table as CSV, and its figure as PNG."""
        files: dict[str, bytes | str] = {f"{name}.csv": to_csv(table)}
        if figure is not None:
            files[f"{name}.png"] = plots.render(figure, "png")
        for file, content in files.items():
            write_atomically(self.out / file, content)
            self.files.append(file)
