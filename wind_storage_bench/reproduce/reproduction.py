"""What the reproductions of papers share: their settings, and their output folder."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from wind_storage_bench.reports.plots import style
from wind_storage_bench.reports.text.formatting import to_csv
from wind_storage_bench.running.runner import run
from wind_storage_bench.running.tasks import Task
from wind_storage_env.support.folders import write_atomically


@dataclass
class Reproduction:
    """One run of `wind-storage reproduce`. Each study resumes from a folder of its own.

    :param out: the output folder
    :param quick: use tiny sizes
    :param seed: the first seed
    :param jobs: the number of processes
    :param cluster: the address of a Dask scheduler
    :param files: the names of the files written so far
    :param notes: caveats to print
    :param tables: text to print, by title
    """

    out: Path
    quick: bool = False
    seed: int = 0
    jobs: int = 1
    cluster: str | None = None
    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def run_options(self, name: str) -> dict[str, Any]:
        """The runner's arguments for the study `name`: its processes and its folder."""
        folder = self.out / "studies" / f"{name}{'-quick' * self.quick}-seed{self.seed}"
        return {"jobs": self.jobs, "cluster": self.cluster, "out": folder, "progress": True}

    def run(self, name: str, tasks: Mapping[str, Task]) -> dict[str, Any]:
        """Run a study's tasks, all of which must succeed.

        :param name: the study's
        :param tasks: the calls by their keys
        :return: the results by the same keys
        """
        study = {"kind": name, "quick": self.quick, "seed": self.seed}
        return run(tasks, study=study, **self.run_options(name)).complete()

    def save(self, name: str, table: pd.DataFrame, figure: Figure | None = None) -> None:
        """Write a table as CSV, and its figure as PNG.

        :param name: of both files, without a suffix
        :param table: what the figure shows
        :param figure: if there is one
        """
        files: dict[str, bytes | str] = {f"{name}.csv": to_csv(table)}
        if figure is not None:
            files[f"{name}.png"] = style.render(figure, "png")
        for file, content in files.items():
            write_atomically(self.out / file, content)
            self.files.append(file)
